"""A warning for data in other units than the model's: fractions, basis points or quarterly rates.

Size alone cannot tell: the bill rate of 2011-2014 is a hundredth of its usual level. So size only suggests
changes of units, and the likelihood, which knows how the columns move together, judges them.
"""

from contextlib import suppress

import numpy as np
import pandas as pd

from nkbayes.core.economy import numerical_guard
from nkbayes.core.solution import Solution, economy_of
from nkbayes.data.columns import warn
from nkbayes.objective.objective import Objective, evaluator_of, measurement_of, options_of
from nkbayes.solvers.yield_curve import parse
from nkbayes.support.errors import SolutionError

# By the factor that would mend them, what the data seem to be in.
_UNITS = {
    100.0: "fractions, where the model has percent",
    0.01: "basis points where the model has percent, or percent where it has fractions",
    4.0: "quarterly rates, where the model has annual ones",
    0.25: "annual rates, where the model has quarterly ones",
    400.0: "quarterly fractions, where the model has percent a year",
    0.0025: "percent a year, where the model has quarterly fractions",
}
_FOR_ANY_SERIES = (100.0, 0.01)  # the others are for rates only, whose mean tells units from volatility
_SUBTLE = (4.0, 0.25)  # a few unusual years look like these
_QUARTERS_FOR_SUBTLE = 40
_NORMAL_QUARTILE = 0.6745

# In the log-likelihood of the median quarter. Short rates near zero gain a little by being enlarged.
_LEAST_GAIN = 0.5
_LEAST_GAIN_FOR_PART_OF_CURVE = 10.0

Factors = dict[str, float]  # by column


def check_scale(objective: Objective) -> None:
    """Emit a `DataWarning` if the data seem to be in the wrong units. Silent with no solution or likelihood."""
    if not evaluator_of(objective).filters:
        return
    options, data = options_of(objective), objective.data[objective.model.observables]
    # Not at `objective.parameters`, some of which are calibrated to the very data in doubt. And one parameter
    # changed alone can move the model's means anywhere, so the model's own defaults must convict the data too.
    try:
        solution = objective.model.solve(options["parameters"], solver=options["solver"])
    except SolutionError:
        return
    factors = _best_change(objective, solution, data)
    if factors and options["parameters"]:
        with suppress(SolutionError):
            usual = _best_change(objective, objective.model.solve(solver=options["solver"]), data)
            factors = {name: factor for name, factor in factors.items() if name in usual}
    if factors:
        warn(_message(factors, data, solution))


def _best_change(objective: Objective, solution: Solution, data: pd.DataFrame) -> Factors:
    """Of those that are convincing, if any is."""
    curve = {name for name in data.columns if (parsed := parse(name)) and parsed[0] == "yield"}
    changes = _changes_of_units(data, solution, curve)
    if not changes:
        return {}
    as_given = _log_likelihood(objective, solution, data, {})
    convincing = []
    for factors in changes:
        changed = _log_likelihood(objective, solution, data, factors)
        gain = (changed - as_given)[data[list(factors)].notna().any(axis=1)].median()
        splits_curve = 0 < len(curve & set(factors)) < len(curve)
        if gain > (_LEAST_GAIN_FOR_PART_OF_CURVE if splits_curve else _LEAST_GAIN):
            convincing.append((changed[data.notna().any(axis=1)].median(), factors))
    return max(convincing, key=lambda entry: entry[0], default=(0.0, {}))[1]


def _changes_of_units(data: pd.DataFrame, solution: Solution, curve: set[str]) -> list[Factors]:
    """Those that bring a column nearer the model's size: for it alone, and for columns that go with it."""
    names, observables = list(data.columns), economy_of(solution).system.model.observables
    signed, sd = solution.mean(names), solution.sd(names)
    mean = signed.abs()
    is_rate = (mean > sd / 2) & np.array([observables[name].match_mean for name in names])
    relative_size = data.abs().median() / np.maximum(mean, _NORMAL_QUARTILE * sd)
    with np.errstate(all="ignore"):
        distances = pd.DataFrame({factor: np.abs(np.log(factor * relative_size)) for factor in (1.0, *_UNITS)})
    distances.loc[~is_rate, [factor for factor in _UNITS if factor not in _FOR_ANY_SERIES]] = np.inf
    distances.loc[data.count() < _QUARTERS_FOR_SUBTLE, list(_SUBTLE)] = np.inf
    is_reversed = is_rate & (signed * data.median() < 0)  # which no change of units can mend
    distances = distances[np.isfinite(distances[1.0]) & ~is_reversed]
    is_plausible = distances.lt(np.minimum(distances[1.0], distances.min(axis=1) + 1), axis="index")

    changes = []
    for factor in _UNITS:
        suspects = set(distances.index[is_plausible[factor]])
        groups = [suspects, *([suspects | curve, curve] if suspects & curve else [])]
        groups += [{name} for name in names if name in suspects]
        changes += [{name: factor for name in names if name in group} for group in groups]
    nearest = distances.idxmin(axis=1)
    changes.append({str(name): float(factor) for name, factor in nearest.items() if factor != 1})  # mixed units
    return [change for position, change in enumerate(changes) if change and change not in changes[:position]]


def _log_likelihood(objective: Objective, solution: Solution, data: pd.DataFrame, factors: Factors) -> pd.Series:
    """By period, the log density of the data as given, if they become the model's when multiplied."""
    economy, scales = economy_of(solution), pd.Series(factors, data.columns, dtype=float).fillna(1.0)
    measurement = measurement_of(objective, data * scales)
    try:
        with numerical_guard():
            by_period = measurement.log_likelihood(economy, economy.series(measurement.names))
    except SolutionError:
        by_period = np.full(len(data), -1e100)  # finite, so that two failures differ by nothing
    return data.notna() @ np.log(scales) + by_period


def _message(factors: Factors, data: pd.DataFrame, solution: Solution) -> str:
    findings = [
        f"{', '.join(name for name in factors if factors[name] == factor)} may be in {_UNITS[factor]}: "
        f"multiplied by {factor:g}, the data fit much better."
        for factor in dict.fromkeys(factors.values())
    ]
    names = list(data.columns)
    scales = {
        "data mean": data.mean(),
        "model mean": solution.mean(names),
        "data s.d.": data.std(),
        "model s.d.": solution.sd(names),
    }
    table = pd.DataFrame(scales).to_string(float_format="{:.3g}".format)
    return "\n".join(["Check the data's units.", *findings, table])
