"""Estimates of the state from the filter's history: given the data so far, or given all of them."""

from typing import NamedTuple

import numpy as np

from nkbayes.statespace.cdkf import History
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


def smoothed(history: History, n: int) -> Estimates:
    """The Rauch-Tung-Striebel recursion, with the filter's own covariances between successive states.

    With gain G = Cov(z, z′) Var(z′)⁻¹ given the data to t, the mean at t gains G times the revision to z′.
    """
    mean, covariance = filtered(history, n)
    predicted_factor = history.predicted_factor[:, :n, :n]
    predicted = predicted_factor @ predicted_factor.mT
    gains = history.factor[:-1, :n, :n] @ history.state_spread[:, :n, :n].mT @ _pseudo_inverse(predicted)
    for t, gain in reversed(list(enumerate(gains))):
        mean[t] += gain @ (mean[t + 1] - history.predicted_mean[t, :n])
        covariance[t] += gain @ (covariance[t + 1] - predicted[t]) @ gain.T
    return Estimates(mean, covariance)


def impulses_behind(space: StateSpace, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What moves a `path` (T + 1, n) off its law: standardised shocks (T, shocks), and a remainder (T, n).

    No shock hits a lagged state, so the remainder is the revisions to those.
    """
    surprises = path[1:] - (space.transition @ space.basis.at(path[:-1].T)).T
    shocks = surprises @ np.linalg.pinv(space.impact).T
    return shocks, surprises - shocks @ space.impact.T
