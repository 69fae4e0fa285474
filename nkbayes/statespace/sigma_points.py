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


class Rule(NamedTuple):
    """The rule for n states, with room to work in. Points are columns: x + h sⱼ, then x − h sⱼ, then x."""

    n: int
    tree: Tree
    weights: np.ndarray  # values at the points @ weights = [D, mean]
    weights_transposed: np.ndarray
    points: np.ndarray
    points_bar: np.ndarray
    monomials: np.ndarray
    monomials_bar: np.ndarray


def rule_for(tree: Tree, n: int) -> Rule:
    one, bend = np.eye(n), math.sqrt(STEP**2 - 1) / (2 * STEP**2)
    side = np.full((n, 1), 0.5 / STEP**2)
    weights = padded(
        np.block(
            [
                [one / (2 * STEP), bend * one, side],
                [-one / (2 * STEP), bend * one, side],
                [np.zeros((1, n)), np.full((1, n), -2 * bend), 1 - 2 * side.sum(keepdims=True)],
            ]
        )
    )
    points, monomials = (padded(np.zeros((rows, 2 * n + 1))) for rows in (n, len(tree.parent)))
    return Rule(n, tree, weights, weights.T.copy(), points, points.copy(), monomials, monomials.copy())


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
    values: np.ndarray,
    out_mean: np.ndarray,
    out_spread: np.ndarray,
) -> None:
    """Write the polynomial's mean and its D. `values` is scratch, shaped like D."""
    _place(rule, mean, factor)
    multiply(values, coefficients, rule.monomials, False)
    multiply(out_spread, values, rule.weights, False)
    for i in range(len(out_mean)):
        out_mean[i] = out_spread[i, 2 * rule.n]
        out_spread[i, 2 * rule.n] = 0.0


@inner_kernel
def propagate_adjoint(
    rule: Rule,
    coefficients: np.ndarray,
    mean: np.ndarray,
    factor: np.ndarray,
    values_bar: np.ndarray,
    out_mean_bar: np.ndarray,
    out_spread_bar: np.ndarray,
    flipped_values_bar: np.ndarray,
    flipped_coefficients_bar: np.ndarray,
    mean_bar: np.ndarray,
    factor_bar: np.ndarray,
) -> None:
    """Add to the last three arguments. Flipped arrays are transposes, which keep each product row-major."""
    n, points, points_bar = rule.n, rule.points, rule.points_bar
    monomials, monomials_bar = rule.monomials, rule.monomials_bar
    _place(rule, mean, factor)
    for i in range(len(out_mean_bar)):
        out_spread_bar[i, 2 * n] = out_mean_bar[i]
    multiply(values_bar, out_spread_bar, rule.weights_transposed, False)
    for i in range(values_bar.shape[0]):
        for j in range(values_bar.shape[1]):
            flipped_values_bar[j, i] = values_bar[i, j]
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
