"""Truncated polynomials in several variables, held as rows of coefficients on a list of monomials.

Policies, bond prices and the pruned state space are all such polynomials, whichever solver made them.
Substituting polynomials into a polynomial is `coefficients @ basis.products(...)`.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from functools import cache, cached_property
from math import comb, factorial, prod
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.autodiff import Array, apply, assemble
from nkbayes.numerics.kernel import inner_kernel
from nkbayes.numerics.stages import stage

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

    def first(self, count: int) -> "Tree":
        return Tree(self.parent[:count], self.variable[:count])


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


class _Table(NamedTuple):
    """For k from starts[i] up to starts[i + 1], monomial i times monomial others[k] is monomial targets[k]."""

    starts: np.ndarray
    others: np.ndarray
    targets: np.ndarray


@stage
def _products(factors: np.ndarray, out: np.ndarray, tree: Tree, table: _Table, lowest: np.ndarray) -> int:
    starts, others, targets = table
    for m in range(len(out)):
        for i in range(out.shape[1]):
            out[m, i] = 0.0
        out[0, 0] = 1.0
        p, v = tree.parent[m], tree.variable[m]
        for i in range(out.shape[1] if m else 0):
            coefficient = out[p, i]
            if coefficient != 0.0:
                for k in range(starts[i], starts[i + 1]):
                    out[m, targets[k]] += coefficient * factors[v, others[k]]
    return 0


@stage
def _products_adjoint(
    factors: np.ndarray,
    out: np.ndarray,
    tree: Tree,
    table: _Table,
    lowest: np.ndarray,
    factors_bar: np.ndarray,
    out_bar: np.ndarray,
) -> int:
    """A product of d factors has no coefficient before `lowest[d]`."""
    starts, others, targets = table
    for m in range(len(out) - 1, 0, -1):
        p, v = tree.parent[m], tree.variable[m]
        degree, ancestor = 0, p
        while ancestor and degree < len(lowest) - 1:
            degree, ancestor = degree + 1, tree.parent[ancestor]
        for i in range(lowest[degree], (lowest[-1] or factors.shape[1]) if p else 1):
            coefficient, total = out[p, i], 0.0
            for k in range(starts[i], starts[i + 1]):
                bar = out_bar[m, targets[k]]
                total += bar * factors[v, others[k]]
                factors_bar[v, others[k]] += bar * coefficient
            out_bar[p, i] += total
    return 0


class Basis:
    """All monomials up to a total grade of `order`, lowest grade first. Get one from `basis_of`.

    A variable's grade is its order of smallness: 1 for a state, 2 for the second-order part of one.
    Of the highest grade, monomials with an odd power of any of the last `symmetric` variables are left out.
    The `linear` variables stand alone, in no product.
    """

    def __init__(self, grades: tuple[int, ...], order: int, symmetric: int, linear: frozenset[int]) -> None:
        self.grades, self.linear = grades, linear
        self.order = order
        terms: list[Term] = [()]
        for term in terms:  # grows as it is walked
            room = order - self.grade(term)
            first = term[-1] if term else 0
            if linear.isdisjoint(term):
                fitting = (v for v in range(first, len(grades)) if grades[v] <= room)
                terms.extend((*term, v) for v in fitting if not (term and v in linear))
        if symmetric:
            first = len(grades) - symmetric
            terms = [t for t in terms if self.grade(t) < order or normal_moment(tuple(v for v in t if v >= first))]
        self.terms = sorted(terms, key=lambda term: (self.grade(term), term))
        self.position = {term: m for m, term in enumerate(self.terms)}
        self.tree = Tree.of(self.terms)
        self._ends = [bisect_right(self.terms, grade, key=self.grade) for grade in range(order + 1)]
        self._lowest = np.array([0, *self._ends[:-1]])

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
    def _table(self) -> _Table:
        rows = [
            [
                (j, self.position[product])
                for j, b in enumerate(self.terms[: self.count(self.order - self.grade(a))])
                if (product := tuple(sorted(a + b))) in self.position
            ]
            for a in self.terms
        ]
        starts = np.cumsum([0] + [len(row) for row in rows])
        return _Table(starts, *np.concatenate(rows).astype(np.uint32).T.copy())

    def at(self, points: np.ndarray) -> np.ndarray:
        """The monomials (K, N) at points (n, N)."""
        out = np.empty((len(self), points.shape[1]))
        fill_monomials(self.tree, np.ascontiguousarray(points), out)
        return out

    def products(self, tree: Tree, polynomials: Array, *, centred: bool = False) -> Array:
        """The tree's monomials (M, K) when its variables are `polynomials` (n, K) on this basis.

        `centred` promises that those have no constant at any parameters, which makes the gradient cheaper.
        """
        shape, fixed = (len(tree.parent), len(self)), (tree, self._table, self._lowest * centred)
        return apply(_products, _products_adjoint, [polynomials], [shape], *fixed)[0]

    def _series(self, coefficients: Sequence[float], polynomials: Array) -> Array:
        powers = self.products(_powers(len(polynomials), self.order), polynomials, centred=True)
        return (np.array(coefficients) @ powers[1:].reshape(self.order, -1)).reshape(*polynomials.shape)

    def expm1(self, polynomials: Array) -> Array:
        """exp(p) − 1 for each of the `polynomials` (n, K), which have no constant."""
        return self._series([1 / factorial(k) for k in range(1, self.order + 1)], polynomials)

    def log1p(self, polynomials: Array) -> Array:
        """log(1 + p), likewise."""
        return self._series([-((-1) ** k) / k for k in range(1, self.order + 1)], polynomials)


@cache
def _powers(count: int, order: int) -> Tree:
    return Tree.of([(), *((v,) * power for power in range(1, order + 1) for v in range(count))])


_bases = cache(Basis)


def basis_of(grades: tuple[int, ...], order: int, symmetric: int = 0, linear: frozenset[int] = frozenset()) -> Basis:
    return _bases(grades, order, symmetric, linear)


def binomial(whole: Term, part: Term) -> int:
    """The coefficient of the monomial `part` in δ, when the monomial `whole` is taken at x + δ."""
    return prod(comb(whole.count(v), power) for v, power in Counter(part).items())


def normal_moment(term: Term) -> int:
    """The mean of a monomial in independent standard normal variables."""
    return prod(0 if power % 2 else prod(range(power - 1, 0, -2)) for power in Counter(term).values())


class WithShocks:
    """A basis with shocks added after its variables, and the maps between the two.

    Each shock is N(0, 1) times the monomial `scale`. A `lean` basis serves only for expectations: it lacks the
    monomials of the highest grade whose mean is zero.
    """

    def __init__(self, states: Basis, shocks: int, scale: Term = (), *, lean: bool = False) -> None:
        n = len(states.grades)
        self.states = states
        self.basis = basis_of(states.grades + (1,) * shocks, states.order, shocks * lean, states.linear)
        self.shocks = self.basis.variables[n:]
        self.state_terms = [tuple(v for v in term if v < n) for term in self.basis.terms]
        self.shock_terms = [tuple(v - n for v in term if v >= n) for term in self.basis.terms]
        self.positions = np.array([self.basis.position[term] for term in states.terms])
        self._even = np.flatnonzero([len(term) and normal_moment(term) for term in self.shock_terms])
        self._means = np.zeros((len(self._even), len(states)))
        for row, m in zip(self._means, self._even, strict=True):
            state, shock = self.state_terms[m], self.shock_terms[m]
            row[states.position[tuple(sorted(state + scale * len(shock)))]] = normal_moment(shock)

    def widen(self, polynomials: Array) -> Array:
        """The same polynomials (n, K) on the basis with shocks."""
        return assemble((len(polynomials), len(self.basis)), (np.s_[:, self.positions], polynomials))

    def expect(self, polynomials: Array) -> Array:
        """The polynomials (n, K) with the shocks integrated out."""
        return polynomials[:, self.positions] + polynomials[:, self._even] @ self._means

    def squares(self, polynomials: Array) -> Array:
        """The coefficients (n, shocks) of the shocks' squares."""
        n = len(self.states.grades)
        return polynomials[:, [self.basis.position[v, v] for v in range(n, n + len(self.shocks))]]
