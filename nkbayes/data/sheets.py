"""From a file to rows of cells: delimited text, or the sheets of an Excel workbook."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from typing import Any, NamedTuple

from nkbayes.data.cells import is_number, text_of
from nkbayes.data.quarters import is_date
from nkbayes.support.errors import InputError
from nkbayes.support.files import MAX_BYTES, decode

MAX_ROWS = 50_000
MAX_CELLS = 5_000_000

# A tie goes to the earlier: decimal commas also split the rows of a file with semicolons.
_DELIMITERS = "\t;|,"
_ROWS_TO_SNIFF = 200
_ZIP_SIGNATURE = b"PK\x03\x04"
_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[object]


class Sheet(NamedTuple):
    source: str  # what messages call it
    rows: list[Row]  # without the empty ones
    delimiter: str | None = None


def read_sheets(content: bytes, source: str) -> list[Sheet]:
    """The content decides the format, since suffixes are often wrong."""
    if content.startswith(_OLD_EXCEL_SIGNATURE):
        raise InputError(f"{source} is an old (.xls) or password-protected workbook. Save it as .xlsx or CSV.")
    if content.startswith(_ZIP_SIGNATURE):
        return _workbook_sheets(content, source)
    return [_text_sheet(decode(content, source), source)]


def _text_sheet(text: str, source: str) -> Sheet:
    _check_size(source, rows=text.count("\n"))
    delimiter = max(_DELIMITERS, key=lambda candidate: _rows_split_into_values(text, candidate))
    _check_size(source, cells=text.count(delimiter))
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
    return Sheet(source, [row for row in rows if any(map(text_of, row.cells))], delimiter)


def _rows_split_into_values(text: str, delimiter: str) -> int:
    lines = itertools.islice(io.StringIO(text), _ROWS_TO_SNIFF)
    rows = ([cell.strip(' "\n') for cell in line.split(delimiter, 50)] for line in lines)
    return sum(len(row) > 1 and any(is_number(cell) or is_date(cell) for cell in row) for row in rows)


def _workbook_sheets(content: bytes, source: str) -> list[Sheet]:
    import openpyxl  # slow to import, and most files are text

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _check_unpacked_size(archive, source)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            values = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
            return [
                _worksheet(sheet, formulas[sheet.title], f"{source}, sheet {sheet.title!r}")
                for sheet in values.worksheets
                if sheet.sheet_state == "visible"
            ]
    except InputError:
        raise
    except Exception as error:  # a damaged workbook raises whatever the zip or XML layer happens to
        raise InputError(f"{source} is not a readable .xlsx workbook ({error}). Save it as CSV.") from None


def _check_unpacked_size(archive: zipfile.ZipFile, source: str) -> None:
    """Counting tags takes a moment, where parsing up to the limit would take a minute."""
    if sum(member.file_size for member in archive.infolist()) > 2 * MAX_BYTES:
        raise InputError(f"{source} unpacks to more than the limit of {2 * MAX_BYTES // 10**6} MB.")
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            xml = archive.read(name)
            _check_size(source, rows=xml.count(b"</row>"), cells=xml.count(b"</c>"))


def _worksheet(values: Any, formulas: Any, source: str) -> Sheet:
    # Some programs record a wrong extent, which would cut the table short.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows, cell_count = [], 0
    for number, (results, entries) in enumerate(zip(values.rows, formulas.rows, strict=True), start=1):
        cells = [_shown_value(result, entry) for result, entry in zip(results, entries, strict=True)]
        if any(map(text_of, cells)):
            rows.append(Row(number, cells))
        cell_count += len(cells)
        _check_size(source, rows=len(rows), cells=cell_count)
    return Sheet(source, rows)


def _shown_value(result: Any, entry: Any) -> object:
    """What the user sees: Excel stores 2.33% as 0.0233, and a formula never calculated has no result."""
    if result.value is None and entry.data_type == "f" and result.data_type != "str":
        return entry.value
    is_percent = "%" in re.sub(r'"[^"]*"|\\.', "", result.number_format or "")
    if is_percent and result.data_type == "n" and result.value is not None:
        return float(f"{100 * result.value:.15g}")
    return result.value


def _check_size(source: str, rows: int = 0, cells: int = 0) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise InputError(f"{source} is larger than the limit of {MAX_ROWS:,} rows and {MAX_CELLS:,} cells.")
