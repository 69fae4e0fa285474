"""The parameter vectors under analysis. Each is solved and filtered once, and every result shares that."""

import copy
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from nkbayes.analysis.labelled import DRAW, SAMPLE, TIME, Layout, Result
from nkbayes.core.economy import Economy, numerical_guard
from nkbayes.core.model import Model, blueprint_of, definition_of, model_from
from nkbayes.core.solution import Solution, default_series, economy_of
from nkbayes.data import require_columns
from nkbayes.data.columns import matching_names
from nkbayes.data.periods import unit_of
from nkbayes.equations.definition import Definition
from nkbayes.numerics.threads import one_blas_thread
from nkbayes.objective.measurement import Measurement
from nkbayes.objective.objective import Objective, all_data_of, evaluator_of
from nkbayes.objective.sample import names_in
from nkbayes.solvers.projection.recipe import Projection
from nkbayes.solvers.yield_curve import usual_maturity
from nkbayes.statespace import smoother
from nkbayes.support.errors import InputError, SolutionError

Labels = Mapping[str, Any]  # by dimension


class Draw:
    """The model at one parameter vector."""

    def __init__(self, owner: "Draws", number: int, parameters: Mapping[str, float]) -> None:
        self._owner = owner
        self.number = number
        self.parameters = parameters

    @cached_property
    def _outcome(self) -> Solution | SolutionError:
        try:
            return self._owner.model.solve(self.parameters, solver=self._owner.solver)
        except SolutionError as error:
            return error

    @property
    def solution(self) -> Solution:
        if isinstance(self._outcome, SolutionError):
            raise self._outcome
        return self._outcome

    @property
    def economy(self) -> Economy:
        return economy_of(self.solution)

    def rows(self, names: Sequence[str]) -> np.ndarray:
        return self.economy.rows(names)

    @cached_property
    def _estimates(self) -> tuple[smoother.Estimates, smoother.Estimates]:
        measurement = self._owner.measurement
        return measurement.estimates(self.economy, self.rows(measurement.names))

    def estimates(self, smoothed: bool = False) -> smoother.Estimates:
        return self._estimates[bool(smoothed)]

    def monomials(self, smoothed: bool = False) -> np.ndarray:
        """(K, T), at the estimated states."""
        return self.economy.space.basis.at(self.estimates(smoothed).mean[1:].T)

    def trend(self, names: Sequence[str], rows: np.ndarray | None = None) -> np.ndarray:
        """(names, rows): what the data have beyond the model's series in these of their rows, by default all."""
        measurement = self._owner.measurement
        slopes = dict(zip(measurement.names, measurement.trend_slopes(self.economy), strict=True))
        time = measurement.time if rows is None else measurement.time[0] + rows
        return np.outer([slopes.get(name, 0.0) for name in names], time)

    def rng(self, *, common: bool = False) -> np.random.Generator:
        """With `common` random numbers, simulation noise does not pass for posterior spread."""
        return np.random.default_rng([self._owner.seed, 0 if common or self._owner.are_probes else 1 + self.number])


@dataclass(eq=False)
class Draws:
    """A point, or draws from a posterior, with the data if there are any."""

    model: Model
    solver: str | Projection
    parameters: list[dict[str, float]]
    is_posterior: bool
    objective: Objective | None
    benchmarks: pd.DataFrame | None
    seed: int
    are_probes: bool = False  # for differences, which need every one of them, and the same random numbers

    def __post_init__(self) -> None:
        self.each = [Draw(self, number, values) for number, values in enumerate(self.parameters)]
        self.total = len(self.each)  # with those in the other parts, if this is one
        self.definition = definition_of(self.model)
        self.longest = usual_maturity(self.definition)  # quarters
        self.series = default_series(self.definition)
        self._without: dict[str, Draws] = {}

    def thinned(self, count: int) -> "Draws":
        """At most so many of the draws, evenly spaced, with what is known of them."""
        if count >= len(self.each) or self.are_probes:
            return self
        fewer, chosen = copy.copy(self), np.linspace(0, len(self.each) - 1, count).round().astype(int)
        fewer.each, fewer.total = [self.each[number] for number in chosen], count
        return fewer

    def part(self, number: int, parts: int) -> "Draws":
        """Some of the draws. Each gives the same figures as it does among all."""
        some = copy.copy(self)
        some.each = self.each[number::parts]
        return some

    def of(self, definition: Definition) -> "Draws":
        """The same draws of a changed model."""
        return replace(self, model=model_from(replace(blueprint_of(self.model), definition=definition)))

    def without(self, shock: str) -> "Draws":
        """The same draws of the model in which this shock has s.d. zero."""
        if shock not in self._without:
            old = self.definition
            shocks = old.shocks | {shock: replace(old.shocks[shock], sd=len(old.nodes))}
            definition = replace(old, nodes=[*old.nodes, ("number", 0.0)], shocks=shocks)
            self._without[shock] = self.of(definition)
        return self._without[shock]

    def require_objective(self) -> Objective:
        if self.objective is None:
            raise InputError("This needs data: give nk.Results an nk.Objective(model, data) in place of the model.")
        return self.objective

    @cached_property
    def measurement(self) -> Measurement:
        return evaluator_of(self.require_objective()).measurement

    @property
    def periods(self) -> pd.Index:
        return self.require_objective().data.index

    def observed(self, names: Sequence[str]) -> pd.DataFrame:
        """These series in the data or, failing that, in the benchmarks. Those in neither are NaN."""
        found: dict[str, pd.Series] = {}
        own = names_in(self.definition)
        given = () if self.objective is None else (self.objective.data, all_data_of(self.objective))
        for frame in (*given, self.benchmarks):
            if frame is not None:
                present = list(frame.dropna(axis="columns", how="all"))
                wanted = [name for name in names if name not in found and matching_names(name, present, own)]
                found |= {name: require_columns(frame, [name])[name] for name in wanted}
        index = getattr(self.benchmarks, "index", None) if self.objective is None else self.periods
        return pd.DataFrame(found, index, dtype=float).reindex(columns=list(names))

    def share_of(self, total: int) -> int:
        """How many of a total of samples fall to each draw."""
        return math.ceil(total / self.total)

    def compute(self, function: Callable[[Draw], Any]) -> tuple[dict[int, Any], list[str]]:
        """By draw, the function's value where it has one, and a note on the draws where it has none."""
        values, errors = {}, []
        with one_blas_thread():
            for draw in self.each:
                try:
                    with numerical_guard():
                        values[draw.number] = function(draw)
                except SolutionError as error:
                    errors.append(error)
        if not values:
            raise errors[0]
        reasons = ", ".join(Counter(error.reason.value for error in errors))
        return values, [f"{len(errors)} of {len(self.each)} draws are left out ({reasons})."] * bool(errors)

    def result(
        self, function: Callable[[Draw], Any], labels: Labels, layout: Layout, data: np.ndarray | None = None
    ) -> Result:
        """Label a function's array, or its pair of an array and samples (samples, ...), for every draw.

        `data` is shaped like the array or, with bootstrap samples after the estimate, like samples.
        """
        by_draw, notes = self.compute(function)
        labels = {unit_of(index) if dim == TIME else dim: index for dim, index in labels.items()}
        coordinates = {dim: pd.Index(index, name=dim) for dim, index in labels.items()}

        def over_draws(arrays: Sequence[np.ndarray], *dims: str) -> xr.DataArray:
            array = xr.DataArray(np.array(arrays), {DRAW: list(by_draw), **coordinates}, (DRAW, *dims, *labels))
            return array if self.is_posterior else array.isel({DRAW: 0}, drop=True)

        pairs = [each if isinstance(each, tuple) else (each, None) for each in by_draw.values()]
        values, samples = zip(*pairs, strict=True)
        estimate = replicates = None
        if data is not None and not np.isnan(data).all():
            if data.ndim > len(labels):
                data, replicates = data[0], xr.DataArray(data[1:], coordinates, (SAMPLE, *labels))
            estimate = xr.DataArray(data, coordinates, tuple(labels))
        spread = None if samples[0] is None else over_draws(samples, SAMPLE)
        return Result(over_draws(values), layout, spread, estimate, replicates, notes)
