"""Kim's (1994) collapse: the pairs of regimes (i, j) that share j become the normal with their mean and covariance."""

import math
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.kernel import inner_kernel
from nkbayes.numerics.small import multiply, scale
from nkbayes.numerics.vectors import add_row, dot, row_dot


class Mixtures(NamedTuple):
    """By period and regime, padded to whole tiles but for the chances. The first three start with period 0."""

    log_chances: np.ndarray  # given the data so far
    mean: np.ndarray
    covariance: np.ndarray  # flat
    updated_covariance: np.ndarray  # flat, by the regime before
    origins: np.ndarray  # (T, i, j): the chance of i before, given j now
    gaps: np.ndarray  # (T, j, i, n): the pair's mean less the merged one


class Adjoints(NamedTuple):
    """Of one period's merged normals, and of its pairs. Then room to work in."""

    log_chances: np.ndarray  # (j,)
    mean: np.ndarray  # (j, n)
    covariance: np.ndarray  # (j, n²)
    pairs: np.ndarray  # (i, j): of their log chances
    means: np.ndarray  # (i, j, n)
    updated_covariance: np.ndarray  # (i, n²)
    spreads: np.ndarray  # (i, n)


@inner_kernel
def _log_sum(logs: np.ndarray) -> float:
    top, total = -math.inf, 0.0
    for i in range(len(logs)):
        top = max(top, logs[i])
    for i in range(len(logs)):
        total += math.exp(logs[i] - top)
    return top + math.log(total)


@inner_kernel
def collapse(out: Mixtures, t: int, pairs: np.ndarray, squares: np.ndarray, weighted: np.ndarray) -> float:
    """Merge the pairs, from their log chances (j, i) and, in `out.gaps`, their means. Returns the log-likelihood.

    `squares` is the merged covariances as matrices, and `weighted` room for (i, n).
    """
    regimes, origins, mean = len(pairs), out.origins[t], out.mean[t + 1]
    scale(mean, mean, 0.0)
    for j in range(regimes):
        out.log_chances[t + 1, j] = total = _log_sum(pairs[j])
        for i in range(regimes):
            origins[i, j] = math.exp(pairs[j, i] - total)
            add_row(mean, j, out.gaps[t, j], i, origins[i, j])
    multiply(out.covariance[t + 1], origins.T, out.updated_covariance[t], False)
    for j in range(regimes):
        gaps = out.gaps[t, j]
        scale(weighted, weighted, 0.0)
        for i in range(regimes):
            add_row(gaps, i, mean, j, -1.0)
            add_row(weighted, i, gaps, i, origins[i, j])
        multiply(squares[j], gaps.T, weighted, True)
    log_likelihood = _log_sum(out.log_chances[t + 1])
    for j in range(regimes):
        out.log_chances[t + 1, j] -= log_likelihood
    return log_likelihood


@inner_kernel
def collapse_adjoint(past: Mixtures, t: int, weight: float, bar: Adjoints, squares_bar: np.ndarray) -> None:
    """From the first three of `bar` and the log-likelihood's `weight`, write the next three."""
    regimes, origins = len(bar.log_chances), past.origins[t]
    for j in range(regimes):
        weight -= bar.log_chances[j]
    multiply(bar.updated_covariance, origins, bar.covariance, False)
    for i in range(regimes):
        scale(bar.means[i], bar.means[i], 0.0)
    for j in range(regimes):
        average, gaps = 0.0, past.gaps[t, j]
        multiply(bar.spreads, gaps, squares_bar[j], False)
        for i in range(regimes):
            add_row(bar.means[i], j, bar.mean, j, origins[i, j])
            add_row(bar.means[i], j, bar.spreads, i, 2.0 * origins[i, j])
            within = dot(bar.covariance[j], past.updated_covariance[t, i])
            bar.pairs[i, j] = row_dot(bar.mean, j, gaps, i) + row_dot(bar.spreads, i, gaps, i) + within
            average += origins[i, j] * bar.pairs[i, j]
        total_bar = bar.log_chances[j] + weight * math.exp(past.log_chances[t + 1, j])
        for i in range(regimes):
            bar.pairs[i, j] = origins[i, j] * (bar.pairs[i, j] - average + total_bar)
