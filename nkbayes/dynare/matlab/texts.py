"""MATLAB's functions of text, cells and structures, with which scripts go through Dynare's lists of names."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from nkbayes.dynare.matlab.values import (
    ALL,
    Cell,
    Value,
    cell_of,
    column,
    contents,
    each,
    elements,
    joined,
    known,
    matrix,
    plain,
    text_of,
    wholes,
)
from nkbayes.dynare.scalars import FUNCTIONS


def _texts(value: Value) -> np.ndarray:
    return value.items if isinstance(value, Cell) else cell_of([[value if isinstance(value, str) else None]]).items


def _same_text(first: Value, second: Value) -> np.ndarray:
    return matrix(_texts(first) == _texts(second))


def _matches(start: Value, names: Value, exact: Value = None) -> np.ndarray:
    agrees = str.__eq__ if exact else str.startswith
    return column([k for k, name in enumerate(_texts(names).flat, 1) if agrees(name.rstrip(), text_of(start))])


def _member(items: Value, among: Value) -> tuple[np.ndarray, np.ndarray]:
    own, others = (_texts(value) if isinstance(value, Cell | str) else plain(value) for value in (items, among))
    places = {item: k for k, item in reversed(list(enumerate(others.ravel("F"), 1)))}
    found = matrix([places.get(item, 0) for item in own.flat]).reshape(own.shape)
    return found > 0, found


def _number_text(value: Value, form: Value = None) -> str:
    """With MATLAB's digits, since the text may be read again as a number."""
    if isinstance(value, str) or isinstance(form, str):
        return value if isinstance(value, str) else _printed(form, value)
    number = plain(value).item()
    digits = max(math.floor(math.log10(abs(number) or 1)) + 5, 5) if form is None else wholes(form).item()
    return f"{number:.0f}" if number.is_integer() else f"{number:.{min(digits, 99)}g}"


def _printed(form: str, *arguments: Value) -> str:
    items: list[Any] = [item for a in arguments for item in ([a] if isinstance(a, str) else plain(a).ravel("F"))]
    if re.search(r"%[-+ #.\d]*(\d{3}|\*)", form) or (re.search("%[di]", form) and _has_fraction(items)):
        raise ValueError
    return form.replace("\\n", "\n") % tuple(items)


def _has_fraction(items: list[Any]) -> bool:
    return any(not isinstance(item, str) and item % 1 for item in items)


def _trimmed(trim: Callable[[str], str]) -> Callable[[Value], Value]:
    return lambda value: value if isinstance(value, Cell) else trim(value)


def _characters(*values: Value) -> Value:
    names = [text_of(name) for value in values for name in _texts(value).ravel("F")]
    return names[0] if len(names) == 1 else cell_of([[name] for name in names], of_names=True)


def _numbers_of(cell: Value) -> Value:
    """cell2mat, which scripts also use to take a name out of a list."""
    if not isinstance(cell, Cell):
        return text_of(cell)
    return joined([joined([known(item) for item in row], 1) for row in cell.items], 0)


def _cells_of(array: np.ndarray) -> Cell:
    return cell_of([[matrix([x]) for x in elements(row[None])] for row in array])


def _equal(first: Value, second: Value) -> np.ndarray:
    if isinstance(first, str) or isinstance(second, str):
        return matrix(type(first) is type(second) and first == second)
    return matrix(np.array_equal(plain(first), plain(second)))


TEXTS: dict[str, Callable[..., Value]] = {
    "int2str": lambda value: _number_text(each(FUNCTIONS["round"][0], value)),
    "num2str": _number_text,
    "sprintf": _printed,
    "strcat": lambda *parts: joined([text_of(part).rstrip() for part in parts], 1),
    "deblank": _trimmed(str.rstrip),
    "strtrim": _trimmed(str.strip),
    **dict.fromkeys(("char", "strvcat"), _characters),
    "cellstr": lambda value: Cell(_texts(value)),
    "strcmp": _same_text,
    "strmatch": _matches,
    "ismember": _member,
    "ischar": lambda value: matrix(isinstance(value, str)),
    "iscell": lambda value: matrix(isinstance(value, Cell)),
    "isfield": lambda value, name: matrix(isinstance(value, dict) and text_of(name) in value),
    "fieldnames": lambda value: cell_of([[name] for name in value.keys()]),  # noqa: SIM118  (it may be no dict)
    "struct": lambda *pairs: dict(zip(map(text_of, pairs[::2]), pairs[1::2], strict=True)),
    "deal": lambda *values: values,
    "cell2mat": _numbers_of,
    "num2cell": _cells_of,
    "cell2struct": lambda cell, names, _=None: dict(zip(_texts(names).flat, contents(cell, [ALL]), strict=True)),
    "struct2cell": lambda value: cell_of([[item] for item in value.values()]),
    "getfield": lambda value, name: known(value[text_of(name)]),
    "setfield": lambda value, name, new: (value if isinstance(value, dict) else {}) | {text_of(name): new},
    "rmfield": lambda value, names: {key: item for key, item in value.items() if key not in _texts(names)},
    "isstruct": lambda value: matrix(isinstance(value, dict)),
    "isequal": _equal,
    "lower": str.lower,
    "upper": str.upper,
    "strcmpi": lambda first, second: matrix(text_of(first).lower() == text_of(second).lower()),
    "str2double": lambda text: matrix(float(text_of(text))),
}
