"""The mean and covariance of a polynomial of a random state, by central differences.

This is the second-order rule of Nørgaard, Poulsen and Ravn (2000). With step h = √3 along the columns sⱼ
of the state's lower Cholesky factor, and f± = f(x ± h sⱼ):

    mean = f(x) + Σⱼ (f₊ + f₋ − 2 f(x)) / 2h²,        covariance = D′D,

where D has n rows (f₊ − f₋) / 2h and n rows √(h² − 1) (f₊ + f₋ − 2 f(x)) / 2h².
Arrays are padded to whole fours, and the state by at least one, so that its n-th step is zero and gives f(x).
"""

import math
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.fours import four, put, total_of
from nkbayes.numerics.kernel import inner_kernel
from nkbayes.numerics.polynomials import Tree
from nkbayes.numerics.simd import aligned_zeros
from nkbayes.numerics.small import multiply, transpose, whole_fours

STEP = math.sqrt(3.0)
SLOPE, SHIFT, BEND = 1 / (2 * STEP), 1 / (2 * STEP**2), math.sqrt(STEP**2 - 1) / (2 * STEP**2)


class Rule(NamedTuple):
    """The rule for n states, with room to work in. Points are columns: x + h sⱼ, then x − h sⱼ."""

    n: int
    tree: Tree
    points: np.ndarray
    points_bar: np.ndarray
    monomials: np.ndarray
    monomials_bar: np.ndarray


def rule_for(tree: Tree, n: int) -> Rule:
    terms, count = whole_fours(len(tree.parent)), 2 * whole_fours(n + 1)
    rule = Rule(n, tree, *(aligned_zeros(rows, count) for rows in (n, n, terms, terms)))
    rule.monomials[0] = 1.0
    return rule


@inner_kernel
def _place(rule: Rule, means: np.ndarray, t: int, factor: np.ndarray) -> None:
    points, monomials, half = rule.points, rule.monomials, len(factor)
    for i in range(rule.n):
        for j in range(0, half, 4):
            put(points, i, j, means[t, i] + STEP * four(factor, i, j))
            put(points, i, half + j, means[t, i] - STEP * four(factor, i, j))
    for m in range(1, len(rule.tree.parent)):
        p, v = rule.tree.parent[m], rule.tree.variable[m]
        for j in range(0, 2 * half, 8):
            put(monomials, m, j, four(monomials, p, j) * four(points, v, j))
            put(monomials, m, j + 4, four(monomials, p, j + 4) * four(points, v, j + 4))


@inner_kernel
def propagate(
    rule: Rule,
    coefficients: np.ndarray,
    means: np.ndarray,
    t: int,
    factor: np.ndarray,
    out_means: np.ndarray,
    spread: np.ndarray,
) -> None:
    """From row t of `means`, write the polynomials' means in that row of `out_means`, and D. Each is a column."""
    _place(rule, means, t, factor)
    multiply(spread, rule.monomials.T, coefficients, False)
    half = len(factor)
    for i in range(0, spread.shape[1], 4):
        mean = centre = four(spread, rule.n, i)
        for j in range(half):
            above, below = four(spread, j, i), four(spread, half + j, i)
            second = above + below - 2.0 * centre
            put(spread, j, i, SLOPE * (above - below))
            put(spread, half + j, i, BEND * second)
            mean = mean + SHIFT * second
        put(out_means, t, i, mean)


class Adjoints(NamedTuple):
    """Of one use of the rule."""

    coefficients: np.ndarray
    mean: np.ndarray  # of the polynomials, as one row
    spread: np.ndarray
    flipped: np.ndarray  # room for its transpose


@inner_kernel
def propagate_adjoint(
    rule: Rule,
    coefficients: np.ndarray,
    means: np.ndarray,
    t: int,
    factor: np.ndarray,
    bar: Adjoints,
    mean_bar: np.ndarray,
    factor_bar: np.ndarray,
) -> None:
    """Add to `bar.coefficients`, and to the state's `mean_bar` (one row) and `factor_bar`."""
    points, points_bar, monomials, monomials_bar = rule.points, rule.points_bar, rule.monomials, rule.monomials_bar
    values_bar, half = bar.spread, len(factor)
    _place(rule, means, t, factor)
    for i in range(0, values_bar.shape[1], 4):
        centre_bar = four(bar.mean, 0, i)
        for j in range(half):
            first_bar = SLOPE * four(values_bar, j, i)
            second_bar = BEND * four(values_bar, half + j, i) + SHIFT * four(bar.mean, 0, i)
            put(values_bar, j, i, second_bar + first_bar)
            put(values_bar, half + j, i, second_bar - first_bar)
            centre_bar = centre_bar - 2.0 * second_bar
        put(values_bar, rule.n, i, four(values_bar, rule.n, i) + centre_bar)
    multiply(bar.coefficients, monomials, values_bar, True)
    transpose(bar.flipped, values_bar)
    multiply(monomials_bar, coefficients, bar.flipped, False)

    for m in range(len(rule.tree.parent) - 1, 0, -1):
        p, v = rule.tree.parent[m], rule.tree.variable[m]
        for j in range(0, 2 * half, 4):
            seed = four(monomials_bar, m, j)
            put(points_bar, v, j, four(points_bar, v, j) + seed * four(monomials, p, j))
            put(monomials_bar, p, j, four(monomials_bar, p, j) + seed * four(points, v, j))
    for i in range(rule.n):
        for j in range(0, half, 4):
            above, below = four(points_bar, i, j), four(points_bar, i, half + j)
            mean_bar[0, i] += total_of(above + below)
            put(factor_bar, i, j, four(factor_bar, i, j) + STEP * (above - below))
            put(points_bar, i, j, 0.0)
            put(points_bar, i, half + j, 0.0)
