"""The first periods of the exact diffuse filter, one observation at a time (Koopman and Durbin, 2000).

An observation that depends on a variable of infinite variance uses that variable up. Its term in the log-likelihood
has its loading in place of its s.d., and no surprise. Those periods are few, so they are plain array code.
"""

import math

import numpy as np

from nkbayes.numerics.autodiff import Array, apply, assemble, concatenate, require_finite
from nkbayes.numerics.guards import found_by
from nkbayes.numerics.stages import python_stage, stage
from nkbayes.statespace.filters.kalman_step import LOG_2PI, filter_failure
from nkbayes.statespace.filters.linear_form import LinearForm, Start

NEGLIGIBLE = 1e-10  # a loading on the diffuse variables, beside that on the states


@python_stage
def _mark_diffuse(law: np.ndarray, loadings: np.ndarray, marks: np.ndarray, observed: np.ndarray) -> int:
    """Mark each observation that uses a diffuse variable up."""
    n, quiet = law.shape[1], 0
    floors, marks[:] = NEGLIGIBLE * np.linalg.norm(law[n:], axis=1), 0.0
    for t, seen in enumerate(observed):
        for i in np.flatnonzero(seen):
            if np.linalg.norm(own := loadings[n + i]) > floors[i]:
                loadings = loadings - np.outer(loadings @ own / (own @ own), own)
                marks[t, i] = 1.0
        quiet = 0 if (np.linalg.norm(loadings[n:], axis=1) > floors).any() else quiet + 1
        if quiet > n:  # then none will ever show
            break
        loadings = law @ loadings[:n]
    return 0


@stage
def _log(values: np.ndarray, logs: np.ndarray) -> int:
    for i in range(len(values)):
        logs[i] = math.log(values[i])
    return 0


@stage
def _log_adjoint(values: np.ndarray, logs: np.ndarray, values_bar: np.ndarray, bar: np.ndarray) -> int:
    for i in range(len(values)):
        values_bar[i] += bar[i] / values[i]
    return 0


def diffuse_periods(
    form: LinearForm, start: Start, errors: Array, data: Array, observed: np.ndarray
) -> tuple[Array, Start]:
    """The log-likelihoods until no observation is diffuse, and the start for the rest."""
    marks = found_by(_mark_diffuse, [form.law, start.diffuse], observed.shape, observed)
    (mean, covariance, loadings), n, terms = start, form.states, [np.zeros(0)]
    for t in range(marks.nonzero()[0].max(initial=-1) + 1):
        covariance, misfit = covariance + assemble(covariance.shape, (np.s_[n:, n:], errors[t])), np.zeros(1)
        for i in np.flatnonzero(observed[t]):
            row = slice(n + i, n + i + 1)
            error, shared = data[t, i : i + 1] - mean[row], covariance[:, row]
            along = loadings @ loadings[row].T if marks[t, i] else shared
            variance, gain = along[row, 0], along / along[row]
            (log_variance,) = apply(_log, _log_adjoint, [variance], [(1,)])
            misfit = misfit + LOG_2PI + log_variance + (0.0 if marks[t, i] else error * error / variance)
            mean, covariance = mean + gain @ error, covariance - gain @ shared.T
            covariance, loadings = covariance - covariance[:, row] @ gain.T, loadings - gain @ loadings[row]
        require_finite(misfit, lambda t=t: filter_failure(t))  # type: ignore[misc]
        terms.append(misfit * -0.5)
        mean, loadings = form.intercept + form.law @ mean[:n], form.law @ loadings[:n]
        covariance = form.law @ covariance[:n, :n] @ form.law.T + form.noise
    return concatenate(terms), Start(mean, covariance)
