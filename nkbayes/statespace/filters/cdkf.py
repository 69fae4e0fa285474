"""The central difference Kalman filter, and its adjoint.

It starts from the stationary mean and covariance, and predicts before the first update. A missing
observation gets no loading, no surprise and unit variance, which is the same as dropping its row.
"""

import math
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.autodiff import Array, primitive, value_of
from nkbayes.numerics.kernel import kernel
from nkbayes.numerics.small import cholesky, cholesky_adjoint, invert_lower, multiply, padded, transpose
from nkbayes.statespace.filters.kalman_step import filter_failure
from nkbayes.statespace.filters.sigma_points import Rule, propagate, propagate_adjoint, rule_for
from nkbayes.statespace.moments import Moments

LOG_2PI = math.log(2 * math.pi)


class _Inputs(NamedTuple):
    """All padded to whole tiles. In the adjoint, the first two are transposed."""

    transition: np.ndarray  # (n, K)
    measurement: np.ndarray  # (p, K)
    noise: np.ndarray  # (n, n)
    mean: np.ndarray  # (n,)
    covariance: np.ndarray  # (n, n)
    error_variance: np.ndarray  # (T, p)


class History(NamedTuple):
    """The filter's results by period, padded to whole tiles. `mean` and `factor` start with period 0."""

    log_likelihood: np.ndarray
    mean: np.ndarray  # of the state, given the data so far
    factor: np.ndarray  # the Cholesky factor of its covariance
    predicted_mean: np.ndarray  # of the state, given the data before
    predicted_factor: np.ndarray
    state_spread: np.ndarray  # D of the transition
    forecast: np.ndarray  # of the observables
    forecast_spread: np.ndarray  # D of the measurement
    precision: np.ndarray  # of the forecast errors
    scaled_error: np.ndarray  # precision · forecast error
    gain: np.ndarray  # transposed: (p, n)


def _blank_history(periods: int, n: int, p: int, points: int) -> History:
    start = [(n,), (n, n)]
    each = [(n,), (n, n), (n, points), (p,), (p, points), (p, p), (p,), (p, n)]
    return History(
        np.zeros(periods),
        *(np.zeros((periods + 1, *shape)) for shape in start),
        *(np.zeros((periods, *shape)) for shape in each),
    )


@kernel
def _forward(rule: Rule, given: _Inputs, data: np.ndarray, out: History) -> int:
    """Fill `out`. Returns the first period whose forecast errors have no density, or −1."""
    n, p = rule.n, data.shape[1]
    wide_n, wide_p, points = len(given.transition), len(given.measurement), rule.points.shape[1]
    flipped_state_spread, flipped_spread = np.zeros((points, wide_n)), np.zeros((points, wide_p))
    covariance, flipped_factor = given.covariance.copy(), np.zeros((wide_n, wide_n))
    variance, root, inverse_root = (np.zeros((wide_p, wide_p)), np.zeros((wide_p, wide_p)), np.zeros((wide_p, wide_p)))
    cross, explained, error = np.zeros((wide_p, wide_n)), np.zeros((wide_n, wide_n)), np.zeros(wide_p)

    for i in range(n):
        out.mean[0, i] = given.mean[i]
    cholesky(out.factor[0], covariance, n)
    for t in range(len(data)):
        # Predict
        mean, factor, state_spread = out.predicted_mean[t], out.predicted_factor[t], out.state_spread[t]
        propagate(rule, given.transition, out.mean[t], out.factor[t], mean, state_spread)
        transpose(flipped_state_spread, state_spread)
        transpose(covariance, given.noise)
        multiply(covariance, state_spread, flipped_state_spread, True)
        cholesky(factor, covariance, n)

        # Forecast
        forecast, spread, precision = out.forecast[t], out.forecast_spread[t], out.precision[t]
        propagate(rule, given.measurement, mean, factor, forecast, spread)
        observed = 0
        for i in range(p):
            if math.isnan(data[t, i]):
                error[i] = 0.0
                for j in range(points):
                    spread[i, j] = 0.0
            else:
                error[i] = data[t, i] - forecast[i]
                observed += 1
        transpose(flipped_spread, spread)
        multiply(variance, spread, flipped_spread, False)
        for i in range(p):
            variance[i, i] += 1.0 if math.isnan(data[t, i]) else given.error_variance[t, i]
        if cholesky(root, variance, p) < p:
            return t
        invert_lower(inverse_root, root, p)
        multiply(precision, inverse_root.T, inverse_root, False)
        scaled_error, misfit = out.scaled_error[t], observed * LOG_2PI
        for i in range(p):
            total = 0.0
            for j in range(p):
                total += precision[i, j] * error[j]
            scaled_error[i] = total
            misfit += total * error[i] + 2.0 * math.log(root[i, i])
        if not math.isfinite(misfit):
            return t
        out.log_likelihood[t] = -0.5 * misfit

        # Update
        gain = out.gain[t]
        transpose(flipped_factor, factor)
        multiply(cross, spread[:, :n], flipped_factor, False)
        multiply(gain, precision, cross, False)
        multiply(explained, cross.T, gain, False)
        for i in range(n):
            total = mean[i]
            for j in range(p):
                total += cross[j, i] * scaled_error[j]
            out.mean[t + 1, i] = total
            for j in range(i + 1):
                covariance[i, j] -= explained[i, j]
        cholesky(out.factor[t + 1], covariance, n)
    return -1


@kernel
def _backward(rule: Rule, given: _Inputs, data: np.ndarray, past: History, weight: np.ndarray, bar: _Inputs) -> None:
    """Add to `bar` the gradient of the log-likelihoods times their `weight`."""
    n, p = rule.n, data.shape[1]
    wide_n, wide_p, points = len(given.transition), len(given.measurement), rule.points.shape[1]
    state_spread_bar, spread_bar = np.zeros((wide_n, points)), np.zeros((wide_p, points))
    flipped_state_values, flipped_values = np.zeros((points, wide_n)), np.zeros((points, wide_p))
    mean_bar, covariance_bar, factor_bar = bar.mean, bar.covariance, np.zeros((wide_n, wide_n))
    predicted_mean_bar, forecast_bar, pull = np.zeros(wide_n), np.zeros(wide_p), np.zeros(wide_p)
    cross_bar, first_bar, flipped_gain = (
        np.zeros((wide_p, wide_n)),
        np.zeros((wide_p, wide_n)),
        np.zeros((wide_n, wide_p)),
    )
    twice_variance_bar, spread_by_cross = np.zeros((wide_p, wide_p)), np.zeros((wide_n, points))

    for t in range(len(data) - 1, -1, -1):
        # Update and forecast
        gain, scaled_error, spread = past.gain[t], past.scaled_error[t], past.forecast_spread[t]
        factor = past.predicted_factor[t]
        multiply(cross_bar, gain, covariance_bar, False)
        transpose(flipped_gain, gain)
        multiply(twice_variance_bar, cross_bar, flipped_gain, False)
        for i in range(p):
            total = 0.0
            for j in range(n):
                total += gain[i, j] * mean_bar[j]
                cross_bar[i, j] = scaled_error[i] * mean_bar[j] - 2.0 * cross_bar[i, j]
            pull[i] = total
            forecast_bar[i] = weight[t] * scaled_error[i] - total
        for i in range(p):
            for j in range(p):
                twice_variance_bar[i, j] = (
                    2.0 * twice_variance_bar[i, j]
                    + forecast_bar[i] * scaled_error[j]
                    - scaled_error[i] * pull[j]
                    - weight[t] * past.precision[t, i, j]
                )
            if not math.isnan(data[t, i]):
                bar.error_variance[t, i] = 0.5 * twice_variance_bar[i, i]
        multiply(spread_bar, twice_variance_bar, spread, False)
        multiply(first_bar, cross_bar, factor, False)
        for i in range(p):
            for j in range(n):
                spread_bar[i, j] += first_bar[i, j]
        multiply(spread_by_cross, cross_bar.T, spread, False)
        for i in range(n):
            predicted_mean_bar[i] = mean_bar[i]
            for j in range(n):
                factor_bar[i, j] = spread_by_cross[i, j]
        propagate_adjoint(
            rule, given.measurement, past.predicted_mean[t], factor, forecast_bar, spread_bar,
            flipped_values, bar.measurement, predicted_mean_bar, factor_bar,
        )  # fmt: skip
        cholesky_adjoint(covariance_bar, factor, factor_bar, n)

        # Predict
        for i in range(n):
            mean_bar[i] = 0.0
            for j in range(n):
                bar.noise[i, j] += covariance_bar[i, j]
                covariance_bar[i, j] *= 2.0
                factor_bar[i, j] = 0.0
        multiply(state_spread_bar, covariance_bar, past.state_spread[t], False)
        propagate_adjoint(
            rule, given.transition, past.mean[t], past.factor[t], predicted_mean_bar,
            state_spread_bar, flipped_state_values, bar.transition, mean_bar, factor_bar,
        )  # fmt: skip
        covariance_bar.fill(0.0)
        cholesky_adjoint(covariance_bar, past.factor[t], factor_bar, n)


class Filtered(NamedTuple):
    log_likelihood: Array  # (T,)
    history: History


def cdkf(moments: Moments, measurement: Array, error_variance: Array, data: np.ndarray) -> Filtered:
    """Filter `data` (T, p), with NaN where missing, as `measurement` (p, K) plus errors of variance (T, p)."""
    space = moments.space
    states = space.basis.variables
    inputs = (
        space.transition,
        measurement,
        space.impact @ space.impact.T,
        moments.mean(states),
        moments.covariance(states),
        error_variance,
    )
    arrays = [value_of(array) for array in inputs]
    given = _Inputs(*map(padded, arrays))
    data = np.ascontiguousarray(data)
    rule = rule_for(space.basis.tree, len(states))
    history = _blank_history(len(data), len(given.transition), len(given.measurement), rule.points.shape[1])
    failed = _forward(rule, given, data, history)
    if failed >= 0:
        raise filter_failure(failed)

    def pullback(weight: np.ndarray) -> list[np.ndarray]:
        bar = _Inputs(*(np.zeros(array.T.shape) for array in given[:2]), *map(np.zeros_like, given[2:]))
        _backward(rule, given, data, history, np.array(weight), bar)
        bars = (bar.transition.T, bar.measurement.T, *bar[2:])
        return [wide[tuple(map(slice, array.shape))] for wide, array in zip(bars, arrays, strict=True)]

    return Filtered(primitive(history.log_likelihood, inputs, pullback), history)
