"""The mean and covariance of a polynomial of a random state, by central differences.

This is the second-order rule of Nørgaard, Poulsen and Ravn (2000). With step h = √3 along the columns sⱼ
of the state's lower Cholesky factor, and f± = f(x ± h sⱼ):

    mean = f(x) + Σⱼ (f₊ + f₋ − 2 f(x)) / 2h²,        covariance = D D′,

where D has n columns (f₊ − f₋) / 2h and n columns √(h² − 1) (f₊ + f₋ − 2 f(x)) / 2h².
Arrays are padded to whole tiles.
"""

import math
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.kernel import inner_kernel
from nkbayes.numerics.polynomials import Tree, fill_monomials
from nkbayes.numerics.small import multiply, padded

STEP = math.sqrt(3.0)
SLOPE, SHIFT, BEND = 1 / (2 * STEP), 1 / (2 * STEP**2), math.sqrt(STEP**2 - 1) / (2 * STEP**2)


class Rule(NamedTuple):
    """The rule for n states, with room to work in. Points are columns: x + h sⱼ, then x − h sⱼ, then x."""

    n: int
    tree: Tree
    points: np.ndarray
    points_bar: np.ndarray
    monomials: np.ndarray
    monomials_bar: np.ndarray


def rule_for(tree: Tree, n: int) -> Rule:
    points, monomials = (padded(np.zeros((rows, 2 * n + 1))) for rows in (n, len(tree.parent)))
    return Rule(n, tree, points, points.copy(), monomials, monomials.copy())


@inner_kernel
def _place(rule: Rule, mean: np.ndarray, factor: np.ndarray) -> None:
    n, points = rule.n, rule.points
    for i in range(n):
        for j in range(n):
            points[i, j] = mean[i] + STEP * factor[i, j]
            points[i, n + j] = mean[i] - STEP * factor[i, j]
        points[i, 2 * n] = mean[i]
    fill_monomials(rule.tree, points, rule.monomials)


@inner_kernel
def propagate(
    rule: Rule,
    coefficients: np.ndarray,
    mean: np.ndarray,
    factor: np.ndarray,
    out_mean: np.ndarray,
    out_spread: np.ndarray,
) -> None:
    """Write the polynomial's mean and its D."""
    _place(rule, mean, factor)
    multiply(out_spread, coefficients, rule.monomials, False)
    n = rule.n
    for i in range(len(out_mean)):
        centre, total = out_spread[i, 2 * n], 0.0
        for j in range(n):
            above, below = out_spread[i, j], out_spread[i, n + j]
            second = above + below - 2.0 * centre
            out_spread[i, j], out_spread[i, n + j] = SLOPE * (above - below), BEND * second
            total += second
        out_mean[i] = centre + SHIFT * total
        for j in range(2 * n, out_spread.shape[1]):
            out_spread[i, j] = 0.0


@inner_kernel
def propagate_adjoint(
    rule: Rule,
    coefficients: np.ndarray,
    mean: np.ndarray,
    factor: np.ndarray,
    out_mean_bar: np.ndarray,
    out_spread_bar: np.ndarray,
    flipped_values_bar: np.ndarray,
    flipped_coefficients_bar: np.ndarray,
    mean_bar: np.ndarray,
    factor_bar: np.ndarray,
) -> None:
    """Add to the last three arguments, using up the two before.

    Flipped arrays are transposes, which keep each product row-major.
    """
    n, points, points_bar = rule.n, rule.points, rule.points_bar
    monomials, monomials_bar = rule.monomials, rule.monomials_bar
    _place(rule, mean, factor)
    values_bar = out_spread_bar
    for i in range(len(out_mean_bar)):
        centre_bar = out_mean_bar[i]
        for j in range(n):
            first_bar, second_bar = (SLOPE * values_bar[i, j], BEND * values_bar[i, n + j] + SHIFT * out_mean_bar[i])
            values_bar[i, j] = flipped_values_bar[j, i] = second_bar + first_bar
            values_bar[i, n + j] = flipped_values_bar[n + j, i] = second_bar - first_bar
            centre_bar -= 2.0 * second_bar
        values_bar[i, 2 * n] = flipped_values_bar[2 * n, i] = centre_bar
    multiply(flipped_coefficients_bar, monomials, flipped_values_bar, True)
    multiply(monomials_bar, coefficients.T, values_bar, False)

    points_bar.fill(0.0)
    parent, variable = rule.tree
    for m in range(len(parent) - 1, 0, -1):
        p, v = parent[m], variable[m]
        for j in range(points.shape[1]):
            points_bar[v, j] += monomials_bar[m, j] * monomials[p, j]
        if p:
            for j in range(points.shape[1]):
                monomials_bar[p, j] += monomials_bar[m, j] * points[v, j]
    for i in range(n):
        total = points_bar[i, 2 * n]
        for j in range(n):
            total += points_bar[i, j] + points_bar[i, n + j]
            factor_bar[i, j] += STEP * (points_bar[i, j] - points_bar[i, n + j])
        mean_bar[i] += total
