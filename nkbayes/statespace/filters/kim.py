"""The extended Kalman filter with Kim's (1994) collapse, for switching variances, and its adjoint.

In regime i today and j tomorrow, z′ = f(z) + shift[i] + noise[i], and y′ = g(z′) + offset[j] + error. The filter keeps
a normal distribution for each regime. It linearises f and g at each one's mean, updates for each pair (i, j), and then
merges the pairs that share j into the normal with their mean and covariance.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from nkbayes.numerics.autodiff import Array, concatenate, primitive, value_of
from nkbayes.numerics.kernel import kernel
from nkbayes.numerics.polynomials import Basis, Tree
from nkbayes.numerics.tangents import tangent, tangent_adjoint
from nkbayes.statespace.filters.kalman_step import Steps, blank_steps, filter_failure, step, step_adjoint
from nkbayes.statespace.moments import Moments


class _Inputs(NamedTuple):
    """For the n states other than the regimes, and their K monomials."""

    transition: np.ndarray  # (n, K)
    measurement: np.ndarray  # (p, K)
    shift: np.ndarray  # (M, n)
    offset: np.ndarray  # (M, p)
    noise: np.ndarray  # (M, n, n)
    switches: np.ndarray  # (M, M): from the row's regime to the column's
    chances: np.ndarray  # (M,), at the start
    mean: np.ndarray  # (n,)
    covariance: np.ndarray  # (n, n)
    error_variance: np.ndarray  # (T, p)


class KimHistory(NamedTuple):
    """By period and regime. The first three start with period 0."""

    log_chances: np.ndarray  # given the data so far
    mean: np.ndarray
    covariance: np.ndarray
    predicted_mean: np.ndarray  # by the regime before
    updated_covariance: np.ndarray  # likewise
    origins: np.ndarray  # (T, i, j): the chance of i before, given j now
    gaps: np.ndarray  # (T, i, j, n): the pair's mean less the merged one
    log_likelihood: np.ndarray
    steps: Steps  # period by period, and regime by regime


@kernel
def _log_sum(logs: np.ndarray) -> float:
    top = logs.max()
    return top + math.log(np.exp(logs - top).sum())


@kernel
def _collapse(out: KimHistory, t: int, pairs: np.ndarray) -> None:
    """Merge the pairs, from their log chances (i, j) and, in `out.gaps`, their means."""
    regimes, n = out.predicted_mean.shape[1:]
    for j in range(regimes):
        out.log_chances[t + 1, j] = total = _log_sum(pairs[:, j])
        mean, covariance = out.mean[t + 1, j], out.covariance[t + 1, j]
        for i in range(regimes):
            out.origins[t, i, j] = share = math.exp(pairs[i, j] - total)
            for a in range(n):
                mean[a] += share * out.gaps[t, i, j, a]
        for i in range(regimes):
            gap, share, own = out.gaps[t, i, j], out.origins[t, i, j], out.updated_covariance[t, i]
            gap -= mean
            for a in range(n):
                for b in range(n):
                    covariance[a, b] += share * (own[a, b] + gap[a] * gap[b])
    out.log_likelihood[t] = _log_sum(out.log_chances[t + 1])
    out.log_chances[t + 1] -= out.log_likelihood[t]


@kernel
def _collapse_adjoint(
    past: KimHistory, t: int, weight: float, chances_bar: np.ndarray, mean_bar: np.ndarray, covariance_bar: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The adjoints of the pairs' log chances and means, and of the updated covariances."""
    regimes, n = mean_bar.shape
    totals_bar = chances_bar + (weight - chances_bar.sum()) * np.exp(past.log_chances[t + 1])
    pairs_bar, means_bar = np.zeros((regimes, regimes)), np.zeros((regimes, regimes, n))
    updated_bar = np.zeros((regimes, n, n))
    for j in range(regimes):
        average = 0.0
        for i in range(regimes):
            gap, share, own = past.gaps[t, i, j], past.origins[t, i, j], past.updated_covariance[t, i]
            for a in range(n):
                spread, within = 0.0, 0.0
                for b in range(n):
                    spread += covariance_bar[j, a, b] * gap[b]
                    within += covariance_bar[j, a, b] * own[a, b]
                    updated_bar[i, a, b] += share * covariance_bar[j, a, b]
                means_bar[i, j, a] = share * (mean_bar[j, a] + 2.0 * spread)
                pairs_bar[i, j] += (mean_bar[j, a] + spread) * gap[a] + within
            average += share * pairs_bar[i, j]
        for i in range(regimes):
            pairs_bar[i, j] = past.origins[t, i, j] * (pairs_bar[i, j] - average + totals_bar[j])
    return pairs_bar, means_bar, updated_bar


@kernel
def _forward(tree: Tree, given: _Inputs, data: np.ndarray, out: KimHistory) -> int:
    """Fill `out` from its period 0 on. Returns the first period whose forecast errors have no density, or −1."""
    regimes, log_switches = len(given.chances), np.log(given.switches)
    pairs = np.empty((regimes, regimes))
    for t in range(len(data)):
        for i in range(regimes):
            predicted, T = tangent(tree, given.transition, out.mean[t, i])
            predicted = np.add(predicted, given.shift[i], out.predicted_mean[t, i])
            forecast, Z = tangent(tree, given.measurement, predicted)
            densities, revisions, covariance = step(
                out.steps, t * regimes + i, T, Z, given.noise[i], given.error_variance[t], out.covariance[t, i],
                data[t] - forecast - given.offset,
            )  # fmt: skip
            if not (np.isfinite(densities).all() and np.isfinite(forecast).all()):
                return t
            out.updated_covariance[t, i] += covariance
            np.add(revisions, predicted, out.gaps[t, i])
            np.add(log_switches[i], out.log_chances[t, i] + densities, pairs[i])
        _collapse(out, t, pairs)
    return -1


@kernel
def _backward(tree: Tree, given: _Inputs, past: KimHistory, weight: np.ndarray, bar: _Inputs) -> None:
    regimes, n = given.shift.shape
    chances_bar, mean_bar, covariance_bar = np.zeros(regimes), np.zeros((regimes, n)), np.zeros((regimes, n, n))
    for t in range(len(weight) - 1, -1, -1):
        pairs_bar, means_bar, covariance_bar = _collapse_adjoint(
            past, t, weight[t], chances_bar, mean_bar, covariance_bar
        )
        np.add(bar.switches, pairs_bar / given.switches, bar.switches)
        for i in range(regimes):
            chances_bar[i] = pairs_bar[i].sum()
            errors_bar, T_bar, Z_bar = step_adjoint(
                past.steps, t * regimes + i, tangent(tree, given.transition, past.mean[t, i])[1], pairs_bar[i],
                means_bar[i], covariance_bar[i], bar.noise[i], bar.error_variance[t],
            )  # fmt: skip
            np.subtract(bar.offset, errors_bar, bar.offset)
            predicted_bar = means_bar[i].sum(axis=0) + tangent_adjoint(
                tree, given.measurement, past.predicted_mean[t, i], -errors_bar.sum(axis=0), Z_bar, bar.measurement
            )
            np.add(bar.shift[i], predicted_bar, bar.shift[i])
            mean_bar[i] = tangent_adjoint(tree, given.transition, past.mean[t, i], predicted_bar, T_bar, bar.transition)
    bar.chances[:] = chances_bar / given.chances
    bar.mean[:] = mean_bar.sum(axis=0)
    bar.covariance[:] = covariance_bar.sum(axis=0)


@cache
def _without(basis: Basis, regimes: tuple[int, ...]) -> tuple[list[int], list[int], Tree]:
    """The other states, their monomials, and how to build those. A regime enters the solution only linearly."""
    states = [v for v in range(len(basis.grades)) if v not in regimes]
    monomials = [m for m, term in enumerate(basis.terms) if not set(term) & set(regimes)]
    return states, monomials, Tree.of([tuple(map(states.index, basis.terms[m])) for m in monomials])


class KimFiltered(NamedTuple):
    log_likelihood: Array  # (T,)
    history: KimHistory
    states: list[int]  # where the history's states stand among all


def kim(moments: Moments, measurement: Array, error_variance: Array, data: np.ndarray) -> KimFiltered:
    """Filter a state space with regimes. The arguments are those of `cdkf`."""
    space = moments.space
    regimes = space.regimes
    assert regimes is not None
    states, monomials, tree = _without(space.basis, tuple(regimes.states))
    u, on_u = regimes.combinations - regimes.share, [space.basis.position[(v,)] for v in regimes.states]
    transition, impact, as_rows = space.transition[states], space.impact[states], space.basis.variables[states]
    variances, (count, n) = u @ regimes.loadings.T + 1.0, (len(u), len(states))
    inputs = (
        transition[:, monomials],
        measurement[:, monomials],
        u @ transition[:, on_u].T,
        u @ measurement[:, on_u].T,
        concatenate([impact * variances[i] @ impact.T for i in range(count)]).reshape(count, n, n),
        regimes.chances(u),
        regimes.chances(np.zeros((1, len(on_u))))[0],
        moments.mean(as_rows),
        moments.covariance(as_rows),
        error_variance,
    )
    given = _Inputs(*(np.ascontiguousarray(value_of(array)) for array in inputs))
    periods, p = data.shape
    arrays: list[Any] = [np.zeros((periods + 1, count, *shape)) for shape in [(), (n,), (n, n)]]
    arrays += [np.zeros((periods, count, *shape)) for shape in [(n,), (n, n), (count,), (count, n)]]
    history = KimHistory._make([*arrays, np.zeros(periods), blank_steps(periods * count, n, p, count)])
    history.log_chances[0], history.mean[0], history.covariance[0] = np.log(given.chances), given.mean, given.covariance
    if (failed := _forward(tree, given, np.ascontiguousarray(data), history)) >= 0:
        raise filter_failure(failed)

    def pullback(weight: np.ndarray) -> _Inputs:
        bar = _Inputs(*map(np.zeros_like, given))
        _backward(tree, given, history, np.array(weight), bar)
        return bar

    return KimFiltered(primitive(history.log_likelihood, inputs, pullback), history, states)
