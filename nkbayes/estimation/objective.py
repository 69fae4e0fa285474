"""The quasi-likelihood, shrunk toward the sample's moments, and its exact gradient."""

import copy
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from nkbayes.data import read_data, require_columns
from nkbayes.data.table import matching_names
from nkbayes.dsge import Model
from nkbayes.economy import Economy, method_of, numerical_guard
from nkbayes.errors import InputError, Reason, SolutionError, unknown, whole_number
from nkbayes.estimation.boundary import largest_roots, penalty
from nkbayes.estimation.measurement import Measurement, error_loadings, lack_of_noise
from nkbayes.estimation.moment import ModelMoments, series_in
from nkbayes.estimation.moment_sets import chosen_moments, moments_named
from nkbayes.estimation.particle_check import ParticleCheck, particle_check
from nkbayes.estimation.terms import Memory, Terms
from nkbayes.estimation.weights import as_plain, weighted_sample
from nkbayes.files import as_number
from nkbayes.model.definition import Interval
from nkbayes.model.system import system_of
from nkbayes.numerics.autodiff import Record, value_of
from nkbayes.numerics.threads import one_blas_thread
from nkbayes.solvers.perturbation import Perturbed
from nkbayes.solvers.recipe import Projection


@dataclass(frozen=True)
class Evaluation:
    """The objective at one point, and its parts."""

    objective: float
    gradient: pd.Series
    log_likelihood: float  # summed over the counted periods
    log_likelihood_by_period: pd.Series  # every period, the presample included
    moment_distance: float
    moments: pd.DataFrame  # by moment: the sample's, the model's, and its term in the distance


def _setting(name: str, value: Any, within: str) -> float:
    return Interval.parse(within).check(name, as_number(value, name))


class Objective:
    """scale · (likelihood_weight · Σ log-likelihood − shrinkage · moment_distance)

    A model may have defaults of its own for `moments`, `shrinkage`, `weights`, `likelihood_weight` and `presample`.

    Args:
        data: a DataFrame with a quarterly index and a column for each observable, or a file of one.
        moments: "M" (means and second moments), "CS" (Campbell-Shiller), "means", "variances", "covariances",
            "autocovariances(4)", or single ones such as "variance(inflation)", in a list or joined by +.
            docs/moments.md has them all. By default "M", and "CS" if the model observes long yields.
        shrinkage: λ. By default half the number of periods.
        weights: of the squared gaps in the distance: "inverse_variance" (the default), "inverse_se", numbers by
            moment, which replace those inverse variances, or a whole matrix, as a DataFrame.
        likelihood_weight: by default one over the number of counted periods, so that the whole likelihood
            counts as one observation.
        scale: of the whole objective.
        presample: how many periods are filtered but not counted. By default four.
        parameters: values in place of the model's defaults, and of calibrations from the data.
        estimate: the parameters that are free. By default, those that the model marks so.
        solver: as for `Model.solve`.
    """

    def __init__(
        self,
        model: Model,
        data: Any,
        *,
        moments: str | Sequence[str] | None = "default",
        shrinkage: float | None = None,
        weights: str | Mapping[str, float] | pd.DataFrame | None = None,
        likelihood_weight: float | None = None,
        scale: float = 1.0,
        presample: int | None = None,
        parameters: Mapping[str, float] | None = None,
        estimate: Sequence[str] | None = None,
        solver: str | Projection | None = None,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"Expected a model, such as nk.models.andreasen2024(), not {type(model).__name__}.")
        self.model = model
        self._definition = definition = model._definition
        own = model._objective
        moments = chosen_moments(definition, own, moments)
        self._moments = moments_named(definition, moments)
        self._has_own_weights = weights is None and "weights" in own
        if weights is None:
            weights = as_plain(own.get("weights", "inverse_variance"))
            if not isinstance(weights, str):  # the user may have chosen other moments
                weights = {name: weights[name] for name in weights if name in self._moments} or "inverse_variance"
        shrinkage = own.get("shrinkage") if shrinkage is None else shrinkage
        likelihood_weight = own.get("likelihood_weight") if likelihood_weight is None else likelihood_weight
        presample = own.get("presample", 4) if presample is None else presample
        self._options: dict[str, Any] = {
            "moments": moments,
            "shrinkage": shrinkage,
            "weights": as_plain(weights),
            "likelihood_weight": likelihood_weight,
            "scale": scale,
            "presample": presample,
            "parameters": definition.checked(parameters),
            "estimate": None if estimate is None else list(estimate),
            "solver": solver or model._solver,
        }
        self._method = method_of(self._options["solver"])
        self._series = tuple(dict.fromkeys([*definition.observables, *series_in(self._moments)]))
        self._all_data = read_data(data)
        present = list(self._all_data.dropna(axis="columns", how="all"))
        lacking = [name for name in definition.optional if not matching_names(name, present)]
        given = require_columns(self._all_data, [name for name in self._series if name not in lacking])
        self.data = given.reindex(columns=list(self._series))
        self._measurement = Measurement(definition, self.data)

        self.presample = whole_number("presample", presample, 0)
        _setting("presample", presample, f"[0, {len(self.data) - 1}]")
        self.periods = self.data.index[self.presample :]
        self.shrinkage = _setting("shrinkage", len(self.data) / 2 if shrinkage is None else shrinkage, "[0, inf)")
        weight = 1 / len(self.periods) if likelihood_weight is None else likelihood_weight
        self.likelihood_weight = _setting("likelihood_weight", weight, "[0, inf)")
        self.scale = _setting("scale", scale, "(0, inf)")
        singular = lack_of_noise(definition, lacking)
        if singular and self.likelihood_weight:
            raise InputError(singular)
        self._filters = not singular
        self._softness = 0.0  # of the boundary of determinacy
        self._fine = True  # as in `Projected`

        self._sample, self._weight_matrix = weighted_sample(self._moments, self.data, self._options["weights"])
        self._targets = self._sample["sample"].to_numpy()
        self._error_loadings = error_loadings(definition, self._moments)
        self._model_moments = ModelMoments(self._moments, self._series)

        marked = [name for name, parameter in definition.parameters.items() if parameter.estimate]
        self.parameter_names = marked if estimate is None else list(dict.fromkeys(estimate))
        for name in self.parameter_names:
            if name not in definition.parameters:
                raise unknown("parameter", name, definition.parameters)
        self._free = np.array([list(definition.parameters).index(name) for name in self.parameter_names], dtype=np.intp)
        self._bounds = np.array([definition.intervals[name].closed for name in definition.parameters]).reshape(-1, 2).T
        self._base = self._calibrated()
        self.failures: Counter[str] = Counter()  # by reason, the points without a value met in this process
        self._memory = Memory()

    def _calibrated(self) -> np.ndarray:
        given = self._options["parameters"]
        values = self.model.parameters | given
        system = system_of(self._definition)
        if system.from_data:
            means = require_columns(self._all_data, list(system.sample_means)).mean().to_dict()
            found = system.calibrate(np.array(list(values.values())), means)
            values |= self._definition.checked(
                {name: found[name] for name in found if name not in self.model._set | set(given)}
            )
        return np.array(list(values.values()))

    @property
    def parameters(self) -> dict[str, float]:
        """Every parameter's value where a call does not name it."""
        return dict(zip(self._definition.parameters, self._base.tolist(), strict=True))

    def replace(self, **changes: Any) -> "Objective":
        """The same objective with some of its arguments changed."""
        arguments = {"model": self.model, "data": self._all_data, **self._options}
        if self._has_own_weights:
            arguments["weights"] = None
        for name in changes:
            if name not in arguments:
                raise unknown("argument", name, arguments)
        return Objective(**arguments | changes)

    def evaluate(self, parameters: Mapping[str, float] | None = None) -> Evaluation:
        """The objective, its gradient and its parts. Raises `SolutionError` where there is no value."""
        terms = self._run(self._vector(parameters))
        value, gradient = self._total(terms)
        moments = self._sample.assign(model=value_of(terms.model_moments))
        gaps = value_of(terms.model_moments) - self._targets
        moments["distance"] = gaps * (self._weight_matrix @ gaps)
        return Evaluation(
            value,
            pd.Series(gradient, self.parameter_names, name="gradient"),
            float(terms.by_period.value[self.presample :].sum()),
            pd.Series(terms.by_period.value, self.data.index, name="log_likelihood"),
            float(value_of(terms.distance)),
            moments[["sample", "model", "long_run_variance", "weight", "distance"]],
        )

    def value_and_grad(self, parameters: Mapping[str, float] | None = None) -> tuple[float, pd.Series]:
        """The objective and its gradient. Where there is no value: −inf, zeros, and a count in `failures`."""
        value, gradient = self._value_and_grad(self._vector(parameters))
        return value, pd.Series(gradient, self.parameter_names, name="gradient")

    def particle_filter(
        self, parameters: Mapping[str, float] | None = None, *, particles: int = 20_000, runs: int = 8, seed: Any = 0
    ) -> ParticleCheck:
        """The log-likelihood by a bootstrap particle filter, to check the CDKF's at one point.

        It pools so many independent `runs`, whose spread gives its `standard_error`.
        """
        with one_blas_thread(), numerical_guard():
            economy = Economy(system_of(self._definition), self._vector(parameters), self._method)
            return particle_check(economy, self._measurement, self.data.index, self.presample, particles, runs, seed)

    def __repr__(self) -> str:
        return (
            f"<Objective of {self.model.name} on {self.data.index[0]}–{self.data.index[-1]}: "
            f"{len(self.parameter_names)} free parameters, {len(self._moments)} moments ({self._options['moments']}), "
            f"shrinkage {self.shrinkage:g}, likelihood weight {self.likelihood_weight:.4g}, scale {self.scale:g}>"
        )

    # The rest works on arrays of all the model's parameters, for the Op and the estimators.

    @property
    def _can_soften(self) -> bool:
        return not isinstance(self._method, Projection)

    def _afresh(self, softness: float = 0.0, fine: bool = True) -> "Objective":
        fresh = copy.copy(self)
        fresh.failures, fresh._memory, fresh._softness, fresh._fine = Counter(), Memory(), softness, fine
        return fresh

    def _vector(self, parameters: Mapping[str, float] | None) -> np.ndarray:
        return np.array(list((self.parameters | self._definition.checked(parameters)).values()))

    def _with_free(self, theta: np.ndarray) -> np.ndarray:
        vector = self._base.copy()
        vector[self._free] = theta
        return vector

    def _run(self, vector: np.ndarray, with_gradients: bool = True) -> Terms:
        if not ((self._bounds[0] <= vector) & (vector <= self._bounds[1])).all():
            raise SolutionError(Reason.OUT_OF_RANGE, "a parameter is outside its range")
        theta = Record().track(vector)
        with one_blas_thread(), numerical_guard():
            given = theta if with_gradients else vector
            economy = Economy(system_of(self._definition), given, self._method, self._fine, self._softness > 0)
            series = economy.series(self._series)
            observables = series[: len(self._measurement.names)]
            by_period: Any = theta.record.track(np.zeros(len(self.data)))
            if self._filters:
                by_period = self._measurement.log_likelihood(economy, observables)
            model_moments = self._model_moments(economy.moments, series)
            if self._error_loadings.any():
                model_moments += self._error_loadings @ economy.system.error_sd_values(economy.constants) ** 2
            gaps = model_moments - self._targets
            distance = gaps @ (self._weight_matrix @ gaps)
        if not np.isfinite(value_of(distance)):
            raise SolutionError(Reason.UNSTABLE, "the model's moments are not finite")
        if not self._softness:
            return Terms(theta, by_period, model_moments, distance, economy.past_fold)
        feedback = cast(Perturbed, economy.approximation).feedback
        beyond = penalty(value_of(feedback), self._softness)
        return Terms(theta, by_period, model_moments, distance, False, feedback, *beyond)

    def _terms(self, vector: np.ndarray) -> Terms | None:
        """Like `_run`, but failures are counted, and the last point is remembered for its gradient."""
        memory = self._memory.mine()
        key = vector.tobytes()
        if memory.theta != key:
            memory.theta, memory.terms = b"", None
            try:
                memory.terms = self._run(vector)
            except SolutionError as error:
                self.failures[error.reason.value] += 1
            memory.theta = key
        return memory.terms

    def _gradient(
        self, terms: Terms, log_likelihood: Any, log_moment_prior: float, moments: Any = None, feedback: Any = None
    ) -> np.ndarray:
        """Of the counted periods' log-likelihoods, of −λ · distance and of the model's moments, with these weights."""
        by_period = np.zeros(len(self.data))
        by_period[self.presample :] = log_likelihood
        try:
            gradient = terms.gradient(by_period, -self.shrinkage * log_moment_prior, moments, feedback)[self._free]
        except SolutionError:
            return np.zeros(len(self._free))
        return np.nan_to_num(gradient, nan=0.0, posinf=0.0, neginf=0.0)

    def _roots(self, terms: Terms, count: int) -> list[tuple[float, np.ndarray]]:
        """The sizes of the largest roots that decide determinacy, with their gradients. It needs a softness."""
        roots = largest_roots(value_of(terms.feedback), count)
        return [(size, self._gradient(terms, 0.0, 0.0, None, in_feedback)) for size, in_feedback in roots]

    def _value(self, terms: Terms) -> float:
        log_likelihood = terms.by_period.value[self.presample :].sum()
        value = self.scale * (self.likelihood_weight * log_likelihood - self.shrinkage * value_of(terms.distance))
        return float(value - terms.penalty)

    def _total(self, terms: Terms) -> tuple[float, np.ndarray]:
        return self._value(terms), self._gradient(
            terms, self.scale * self.likelihood_weight, self.scale, None, terms.pull
        )

    def _value_and_grad(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        terms = self._terms(vector)
        return (-np.inf, np.zeros(len(self._free))) if terms is None else self._total(terms)
