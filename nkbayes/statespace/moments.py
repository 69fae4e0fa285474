"""Closed-form moments of a pruned state space, at any order.

Let Z be all the monomials of the state. Next period's Z is a polynomial in this period's Z and the
shocks, so Z′ = A Z + u, with u uncorrelated with the past. The covariance of u at one order needs second
moments of Z at lower orders only, so the orders are solved in turn.
"""

from functools import cache

import numpy as np

from nkbayes.numerics.autodiff import Array, assemble, concatenate, inverse
from nkbayes.numerics.polynomials import Basis, WithShocks, normal_moment
from nkbayes.numerics.stein import stationary_covariance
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
        self.pick = np.eye(len(wide.basis))[:, rows]
        self.shock_covariance = covariance[np.ix_(which, which)].astype(float)
        self.state_part = np.eye(wide.states.count(grade - 1))[
            [wide.states.position[wide.state_terms[m]] for m in rows]
        ]


class _Algebra:
    def __init__(self, basis: Basis, shocks: int) -> None:
        self.wide = WithShocks(basis, shocks)
        self.expectation = self.wide.expectation()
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
        self.one_period_ahead = self.next_monomials @ algebra.expectation  # A
        drift, moving = self.one_period_ahead[1:, 0], self.one_period_ahead[1:, 1:]
        self.monomial_mean = concatenate([np.ones(1), inverse(np.eye(len(drift)) - moving) @ drift])

        covariance = innovation = np.zeros((1, 1))
        for grade, part in enumerate(algebra.innovations, start=1):
            size = space.basis.count(grade)
            products = part.shock_covariance
            if grade > 1:
                mean = self.monomial_mean[: len(covariance)].reshape(-1, 1)
                products = products * (part.state_part @ (covariance + mean @ mean.T) @ part.state_part.T)
            loading = self.next_monomials[1:size] @ part.pick
            innovation = loading @ products @ loading.T
            moving = stationary_covariance(self.one_period_ahead[1:size, 1:size], innovation)
            covariance = assemble((size, size), (np.s_[1:, 1:], moving))
        self._covariance, self._innovation_covariance = covariance, innovation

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
