"""The update of a linear Gaussian filter, and its adjoint. All matrices are padded to whole tiles.

It updates on several forecast errors at once, since regimes that differ only in their intercepts share all the rest.
A missing observation gets no loading, no surprise and unit variance, which is the same as dropping its row.
"""

import math
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.autodiff import Array, assemble
from nkbayes.numerics.kernel import inner_kernel
from nkbayes.numerics.simd import aligned_zeros
from nkbayes.numerics.small import TILE, cholesky, invert_lower, multiply, transpose
from nkbayes.numerics.vectors import dot
from nkbayes.support.errors import Reason, SolutionError

LOG_2PI = math.log(2 * math.pi)


class Update(NamedTuple):
    """One period's inputs and results, for n states, p observables and J forecast errors; or their adjoints."""

    cross: np.ndarray  # (p, n): the covariance of the observables with the states
    variance: np.ndarray  # (p, p)
    errors: np.ndarray  # (J, p)
    densities: np.ndarray  # (J,): their logs
    revisions: np.ndarray  # (J, n): to the states' mean


class Updates(NamedTuple):
    """What each update leaves for its adjoint, and then room to work in."""

    precision: np.ndarray
    scaled_errors: np.ndarray  # errors · precision
    gain: np.ndarray  # transposed: (p, n)
    roots: np.ndarray  # (2, p, p)
    explained: np.ndarray  # (n, n)
    flipped_gain: np.ndarray


def tiled(size: int) -> int:
    return max(-(-size // TILE), 1) * TILE


def widened(array: Array, *shape: int) -> Array:
    return assemble(shape, (tuple(map(slice, array.shape)), array))


def blank(*shapes: tuple[int, ...]) -> list[np.ndarray]:
    return [aligned_zeros(*shape) for shape in shapes]


def blank_update(n: int, p: int, errors: int) -> Update:
    return Update(*blank((p, n), (p, p), (errors, p), (errors,), (errors, n)))


def blank_updates(count: int, n: int, p: int, errors: int) -> Updates:
    return Updates(*blank((count, p, p), (count, errors, p), (count, p, n), (2, p, p), (n, n), (n, p)))


def filter_failure(period: int) -> SolutionError:
    return SolutionError(
        Reason.FILTER_FAILURE, f"the forecast errors of period {period + 1} have a singular or infinite covariance"
    )


@inner_kernel
def update(now: Update, data: np.ndarray, predicted: np.ndarray, updated: np.ndarray, past: Updates, s: int) -> bool:
    """Write the densities, the revisions and the `updated` covariance, as step s. False if there is no density."""
    cross, variance, errors, densities, revisions = now
    precision, scaled_errors, gain = past.precision[s], past.scaled_errors[s], past.gain[s]
    p, n, root, inverse_root, level = len(data), len(predicted), past.roots[0], past.roots[1], 0.0
    for i in range(p):
        if math.isnan(data[i]):
            for j in range(n):
                cross[i, j] = 0.0
            for j in range(p):
                variance[i, j] = variance[j, i] = i == j
            for k in range(len(errors)):
                errors[k, i] = 0.0
    if cholesky(root, variance, p) < p:
        return False
    invert_lower(inverse_root, root, p)
    multiply(precision, inverse_root.T, inverse_root, False)
    for i in range(p):
        if math.isnan(data[i]):
            precision[i, i] = 0.0  # so that no adjoint reaches it
        else:
            level -= 0.5 * LOG_2PI + math.log(root[i, i])
    multiply(gain, precision, cross, False)
    multiply(past.explained, cross.T, gain, False)
    for i in range(n):
        for j in range(i + 1):
            updated[i, j] = updated[j, i] = predicted[i, j] - past.explained[i, j]
    for k in range(len(errors)):
        for i in range(p):
            scaled_errors[k, i] = dot(precision[i], errors[k])
        densities[k] = level - 0.5 * dot(errors[k], scaled_errors[k])
        if not math.isfinite(densities[k]):
            return False
        for j in range(n):
            revisions[k, j] = 0.0
        for i in range(p):
            error = errors[k, i]
            for j in range(n):
                revisions[k, j] += error * gain[i, j]
    return True


@inner_kernel
def update_adjoint(bar: Update, covariance_bar: np.ndarray, past: Updates, s: int) -> None:
    """From the adjoints of the densities, the revisions and the updated covariance, write the other three.

    The predicted covariance's is the updated one's.
    """
    cross_bar, variance_bar, errors_bar, densities_bar, revisions_bar = bar
    precision, u, gain = past.precision[s], past.scaled_errors[s], past.gain[s]
    p, n = gain.shape
    multiply(cross_bar, gain, covariance_bar, False)
    transpose(past.flipped_gain, gain)
    multiply(variance_bar, cross_bar, past.flipped_gain, False)
    for i in range(p):
        for j in range(n):
            cross_bar[i, j] *= -2.0
    for k in range(len(u)):
        weight = densities_bar[k]
        for i in range(p):
            errors_bar[k, i] = dot(revisions_bar[k], gain[i]) - weight * u[k, i]
        for i in range(p):
            scaled, pull = u[k, i], errors_bar[k, i] + weight * u[k, i]
            for j in range(p):
                variance_bar[i, j] -= 0.5 * (scaled * errors_bar[k, j] + pull * u[k, j] + weight * precision[i, j])
            for j in range(n):
                cross_bar[i, j] += scaled * revisions_bar[k, j]
