"""MATLAB's values, none of which is ever changed in place.

Numbers are 2-D arrays: of floats, of booleans, or of objects where some are formulas in the parameters.
Text is a `str`, a structure a `dict`, and a function handle a callable.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from nkbayes.dynare.source import Place
from nkbayes.equations.expression import Expression, Formula

Value = Any
ALL = slice(None)  # a lone colon
EMPTY = np.zeros((0, 0))
MOST_ELEMENTS = 5_000_000


class Outside(Exception):
    """A statement that cannot be followed. What it assigns is `Unknown`, unless it `is_final` and stops the reading."""

    def __init__(self, cause: str, place: Place | None = None, *, is_final: bool = False) -> None:
        super().__init__(cause)
        self.cause, self.place, self.is_final = cause, place, is_final

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}."


class Unknown(NamedTuple):
    why: Outside


class Cell(NamedTuple):
    items: np.ndarray  # 2-D, of objects
    of_names: bool = False  # Dynare's lists of names were once matrices of characters, and scripts use both ways


def cell_of(rows: Sequence[Sequence[Value]], *, of_names: bool = False) -> Cell:
    items = np.empty((len(rows), len(rows[0]) if rows else 0), object)
    for i, row in enumerate(rows):
        if len(row) != items.shape[1]:
            raise ValueError
        for j, item in enumerate(row):
            items[i, j] = item
    return Cell(items, of_names)


def known(value: Value) -> Value:
    if isinstance(value, Unknown):
        raise value.why.with_traceback(None)
    return value


def matrix(content: Any) -> np.ndarray:
    """Numbers or formulas as a MATLAB array. A list is a row."""
    array = np.atleast_2d(np.asarray(content))
    if array.ndim > 2 or array.dtype.kind not in "biufO":
        raise TypeError
    is_plain = array.dtype != object or not any(isinstance(item, Expression) for item in array.flat)
    return array.astype(float, copy=False) if is_plain and array.dtype != bool else array


def column(items: Sequence[Formula]) -> np.ndarray:
    return matrix(list(items)).reshape(-1, 1)


def numeric(value: Value) -> np.ndarray:
    if isinstance(value, str):
        return matrix([ord(character) for character in value])
    if not isinstance(value, np.ndarray):
        raise TypeError
    return value.astype(float) if value.dtype == bool else value


def elements(value: Value) -> list[Formula]:
    return [item if isinstance(item, Expression) else np.float64(item) for item in numeric(value).ravel("F")]


def scalar(value: Value) -> Formula:
    (only,) = elements(value)
    return only


def plain(value: Value) -> np.ndarray:
    """The numbers, which must be known now."""
    if numeric(value).dtype == object:
        raise Outside("this needs a plain number, but is given one that depends on the parameters")
    return numeric(value)


def wholes(value: Value) -> np.ndarray:
    numbers = plain(value)
    if not (np.abs(numbers) <= MOST_ELEMENTS).all() or (numbers % 1).any():
        raise Outside(f"a size or an index must be a whole number, at most {MOST_ELEMENTS:,}")
    return numbers.astype(int)


def affordable(*shape: int) -> tuple[int, ...]:
    if not math.prod(shape) <= MOST_ELEMENTS:
        raise Outside(f"an array may have at most {MOST_ELEMENTS:,} elements")
    return shape


def text_of(value: Value) -> str:
    if isinstance(value, Cell) and value.items.size == 1:
        value = value.items[0, 0]
    if not isinstance(value, str):
        raise TypeError
    return value


def shape_of(value: Value) -> tuple[int, ...]:
    if isinstance(value, str):
        return (1, len(value)) if value else (0, 0)
    return value.items.shape if isinstance(value, Cell) else value.shape if isinstance(value, np.ndarray) else (1, 1)


def each(function: Callable[..., Formula], *values: Value) -> np.ndarray:
    """A function of numbers or formulas, element by element."""
    arrays = [numeric(value) for value in values]
    shape = affordable(*np.broadcast_shapes(*(array.shape for array in arrays)))
    if all(array.dtype != object for array in arrays):
        return matrix(function(*arrays))
    results = map(function, *(elements(np.broadcast_to(array, shape)) for array in arrays))
    return matrix(list(results)).reshape(shape, order="F")


def joined(parts: list[Value], axis: int) -> Value:
    """[a, b] for axis 1, and [a; b] for axis 0."""
    affordable(sum(math.prod(shape_of(part)) for part in parts))
    filled = [part for part in parts if math.prod(shape_of(part))]
    if len(filled) < 2:
        return (filled or parts or [EMPTY])[0]
    if axis == 1 and all(isinstance(part, str) for part in filled):
        return "".join(filled)
    if any(isinstance(part, Cell | str) for part in filled):
        cells = [part if isinstance(part, Cell) else cell_of([[text_of(part)]]) for part in filled]
        of_names = not any(isinstance(part, Cell) and not part.of_names for part in filled)
        return Cell(np.concatenate([cell.items for cell in cells], axis), of_names)
    return np.concatenate(filled, axis)


def _positions(index: Value, length: int) -> np.ndarray:
    if index is ALL:
        return np.arange(length)
    if isinstance(index, np.ndarray) and index.dtype == bool:
        return np.flatnonzero(index.ravel("F"))
    positions = wholes(index).ravel("F") - 1
    if (positions < 0).any():
        raise IndexError
    return positions


def _picked(array: np.ndarray, indices: list[Value]) -> np.ndarray:
    if len(indices) != 1:
        rows, columns = (_positions(index, n) for index, n in zip(indices or [ALL, ALL], array.shape, strict=True))
        return array[np.ix_(rows, columns)].reshape(affordable(len(rows), len(columns)))
    (index,) = indices
    picked = array.ravel("F")[_positions(index, array.size)]
    if index is not ALL and array.size > 1 and array.shape[0] == 1:
        return picked.reshape(1, -1)
    if index is ALL or (array.size > 1 and array.shape[1] == 1) or index.dtype == bool:
        return picked.reshape(-1, 1)
    return picked.reshape(index.shape, order="F")


def indexed(value: Value, indices: list[Value]) -> Value:
    """value(indices)"""
    if isinstance(value, str):
        return "".join(_picked(np.array([list(value)]), indices).flat)
    if isinstance(value, Cell):
        items = _picked(value.items, indices)
        return items[0, 0] if value.of_names and items.size == 1 else Cell(items, value.of_names)
    if isinstance(value, dict):
        return _picked(cell_of([[value]]).items, indices).item()
    return matrix(_picked(value if isinstance(value, np.ndarray) else numeric(value), indices))


def contents(value: Value, indices: list[Value]) -> list[Value]:
    """value{indices}"""
    cell = cell_of([[value]]) if isinstance(value, str) else value
    return [known(item) for item in _picked(cell.items, indices).ravel("F")]


def _stored(array: np.ndarray, indices: list[Value], new: np.ndarray) -> np.ndarray:
    if len(indices) == 1:
        positions = _positions(indices[0], array.size)
        if positions.max(initial=-1) < array.size:
            changed = array.ravel("F").astype(np.result_type(array, new))
            changed[positions] = new.ravel("F")
            return changed.reshape(array.shape, order="F")
        if min(array.shape) > 1:
            raise IndexError
        indices = [indices[0], matrix(1)] if array.shape[0] > 1 else [matrix(1), indices[0]]
    lengths = array.shape
    if not array.size:  # a colon then takes its length from what is stored
        lengths = new.shape if all(index is ALL for index in indices) else (new.size, new.size)
    rows, columns = (_positions(index, n) for index, n in zip(indices, lengths, strict=True))
    shape = (max(array.shape[0], rows.max(initial=-1) + 1), max(array.shape[1], columns.max(initial=-1) + 1))
    changed = np.zeros(affordable(*shape), np.result_type(array, new))
    changed[: array.shape[0], : array.shape[1]] = array
    is_vector = new.size > 1 and 1 in new.shape and 1 in (len(rows), len(columns))
    changed[np.ix_(rows, columns)] = new.reshape(len(rows), len(columns)) if is_vector else new
    return changed


def stored(value: Value, indices: list[Value], new: Value) -> Value:
    """The value after value(indices) = new."""
    if isinstance(new, Cell):
        return Cell(_stored(value.items if isinstance(value, Cell) else EMPTY.astype(object), indices, new.items))
    if isinstance(new, np.ndarray) and new.shape == (0, 0) and isinstance(value, np.ndarray):
        if len(indices) == 1:
            kept = np.delete(value.ravel("F"), _positions(indices[0], value.size))
            return matrix(kept.reshape((-1, 1) if value.shape[1] == 1 else (1, -1)))
        axis = int(indices[0] is ALL)
        return matrix(np.delete(value, _positions(indices[axis], value.shape[axis]), axis))
    return matrix(_stored(numeric(value), indices, numeric(new)))
