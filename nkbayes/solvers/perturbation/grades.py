"""How the terms of one grade in a perturbation move from one period to the next.

If P holds the coefficients on that grade's monomials, the same grade of E[P(x′)] is P T, for a T that depends on the
first-order solution alone. Every higher order, bond price and forecast is a linear problem in T.
"""

from collections import Counter
from functools import cache
from itertools import product

import numpy as np

from nkbayes.numerics.autodiff import Array, assemble, concatenate, solve
from nkbayes.numerics.polynomials import Basis
from nkbayes.numerics.stein import carry, stein, times


class DenseGrade:
    """With T as a matrix."""

    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix

    def ahead(self, rows: Array) -> Array:
        """P T."""
        return rows @ self._matrix

    def solve(self, feedback: Array, constant: Array) -> Array:
        """The X in X = feedback · X T + constant."""
        # The last monomial, σ², is its own expected value. Apart from it the rest converge fast, and more widely.
        rest = stein(feedback, self._matrix[:-1, :-1], constant[:, :-1])
        last = solve(np.eye(len(rest)) - feedback, constant[:, -1] + feedback @ (rest @ self._matrix[:-1, -1]))
        return concatenate([rest, last.reshape(-1, 1)], axis=1)

    def carry(self, sources: Array) -> Array:
        """The rows x[k] = x[k − 1] T + sources[k]."""
        return carry(sources, self._matrix)


class _CubicPositions:
    def __init__(self, basis: Basis) -> None:
        sigma, first = len(basis.grades) - 1, basis.count(2)
        self.size = len(basis) - first
        self.states = [v for v in range(sigma) if v not in basis.linear]
        triples = product(self.states, repeat=3)
        self.of_entries = np.array([basis.position[tuple(sorted(triple))] - first for triple in triples])
        self.cubes, self.entry_of_cubes = np.unique(self.of_entries, return_index=True)
        repeats = Counter(self.of_entries.tolist())
        self.repeats = np.array([repeats[position] for position in self.of_entries.tolist()], dtype=float)
        self.slopes = np.array([basis.position[v, sigma, sigma] - first for v in self.states])


_positions = cache(_CubicPositions)


class CubicGrade:
    """The third grade, whose T is too large to form: 15 states have 816 such monomials.

    Shocks are symmetric, so only the terms C(x, x, x) + σ² s·x occur. With x′ = h x + σu and Var(u) = Σ, their
    expected value is C(hx, hx, hx) + σ² (s + 3 C:Σ)·hx.
    """

    def __init__(self, basis: Basis, transition: Array, covariance: Array) -> None:
        self._at = at = _positions(basis)
        self._h, self._covariance = (matrix[np.ix_(at.states, at.states)] for matrix in (transition, covariance))

    def _split(self, rows: Array) -> tuple[Array, Array]:
        at = self._at
        return rows[:, at.of_entries] / at.repeats, rows[:, at.slopes]

    def _joined(self, tensors: Array, slopes: Array) -> Array:
        at = self._at
        cubes = tensors[:, at.entry_of_cubes] * at.repeats[at.entry_of_cubes]
        return assemble((len(slopes), at.size), (np.s_[:, at.cubes], cubes), (np.s_[:, at.slopes], slopes))

    def _from_risk(self, tensors: Array) -> Array:
        n = len(self._h)
        return (tensors.reshape(-1, n * n) @ self._covariance.reshape(-1)).reshape(-1, n) @ self._h * 3.0

    def ahead(self, rows: Array) -> Array:
        tensors, slopes = self._split(rows)
        return self._joined(times(tensors, self._h, 3), slopes @ self._h + self._from_risk(tensors))

    def solve(self, feedback: Array, constant: Array) -> Array:
        tensors, slopes = self._split(constant)
        tensors = stein(feedback, self._h, tensors, 3)
        return self._joined(tensors, stein(feedback, self._h, slopes + feedback @ self._from_risk(tensors)))

    def carry(self, sources: Array) -> Array:
        tensors, slopes = self._split(sources)
        tensors = carry(tensors, self._h, 3)
        from_risk = concatenate([np.zeros((1, len(self._h))), self._from_risk(tensors)[:-1]])
        return self._joined(tensors, carry(slopes + from_risk, self._h))
