"""One period of a linear Gaussian filter, and its adjoint: x′ = T x + noise, and y = Z x + error.

It updates on several forecast errors at once, since regimes that differ only in their intercepts share all the rest.
A missing observation, whose errors are NaN, gets no loading, no surprise and unit variance.
"""

import math
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.kernel import kernel
from nkbayes.numerics.small import cholesky, invert_lower
from nkbayes.support.errors import Reason, SolutionError


class Steps(NamedTuple):
    """What each step leaves for its adjoint."""

    moved: np.ndarray  # T times the covariance before the prediction
    predicted: np.ndarray  # the covariance after it
    observed: np.ndarray  # 1 or 0
    Z: np.ndarray  # without the missing rows
    precision: np.ndarray
    scaled_errors: np.ndarray  # errors · precision
    gain: np.ndarray  # transposed: (p, n)


def blank_steps(count: int, n: int, p: int, errors: int) -> Steps:
    return Steps(*(np.zeros((count, *shape)) for shape in [(n, n), (n, n), (p,), (p, n), (p, p), (errors, p), (p, n)]))


def filter_failure(period: int) -> SolutionError:
    return SolutionError(
        Reason.FILTER_FAILURE, f"the forecast errors of period {period + 1} have a singular or infinite covariance"
    )


@kernel
def step(
    out: Steps,
    s: int,
    T: np.ndarray,
    loadings: np.ndarray,
    noise: np.ndarray,
    error_variance: np.ndarray,
    covariance: np.ndarray,
    errors: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each of the `errors` (J, p), its log density and the mean's revision; and the updated covariance."""
    p, n = loadings.shape
    P, Z, observed = out.predicted[s], out.Z[s], out.observed[s]
    np.dot(T, covariance, out.moved[s])
    np.dot(out.moved[s], T.T, P)
    for i in range(n):
        for j in range(i + 1):
            P[i, j] = P[j, i] = P[i, j] + noise[i, j]
    for i in range(p):
        if math.isnan(errors[0, i]):
            errors[:, i] = 0.0
        else:
            observed[i] = 1.0
            for j in range(n):
                Z[i, j] = loadings[i, j]
    cross = Z @ P
    variance, root, inverse_root = cross @ Z.T, np.zeros((p, p)), np.zeros((p, p))
    for i in range(p):
        variance[i, i] += error_variance[i] if observed[i] else 1.0
    level = 0.0 if cholesky(root, variance, p) == p else math.nan
    invert_lower(inverse_root, root, p)
    np.dot(inverse_root.T, inverse_root, out.precision[s])
    np.dot(errors, out.precision[s], out.scaled_errors[s])
    np.dot(out.precision[s], cross, out.gain[s])
    for i in range(p):
        level -= 0.5 * observed[i] * math.log(2 * math.pi) + math.log(root[i, i])
    densities = np.full(len(errors), level)
    for j in range(len(errors)):
        for i in range(p):
            densities[j] -= 0.5 * errors[j, i] * out.scaled_errors[s, j, i]
    return densities, errors @ out.gain[s], P - cross.T @ out.gain[s]


@kernel
def step_adjoint(
    past: Steps,
    s: int,
    T: np.ndarray,
    densities_bar: np.ndarray,
    revisions_bar: np.ndarray,
    covariance_bar: np.ndarray,
    noise_bar: np.ndarray,
    error_variance_bar: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The adjoints of the errors, T and Z. `covariance_bar` goes back a period, and the last two are added to."""
    gain, u, Z = past.gain[s], past.scaled_errors[s], past.Z[s]
    p, n = Z.shape
    pull, carried = revisions_bar @ gain.T, gain @ covariance_bar
    errors_bar, variance_bar, weight = pull.copy(), carried @ gain.T, densities_bar.sum()
    for k in range(len(u)):
        for i in range(p):
            errors_bar[k, i] -= densities_bar[k] * u[k, i]
            for j in range(p):
                variance_bar[i, j] -= 0.5 * (errors_bar[k, i] * u[k, j] + u[k, i] * pull[k, j])
    for i in range(p):
        for j in range(p):
            variance_bar[i, j] -= 0.5 * weight * past.precision[s, i, j]
        error_variance_bar[i] += past.observed[s, i] * variance_bar[i, i]
    through_variance = variance_bar @ Z
    cross_bar = u.T @ revisions_bar - 2.0 * carried + through_variance
    P_bar = Z.T @ cross_bar
    for i in range(n):
        for j in range(i + 1):
            twice = covariance_bar[i, j] + covariance_bar[j, i] + P_bar[i, j] + P_bar[j, i]
            P_bar[i, j] = P_bar[j, i] = 0.5 * twice
    noise_bar += P_bar
    np.dot(T.T, P_bar @ T, covariance_bar)
    return errors_bar, 2.0 * (P_bar @ past.moved[s]), (cross_bar + through_variance) @ past.predicted[s]
