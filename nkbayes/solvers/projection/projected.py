"""Projection: polynomial policies that minimise the equations' squared residuals on a grid."""

from functools import cached_property

import casadi as ca
import numpy as np

from nkbayes.equations.system import System
from nkbayes.numerics.autodiff import Array, apply, assemble, concatenate, held, inverse
from nkbayes.numerics.formulas import Formulas, column
from nkbayes.numerics.guards import found_by
from nkbayes.numerics.small import cholesky, cholesky_adjoint
from nkbayes.numerics.stages import stage
from nkbayes.numerics.substitution import carry
from nkbayes.solvers.approximation import LogKernel, policy_basis
from nkbayes.solvers.perturbation.perturbed import Perturbed
from nkbayes.solvers.projection import bonds
from nkbayes.solvers.projection.collocation import Collocation
from nkbayes.solvers.projection.continuation import follow_risk
from nkbayes.solvers.projection.recipe import Projection, width_of

STILL = 1e-12  # a state whose s.d. is below this share of the largest does not move
THICKNESS = 0.01  # the share added to the lagged states' variances, since some may be exact functions of the others


@stage
def _lower_root(covariance: np.ndarray, root: np.ndarray) -> int:
    return len(root) - cholesky(root, covariance, len(root))


@stage
def _lower_root_adjoint(covariance: np.ndarray, root: np.ndarray, covariance_bar: np.ndarray, bar: np.ndarray) -> int:
    cholesky_adjoint(covariance_bar, root, bar, len(root))
    return 0


def _upper_root(covariance: Array) -> Array:
    """The upper triangular U with UU′ = covariance."""
    return apply(_lower_root, _lower_root_adjoint, [covariance[::-1, ::-1]], [covariance.shape])[0][::-1, ::-1]


@stage
def _mark_active(covariance: np.ndarray, active: np.ndarray) -> int:
    largest = 0.0
    for v in range(len(active)):
        largest = max(largest, covariance[v, v])
    for v in range(len(active)):
        active[v] = covariance[v, v] > STILL**2 * largest
    return 0


def moving_states(covariance: Array) -> np.ndarray:
    return np.flatnonzero(found_by(_mark_active, [covariance], (len(covariance),)))


def _spread(problem: Collocation, recipe: Projection, covariance: Array) -> Array:
    """The entries of the matrix that takes the standard grid to the states."""
    active = np.array(problem.active, dtype=np.intp)
    if recipe.grid == "smolyak":
        return width_of(recipe) * covariance[active, active] ** 0.5
    thicker = covariance[np.ix_(active, active)] * (1 + THICKNESS * np.diag(active < problem.system.lagged))
    return width_of(recipe) * _upper_root(thicker)[problem.spread_entries]


def _series_formulas(system: System, problem: Collocation, names: tuple[str, ...]) -> Formulas:
    return problem.series_formulas(column([system.series[name] for name in names]))


def _kernel_formulas(system: System, problem: Collocation, log_kernel: LogKernel) -> Formulas:
    return problem.node_formulas(log_kernel(system))


def _no_discounting(system: System) -> ca.SX:
    return ca.SX(0)


class Projected:
    """An `Approximation` by projection. Unless it is `fine`, its gradients have about five digits, at less cost."""

    def __init__(self, system: System, constants: Array, recipe: Projection, fine: bool = True) -> None:
        self.system = system
        self.constants = constants
        local = Perturbed(system, constants, order=2)
        self.motion = local.motion
        self.centre, covariance, _ = local.location()
        self.covariance, active = covariance, moving_states(covariance)
        self.problem = problem = system.built(Collocation, recipe, tuple(active.tolist()))
        self.basis = policy_basis(len(covariance), recipe.order)
        self.spread = _spread(problem, recipe, covariance)
        self._spread_matrix = assemble((len(active), len(active)), (problem.spread_entries, self.spread))
        self.setting = concatenate([constants, self.centre, self.spread, np.ones(1)])

        offsets = np.eye(len(covariance))[:, active] @ held(self._spread_matrix) @ problem.padded_grid
        self.loadings, self._outcome = follow_risk(
            problem, self.setting, self.centre, offsets, local.basis, local.policy, fine
        )

    @property
    def folds(self) -> Array:
        """(1,): how many jumps the way here from zero risk had in it."""
        return self._outcome[1:2]

    @property
    def sum_of_squares(self) -> float:
        return float(self._outcome[2])

    @cached_property
    def _standard_monomials(self) -> Array:
        """The problem's monomials in ξ, as polynomials in x."""
        active = self.problem.active
        shifted = self.basis.variables[active] - self.centre[active].reshape(-1, 1) * np.eye(1, len(self.basis))
        return self.basis.products(
            self.problem.basis.tree, inverse(self._spread_matrix) @ shifted if active else shifted
        )

    @cached_property
    def policy(self) -> Array:
        return self.loadings.reshape(*self.problem.shape) @ self._standard_monomials

    def series(self, names: tuple[str, ...]) -> Array:
        problem = self.problem
        (values,) = problem.evaluate(self.system.built(_series_formulas, problem, names), self.setting, self.loadings)
        return values @ problem.regression @ self._standard_monomials

    def _at_nodes(self, log_kernel: LogKernel) -> tuple[Array, Array]:
        problem = self.problem
        formulas = self.system.built(_kernel_formulas, problem, log_kernel)
        values, next_monomials = problem.evaluate(formulas, self.setting, self.loadings)
        return values, next_monomials.reshape(len(problem.basis), -1)

    @cached_property
    def _in_standard_monomials(self) -> Array:
        """The monomials in x, as polynomials in ξ."""
        problem = self.problem
        terms, states = len(problem.basis), len(self.centre)
        x = assemble((states + 1, terms), (np.s_[:states, 0], self.centre), (np.s_[states, 0], 1.0))
        x = x + np.eye(states + 1)[:, problem.active] @ (self._spread_matrix @ problem.basis.variables)
        return problem.basis.products(self.basis.tree, x)

    def log_prices(self, log_kernel: LogKernel | Array, maturity: int, start: Array | None = None) -> Array:
        problem = self.problem
        values, next_monomials = self._at_nodes(log_kernel if callable(log_kernel) else _no_discounting)
        if not callable(log_kernel):
            values = values + log_kernel @ self._in_standard_monomials @ problem.monomials
        start = np.zeros(len(problem.basis)) if start is None else start @ self._in_standard_monomials
        loadings = bonds.log_prices(values, next_monomials, problem.weights, problem.regression, maturity, start)
        return loadings @ self._standard_monomials

    def prices_of_risk(self, log_kernel: LogKernel) -> Array:
        problem = self.problem
        values = self._at_nodes(log_kernel)[0].reshape(len(problem.weights), -1)
        return (problem.weights * problem.nodes.T) @ values @ problem.regression @ self._standard_monomials

    @cached_property
    def _one_period_ahead(self) -> Array:
        problem = self.problem
        _, next_monomials = self._at_nodes(_no_discounting)
        at_points = problem.weights @ next_monomials.T.reshape(len(problem.weights), -1)
        expected = at_points.reshape(-1, len(problem.basis)).T
        return self._in_standard_monomials @ expected @ problem.regression @ self._standard_monomials

    def expected(self, row: Array, periods: int) -> Array:
        return carry(assemble((periods, len(self.basis)), (0, row)), self._one_period_ahead)
