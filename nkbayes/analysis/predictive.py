"""Data sets simulated from the prior or the posterior, in the groups that ArviZ plots."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from nkbayes.analysis.draws import Draw, Draws
from nkbayes.bayes.compat import PERIOD, Posterior, from_groups
from nkbayes.bayes.priors import Problem
from nkbayes.statespace.simulation import series_at, simulate_states, stationary_states


def from_prior(draws: Draws, problem: Problem, count: int) -> Draws:
    scores = np.random.default_rng(draws.seed).standard_normal((count, len(problem.priors))).tolist()
    parameters = [
        problem.objective.parameters
        | {name: prior.from_normal(score) for (name, prior), score in zip(problem.priors.items(), row, strict=True)}
        for row in scores
    ]
    return replace(draws, parameters=parameters, is_posterior=True)


def predictive(draws: Draws, kind: str, free: list[str], datasets: int) -> Posterior:
    """The groups `kind`, `kind`_predictive and observed_data. Dates and errors are the data's."""
    measurement, quarters = draws.measurement, list(draws.periods.astype(str))
    paths = draws.share_of(datasets)

    def simulate(draw: Draw) -> np.ndarray:
        economy, rng = draw.economy, draw.rng()
        start = stationary_states(economy.moments, paths, rng)
        shocks = rng.standard_normal((len(quarters), economy.space.impact.shape[1], paths))
        values = series_at(economy.space, draw.rows(measurement.names), simulate_states(economy.space, start, shocks))
        return (values + measurement.draw_errors(economy, rng, paths)).T + draw.trend(measurement.names)

    by_draw, notes = draws.compute(simulate)
    simulated = np.concatenate(list(by_draw.values()))
    numbers: dict[str, Any] = {"chain": [0], "draw": np.arange(len(simulated))}
    parameters = {
        name: (
            tuple(numbers),
            np.repeat([[draws.parameters[number][name] for number in by_draw]], paths, axis=1),
        )
        for name in free
    }
    series = {name: ((*numbers, PERIOD), simulated[None, :, i]) for i, name in enumerate(measurement.names)}
    observed = {name: (PERIOD, measurement.values[:, i]) for i, name in enumerate(measurement.names)}
    groups = {
        kind: xr.Dataset(parameters, numbers),
        f"{kind}_predictive": xr.Dataset(series, numbers | {PERIOD: quarters}, {"notes": " ".join(notes)}),
        "observed_data": xr.Dataset(observed, {PERIOD: quarters}),
    }
    return from_groups(groups)
