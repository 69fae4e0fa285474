"""The gradient's variance with the moments' sampling error taken from samples that the fitted model simulates.

One sample of a series as persistent as a yield says little about how far its moments may be from the population's,
whatever the number of lags. The model knows. But the fitted model errs too: a calm sample gives a calm economy, and
the ridge on which it fits is bent. So errors are averaged over the fits to moments that have erred once more.
"""

import copy
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from nkbayes.core.economy import Economy, numerical_guard
from nkbayes.core.model_moments import series_in
from nkbayes.equations.system import system_of
from nkbayes.frequentist.surface import Bounds, Point, Shape, Surface
from nkbayes.objective.moment_sets import moments_named
from nkbayes.objective.objective import Objective, evaluator_of, options_of
from nkbayes.objective.weights import long_run_covariance, sample_series
from nkbayes.statespace.simulation import series_at, simulate_states, square_root, stationary_states
from nkbayes.support.errors import InputError

REFITS = 8
SAMPLES = 250  # for each fit. All together leave an error about 2% off, or more if the moments have heavy tails


def simulated_moments(objective: Objective, theta: np.ndarray, count: int, seed: int) -> np.ndarray:
    """(samples, moments), of samples with the data's length, gaps and measurement errors."""
    evaluator, data, rng = evaluator_of(objective), objective.data, np.random.default_rng(seed)
    measurement, moments = evaluator.measurement, moments_named(evaluator.definition, options_of(objective)["moments"])
    names = series_in(moments)
    with numerical_guard():
        economy = Economy(system_of(evaluator.definition), evaluator.with_free(theta), evaluator.method)
        space, start = economy.space, stationary_states(economy.moments, count, rng)
        states = simulate_states(space, start, rng.standard_normal((len(data), space.impact.shape[1], count)))
        values, errors = series_at(space, economy.rows(names), states), measurement.draw_errors(economy, rng, count)
        errors += np.outer(measurement.time, measurement.trend_slopes(economy))[:, :, None]
    for column, name in enumerate(measurement.names):
        if name in names:
            values[:, names.index(name)] += errors[:, column]
    values[data[names].isna().to_numpy()] = np.nan
    samples = pd.DataFrame(values.reshape(len(data), -1), columns=pd.MultiIndex.from_product([names, range(count)]))
    return np.column_stack([np.nanmean(sample_series(moment, samples), axis=0) for moment in moments.values()])


class _Calibrated(Surface):
    objective: Objective
    frees_bounds = True  # in other samples the estimate would leave the bound
    seed = 1

    @property
    def _has_moments(self) -> bool:
        return bool(self.stiffness.any() and self.evaluator.moment_prior.by_period.any())

    def _errors(self, point: Point, seed: int) -> np.ndarray:
        """Of simulated samples' moments. A cap on the reach comes after the data's, and has no error."""
        moments = simulated_moments(self.objective, point.theta, SAMPLES, seed)
        count = moments.shape[1]
        return np.pad(moments - point.moments[:count], ((0, 0), (0, len(point.moments) - count)))

    def neighbours(self, point: Point) -> list[Surface]:
        if not self._has_moments:
            return []
        errors = self._errors(point, seed=0)
        # One from the middle of each band of sizes, so that no freak decides. They are subtracted and added in turn.
        by_size = errors[np.argsort(np.sum(errors @ self.stiffness * errors, axis=1))]
        shifts = [(-1) ** (k + 1) * band[len(band) // 2] for k, band in enumerate(np.array_split(by_size, REFITS))]
        others: list[Surface] = []
        for seed, shift in enumerate(shifts, start=self.seed + 1):
            others.append(other := copy.copy(self))
            other.evaluator, other.seed, other.failures = replace(self.evaluator, shift=shift), seed, set()
        return others

    def gradient_variance(self, shape: Shape, lags: int) -> np.ndarray:
        """The likelihood's scores are nearly uncorrelated over time, so their own variance is still the sample's."""
        scores = self.through_likelihood(shape)
        of_scores = len(scores) * long_run_covariance(scores, lags)
        if not self._has_moments:
            return of_scores
        # About the model's moments, not the samples' mean, so that a bias of the sample moments counts as error.
        pulls = self._errors(shape.point, self.seed) @ self.stiffness @ shape.jacobian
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
