"""The gradient's variance with the moments' sampling error taken from samples that the fitted model simulates.

One sample of a series as persistent as a yield says little about how far its moments may be from the population's,
whatever the number of lags. The model knows.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from nkbayes.core.economy import Economy, numerical_guard
from nkbayes.core.model_moments import series_in
from nkbayes.equations.system import system_of
from nkbayes.frequentist.surface import Bounds, Shape, Surface
from nkbayes.objective.moment_sets import moments_named
from nkbayes.objective.objective import Objective, evaluator_of, options_of
from nkbayes.objective.weights import long_run_covariance, sample_series
from nkbayes.statespace.simulation import series_at, simulate_states, square_root, stationary_states
from nkbayes.support.errors import InputError

SAMPLES = 1000  # which leave a standard error about 2% off, or more if the moments have heavy tails


def simulated_moments(objective: Objective, theta: np.ndarray) -> np.ndarray:
    """(samples, moments), of samples with the data's length, gaps and measurement errors."""
    evaluator, data, rng = evaluator_of(objective), objective.data, np.random.default_rng(0)
    measurement, moments = evaluator.measurement, moments_named(evaluator.definition, options_of(objective)["moments"])
    names = series_in(moments)
    with numerical_guard():
        economy = Economy(system_of(evaluator.definition), evaluator.with_free(theta), evaluator.method)
        space, start = economy.space, stationary_states(economy.moments, SAMPLES, rng)
        states = simulate_states(space, start, rng.standard_normal((len(data), space.impact.shape[1], SAMPLES)))
        values, errors = series_at(space, economy.rows(names), states), measurement.draw_errors(economy, rng, SAMPLES)
        errors += np.outer(measurement.time, measurement.trend_slopes(economy))[:, :, None]
    for column, name in enumerate(measurement.names):
        if name in names:
            values[:, names.index(name)] += errors[:, column]
    values[data[names].isna().to_numpy()] = np.nan
    samples = pd.DataFrame(values.reshape(len(data), -1), columns=pd.MultiIndex.from_product([names, range(SAMPLES)]))
    return np.column_stack([np.nanmean(sample_series(moment, samples), axis=0) for moment in moments.values()])


class _Calibrated(Surface):
    objective: Objective

    def gradient_variance(self, shape: Shape, lags: int) -> np.ndarray:
        """The likelihood's scores are nearly uncorrelated over time, so their own variance is still the sample's."""
        scores = self.through_likelihood(shape)
        of_scores = len(scores) * long_run_covariance(scores, lags)
        if not self.stiffness.any():
            return of_scores
        # About the model's moments, not the samples' mean, so that a bias of the sample moments counts as error.
        gaps = simulated_moments(self.objective, shape.point.theta) - shape.point.moments
        pulls = gaps @ self.stiffness @ shape.jacobian
        of_moments = pulls.T @ pulls / len(pulls)

        # A score's covariance with any statistic is the slope of that statistic's mean. So the scores are their
        # regression on the pulls, and a remainder, whose variance cannot be negative.
        between = self.evaluator.weights[0] * shape.jacobian.T @ self.stiffness @ shape.jacobian
        sd = np.sqrt(np.diag(of_moments + of_scores))
        units = np.outer(*[np.where(sd > 0, sd, 1.0)] * 2)
        of_moments, of_scores, between = of_moments / units, of_scores / units, between / units
        slopes = between @ np.linalg.pinv(of_moments, rtol=1e-12, hermitian=True)
        both, remainder = np.eye(len(sd)) + slopes, square_root(of_scores - slopes @ between)
        return (both @ of_moments @ both.T + remainder @ remainder.T) * units


def checked_calibrated(calibrated: object) -> bool:
    if not isinstance(calibrated, bool | np.bool_):
        raise InputError(f"calibrated must be True or False, not {calibrated!r:.80}.")
    return bool(calibrated)


def surface_of(
    objective: Objective, calibrated: bool, bounds: Bounds | None = None, start: Mapping[str, float] | None = None
) -> Surface:
    if not checked_calibrated(calibrated):
        return Surface(evaluator_of(objective), bounds, start)
    surface = _Calibrated(evaluator_of(objective), bounds, start)
    surface.objective = objective
    return surface
