"""One replication of a Monte Carlo study: a simulated sample, and the point estimates from it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from nkbayes.core.economy import Economy, numerical_guard
from nkbayes.core.solution import Solution, economy_of
from nkbayes.frequentist.calibration import surface_of
from nkbayes.frequentist.point_estimate import maximum
from nkbayes.frequentist.surface import Bounds
from nkbayes.objective.measurement import Measurement
from nkbayes.objective.objective import Objective, all_data_of, evaluator_of, options_of
from nkbayes.runs.tasks import Arrays
from nkbayes.statespace.pruning import StateSpace
from nkbayes.statespace.simulation import series_at, stationary_path
from nkbayes.support.errors import SolutionError

FIRST_QUARTER = "1960Q1"


class Design(NamedTuple):
    objective: Objective  # at the true parameters, on a sample that each replication replaces
    shrinkages: list[float]
    persistence: dict[str, float]
    bounds: Bounds
    lags: int
    seed: int
    calibrated: bool


def _misspecified(economy: Economy, persistence: Mapping[str, float]) -> StateSpace:
    """Shocks get another persistence than the model's agents believe, and keep their unconditional variance."""
    space, system = economy.space, economy.system
    transition, impact = space.transition.copy(), space.impact.copy()
    for shock, actual in persistence.items():
        state = system.lagged + list(system.model.shocks).index(shock)
        itself = space.basis.variables[state]
        believed = transition[state] @ itself
        transition[state] = actual * itself
        impact[state] *= np.sqrt((1 - actual**2) / (1 - believed**2))
    return space._replace(transition=transition, impact=impact)


def simulated(
    solution: Solution, names: Sequence[str], periods: int, persistence: Mapping[str, float], rng: np.random.Generator
) -> tuple[pd.DataFrame, np.ndarray]:
    """Data, with the measurement errors that the filter expects in each period, and the states behind them."""
    economy = economy_of(solution)
    model, space = economy.system.model, _misspecified(economy, persistence)
    states = stationary_path(space, economy.moments.state_mean, periods, rng)
    quarters = pd.period_range(FIRST_QUARTER, periods=periods, freq="Q", name="quarter")
    data = pd.DataFrame(series_at(space, economy.rows(names), states)[:, :, 0], quarters, list(names))
    measurement = Measurement(model, data)
    trend = np.outer(measurement.time, measurement.trend_slopes(economy))
    data[list(model.observables)] += measurement.draw_errors(economy, rng, 1)[:, :, 0] + trend
    return data, states[:, :, 0] @ economy.pruning.total.T


def _solved(objective: Objective, parameters: Mapping[str, float]) -> Solution:
    return objective.model.solve(objective.parameters | dict(parameters), solver=options_of(objective)["solver"])


def _state_error(objective: Objective, parameters: Mapping[str, float], states: np.ndarray) -> float:
    economy, measurement = economy_of(_solved(objective, parameters)), evaluator_of(objective).measurement
    with numerical_guard():
        filtered, _ = measurement.estimates(economy, economy.rows(measurement.names))
    found = filtered.mean[1:] @ economy.pruning.total.T
    return float(np.sqrt(np.mean((found - states) ** 2)))


def sample_of(
    template: Objective, persistence: Mapping[str, float], seed: int, number: int
) -> tuple[pd.DataFrame, np.ndarray]:
    """A replication's data and states."""
    names, rng = list(all_data_of(template)), np.random.default_rng([seed, number])
    return simulated(_solved(template, {}), names, len(template.data), persistence, rng)


def replicate(design: Design, number: int) -> Arrays:
    """Each search starts from the truth. One that has no value even there leaves NaN."""
    template, count = design.objective, len(design.shrinkages)
    data, states = sample_of(template, design.persistence, design.seed, number)
    estimates, errors = np.full((2, count, len(template.parameter_names)), np.nan)
    converged, state_error = np.zeros(count, dtype=bool), np.full(count, np.nan)
    for i, shrinkage in enumerate(design.shrinkages):
        objective = template.replace(data=data, shrinkage=shrinkage)
        try:
            found = maximum(surface_of(objective, design.calibrated, design.bounds), design.lags, "exact")
            estimates[i], errors[i] = found.table().to_numpy().T
            converged[i] = found.converged
            state_error[i] = _state_error(objective, found.parameters, states)
        except SolutionError:
            continue
    return {"estimate": estimates, "se": errors, "converged": converged, "state_error": state_error}
