"""The cells of Excel's workbooks, old and new."""

import io
import re
import warnings
import zipfile
from collections.abc import Sequence
from typing import Any, NamedTuple

from nkbayes.support.errors import InputError, unknown
from nkbayes.support.files import MAX_BYTES

MAX_ROWS = 50_000
MAX_CELLS = 5_000_000

_ZIP_SIGNATURE = b"PK\x03\x04"
_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"

Grid = dict[int, list[object]]  # the cells, by the number of their row


class Choice(NamedTuple):
    """A part of a workbook, as Dynare takes it: numbers as they are stored, so that 2.33% is 0.0233."""

    sheet: str | None = None  # its name or its number, by default the first
    cells: str | None = None  # such as B1:H200


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP_SIGNATURE, _OLD_EXCEL_SIGNATURE))


def check_size(source: str, rows: int = 0, cells: int = 0) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise InputError(f"{source} is larger than the limit of {MAX_ROWS:,} rows and {MAX_CELLS:,} cells.")


def grids_in(content: bytes, source: str, choice: Choice | None) -> dict[str, Grid]:
    """The `choice`, or else every visible sheet as it is shown, by what messages call them."""
    is_new = content.startswith(_ZIP_SIGNATURE)
    try:
        grids = (_new_grids if is_new else _old_grids)(content, source, choice)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook raises whatever the zip or XML layer happens to
        kind = ".xlsx workbook" if is_new else "old workbook (.xls), or has a password"
        raise InputError(f"{source} is not a readable {kind} ({error}). Save it as CSV.") from None
    cells = choice and choice.cells
    return {f"{source}, sheet {name!r}": _within(grid, cells) if cells else grid for name, grid in grids.items()}


def _chosen(visible: dict[str, bool], source: str, choice: Choice | None) -> list[str]:
    if choice is None:
        return [name for name in visible if visible[name]]
    by_key = {str(number): name for number, name in enumerate(visible, start=1)}
    by_key |= {name.casefold(): name for name in visible}
    if (key := (choice.sheet or "").casefold()) and key not in by_key:
        raise InputError(f"{source}: {unknown('sheet', choice.sheet, visible)}")
    return [by_key[key]] if key else list(visible)[:1]


def _within(grid: Grid, cells: str) -> Grid:
    from openpyxl.utils import range_boundaries

    try:
        left, top, right, bottom = range_boundaries(re.sub(r"\s", "", cells))
    except (ValueError, TypeError):
        raise InputError(f"{cells!r} is not a range of cells, such as B1:H200.") from None
    return {n: row[(left or 1) - 1 : right] for n, row in grid.items() if (top or 1) <= n <= (bottom or n)}


def _as_shown(value: float, number_format: str | None) -> float:
    """What the user sees: Excel stores 2.33% as 0.0233."""
    return float(f"{100 * value:.15g}") if "%" in re.sub(r'"[^"]*"|\\.', "", number_format or "") else value


def _new_grids(content: bytes, source: str, choice: Choice | None) -> dict[str, Grid]:
    import openpyxl  # slow to import, and most files are text

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_unpacked_size(archive, source)
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
        values = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
        names = _chosen({sheet.title: sheet.sheet_state == "visible" for sheet in values.worksheets}, source, choice)
        return {name: _new_grid(values[name], formulas[name], source, choice is None) for name in names}


def _check_unpacked_size(archive: zipfile.ZipFile, source: str) -> None:
    """Counting tags takes a moment, where parsing up to the limit would take a minute."""
    if sum(member.file_size for member in archive.infolist()) > 2 * MAX_BYTES:
        raise InputError(f"{source} unpacks to more than the limit of {2 * MAX_BYTES // 10**6} MB.")
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            xml = archive.read(name)
            check_size(source, rows=xml.count(b"</row>"), cells=xml.count(b"</c>"))


def _new_grid(values: Any, formulas: Any, source: str, as_shown: bool) -> Grid:
    def cell(result: Any, entry: Any) -> object:
        if result.value is None:  # a formula that was never calculated is no missing value
            return entry.value if entry.data_type == "f" and result.data_type != "str" else None
        return _as_shown(result.value, result.number_format) if as_shown and result.data_type == "n" else result.value

    # Some programs record a wrong extent, which would cut the table short.
    values.reset_dimensions()
    formulas.reset_dimensions()
    grid: Grid = {}
    cell_count = 0
    for number, (results, entries) in enumerate(zip(values.rows, formulas.rows, strict=True), start=1):
        grid[number] = [cell(*pair) for pair in zip(results, entries, strict=True)]
        cell_count += max(len(results), 1)
        check_size(source, cells=cell_count)
    return grid


def _old_grids(content: bytes, source: str, choice: Choice | None) -> dict[str, Grid]:
    import xlrd

    def cell(entry: Any) -> object:
        if entry.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(entry.value, book.datemode)
        if entry.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[entry.value]
        if entry.ctype != xlrd.XL_CELL_NUMBER:
            return bool(entry.value) if entry.ctype == xlrd.XL_CELL_BOOLEAN else entry.value
        shown = book.format_map.get(book.xf_list[entry.xf_index].format_key)
        value = _as_shown(entry.value, shown.format_str) if shown and choice is None else entry.value
        return int(value) if value.is_integer() else value  # as the new format stores them

    def grid(rows: Sequence[Sequence[Any]]) -> Grid:
        check_size(source, rows=len(rows), cells=sum(map(len, rows)))
        return {number: list(map(cell, row)) for number, row in enumerate(rows, start=1)}

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO())
    names = _chosen({sheet.name: not sheet.visibility for sheet in book.sheets()}, source, choice)
    return {name: grid(list(book.sheet_by_name(name).get_rows())) for name in names}
