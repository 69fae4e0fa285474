"""The forward and the backward pass of the filter in `kim`."""

import math
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.quadratics import Monomials, Quadratics, tangents, tangents_adjoint
from nkbayes.numerics.small import multiply, scale, transpose
from nkbayes.numerics.stages import stage
from nkbayes.numerics.vectors import add, add_row
from nkbayes.statespace.filters.collapse import Adjoints, Mixtures, collapse, collapse_adjoint
from nkbayes.statespace.filters.kalman_step import (
    Update,
    Updates,
    update,
    update_adjoint,
)


class Inputs(NamedTuple):
    """For M regimes, n other states and p observables. The first five are padded to whole tiles."""

    transition: Quadratics
    measurement: Quadratics
    shift: np.ndarray  # (M, n)
    noise: np.ndarray  # (M, n, n)
    offset: np.ndarray  # (M, p)
    switches: np.ndarray  # (M, M): from the row's regime to the column's
    chances: np.ndarray  # (M,), at the start
    mean: np.ndarray  # (1, n), padded
    covariance: np.ndarray  # (n, n), likewise
    error_variance: np.ndarray  # (T, p)


class Predictions(NamedTuple):
    """By period, and by the regime before."""

    mean: np.ndarray
    covariance: np.ndarray
    moved: np.ndarray  # the covariance before the prediction, times T′
    flipped_T: np.ndarray  # the Jacobians of f and g, transposed
    flipped_Z: np.ndarray


class Views(NamedTuple):
    """The same memory as others, flat where those are matrices, and the reverse."""

    covariance: np.ndarray
    updated_covariance: np.ndarray
    T: np.ndarray
    Z: np.ndarray
    covariance_bar: np.ndarray
    updated_bar: np.ndarray
    T_bar: np.ndarray
    Z_bar: np.ndarray


class Work(NamedTuple):
    """A product skips the padding of its inner dimension if its first factor is the transpose of some rows."""

    states: int
    flipped_T_bar: np.ndarray  # (M, n, n)
    flipped_Z_bar: np.ndarray  # (M, n, p)
    means: np.ndarray  # (M, n)
    forecasts: np.ndarray  # (M, p)
    square: np.ndarray  # (2, n, n)
    oblong: np.ndarray  # (2, p, n)
    flipped: np.ndarray  # (n, p)
    pairs: np.ndarray  # (j, i), not padded
    for_transition: Monomials
    for_measurement: Monomials
    now: Update
    past: Updates
    bar: Adjoints
    views: Views


@stage
def forward(
    given: Inputs, log_likelihood: np.ndarray, data: np.ndarray, out: Mixtures, ahead: Predictions, work: Work
) -> int:
    """The status is the first period whose forecast errors have no density."""
    regimes, p, now, views, forecasts = len(given.chances), data.shape[1], work.now, work.views, work.forecasts
    n = work.states
    scale(now.errors, now.errors, 0.0)  # a backward pass may have left NaN in the padding
    scale(out.mean[0], out.mean[0], 0.0)
    for i in range(regimes):
        out.log_chances[0, i] = math.log(given.chances[i])
        add_row(out.mean[0], i, given.mean, 0, 1.0)
        scale(views.covariance[0, i], given.covariance, 1.0)
    for t in range(len(data)):
        scale(ahead.mean[t], given.shift, 1.0)
        scale(forecasts, forecasts, 0.0)
        tangents(given.transition, work.for_transition, out.mean[t], ahead.mean[t], views.T[t])
        tangents(given.measurement, work.for_measurement, ahead.mean[t], forecasts, views.Z[t])
        for i in range(regimes):
            P, moved, updated = ahead.covariance[t, i], ahead.moved[t, i], views.updated_covariance[t, i]
            multiply(moved, views.covariance[t, i, :n].T, ahead.flipped_T[t, i], False)
            scale(P, given.noise[i], 1.0)
            multiply(P, ahead.flipped_T[t, i, :n].T, moved, True)
            multiply(now.cross, ahead.flipped_Z[t, i, :n].T, P, False)
            multiply(now.variance, now.cross, ahead.flipped_Z[t, i], False)
            for a in range(p):
                now.variance[a, a] += given.error_variance[t, a]
                for j in range(regimes):
                    now.errors[j, a] = data[t, a] - forecasts[i, a] - given.offset[j, a]
            scale(updated, P, 1.0)
            if not update(now, data[t], updated, work.past, t * regimes + i):
                return t + 1
            for j in range(regimes):
                work.pairs[j, i] = math.log(given.switches[i, j]) + out.log_chances[t, i] + now.densities[j]
                scale(out.gaps[t, j, i : i + 1], now.revisions[j:], 1.0)
                add_row(out.gaps[t, j], i, ahead.mean[t], i, 1.0)
        log_likelihood[t] = collapse(out, t, work.pairs, views.covariance[t + 1], work.means)
    return 0


@stage
def backward(
    given: Inputs, log_likelihood: np.ndarray, data: np.ndarray, past: Mixtures, ahead: Predictions, work: Work,
    bar: Inputs, weight: np.ndarray,
) -> int:  # fmt: skip
    regimes, p, now_bar, merged, views = len(given.chances), data.shape[1], work.now, work.bar, work.views
    n, means_bar, forecasts_bar, cross_bar = work.states, work.means, work.forecasts, now_bar.cross
    T, product, Z, through = work.square[0], work.square[1], work.oblong[0], work.oblong[1]
    for i in range(regimes):
        merged.log_chances[i] = 0.0
    scale(merged.mean, merged.mean, 0.0)
    scale(merged.covariance, merged.covariance, 0.0)
    for t in range(len(weight) - 1, -1, -1):
        collapse_adjoint(past, t, weight[t], merged, views.covariance_bar)
        scale(means_bar, means_bar, 0.0)
        scale(forecasts_bar, forecasts_bar, 0.0)
        for i in range(regimes):
            P_bar, merged.log_chances[i] = views.updated_bar[i], 0.0
            pairs_bar = Update(cross_bar, now_bar.variance, now_bar.errors, merged.pairs[i], merged.means[i])
            update_adjoint(pairs_bar, P_bar, work.past, t * regimes + i)
            for j in range(regimes):
                merged.log_chances[i] += merged.pairs[i, j]
                bar.switches[i, j] += merged.pairs[i, j] / given.switches[i, j]
                add_row(means_bar, i, merged.means[i], j, 1.0)
                add_row(forecasts_bar, i, now_bar.errors, j, -1.0)
                add_row(bar.offset, j, now_bar.errors, j, -1.0)
            for a in range(p):
                bar.error_variance[t, a] += now_bar.variance[a, a]

            # The forecast
            transpose(Z, ahead.flipped_Z[t, i])
            multiply(through, now_bar.variance[:p].T, Z, False)
            add(cross_bar, through, 1.0)
            add(through, cross_bar, 1.0)
            transpose(work.flipped, through)
            multiply(work.flipped_Z_bar[i], ahead.covariance[t, i, :n].T, work.flipped, False)
            scale(cross_bar, cross_bar, 0.5)
            multiply(P_bar, Z[:p].T, cross_bar, True)
            multiply(P_bar, cross_bar[:p].T, Z, True)

            # The prediction
            add(bar.noise[i], P_bar, 1.0)
            transpose(T, ahead.flipped_T[t, i])
            multiply(product, P_bar[:n].T, T, False)
            multiply(views.covariance_bar[i], T[:n].T, product, False)
            scale(P_bar, P_bar, 2.0)
            multiply(work.flipped_T_bar[i], ahead.moved[t, i], P_bar, False)
        tangents_adjoint(
            given.measurement, work.for_measurement, ahead.mean[t], ahead.flipped_Z[t],
            bar.measurement, means_bar, forecasts_bar, views.Z_bar,
        )  # fmt: skip
        add(bar.shift, means_bar, 1.0)
        scale(merged.mean, merged.mean, 0.0)
        tangents_adjoint(
            given.transition, work.for_transition, past.mean[t], ahead.flipped_T[t],
            bar.transition, merged.mean, means_bar, views.T_bar,
        )  # fmt: skip
    for i in range(regimes):
        bar.chances[i] += merged.log_chances[i] / given.chances[i]
        add_row(bar.mean, 0, merged.mean, i, 1.0)
        add(bar.covariance, views.covariance_bar[i], 1.0)
    return 0
