"""The Kalman filter's log-likelihood, and its adjoint. It is the CDKF of a linear model, without the factors.

With a constant first in the basis: x′ = c + T x + noise, and y = d + Z x + error. A missing observation gets
no loading, no surprise and unit variance.
"""

import math
from typing import NamedTuple

import numpy as np

from nkbayes.errors import Reason, SolutionError
from nkbayes.numerics.autodiff import Array, primitive, value_of
from nkbayes.numerics.kernel import kernel
from nkbayes.numerics.small import cholesky, invert_lower
from nkbayes.statespace.moments import Moments


class _Inputs(NamedTuple):
    c: np.ndarray  # (n,)
    T: np.ndarray  # (n, n)
    d: np.ndarray  # (p,)
    Z: np.ndarray  # (p, n)
    noise: np.ndarray  # (n, n)
    mean: np.ndarray  # (n,)
    covariance: np.ndarray  # (n, n)
    error_variance: np.ndarray  # (periods, p)


class _Past(NamedTuple):
    log_likelihood: np.ndarray
    mean: np.ndarray  # before the prediction
    moved: np.ndarray  # T times the covariance before the prediction
    predicted: np.ndarray  # the covariance after it
    Z: np.ndarray  # without the missing rows
    precision: np.ndarray
    scaled_error: np.ndarray
    gain: np.ndarray  # transposed: (p, n)


@kernel
def _forward(given: _Inputs, data: np.ndarray, out: _Past) -> int:
    p, n = given.Z.shape
    mean, covariance = given.mean.copy(), given.covariance.copy()
    root, inverse_root = np.zeros((p, p)), np.zeros((p, p))
    for t in range(len(data)):
        P, Z = out.predicted[t], out.Z[t]
        for i in range(n):
            out.mean[t, i] = mean[i]
        np.dot(given.T, covariance, out.moved[t])
        np.dot(out.moved[t], given.T.T, P)
        for i in range(n):
            for j in range(i + 1):
                P[i, j] = P[j, i] = P[i, j] + given.noise[i, j]
        mean = given.c + given.T @ mean
        error, observed = data[t] - given.d - given.Z @ mean, 0
        for i in range(p):
            if math.isnan(data[t, i]):
                error[i] = 0.0
            else:
                observed += 1
                for j in range(n):
                    Z[i, j] = given.Z[i, j]
        cross = Z @ P
        variance = cross @ Z.T
        for i in range(p):
            variance[i, i] += 1.0 if math.isnan(data[t, i]) else given.error_variance[t, i]
        if cholesky(root, variance, p) < p:
            return t
        invert_lower(inverse_root, root, p)
        np.dot(inverse_root.T, inverse_root, out.precision[t])
        np.dot(out.precision[t], error, out.scaled_error[t])
        np.dot(out.precision[t], cross, out.gain[t])
        misfit = observed * math.log(2 * math.pi) + error @ out.scaled_error[t]
        for i in range(p):
            misfit += 2.0 * math.log(root[i, i])
        if not math.isfinite(misfit):
            return t
        out.log_likelihood[t] = -0.5 * misfit
        mean += error @ out.gain[t]
        covariance = P - cross.T @ out.gain[t]
    return -1


@kernel
def _backward(given: _Inputs, data: np.ndarray, past: _Past, weight: np.ndarray, bar: _Inputs) -> None:
    p, n = given.Z.shape
    mean_bar, covariance_bar, P_bar = bar.mean, bar.covariance, np.zeros((n, n))
    for t in range(len(data) - 1, -1, -1):
        gain, u, Z = past.gain[t], past.scaled_error[t], past.Z[t]
        pull, carried = gain @ mean_bar, gain @ covariance_bar
        error_bar, variance_bar = pull - weight[t] * u, carried @ gain.T
        for i in range(p):
            for j in range(p):
                variance_bar[i, j] -= 0.5 * (error_bar[i] * u[j] + u[i] * pull[j] + weight[t] * past.precision[t, i, j])
            bar.error_variance[t, i] = 0.0 if math.isnan(data[t, i]) else variance_bar[i, i]
        through_variance = variance_bar @ Z
        cross_bar = np.outer(u, mean_bar) - 2.0 * carried + through_variance
        Z_bar, through_cross = (cross_bar + through_variance) @ past.predicted[t], Z.T @ cross_bar
        predicted_mean, predicted_bar = given.c + given.T @ past.mean[t], mean_bar - error_bar @ Z
        for i in range(p):
            bar.d[i] -= error_bar[i]
            for j in range(n):
                bar.Z[i, j] += Z_bar[i, j] - error_bar[i] * predicted_mean[j]
        for i in range(n):
            for j in range(i + 1):
                twice = covariance_bar[i, j] + covariance_bar[j, i] + through_cross[i, j] + through_cross[j, i]
                P_bar[i, j] = P_bar[j, i] = 0.5 * twice
        T_bar = P_bar @ past.moved[t]
        for i in range(n):
            bar.c[i] += predicted_bar[i]
            for j in range(n):
                bar.noise[i, j] += P_bar[i, j]
                bar.T[i, j] += 2.0 * T_bar[i, j] + predicted_bar[i] * past.mean[t, j]
        np.dot(given.T.T, P_bar @ given.T, covariance_bar)
        np.dot(predicted_bar, given.T, mean_bar)


def kalman(moments: Moments, measurement: Array, error_variance: Array, data: np.ndarray) -> Array:
    """The log-likelihood by period, for a state space of order one. The arguments are those of `cdkf`."""
    space = moments.space
    states = space.basis.variables
    inputs = (
        *(part for rows in (space.transition, measurement) for part in (rows[:, 0], rows[:, 1:])),
        space.impact @ space.impact.T,
        moments.mean(states),
        moments.covariance(states),
        error_variance,
    )
    given = _Inputs(*(np.ascontiguousarray(value_of(array)) for array in inputs))
    data, (p, n) = np.ascontiguousarray(data), given.Z.shape
    shapes = [(), (n,), (n, n), (n, n), (p, n), (p, p), (p,), (p, n)]
    past = _Past(*(np.zeros((len(data), *shape)) for shape in shapes))
    failed = _forward(given, data, past)
    if failed >= 0:
        raise SolutionError(
            Reason.FILTER_FAILURE, f"the forecast errors of period {failed + 1} have a singular or infinite covariance"
        )

    def pullback(weight: np.ndarray) -> _Inputs:
        bar = _Inputs(*map(np.zeros_like, given))
        _backward(given, data, past, np.array(weight), bar)
        return bar

    return primitive(past.log_likelihood, inputs, pullback)
