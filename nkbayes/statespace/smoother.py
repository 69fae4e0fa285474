"""Estimates of the state from the filter's history: given the data so far, or given all of them."""

from typing import NamedTuple

import numpy as np

from nkbayes.numerics.regimes import Regimes
from nkbayes.statespace.filters.cdkf import History
from nkbayes.statespace.filters.kim import KimFiltered
from nkbayes.statespace.pruning import StateSpace


class Estimates(NamedTuple):
    """Of the state, starting with the period before the data."""

    mean: np.ndarray  # (T + 1, n)
    covariance: np.ndarray  # (T + 1, n, n)


def filtered(history: History, n: int) -> Estimates:
    factor = history.factor[:, :n, :n]
    return Estimates(history.mean[:, :n].copy(), factor @ factor.mT)


def _pseudo_inverse(covariance: np.ndarray) -> np.ndarray:
    """By way of correlations, since states differ in scale by orders of magnitude, and some do not move."""
    sd = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    sd = np.where(sd > 1e-10 * sd.max(axis=-1, keepdims=True), sd, np.inf)
    scale = sd[..., :, None] * sd[..., None, :]
    return np.linalg.pinv(covariance / scale, rtol=1e-11, hermitian=True) / scale


def _backward(
    now: Estimates, predicted: Estimates, cross: np.ndarray, known: tuple[list[int], np.ndarray] | None = None
) -> Estimates:
    """The Rauch-Tung-Striebel recursion, from the filter's `cross` covariances between successive states.

    With gain G = Cov(z, z′) Var(z′)⁻¹ given the data to t, the mean at t gains G times the revision to z′.
    Some states may have smoothed means that are `known` already.
    """
    mean, covariance = now.mean.copy(), now.covariance.copy()
    for t, gain in reversed(list(enumerate(cross @ _pseudo_inverse(predicted.covariance)))):
        mean[t] += gain @ (mean[t + 1] - predicted.mean[t])
        covariance[t] += gain @ (covariance[t + 1] - predicted.covariance[t]) @ gain.T
        if known is not None:
            mean[t, known[0]] = known[1][t]
    return Estimates(mean, covariance)


def smoothed(history: History, n: int) -> Estimates:
    factor = history.predicted_factor[:, :n, :n]
    cross = history.factor[:-1, :n, :n] @ history.state_spread[:, :n, :n]
    return _backward(filtered(history, n), Estimates(history.predicted_mean[:, :n], factor @ factor.mT), cross)


def _resolved(columns: np.ndarray, covariance: np.ndarray, misfit: np.ndarray) -> Estimates:
    """From means that are `columns` times (1, δ), with δ fitted by least squares. What is not seen of it is zero."""
    sizes, directions = np.linalg.eigh(misfit[..., 1:, 1:])
    spread = directions / np.where(sizes > 1e-10, sizes, np.inf)[..., None, :] @ directions.mT
    reach = columns[..., 1:] @ spread
    return Estimates(columns[..., 0] - (reach @ misfit[..., 1:, :1])[..., 0], covariance + reach @ columns[..., 1:].mT)


def linear(
    space: StateSpace,
    start: Estimates,
    diffuse: np.ndarray,
    measurement: np.ndarray,
    errors: np.ndarray,
    data: np.ndarray,
) -> tuple[Estimates, Estimates]:
    """Filtered and smoothed, for any covariances (T, p, p) of the measurement errors.

    The states begin as `start` plus `diffuse` (n, k) times unknowns δ, so a mean has a column for 1 and for each of
    those. The backward pass is de Jong's, which inverts no covariance of the states, and so does not mind their units.
    """
    law, noise, one = space.transition[:, 1:], space.impact @ space.impact.T, np.eye(1, 1 + diffuse.shape[1])
    now, steps = [(np.column_stack([start.mean, diffuse]), start.covariance + diffuse @ diffuse.T, 0 * one.T @ one)], []
    for values, error_covariance in zip(data, errors, strict=True):
        (mean, covariance, misfit), seen = now[-1], ~np.isnan(values)
        mean, covariance = space.transition[:, :1] * one + law @ mean, law @ covariance @ law.T + noise
        loadings, within = measurement[seen, 1:], error_covariance[np.ix_(seen, seen)]
        precision = np.linalg.inv(loadings @ covariance @ loadings.T + within)
        surprise = (values[seen, None] - measurement[seen, :1]) * one - loadings @ mean
        gain = covariance @ (weighted := loadings.T @ precision)
        kept, misfit = np.eye(len(law)) - gain @ loadings, misfit + surprise.T @ precision @ surprise
        now.append((mean + gain @ surprise, kept @ covariance @ kept.T + gain @ within @ gain.T, misfit))
        steps.append((kept, weighted @ surprise, weighted @ loadings))
    mean, covariance, misfit = map(np.array, zip(*now, strict=True))
    pull, information = np.zeros_like(mean), np.zeros_like(covariance)  # of the later data
    for t, (kept, own_pull, own_information) in reversed(list(enumerate(steps))):
        pull[t] = law.T @ (own_pull + kept.T @ pull[t + 1])
        information[t] = law.T @ (own_information + kept.T @ information[t + 1] @ kept) @ law
    smoothed = mean + covariance @ pull, covariance - covariance @ information @ covariance
    return _resolved(mean, covariance, misfit), _resolved(*smoothed, misfit[-1])


def over_regimes(found: KimFiltered, regimes: Regimes) -> tuple[Estimates, Estimates]:
    """Of all states, the regimes included: filtered, and smoothed.

    The regimes' chances are smoothed as Kim's are. The other states go through the mixture's own covariances, since
    his recursion for each pair of regimes explodes when a state has no shock.
    """
    history, ahead, place = found.mixtures, found.predictions, np.eye(len(found.states) + len(regimes.states))
    own = np.eye(ahead.mean.shape[-1], len(found.states)) @ place[found.states]  # which drops the padding
    on_u, u = place[regimes.states], regimes.combinations - regimes.share
    chances, volatile = np.exp(history.log_chances), regimes.share + regimes.persistence * u

    def mixture(shares: np.ndarray, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = np.einsum("ti,tia->ta", shares, means)
        return mean, means - mean[:, None]

    def covariance(shares: np.ndarray, within: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        within = within.reshape(*shares.shape, len(own), len(own))
        return np.einsum("ti,tiab->tab", shares, own.T @ within @ own + left[..., None] * right[..., None, :])

    mean, gaps = mixture(chances, history.mean @ own + u @ on_u)
    now = Estimates(mean, covariance(chances, history.covariance, gaps, gaps))
    before = chances[:-1]
    next_mean, next_gaps = mixture(before, ahead.mean @ own + regimes.persistence * u @ on_u)
    next_covariance = covariance(before, ahead.covariance, next_gaps, next_gaps)
    next_covariance[:, regimes.states, regimes.states] += before @ (volatile * (1 - volatile))
    cross = covariance(before, ahead.moved, gaps[:-1], next_gaps)
    for t in reversed(range(len(before))):
        chances[t] = history.origins[t] @ chances[t + 1]
    return now, _backward(now, Estimates(next_mean, next_covariance), cross, (regimes.states, chances @ u))


def impulses_behind(space: StateSpace, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What moves a `path` (T + 1, n) off its law: standardised shocks (T, shocks), and a remainder (T, n).

    No shock hits a lagged state, so the remainder is the revisions to those.
    """
    surprises = path[1:] - (space.transition @ space.basis.at(path[:-1].T)).T
    shocks = surprises @ np.linalg.pinv(space.impact).T
    return shocks, surprises - shocks @ space.impact.T
