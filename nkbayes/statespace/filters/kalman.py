"""The Kalman filter's log-likelihood, and its adjoint, on a `LinearForm`: (s, y) = intercept + law · s₋₁ + noise."""

from typing import NamedTuple

import numpy as np

from nkbayes.numerics.autodiff import Array, apply, assemble, concatenate, peek
from nkbayes.numerics.small import multiply, transpose
from nkbayes.numerics.stages import stage
from nkbayes.numerics.vectors import dot
from nkbayes.statespace.filters.diffuse import diffuse_periods
from nkbayes.statespace.filters.kalman_step import (
    Update,
    Updates,
    blank,
    blank_update,
    blank_updates,
    filter_failure,
    tiled,
    update,
    update_adjoint,
)
from nkbayes.statespace.filters.linear_form import LinearForm, Start


class _Inputs(NamedTuple):
    """Padded to whole tiles, for n states and p observables. Of each pair, the first is for the first period."""

    law: np.ndarray  # (n + p, n)
    intercept: np.ndarray  # (2, n + p)
    noise: np.ndarray  # (2, n + p, n + p)
    errors: np.ndarray  # (periods, p, p), not padded: their covariances
    data: np.ndarray  # (periods, p), likewise


class _Work(NamedTuple):
    means: np.ndarray  # (periods + 1, n), given the data so far. Before them, zero
    covariances: np.ndarray  # (periods + 1, n, n), likewise
    moved: np.ndarray  # (n + p, n)
    joint: np.ndarray  # (n + p, n): the covariances with the states, which end with `now.cross`
    flipped_states: np.ndarray  # the law's two parts, transposed
    flipped_observables: np.ndarray
    forecast: np.ndarray  # (n + p,)
    covariance_bar: np.ndarray
    now: Update
    past: Updates


@stage
def _forward(given: _Inputs, log_likelihood: np.ndarray, work: _Work) -> int:
    """The status is the first period whose forecast errors have no density."""
    law, joint, moved, forecast, now = given.law, work.joint, work.moved, work.forecast, work.now
    n, p = law.shape[1], given.data.shape[1]
    transpose(work.flipped_states, law[:n])
    transpose(work.flipped_observables, law[n:])
    for t in range(len(given.data)):
        noise, intercept = given.noise[min(t, 1)], given.intercept[min(t, 1)]
        for i in range(len(law)):
            forecast[i] = intercept[i] + dot(law[i], work.means[t])
            for j in range(n):
                joint[i, j] = noise[i, j]
        for i in range(p):
            now.errors[0, i] = given.data[t, i] - forecast[n + i]
            for j in range(p):
                now.variance[i, j] = noise[n + i, n + j] + given.errors[t, i, j]
        multiply(moved, law, work.covariances[t], False)
        multiply(joint, moved, work.flipped_states, True)
        multiply(now.variance, moved[n:], work.flipped_observables, True)
        if not update(now, given.data[t], joint[:n], work.covariances[t + 1], work.past, t):
            return t + 1
        log_likelihood[t] = now.densities[0]
        for i in range(n):
            work.means[t + 1, i] = forecast[i] + now.revisions[0, i]
    return 0


@stage
def _backward(given: _Inputs, log_likelihood: np.ndarray, work: _Work, bar: _Inputs, weight: np.ndarray) -> int:
    law, joint_bar, pulled, forecast_bar, now_bar = given.law, work.joint, work.moved, work.forecast, work.now
    n, p = law.shape[1], given.data.shape[1]
    covariance_bar, mean_bar = work.covariance_bar, now_bar.revisions[0]
    covariance_bar.fill(0.0)
    mean_bar.fill(0.0)
    for t in range(len(weight) - 1, -1, -1):
        noise_bar, intercept_bar, mean = bar.noise[min(t, 1)], bar.intercept[min(t, 1)], work.means[t]
        now_bar.densities[0] = weight[t]
        update_adjoint(now_bar, covariance_bar, work.past, t)
        for i in range(n):
            forecast_bar[i], mean_bar[i] = mean_bar[i], 0.0
            for j in range(i + 1):
                joint_bar[i, j] = joint_bar[j, i] = covariance_bar[i, j]
        for i in range(p):
            forecast_bar[n + i] = -now_bar.errors[0, i]
            bar.data[t, i] += now_bar.errors[0, i]
            for j in range(p):
                noise_bar[n + i, n + j] += now_bar.variance[i, j]
                bar.errors[t, i, j] += now_bar.variance[i, j]
        for i in range(n + p):
            seed, twice = forecast_bar[i], 2.0 if i < n else 1.0  # the cross covariance stands for its transpose too
            intercept_bar[i] += seed
            for j in range(n):
                noise_bar[i, j] += joint_bar[i, j]
                joint_bar[i, j] *= twice
            for j in range(n):
                bar.law[i, j] += seed * mean[j]
                mean_bar[j] += seed * law[i, j]
        for i in range(p):
            for j in range(p):
                now_bar.variance[i, j] *= 2.0

        # Twice the symmetric adjoint of the joint covariance, times the law
        multiply(pulled, joint_bar, law[:n], False)
        multiply(pulled[:n], now_bar.cross.T, law[n:], True)
        multiply(pulled[n:], now_bar.variance, law[n:], True)
        multiply(bar.law, pulled, work.covariances[t], True)
        multiply(covariance_bar, law.T, pulled, False)
        for i in range(n):
            for j in range(n):
                covariance_bar[i, j] *= 0.5
    return 0


def kalman(form: LinearForm, start: Start, errors: Array, data: Array) -> Array:
    """The log-likelihood by period of `data` (periods, p), NaN where missing, whose `errors` have these covariances."""
    first = np.zeros(0)
    if start.diffuse is not None:
        first, start = diffuse_periods(form, start, errors, data, ~np.isnan(peek(data)))
    done, periods = len(first), len(data) - len(first)
    n, p = tiled(form.states), tiled(data.shape[1])
    at = np.r_[: form.states, n : n + data.shape[1]]
    given = _Inputs(
        assemble((n + p, n), (np.s_[at, : form.states], form.law)),
        assemble((2, n + p), ((0, at), start.mean), ((1, at), form.intercept)),
        assemble((2, n + p, n + p), ((0, *np.ix_(at, at)), start.covariance), ((1, *np.ix_(at, at)), form.noise)),
        errors[done:],
        data[done:],
    )
    arrays = blank((periods + 1, n), (periods + 1, n, n), (n + p, n), (n + p, n), (n, n), (n, p), (n + p,), (n, n))
    work = _Work._make([*arrays, blank_update(n, p, 1)._replace(cross=arrays[3][n:]), blank_updates(periods, n, p, 1)])
    (rest,) = apply(
        _forward, _backward, [given], [(periods,)], work, failure=lambda period, *_: filter_failure(done + period - 1)
    )
    return concatenate([first, rest]) if done else rest
