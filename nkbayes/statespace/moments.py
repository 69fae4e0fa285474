"""Closed-form moments of a pruned state space, at any order.

Let Z be all the monomials of the state. Next period's Z is a polynomial in this period's Z and the
shocks, so Z′ = A Z + u, with u uncorrelated with the past. The covariance of u at one order needs second
moments of Z at lower orders only, so the orders are solved in turn.

With switching variances the result holds for series that are linear in the regimes, as a solution's are.
"""

from functools import cache

import numpy as np

from nkbayes.numerics.autodiff import Array, assemble, concatenate, solve
from nkbayes.numerics.polynomials import Basis, WithShocks, normal_moment
from nkbayes.numerics.regimes import Regimes
from nkbayes.numerics.stein import stationary_covariance, stein
from nkbayes.statespace.pruning import StateSpace


class _Innovations:
    """The monomials up to one grade that contain a shock, each a state monomial times a shock monomial."""

    def __init__(self, wide: WithShocks, grade: int) -> None:
        rows = [m for m in range(wide.basis.count(grade)) if wide.shock_terms[m]]
        shock_terms = sorted({wide.shock_terms[m] for m in rows})
        covariance = np.array(
            [[normal_moment(a + b) - normal_moment(a) * normal_moment(b) for b in shock_terms] for a in shock_terms]
        )
        which = [shock_terms.index(wide.shock_terms[m]) for m in rows]
        self.rows = rows
        shocks = np.eye(len(wide.shocks) + 1, len(wide.shocks))
        self.first_shock, self.second_shock = (shocks[[(*wide.shock_terms[m], -1)[k] for m in rows]] for k in (0, 1))
        self.shock_covariance = covariance[np.ix_(which, which)].astype(float)
        state_part = np.array([wide.states.position[wide.state_terms[m]] for m in rows])
        self.state_pairs = np.add.outer(state_part * wide.states.count(grade - 1), state_part)


class _Algebra:
    def __init__(self, basis: Basis, shocks: int) -> None:
        self.wide = WithShocks(basis, shocks)
        self.innovations = [_Innovations(self.wide, grade) for grade in range(1, basis.order + 1)]


_algebra = cache(_Algebra)


class Moments:
    """The stationary distribution of the monomials Z, and through it that of any series (rows, K)."""

    def __init__(self, space: StateSpace) -> None:
        self.space = space
        algebra = _algebra(space.basis, space.impact.shape[1])
        self.wide = wide = algebra.wide
        self.next_monomials = wide.basis.products(
            space.basis.tree, wide.widen(space.transition) + space.impact @ wide.shocks
        )
        self.one_period_ahead = wide.expect(self.next_monomials)  # A
        if (regimes := space.regimes) is not None and space.basis.order > 1:
            self.one_period_ahead += self.through_variances(self.next_monomials, regimes.loadings)
        drift, moving = self.one_period_ahead[1:, 0], self.one_period_ahead[1:, 1:]
        self.monomial_mean = concatenate([np.ones(1), solve(np.eye(len(drift)) - moving, drift)])

        covariance = innovation = np.zeros((1, 1))
        for grade, part in enumerate(algebra.innovations, start=1):
            size = space.basis.count(grade)
            products = part.shock_covariance
            if grade > 1:
                mean = self.monomial_mean[: len(covariance)].reshape(-1, 1)
                products = products * (covariance + mean @ mean.T).take(part.state_pairs)
                if regimes is not None:
                    products = products + self._from_switching(regimes, part, covariance)
            loading = self.next_monomials[1:size, part.rows]
            innovation = loading @ products @ loading.T
            moving = stationary_covariance(self.one_period_ahead[1:size, 1:size], innovation)
            covariance = assemble((size, size), (np.s_[1:, 1:], moving))
        self._covariance, self._innovation_covariance = covariance, innovation

    def through_variances(self, polynomials: Array, loadings: Array) -> Array:
        """What the regimes add to the expected values of polynomials in the states and the shocks."""
        assert self.space.regimes is not None
        return self.wide.squares(polynomials) @ loadings @ self.space.basis.variables[self.space.regimes.states]

    def _from_switching(self, regimes: Regimes, part: _Innovations, covariance: Array) -> Array:
        """What switching adds to the covariance of the second-order innovations x ε′ and ε′ε′.

        A shock's variance 1 + c·u moves with the squares of the states, and has a variance of its own.
        """
        n = len(covariance) - 1
        law, impact = self.space.transition[:n, 1 : 1 + n], self.space.impact[:n]
        extra = 0.0
        for r, state in enumerate(regimes.states):
            c, persistence = regimes.loadings[:, r], regimes.persistence[r : r + 1]
            variance = covariance[1 + state, 1 + state : 2 + state]
            with_squares = stein(law * persistence, law.T, impact * (c * persistence * variance) @ impact.T)
            with_squares = assemble(covariance.shape, (np.s_[1:, 1:], with_squares)).take(part.state_pairs)
            extra = (with_squares + part.second_shock @ c * variance) * (part.first_shock @ c) + extra
        return extra * part.shock_covariance

    def mean(self, series: Array) -> Array:
        return series @ self.monomial_mean

    def covariance(self, series: Array, lag: int = 0) -> Array:
        """Entry (i, j) is the covariance of series i at t + lag with series j at t."""
        ahead = series
        for _ in range(lag):
            ahead = ahead @ self.one_period_ahead
        return ahead @ (self._covariance @ series.T)

    def news_variance(self, series: np.ndarray) -> np.ndarray:
        """The variance of each series' one-period forecast error."""
        return np.einsum("ia,ab,ib->i", series[:, 1:], self._innovation_covariance, series[:, 1:])
