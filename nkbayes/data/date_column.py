"""Which of a table's columns holds its dates, if any does."""

import re
from collections.abc import Sequence
from itertools import pairwise

from nkbayes.data.cells import is_number, text_of
from nkbayes.data.columns import Column, folded
from nkbayes.data.quarters import is_date, is_year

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
    "month",
    "year",
)

_NUMBERED = re.compile(r"(\d{1,3})[ya]", re.IGNORECASE)  # as Dynare writes periods that have no date


def split_dates(columns: list[Column]) -> tuple[Sequence[object] | None, list[Column]]:
    """The dates, or a `range` of the periods' numbers, or None; and the other columns."""
    by_name = {folded(column.name): column for column in reversed(columns)}
    titled = [by_name[header] for header in DATE_HEADERS if header in by_name]
    # Bare numbers count as dates only under a date's header: 52726 is a day in Excel, but also a payroll.
    evident = [column for column in columns if is_date(column.cells[0]) and not is_number(column.cells[0])]
    dated = [column for column in titled if is_date(column.cells[0])]
    year, month, quarter = by_name.get("year"), by_name.get("month"), by_name.get("quarter") or by_name.get("qtr")
    years = [column for column in columns[:2] if _holds_decimal_years(column) or _counts_years(column)]
    numbered = [column for column in columns[:1] if _NUMBERED.fullmatch(text_of(column.cells[0]))]
    candidates = [c for c in dated if c is not year] + evident + dated + titled + years + numbered

    dates: Sequence[object] | None
    if year and quarter and not is_date(quarter.cells[0]):
        used = [year, quarter]
        dates = [f"{_whole(y)}Q{_whole(q).lstrip('Qq')}" for y, q in zip(year.cells, quarter.cells, strict=True)]
    elif year and month and not is_date(month.cells[0]) and candidates[0] is year:
        used = [year, month]
        dates = [f"{_whole(y)} {_whole(m).lstrip('0')}" for y, m in zip(year.cells, month.cells, strict=True)]
    else:
        used = candidates[:1]
        dates = (_numbers(used[0]) or _with_months(used[0].cells)) if used else None
    return dates, [column for column in columns if all(column is not other for other in used)]


def _whole(cell: object) -> str:
    return re.sub(r"[.,]0*$", "", text_of(cell))


def _with_months(cells: Sequence[object]) -> Sequence[object]:
    """1961:2 is a quarter, unless 1961:5 or the like comes too."""
    pairs = [re.fullmatch(r"(\d{4}):(\d\d?)", text_of(cell)) for cell in cells]
    if all(pairs) and sum(int(pair[2]) > 4 for pair in pairs if pair) > 1:
        return [text_of(cell).replace(":", "-") for cell in cells]
    return cells


def _holds_decimal_years(column: Column) -> bool:
    texts = [text_of(cell) for cell in column.cells]
    return all(re.fullmatch(r"\d{4}([.,]\d*)?", text) and is_date(text) for text in texts) and any(
        re.search(r"[.,][27]5", text) for text in texts
    )


def _counts_years(column: Column) -> bool:
    return len(column.cells) > 1 and is_year(column.cells[0]) and counts_rows(column)


def _numbers(column: Column) -> range | None:
    """If the column counts periods, as opposed to years."""
    texts = [_NUMBERED.sub(r"\1", _whole(cell)) for cell in column.cells]
    if not is_date(texts[0]) and counts_rows(Column("", texts)):
        return range(int(texts[0]), int(texts[-1]) + 1)
    return None


def counts_rows(column: Column) -> bool:
    """Whether these rise by one, like the row numbers that pandas and R write unasked."""
    texts = [text_of(cell) for cell in column.cells]
    return all(map(str.isdecimal, texts)) and all(int(a) + 1 == int(b) for a, b in pairwise(texts))
