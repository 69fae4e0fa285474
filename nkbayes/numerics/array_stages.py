"""The stages behind the arithmetic of tracked arrays."""

import math
from typing import Any

import numpy as np

from nkbayes.numerics.lapack import AS_IS, FLIPPED, dgetrf, dgetrs, product
from nkbayes.numerics.stages import Call, stage


def runs_of(sources: np.ndarray, targets: np.ndarray, weights: Any) -> tuple[np.ndarray, np.ndarray]:
    """For `move`: rows (source, target, length) over which both positions rise by one, and each row's weight."""
    weights = np.broadcast_to(np.asarray(weights, dtype=float), targets.shape)
    if not weights.all():
        sources, targets, weights = (each[weights != 0] for each in (sources, targets, weights))
    breaks = np.ones(len(targets) + 1, bool)
    breaks[1:-1] = (sources[1:] - sources[:-1] != 1) | (targets[1:] - targets[:-1] != 1) | (weights[1:] != weights[:-1])
    edges = breaks.nonzero()[0]
    runs = np.empty((len(edges) - 1, 3), np.uint32)
    runs[:, 0], runs[:, 1], runs[:, 2] = sources[edges[:-1]], targets[edges[:-1]], edges[1:] - edges[:-1]
    return runs, weights[edges[:-1]]


@stage
def move(source: np.ndarray, target: np.ndarray, runs: np.ndarray, weights: np.ndarray, clear: bool) -> int:
    """Add a sparse linear map of `source`. Its adjoint is the same with the two swapped."""
    if clear:
        for i in range(len(target)):
            target[i] = 0.0
    for k in range(len(runs)):
        start, into, length, weight = runs[k, 0], runs[k, 1], runs[k, 2], weights[k]
        if length == 1:
            target[into] += weight * source[start]
        else:
            for i in range(length):
                target[into + np.uint64(i)] += weight * source[start + np.uint64(i)]
    return 0


@stage
def _product(out: np.ndarray, a: np.ndarray, b: np.ndarray, flip_a: int, flip_b: int, keep: float) -> int:
    product(out, a, b, flip_a, flip_b, keep)
    return 0


def bound_product(out: Any, a: np.ndarray, b: np.ndarray, keep: float) -> Call:
    """out = keep · out + a b. Each of the three is contiguous, or the transpose of a matrix that is."""
    if not out.flags.c_contiguous:
        out, a, b = out.T, b.T, a.T
    (a, flip_a), (b, flip_b) = ((each, AS_IS) if each.flags.c_contiguous else (each.T, FLIPPED) for each in (a, b))
    return _product.bound(out, a, b, flip_a, flip_b, keep)


@stage
def times(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> int:
    for i in range(len(out)):
        out[i] = a[i] * b[i]
    return 0


@stage
def times_adjoint(
    a: np.ndarray, b: np.ndarray, out: np.ndarray, a_bar: np.ndarray, b_bar: np.ndarray, bar: np.ndarray
) -> int:
    for i in range(len(out)):
        a_bar[i] += bar[i] * b[i]
        b_bar[i] += bar[i] * a[i]
    return 0


@stage
def power(base: np.ndarray, out: np.ndarray, exponent: float) -> int:
    for i in range(len(out)):
        out[i] = base[i] ** exponent
    return 0


@stage
def power_adjoint(base: np.ndarray, out: np.ndarray, exponent: float, base_bar: np.ndarray, bar: np.ndarray) -> int:
    for i in range(len(out)):
        base_bar[i] += bar[i] * exponent * base[i] ** (exponent - 1.0)
    return 0


@stage
def solve(matrix: np.ndarray, rows: np.ndarray, out: np.ndarray, factors: np.ndarray, pivots: np.ndarray) -> int:
    """matrix · out[k] = rows[k]. The last of the `pivots` is LAPACK's status."""
    n = len(matrix)
    for i in range(n):
        for j in range(n):
            factors[j, i] = matrix[i, j]
    for k in range(len(rows)):
        for i in range(n):
            out[k, i] = rows[k, i]
    dgetrf(n, n, factors, max(n, 1), pivots, pivots[n:])
    if pivots[n]:
        return 1
    dgetrs(AS_IS, n, len(rows), factors, max(n, 1), pivots, out, max(n, 1), pivots[n:])
    return 0


@stage
def solve_adjoint(
    matrix: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
    factors: np.ndarray,
    pivots: np.ndarray,
    matrix_bar: np.ndarray,
    rows_bar: np.ndarray,
    bar: np.ndarray,
) -> int:
    n = len(matrix)
    dgetrs(FLIPPED, n, len(rows), factors, max(n, 1), pivots, bar, max(n, 1), pivots[n:])
    for k in range(len(rows)):
        for i in range(n):
            rows_bar[k, i] += bar[k, i]
            for j in range(n):
                matrix_bar[i, j] -= bar[k, i] * out[k, j]
    return 0


@stage
def all_finite(values: np.ndarray) -> int:
    misses = 0
    for i in range(len(values)):
        misses += not math.isfinite(values[i])
    return misses
