"""A model solved at one parameter vector and pruned. `Solution` labels it; `Objective` differentiates it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from nkbayes.equations.system import System
from nkbayes.numerics.autodiff import Array, peek, require_finite
from nkbayes.solvers import yield_curve
from nkbayes.solvers.approximation import Approximation
from nkbayes.solvers.equity import PRICE_DIVIDEND, log_price_dividend
from nkbayes.solvers.memory import refuse_large_perturbation
from nkbayes.solvers.perturbation.perturbed import Perturbed
from nkbayes.solvers.perturbation.risk_adjustment import RiskAdjustment
from nkbayes.solvers.projection.projected import Projected
from nkbayes.solvers.projection.recipe import Projection
from nkbayes.solvers.steady_state import steady_constants
from nkbayes.solvers.yield_curve import HOLDING, label, parse
from nkbayes.statespace.moments import Moments
from nkbayes.statespace.pruning import Pruning, pruning_of
from nkbayes.support.errors import InputError, Reason, SolutionError, unknown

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
        raise SolutionError(Reason.UNSTABLE, "a linear system in the solution is singular or not finite") from error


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


class NamedRows(ABC):
    """A solved model's series by name, each a row that its `moments` take."""

    system: System
    moments: Any
    known: dict[str, np.ndarray]

    @abstractmethod
    def series(self, names: tuple[str, ...]) -> Array:
        """Of the model's own series and the yield curve's."""

    @abstractmethod
    def _price_dividend(self) -> np.ndarray: ...

    def rows(self, names: Sequence[str]) -> np.ndarray:
        """Of any series, without gradients. Each is found once."""
        new = tuple(name for name in dict.fromkeys(names) if name not in self.known)
        with numerical_guard():
            self.known |= {name: row for name in new if (row := self._composite(name)) is not None}
            if plain := tuple(name for name in new if name not in self.known):
                self.known |= zip(plain, self.series(plain), strict=True)
        return np.array([self.known[name] for name in names])

    def _composite(self, name: str) -> np.ndarray | None:
        """The row of a series that is made of others, unless the model has its own by that name."""
        if name in self.system.series:
            return None
        if name == PRICE_DIVIDEND:
            return self._price_dividend()
        family, quarters = parse(name, ("spread", "expected_change")) or (None, 0)
        if family is None:
            return None
        if quarters <= HOLDING:
            raise InputError(f"The maturity of {name!r} must be over a year.")
        other = HOLDING if family == "spread" else quarters - HOLDING
        long, short = self.rows([label("yield", quarters), label("yield", other)])
        if family == "spread":
            return long - short
        return short @ np.linalg.matrix_power(self.moments.one_period_ahead, HOLDING) - long


class Economy(NamedRows):
    moments: Moments

    def __init__(
        self, system: System, parameters: Array, method: Method, fine: bool = True, lenient: bool = False
    ) -> None:
        self.system, self.method = system, method
        self.constants = constants = steady_constants(system, parameters)
        self.approximation, self.pruning = _solve(system, constants, method, fine, lenient)
        basis, motion = self.approximation.basis, self.approximation.motion
        law = motion.transition @ basis.variables[:-1] + motion.control @ self.approximation.policy
        space = self.pruning.state_space(law, motion.impact)
        symmetric = method in (2, 3) and motion.regimes is None
        self.space = space._replace(
            regimes=motion.regimes, lagged=system.lagged, white=system.white, is_symmetric=symmetric
        )
        self.moments = Moments(self.space)
        self.known = {}

    def series(self, names: tuple[str, ...]) -> Array:
        """Rows on the state space's basis, with their gradients, of the model's own series and the yield curve's."""
        rows = self.pruning.series(yield_curve.polynomials(self.approximation, names))
        detail = "bond prices or other series are not finite under this solution"
        require_finite(rows, lambda: SolutionError(Reason.UNSTABLE, detail))
        return rows

    def _price_dividend(self) -> np.ndarray:
        return self.pruning.series(log_price_dividend(self.approximation))

    def require_stationary(self, names: Sequence[str], rows: Array, consequence: str) -> None:
        if self.moments.has_unit_root:
            marks = self.moments.marks(rows)

            def failure() -> SolutionError:
                wandering = ", ".join(np.array(names)[np.isnan(peek(marks))])
                return SolutionError(Reason.UNSTABLE, f"there is a unit root in {wandering}, {consequence}")

            require_finite(marks, failure)

    def usual_errors(self, names: Sequence[str]) -> np.ndarray:
        """The s.d. of each one's measurement error outside any special periods: zero if it is not observed."""
        sds, rules = self.system.error_sd_values(self.constants), self.system.model.usual_errors
        return np.array([sds[rules[name]] if name in rules else 0.0 for name in names])

    def error_correlations(self, names: Sequence[str]) -> Array:
        """The matrix of those between their measurement errors."""
        declared, values = self.system.model.error_correlations, self.system.error_correlation_values(self.constants)
        matrix = np.eye(len(names))
        for k, (first, second, _) in enumerate(declared):
            pair = np.outer(np.equal(names, first), np.equal(names, second)) * 1.0
            matrix = values[k : k + 1] * (pair + pair.T) + matrix
        return matrix
