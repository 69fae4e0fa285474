"""Reverse-mode differentiation of array code.

Everything between the parameters and the objective is written once, on arrays. Given a `Tracked` array
it also records how to carry a gradient back; given a plain one it is ordinary NumPy. Loops and implicit
solutions join in through `primitive`, with an adjoint of their own. By convention `x_bar` is the
derivative of the final scalar with respect to x.

The arrays here are tiny, so the cost is bookkeeping: a few microseconds a step in this module, and
several times that in general-purpose libraries.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import lapack

Array = Any  # a NumPy array or a Tracked one
Pullback = Callable[..., Sequence[Any]]


class Record:
    """The steps of one computation, in order: for each tracked array, its inputs and its pullback."""

    def __init__(self) -> None:
        self.steps: list[tuple[Sequence[int], Pullback | None]] = [((), None)]  # slot 0 stands for constants

    def track(self, value: Any, slots: Sequence[int] = (), pullback: Pullback | None = None) -> "Tracked":
        steps = self.steps
        steps.append((slots, pullback))
        return Tracked(value, self, len(steps) - 1)

    def gradient(self, source: "Tracked", seeds: Sequence[tuple[Array, Any]]) -> np.ndarray:
        """The gradient of Σ sum(result · weight), over distinct (result, weight) in `seeds`, at `source`."""
        bars: list[Any] = [None] * len(self.steps)
        for result, weight in seeds:
            if type(result) is Tracked:
                bars[result.slot] = np.full(result.shape, weight, dtype=float)
        for slot in range(len(bars) - 1, source.slot, -1):
            if bars[slot] is not None:
                slots, pullback = self.steps[slot]
                for into, bar in zip(slots, pullback(bars[slot]), strict=False):  # type: ignore[misc]
                    if into:
                        bars[into] = bar if bars[into] is None else bars[into] + bar
        return np.zeros(source.shape) if bars[source.slot] is None else bars[source.slot]


def value_of(array: Array) -> Any:
    return array.value if type(array) is Tracked else array


def primitive(result: np.ndarray, inputs: Sequence[Array], pullback: Pullback) -> Array:
    """Declare that `result` was computed from `inputs`.

    `pullback` takes the result's adjoint, which it must not change, and returns one for each input.
    """
    record = None
    slots = []
    for array in inputs:
        if type(array) is Tracked:
            record = array.record
            slots.append(array.slot)
        else:
            slots.append(0)
    return result if record is None else record.track(result, slots, pullback)


def _sum_to(bar: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Undo broadcasting."""
    if bar.shape == shape:
        return bar
    extra = bar.ndim - len(shape)
    axes = (*range(extra), *(extra + axis for axis, size in enumerate(shape) if size == 1))
    return bar.sum(axis=axes).reshape(shape)


class Tracked:
    """An array whose use is recorded. It has the part of NumPy's interface that the package needs.

    Only vectors and matrices can be multiplied with @. A plain operand gets no adjoint, which saves its cost.
    """

    __slots__ = ("record", "shape", "slot", "value")
    __array_ufunc__ = None  # so that `ndarray @ tracked` comes here

    def __init__(self, value: np.ndarray, record: Record, slot: int) -> None:
        self.value = value
        self.shape = value.shape
        self.record = record
        self.slot = slot

    def __len__(self) -> int:
        return self.shape[0]

    def __add__(self, other: Array) -> Array:
        shape = self.shape
        if type(other) is not Tracked:
            return self.record.track(self.value + other, (self.slot,), lambda bar: (_sum_to(bar, shape),))
        other_shape = other.shape
        return self.record.track(
            self.value + other.value,
            (self.slot, other.slot),
            lambda bar: (_sum_to(bar, shape), _sum_to(bar, other_shape)),
        )

    def __mul__(self, other: Array) -> Array:
        a = self.value
        if type(other) is not Tracked:
            return self.record.track(a * other, (self.slot,), lambda bar: (_sum_to(bar * other, a.shape),))
        b = other.value
        return self.record.track(
            a * b, (self.slot, other.slot), lambda bar: (_sum_to(bar * b, a.shape), _sum_to(bar * a, b.shape))
        )

    __radd__, __rmul__ = __add__, __mul__

    def __matmul__(self, right: Array) -> Array:
        a = self.value
        if type(right) is not Tracked:
            return self.record.track(a.dot(right), (self.slot,), lambda bar: (_left_adjoint(bar, right),))
        b = right.value
        return self.record.track(
            a.dot(b), (self.slot, right.slot), lambda bar: (_left_adjoint(bar, b), _right_adjoint(a, bar))
        )

    def __rmatmul__(self, left: np.ndarray) -> Array:
        return self.record.track(left.dot(self.value), (self.slot,), lambda bar: (_right_adjoint(left, bar),))

    def __neg__(self) -> Array:
        return self.record.track(-self.value, (self.slot,), lambda bar: (-bar,))

    def __sub__(self, right: Array) -> Array:
        return self + -right

    def __rsub__(self, left: Array) -> Array:
        return -self + left

    def __truediv__(self, right: Array) -> Array:
        return self * right**-1.0

    def __pow__(self, power: float) -> Array:
        base = self.value
        return self.record.track(base**power, (self.slot,), lambda bar: (bar * power * base ** (power - 1),))

    def __getitem__(self, index: Any) -> Array:
        """No element may be picked twice."""
        shape = self.shape

        def pullback(bar: np.ndarray) -> tuple[np.ndarray]:
            whole = np.zeros(shape)
            whole[index] = bar
            return (whole,)

        return self.record.track(self.value[index], (self.slot,), pullback)

    def take(self, indices: np.ndarray) -> Array:
        """Elements of the flattened array, which may repeat."""
        shape, size = self.shape, self.value.size
        return self.record.track(
            self.value.take(indices),
            (self.slot,),
            lambda bar: (np.bincount(indices.ravel(), bar.ravel(), size).reshape(shape),),
        )

    @property
    def T(self) -> Array:
        return self.record.track(self.value.T, (self.slot,), lambda bar: (bar.T,))

    def reshape(self, *shape: int) -> Array:
        before = self.shape
        return self.record.track(self.value.reshape(shape), (self.slot,), lambda bar: (bar.reshape(before),))


def _left_adjoint(bar: np.ndarray, right: np.ndarray) -> np.ndarray:
    return bar.dot(right.T) if right.ndim == 2 else np.multiply.outer(bar, right)


def _right_adjoint(left: np.ndarray, bar: np.ndarray) -> np.ndarray:
    return left.T.dot(bar) if left.ndim == 2 else np.multiply.outer(left, bar)


def assemble(shape: tuple[int, ...], *parts: tuple[Any, Array]) -> Array:
    """An array of zeros with each (index, block) written in. The blocks do not overlap or broadcast."""
    whole = np.zeros(shape)
    for index, block in parts:
        whole[index] = value_of(block)
    indices = [index for index, _ in parts]
    return primitive(whole, [block for _, block in parts], lambda bar: [bar[index] for index in indices])


def concatenate(blocks: Sequence[Array], axis: int = 0) -> Array:
    values = [value_of(block) for block in blocks]

    def pullback(bar: np.ndarray) -> list[np.ndarray]:
        pieces, start = [], 0
        for block in values:
            stop = start + block.shape[axis]
            pieces.append(bar[(slice(None),) * axis + (slice(start, stop),)])
            start = stop
        return pieces

    return primitive(np.concatenate(values, axis), blocks, pullback)


def solve(matrix: Array, vector: Array) -> Array:
    factors, pivots, result, singular = lapack.dgesv(value_of(matrix), value_of(vector))
    if singular:
        raise np.linalg.LinAlgError("singular matrix")

    def pullback(bar: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        vector_bar = lapack.dgetrs(factors, pivots, bar, trans=1)[0]
        return -np.outer(vector_bar, result), vector_bar

    return primitive(result, (matrix, vector), pullback)


def inverse(matrix: Array) -> Array:
    *_, result, singular = lapack.dgesv(value_of(matrix), np.eye(len(matrix)))
    if singular:
        raise np.linalg.LinAlgError("singular matrix")
    return primitive(result, (matrix,), lambda bar: (-result.T.dot(bar).dot(result.T),))
