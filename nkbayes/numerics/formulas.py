"""Symbolic formulas as fast, differentiable functions of arrays."""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise

import casadi as ca
import numpy as np

from nkbayes.numerics.autodiff import Array, apply, primitive, value_of
from nkbayes.numerics.machine import Program, assemble_program, run
from nkbayes.numerics.scalar_code import interpret, interpret_adjoint, scalar_code

_ONE_POINT = np.zeros((0, 1))


def symbols(count: int) -> ca.SX:
    return ca.SX.sym("s", count)


def column(parts: Sequence[ca.SX]) -> ca.SX:
    """Stack scalars and columns. Unlike `vertcat`, it gives a symbolic column when there are none."""
    return ca.vertcat(ca.SX(0, 1), *parts)


def flatten(matrix: ca.SX) -> ca.SX:
    """A matrix as a column, row by row, which is NumPy's order."""
    return ca.vec(matrix.T)


class Formulas:
    """Columns of `outputs` as a function of `shared` symbols and, optionally, of symbols that vary `by_point`.

    Each result has shape (n,), or (n, N) when called with N points. Gradients flow to the shared inputs.
    """

    def __init__(self, shared: ca.SX, outputs: Sequence[ca.SX], by_point: ca.SX | None = None) -> None:
        self._shared, self._at_one_point = shared, by_point is None
        self._by_point = symbols(0) if by_point is None else by_point
        # Derivatives at a single point can be vast and mostly zero, so there only the rest is computed.
        stacked = ca.sparsify(column(outputs)) if by_point is None else ca.densify(column(outputs))
        self._size = stacked.numel()
        self._filled = np.array(stacked.row(), dtype=np.intp)
        self._nonzeros = stacked.nz[:] if stacked.nnz() else symbols(0)
        ends = accumulate((output.numel() for output in outputs), initial=0)
        self._slices = [slice(start, stop) for start, stop in pairwise(ends)]
        if by_point is None:
            self.code = scalar_code(shared, stacked)
        else:
            self.program = assemble_program(shared, self._by_point, self._nonzeros)

    @cached_property
    def _adjoint(self) -> Program:
        seeds = symbols(self._nonzeros.numel())
        shared_bar = ca.densify(ca.gradient(ca.dot(seeds, self._nonzeros), self._shared))
        if self._at_one_point:  # where scalar code is faster
            return assemble_program(column([self._shared, seeds]), self._by_point, shared_bar)
        return assemble_program(self._shared, column([self._by_point, seeds]), shared_bar)

    def __call__(self, shared: Array, points: np.ndarray | None = None) -> Sequence[Array]:
        if points is None:
            code = self.code._replace(registers=self.code.registers.copy())
            (result,) = apply(interpret, interpret_adjoint, [shared], [(self._size,)], code)
            return [result[rows] for rows in self._slices]
        inputs = np.ascontiguousarray(value_of(shared))
        at = _ONE_POINT if points is None else np.ascontiguousarray(points)
        stacked = run(self.program, inputs, at)
        if len(stacked) < self._size:
            nonzeros, stacked = stacked, np.zeros((self._size, at.shape[1]))
            stacked[self._filled] = nonzeros
        if points is None:
            stacked = stacked[:, 0]

        def pullback(bar: np.ndarray) -> tuple[np.ndarray]:
            if points is None:
                return (run(self._adjoint, np.concatenate([inputs, bar[self._filled]]), at)[:, 0],)
            return (run(self._adjoint, inputs, np.concatenate([at, bar])).sum(axis=1),)

        result = primitive(stacked, (shared,), pullback)
        return [result[rows] for rows in self._slices] if len(self._slices) > 1 else [result]
