"""Meyer-Gohde's (2016) risk-adjusted linear solution: the tangent to a third-order perturbation at the states' mean.

With μ and Σ the states' second-order mean and first-order covariance, a series g(x, σ) becomes

    E[g] + (g_x + g_xx μ + g_σσx / 2) (x − μ),    E[g] = g + g_x μ + (g_xx : Σ + g_σσ) / 2.

Level and slope are right to the order σ², so risk premia are there, and move, in a model that is linear.
"""

import numpy as np

from nkbayes.numerics.autodiff import Array, concatenate
from nkbayes.numerics.polynomials import basis_of
from nkbayes.solvers.perturbation.perturbed import Perturbed
from nkbayes.statespace.pruning import StateSpace


class RiskAdjustment:
    """It takes the place of `Pruning`, from polynomials in (x, σ) to a state space."""

    def __init__(self, solved: Perturbed) -> None:
        policies, n = solved.basis, len(solved.motion.control)
        self.basis, self.total = basis_of((1,) * n, 1), np.eye(n)
        self._mean, _, self._mean_squares = solved.location()
        self._squares, self._x = policies.of_grade(2), slice(1, 1 + n)
        curved = [v for v in range(n) if v not in policies.linear]
        self._by_risk, self._of_curved = [policies.position[v, n, n] for v in curved], np.eye(n)[curved]
        first, second = (
            np.eye(n + 1, n)[list(factors)] for factors in zip(*policies.terms[self._squares], strict=True)
        )
        self._square_slopes = (second @ self._mean).reshape(-1, 1) * first + (first @ self._mean).reshape(
            -1, 1
        ) * second

    def series(self, polynomials: Array) -> Array:
        squares = polynomials[..., self._squares]
        adjustment = polynomials[..., self._by_risk] @ self._of_curved + squares @ self._square_slopes
        level = polynomials[..., 0] + squares @ self._mean_squares - adjustment @ self._mean
        shape = polynomials.shape[:-1]
        return concatenate([level.reshape(*shape, 1), polynomials[..., self._x] + adjustment], axis=len(shape))

    def unpruned(self, polynomials: np.ndarray) -> np.ndarray:
        rows = self.series(polynomials)
        return np.pad(rows, [(0, 0), (0, polynomials.shape[1] - rows.shape[1])])

    def state_space(self, law: Array, impact: Array) -> StateSpace:
        return StateSpace(self.basis, self.series(law), impact)
