"""The extended Kalman filter with Kim's (1994) collapse, for switching variances, and its adjoint.

In regime i today and j tomorrow, z′ = f(z) + shift[i] + noise[i], and y′ = g(z′) + offset[j] + error. The filter keeps
a normal distribution for each regime. It linearises f and g at each one's mean, updates for each pair (i, j), and then
merges the pairs that share j.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.autodiff import Array, apply, concatenate
from nkbayes.numerics.polynomials import Basis, Term
from nkbayes.numerics.quadratics import Quadratics, quadratics, tangent, tangent_adjoint
from nkbayes.numerics.small import multiply, transpose
from nkbayes.numerics.stages import stage
from nkbayes.statespace.filters.collapse import Adjoints, Mixtures, collapse, collapse_adjoint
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
    widened,
)
from nkbayes.statespace.moments import Moments


class _Inputs(NamedTuple):
    """For the n states other than the regimes, and p observables. Both are padded to whole tiles."""

    transition: Quadratics
    measurement: Quadratics
    shift: np.ndarray  # (M, n)
    offset: np.ndarray  # (M, p)
    noise: np.ndarray  # (M, n, n)
    switches: np.ndarray  # (M, M): from the row's regime to the column's
    chances: np.ndarray  # (M,), at the start
    mean: np.ndarray  # (n,)
    covariance: np.ndarray  # (n, n)
    error_variance: np.ndarray  # (T, p), not padded


class Predictions(NamedTuple):
    """By period, and by the regime before."""

    mean: np.ndarray
    covariance: np.ndarray
    moved: np.ndarray  # T times the covariance before the prediction
    T: np.ndarray  # the Jacobians of f and g
    Z: np.ndarray


class _Work(NamedTuple):
    flat_T: np.ndarray  # the same memory as the predictions' Jacobians
    flat_Z: np.ndarray
    square: np.ndarray  # (3, n, n)
    flat_square: np.ndarray  # the first of those
    oblong: np.ndarray  # (2, p, n)
    flat_oblong: np.ndarray
    flipped_Z: np.ndarray
    state: np.ndarray  # (n,)
    forecast: np.ndarray  # (p,)
    pairs: np.ndarray  # (j, i)
    now: Update
    past: Updates
    bar: Adjoints


@stage
def _forward(
    given: _Inputs, log_likelihood: np.ndarray, data: np.ndarray, out: Mixtures, ahead: Predictions, work: _Work
) -> int:
    """The status is the first period whose forecast errors have no density."""
    (regimes, n), p, now = given.shift.shape, data.shape[1], work.now
    for i in range(regimes):
        out.log_chances[0, i] = math.log(given.chances[i])
        transpose(out.covariance[0, i], given.covariance)
        for a in range(n):
            out.mean[0, i, a] = given.mean[a]
    for t in range(len(data)):
        for i in range(regimes):
            mean, P, moved, Z = ahead.mean[t, i], ahead.covariance[t, i], ahead.moved[t, i], ahead.Z[t, i]
            tangent(given.transition, out.mean[t, i], mean, work.flat_T[t, i])
            for a in range(n):
                mean[a] += given.shift[i, a]
                for b in range(n):
                    P[a, b] = given.noise[i, a, b]
            multiply(moved, ahead.T[t, i], out.covariance[t, i], False)
            transpose(work.square[0], ahead.T[t, i])
            multiply(P, moved, work.square[0], True)

            tangent(given.measurement, mean, work.forecast, work.flat_Z[t, i])
            multiply(now.cross, Z, P, False)
            transpose(work.flipped_Z, Z)
            multiply(now.variance, now.cross, work.flipped_Z, False)
            for a in range(p):
                now.variance[a, a] += given.error_variance[t, a]
                for j in range(regimes):
                    now.errors[j, a] = data[t, a] - work.forecast[a] - given.offset[j, a]
            if not update(now, data[t], P, out.updated_covariance[t, i], work.past, t * regimes + i):
                return t + 1
            for j in range(regimes):
                work.pairs[j, i] = math.log(given.switches[i, j]) + out.log_chances[t, i] + now.densities[j]
                for a in range(n):
                    out.gaps[t, i, j, a] = mean[a] + now.revisions[j, a]
        log_likelihood[t] = collapse(out, t, work.pairs)
    return 0


@stage
def _backward(
    given: _Inputs, log_likelihood: np.ndarray, data: np.ndarray, past: Mixtures, ahead: Predictions, work: _Work,
    bar: _Inputs, weight: np.ndarray,
) -> int:  # fmt: skip
    (regimes, n), p, now_bar, merged = given.shift.shape, data.shape[1], work.now, work.bar
    T_bar, P_bar, product, Z_bar, through = (
        work.square[0],
        work.square[1],
        work.square[2],
        work.oblong[0],
        work.oblong[1],
    )
    mean_bar, forecast_bar, cross_bar = work.state, work.forecast, now_bar.cross
    merged.log_chances.fill(0.0)
    merged.mean.fill(0.0)
    merged.covariance.fill(0.0)
    for t in range(len(weight) - 1, -1, -1):
        collapse_adjoint(past, t, weight[t], merged)
        for i in range(regimes):
            T, Z, updated_bar = ahead.T[t, i], ahead.Z[t, i], merged.updated_covariance[i]
            pairs_bar = Update(cross_bar, now_bar.variance, now_bar.errors, merged.pairs[i], merged.means[i])
            update_adjoint(pairs_bar, updated_bar, work.past, t * regimes + i)
            mean_bar.fill(0.0)
            forecast_bar.fill(0.0)
            merged.log_chances[i] = 0.0
            for j in range(regimes):
                merged.log_chances[i] += merged.pairs[i, j]
                bar.switches[i, j] += merged.pairs[i, j] / given.switches[i, j]
                for a in range(n):
                    mean_bar[a] += merged.means[i, j, a]
                for a in range(p):
                    bar.offset[j, a] -= now_bar.errors[j, a]
                    forecast_bar[a] -= now_bar.errors[j, a]

            multiply(through, now_bar.variance, Z, False)
            for a in range(p):
                bar.error_variance[t, a] += now_bar.variance[a, a]
                for b in range(n):
                    cross_bar[a, b] += through[a, b]
                    through[a, b] += cross_bar[a, b]
            multiply(Z_bar, through, ahead.covariance[t, i], False)
            multiply(updated_bar, Z.T, cross_bar, True)
            tangent_adjoint(
                given.measurement, ahead.mean[t, i], work.flat_Z[t, i],
                bar.measurement, mean_bar, forecast_bar, work.flat_oblong,
            )  # fmt: skip

            transpose(P_bar, updated_bar)
            for a in range(n):
                bar.shift[i, a] += mean_bar[a]
                merged.mean[i, a] = 0.0
                for b in range(n):
                    P_bar[a, b] = 0.5 * (P_bar[a, b] + updated_bar[a, b])
                    bar.noise[i, a, b] += P_bar[a, b]
            multiply(T_bar, P_bar, ahead.moved[t, i], False)
            for k in range(n * n):
                work.flat_square[k] *= 2.0
            multiply(product, P_bar, T, False)
            multiply(merged.covariance[i], T.T, product, False)
            tangent_adjoint(
                given.transition, past.mean[t, i], work.flat_T[t, i],
                bar.transition, merged.mean[i], mean_bar, work.flat_square,
            )  # fmt: skip
    for i in range(regimes):
        bar.chances[i] += merged.log_chances[i] / given.chances[i]
        for a in range(n):
            bar.mean[a] += merged.mean[i, a]
            for b in range(n):
                bar.covariance[a, b] += merged.covariance[i, a, b]
    return 0


def _blank(periods: int, m: int, n: int, p: int) -> tuple[Mixtures, Predictions, _Work]:
    merged = [(periods + 1, m, *shape) for shape in [(), (n,), (n, n)]]
    mixtures = Mixtures(*blank(*merged, *((periods, m, *shape) for shape in [(n, n), (m,), (m, n)])))
    ahead = Predictions(*blank(*((periods, m, *shape) for shape in [(n,), (n, n), (n, n), (n, n), (p, n)])))
    square, oblong, *rest = blank((3, n, n), (2, p, n), (n, p), (n,), (p,), (m, m))
    work = _Work._make([
        ahead.T.reshape(periods, m, -1), ahead.Z.reshape(periods, m, -1),
        square, square[0].ravel(), oblong, oblong[0].ravel(), *rest,
        blank_update(n, p, m), blank_updates(periods * m, n, p, m),
        Adjoints(*blank((m,), (m, n), (m, n, n), (m, m), (m, m, n), (m, n, n))),
    ])  # fmt: skip
    return mixtures, ahead, work


@cache
def _without(basis: Basis, regimes: tuple[int, ...]) -> tuple[list[int], list[int], tuple[Term, ...]]:
    """The other states, where their monomials stand, and those monomials. A regime enters only linearly."""
    states = [v for v in range(len(basis.grades)) if v not in regimes]
    monomials = [m for m, term in enumerate(basis.terms) if not set(term) & set(regimes)]
    return states, monomials, tuple(tuple(map(states.index, basis.terms[m])) for m in monomials)


class KimFiltered(NamedTuple):
    log_likelihood: Array  # (T,)
    mixtures: Mixtures
    predictions: Predictions
    states: list[int]  # where their states stand among all


def kim(moments: Moments, measurement: Array, error_variance: Array, data: np.ndarray) -> KimFiltered:
    """Filter a state space with regimes. The arguments are those of `cdkf`."""
    space = moments.space
    regimes = space.regimes
    assert regimes is not None
    states, monomials, terms = _without(space.basis, tuple(regimes.states))
    u, on_u = regimes.combinations - regimes.share, [space.basis.position[(v,)] for v in regimes.states]
    transition, impact, variances = space.transition[states], space.impact[states], u @ regimes.loadings.T + 1.0
    count, n, p = len(u), tiled(len(states)), tiled(data.shape[1])
    given = _Inputs(
        quadratics(terms, transition[:, monomials], n, n),
        quadratics(terms, measurement[:, monomials], p, n),
        widened(u @ transition[:, on_u].T, count, n),
        widened(u @ measurement[:, on_u].T, count, p),
        concatenate([widened(impact * variances[i] @ impact.T, n, n) for i in range(count)]).reshape(count, n, n),
        regimes.chances(u),
        regimes.chances(np.zeros((1, len(on_u))))[0],
        widened(moments.state_mean[states], n),
        widened(moments.state_covariance[np.ix_(states, states)], n, n),
        error_variance,
    )
    mixtures, predictions, work = _blank(len(data), count, n, p)
    (log_likelihood,) = apply(
        _forward, _backward, [given], [(len(data),)], np.ascontiguousarray(data), mixtures, predictions, work,
        failure=lambda period, *_: filter_failure(period - 1),
    )  # fmt: skip
    return KimFiltered(log_likelihood, mixtures, predictions, states)
