"""The bootstrap particle filter. It makes no normal approximation, so it can check the filters that do."""

import numpy as np

from nkbayes.numerics.importance import resampled
from nkbayes.statespace.moments import Moments
from nkbayes.statespace.simulation import stationary_states
from nkbayes.support.errors import Reason, SolutionError

AT_ONCE = 4096  # particles, so that their monomials stay in the cache


def particle_filter(
    moments: Moments,
    measurement: np.ndarray,
    error_variance: np.ndarray,
    data: np.ndarray,
    particles: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """By period, the log-likelihood and the effective number of particles. The first arguments are as for `cdkf`."""
    space = moments.space
    space.require_constant_variances()
    cuts = range(AT_ONCE, particles, AT_ONCE)
    start = stationary_states(moments, particles, rng)
    expected = np.hstack([space.transition @ space.basis.at(part) for part in np.split(start, cuts, axis=1)])
    log_likelihood, effective = np.empty((2, len(data)))
    log_weights = np.empty(particles)
    for t, (values, variances) in enumerate(zip(data, error_variance, strict=True)):
        seen = ~np.isnan(values)
        sd = np.sqrt(variances[seen])
        scaled_errors = (np.outer(values[seen], np.eye(1, len(space.basis))) - measurement[seen]) / sd[:, None]
        for part, log_weight in zip(np.split(expected, cuts, axis=1), np.split(log_weights, cuts), strict=True):
            shocks = rng.standard_normal((space.impact.shape[1], len(log_weight)))
            monomials = space.basis.at(part + space.impact @ shocks)
            log_weight[:] = -0.5 * np.sum((scaled_errors @ monomials) ** 2, axis=0)
            part[:] = space.transition @ monomials
        best = log_weights.max()
        if not np.isfinite(best):
            raise SolutionError(Reason.FILTER_FAILURE, f"the particles have no finite weights in period {t + 1}")
        weights = np.exp(log_weights - best)
        log_likelihood[t] = best + np.log(weights.mean()) - np.log(np.sqrt(2 * np.pi) * sd).sum()
        effective[t] = weights.sum() ** 2 / (weights @ weights)
        expected = expected.take(resampled(log_weights, particles, rng), axis=1)
    return log_likelihood, effective
