"""A model solved at one parameter vector and pruned. `Solution` labels it; `Objective` differentiates it."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from nkbayes.errors import Reason, SolutionError, unknown
from nkbayes.model.system import System
from nkbayes.numerics.autodiff import Array, value_of
from nkbayes.solvers import yield_curve
from nkbayes.solvers.approximation import Approximation
from nkbayes.solvers.perturbation import Perturbed
from nkbayes.solvers.projection import Projected
from nkbayes.solvers.recipe import Projection
from nkbayes.solvers.steady_state import steady_constants
from nkbayes.solvers.warm_start import WarmStart
from nkbayes.statespace.moments import Moments
from nkbayes.statespace.pruning import pruning_of

Method = Projection | int  # a projection's recipe, or a perturbation's order
SOLVERS: dict[str, Method] = {
    "projection": Projection(),
    "accurate": Projection(quadrature="monomial5", scaling="log", damping=False),
    "perturbation1": 1,
    "perturbation2": 2,
    "perturbation3": 3,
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


class Economy:
    def __init__(self, system: System, parameters: Array, method: Method, warm: WarmStart | None = None) -> None:
        self.system = system
        self.constants = constants = steady_constants(system, parameters)
        self.approximation: Approximation = (
            Projected(system, constants, method, warm or WarmStart())
            if isinstance(method, Projection)
            else Perturbed(system, constants, method)
        )
        basis, motion = self.approximation.basis, self.approximation.motion
        law = motion.transition @ basis.variables[:-1] + motion.control @ self.approximation.policy
        self.pruning = pruning_of(basis, system.lagged)
        self.space = self.pruning.state_space(law, motion.impact)
        self.moments = Moments(self.space)

    def series(self, names: tuple[str, ...]) -> Array:
        """Rows on the state space's basis."""
        rows = self.pruning.series(yield_curve.polynomials(self.approximation, names))
        if not np.isfinite(value_of(rows)).all():
            raise SolutionError(Reason.UNSTABLE, "bond prices or other series are not finite under this solution")
        return rows
