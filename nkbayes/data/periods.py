"""The index of a data set: years, quarters or months, or periods that are only numbered."""

import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from nkbayes.data.cells import text_of
from nkbayes.data.quarters import PERIOD_NAMES, as_quarter, is_year, parse_periods
from nkbayes.support.errors import InputError

NUMBERED = "period"
UNITS = ("year", "quarter", "month", NUMBERED)  # an index is named after what it counts

_EXAMPLES = {"year": "1961", "month": "1961-04", NUMBERED: "12"}


def numbered(first: int, count: int) -> pd.Index:
    return pd.Index(list(range(first, first + count)), name=NUMBERED)


def unit_of(index: Any) -> str:
    return PERIOD_NAMES[index.freqstr[0]] if isinstance(index, pd.PeriodIndex) else NUMBERED


def span_of(index: pd.Index) -> str:
    """Such as "1961Q2–2019Q3" or "periods 1–230"."""
    return f"{'periods ' * (unit_of(index) == NUMBERED)}{index[0]}–{index[-1]}"


def starting_at(first: Any, count: int) -> pd.Index:
    """So many periods, from this one on."""
    if not isinstance(first, pd.Period):
        return numbered(int(first), count)
    index = pd.period_range(first, periods=count)
    return index.rename(unit_of(index))


def from_labels(labels: Iterable[str]) -> pd.Index:
    """The gap-free index that prints so."""
    first, *rest = labels
    if first.isdecimal() and not is_year(first):
        return numbered(int(first), 1 + len(rest))
    return starting_at(pd.Period(first, "Q" if "Q" in first else "M" if "-" in first else "Y"), 1 + len(rest))


def as_period(value: object, index: pd.Index, where: str) -> Any:
    """One period of the same kind as the index has, such as the start of a sample."""
    unit, text = unit_of(index), text_of(value)
    if unit == "quarter":
        return as_quarter(value, where)
    if unit == NUMBERED and text.isdecimal():
        return int(text)
    if unit == NUMBERED or (unit == "month" and re.fullmatch(r"\d{4}", text)):
        raise InputError(f"{where} must be a {unit} of the data, such as {_EXAMPLES[unit]}, not {value!r}.")
    return parse_periods([value], [where], unit[0].upper())[0]


def between(data: pd.DataFrame, start: object, end: object, source: str) -> pd.DataFrame:
    """The sample from one period to another. None stands for the data's own end."""
    first = data.index[0] if start is None else as_period(start, data.index, "The sample's start")
    last = data.index[-1] if end is None else as_period(end, data.index, "The sample's end")
    if not data.index[0] <= first <= last <= data.index[-1]:
        raise InputError(
            f"{source} runs from {data.index[0]} to {data.index[-1]}, so it has no sample from {first} to {last}."
        )
    return data.loc[first:last]
