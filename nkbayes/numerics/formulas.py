"""Symbolic formulas as fast, differentiable functions of arrays."""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise

import casadi as ca
import numpy as np

from nkbayes.numerics.autodiff import Array, Tracked, apply, arrays_of, held, result_of
from nkbayes.numerics.kernel import inner_kernel
from nkbayes.numerics.record import run
from nkbayes.numerics.scalar_code import interpret, interpret_adjoint, scalar_code
from nkbayes.numerics.schedule import schedule
from nkbayes.numerics.simd import aligned_zeros, whole_lines
from nkbayes.numerics.stages import Call, stage
from nkbayes.numerics.vector_code import VectorCode, at_points


def symbols(count: int) -> ca.SX:
    return ca.SX.sym("s", count)


def column(parts: Sequence[ca.SX]) -> ca.SX:
    """Stack scalars and columns. Unlike `vertcat`, it gives a symbolic column when there are none."""
    return ca.vertcat(ca.SX(0, 1), *parts)


def flatten(matrix: ca.SX) -> ca.SX:
    """A matrix as a column, row by row, which is NumPy's order."""
    return ca.vec(matrix.T)


def padded_points(points: Array) -> Array:
    """(n, N) with the last point repeated up to whole vectors. Zeros could meet slow denormals, or give NaN."""
    return points[:, np.minimum(np.arange(whole_lines(points.shape[1])), points.shape[1] - 1)]


class _Program:
    """Outputs at many points, of shared symbols and of two columns of symbols that vary by point."""

    def __init__(self, shared: ca.SX, by_point: ca.SX, more: ca.SX, outputs: ca.SX) -> None:
        self._scalar_code, plan = schedule(shared, [by_point, more], ca.densify(outputs))
        self._vector_code = VectorCode(plan)

    def bound(self, shared: np.ndarray, points: np.ndarray, more: np.ndarray, out: np.ndarray, count: int) -> Call:
        code = self._scalar_code._replace(registers=self._scalar_code.registers.copy())
        scalar_part, slots = interpret.bound(shared, np.zeros(0), code), aligned_zeros(self._vector_code.slots)
        call = at_points.bound(points, more, out, count, scalar_part, code.registers, slots, self._vector_code.entry)
        call.arguments += (self,)  # whose machine code it needs
        return call


@inner_kernel
def row_sum(rows: np.ndarray, k: int) -> float:
    """The rows are whole vectors."""
    a = b = c = d = 0.0
    for i in range(0, rows.shape[1], 4):
        a, b, c, d = a + rows[k, i], b + rows[k, i + 1], c + rows[k, i + 2], d + rows[k, i + 3]
    return (a + b) + (c + d)


@stage
def _add_row_sums(rows: np.ndarray, totals: np.ndarray) -> int:
    for k in range(len(totals)):
        totals[k] += row_sum(rows, k)
    return 0


class Formulas:
    """Columns of `outputs` as a function of `shared` symbols and, optionally, of symbols that vary `by_point`.

    Each result has shape (n,), or (n, N) when called with N points. Gradients flow to the shared inputs.
    """

    def __init__(self, shared: ca.SX, outputs: Sequence[ca.SX], by_point: ca.SX | None = None) -> None:
        self._shared, self._by_point, self._outputs = shared, by_point, column(outputs)
        self.size = self._outputs.numel()
        ends = accumulate((output.numel() for output in outputs), initial=0)
        self.slices = [slice(start, stop) for start, stop in pairwise(ends)]
        if by_point is None:
            self.code = scalar_code(shared, self._outputs)
        else:
            self._forward = _Program(shared, by_point, symbols(0), self._outputs)

    @cached_property
    def _adjoint(self) -> _Program:
        seeds = symbols(self.size)
        return _Program(self._shared, self._by_point, seeds, ca.gradient(ca.dot(seeds, self._outputs), self._shared))

    def bound(self, shared: np.ndarray, points: np.ndarray, out: np.ndarray, count: int) -> Call:
        """For a stage's own use, on `padded_points`, of which `count` are real."""
        return self._forward.bound(shared, points, points, out, count)

    def bound_adjoint(
        self, shared: np.ndarray, points: np.ndarray, out_bar: np.ndarray, shared_bar: np.ndarray, count: int
    ) -> list[Call]:
        """They add to `shared_bar`, which may stop short of the last shared inputs."""
        by_point = aligned_zeros(len(shared), points.shape[1])
        return [
            self._adjoint.bound(shared, points, out_bar, by_point, count),
            _add_row_sums.bound(by_point, shared_bar),
        ]

    def __call__(self, shared: Array, points: Array | None = None) -> Sequence[Array]:
        if points is None:
            code = self.code._replace(registers=self.code.registers.copy())
            (result,) = apply(interpret, interpret_adjoint, [shared], [(self.size,)], code)
        else:
            result = self.padded(shared, padded_points(points), points.shape[1])[:, : points.shape[1]]
        return [result[rows] for rows in self.slices]

    def padded(self, shared: Array, points: Array, count: int) -> Array:
        """All the outputs in one array, at `padded_points`. They are zero past the first `count`."""
        shape = self.size, points.shape[1]
        at, (inputs, inputs_bar) = arrays_of(held(points))[0], arrays_of(shared)
        if type(shared) is not Tracked:
            run(self.bound(inputs, at, out := aligned_zeros(*shape), count))
            return out
        result = result_of([shared], shape)
        (out, out_bar), record = arrays_of(result), result.block.record
        record.add(self.bound(inputs, at, out, count))
        record.add_adjoint(result.block, lambda: self.bound_adjoint(inputs, at, out_bar, inputs_bar, count))
        return result
