"""Solving a model at one point, for a `Solution`: by replaying a trace, and copying its results out."""

import numpy as np

from nkbayes.core.economy import Economy, Method, numerical_guard
from nkbayes.equations.system import System
from nkbayes.numerics.autodiff import Array, held
from nkbayes.numerics.polynomials import Basis, WithShocks
from nkbayes.numerics.threads import one_blas_thread
from nkbayes.numerics.traces import Loan, frozen
from nkbayes.solvers.projection.collocation import Collocation
from nkbayes.statespace.pruning import Pruning

_SAME_AT_ALL_POINTS = (System, Basis, WithShocks, Collocation, Pruning)


def _solve(parameters: Array, system: System, method: Method, names: tuple[str, ...]) -> tuple[Economy, Array]:
    economy = Economy(system, held(parameters), method)
    return economy, economy.series(names)


def solved_economy(system: System, parameters: np.ndarray, method: Method, names: tuple[str, ...]) -> Economy:
    """On plain arrays of its own, with the rows of these series found already."""
    loan = Loan(_solve, system, method, names)
    with one_blas_thread(), numerical_guard():
        economy, rows = frozen(loan.move_to(parameters), _SAME_AT_ALL_POINTS)
    economy.known |= zip(names, rows, strict=True)
    return economy
