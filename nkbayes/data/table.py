"""Finding the table in a file or a DataFrame: its header, its dates, and the rows that hold observations."""

import re
import warnings
from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

from nkbayes.data.cells import is_missing, is_number, text_of
from nkbayes.data.quarters import is_date
from nkbayes.data.sheets import Row, Sheet, read_sheets
from nkbayes.support.errors import InputError, unknown

# In order of preference.
DATE_HEADERS = (
    "quarter",
    "qtr",
    "date",
    "observation_date",
    "sasdate",
    "period",
    "time_period",
    "time",
    "obs",
)


class DataWarning(UserWarning):
    """The data were read, but perhaps not as the user meant them."""


class Column(NamedTuple):
    name: Hashable
    cells: Sequence[object]


class Table(NamedTuple):
    source: str
    rows: list[str]  # what messages call each row
    dates: Sequence[object]
    columns: list[Column]
    delimiter: str | None = None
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
    if isinstance(frame.index, pd.PeriodIndex | pd.DatetimeIndex):
        return Table(source, rows, frame.index.tolist(), _renamed(columns, renames))
    index = Column(frame.index.name or "", frame.index.tolist())
    dates, columns = _split_dates(_renamed([index, *columns], renames), source)
    # An unnamed index that is not the dates only labels the rows.
    return Table(source, rows, dates, [column for column in columns if column.name != ""])


def table_of_file(content: bytes, source: str, renames: Mapping[str, str]) -> Table:
    date_headers = {
        *DATE_HEADERS,
        *(_folded(old) for old, new in renames.items() if _folded(new) == "quarter"),
    }
    sheets = [sheet for sheet in read_sheets(content, source) if any(_is_observation(row) for row in sheet.rows)]
    if not sheets:
        raise InputError(
            f"{source} holds no observations. It needs a header, then rows with a date and numbers, "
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

    dates, columns = _split_dates(_renamed(_columns(sheet, header, body), renames), sheet.source)
    for column in columns:
        if column.name == "" and not _counts_rows(column):
            row, cell = next((row, cell) for row, cell in zip(body, column.cells, strict=True) if text_of(cell))
            raise InputError(
                f"{sheet.source}, row {row.number}: {text_of(cell)!r:.60} is in a column that has no name "
                f"in the header (row {header.number})."
            )
    named = [column for column in columns if column.name != ""]
    return Table(sheet.source, [f"row {row.number}" for row in body], dates, named, sheet.delimiter, header.number)


def warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=2)


def _is_value(cell: object) -> bool:
    """A number or a date, even a mistyped one such as 1961Q5."""
    return is_number(cell) or bool(re.fullmatch(r"[\W\dqQ]*\d{4}[\W\dqQ]*", text_of(cell))) or is_date(cell)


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
    return not (_is_value(filled[0]) or fits_header or _is_observation(row))


def _filled(row: Row) -> list[object]:
    return [cell for cell in row.cells if text_of(cell)]


def _find_header(sheet: Sheet, date_headers: set[str]) -> Row:
    """Above the first observation: the last row that names a date column, or else the fullest row of text."""
    titled, textual = [], []
    for row in sheet.rows:
        filled = _filled(row)
        names_dates = len(filled) > 1 and not date_headers.isdisjoint(map(_header_name, filled))
        if names_dates and not any(map(is_date, filled)):
            titled.append(row)
        elif _is_observation(row):
            break
        elif not any(map(_is_value, filled)):
            textual.append(row)
    if titled:
        return titled[-1]
    if not textual:
        raise InputError(f"{sheet.source}, row {row.number}: there is no header with column names above the data.")
    return max(reversed(textual), key=lambda row: len(_filled(row)))


def _columns(sheet: Sheet, header: Row, body: list[Row]) -> list[Column]:
    """The cells by column, without the columns that have neither a name nor content."""
    names = [_header_name(cell) for cell in header.cells]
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
    return re.sub(r"^'(?=[=+@-])|^# ?(?=\w)", "", text_of(cell)).lower().replace(" ", "_")


def _folded(name: Hashable) -> str:
    return text_of(name).casefold().replace(" ", "_")


def _renamed(columns: list[Column], renames: Mapping[str, str]) -> list[Column]:
    present = [column.name for column in columns]
    new_names = {}
    for old, new in renames.items():
        matches = matching_names(old, present)
        if not matches:
            raise unknown("column", old, [str(name) for name in present if name != ""])
        new_names.update(dict.fromkeys(matches, new))
    return [Column(new_names.get(name, name), cells) for name, cells in columns]


def matching_names(wanted: str, names: Sequence[Hashable]) -> list[Hashable]:
    """The name itself if it is there, or else those that differ from it in case and spacing only."""
    return [name for name in names if name == wanted] or [name for name in names if _folded(name) == _folded(wanted)]


def _split_dates(columns: list[Column], source: str) -> tuple[Sequence[object], list[Column]]:
    """The dates, and the other columns."""
    by_name = {_folded(column.name): column for column in reversed(columns)}
    titled = [by_name[header] for header in DATE_HEADERS if header in by_name]
    # Bare numbers count as dates only under a date's header: 52726 is a day in Excel, but also a payroll.
    evident = [column for column in columns if is_date(column.cells[0]) and not is_number(column.cells[0])]
    candidates = [column for column in titled if is_date(column.cells[0])] + evident + titled
    year, quarter = by_name.get("year"), by_name.get("quarter") or by_name.get("qtr")

    dates: Sequence[object]
    if year and quarter and not is_date(quarter.cells[0]):
        used = [year, quarter]
        dates = [f"{_whole(y)}Q{_whole(q).lstrip('Qq')}" for y, q in zip(year.cells, quarter.cells, strict=True)]
    elif used := candidates[:1] or [column for column in columns[:2] if _holds_decimal_years(column)][:1]:
        dates = used[0].cells
    else:
        raise InputError(
            f"Found no dates in {source}. Name their column 'quarter' or 'date', "
            "and write them as 1961Q2 or 1961-06-30."
        )
    return dates, [column for column in columns if all(column is not other for other in used)]


def _whole(cell: object) -> str:
    return re.sub(r"[.,]0*$", "", text_of(cell))


def _holds_decimal_years(column: Column) -> bool:
    texts = [text_of(cell) for cell in column.cells]
    return all(re.fullmatch(r"\d{4}([.,]\d*)?", text) and is_date(text) for text in texts) and any(
        re.search(r"[.,][27]5", text) for text in texts
    )


def _counts_rows(column: Column) -> bool:
    """Whether these are the row numbers that pandas and R write unasked."""
    texts = [text_of(cell) for cell in column.cells]
    return all(map(str.isdecimal, texts)) and all(int(a) + 1 == int(b) for a, b in pairwise(texts))
