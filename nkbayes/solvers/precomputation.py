"""The constants that a model works out from its parameters by branches and roots, with their gradients."""

import threading
from functools import cached_property

import casadi as ca
import numpy as np

from nkbayes.equations.definition import Root
from nkbayes.equations.lowering import Lowering
from nkbayes.equations.system import System
from nkbayes.numerics.autodiff import Array, apply, concatenate
from nkbayes.numerics.formulas import column
from nkbayes.numerics.roots import Function, find_root, solve_linear
from nkbayes.numerics.stages import python_stage
from nkbayes.support.errors import InputError, Reason, SolutionError


def _compiled(inputs: ca.SX, output: ca.SX) -> Function:
    function = ca.Function("precomputed", [inputs], [ca.densify(output)], {"allow_free": True})
    if function.has_free():
        raise InputError("A branch or a root may depend on parameters, but not on a steady state that is searched for.")
    own = threading.local()

    def evaluate(point: np.ndarray) -> np.ndarray:
        """Through buffers, which is many times faster than calling the function."""
        if not hasattr(own, "run"):
            own.point, own.result = np.zeros(inputs.numel()), np.zeros(output.numel())
            own.buffer, own.run = function.buffer()
            own.buffer.set_arg(0, memoryview(own.point))
            own.buffer.set_res(0, memoryview(own.result))
        own.point[:] = point
        own.run()
        return own.result.reshape(output.shape, order="F").copy()

    return evaluate


def _jacobian(outputs: ca.SX, inputs: ca.SX) -> ca.SX:
    # In reverse mode a branch that is not taken would add zero times its derivative, which may be NaN.
    return ca.jacobian(outputs, inputs, {"allow_reverse": False})


class _Block:
    """One root. A `point` holds the parameters and then the unknowns of all the roots."""

    def __init__(self, root: Root, lower: Lowering, inputs: ca.SX, first: int) -> None:
        self.name, self.own = root.name, slice(first, first + len(root.guesses))
        self.equations = column([lower(position, None) for position in root.residuals])
        guesses = [lower(position, None) for position in root.guesses.values()]
        guesses, _ = ca.substitute_inplace(ca.vertsplit(inputs[self.own]), guesses, [], False)
        self._guesses = _compiled(inputs, column(guesses))
        self._far_end = None if root.far_end is None else _compiled(inputs, lower(root.far_end, None))
        self._residuals = _compiled(inputs, self.equations)
        self._jacobian = _compiled(inputs, _jacobian(self.equations, inputs[self.own]))

    def solve(self, point: np.ndarray) -> None:
        def at(unknowns: np.ndarray) -> np.ndarray:
            point[self.own] = unknowns
            return point

        guess, far_end = self._guesses(point)[:, 0], self._far_end(point).item() if self._far_end else None
        root = find_root(lambda x: self._residuals(at(x))[:, 0], lambda x: self._jacobian(at(x)), guess, far_end)
        if root is None:
            raise SolutionError(Reason.NO_STEADY_STATE, f"{self.name} finds no solution")
        point[self.own] = root


class _Precomputation:
    def __init__(self, system: System) -> None:
        model, lower = system.model, Lowering(system.model, spelled_out=True)
        unknowns = [lower(model.nodes.index(("unknown", name))) for root in model.roots for name in root.guesses]
        self._inputs = inputs = column([*lower.parameters.values(), *unknowns])
        self._outputs = column([lower(position, None) for position in system.precomputed])
        self.size, self.blocks, self.failures = inputs.numel(), [], list(model.requirements)
        first = len(model.parameters)
        for root in model.roots:
            self.blocks.append(_Block(root, lower, inputs, first))
            first += len(root.guesses)
        self.values = _compiled(inputs, self._outputs)
        self.requirements = _compiled(inputs, column([lower(i, None) for i in model.requirements.values()]))

    @cached_property
    def slopes(self) -> Function:
        """Of the values, and below them of the roots' equations."""
        stacked = column([self._outputs, *(block.equations for block in self.blocks)])
        return _compiled(self._inputs, _jacobian(stacked, self._inputs))


@python_stage
def _forward(parameters: np.ndarray, values: np.ndarray, work: _Precomputation, point: np.ndarray) -> int:
    point[: len(parameters)], point[len(parameters) :] = parameters, 0.0
    for block in work.blocks:
        block.solve(point)
    for failure, holds in zip(work.failures, work.requirements(point).ravel(), strict=True):
        if holds != 1:
            raise SolutionError(Reason.NO_STEADY_STATE, failure)
    values[:] = work.values(point).ravel()
    return 0


@python_stage
def _adjoint(
    parameters: np.ndarray,
    values: np.ndarray,
    work: _Precomputation,
    point: np.ndarray,
    parameters_bar: np.ndarray,
    values_bar: np.ndarray,
) -> int:
    count, used = len(parameters), values_bar != 0
    if used.any():
        of_values, of_equations = np.split(work.slopes(point), [len(values)])
        point_bar = values_bar[used] @ of_values[used]
        if work.blocks:  # the implicit function theorem
            weights = solve_linear(of_equations[:, count:].T, point_bar[count:])
            point_bar -= weights[weights != 0] @ of_equations[weights != 0]
        parameters_bar += point_bar[:count]
    return 0


def with_precomputed(system: System, parameters: Array) -> Array:
    """The parameters, followed by the system's precomputed constants. Raises an error where a requirement fails."""
    if not (system.precomputed or system.model.roots or system.model.requirements):
        return parameters
    work = system.built(_Precomputation)
    (values,) = apply(_forward, _adjoint, [parameters], [(len(system.precomputed),)], work, np.zeros(work.size))
    return concatenate([parameters, values]) if system.precomputed else parameters
