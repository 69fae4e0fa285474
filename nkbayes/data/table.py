"""Finding the table in a file or a DataFrame: its header, its dates, and the rows that hold observations."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from nkbayes.data.cells import is_missing, is_number, text_of
from nkbayes.data.columns import ORIGIN, SPELLINGS, Column, folded, renamed, tidy, warn
from nkbayes.data.date_column import DATE_HEADERS, counts_rows, split_dates
from nkbayes.data.periods import NUMBERED
from nkbayes.data.quarters import is_date
from nkbayes.data.sheets import Row, Sheet, read_sheets
from nkbayes.support.errors import InputError


class Table(NamedTuple):
    source: str
    rows: list[str]  # what messages call each row
    dates: Sequence[object] | None  # a `range` if the periods are numbered
    columns: list[Column]
    delimiter: str | None = None
    spellings: Mapping[str, str] = {}  # of the headers that were tidied
    origin: str | None = None  # the file, for later messages about its columns
    header_row: int | None = None


def table_of_frame(frame: pd.DataFrame, renames: Mapping[str, str]) -> Table:
    """The dates are in the index, if it holds any, or else in a column. Rows are counted from 1."""
    source = "the DataFrame"
    if frame.columns.nlevels > 1:
        raise InputError("The DataFrame has several levels of column names. Keep one.")
    if frame.index.nlevels > 1:
        frame = frame.reset_index(allow_duplicates=True)
    if len(frame) == 0:
        raise InputError("The DataFrame has no rows.")
    rows = [f"row {number}" for number in range(1, len(frame) + 1)]
    columns = [Column(name, series.tolist()) for name, series in frame.items()]
    dates: Sequence[object] | None
    index = Column(frame.index.name or "", frame.index.tolist())
    if isinstance(frame.index, pd.PeriodIndex | pd.DatetimeIndex):
        dates, columns = index.cells, renamed(columns, renames)
    elif index.name == NUMBERED and counts_rows(index):  # even if they look like years
        dates, columns = range(int(frame.index[0]), int(frame.index[-1]) + 1), renamed(columns, renames)
    else:
        dates, columns = split_dates(renamed([index, *columns], renames))
    # An unnamed index that is not the dates only labels the rows.
    named = [column for column in columns if column.name != ""]
    return Table(source, rows, dates, named, None, frame.attrs.get(SPELLINGS, {}), frame.attrs.get(ORIGIN))


def table_of_file(content: bytes, source: str, renames: Mapping[str, str]) -> Table:
    return table_of_sheets(read_sheets(content, source), source, renames)


def table_of_sheets(sheets: list[Sheet], source: str, renames: Mapping[str, str]) -> Table:
    """The table on the first sheet that has one."""
    date_headers = {*DATE_HEADERS, *(folded(old) for old, new in renames.items() if folded(new) in DATE_HEADERS)}
    with_rows = [sheet for sheet in sheets if any(map(_is_observation, sheet.rows))]
    sheets = with_rows or [sheet for sheet in sheets if _is_one_series(sheet)]
    if not sheets:
        raise InputError(
            f"{source} holds no observations. It needs a header, then rows of numbers, "
            "separated by commas, semicolons or tabs."
        )
    if len(sheets) > 1:
        warn(f"{sheets[0].source} was read. The workbook has other sheets with numbers, which were not.")
    sheet = sheets[0]
    header = _find_header(sheet, date_headers)
    body = [row for row in sheet.rows if row.number > header.number and not _is_comment(row)]
    while body and _is_footnote(body[-1], header):
        body.pop()
    if not body:
        raise InputError(f"{sheet.source} holds no observations below its header in row {header.number}.")

    dates, columns = split_dates(renamed(_columns(sheet, header, body), renames))
    if dates is None and (empty := _empty_periods(sheet, header, body)):
        warn(f"{sheet.source}, row {empty[0].number} is empty. With no dates, it is read as a period with no values.")
        body = sorted([*body, *empty], key=lambda row: row.number)
        columns = renamed(_columns(sheet, header, body), renames)
    for column in columns:
        if column.name == "" and not counts_rows(column):
            row, cell = next((row, cell) for row, cell in zip(body, column.cells, strict=True) if text_of(cell))
            raise InputError(
                f"{sheet.source}, row {row.number}: {text_of(cell)!r:.60} is in a column that has no name "
                f"in the header (row {header.number})."
            )
    named, rows = [column for column in columns if column.name != ""], [f"row {row.number}" for row in body]
    headers = [_header_name(cell) for cell in header.cells]
    spellings = {new: old for old, new in zip(headers, tidy(headers), strict=True) if new != old}
    origin = f"{sheet.source} (header in row {header.number})"
    return Table(sheet.source, rows, dates, named, sheet.delimiter, spellings, origin, header.number)


def _is_one_series(sheet: Sheet) -> bool:
    return any(is_number(cell) for row in sheet.rows for cell in row.cells)


def _empty_periods(sheet: Sheet, header: Row, body: list[Row]) -> list[Row]:
    """Rows that have their cells, all empty. Where no dates say otherwise, leaving them out would shift time."""
    width = len(_filled(header))
    spaced = len(body) > 2 and all(row.number - 1 in sheet.empty for row in body[1:])
    return [
        Row(number, [None] * len(header.cells))
        for number, cells in sheet.empty.items()
        if header.number < number < body[-1].number and (max(cells, 1) >= width or not sheet.delimiter) and not spaced
    ]


def _is_value(cell: object) -> bool:
    """A number or a date, even a mistyped one such as 1961Q5."""
    return is_number(cell) or bool(re.fullmatch(r"[\W\dqQ]*\d{4}[\W\dqQ]*|\d+[YA]", text_of(cell))) or is_date(cell)


def _is_observation(row: Row) -> bool:
    """Titles and notes may hold one date or number, but hardly two."""
    return sum(map(_is_value, row.cells)) >= 2


def _is_comment(row: Row) -> bool:
    """A row that starts with #, but not with a spreadsheet's #N/A, #REF! or #NAME?."""
    first = text_of(row.cells[0])
    return first.startswith("#") and not (is_missing(first) or re.fullmatch(r"#\S+[!?]|#{3,}", first))


def _is_footnote(row: Row, header: Row) -> bool:
    """A row of text, as opposed to an observation with a mistyped date."""
    filled = _filled(row)
    fits_header = len(filled) == len(_filled(header)) and any(map(_is_value, filled))
    if len(filled) == len(_filled(header)) and all(text_of(cell).lower() == "nan" for cell in filled):
        return False
    return not (_is_value(filled[0]) or fits_header or _is_observation(row))


def _filled(row: Row) -> list[object]:
    return [cell for cell in row.cells if text_of(cell)]


def _find_header(sheet: Sheet, date_headers: set[str]) -> Row:
    """Above the first observation: the last row that names a date column, or else the fullest row of text."""
    titled: list[Row] = []
    textual: list[Row] = []
    is_one_series = not any(map(_is_observation, sheet.rows))
    for row in sheet.rows:
        filled = _filled(row)
        names_dates = len(filled) > 1 and not date_headers.isdisjoint(folded(_header_name(cell)) for cell in filled)
        if names_dates and not any(map(is_date, filled)):
            titled.append(row)
        elif _is_observation(row) or (is_one_series and textual and is_number(filled[0])):
            break
        elif not any(map(_is_value, filled)) and not all(map(is_missing, filled)):
            textual.append(row)
    if titled:
        return titled[-1]
    if not textual:
        raise InputError(f"{sheet.source}, row {row.number}: there is no header with column names above the data.")
    return max(reversed(textual), key=lambda row: len(_filled(row)))


def _columns(sheet: Sheet, header: Row, body: list[Row]) -> list[Column]:
    """The cells by column, without the columns that have neither a name nor content."""
    names = tidy([_header_name(cell) for cell in header.cells])
    named_width = max(position for position, name in enumerate(names, start=1) if name)
    if sheet.delimiter:  # in text, a missing or extra separator shifts every later cell
        for row in body:
            is_ragged = len(row.cells) < named_width or any(map(text_of, row.cells[len(names) :]))
            if is_ragged and any(map(_is_value, row.cells)):
                raise InputError(
                    f"{sheet.source}, row {row.number}: {len(row.cells)} cell(s), "
                    f"but the header (row {header.number}) has {named_width}."
                )
    width = max(len(row.cells) for row in [header, *body])
    names += [""] * (width - len(names))
    by_column = zip(*(row.cells + [None] * (width - len(row.cells)) for row in body), strict=True)
    return [
        Column(name, cells) for name, cells in zip(names, by_column, strict=True) if name or any(map(text_of, cells))
    ]


def _header_name(cell: object) -> str:
    # `to_csv` puts an apostrophe before what a spreadsheet would run as a formula.
    return re.sub(r"^'(?=[=+@-])|^# ?(?=\w)", "", text_of(cell))
