"""The deterministic steady state: check the closed form, and search for what has none."""

import casadi as ca
import numpy as np
from scipy.optimize import least_squares

from nkbayes.errors import Reason, SolutionError
from nkbayes.model.system import System
from nkbayes.numerics.autodiff import Array, concatenate, value_of
from nkbayes.numerics.formulas import Formulas, column, flatten

TOLERANCE = 1e-8  # on a residual, relative to the size of its equation's terms where that is above one


class _SteadyFormulas:
    def __init__(self, system: System) -> None:
        residuals = system.at_rest(system.residuals)
        moving = column([system.x, system.y, system.m])
        sizes = ca.sum2(system.at_rest(ca.jacobian(system.residuals, moving)) ** 2)
        self.residuals = Formulas(system.constants, [residuals, sizes])
        self.jacobian = Formulas(system.constants, [flatten(ca.jacobian(residuals, system.searched))])
        self.guesses = Formulas(system.parameters, [system.guesses])


def _search(formulas: _SteadyFormulas, parameters: Array, guess: np.ndarray) -> Array:
    fixed = value_of(parameters)

    def residuals(searched: np.ndarray) -> np.ndarray:
        return formulas.residuals(np.concatenate([fixed, searched]))[0]

    def jacobian(searched: np.ndarray) -> np.ndarray:
        return formulas.jacobian(np.concatenate([fixed, searched]))[0].reshape(-1, len(guess))

    try:
        root = least_squares(residuals, guess, jacobian, x_scale="jac", xtol=1e-14, ftol=1e-14, gtol=None).x
        inverse = np.linalg.pinv(jacobian(root))
    except (ValueError, np.linalg.LinAlgError):  # not finite at the guess: the caller says in which equations
        return guess
    # One more Newton step changes nothing, but its derivative is that of the implicit function.
    return root - inverse @ formulas.residuals(concatenate([parameters, root]))[0]


def steady_constants(system: System, parameters: Array) -> Array:
    """The system's constants at these parameters, or an error that says which equations fail."""
    formulas = system.built(_SteadyFormulas)
    constants = parameters
    if system.searched.numel():
        (guess,) = formulas.guesses(value_of(parameters))
        constants = concatenate([parameters, _search(formulas, parameters, guess)])
    residuals, squared_sizes = formulas.residuals(value_of(constants))
    holds = np.isfinite(residuals) & (residuals**2 <= TOLERANCE**2 * np.fmax(squared_sizes, 1.0))
    if not holds.all():
        misses = [
            f"{name!r} " + (f"by {residual:.3g}" if np.isfinite(residual) else "(it cannot be evaluated)")
            for name, residual, ok in zip(system.model.equations, residuals, holds, strict=True)
            if not ok
        ]
        tried = "the best point found from the guesses" if system.searched.numel() else "the given steady state"
        raise SolutionError(Reason.NO_STEADY_STATE, f"{tried} misses {', '.join(misses)}")
    return constants
