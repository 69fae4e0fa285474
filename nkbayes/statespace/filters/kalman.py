"""The Kalman filter's log-likelihood, and its adjoint, on a `LinearForm`: (s, y) = intercept + law · s₋₁ + noise."""

from typing import NamedTuple

import numpy as np

from nkbayes.numerics.autodiff import Array, apply, assemble, concatenate, peek
from nkbayes.numerics.small import multiply, scale, transpose
from nkbayes.numerics.stages import stage
from nkbayes.numerics.vectors import add, add_row, row_dot
from nkbayes.statespace.filters.diffuse import diffuse_periods
from nkbayes.statespace.filters.kalman_step import (
    Update,
    Updates,
    blank,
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
    noise: np.ndarray  # (2, n + p, n): its covariances with the states' part
    own_noise: np.ndarray  # (2, p, p): those of the observables' part
    errors: np.ndarray  # (periods, p, p), not padded: their covariances
    data: np.ndarray  # (periods, p), likewise


class _Work(NamedTuple):
    means: np.ndarray  # (periods + 1, n), given the data so far. Before them, zero
    covariances: np.ndarray  # (periods + 1, n, n), likewise
    moved: np.ndarray  # (n + p, n)
    joint_bar: np.ndarray  # (n + p, n): of the covariances with the states. It ends with `now.cross`
    flipped_states: np.ndarray  # the law's two parts, transposed
    flipped_observables: np.ndarray
    forecast: np.ndarray  # (n + p,)
    now: Update
    past: Updates


@stage
def _forward(given: _Inputs, log_likelihood: np.ndarray, work: _Work) -> int:
    """The status is the first period whose forecast errors have no density."""
    law, moved, means, now = given.law, work.moved, work.means, work.now
    n, p = law.shape[1], given.data.shape[1]
    scale(now.errors, now.errors, 0.0)  # a backward pass may have left NaN in the padding
    transpose(work.flipped_states, law[:n])
    transpose(work.flipped_observables, law[n:])
    for t in range(len(given.data)):
        noise, intercept, covariance = given.noise[min(t, 1)], given.intercept[min(t, 1)], work.covariances[t + 1]
        scale(covariance, noise, 1.0)
        scale(now.cross, noise[n:], 1.0)
        scale(now.variance, given.own_noise[min(t, 1)], 1.0)
        for i in range(p):
            now.errors[0, i] = given.data[t, i] - intercept[n + i] - row_dot(law, n + i, means, t)
            for j in range(p):
                now.variance[i, j] += given.errors[t, i, j]
        multiply(moved, law, work.covariances[t], False)
        multiply(covariance, moved[:n], work.flipped_states, True)
        multiply(now.cross, moved[n:], work.flipped_states, True)
        multiply(now.variance, moved[n:], work.flipped_observables, True)
        if not update(now, given.data[t], covariance, work.past, t):
            return t + 1
        log_likelihood[t] = now.densities[0]
        for i in range(n):
            means[t + 1, i] = intercept[i] + row_dot(law, i, means, t) + now.revisions[0, i]
    return 0


@stage
def _backward(given: _Inputs, log_likelihood: np.ndarray, work: _Work, bar: _Inputs, weight: np.ndarray) -> int:
    law, joint_bar, pulled, forecast_bar, now_bar = given.law, work.joint_bar, work.moved, work.forecast, work.now
    n, p = law.shape[1], given.data.shape[1]
    covariance_bar, mean_bar = joint_bar[:n], now_bar.revisions
    scale(covariance_bar, covariance_bar, 0.0)
    scale(mean_bar, mean_bar, 0.0)
    for t in range(len(weight) - 1, -1, -1):
        now_bar.densities[0] = weight[t]
        update_adjoint(now_bar, covariance_bar, work.past, t)
        add(bar.noise[min(t, 1)], joint_bar, 1.0)
        add(bar.own_noise[min(t, 1)], now_bar.variance, 1.0)
        for i in range(n):
            forecast_bar[i], mean_bar[0, i] = mean_bar[0, i], 0.0
        for i in range(p):
            forecast_bar[n + i] = -now_bar.errors[0, i]
            bar.data[t, i] += now_bar.errors[0, i]
            for j in range(p):
                bar.errors[t, i, j] += now_bar.variance[i, j]
        for i in range(n + p):
            bar.intercept[min(t, 1), i] += forecast_bar[i]
            add_row(bar.law, i, work.means, t, forecast_bar[i])
            add_row(mean_bar, 0, law, i, forecast_bar[i])

        # The symmetric adjoint of the joint covariance, times the law. The cross part stands for its transpose too.
        scale(now_bar.cross, now_bar.cross, 0.5)
        multiply(pulled, joint_bar, law[:n], False)
        multiply(pulled[:n], now_bar.cross.T, law[n:], True)
        multiply(pulled[n:], now_bar.variance, law[n:], True)
        multiply(covariance_bar, law.T, pulled, False)
        scale(pulled, pulled, 2.0)
        multiply(bar.law, pulled, work.covariances[t], True)
    return 0


def kalman(form: LinearForm, start: Start, errors: Array, data: Array) -> Array:
    """The log-likelihood by period of `data` (periods, p), NaN where missing, whose `errors` have these covariances."""
    first = np.zeros(0)
    if start.diffuse is not None:
        first, start = diffuse_periods(form, start, errors, data, ~np.isnan(peek(data)))
    done, periods = len(first), len(data) - len(first)
    n, p = tiled(form.states), tiled(data.shape[1])
    at = np.r_[: form.states, n : n + data.shape[1]]
    pair = ((0, *np.ix_(at, at)), start.covariance), ((1, *np.ix_(at, at)), form.noise)
    noise = assemble((2, n + p, n + p), *pair)
    given = _Inputs(
        assemble((n + p, n), (np.s_[at, : form.states], form.law)),
        assemble((2, n + p), ((0, at), start.mean), ((1, at), form.intercept)),
        noise[:, :, :n],
        noise[:, n:, n:],
        errors[done:],
        data[done:],
    )
    arrays = blank((periods + 1, n), (periods + 1, n, n), (n + p, n), (n + p, n), (n, n), (n, p), (n + p,))
    now, past = blank_updates(periods, n, p, 1)
    work = _Work._make([*arrays, now._replace(cross=arrays[3][n:]), past])
    (rest,) = apply(
        _forward, _backward, [given], [(periods,)], work, failure=lambda period, *_: filter_failure(done + period - 1)
    )
    return concatenate([first, rest]) if done else rest
