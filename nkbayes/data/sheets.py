"""From a file to rows of cells: delimited text, or the sheets of an Excel workbook."""

import csv
import io
import itertools
from collections.abc import Mapping
from typing import NamedTuple

from nkbayes.data.cells import is_number, text_of
from nkbayes.data.quarters import is_date
from nkbayes.data.workbooks import Choice, check_size, grids_in, is_workbook
from nkbayes.support.errors import InputError
from nkbayes.support.files import decode

# A tie goes to the earlier: decimal commas also split the rows of a file with semicolons.
_DELIMITERS = "\t;|,"
_ROWS_TO_SNIFF = 200


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[object]


class Sheet(NamedTuple):
    source: str  # what messages call it
    rows: list[Row]  # without the empty ones
    delimiter: str | None = None
    empty: Mapping[int, int] = {}  # by their numbers, how many cells those have


def sheet_of(source: str, rows: list[Row], delimiter: str | None = None) -> Sheet:
    empty = {row.number: len(row.cells) for row in rows if not any(map(text_of, row.cells))}
    return Sheet(source, [row for row in rows if row.number not in empty], delimiter, empty)


def read_sheets(content: bytes, source: str, choice: Choice | None = None) -> list[Sheet]:
    """The content decides the format, since suffixes are often wrong. A `choice` is for workbooks alone."""
    if not is_workbook(content):
        return [_text_sheet(decode(content, source), source)]
    grids = grids_in(content, source, choice)
    return [sheet_of(name, [Row(*entry) for entry in grid.items()]) for name, grid in grids.items()]


def _text_sheet(text: str, source: str) -> Sheet:
    check_size(source, rows=text.count("\n"))
    delimiter = max(_DELIMITERS, key=lambda candidate: _rows_split_into_values(text, candidate))
    check_size(source, cells=text.count(delimiter))
    reader = csv.reader(io.StringIO(text + "\n\n"), delimiter=delimiter, skipinitialspace=True)
    rows, number = [], 1
    try:
        for cells in reader:
            rows.append(Row(number, list(cells)))
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, row {number}: {error}.") from None
    if rows[-1].cells:  # only an open quote swallows the empty line added above
        raise InputError(f"{source}, row {rows[-1].number}: a quotation mark is never closed.")
    return sheet_of(source, rows, delimiter)


def _rows_split_into_values(text: str, delimiter: str) -> int:
    lines = itertools.islice(io.StringIO(text), _ROWS_TO_SNIFF)
    rows = ([cell.strip(' "\n') for cell in line.split(delimiter, 50)] for line in lines)
    return sum(len(row) > 1 and any(is_number(cell) or is_date(cell) for cell in row) for row in rows)
