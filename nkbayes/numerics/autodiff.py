"""Array code that is traced once, and then replayed and differentiated without Python.

Everything between the parameters and the objective is written once, on arrays. Given plain ones it is ordinary NumPy.
Given a `Tracked` one it also writes each step in a `Record`, with its adjoint. By convention `x_bar` is the derivative
of the final scalar with respect to x.

A record holds for all parameters, so such code must not branch on values. Whatever looks at them, as loops, checks and
implicit solutions do, is a stage, and joins in through `apply`.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from math import prod
from typing import Any

import numpy as np

from nkbayes.numerics import array_stages
from nkbayes.numerics.array_stages import bound_product, runs_of
from nkbayes.numerics.record import Block, Failure, Record, Retrace, run
from nkbayes.numerics.simd import aligned_zeros
from nkbayes.numerics.stages import Call, Stage

Array = Any  # a NumPy array or a Tracked one

# The shares of nonzero entries below which a constant factor is applied entry by entry, on the left and on the right
SPARSE = 0.15, 0.04


class Tracked:
    """An array whose use is recorded. It has the part of NumPy's interface that the package needs.

    It is the entries `where` of a block, so that indexing and transposing cost nothing on replay.
    Only vectors and matrices can be multiplied with @.
    """

    __slots__ = ("_packed", "block", "shape", "where")
    __array_ufunc__ = None  # so that `ndarray @ tracked` comes here

    def __init__(self, block: Block, where: np.ndarray) -> None:
        self.block, self.where = block, np.asarray(where)
        self.shape = self.where.shape
        self._packed: Tracked | None = None

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> "Tracked":
        return Tracked(self.block, self.where[index])

    def take(self, indices: np.ndarray) -> "Tracked":
        return Tracked(self.block, self.where.take(indices))

    @property
    def T(self) -> "Tracked":
        return Tracked(self.block, self.where.T)

    def reshape(self, *shape: int) -> "Tracked":
        return Tracked(self.block, self.where.reshape(shape))

    def __add__(self, other: Array) -> "Tracked":
        return _sum((self, 1.0), (other, 1.0))

    def __sub__(self, other: Array) -> "Tracked":
        return _sum((self, 1.0), (other, -1.0))

    def __rsub__(self, other: Array) -> "Tracked":
        return _sum((self, -1.0), (other, 1.0))

    def __neg__(self) -> "Tracked":
        return _sum((self, -1.0))

    def __mul__(self, other: Array) -> "Tracked":
        if type(other) is not Tracked:
            return _sum((self, other))
        shape = np.broadcast_shapes(self.shape, other.shape)
        factors = [_flat(factor, shape) for factor in (self, other)]
        return apply(array_stages.times, array_stages.times_adjoint, factors, [(prod(shape),)])[0].reshape(*shape)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Array) -> "Tracked":
        return self * other**-1.0

    def __pow__(self, power: float) -> "Tracked":
        base = self.reshape(-1)
        (result,) = apply(array_stages.power, array_stages.power_adjoint, [base], [base.shape], float(power))
        return result.reshape(*self.shape)

    def __matmul__(self, right: Array) -> "Tracked":
        return _product(self, right)

    def __rmatmul__(self, left: np.ndarray) -> "Tracked":
        return _product(left, self)

    def _stretch(self) -> slice | None:
        """Of its block, if its entries lie there in order."""
        where = self.where.ravel()
        return None if (np.diff(where) != 1).any() else slice(*((where[0], where[-1] + 1) if len(where) else (0, 0)))

    def in_place(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Contiguous arrays that will always hold its values and its adjoints."""
        if (stretch := self._stretch()) is None:
            self._packed = _sum((self, 1.0)) if self._packed is None else self._packed
            return self._packed.in_place()
        values, bars = self.block.values, self.block.bars
        return values[stretch].reshape(self.shape), None if bars is None else bars[stretch].reshape(self.shape)


def source(values: np.ndarray) -> Tracked:
    """The input of a new record."""
    return _whole(Block(Record(), np.array(values, dtype=float).ravel(), True), np.shape(values))


def gradient(of: Tracked, seeds: Sequence[tuple[Array, Any]]) -> np.ndarray | None:
    """The gradient of Σ sum(result · weight), over (result, weight) in `seeds`, at the source, or None."""
    for result, weight in seeds:
        if type(result) is Tracked and result.block.bars is not None:
            np.add.at(result.block.bars, result.where, weight)
    assert of.block.bars is not None
    succeeded = of.block.record.reverse()
    found, of.block.bars[:] = of.block.bars.reshape(of.shape).copy(), 0.0
    return found if succeeded else None


def peek(array: Array) -> Any:
    """A copy of the values now. Whatever is built on it needs a guard: a stage whose failure is `retrace`."""
    return array.block.values[array.where] if type(array) is Tracked else array


def retrace(*_: Any) -> Retrace:
    return Retrace()


def held(array: Array) -> Array:
    """The same values, with no gradient through them."""
    return (
        Tracked(Block(array.block.record, array.block.values, False), array.where) if type(array) is Tracked else array
    )


def watched(record: Record, work: np.ndarray) -> Tracked:
    """A vector that a stage keeps up to date on its own."""
    return _whole(Block(record, work, False), work.shape)


def _whole(block: Block, shape: tuple[int, ...]) -> Tracked:
    return Tracked(block, np.arange(prod(shape)).reshape(shape))


def _flat(array: Array, shape: tuple[int, ...]) -> Array:
    if type(array) is Tracked:
        return Tracked(array.block, np.broadcast_to(array.where, shape).ravel())
    return np.broadcast_to(array, shape).ravel()


def _new_block(inputs: Sequence[Array], size: int, differentiable: bool = True) -> Block:
    blocks = [array.block for array in inputs if type(array) is Tracked]
    return Block(
        blocks[0].record, aligned_zeros(size), differentiable and any(each.bars is not None for each in blocks)
    )


def result_of(inputs: Sequence[Array], shape: tuple[int, ...]) -> Tracked:
    """Room for a step that adds its own calls to the record."""
    return _whole(_new_block(inputs, prod(shape)), shape)


def _linear(shape: tuple[int, ...], parts: Sequence[tuple[np.ndarray, Array, Any]]) -> Tracked:
    """Zeros, and for each (targets, entries, weights), the entries times the weights added at those flat positions."""
    out = _new_block([entries for _, entries, _ in parts], prod(shape))
    moves, first = [], True
    for targets, entries, weights in parts:
        if type(entries) is Tracked:
            block, (runs, factors) = entries.block, runs_of(entries.where, targets, weights)
            moves.append((block, runs, factors))
        else:
            block = Block(out.record, np.array(entries, dtype=float), False)
            runs, factors = runs_of(np.arange(len(entries)), targets, np.where(block.values != 0, weights, 0.0))
        if first or len(runs):
            out.record.add(array_stages.move.bound(block.values, out.values, runs, factors, first))
            first = False
    out.record.add_adjoint(
        out,
        lambda: [
            array_stages.move.bound(out.bars, block.bars, runs[:, [1, 0, 2]].copy(), factors, False)
            for block, runs, factors in moves
            if block.bars is not None
        ],
    )
    return _whole(out, shape)


def _sum(*terms: tuple[Array, Any]) -> Tracked:
    """Of arrays times constant weights, all of which broadcast."""
    shape = np.broadcast_shapes(*(getattr(each, "shape", ()) for term in terms for each in term))
    targets = np.arange(prod(shape))
    return _linear(shape, [(targets, _flat(array, shape), _flat(weight, shape)) for array, weight in terms])


def _product(left: Array, right: Array) -> Tracked:
    shape = left.shape[:-1] + right.shape[1:]
    a, b = left.reshape(prod(left.shape[:-1]), left.shape[-1]), right.reshape(len(right), prod(right.shape[1:]))
    if a.shape[1] != len(b):
        raise ValueError(f"shapes {left.shape} and {right.shape} do not match")
    targets = np.arange(prod(shape)).reshape(len(a), b.shape[1])
    if type(a) is not Tracked and np.count_nonzero(a) <= SPARSE[0] * a.size:
        rows, inner = a.nonzero()
        return _linear(shape, [(targets[rows].ravel(), b[inner].reshape(-1), a[rows, inner].repeat(b.shape[1]))])
    if type(b) is not Tracked and np.count_nonzero(b) <= SPARSE[1] * b.size:
        inner, columns = b.nonzero()
        weights = np.tile(b[inner, columns], len(a))
        return _linear(shape, [(targets[:, columns].ravel(), a[:, inner].reshape(-1), weights)])

    def laid_out(factor: Array) -> tuple[np.ndarray, np.ndarray | None]:
        if type(factor) is Tracked and factor._stretch() is None and factor.T._stretch() is not None:  # noqa: SLF001
            values, bars = factor.T.in_place()
            return values.T, None if bars is None else bars.T
        return arrays_of(factor)

    (x, x_bar), (y, y_bar), out = laid_out(a), laid_out(b), _new_block([a, b], targets.size)
    out.record.add(bound_product(out.values.reshape(targets.shape), x, y, 0.0))

    def adjoint() -> list[Call]:
        bar = np.reshape(out.bars, targets.shape)  # type: ignore[arg-type]
        return [bound_product(to, p, q, 1.0) for to, p, q in ((x_bar, bar, y.T), (y_bar, x.T, bar)) if to is not None]

    out.record.add_adjoint(out, adjoint)
    return _whole(out, shape)


def arrays_of(array: Array) -> tuple[np.ndarray, Any]:
    """Contiguous arrays for a stage: its values, and its adjoints or None."""
    return array.in_place() if type(array) is Tracked else (np.ascontiguousarray(array, dtype=float), None)


def _each(function: Callable[[Any], Any], inputs: Sequence[Any]) -> list[Any]:
    return [each._make(_each(function, each)) if isinstance(each, tuple) else function(each) for each in inputs]  # type: ignore[attr-defined]


def apply(
    forward: Stage,
    adjoint: Stage | None,
    inputs: Sequence[Any],
    shapes: Sequence[tuple[int, ...]],
    *fixed: Any,
    failure: Failure | None = None,
) -> list[Array]:
    """The results, of these `shapes`, of a stage. An input is an array, or a named tuple of arrays.

        forward(*inputs, *results, *fixed)
        adjoint(*inputs, *results, *fixed, *inputs_bar, *results_bar)

    The results are zero at first, and then as the last run left them. `fixed` are constants and work arrays.
    The adjoint adds to `inputs_bar`, and may use up `results_bar`. Without one, no gradient passes.
    A status other than zero raises failure(status, *inputs, *results, *fixed).
    """
    leaves: list[Array] = []
    _each(leaves.append, inputs)
    values = _each(lambda array: arrays_of(array)[0], inputs)
    if not any(type(array) is Tracked for array in leaves):
        results = [np.zeros(shape) for shape in shapes]
        run(forward.bound(*values, *results, *fixed), failure)
        return results

    ends = list(accumulate(map(prod, shapes), initial=0))
    out = _new_block(leaves, ends[-1], adjoint is not None)
    tracked = [
        Tracked(out, np.arange(*span).reshape(shape)) for span, shape in zip(pairwise(ends), shapes, strict=True)
    ]
    arguments = *values, *(result.in_place()[0] for result in tracked), *fixed
    out.record.add(forward.bound(*arguments), failure)

    def bar_of(array: Array) -> np.ndarray:
        values, bars = arrays_of(array)
        return np.zeros(values.shape) if bars is None else bars

    if adjoint is not None:
        out.record.add_adjoint(out, lambda: [adjoint.bound(*arguments, *_each(bar_of, [*inputs, *tracked]))])
    return tracked


def assemble(shape: tuple[int, ...], *parts: tuple[Any, Array]) -> Array:
    """An array of zeros with each (index, block) written in. The blocks do not overlap or broadcast."""
    if not any(type(block) is Tracked for _, block in parts):
        whole = np.zeros(shape)
        for index, block in parts:
            whole[index] = block
        return whole
    positions = np.arange(prod(shape)).reshape(shape)
    targets = [np.asarray(positions[index]) for index, _ in parts]
    return _linear(
        shape, [(at.ravel(), _flat(block, at.shape), 1.0) for at, (_, block) in zip(targets, parts, strict=True)]
    )


def concatenate(blocks: Sequence[Array], axis: int = 0) -> Array:
    if not any(type(block) is Tracked for block in blocks):
        return np.concatenate(blocks, axis)
    ends = list(accumulate((block.shape[axis] for block in blocks), initial=0))
    shape = (*blocks[0].shape[:axis], ends[-1], *blocks[0].shape[axis + 1 :])
    return assemble(
        shape, *zip([(*[slice(None)] * axis, slice(*span)) for span in pairwise(ends)], blocks, strict=True)
    )


def solve(matrix: Array, right: Array) -> Array:
    """For a vector or a matrix on the right. A singular matrix raises LinAlgError."""
    rows = right.T.reshape(prod(right.shape[1:]), len(right))
    work = np.zeros(matrix.shape), np.zeros(len(matrix) + 1, np.int32)
    (result,) = apply(array_stages.solve, array_stages.solve_adjoint, [matrix, rows], [rows.shape], *work)
    return result.reshape(*right.shape[::-1]).T


def inverse(matrix: Array) -> Array:
    return solve(matrix.T, np.eye(len(matrix))).T


def require_finite(array: Array, error: Callable[[], BaseException]) -> None:
    apply(array_stages.all_finite, None, [array.reshape(-1)], [], failure=lambda *_: error())
