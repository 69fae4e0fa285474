"""Kim's (1994) collapse: the pairs of regimes (i, j) that share j become the normal with their mean and covariance."""

import math
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.kernel import inner_kernel
from nkbayes.numerics.vectors import dot


class Mixtures(NamedTuple):
    """By period and regime, for states padded to whole tiles. The first three start with period 0."""

    log_chances: np.ndarray  # given the data so far
    mean: np.ndarray
    covariance: np.ndarray
    updated_covariance: np.ndarray  # by the regime before
    origins: np.ndarray  # (T, i, j): the chance of i before, given j now
    gaps: np.ndarray  # (T, i, j, n): the pair's mean less the merged one


class Adjoints(NamedTuple):
    """Of one period's merged normals, and of its pairs."""

    log_chances: np.ndarray  # (j,)
    mean: np.ndarray  # (j, n)
    covariance: np.ndarray  # (j, n, n)
    pairs: np.ndarray  # (i, j): of their log chances
    means: np.ndarray  # (i, j, n)
    updated_covariance: np.ndarray  # (i, n, n)


@inner_kernel
def _log_sum(logs: np.ndarray) -> float:
    top, total = -math.inf, 0.0
    for i in range(len(logs)):
        top = max(top, logs[i])
    for i in range(len(logs)):
        total += math.exp(logs[i] - top)
    return top + math.log(total)


@inner_kernel
def collapse(out: Mixtures, t: int, pairs: np.ndarray) -> float:
    """Merge the pairs, from their log chances (j, i) and, in `out.gaps`, their means. Returns the log-likelihood."""
    regimes, n = out.mean.shape[1:]
    for j in range(regimes):
        out.log_chances[t + 1, j] = total = _log_sum(pairs[j])
        mean, covariance = out.mean[t + 1, j], out.covariance[t + 1, j]
        mean.fill(0.0)
        covariance.fill(0.0)
        for i in range(regimes):
            out.origins[t, i, j] = share = math.exp(pairs[j, i] - total)
            for a in range(n):
                mean[a] += share * out.gaps[t, i, j, a]
        for i in range(regimes):
            gap, share, own = out.gaps[t, i, j], out.origins[t, i, j], out.updated_covariance[t, i]
            for a in range(n):
                gap[a] -= mean[a]
            for a in range(n):
                outer = gap[a]
                for b in range(n):
                    covariance[a, b] += share * (own[a, b] + outer * gap[b])
    log_likelihood = _log_sum(out.log_chances[t + 1])
    for j in range(regimes):
        out.log_chances[t + 1, j] -= log_likelihood
    return log_likelihood


@inner_kernel
def collapse_adjoint(past: Mixtures, t: int, weight: float, bar: Adjoints) -> None:
    """From the first three of `bar` and the log-likelihood's `weight`, write the other three."""
    regimes, n = bar.mean.shape
    for j in range(regimes):
        weight -= bar.log_chances[j]
    bar.updated_covariance.fill(0.0)
    for j in range(regimes):
        average, covariance_bar = 0.0, bar.covariance[j]
        for i in range(regimes):
            gap, share, own = past.gaps[t, i, j], past.origins[t, i, j], past.updated_covariance[t, i]
            total, own_bar = 0.0, bar.updated_covariance[i]
            for a in range(n):
                spread = dot(covariance_bar[a], gap)
                total += (bar.mean[j, a] + spread) * gap[a] + dot(covariance_bar[a], own[a])
                bar.means[i, j, a] = share * (bar.mean[j, a] + 2.0 * spread)
                for b in range(n):
                    own_bar[a, b] += share * covariance_bar[a, b]
            bar.pairs[i, j] = total
            average += share * total
        total_bar = bar.log_chances[j] + weight * math.exp(past.log_chances[t + 1, j])
        for i in range(regimes):
            bar.pairs[i, j] = past.origins[t, i, j] * (bar.pairs[i, j] - average + total_bar)
