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

Array = Any  # a NumPy array or a Tracked one
Pullback = Callable[..., Sequence[Any]]


class Record:
    """The steps of one computation, in order."""

    def __init__(self) -> None:
        self.shapes: list[tuple[int, ...]] = []
        self.steps: list[tuple[list[int], list[int], Pullback]] = []

    def track(self, value: np.ndarray) -> "Tracked":
        self.shapes.append(value.shape)
        return Tracked(value, self, len(self.shapes) - 1)

    def gradient(self, source: "Tracked", seeds: Sequence[tuple[Array, Any]]) -> np.ndarray:
        """The gradient of Σ sum(result · weight), over (result, weight) in `seeds`, at `source`."""
        bars: list[Any] = [None] * len(self.shapes)

        def add(slot: int, bar: Any) -> None:
            if slot >= 0:
                bars[slot] = bar if bars[slot] is None else bars[slot] + bar

        for result, weight in seeds:
            if isinstance(result, Tracked):
                add(result.slot, np.broadcast_to(weight, result.shape).astype(float))
        for outputs, inputs, pullback in reversed(self.steps):
            if any(bars[slot] is not None for slot in outputs):
                given = [np.zeros(self.shapes[slot]) if bars[slot] is None else bars[slot] for slot in outputs]
                for slot, bar in zip(inputs, pullback(*given), strict=True):
                    add(slot, bar)
        return np.zeros(source.shape) if bars[source.slot] is None else bars[source.slot]


def value_of(array: Array) -> Any:
    return array.value if isinstance(array, Tracked) else array


def primitives(results: Sequence[np.ndarray], inputs: Sequence[Array], pullback: Pullback) -> Sequence[Array]:
    """Declare that `results` were computed from `inputs`.

    `pullback` takes one adjoint per result and returns one per input. It must not change its arguments.
    """
    record = None
    slots = []
    for array in inputs:
        if isinstance(array, Tracked):
            record = array.record
            slots.append(array.slot)
        else:
            slots.append(-1)
    if record is None:
        return results
    tracked = [record.track(result) for result in results]
    record.steps.append(([array.slot for array in tracked], slots, pullback))
    return tracked


def primitive(result: np.ndarray, inputs: Sequence[Array], pullback: Pullback) -> Array:
    return primitives((result,), inputs, pullback)[0]


def _sum_to(bar: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Undo broadcasting."""
    if bar.shape == shape:
        return bar
    extra = bar.ndim - len(shape)
    axes = (*range(extra), *(extra + axis for axis, size in enumerate(shape) if size == 1))
    return bar.sum(axis=axes).reshape(shape)


def _add(left: Array, right: Array) -> Array:
    a, b = value_of(left), value_of(right)
    shapes = getattr(a, "shape", ()), getattr(b, "shape", ())
    return primitive(a + b, (left, right), lambda bar: (_sum_to(bar, shapes[0]), _sum_to(bar, shapes[1])))


def _multiply(left: "Tracked", right: Array) -> Array:
    a, b = left.value, value_of(right)
    if not isinstance(right, Tracked):
        return primitive(a * b, (left,), lambda bar: (_sum_to(bar * b, a.shape),))
    return primitive(a * b, (left, right), lambda bar: (_sum_to(bar * b, a.shape), _sum_to(bar * a, b.shape)))


def _matmul(left: Array, right: Array) -> Array:
    a, b = value_of(left), value_of(right)
    # Constant matrices can be large, so their adjoints are not computed.
    need_a, need_b = isinstance(left, Tracked), isinstance(right, Tracked)

    def pullback(bar: np.ndarray) -> tuple[Any, Any]:
        a2, b2 = a, b
        if b.ndim == 1:
            b2, bar = b[:, None], bar[..., None]
        if a.ndim == 1:
            a2, bar = a[None, :], bar[..., None, :]
        return (
            _sum_to(bar @ b2.mT, a2.shape).reshape(a.shape) if need_a else None,
            _sum_to(a2.mT @ bar, b2.shape).reshape(b.shape) if need_b else None,
        )

    return primitive(a @ b, (left, right), pullback)


class Tracked:
    """An array whose use is recorded. It has the part of NumPy's interface that the package needs."""

    __slots__ = ("record", "slot", "value")
    __array_ufunc__ = None  # so that `ndarray @ tracked` comes here

    def __init__(self, value: np.ndarray, record: Record, slot: int) -> None:
        self.value = value
        self.record = record
        self.slot = slot

    @property
    def shape(self) -> tuple[int, ...]:
        return self.value.shape

    def __len__(self) -> int:
        return len(self.value)

    __add__ = __radd__ = _add
    __mul__ = __rmul__ = _multiply
    __matmul__ = _matmul

    def __rmatmul__(self, left: Array) -> Array:
        return _matmul(left, self)

    def __neg__(self) -> Array:
        return primitive(-self.value, (self,), lambda bar: (-bar,))

    def __sub__(self, right: Array) -> Array:
        return self + -right

    def __rsub__(self, left: Array) -> Array:
        return -self + left

    def __truediv__(self, right: Array) -> Array:
        return self * right**-1.0

    def __pow__(self, power: float) -> Array:
        base = self.value
        return primitive(base**power, (self,), lambda bar: (bar * power * base ** (power - 1),))

    def __getitem__(self, index: Any) -> Array:
        shape = self.shape
        parts = index if isinstance(index, tuple) else (index,)
        may_repeat = any(isinstance(part, np.ndarray | list) for part in parts)

        def pullback(bar: np.ndarray) -> tuple[np.ndarray]:
            whole = np.zeros(shape)
            if may_repeat:
                np.add.at(whole, index, bar)
            else:
                whole[index] = bar
            return (whole,)

        return primitive(self.value[index], (self,), pullback)

    @property
    def mT(self) -> Array:
        return primitive(self.value.mT, (self,), lambda bar: (bar.mT,))

    def transpose(self, *axes: int) -> Array:
        back = [axes.index(axis) for axis in range(len(axes))]
        return primitive(self.value.transpose(axes), (self,), lambda bar: (bar.transpose(back),))

    def reshape(self, *shape: int) -> Array:
        before = self.shape
        return primitive(self.value.reshape(shape), (self,), lambda bar: (bar.reshape(before),))

    def sum(self, axis: int) -> Array:
        shape = self.shape
        return primitive(
            self.value.sum(axis), (self,), lambda bar: (np.broadcast_to(np.expand_dims(bar, axis), shape),)
        )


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


def inverse(matrix: Array) -> Array:
    result = np.linalg.inv(value_of(matrix))
    return primitive(result, (matrix,), lambda bar: (-result.T @ bar @ result.T,))
