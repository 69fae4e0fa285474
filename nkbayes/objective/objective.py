"""The quasi-likelihood, shrunk toward the sample's moments, and its exact gradient."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nkbayes.core.economy import RISK_ADJUSTED, Economy, method_of, numerical_guard
from nkbayes.core.model import Model, blueprint_of, definition_of, without_own_estimation
from nkbayes.core.model_moments import Moment, series_in
from nkbayes.core.reach import require_pricing
from nkbayes.data import require_columns
from nkbayes.data.periods import span_of
from nkbayes.equations.definition import number_within
from nkbayes.equations.system import system_of
from nkbayes.numerics.threads import one_blas_thread
from nkbayes.objective.dynare_estimation import READING_OPTIONS, arguments_for, point_out_differences
from nkbayes.objective.evaluator import Evaluator
from nkbayes.objective.measurement import Measurement, lack_of_noise
from nkbayes.objective.moment_prior import MomentPrior
from nkbayes.objective.moment_sets import chosen_moments, moments_named
from nkbayes.objective.particle_check import ParticleCheck, particle_check
from nkbayes.objective.reach_cap import CappedMomentPrior
from nkbayes.objective.sample import columns_for, read_for
from nkbayes.objective.weights import as_plain
from nkbayes.solvers.projection.recipe import Projection
from nkbayes.support.errors import InputError, SolutionError, unknown, whole_number
from nkbayes.support.files import FilePath


@dataclass(frozen=True)
class Evaluation:
    """What `Objective.evaluate` returns.

    Attributes:
        objective: its value.
        gradient: by free parameter.
        log_likelihood: summed over the counted periods.
        log_likelihood_by_period: of every period, the presample included.
        moment_distance: the weighted sum of the moments' squared gaps.
        moments: by moment, the sample's, the model's, its long-run variance and weight, and its term in the distance.
    """

    objective: float
    gradient: pd.Series
    log_likelihood: float
    log_likelihood_by_period: pd.Series
    moment_distance: float
    moments: pd.DataFrame


class Objective:
    """scale · (likelihood_weight · Σ log-likelihood − shrinkage · moment_distance)

    A model may have defaults of its own for `moments`, `shrinkage`, `weights`, `likelihood_weight` and `presample`.

    Args:
        data: a DataFrame with a row for each period and a column for each observable, or a file of one.
        moments: "M" (means and second moments), "CS" (Campbell-Shiller), "means", "variances", "covariances",
            "autocovariances(4)", or single ones such as "variance(inflation)", in a list or joined by +.
            By default "M", and "CS" if the model observes long yields.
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
        filter_start: of the states: "stationary", "wide" (a variance of 10 each), "diffuse" (for unit roots) or
            "steady" (known to be at the steady state). The last three need a linear solution.
        trend_start: the time of the first period, for observables with a trend.
        max_reach: a cap on every state's `Solution.reach`, in s.d. It is a steep prior, which stands among the
            moments as "excess_reach" but does not grow with `shrinkage` or `scale`.

    Attributes:
        parameter_names: of the free parameters, in the order of the Op's argument.
        periods: those that are counted.
        data: the columns that it uses.
        failures: by reason, the points without a value that this process has met.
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
        filter_start: str = "stationary",
        trend_start: float = 1.0,
        max_reach: float | None = None,
    ) -> None:
        self.model, blueprint = model, blueprint_of(model)
        self._definition = definition = blueprint.definition
        own = blueprint.objective
        moments = chosen_moments(definition, own, moments)
        named = moments_named(definition, moments)
        self._has_own_weights = weights is None and "weights" in own
        if weights is None:
            weights = as_plain(own.get("weights", "inverse_variance"))
            if not isinstance(weights, str):  # the user may have chosen other moments
                weights = {name: weights[name] for name in weights if name in named} or "inverse_variance"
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
            "solver": solver or blueprint.solver,
            "filter_start": filter_start,
            "trend_start": number_within("trend_start", trend_start),
            "max_reach": None if max_reach is None else number_within("max_reach", max_reach, "(0, inf)"),
        }
        self._method = method_of(self._options["solver"])
        self._series = tuple(dict.fromkeys([*definition.observables, *series_in(named)]))
        self._all_data = read_for(definition, data)
        self.data, lacking = columns_for(definition, self._all_data, self._series)
        self._measurement = measurement_of(self, self.data)

        self.presample = whole_number("presample", presample, 0)
        number_within("presample", presample, f"[0, {len(self.data) - 1}]")
        self.periods = self.data.index[self.presample :]
        self.shrinkage = number_within("shrinkage", len(self.data) / 2 if shrinkage is None else shrinkage, "[0, inf)")
        weight = 1 / len(self.periods) if likelihood_weight is None else likelihood_weight
        self.likelihood_weight = number_within("likelihood_weight", weight, "[0, inf)")
        self.scale = number_within("scale", scale, "(0, inf)")
        singular = lack_of_noise(definition, lacking)
        if singular and self.likelihood_weight:
            raise InputError(singular)
        self._filters = not singular
        self._moment_prior = self._prior_on(named)

        marked = [name for name, parameter in definition.parameters.items() if parameter.estimate]
        self.parameter_names = marked if estimate is None else list(dict.fromkeys(estimate))
        for name in self.parameter_names:
            if name not in definition.parameters:
                raise unknown("parameter", name, definition.parameters)
        self._free = np.array([list(definition.parameters).index(name) for name in self.parameter_names], dtype=np.intp)
        self._base = self._calibrated()
        self.failures: Counter[str] = Counter()
        if blueprint.estimation is not None:
            point_out_differences(blueprint.estimation, self._options | {"likelihood_weight": self.likelihood_weight})

    @classmethod
    def from_dynare(cls, path: FilePath, data: Any = None, **options: Any) -> "Objective":
        """The ordinary likelihood that a .mod file's `estimation` sets up, on its data and from its starting values.

        Args:
            data: a file or a DataFrame in place of its datafile, which is cut, logged and demeaned likewise.
            options: those of `read_dynare`, and any of `Objective`'s in place of the file's.
        """
        reading = {name: options.pop(name) for name in READING_OPTIONS if name in options}
        return cls(**arguments_for(path, reading, data) | options)

    def _prior_on(self, moments: Mapping[str, Moment]) -> MomentPrior:
        given, cap = (self._definition, moments, self.data, self._options["weights"]), self._options["max_reach"]
        if cap is None:
            return MomentPrior(*given)
        require_pricing(self._definition)
        if not self.shrinkage:
            raise InputError("A cap on the reach needs a shrinkage above zero. To match no moments, choose 'none'.")
        return CappedMomentPrior(cap, self.scale * self.shrinkage, *given)

    def _calibrated(self) -> np.ndarray:
        given = self._options["parameters"]
        values = self.model.parameters | given
        system = system_of(self._definition)
        if system.from_data:
            means = require_columns(self._all_data, list(system.sample_means)).mean().to_dict()
            found = system.calibrate(np.array(list(values.values())), means)
            values |= self._definition.checked(
                {name: found[name] for name in found if name not in blueprint_of(self.model).set_by_user | set(given)}
            )
        return np.array(list(values.values()))

    @property
    def parameters(self) -> dict[str, float]:
        """Every parameter's value where a call does not name it."""
        return dict(zip(self._definition.parameters, self._base.tolist(), strict=True))

    def replace(self, **changes: Any) -> "Objective":
        """The same objective with some of its arguments changed."""
        arguments = {"model": without_own_estimation(self.model), "data": self._all_data, **self._options}
        if self._has_own_weights:
            arguments["weights"] = None
        for name in changes:
            if name not in arguments:
                raise unknown("argument", name, arguments)
        return Objective(**arguments | changes)

    def evaluate(self, parameters: Mapping[str, float] | None = None) -> Evaluation:
        """The objective, its gradient and its parts. Raises `SolutionError` where there is no value."""
        evaluator, prior = self._evaluator(parameters), self._moment_prior
        terms, pullback = evaluator.terms_and_pullback(evaluator.parameters[self._free])
        gaps = terms.moments - prior.sample
        moments = {
            "sample": prior.sample,
            "model": terms.moments,
            "long_run_variance": prior.long_run_variance,
            "weight": np.diag(prior.weights),
            "distance": gaps * (prior.weights @ gaps),
        }
        return Evaluation(
            terms.value,
            pd.Series(pullback.of_value(), self.parameter_names, name="gradient"),
            float(terms.log_likelihood.sum()),
            pd.Series(terms.by_period, self.data.index, name="log_likelihood"),
            terms.distance,
            pd.DataFrame(moments, pd.Index(prior.names, name="moment")),
        )

    def value_and_grad(self, parameters: Mapping[str, float] | None = None) -> tuple[float, pd.Series]:
        """The objective and its gradient. Where there is no value: −inf, zeros, and a count in `failures`."""
        evaluator = self._evaluator(parameters)
        try:
            terms, pullback = evaluator.terms_and_pullback(evaluator.parameters[self._free])
            value, gradient = terms.value, pullback.of_value()
        except SolutionError as error:
            self.failures[error.reason.value] += 1
            value, gradient = -np.inf, np.zeros(len(self._free))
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
        cap = self._options["max_reach"]
        return (
            f"<Objective of {self.model.name} on {span_of(self.data.index)}: "
            f"{len(self.parameter_names)} free parameters, "
            f"{len(self._moment_prior.names) - bool(cap)} moments ({self._options['moments']}), "
            f"shrinkage {self.shrinkage:g}, likelihood weight {self.likelihood_weight:.4g}, scale {self.scale:g}"
            f"{f', reach capped at {cap:g} s.d.' if cap else ''}>"
        )

    def _vector(self, parameters: Mapping[str, float] | None) -> np.ndarray:
        return np.array(list((self.parameters | self._definition.checked(parameters)).values()))

    def _evaluator(self, parameters: Mapping[str, float] | None) -> Evaluator:
        return Evaluator(
            self._definition, self._method, self._vector(parameters), self._free, self._series, self._measurement,
            self._moment_prior, self.presample, self.shrinkage, self.likelihood_weight, self.scale, self._filters,
        )  # fmt: skip


# These serve the rest of the package. As members of `Objective` they would be part of the public interface.


def checked_objective(objective: Any) -> Objective:
    if not isinstance(objective, Objective):
        raise InputError(f"Expected an nk.Objective, not {type(objective).__name__}.")
    return objective


def evaluator_of(objective: Objective) -> Evaluator:
    return objective._evaluator(None)  # noqa: SLF001


def options_of(objective: Objective) -> dict[str, Any]:
    """Its keyword arguments, with the model's own defaults filled in."""
    return dict(objective._options)  # noqa: SLF001


def all_data_of(objective: Objective) -> pd.DataFrame:
    """The data as they were given, with the columns that it does not use."""
    return objective._all_data  # noqa: SLF001


def measurement_of(objective: Objective, data: pd.DataFrame) -> Measurement:
    """Its own data or others, as its filter sees them."""
    options = options_of(objective)
    return Measurement(definition_of(objective.model), data, options["filter_start"], options["trend_start"])


def sampler_for(objective: Objective) -> str:
    """What the method "auto" stands for: the model's own choice, if this is an ordinary linear posterior."""
    options = options_of(objective)
    is_ordinary = options["moments"] in ("none", "dynare") and objective.scale * objective.likelihood_weight == 1
    is_linear = options["solver"] in ("perturbation1", RISK_ADJUSTED)
    return blueprint_of(objective.model).sampler if is_ordinary and is_linear else "auto"
