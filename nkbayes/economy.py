"""A model solved at one parameter vector and pruned. `Solution` labels it; `Objective` differentiates it."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from nkbayes.errors import InputError, Reason, SolutionError, unknown
from nkbayes.model.system import System
from nkbayes.numerics.autodiff import Array, value_of
from nkbayes.solvers import yield_curve
from nkbayes.solvers.approximation import Approximation
from nkbayes.solvers.memory import refuse_large_perturbation
from nkbayes.solvers.perturbation import Perturbed
from nkbayes.solvers.projection import Projected
from nkbayes.solvers.recipe import Projection
from nkbayes.solvers.risk_adjustment import RiskAdjustment
from nkbayes.solvers.steady_state import steady_constants
from nkbayes.statespace.moments import Moments
from nkbayes.statespace.pruning import Pruning, pruning_of

RISK_ADJUSTED = "risk-adjusted"
Method = Projection | int | str  # a projection's recipe, a perturbation's order, or RISK_ADJUSTED
SOLVERS: dict[str, Method] = {
    "projection": Projection(),
    "accurate": Projection(quadrature="monomial5", scaling="log", damping=False),
    "perturbation1": 1,
    "perturbation2": 2,
    "perturbation3": 3,
    RISK_ADJUSTED: RISK_ADJUSTED,
}


def method_of(solver: str | Projection) -> Method:
    if isinstance(solver, Projection):
        return solver
    if not isinstance(solver, str) or solver not in SOLVERS:
        raise unknown("solver", solver, SOLVERS)
    return SOLVERS[solver]


@contextmanager
def numerical_guard() -> Iterator[None]:
    """Far from sensible parameters arithmetic overflows. Results are checked, so warnings would be noise."""
    try:
        with np.errstate(all="ignore"):
            yield
    except np.linalg.LinAlgError as error:
        raise SolutionError(Reason.UNSTABLE, "the law of motion has a unit root or is not finite") from error


def _solve(
    system: System, constants: Array, method: Method, fine: bool, lenient: bool
) -> tuple[Approximation, Pruning | RiskAdjustment]:
    """The polynomials, and what makes a stable state space of them."""
    if system.model.regimes and method not in (1, 2):
        raise InputError(f"{system.model.name} has regimes, so its solver must be perturbation1 or perturbation2.")
    order = 2 if isinstance(method, Projection) else 3 if isinstance(method, str) else method
    system.built(refuse_large_perturbation, order, method != RISK_ADJUSTED)
    if isinstance(method, Projection):
        projected = Projected(system, constants, method, fine)
        return projected, pruning_of(projected.basis, system.lagged)
    solved = Perturbed(system, constants, order, lenient)
    return solved, RiskAdjustment(solved) if method == RISK_ADJUSTED else pruning_of(solved.basis, system.lagged)


class Economy:
    def __init__(
        self, system: System, parameters: Array, method: Method, fine: bool = True, lenient: bool = False
    ) -> None:
        self.system = system
        self.constants = constants = steady_constants(system, parameters)
        self.approximation, self.pruning = _solve(system, constants, method, fine, lenient)
        self.past_fold = isinstance(self.approximation, Projected) and self.approximation.past_fold
        basis, motion = self.approximation.basis, self.approximation.motion
        law = motion.transition @ basis.variables[:-1] + motion.control @ self.approximation.policy
        self.space = self.pruning.state_space(law, motion.impact)._replace(regimes=motion.regimes)
        self.moments = Moments(self.space)

    def series(self, names: tuple[str, ...]) -> Array:
        """Rows on the state space's basis."""
        rows = self.pruning.series(yield_curve.polynomials(self.approximation, names))
        if not np.isfinite(value_of(rows)).all():
            raise SolutionError(Reason.UNSTABLE, "bond prices or other series are not finite under this solution")
        return rows
