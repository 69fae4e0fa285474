"""The one reader of quarterly data, the choice of columns from them, and their CSV form."""

import difflib
import os
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping

import pandas as pd

from nkbayes.data.cells import decimal_mark, is_missing, is_number, text_of, to_number
from nkbayes.data.quarters import is_date, parse_periods
from nkbayes.data.table import Column, Table, matching_names, table_of_file, table_of_frame, warn
from nkbayes.support.errors import InputError
from nkbayes.support.files import FilePath, read_bytes
from nkbayes.support.phrases import listed
from nkbayes.support.storage import inert

_MISSING_VALUE_CODES = (-99, -99.99, -999, -9999)
_ORIGIN = "nkbayes.origin"  # in a DataFrame's `attrs`: its file, for messages about its columns


def read_data(source: FilePath | pd.DataFrame, *, columns: Mapping[str, str] | None = None) -> pd.DataFrame:
    """Read a CSV, TSV or Excel file, or check a DataFrame.

    The result has float columns, NaN for missing values, and a sorted, gap-free quarterly PeriodIndex named
    "quarter". A file's headers are tidied: " Yield 3M" becomes "yield_3m". `columns` maps names in the
    source to the names wanted; map one to "quarter" to say where the dates are.
    """
    if isinstance(source, pd.DataFrame):
        table = table_of_frame(source, columns or {})
    elif isinstance(source, str | os.PathLike):
        table = table_of_file(read_bytes(source), str(source), columns or {})
    else:
        raise InputError(f"The data must be a file's path or a DataFrame, not {type(source).__name__}.")
    quarters = periods_of(table, "Q")
    data = pd.DataFrame(numbers_of(table), index=quarters, dtype=float)
    _point_out_missing_value_codes(data, table)
    data = _without_gaps(data, table.source)
    if not isinstance(source, pd.DataFrame):
        data.attrs[_ORIGIN] = f"{table.source} (header in row {table.header_row})"
    elif _ORIGIN in source.attrs:
        data.attrs[_ORIGIN] = source.attrs[_ORIGIN]
    return data


def periods_of(table: Table, frequency: str) -> pd.PeriodIndex:
    """The period of each row. None may come twice."""
    periods = parse_periods(table.dates, [f"{table.source}, {row}" for row in table.rows], frequency)
    if periods.has_duplicates:
        second = int(periods.duplicated().argmax())
        first = int((periods == periods[second]).argmax())
        is_finer = frequency == "Q" and table.dates[first] != table.dates[second]
        raise InputError(
            f"{table.source}, {table.rows[second]}: duplicate {periods.name} {periods[second]}, "
            f"which is also in {table.rows[first]}.{' Convert monthly or daily data first.' * is_finer}"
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
        raise InputError(f"{table.source} has no column of numbers beside the dates.")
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
    every_quarter = pd.period_range(data.index.min(), data.index.max(), name="quarter")
    skipped = every_quarter[~every_quarter.isin(data.index)]
    if len(skipped):
        warn(f"{source} has no row for {listed(skipped)}. The gap is read as missing values.")
    return data.reindex(every_quarter)


def require_columns(data: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """These columns, in this order and under these names. Case counts only if it tells two apart."""
    names, present = list(names), list(data.columns)
    subject = f"The data from {data.attrs[_ORIGIN]}" if _ORIGIN in data.attrs else "The data"
    found = []
    for name in names:
        matches = matching_names(name, present)
        if not matches:
            # A column that is wanted under its own name cannot be the misspelt one.
            spare = [str(other) for other in present if not matching_names(str(other), names)]
            nearest = difflib.get_close_matches(name, spare or list(map(str, present)), n=1, cutoff=0)
            hint = f" The nearest is {nearest[0]!r}." if nearest else ""
            raise InputError(f"{subject} have no column {name!r}.{hint} The columns needed: {', '.join(names)}.")
        if len(matches) > 1:
            raise InputError(f"{subject} have several columns that may be {name!r}: {matches}.")
        if data[matches[0]].isna().all():
            raise InputError(f"{subject} are incomplete: column {matches[0]!r} has no values.")
        found.append(matches[0])
    return data[found].set_axis(names, axis="columns")


def to_csv(data: pd.DataFrame) -> str:
    """The data as CSV: quarters as 1961Q2, six decimals, and empty cells for missing values."""
    headers = [inert(text_of(name)) for name in data.columns]
    return data.to_csv(header=headers, index_label="quarter", float_format="%.6f", lineterminator="\n")
