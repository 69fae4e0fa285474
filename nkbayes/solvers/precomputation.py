"""The constants that a model works out from its parameters by branches and roots, with their gradients."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import casadi as ca
import numpy as np

from nkbayes.equations.definition import Root
from nkbayes.equations.lowering import Lowering
from nkbayes.equations.system import System
from nkbayes.numerics.autodiff import Array, concatenate, primitive, value_of
from nkbayes.numerics.formulas import column
from nkbayes.support.errors import InputError, Reason, SolutionError

Function = Callable[[np.ndarray], np.ndarray]


def _solve_linear(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:  # singular, or not square
        return np.linalg.lstsq(matrix, right)[0]


def _polished(residuals: Function, jacobian: Function, point: np.ndarray) -> np.ndarray | None:
    """The root to the last digits, if Newton's method shows that the point is next to one."""
    for _ in range(4):
        gap = residuals(point)
        if not gap.any():
            return point
        slopes, scale = jacobian(point), np.fmax(np.abs(point), 1e-4)
        if not (np.isfinite(gap).all() and np.isfinite(slopes).all()):
            return None
        step = _solve_linear(slopes, gap)
        length = np.abs(step / scale).max()
        if length > 1e-2:
            return None
        if length < 1e-10:  # which is also so where too many equations miss by as little as they can
            return point - step if (np.abs(gap) <= 1e-8 * np.abs(slopes) @ scale + 1e-13).all() else None
        point = point - step
    return None


def _bracket_around(residual: Callable[[float], float], guess: float) -> tuple[float, float]:
    """Widen an interval around the guess until the sign changes, as MATLAB's fzero does."""
    at_guess = residual(guess)
    for width in (abs(guess) or 1.0) / 50 * np.sqrt(2) ** np.arange(1, 80):
        for end in (guess - width, guess + width):
            if residual(end) * at_guess <= 0:
                return guess, end
    raise ValueError


def find_root(
    residuals: Function, jacobian: Function, guess: np.ndarray, far_end: float | None = None
) -> np.ndarray | None:
    """A root near the guess or, for one unknown, between it and the far end. None if there seems to be none.

    It begins with fsolve's method, a dogleg in a trust region, so that of several roots it tends to find the same.
    """
    from scipy import optimize

    def walled(point: np.ndarray) -> np.ndarray:
        return np.nan_to_num(residuals(point), nan=1e20, posinf=1e20, neginf=-1e20)

    def single(x: float) -> float:
        return residuals(np.array([x]))[0]

    def dogleg() -> np.ndarray:
        return optimize.root(walled, guess, jac=jacobian, options={"factor": 1.0}).x

    def least_squares() -> np.ndarray:
        return optimize.least_squares(residuals, guess, jacobian, x_scale="jac", xtol=1e-14, ftol=1e-14, gtol=None).x

    def bisection() -> np.ndarray:
        ends = _bracket_around(single, guess[0]) if far_end is None else (guess[0], far_end)
        return np.array([optimize.brentq(single, *ends, xtol=1e-300, rtol=1e-12)])

    shape = len(residuals(guess)), len(guess)
    attempts: list[Callable[[], np.ndarray]] = [guess.copy, dogleg, least_squares]
    if shape[0] != shape[1]:
        attempts.remove(dogleg)
    elif shape == (1, 1):
        attempts = [*attempts, bisection] if far_end is None else [bisection]
    for attempt in attempts:
        with suppress(ValueError, RuntimeError), np.errstate(all="ignore"):  # not finite, or no change of sign
            if (root := _polished(residuals, jacobian, attempt())) is not None:
                return root
    return None


def _compiled(inputs: ca.SX, output: ca.SX) -> Function:
    function = ca.Function("precomputed", [inputs], [output], {"allow_free": True})
    if function.has_free():
        raise InputError("A branch or a root may depend on parameters, but not on a steady state that is searched for.")
    return lambda point: function(point).full()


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
        self.size, self.blocks = inputs.numel(), []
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


def with_precomputed(system: System, parameters: Array) -> Array:
    """The parameters, followed by the system's precomputed constants. Raises an error where a requirement fails."""
    model = system.model
    if not (system.precomputed or model.roots or model.requirements):
        return parameters
    work, count = system.built(_Precomputation), len(model.parameters)
    point = np.append(value_of(parameters), np.zeros(work.size - count))
    for block in work.blocks:
        block.solve(point)
    for failure, holds in zip(model.requirements, work.requirements(point).ravel(), strict=True):
        if holds != 1:
            raise SolutionError(Reason.NO_STEADY_STATE, failure)
    if not system.precomputed:
        return parameters

    def pullback(bar: np.ndarray) -> tuple[np.ndarray]:
        of_values, of_equations = np.split(work.slopes(point), [len(bar)])
        point_bar = bar[bar != 0] @ of_values[bar != 0]
        if work.blocks:  # the implicit function theorem
            weights = _solve_linear(of_equations[:, count:].T, point_bar[count:])
            point_bar -= weights[weights != 0] @ of_equations[weights != 0]
        return (point_bar[:count],)

    return concatenate([parameters, primitive(work.values(point)[:, 0], (parameters,), pullback)])
