"""The projection's Jacobian and Hessian in the loadings, put together from small derivatives at each point.

The loadings act today, through y = G φ, and at each quadrature node tomorrow, through y′ = G φ′. So the
model's formulas are differentiated in those few numbers, and matrix products carry the result to G.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.kernel import inner_kernel, kernel
from nkbayes.numerics.polynomials import Basis, Tree, basis_of, binomial, fill_monomials


class Pieces(NamedTuple):
    """Each is (rows, points), with the rows running over the indices shown. G′ is G in its role tomorrow."""

    r_y: np.ndarray  # equation, variable
    r_m: np.ndarray  # equation, expectation
    m_g: np.ndarray  # loading G′, expectation
    loss_yy: np.ndarray  # variable, variable
    loss_gy: np.ndarray  # variable, loading G′
    loss_mm: np.ndarray  # expectation, expectation
    loss_nodes: np.ndarray  # node, pair of tomorrow's variables (a, b ≤ a)
    expected: np.ndarray  # state: ξ̄′, where it goes without shocks
    moves: np.ndarray  # state, node: δ, what the shocks add to that. It is the same at all points


class Products(NamedTuple):
    """Of two of tomorrow's monomials. Each is a sum of terms δᵞ ξ̄′ᵘ, and few of the δᵞ differ from zero."""

    tree: Tree  # of all monomials up to twice the order
    position: np.ndarray  # among those, of each pair's product
    moved: Tree  # the δᵞ
    blocks: np.ndarray  # by their degree: the first, the end, and how many ξ̄′ᵘ they go with
    targets: np.ndarray  # (γ, u): the product that each term belongs to
    factors: np.ndarray  # and its coefficient there

    @classmethod
    def of(cls, basis: Basis, moving: Sequence[set[int]]) -> "Products":
        """At each node, the shocks move the states in `moving`."""
        twice, patterns = basis_of(basis.grades, 2 * basis.order), set(map(frozenset, moving))
        moved = [term for term in twice.terms if any(states.issuperset(term) for states in patterns)]
        ends = np.searchsorted(list(map(len, moved)), np.arange(twice.order + 2))
        blocks = [
            (*ends[degree : degree + 2], twice.count(twice.order - degree)) for degree in range(len(moved[-1]) + 1)
        ]
        targets, factors = np.zeros((len(moved), len(twice)), np.intp), np.zeros((len(moved), len(twice)))
        for row, part in enumerate(moved):
            for column, rest in enumerate(twice.terms[: blocks[len(part)][2]]):
                whole = tuple(sorted(part + rest))
                targets[row, column], factors[row, column] = twice.position[whole], binomial(whole, part)
        position = np.array([[twice.position[tuple(sorted(a + b))] for b in basis.terms] for a in basis.terms])
        return cls(twice.tree, position, Tree.of(moved), np.array(blocks), targets, factors)


@inner_kernel
def _add_product(out: np.ndarray, row: int, left: np.ndarray, a: int, right: np.ndarray, b: int) -> None:
    """Rows go by number, since counting the references to a view costs as much as the arithmetic."""
    for i in range(out.shape[1]):
        out[row, i] += left[a, i] * right[b, i]


@kernel
def _weighted_products(pieces: Pieces, products: Products, pairs: int) -> np.ndarray:
    """For each product of two monomials and each pair of variables, the sum over the nodes and the points."""
    points, nodes = pieces.expected.shape[1], len(pieces.loss_nodes) // pairs
    powers, monomials = np.empty((len(products.targets), nodes)), np.empty((len(products.tree.parent), points))
    fill_monomials(products.moved, pieces.moves[:, 0].copy().reshape(-1, nodes), powers)
    fill_monomials(products.tree, pieces.expected, monomials)
    weights, sums = (
        (powers @ pieces.loss_nodes.reshape(nodes, -1)).reshape(-1, points),
        np.zeros((len(monomials), pairs)),
    )
    for first, end, count in products.blocks:
        terms = monomials[:count] @ weights[first * pairs : end * pairs].T
        for row in range(first, end):
            for u in range(count):
                for pair in range(pairs):
                    term = terms[u, (row - first) * pairs + pair]
                    sums[products.targets[row, u], pair] += products.factors[row, u] * term
    return sums


@kernel
def jacobian_and_hessian(
    pieces: Pieces, monomials: np.ndarray, products: Products, variables: int
) -> tuple[np.ndarray, np.ndarray]:
    """J′ (loadings, equations · points), and the Hessian. This overwrites `pieces`."""
    terms, points = monomials.shape
    loadings, expectations = variables * terms, len(pieces.r_m) // variables
    r_y, r_m, m_g, loss_yy, loss_gy, loss_mm = pieces[:6]
    half_yy = loss_yy / 2  # the today-today block, since its transpose is added below

    jacobian, bent = np.zeros((loadings * variables, points)), np.zeros_like(m_g)
    for g in range(loadings):
        for e in range(variables):
            row, own = g * variables + e, e * variables + g // terms
            _add_product(jacobian, row, r_y, own, monomials, g % terms)
            for m in range(expectations):
                _add_product(jacobian, row, r_m, e * expectations + m, m_g, g * expectations + m)
            _add_product(loss_gy, e * loadings + g, half_yy, own, monomials, g % terms)
        for m in range(expectations):
            for other in range(expectations):
                _add_product(
                    bent, g * expectations + m, loss_mm, m * expectations + other, m_g, g * expectations + other
                )

    # Both legs tomorrow: the curvature of the loss in the expectations.
    hessian = m_g.reshape(loadings, -1) @ bent.reshape(loadings, -1).T

    # One leg today.
    mixed = loss_gy @ monomials.T
    for a in range(variables):
        for g in range(loadings):
            for k in range(terms):
                hessian[g, a * terms + k] += mixed[a * loadings + g, k]
                hessian[a * terms + k, g] += mixed[a * loadings + g, k]

    # Both legs tomorrow: the curvature of each integrand.
    sums = _weighted_products(pieces, products, variables * (variables + 1) // 2)
    for a in range(variables):
        for b in range(variables):
            pair = max(a, b) * (max(a, b) + 1) // 2 + min(a, b)
            for k in range(terms):
                for l in range(terms):
                    hessian[a * terms + k, b * terms + l] += sums[products.position[k, l], pair]
    return jacobian.reshape(loadings, -1), hessian
