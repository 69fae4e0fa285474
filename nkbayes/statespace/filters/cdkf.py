"""The central difference Kalman filter, and its adjoint.

It starts from the stationary mean and covariance, and predicts before the first update. A missing
observation gets no loading, no surprise and unit variance, which is the same as dropping its row.

With S the forecast errors' variance, let C have a row for their covariance with each state, and then the errors
themselves as row n. Then C S⁻¹ C′ holds the whole update: the covariance explained, the mean's revision and the misfit.
"""

import math
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.autodiff import Array, apply, assemble
from nkbayes.numerics.fours import four, put
from nkbayes.numerics.simd import aligned_zeros
from nkbayes.numerics.small import cholesky, cholesky_adjoint, invert, multiply, scale, transpose, whole_fours
from nkbayes.numerics.stages import stage
from nkbayes.statespace.filters.kalman_step import filter_failure
from nkbayes.statespace.filters.sigma_points import Adjoints, Rule, propagate, propagate_adjoint, rule_for
from nkbayes.statespace.moments import Moments

LOG_2PI = math.log(2 * math.pi)


class _Inputs(NamedTuple):
    """All are padded to whole fours, like every array below."""

    transition: np.ndarray  # (K, n)
    measurement: np.ndarray  # (K, p)
    noise: np.ndarray  # (n, n)
    mean: np.ndarray  # (1, n)
    covariance: np.ndarray  # (n, n)
    error_variance: np.ndarray  # (T, p)


class History(NamedTuple):
    """The filter's results by period. `mean` and `factor` start with period 0."""

    mean: np.ndarray  # of the state, given the data so far
    factor: np.ndarray  # the Cholesky factor of its covariance
    predicted_mean: np.ndarray  # of the state, given the data before
    predicted_factor: np.ndarray
    state_spread: np.ndarray  # D of the transition
    forecast: np.ndarray  # of the observables
    forecast_spread: np.ndarray  # D of the measurement
    precision: np.ndarray  # S⁻¹
    gain: np.ndarray  # C S⁻¹


class _Work(NamedTuple):
    """The adjoint keeps its adjoints of the first four here."""

    covariance: np.ndarray  # (n, n)
    update: np.ndarray  # C S⁻¹ C′
    cross: np.ndarray  # C
    variance: np.ndarray  # S
    flipped: np.ndarray  # (p, n)
    factor_bar: np.ndarray
    predicted_bar: np.ndarray  # (1, n), and likewise the next two
    mean_bar: np.ndarray
    forecast_bar: np.ndarray
    unit: np.ndarray  # (p, p), the identity
    spread_bars: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # each D's, and room for its transpose


@stage
def _forward(
    given: _Inputs, log_likelihood: np.ndarray, rule: Rule, data: np.ndarray, out: History, work: _Work
) -> int:
    """The status is one more than the first period whose forecast errors have no density."""
    n, p, covariance, cross, update = rule.n, data.shape[1], work.covariance, work.cross, work.update
    scale(out.mean[:1], given.mean, 1.0)
    cholesky(out.factor[0], given.covariance, n)
    for t in range(len(data)):
        # Predict
        factor, state_spread = out.predicted_factor[t], out.state_spread[t]
        propagate(rule, given.transition, out.mean, t, out.factor[t], out.predicted_mean, state_spread)
        scale(covariance, given.noise, 1.0)
        multiply(covariance, state_spread.T, state_spread, True)
        cholesky(factor, covariance, n)

        # Forecast
        spread, precision, gain, observed = out.forecast_spread[t], out.precision[t], out.gain[t], p
        propagate(rule, given.measurement, out.predicted_mean, t, factor, out.forecast, spread)
        for i in range(p):
            if math.isnan(data[t, i]):
                observed -= 1
                for j in range(len(spread)):
                    spread[j, i] = 0.0
        multiply(precision, spread.T, spread, False)
        multiply(cross, factor, spread, False)
        for i in range(p):
            missing = math.isnan(data[t, i])
            precision[i, i] += 1.0 if missing else given.error_variance[t, i]
            cross[n, i] = 0.0 if missing else data[t, i] - out.forecast[t, i]
        log_determinant = invert(precision, p, work.unit, work.variance)

        # Update
        multiply(gain, cross, precision, False)
        transpose(work.flipped, cross)
        multiply(update, gain, work.flipped, False)
        log_likelihood[t] = -0.5 * (observed * LOG_2PI + log_determinant + update[n, n])
        if not math.isfinite(log_likelihood[t]):
            return t + 1
        for i in range(n):
            out.mean[t + 1, i] = out.predicted_mean[t, i] + update[n, i]
            for j in range(0, len(update), 4):
                put(covariance, i, j, four(covariance, i, j) - four(update, i, j))
        cholesky(out.factor[t + 1], covariance, n)
    return 0


@stage
def _backward(
    given: _Inputs,
    log_likelihood: np.ndarray,
    rule: Rule,
    data: np.ndarray,
    past: History,
    work: _Work,
    bar: _Inputs,
    weight: np.ndarray,
) -> int:
    covariance_bar, update_bar, cross_bar, variance_bar, flipped, factor_bar, predicted_bar, mean_bar = work[:8]
    predicting = Adjoints(bar.transition, predicted_bar, work.spread_bars[0], work.spread_bars[1])
    forecasting = Adjoints(bar.measurement, work.forecast_bar, work.spread_bars[2], work.spread_bars[3])
    n, p, wide = rule.n, data.shape[1], len(covariance_bar)
    scale(covariance_bar, covariance_bar, 0.0)
    scale(mean_bar, mean_bar, 0.0)
    for t in range(len(data) - 1, -1, -1):
        # Update. The adjoints of the update and of S are held at twice their size.
        gain, spread, factor = past.gain[t], past.forecast_spread[t], past.predicted_factor[t]
        scale(update_bar, covariance_bar, -2.0)
        for i in range(n):
            update_bar[n, i] = update_bar[i, n] = predicted_bar[0, i] = mean_bar[0, i]
        update_bar[n, n] = -weight[t]
        multiply(cross_bar, update_bar, gain, False)
        scale(variance_bar, past.precision[t], weight[t])
        multiply(variance_bar, gain.T, cross_bar, True)
        scale(variance_bar, variance_bar, -1.0)

        # Forecast
        for i in range(p):
            forecasting.mean[0, i] = -cross_bar[n, i]
            if not math.isnan(data[t, i]):
                bar.error_variance[t, i] += 0.5 * variance_bar[i, i]
        multiply(forecasting.spread, spread, variance_bar, False)
        multiply(forecasting.spread[:wide], factor.T, cross_bar, True)
        transpose(flipped, spread)
        multiply(factor_bar, cross_bar, flipped, False)
        propagate_adjoint(
            rule, given.measurement, past.predicted_mean, t, factor, forecasting, predicted_bar, factor_bar
        )
        cholesky_adjoint(covariance_bar, factor, factor_bar, n)

        # Predict
        for i in range(n):
            for j in range(0, wide, 4):
                put(bar.noise, i, j, four(bar.noise, i, j) + four(covariance_bar, i, j))
        scale(update_bar, covariance_bar, 2.0)
        multiply(predicting.spread, past.state_spread[t], update_bar, False)
        scale(mean_bar, mean_bar, 0.0)
        scale(factor_bar, factor_bar, 0.0)
        scale(covariance_bar, covariance_bar, 0.0)
        propagate_adjoint(rule, given.transition, past.mean, t, past.factor[t], predicting, mean_bar, factor_bar)
        cholesky_adjoint(covariance_bar, past.factor[t], factor_bar, n)
    for i in range(n):
        bar.mean[0, i] += mean_bar[0, i]
        for j in range(n):
            bar.covariance[i, j] += covariance_bar[i, j]
    return 0


class Filtered(NamedTuple):
    log_likelihood: Array  # (T,)
    history: History


def cdkf(moments: Moments, measurement: Array, error_variance: Array, data: np.ndarray) -> Filtered:
    """Filter `data` (T, p), with NaN where missing, as `measurement` (p, K) plus errors of variance (T, p)."""
    space, periods = moments.space, len(data)
    states = space.basis.variables
    rule = rule_for(space.basis.tree, len(states))
    (terms, points), n, p = rule.monomials.shape, whole_fours(len(states) + 1), whole_fours(data.shape[1])

    def padded(array: Array, *shape: int) -> Array:
        return assemble(shape, (tuple(map(slice, array.shape)), array))

    given = _Inputs(
        padded(space.transition.T, terms, n),
        padded(measurement.T, terms, p),
        padded(space.impact @ space.impact.T, n, n),
        padded(moments.state_mean.reshape(1, -1), 1, n),
        padded(moments.state_covariance, n, n),
        padded(error_variance, periods, p),
    )
    history = History._make(
        [aligned_zeros(periods + 1, *shape) for shape in [(n,), (n, n)]]
        + [aligned_zeros(periods, *shape) for shape in [(n,), (n, n), (points, n), (p,), (points, p), (p, p), (n, p)]]
    )
    shapes = [(n, n), (n, n), (n, p), (p, p), (p, n), (n, n), (1, n), (1, n), (1, p)]
    room = [aligned_zeros(*shape) for shape in [*shapes, (points, n), (n, points), (points, p), (p, points)]]
    fixed = rule, np.ascontiguousarray(data), history, _Work._make([*room[:-4], np.eye(p), tuple(room[-4:])])
    (log_likelihood,) = apply(
        _forward, _backward, [given], [(periods,)], *fixed, failure=lambda status, *_: filter_failure(status - 1)
    )
    return Filtered(log_likelihood, history)
