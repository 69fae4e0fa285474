"""The Kalman filter's log-likelihood, and its adjoint. It is the CDKF of a linear model, without the factors.

With a constant first in the basis: x′ = c + T x + noise, and y = d + Z x + error.
"""

import math
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.autodiff import Array, primitive, value_of
from nkbayes.numerics.kernel import kernel
from nkbayes.statespace.filters.kalman_step import Steps, blank_steps, filter_failure, step, step_adjoint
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


@kernel
def _forward(given: _Inputs, data: np.ndarray, steps: Steps, means: np.ndarray, log_likelihood: np.ndarray) -> int:
    """Fill the last three arguments. Returns the first period whose forecast errors have no density, or −1."""
    covariance = given.covariance
    means[0] = given.mean
    for t in range(len(data)):
        predicted = given.c + given.T @ means[t]
        forecast = given.d + given.Z @ predicted
        errors = (data[t] - forecast).reshape(1, -1)
        densities, revisions, covariance = step(
            steps, t, given.T, given.Z, given.noise, given.error_variance[t], covariance, errors
        )
        if not math.isfinite(densities[0] + forecast.sum()):
            return t
        log_likelihood[t] = densities[0]
        np.add(predicted, revisions[0], means[t + 1])
    return -1


@kernel
def _backward(given: _Inputs, steps: Steps, means: np.ndarray, weight: np.ndarray, bar: _Inputs) -> None:
    p, n = given.Z.shape
    for t in range(len(weight) - 1, -1, -1):
        errors_bar, T_bar, Z_bar = step_adjoint(
            steps, t, given.T, weight[t : t + 1], bar.mean.reshape(1, n), bar.covariance, bar.noise,
            bar.error_variance[t],
        )  # fmt: skip
        predicted, predicted_bar = given.c + given.T @ means[t], bar.mean - errors_bar[0] @ given.Z
        for i in range(p):
            bar.d[i] -= errors_bar[0, i]
            for j in range(n):
                bar.Z[i, j] += Z_bar[i, j] - errors_bar[0, i] * predicted[j]
        for i in range(n):
            bar.c[i] += predicted_bar[i]
            for j in range(n):
                bar.T[i, j] += T_bar[i, j] + predicted_bar[i] * means[t, j]
        np.dot(predicted_bar, given.T, bar.mean)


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
    periods, (p, n) = len(data), given.Z.shape
    steps, means, log_likelihood = blank_steps(periods, n, p, 1), np.zeros((periods + 1, n)), np.zeros(periods)
    if (failed := _forward(given, np.ascontiguousarray(data), steps, means, log_likelihood)) >= 0:
        raise filter_failure(failed)

    def pullback(weight: np.ndarray) -> _Inputs:
        bar = _Inputs(*map(np.zeros_like, given))
        _backward(given, steps, means, np.array(weight), bar)
        return bar

    return primitive(log_likelihood, inputs, pullback)
