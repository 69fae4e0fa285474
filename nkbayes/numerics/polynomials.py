"""Truncated polynomials in several variables, held as rows of coefficients on a list of monomials.

Policies, bond prices and the pruned state space are all such polynomials, whichever solver made them.
Substituting polynomials into a polynomial is `coefficients @ basis.products(...)`.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from functools import cache, cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.autodiff import Array, primitive, value_of
from nkbayes.numerics.kernel import inner_kernel, kernel

Term = tuple[int, ...]  # the sorted variables of a monomial: x₀x₂² is (0, 2, 2)


class Tree(NamedTuple):
    """How to build a list of monomials: the first is 1, and the m-th is the `parent[m]`-th times a variable."""

    parent: np.ndarray
    variable: np.ndarray

    @classmethod
    def of(cls, terms: Sequence[Term]) -> "Tree":
        position = {term: m for m, term in enumerate(terms)}
        return cls(
            np.array([position[term[:-1]] for term in terms], dtype=np.uint32),
            np.array([term[-1] if term else 0 for term in terms], dtype=np.uint32),
        )


@inner_kernel
def fill_monomials(tree: Tree, points: np.ndarray, out: np.ndarray) -> None:
    """Write the monomials (K, N) at points (n, N)."""
    parent, variable = tree
    for i in range(points.shape[1]):
        out[0, i] = 1.0
    for m in range(1, len(parent)):
        p, v = parent[m], variable[m]
        for i in range(points.shape[1]):
            out[m, i] = out[p, i] * points[v, i]


@kernel
def _products(tree: Tree, starts: np.ndarray, targets: np.ndarray, factors: np.ndarray) -> np.ndarray:
    out = np.zeros((len(tree.parent), factors.shape[1]))
    out[0, 0] = 1.0
    for m in range(1, len(out)):
        p, v = tree.parent[m], tree.variable[m]
        for i in range(factors.shape[1]):
            coefficient = out[p, i]
            if coefficient != 0.0:
                for j in range(starts[i + 1] - starts[i]):
                    out[m, targets[starts[i] + j]] += coefficient * factors[v, j]
    return out


@kernel
def _products_adjoint(
    tree: Tree, starts: np.ndarray, targets: np.ndarray, factors: np.ndarray, out: np.ndarray, seed: np.ndarray
) -> np.ndarray:
    out_bar = seed.copy()
    factors_bar = np.zeros_like(factors)
    for m in range(len(out) - 1, 0, -1):
        p, v = tree.parent[m], tree.variable[m]
        for i in range(factors.shape[1] if p else 1):
            coefficient, total = out[p, i], 0.0
            for j in range(starts[i + 1] - starts[i]):
                bar = out_bar[m, targets[starts[i] + j]]
                total += bar * factors[v, j]
                factors_bar[v, j] += bar * coefficient
            out_bar[p, i] += total
    return factors_bar


class Basis:
    """All monomials up to a total grade of `order`, lowest grade first. Get one from `basis_of`.

    A variable's grade is its order of smallness: 1 for a state, 2 for the second-order part of one.
    """

    def __init__(self, grades: tuple[int, ...], order: int) -> None:
        self.grades = grades
        self.order = order
        terms: list[Term] = [()]
        for term in terms:  # grows as it is walked
            room = order - self.grade(term)
            first = term[-1] if term else 0
            terms.extend((*term, v) for v in range(first, len(grades)) if grades[v] <= room)
        self.terms = sorted(terms, key=lambda term: (self.grade(term), term))
        self.position = {term: m for m, term in enumerate(self.terms)}
        self.tree = Tree.of(self.terms)
        self._ends = [bisect_right(self.terms, grade, key=self.grade) for grade in range(order + 1)]

    def __len__(self) -> int:
        return len(self.terms)

    def grade(self, term: Term) -> int:
        return sum(self.grades[v] for v in term)

    def count(self, grade: int) -> int:
        """How many monomials have at most this grade."""
        return self._ends[grade] if grade >= 0 else 0

    def of_grade(self, grade: int) -> slice:
        return slice(self.count(grade - 1), self.count(grade))

    @cached_property
    def variables(self) -> np.ndarray:
        """Each variable as a polynomial: (n, K)."""
        rows = np.zeros((len(self.grades), len(self)))
        for v in range(len(self.grades)):
            rows[v, self.position[(v,)]] = 1.0
        return rows

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """Monomial i times monomial j is monomial targets[starts[i] + j], for each j that keeps within the order."""
        rows = [
            [self.position[tuple(sorted(a + b))] for b in self.terms[: self.count(self.order - self.grade(a))]]
            for a in self.terms
        ]
        starts = np.cumsum([0] + [len(row) for row in rows])
        return starts, np.concatenate(rows).astype(np.uint32)

    def at(self, points: np.ndarray) -> np.ndarray:
        """The monomials (K, N) at points (n, N)."""
        out = np.empty((len(self), points.shape[1]))
        fill_monomials(self.tree, np.ascontiguousarray(points), out)
        return out

    def products(self, tree: Tree, polynomials: Array) -> Array:
        """The tree's monomials (M, K) when its variables are `polynomials` (n, K) on this basis."""
        factors = np.ascontiguousarray(value_of(polynomials))
        out = _products(tree, *self._table, factors)
        return primitive(
            out,
            (polynomials,),
            lambda bar: (_products_adjoint(tree, *self._table, factors, out, np.ascontiguousarray(bar)),),
        )

    def series(self, coefficients: Sequence[float], polynomial: Array) -> Array:
        """The power series Σ coefficients[k] · pᵏ of one polynomial p (K,)."""
        powers = self.products(basis_of((1,), len(coefficients) - 1).tree, polynomial.reshape(1, -1))
        return np.array(coefficients) @ powers


@cache
def basis_of(grades: tuple[int, ...], order: int) -> Basis:
    return Basis(grades, order)


def normal_moment(term: Term) -> int:
    """The mean of a monomial in independent standard normal variables."""
    return prod(0 if power % 2 else prod(range(power - 1, 0, -2)) for power in Counter(term).values())


class WithShocks:
    """A basis with standard normal shocks added after its variables, and the maps between the two."""

    def __init__(self, states: Basis, shocks: int) -> None:
        n = len(states.grades)
        self.states = states
        self.basis = basis_of(states.grades + (1,) * shocks, states.order)
        self.shocks = self.basis.variables[n:]
        self.state_terms = [tuple(v for v in term if v < n) for term in self.basis.terms]
        self.shock_terms = [tuple(v - n for v in term if v >= n) for term in self.basis.terms]
        self._positions = np.array([self.basis.position[term] for term in states.terms])

    def widen(self, polynomials: Array) -> Array:
        """The same polynomials (n, K) on the basis with shocks."""
        wide = np.zeros((len(polynomials), len(self.basis)))
        wide[:, self._positions] = value_of(polynomials)
        return primitive(wide, (polynomials,), lambda bar: (bar[:, self._positions],))

    def expectation(self, scale: Term = ()) -> np.ndarray:
        """The matrix that integrates the shocks out. Each shock is N(0, 1) times the monomial `scale`."""
        matrix = np.zeros((len(self.basis), len(self.states)))
        for m, (state, shock) in enumerate(zip(self.state_terms, self.shock_terms, strict=True)):
            matrix[m, self.states.position[tuple(sorted(state + scale * len(shock)))]] = normal_moment(shock)
        return matrix
