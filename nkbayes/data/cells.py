"""What one cell of a table holds: nothing, a number or text."""

import math
import numbers
import re
from collections.abc import Iterable
from decimal import Decimal

import pandas as pd

_MISSING = {
    "",
    ".",
    "..",
    "...",
    "-",
    "--",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "#na",
    "nan",
    "<na>",
    "nd",
    "null",
    "none",
}
_PLAIN_TYPOGRAPHY = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{EM DASH}": "-", "\u2019": "'", "\u200b": "", "\ufeff": ""}
)
# 1,234 is either a little over one or over a thousand.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER_BY_DECIMAL_MARK = {
    mark: re.compile(rf"[+-]?((\d+|[1-9]\d{{0,2}}([{thousands} ']\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?")
    for mark, thousands in [(".", ","), (",", ".")]
}


def text_of(cell: object) -> str:
    """The cell as text, with single plain spaces and plain dashes."""
    return "" if cell is None else " ".join(str(cell).translate(_PLAIN_TYPOGRAPHY).split())


def is_missing(cell: object) -> bool:
    return cell is pd.NaT or text_of(cell).lower() in _MISSING


def is_number(cell: object) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return bool(_fitting_marks(_bare(cell)))


def decimal_mark(cells: Iterable[object]) -> str | None:
    """The mark that most of the cells written as text call for, or None if none of them settles it."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        if isinstance(cell, str) and not _AMBIGUOUS.fullmatch(text := _bare(cell)):
            marks = _fitting_marks(text)
            if len(marks) == 1:
                votes[marks[0]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def to_number(cell: object, mark: str | None) -> float:
    """The cell's value, NaN if it is missing. Raises ValueError with the cause."""
    if isinstance(cell, float | numbers.Real | Decimal) and not isinstance(cell, bool):
        value = float(cell)
    elif is_missing(cell):
        value = math.nan
    else:
        value = _parse(cell, mark)
    if math.isinf(value):
        raise ValueError(f"{text_of(cell)!r} is not a finite number")
    return value


def _parse(cell: object, mark: str | None) -> float:
    text = _bare(cell)
    marks = _fitting_marks(text)
    if not marks:
        raise ValueError(f"{text_of(cell)!r:.60} is not a number. Leave the cell empty if the value is missing")
    if _AMBIGUOUS.fullmatch(text) and (mark is None or mark not in text):
        raise ValueError(
            f"{text!r} is ambiguous: its {text[-4]!r} may mark decimals or thousands. "
            "Save the numbers with a decimal point, commas between columns and no thousands separator"
        )
    mark = mark or marks[0]
    if mark not in marks:
        raise ValueError(f"{text!r} does not use the decimal mark {mark!r} of the other numbers")
    return float(re.sub(rf"[^\d{mark}eE+-]", "", text).replace(mark, "."))


def _fitting_marks(text: str) -> list[str]:
    return [mark for mark, pattern in _NUMBER_BY_DECIMAL_MARK.items() if pattern.fullmatch(text)]


def _bare(cell: object) -> str:
    """Without a spreadsheet's dress: the apostrophe of text, a percent sign, brackets for a minus."""
    text = text_of(cell).removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    return text.removesuffix("%").rstrip()
