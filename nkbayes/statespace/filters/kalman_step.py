"""The update of a linear Gaussian filter, and its adjoint. All matrices are padded to whole tiles.

It updates on several forecast errors at once, since regimes that differ only in their intercepts share all the rest.
A missing observation gets no loading, no surprise and unit variance, which is the same as dropping its row.
"""

import math
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.autodiff import Array, assemble
from nkbayes.numerics.fours import four, four_down, put
from nkbayes.numerics.kernel import inner_kernel
from nkbayes.numerics.simd import aligned_zeros
from nkbayes.numerics.small import invert, multiply, scale, transpose, whole_fours
from nkbayes.numerics.vectors import add, row_dot
from nkbayes.support.errors import Reason, SolutionError

LOG_2PI = math.log(2 * math.pi)


class Update(NamedTuple):
    """One period's inputs and results, for n states, p observables and J forecast errors; or their adjoints."""

    cross: np.ndarray  # (p, n): the covariance of the observables with the states
    variance: np.ndarray  # (p, p)
    errors: np.ndarray  # (J, p)
    densities: np.ndarray  # (J,), not padded: their logs
    revisions: np.ndarray  # (J, n): to the states' mean


class Updates(NamedTuple):
    """What each update leaves for its adjoint, and then room to work in."""

    precision: np.ndarray
    scaled_errors: np.ndarray  # errors · precision
    gain: np.ndarray  # transposed: (p, n)
    identity: np.ndarray
    square: np.ndarray  # (p, p)
    flipped_gain: np.ndarray
    pull: np.ndarray  # (J, p)


def tiled(size: int) -> int:
    return whole_fours(max(size, 1))


def widened(array: Array, *shape: int) -> Array:
    return assemble(shape, (tuple(map(slice, array.shape)), array))


def blank(*shapes: tuple[int, ...]) -> list[np.ndarray]:
    return [aligned_zeros(*shape) for shape in shapes]


def blank_updates(count: int, n: int, p: int, errors: int) -> tuple[Update, Updates]:
    j = tiled(errors)
    kept, work = blank((count, p, p), (count, j, p), (count, p, n)), blank((p, p), (n, p), (j, p))
    return Update(*blank((p, n), (p, p), (j, p), (errors,), (j, n))), Updates._make([*kept, np.eye(p), *work])


def filter_failure(period: int) -> SolutionError:
    return SolutionError(
        Reason.FILTER_FAILURE, f"the forecast errors of period {period + 1} have a singular or infinite covariance"
    )


@inner_kernel
def _symmetrise(out: np.ndarray, a: np.ndarray) -> None:
    for i in range(len(out)):
        for j in range(0, len(out), 4):
            put(out, i, j, 0.5 * (four(a, i, j) + four_down(a, j, i)))


@inner_kernel
def update(now: Update, data: np.ndarray, covariance: np.ndarray, past: Updates, s: int) -> bool:
    """Update the `covariance`, and write the densities and revisions, as step s. False if there is no density."""
    cross, variance, errors, densities, revisions = now
    precision, scaled_errors, gain, p = past.precision[s], past.scaled_errors[s], past.gain[s], len(data)
    _symmetrise(precision, variance)  # or rounding's asymmetry would feed on itself
    for i in range(p):
        if math.isnan(data[i]):
            for j in range(0, len(covariance), 4):
                put(cross, i, j, 0.0)
            for j in range(p):
                precision[i, j] = precision[j, i] = i == j
            for k in range(len(errors)):
                errors[k, i] = 0.0
    misfit = invert(precision, p, past.identity, past.square)
    for i in range(p):
        if math.isnan(data[i]):
            precision[i, i] = 0.0  # so that no adjoint reaches it
        else:
            misfit += LOG_2PI
    multiply(gain, precision[:p].T, cross, False)
    multiply(scaled_errors, errors, precision, False)
    multiply(revisions, errors, gain, False)
    scale(cross, cross, -1.0)
    multiply(covariance, cross[:p].T, gain, True)
    for k in range(len(densities)):
        densities[k] = -0.5 * (misfit + row_dot(errors, k, scaled_errors, k))
        if not math.isfinite(densities[k]):
            return False
    return True


@inner_kernel
def update_adjoint(bar: Update, covariance_bar: np.ndarray, past: Updates, s: int) -> None:
    """From the adjoints of the densities, the revisions and the updated covariance, write the other three.

    The predicted covariance's is the updated one's.
    """
    cross_bar, variance_bar, errors_bar, densities_bar, revisions_bar = bar
    u, gain, half, pull, weight = past.scaled_errors[s], past.gain[s], past.square, past.pull, 0.0
    transpose(past.flipped_gain, gain)
    multiply(cross_bar, gain, covariance_bar, False)
    multiply(half, cross_bar, past.flipped_gain, False)
    scale(cross_bar, cross_bar, -2.0)
    multiply(cross_bar, u.T, revisions_bar, True)
    multiply(errors_bar, revisions_bar, past.flipped_gain, False)
    for k in range(len(densities_bar)):
        weight += densities_bar[k]
        for j in range(0, len(half), 4):
            own = densities_bar[k] * four(u, k, j)
            put(pull, k, j, 0.5 * own - four(errors_bar, k, j))
            put(errors_bar, k, j, four(errors_bar, k, j) - own)
    multiply(half, u.T, pull, True)
    add(half, past.precision[s], -0.5 * weight)
    _symmetrise(variance_bar, half)
