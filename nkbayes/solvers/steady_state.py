"""The deterministic steady state: check the closed form, and search for what has none."""

from collections.abc import Callable

import casadi as ca
import numpy as np

from nkbayes.equations.system import System
from nkbayes.numerics.autodiff import Array, concatenate, value_of
from nkbayes.numerics.formulas import Formulas, column, flatten
from nkbayes.solvers.precomputation import with_precomputed
from nkbayes.support.errors import Reason, SolutionError

TOLERANCE = 1e-8  # on a residual, relative to the size of its equation's terms where that is above one
MOST_STEPS = 40
MOST_MISSES = 10  # that a message lists

Function = Callable[[np.ndarray], np.ndarray]


class _SteadyFormulas:
    def __init__(self, system: System) -> None:
        residuals = system.at_rest(system.residuals)
        # Expectations are opened, since all of an equation's large terms may stand inside one.
        opened = ca.substitute(system.residuals, system.m, system.integrands)
        sizes = ca.sum2(system.at_rest(ca.jacobian(opened, column([system.x, system.y, system.next_y]))) ** 2)
        levels = system.at_rest(column([system.series[name] for name in system.model.variables]))
        self.residuals = Formulas(system.constants, [residuals, sizes, levels])
        self.jacobian = Formulas(system.constants, [flatten(ca.jacobian(residuals, system.searched))])
        self.guesses = Formulas(system.given, [system.guesses])


def _newton(residuals: Function, jacobian: Function, point: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """A root and the inverse Jacobian there, or None.

    A step is halved until the next one would be shorter, a test that the equations' units do not affect.
    """
    gap = residuals(point)
    for _ in range(MOST_STEPS):
        try:
            inverse = np.linalg.inv(jacobian(point))
        except np.linalg.LinAlgError:
            return None
        scale, step = np.fmax(np.abs(point), 1e-3), inverse @ gap
        length = np.abs(step / scale).max()
        if length < 1e-11:
            return point, inverse
        for share in 0.5 ** np.arange(12):
            gap = residuals(point - share * step)
            if np.abs(inverse @ gap / scale).max() < (1 - share / 2) * length:
                break
        else:
            return None
        point = point - share * step
    return None


def _least_squares(residuals: Function, jacobian: Function, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Slower than Newton's method, but it copes with a singular Jacobian, and with there being no root."""
    from scipy.optimize import least_squares

    best = least_squares(residuals, guess, jacobian, x_scale="jac", xtol=1e-14, ftol=1e-14, gtol=None, max_nfev=2000).x
    return best, np.linalg.pinv(jacobian(best))


def _search(formulas: _SteadyFormulas, parameters: Array, guess: np.ndarray) -> Array:
    fixed = value_of(parameters)

    def residuals(searched: np.ndarray) -> np.ndarray:
        return formulas.residuals(np.concatenate([fixed, searched]))[0]

    def jacobian(searched: np.ndarray) -> np.ndarray:
        return formulas.jacobian(np.concatenate([fixed, searched]))[0].reshape(-1, len(guess))

    try:
        root, inverse = _newton(residuals, jacobian, guess) or _least_squares(residuals, jacobian, guess)
    except (ValueError, np.linalg.LinAlgError):  # not finite at the guess: the caller says in which equations
        return guess
    # One more Newton step changes nothing, but its derivative is that of the implicit function.
    return root - inverse @ formulas.residuals(concatenate([parameters, root]))[0]


def steady_constants(system: System, parameters: Array) -> Array:
    """The system's constants at these parameters, or an error that says which equations fail."""
    formulas = system.built(_SteadyFormulas)
    constants = parameters = with_precomputed(system, parameters)
    if system.searched.numel():
        (guess,) = formulas.guesses(value_of(parameters))
        constants = concatenate([parameters, _search(formulas, parameters, guess)])
    residuals, squared_sizes, levels = formulas.residuals(value_of(constants))
    scales = np.fmax(np.nan_to_num(squared_sizes, posinf=1.0), 1.0)
    holds = np.isfinite(residuals) & (residuals**2 <= TOLERANCE**2 * scales)
    if not holds.all():
        names = list(system.model.equations)
        worst_first = [
            k for k in np.argsort(-np.nan_to_num(np.abs(residuals), nan=np.inf), kind="stable") if not holds[k]
        ]
        misses = [
            f"{names[k]!r} " + (f"by {residuals[k]:.3g}" if np.isfinite(residuals[k]) else "(it cannot be evaluated)")
            for k in worst_first[:MOST_MISSES]
        ]
        if len(worst_first) > MOST_MISSES:
            misses.append(f"and {len(worst_first) - MOST_MISSES} more equations")
        tried = "the best point found from the guesses" if system.searched.numel() else "the given steady state"
        raise SolutionError(Reason.NO_STEADY_STATE, f"{tried} misses {', '.join(misses)}")
    if not np.isfinite(levels).all():  # a closed form can cancel out of its own equation
        name = list(system.model.variables)[np.isfinite(levels).argmin()]
        raise SolutionError(Reason.NO_STEADY_STATE, f"the steady state of {name!r} cannot be evaluated")
    return constants
