"""Projection: polynomial policies that minimise the equations' squared residuals on a grid."""

from functools import cached_property

import casadi as ca
import numpy as np
from scipy.linalg import lapack

from nkbayes.equations.system import System
from nkbayes.numerics.autodiff import Array, assemble, concatenate, inverse, primitive, value_of
from nkbayes.numerics.formulas import Formulas, column
from nkbayes.numerics.stein import carry
from nkbayes.solvers.approximation import LogKernel, policy_basis
from nkbayes.solvers.perturbation.perturbed import Perturbed
from nkbayes.solvers.projection import bonds
from nkbayes.solvers.projection.collocation import Collocation
from nkbayes.solvers.projection.continuation import follow_risk
from nkbayes.solvers.projection.recipe import Projection, width_of

STILL = 1e-12  # a state whose s.d. is below this share of the largest does not move
THICKNESS = 0.01  # the share added to the lagged states' variances, since some may be exact functions of the others


def _upper_root(covariance: Array) -> Array:
    """The upper triangular U with UU′ = covariance."""
    root = np.linalg.cholesky(value_of(covariance)[::-1, ::-1])[::-1, ::-1]

    def pullback(bar: np.ndarray) -> tuple[np.ndarray]:
        undo, inner = np.linalg.inv(root), np.triu(root.T @ bar)
        return (undo.T @ (inner + np.triu(inner, 1).T) @ undo / 2,)

    return primitive(root, (covariance,), pullback)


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
        self._local = local = Perturbed(system, constants, order=2)
        self.motion = local.motion
        self.centre, covariance, _ = local.location()
        variances = np.diag(value_of(covariance))
        active = np.flatnonzero(variances > STILL**2 * variances.max())
        self.problem = problem = system.built(Collocation, recipe, tuple(active.tolist()))
        self.basis = policy_basis(len(variances), recipe.order)
        self.spread = _spread(problem, recipe, covariance)
        self._spread_matrix = assemble((len(active), len(active)), (problem.spread_entries, self.spread))
        self.setting = concatenate([constants, self.centre, self.spread, np.ones(1)])

        minimum = follow_risk(problem, self._setting_at, self._start_at, fine)
        self.past_fold = minimum.past_fold
        loadings, multipliers = problem.split(minimum.unknowns)
        residuals, pull = problem.evaluate(problem.conditions, self.setting, loadings, multipliers)

        # One more Newton step polishes the result, and its derivative is that of the implicit function.
        def solve(vector: np.ndarray) -> np.ndarray:
            return -lapack.dpotrs(minimum.factor.T, vector, lower=1)[0]

        def pullback(loadings_bar: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            bar = solve(loadings_bar)
            return (bar @ minimum.jacobian).reshape(multipliers.shape), np.broadcast_to(bar[:, None], pull.shape)

        gap = (value_of(residuals) - multipliers).ravel()
        step = solve(value_of(pull).sum(axis=1) + minimum.jacobian @ gap)
        self.loadings = primitive(loadings + step, (residuals, pull), pullback)
        self.sum_of_squares = float(np.sum((value_of(residuals).ravel() + step @ minimum.jacobian) ** 2))

    def _setting_at(self, risk: float) -> np.ndarray:
        """With all shocks scaled by `risk`, the grid's centre scales by risk² and its width by risk."""
        centre, spread = value_of(self.centre), value_of(self.spread)
        return np.concatenate([value_of(self.constants), risk**2 * centre, risk * spread, [risk]])

    def _start_at(self, risk: float) -> np.ndarray:
        """The loadings of the second-order perturbation, and no residuals."""
        problem = self.problem
        points = np.repeat(np.append(risk**2 * value_of(self.centre), risk)[:, None], problem.grid.shape[1], axis=1)
        points[problem.active] += risk * value_of(self._spread_matrix) @ problem.grid
        policy = value_of(self._local.policy) @ self._local.basis.at(points)
        return np.append(policy @ problem.regression, np.zeros(policy.size))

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
            values = values + log_kernel @ self._in_standard_monomials @ problem.basis.at(problem.grid)
        start = np.zeros(len(problem.basis)) if start is None else start @ self._in_standard_monomials
        loadings = bonds.log_prices(values, next_monomials, problem.weights, problem.regression, maturity, start)
        return loadings @ self._standard_monomials

    @cached_property
    def _one_period_ahead(self) -> Array:
        problem = self.problem
        _, next_monomials = self._at_nodes(_no_discounting)
        at_points = problem.weights @ next_monomials.T.reshape(len(problem.weights), -1)
        expected = at_points.reshape(-1, len(problem.basis)).T
        return self._in_standard_monomials @ expected @ problem.regression @ self._standard_monomials

    def expected(self, row: Array, periods: int) -> Array:
        return carry(assemble((periods, len(self.basis)), (0, row)), self._one_period_ahead)
