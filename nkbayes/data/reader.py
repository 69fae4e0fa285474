"""The one reader of users' data, and their CSV form."""

import os
import re
from collections import Counter
from collections.abc import Collection, Hashable, Mapping

import pandas as pd

from nkbayes.data.cells import decimal_mark, is_missing, is_number, text_of, to_number
from nkbayes.data.columns import ORIGIN, SPELLINGS, Column, warn
from nkbayes.data.matlab import is_matlab, table_of_matlab
from nkbayes.data.periods import numbered, starting_at, unit_of
from nkbayes.data.quarters import frequency_of, is_date, parse_periods
from nkbayes.data.sheets import read_sheets
from nkbayes.data.table import Table, table_of_frame, table_of_sheets
from nkbayes.data.workbooks import Choice
from nkbayes.support.errors import InputError
from nkbayes.support.files import FilePath, read_bytes
from nkbayes.support.phrases import listed
from nkbayes.support.storage import inert

_MISSING_VALUE_CODES = (-99, -99.99, -999, -9999)


def read_data(source: FilePath | pd.DataFrame, *, columns: Mapping[str, str] | None = None) -> pd.DataFrame:
    """Read a CSV, TSV, Excel or MATLAB file, or check a DataFrame.

    The result has float columns, NaN for missing values, and a sorted, gap-free index: a PeriodIndex named
    "year", "quarter" or "month" or, with no dates, numbers named "period". A file's headers are tidied:
    " Yield 3M" becomes "yield_3m". `columns` maps names in the source to the names wanted; map one to "date"
    to say where the dates are.
    """
    return data_of(table_in(source, columns or {}))


def table_in(
    source: object, renames: Mapping[str, str], needed: Collection[str] = (), choice: Choice | None = None
) -> Table:
    """Of a MATLAB file, the vectors that are as long as those `needed`. Of a workbook, any `choice`."""
    if isinstance(source, pd.DataFrame):
        return table_of_frame(source, renames)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"The data must be a file's path or a DataFrame, not {type(source).__name__}.")
    if is_matlab(source):
        return table_of_matlab(source, renames, needed)
    return table_of_sheets(read_sheets(read_bytes(source), str(source), choice), str(source), renames)


def data_of(table: Table, frequency: str | None = None) -> pd.DataFrame:
    """Any dates are read at this `frequency`, or else at the one that they show."""
    data = pd.DataFrame(index=index_of(table, frequency), data=numbers_of(table), dtype=float)
    _point_out_missing_value_codes(data, table)
    data = _without_gaps(data, table.source)
    data.attrs |= ({ORIGIN: table.origin} if table.origin else {}) | {SPELLINGS: dict(table.spellings)}
    return data


def index_of(table: Table, frequency: str | None = None) -> pd.Index:
    if table.dates is None or isinstance(table.dates, range):
        return numbered(table.dates.start if table.dates else 1, len(table.rows))
    return periods_of(table, frequency or frequency_of(table.dates))


def periods_of(table: Table, frequency: str) -> pd.PeriodIndex:
    """The period of each row. None may come twice."""
    if table.dates is None:
        raise InputError(f"Found no dates in {table.source}. Name their column 'date', and write them as 1961-06-30.")
    periods = parse_periods(table.dates, [f"{table.source}, {row}" for row in table.rows], frequency)
    if periods.has_duplicates:
        second = int(periods.duplicated().argmax())
        first = int((periods == periods[second]).argmax())
        is_finer = frequency != "D" and table.dates[first] != table.dates[second]
        raise InputError(
            f"{table.source}, {table.rows[second]}: duplicate {periods.name} {periods[second]}, "
            f"which is also in {table.rows[first]}.{' Convert daily or other finer data first.' * is_finer}"
        )
    return periods


def numbers_of(table: Table) -> dict[Hashable, list[float]]:
    """By column, with NaN for missing values."""
    for name, count in Counter(column.name for column in table.columns).items():
        if count > 1:
            raise InputError(f"{table.source}: the header has {count} columns named {name!r}.")
    mark = decimal_mark(cell for column in table.columns for cell in column.cells)
    if mark is None and table.delimiter != ";":  # where semicolons are the custom, 1.234 may be thousands
        mark = "."
    numbers = {}
    for column in table.columns:
        if _holds_only_labels(column):
            warn(f"{table.source}: column {column.name!r} holds no numbers, and was left out.")
        else:
            numbers[column.name] = _column_numbers(table, column, mark)
    if not numbers:
        raise InputError(f"{table.source} has no column of numbers.")
    return numbers


def _holds_only_labels(column: Column) -> bool:
    """Whether this is a column of notes, or a second one of dates, rather than of mistyped numbers."""
    if any(map(is_number, column.cells)):
        return False
    filled = [cell for cell in column.cells if not is_missing(cell)]
    return bool(filled) and all(map(_is_label, filled))


def _is_label(cell: object) -> bool:
    return is_date(cell) or (isinstance(cell, str) and not re.match(r"\W*\d", cell))


def _column_numbers(table: Table, column: Column, mark: str | None) -> list[float]:
    values = []
    for row, cell in zip(table.rows, column.cells, strict=True):
        try:
            values.append(to_number(cell, mark))
        except ValueError as error:
            raise InputError(f"{table.source}, {row}, column {column.name!r}: {error}.") from None
    return values


def _point_out_missing_value_codes(data: pd.DataFrame, table: Table) -> None:
    for name, values in data.items():
        if (is_code := values.isin(_MISSING_VALUE_CODES).to_numpy()).any():
            row = int(is_code.argmax())
            warn(
                f"{table.source}, {table.rows[row]}, column {name!r}: {values.iloc[row]:g} "
                "was read as a number. Leave the cell empty if it stands for a missing value."
            )


def _without_gaps(data: pd.DataFrame, source: str) -> pd.DataFrame:
    first, last = data.index.min(), data.index.max()
    every_period = starting_at(first, (last - first).n + 1) if isinstance(first, pd.Period) else data.index
    skipped = every_period[~every_period.isin(data.index)]
    if len(skipped):
        warn(f"{source} has no row for {listed(skipped)}. The gap is read as missing values.")
    return data.reindex(every_period)


def to_csv(data: pd.DataFrame) -> str:
    """The data as CSV: quarters as 1961Q2, six decimals, and empty cells for missing values."""
    headers = [inert(text_of(name)) for name in data.columns]
    return data.to_csv(header=headers, index_label=unit_of(data.index), float_format="%.6f", lineterminator="\n")
