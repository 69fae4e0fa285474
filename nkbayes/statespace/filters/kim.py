"""The extended Kalman filter with Kim's (1994) collapse, for switching variances, and its adjoint.

In regime i today and j tomorrow, z′ = f(z) + shift[i] + noise[i], and y′ = g(z′) + offset[j] + error. The filter keeps
a normal distribution for each regime. It linearises f and g at each one's mean, updates for each pair (i, j), and then
merges the pairs that share j.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.autodiff import Array, apply, concatenate
from nkbayes.numerics.polynomials import Basis, Term
from nkbayes.numerics.quadratics import quadratics, room_for
from nkbayes.statespace.filters.collapse import Adjoints, Mixtures
from nkbayes.statespace.filters.kalman_step import blank, blank_updates, filter_failure, tiled, widened
from nkbayes.statespace.filters.kim_passes import Inputs, Predictions, Views, Work, backward, forward
from nkbayes.statespace.moments import Moments


def _blank(given: Inputs, terms: tuple[Term, ...], states: int) -> tuple[Mixtures, Predictions, Work]:
    periods, regimes = len(given.error_variance), len(given.chances)
    (m, n), p = given.shift.shape, given.offset.shape[1]
    merged = blank((periods + 1, regimes), (periods + 1, m, n), (periods + 1, m, n * n))
    mixtures = Mixtures(*merged, *blank((periods, m, n * n), (periods, m, m), (periods, regimes, m, n)))
    ahead = Predictions(*blank(*((periods, m, *shape) for shape in [(n,), (n, n), (n, n), (n, n), (n, p)])))
    arrays = blank((m, n, n), (m, n, p), (m, n), (m, p), (2, n, n), (2, p, n), (n, p), (regimes, regimes))
    room = [room_for(each, terms, m, n) for each in (given.transition, given.measurement)]
    bar = Adjoints(*blank((regimes,), (m, n), (m, n * n), (regimes, regimes), (regimes, m, n), (m, n * n), (m, n)))
    views = Views(
        *(flat.reshape(-1, m, n, n) for flat in (mixtures.covariance, mixtures.updated_covariance)),
        *(jacobians.reshape(periods, m, -1) for jacobians in (ahead.flipped_T, ahead.flipped_Z)),
        *(flat.reshape(m, n, n) for flat in (bar.covariance, bar.updated_covariance)),
        *(jacobians.reshape(m, -1) for jacobians in arrays[:2]),
    )
    updates = blank_updates(periods * regimes, n, p, regimes)
    return mixtures, ahead, Work._make([states, *arrays, *room, *updates, bar, views])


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
    count, m, n, p = len(u), tiled(len(u)), tiled(len(states)), tiled(data.shape[1])
    given = Inputs(
        quadratics(terms, transition[:, monomials], n, n),
        quadratics(terms, measurement[:, monomials], p, n),
        widened(u @ transition[:, on_u].T, m, n),
        concatenate([widened(impact * variances[i] @ impact.T, n, n) for i in range(count)]).reshape(count, n, n),
        widened(u @ measurement[:, on_u].T, m, p),
        regimes.chances(u),
        regimes.chances(np.zeros((1, len(on_u))))[0],
        widened(moments.state_mean[None, states], 1, n),
        widened(moments.state_covariance[np.ix_(states, states)], n, n),
        error_variance,
    )
    mixtures, predictions, work = _blank(given, terms, len(states))
    (log_likelihood,) = apply(
        forward, backward, [given], [(len(data),)], np.ascontiguousarray(data), mixtures, predictions, work,
        failure=lambda period, *_: filter_failure(period - 1),
    )  # fmt: skip
    mixtures = Mixtures(*(part[:, :count] for part in mixtures))._replace(origins=mixtures.origins[:, :count, :count])
    return KimFiltered(log_likelihood, mixtures, Predictions(*(part[:, :count] for part in predictions)), states)
