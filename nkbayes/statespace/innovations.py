"""What the shocks add to next period's monomials, and its covariance."""

from functools import cache
from itertools import groupby

import numpy as np

from nkbayes.numerics.autodiff import Array, assemble, concatenate
from nkbayes.numerics.polynomials import Basis, WithShocks, normal_moment
from nkbayes.numerics.stein import stein
from nkbayes.statespace.pruning import StateSpace


class Innovations:
    """The monomials up to one grade that contain a shock, each a state monomial times a shock monomial.

    Two are correlated only if they are odd in the same shocks. So they stand in such groups, and their covariance is
    kept as a vector of its `pairs` within groups.
    """

    def __init__(self, wide: WithShocks, grade: int) -> None:
        def odd_shocks(m: int) -> list[int]:
            return sorted({s for s in wide.shock_terms[m] if wide.shock_terms[m].count(s) % 2})

        self.rows = sorted((m for m in range(wide.basis.count(grade)) if wide.shock_terms[m]), key=odd_shocks)
        self._groups = [list(group) for _, group in groupby(self.rows, odd_shocks)]
        pairs = [(a, b) for group in self._groups for a in group for b in group]
        moment, shocks = cache(normal_moment), [(wide.shock_terms[a], wide.shock_terms[b]) for a, b in pairs]
        self._of_shocks = np.array([moment(a + b) - moment(a) * moment(b) for a, b in shocks], dtype=float)
        self._states = tuple(np.array([wide.states.position[term] for term in wide.state_terms])[np.array(pairs).T])
        self._first, self._second = (np.array([(*term, -1)[k] for _, term in shocks]) for k in (0, 1))

    def covariance(self, second_moments: Array) -> Array:
        """From those of the state monomials below this grade."""
        return self._of_shocks * second_moments[self._states]

    def from_switching(self, space: StateSpace, covariance: Array) -> Array:
        """What switching adds to that, for the second-order innovations x ε′ and ε′ε′.

        A shock's variance 1 + c·u moves with the squares of the states, and has a variance of its own.
        """
        regimes, n = space.regimes, len(covariance) - 1
        assert regimes is not None
        law, impact, extra = space.transition[:n, 1 : 1 + n], space.impact[:n], 0.0
        for r, state in enumerate(regimes.states):
            c, persistence = regimes.loadings[:, r], regimes.persistence[r : r + 1]
            variance, or_zero = covariance[1 + state, 1 + state : 2 + state], concatenate([c, np.zeros(1)])
            with_squares = stein(law * persistence, law.T, impact * (c * persistence * variance) @ impact.T)
            with_squares = assemble(covariance.shape, (np.s_[1:, 1:], with_squares))[self._states]
            extra = (with_squares + or_zero[self._second] * variance) * c[self._first] + extra
        return extra * self._of_shocks

    def of_polynomials(self, polynomials: Array, covariance: Array) -> Array:
        """The covariance of the news in polynomials in the states and the shocks, given the monomials' own."""
        loadings, parts, done, start = polynomials[:, self.rows].T, [], 0, 0
        for size in map(len, self._groups):
            parts.append(covariance[done : done + size**2].reshape(size, size) @ loadings[start : start + size])
            done, start = done + size**2, start + size
        return loadings.T @ concatenate(parts)


@cache
def innovations_of(basis: Basis, shocks: int) -> tuple[WithShocks, list[Innovations]]:
    """The basis with shocks, and its innovations by grade."""
    wide = WithShocks(basis, shocks)
    return wide, [Innovations(wide, grade) for grade in range(1, basis.order + 1)]
