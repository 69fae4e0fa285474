"""Closed-form moments of a pruned state space, at any order.

Let Z be all the monomials of the state. Next period's Z is a polynomial in this period's Z and the
shocks, so Z′ = A Z + u, with u uncorrelated with the past. The covariance of u at one order needs second
moments of Z at lower orders only, so the orders are solved in turn.

With switching variances the result holds for series that are linear in the regimes, as a solution's are.

With unit roots, Z less its part along them has a stationary law of its own. A stationary series cannot tell the two
apart, so it gets its moments from that law. Any other series has NaN for its moments.
"""

from functools import cache

import numpy as np

from nkbayes.numerics.autodiff import Array, assemble, concatenate, held, solve
from nkbayes.numerics.polynomials import Basis, Term
from nkbayes.numerics.stein import dies_out, stationary_covariance
from nkbayes.statespace.innovations import Innovations, innovations_of
from nkbayes.statespace.pruning import StateSpace
from nkbayes.statespace.unit_roots import SOON, marks_of, unit_root_part, variances_soon

WORTH_SPLITTING = 12  # monomials on each side


@cache
def _plan(
    basis: Basis, grade: int, lagged: int, white: tuple[int, ...], by_parity: bool
) -> tuple[np.ndarray, np.ndarray, int, int]:
    """The monomials whose covariance is known from the grade below, and the new ones, in a helpful order.

    Last come those that are odd in a white shock: they have no expected value, and so nothing but their innovation.
    The rest are `live`, and go by their grade in the lagged states, since none depends on one where that is higher.
    So about half of those move `apart`.
    """

    def rank(term: Term) -> int:
        if any(term.count(v) % 2 for v in white):
            return grade + 1
        return sum(basis.grades[v] for v in term if v < lagged or basis.grades[v] > 1)

    monomials = np.arange(1, basis.count(grade))
    is_known = np.array([by_parity and (basis.grade(basis.terms[m]) - grade) % 2 == 1 for m in monomials])
    ranks = np.array([rank(basis.terms[m]) for m in monomials[~is_known]])
    *cuts, live = np.searchsorted(np.sort(ranks), range(grade + 2)).tolist()
    apart = min(cuts, key=lambda cut: abs(2 * cut - live))
    new = monomials[~is_known][np.argsort(ranks, kind="stable")]
    return monomials[is_known], new, live, apart if min(apart, live - apart) >= WORTH_SPLITTING else 0


class Moments:
    """The stationary distribution of the monomials Z, and through it that of any series (rows, K)."""

    def __init__(self, space: StateSpace) -> None:
        self.space, self._states = space, space.basis.variables.argmax(axis=1)
        wide, self._innovations = innovations_of(space.basis, space.impact.shape[1])
        self.wide = wide
        self.next_monomials = wide.basis.products(
            space.basis.tree, wide.widen(space.transition) + space.impact @ wide.shocks
        )
        self.one_period_ahead = wide.expect(self.next_monomials)  # A
        if (regimes := space.regimes) is not None and space.basis.order > 1:
            self.one_period_ahead += self.through_variances(self.next_monomials, regimes.loadings)
        self._first_order = self._law(1)
        self.has_unit_root = not dies_out(self._first_order)
        self._unit_parts: dict[int, Array] = {}

        order = space.basis.order
        drift, law = (self._settled(order, part) for part in (self.one_period_ahead[1:, 0], self._law(order)))
        self.monomial_mean = concatenate([np.ones(1), solve(np.eye(len(drift)) - law, drift)])
        self._covariance = self._growth = np.zeros((1, 1))
        for grade, part in enumerate(self._innovations, start=1):
            mean = self.monomial_mean[: len(self._covariance)].reshape(-1, 1)
            self._news = part.covariance(self._covariance + mean @ mean.T)
            if regimes is not None and grade > 1:
                self._news = self._news + part.from_switching(space, self._covariance)
            self._covariance = self._stationary(grade, self._news, self._covariance)
            if self.has_unit_root:
                self._find_growth(grade, part)

    def _law(self, grade: int) -> Array:
        """A, for the monomials up to a grade, without the constant."""
        size = self.space.basis.count(grade)
        return self.one_period_ahead[1:size, 1:size]

    def _unit_part(self, grade: int) -> Array:
        if grade not in self._unit_parts:
            self._unit_parts[grade] = unit_root_part(self._law(grade), self._first_order)
        return self._unit_parts[grade]

    def _settled(self, grade: int, columns: Array) -> Array:
        """Less their part along any unit roots."""
        return columns - self._unit_part(grade) @ columns if self.has_unit_root else columns

    def _stationary(self, grade: int, news: Array, lower: Array | None = None) -> Array:
        """The covariance up to a grade. Odd and even grades may be uncorrelated, and then `lower` has half of it."""
        space, size = self.space, self.space.basis.count(grade)
        known, new, live, apart = _plan(
            space.basis, grade, space.lagged, space.white, space.is_symmetric and lower is not None
        )
        law = self._settled(grade, self._law(grade))[np.ix_(new - 1, new - 1)]
        moved = self._settled(grade, self.next_monomials[1:size])[new - 1]
        innovation, rows = self._innovations[grade - 1].of_polynomials(moved, news), law[:live]
        carried = stationary_covariance(
            law[:live, :live], rows @ innovation @ rows.T, 0 if self.has_unit_root else apart
        )
        parts = [(np.ix_(new, new), innovation + assemble(law.shape, (np.s_[:live, :live], carried)))]
        if lower is not None and len(known):
            parts.append((np.ix_(known, known), lower[np.ix_(known, known)]))
        return assemble((size, size), *parts)

    def _find_growth(self, grade: int, part: Innovations) -> None:
        """A covariance that only nonstationary series have: by a unit root, or by shocks that one of those scales."""
        law, onto = held(self._law(grade)), held(self._unit_part(grade))
        drift, moved = (held(rows[1 : 1 + len(law)]) for rows in (self.one_period_ahead[:, :1], self.next_monomials))
        self._variances = variances_soon(law, part.of_polynomials(moved, held(self._news)) + drift @ drift.T)
        growth = held(self._stationary(grade, part.covariance(self._growth)))
        self._growth = growth + assemble(growth.shape, (np.s_[1:, 1:], onto * self._variances @ onto.T))

    def through_variances(self, polynomials: Array, loadings: Array) -> Array:
        """What the regimes add to the expected values of polynomials in the states and the shocks."""
        assert self.space.regimes is not None
        return self.wide.squares(polynomials) @ loadings @ self.space.basis.variables[self.space.regimes.states]

    def marks(self, series: Array) -> Array:
        """Zero for each stationary series, and NaN for each other."""
        if not self.has_unit_root:
            return np.zeros(series.shape[:-1])
        rows = series.reshape(-1, series.shape[-1])[:, 1:]
        return marks_of(rows, self._growth[1:, 1:], self._variances).reshape(*series.shape[:-1] or [()])

    def mean(self, series: Array) -> Array:
        mean = series @ self.monomial_mean
        return mean + self.marks(series) if self.has_unit_root else mean

    def covariance(self, series: Array, lag: int = 0) -> Array:
        """Entry (i, j) is the covariance of series i at t + lag with series j at t."""
        ahead = series
        for _ in range(lag):
            ahead = ahead @ self.one_period_ahead
        covariance = ahead @ (self._covariance @ series.T)
        if not self.has_unit_root:
            return covariance
        marks = self.marks(series)
        return ((covariance + marks).T + marks).T

    @property
    def state_mean(self) -> Array:
        """With the next, where filters and simulations start. The part along any unit roots is at its steady state."""
        return self.monomial_mean[self._states]

    @property
    def state_covariance(self) -> Array:
        return self._covariance[np.ix_(self._states, self._states)]

    def unit_directions(self) -> np.ndarray:
        """For a linear law: columns that span the directions with a unit root, about as long as a period's move."""
        if not self.has_unit_root:
            return np.zeros((len(self._first_order), 0))
        return self._unit_part(1) * np.sqrt(np.where(self._variances > 0, self._variances / SOON, 1.0))

    def news_variance(self, series: np.ndarray) -> np.ndarray:
        """The variance of each series' one-period forecast error."""
        variances = np.diag(self._innovations[-1].of_polynomials(series @ self.next_monomials, self._news))
        return variances + self.marks(series) if self.space.basis.order > 1 else variances
