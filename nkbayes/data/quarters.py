"""The many ways to write a period or a date. Inside this module a year, a quarter or a month is its first day."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from nkbayes.data.cells import is_missing, text_of
from nkbayes.support.errors import InputError

PERIOD_NAMES = {"Y": "year", "Q": "quarter", "M": "month", "D": "day"}

_QUARTER_FORMS = [
    re.compile(r"(?P<year>\d{4})(?:[ ._/:-]*q ?|:)0?(?P<quarter>[1-4])"),  # 1961Q2, 1961-Q2, 1961:2
    re.compile(r"(?P<year>\d{4}):0(?P<quarter>[1-4]):00"),  # 1961:2, once Excel has taken it for a duration
    re.compile(r"q(?P<quarter>[1-4])[ ._/:-]*(?P<year>\d{4})"),  # Q2 1961
    re.compile(r"(?P<quarter>[1-4])q[ ._/:-]*(?P<year>\d{4})"),  # 2Q1961
]
_DECIMAL_YEAR = re.compile(r"(?P<year>(?:1[7-9]|2[01])\d\d)(?:[.,](?P<fraction>\d*?)0*)?")
_YEAR = re.compile(r"(?P<year>(?:1[2-9]|2[01])\d\d)[ya]|(?P<bare>(?:1[7-9]|2[01])\d\d)(?:[.,]0*)?")
_QUARTER_BY_FRACTION = {"": 1, "25": 2, "5": 3, "75": 4}
_EXCEL_DAY_COUNT = re.compile(r"(?P<days>[1-7]\d{4})(?:[.,]\d+)?")
_EXCEL_DAY_ZERO = datetime.date(1899, 12, 30)
_TIME_OF_DAY = re.compile(r"[t ]\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m|z|utc|[+-]\d\d:?\d\d)?$")
_TWO_DIGIT_YEAR = re.compile(r"(\d\d?[./-]\d\d?[./-]|(\d\d?[ -])?[a-z]{3}[ -]|q[1-4][ '/-]*|[1-4]q)\d\d|\d\dq[1-4]")
_MONTH_FIRST, _DAY_FIRST = "%m %d %Y", "%d %m %Y"
_OTHER_DATE_FORMATS = [
    *("%Y %m %d", "%Y %m", "%Y m %m", "%m %Y"),
    *("%b %Y", "%Y %b", "%d %b %Y", "%b %d %Y", "%Y %b %d"),
    *("%B %Y", "%Y %B", "%d %B %Y", "%B %d %Y"),
]


def as_quarter(value: object, where: str) -> pd.Period:
    """One quarter, such as the start of a sample."""
    if is_missing(value) or re.fullmatch(r"\d{4}", text_of(value)):
        raise InputError(f"{where} must be a quarter such as '1961Q2', not {value!r}.")
    return parse_periods([value], [where], "Q")[0]


def is_date(cell: object) -> bool:
    try:
        _readings(cell)
    except ValueError:
        return False
    return True


def is_year(cell: object) -> bool:
    """Whether it names a whole year: 1961, or Dynare's 1961Y."""
    return cell.freqstr[0] == "Y" if isinstance(cell, pd.Period) else bool(_YEAR.fullmatch(text_of(cell).lower()))


def _names_quarter(cell: object) -> bool:
    if isinstance(cell, pd.Period):
        return cell.freqstr[0] == "Q"
    text = text_of(cell).lower().removeprefix("'")
    return isinstance(cell, datetime.timedelta) or any(
        form.fullmatch(text) for form in [*_QUARTER_FORMS, _DECIMAL_YEAR]
    )


def frequency_of(cells: Sequence[object]) -> str:
    """It is "Y" for whole years or dates years apart, "M" for dates mostly a month apart, and otherwise "Q"."""
    if all(map(is_year, cells)):
        return "Y"
    if len(cells) < 2 or any(map(_names_quarter, cells)) or not all(map(is_date, cells)):
        return "Q"
    readings = [_readings(cell) for cell in cells]
    orders = [order for order in (_MONTH_FIRST, _DAY_FIRST) if all(order in reading for reading in readings)]
    months = [np.sort([_ordinal(reading[order], "M") for reading in readings]) for order in orders]
    if months and all(np.diff(each).any() and not (np.diff(each) % 12).any() for each in months):
        return "Y"
    if any(np.diff(each // 3).all() for each in months):
        return "Q"
    return "M" if any(np.mean(np.diff(each) == 1) > 0.5 for each in months) else "Q"


def parse_periods(cells: Sequence[object], places: Sequence[str], frequency: str) -> pd.PeriodIndex:
    """The year ("Y"), quarter ("Q"), month ("M") or day ("D") of each cell. `places` locates the cells in messages.

    Dates like 1/4/1961 are read in one order throughout: the only one in which every date exists and no
    period comes twice. If both orders pass and disagree, the dates are refused.
    """
    readings = []
    for cell, place in zip(cells, places, strict=True):
        try:
            if frequency != "Y" and is_year(cell) and not _DECIMAL_YEAR.fullmatch(text_of(cell)):
                raise ValueError(f"the year {cell} is not within one calendar {PERIOD_NAMES[frequency]}")
            readings.append({order: _ordinal(day, frequency) for order, day in _readings(cell).items()})
        except ValueError as error:
            raise InputError(f"{place}: {error}.") from None

    month_first = [reading.get(_MONTH_FIRST) for reading in readings]
    day_first = [reading.get(_DAY_FIRST) for reading in readings]
    possible = [order for order in (month_first, day_first) if None not in order]
    if not possible:
        earlier, later = sorted([month_first.index(None), day_first.index(None)])
        raise InputError(
            f"{places[later]}: {text_of(cells[later])!r} and {text_of(cells[earlier])!r} put day and month "
            "in different orders. Write the dates as 1961-06-30 or 1961Q2."
        )
    if len(possible) == 2 and month_first != day_first and len(set(month_first)) == len(set(day_first)) == len(cells):
        row = next(row for row in range(len(cells)) if month_first[row] != day_first[row])
        raise InputError(
            f"{places[row]}: the date {text_of(cells[row])!r} is ambiguous: day or month may come first. "
            "Write the dates as 1961-06-30 or 1961Q2."
        )
    ordinals = max(possible, key=lambda order: len(set(order)))
    return pd.PeriodIndex.from_ordinals(np.array(ordinals), freq=frequency, name=PERIOD_NAMES[frequency])


def _readings(cell: object) -> dict[str, datetime.date]:
    """The cell's date under each order of day and month it allows. Raises ValueError with the cause."""
    if is_missing(cell):
        raise ValueError("the date is missing. Every row below the header needs one; delete rows of units")
    if isinstance(cell, pd.Period):
        return _either_order(_start_of_period(cell))
    if isinstance(cell, datetime.date):
        return _either_order(cell)
    if isinstance(cell, datetime.timedelta):  # what Excel makes of 1961:2
        cell = "{}:{}".format(*divmod(round(cell.total_seconds() / 60), 60))

    text = _TIME_OF_DAY.sub("", text_of(cell).lower().removeprefix("'"))
    for form in _QUARTER_FORMS:
        if match := form.fullmatch(text):
            return _either_order(_first_day(int(match["year"]), int(match["quarter"])))
    if match := _YEAR.fullmatch(text):
        return _either_order(_first_day(int(match["year"] or match["bare"]), 1))
    if match := _DECIMAL_YEAR.fullmatch(text):
        quarter = _QUARTER_BY_FRACTION.get(match["fraction"] or "")
        if quarter is None:
            raise ValueError(f"the date {text!r} is ambiguous: a decimal year ends in .0, .25, .5 or .75")
        return _either_order(_first_day(int(match["year"]), quarter))
    if match := _EXCEL_DAY_COUNT.fullmatch(text):
        return _either_order(_EXCEL_DAY_ZERO + datetime.timedelta(int(match["days"])))
    if _TWO_DIGIT_YEAR.fullmatch(text):
        raise ValueError(f"the date {text_of(cell)!r} is ambiguous: write the year with four digits")
    if readings := _calendar_readings(text):
        return readings
    raise ValueError(f"{text_of(cell)!r:.60} is not a quarter or a date. Write it as 1961Q2 or 1961-06-30")


def _calendar_readings(text: str) -> dict[str, datetime.date]:
    if not re.search(r"\d{4}", text):
        return {}
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    words = " ".join(re.findall(r"\d+|[^\W\d]+|:", text))
    readings = {}
    for date_format in [*_OTHER_DATE_FORMATS, _MONTH_FIRST, _DAY_FIRST]:
        with suppress(ValueError):
            readings[date_format] = datetime.datetime.strptime(words, date_format).date()
            if date_format in _OTHER_DATE_FORMATS:
                return _either_order(readings[date_format])
    return readings


def _start_of_period(period: pd.Period) -> datetime.date:
    if is_year(period):
        return _first_day(period.year, 1)
    first, last = period.asfreq("Q", how="start"), period.asfreq("Q", how="end")
    if first != last:
        raise ValueError(f"the period {period} ({period.freqstr}) is not within one calendar quarter")
    day = period.asfreq("D", how="start")
    return datetime.date(day.year, day.month, day.day)


def _first_day(year: int, quarter: int) -> datetime.date:
    return datetime.date(year, 3 * quarter - 2, 1)


def _ordinal(day: datetime.date, frequency: str) -> int:
    """As pandas counts periods: the first of 1970 is 0."""
    if frequency == "D":
        return day.toordinal() - datetime.date(1970, 1, 1).toordinal()
    months = 12 * (day.year - 1970) + day.month - 1
    return months // {"M": 1, "Q": 3, "Y": 12}[frequency]


def _either_order(day: datetime.date) -> dict[str, datetime.date]:
    return {_MONTH_FIRST: day, _DAY_FIRST: day}
