"""The projection's Jacobian and Hessian in the loadings, put together from small derivatives at each point.

The loadings act today, through y = G φ, and at each quadrature node tomorrow, through y′ = G φ′. So the
model's formulas are differentiated in those few numbers, and matrix products carry the result to G.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.lapack import AS_IS, dgemm
from nkbayes.numerics.polynomials import Basis, Tree, basis_of, binomial, fill_monomials
from nkbayes.numerics.simd import aligned_zeros
from nkbayes.numerics.small import row_products
from nkbayes.numerics.stages import Call, invoke, stage


class Pieces(NamedTuple):
    """Each is (rows, points), with the rows running over the indices shown. G′ is G in its role tomorrow."""

    jacobian: np.ndarray  # loading, equation
    m_g: np.ndarray  # loading G′, expectation
    bent: np.ndarray  # the same, times the loss's curvature in the expectations
    loss_gy: np.ndarray  # variable, loading: the loss's cross derivatives, with half of those where both are today's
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


class _Work(NamedTuple):
    moves: np.ndarray  # (states, nodes)
    powers: np.ndarray  # (γ, nodes): the δᵞ
    monomials: np.ndarray  # (u, points): the ξ̄′ᵘ
    weights: np.ndarray  # (γ · pairs, points): the loss's curvature times δᵞ, summed over the nodes
    terms: np.ndarray  # (γ · pairs, u), block by block
    sums: np.ndarray  # (products, pairs)
    mixed: np.ndarray  # (variables · loadings, K)


@stage
def _expand(pieces: Pieces, products: Products, work: _Work) -> int:
    (rows, nodes), size = work.powers.shape, work.weights.size // len(work.powers)
    for v in range(len(work.moves)):
        for j in range(nodes):
            work.moves[v, j] = pieces.moves[v * nodes + j, 0]
    fill_monomials(products.moved, work.moves, work.powers)
    fill_monomials(products.tree, pieces.expected, work.monomials)
    dgemm(AS_IS, AS_IS, size, rows, nodes, 1.0, pieces.loss_nodes, size, work.powers, nodes, 0.0, work.weights, size)
    return 0


@stage
def _assemble(hessian: np.ndarray, calls: np.ndarray, products: Products, work: _Work) -> int:
    """The calls leave in `hessian` the curvature of the loss in the expectations, where both legs are tomorrow."""
    for k in range(len(calls)):
        invoke(calls[k])
    sums, (loadings, terms), pairs = work.sums, (len(hessian), work.mixed.shape[1]), work.sums.shape[1]

    # Both legs tomorrow: the curvature of each integrand, for each product of two monomials.
    for u in range(len(sums)):
        for pair in range(pairs):
            sums[u, pair] = 0.0
    for block in range(len(products.blocks)):
        for row in range(products.blocks[block, 0], products.blocks[block, 1]):
            for u in range(products.blocks[block, 2]):
                target, factor = products.targets[row, u], products.factors[row, u]
                for pair in range(pairs):
                    sums[target, pair] += factor * work.terms[row * pairs + pair, u]

    for a in range(loadings // terms):
        for b in range(a + 1):
            for k in range(terms):
                for l in range(terms if b < a else k + 1):
                    g, h = a * terms + k, b * terms + l
                    one_leg_today = work.mixed[a * loadings + h, k] + work.mixed[b * loadings + g, l]
                    hessian[g, h] += one_leg_today + sums[products.position[k, l], a * (a + 1) // 2 + b]
    return 0


def bound_hessian(
    find_pieces: Call, pieces: Pieces, monomials: np.ndarray, products: Products, variables: int
) -> tuple[Call, np.ndarray, np.ndarray]:
    """A call, and what it fills: J′ (loadings, equations · points), and the Hessian's lower triangle."""
    (terms, points), pairs = monomials.shape, variables * (variables + 1) // 2
    loadings, nodes, (moved, twice) = variables * terms, len(pieces.loss_nodes) // pairs, products.targets.shape
    shapes = [(len(pieces.expected), nodes), (moved, nodes), (twice, points), (moved * pairs, points)]
    shapes += [(moved * pairs, twice), (twice, pairs), (variables * loadings, terms)]
    work, hessian = _Work(*(aligned_zeros(*shape) for shape in shapes)), aligned_zeros(loadings, loadings)
    calls = [
        find_pieces,
        row_products.bound(hessian, pieces.m_g.reshape(loadings, -1), pieces.bent.reshape(loadings, -1), True),
        row_products.bound(work.mixed, pieces.loss_gy, monomials, False),
        _expand.bound(pieces, products, work),
    ]
    for first, end, count in products.blocks:
        rows = slice(first * pairs, end * pairs)
        calls.append(row_products.bound(work.terms[rows], work.weights[rows], work.monomials[:count], False))
    whole = _assemble.bound(hessian, np.array([call.address for call in calls], np.int64), products, work)
    whole.arguments += (calls,)
    return whole, pieces.jacobian.reshape(loadings, -1), hessian
