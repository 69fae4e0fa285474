"""The projection's Jacobian and Hessian in the loadings, put together from small derivatives at each point.

The loadings act today, through y = G φ, and at each quadrature node tomorrow, through y′ = G φ′. So the
model's formulas are differentiated in those few numbers, and matrix products carry the result to G.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.kernel import inner_kernel, kernel
from nkbayes.numerics.polynomials import Term

AT_ONCE = 24  # products, so that they stay in the cache


class Pieces(NamedTuple):
    """Each is (rows, points), with the rows running over the indices shown. G′ is G in its role tomorrow."""

    r_y: np.ndarray  # equation, variable
    r_m: np.ndarray  # equation, expectation
    m_g: np.ndarray  # loading G′, expectation
    loss_yy: np.ndarray  # variable, variable
    loss_gy: np.ndarray  # variable, loading G′
    loss_mm: np.ndarray  # expectation, expectation
    loss_nodes: np.ndarray  # pair of tomorrow's variables (a, b ≤ a), node
    next_monomials: np.ndarray  # monomial, node


class Products(NamedTuple):
    """Of two monomials. Many pairs have the same one: in six states, the 784 pairs of the second order have 210."""

    factors: np.ndarray  # one pair for each product
    position: np.ndarray  # of each pair's product

    @classmethod
    def of(cls, terms: Sequence[Term]) -> "Products":
        numbers: dict[Term, int] = {}
        position = np.array([[numbers.setdefault(tuple(sorted(a + b)), len(numbers)) for b in terms] for a in terms])
        return cls(np.column_stack(np.divmod(np.unique(position, return_index=True)[1], len(terms))), position)


@inner_kernel
def _add_product(out: np.ndarray, row: int, left: np.ndarray, a: int, right: np.ndarray, b: int) -> None:
    """Rows go by number, since counting the references to a view costs as much as the arithmetic."""
    for i in range(out.shape[1]):
        out[row, i] += left[a, i] * right[b, i]


@kernel
def _weighted_products(monomials: np.ndarray, weights: np.ndarray, products: Products) -> np.ndarray:
    """For each distinct product of two monomials and each row of `weights`, the sum over the points."""
    sums, some = np.empty((len(products.factors), len(weights))), np.empty((AT_ONCE, monomials.shape[1]))
    for first in range(0, len(sums), AT_ONCE):
        count = min(AT_ONCE, len(sums) - first)
        for row in range(count):
            k, l = products.factors[first + row, 0], products.factors[first + row, 1]
            for i in range(some.shape[1]):
                some[row, i] = monomials[k, i] * monomials[l, i]
        np.dot(some[:count], weights.T, sums[first : first + count])
    return sums


@kernel
def jacobian_and_hessian(
    pieces: Pieces, monomials: np.ndarray, products: Products, variables: int
) -> tuple[np.ndarray, np.ndarray]:
    """J′ (loadings, equations · points), and the Hessian. This overwrites `pieces`."""
    terms, points = monomials.shape
    loadings, expectations = variables * terms, len(pieces.r_m) // variables
    r_y, r_m, m_g, loss_yy, loss_gy, loss_mm, loss_nodes, next_monomials = pieces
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
    at_nodes = next_monomials.reshape(terms, -1)
    sums = _weighted_products(at_nodes, loss_nodes.reshape(-1, at_nodes.shape[1]), products)
    for a in range(variables):
        for b in range(variables):
            pair = max(a, b) * (max(a, b) + 1) // 2 + min(a, b)
            for k in range(terms):
                for l in range(terms):
                    hessian[a * terms + k, b * terms + l] += sums[products.position[k, l], pair]
    return jacobian.reshape(loadings, -1), hessian
