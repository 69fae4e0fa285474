"""The objective on arrays, which is all that samplers, estimators and analyses see of it.

Free parameters go in. The terms come out, with their pullback if it is asked for, or else a `SolutionError`.
"""

import contextlib
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from nkbayes.core.economy import Economy, Method, numerical_guard
from nkbayes.equations.definition import Definition
from nkbayes.equations.system import system_of
from nkbayes.numerics.autodiff import Array, Record, Tracked, value_of
from nkbayes.numerics.threads import one_blas_thread
from nkbayes.objective.boundary import largest_roots, penalty
from nkbayes.objective.measurement import Measurement
from nkbayes.objective.moment_prior import MomentPrior
from nkbayes.solvers.perturbation.perturbed import Perturbed
from nkbayes.solvers.projection.recipe import Projection
from nkbayes.support.errors import Reason, SolutionError


class Terms(NamedTuple):
    value: float  # the objective, less any penalty
    by_period: np.ndarray  # the log-likelihood, the presample included
    log_likelihood: np.ndarray  # its counted periods
    moments: np.ndarray  # the model's
    distance: float
    log_moment_prior: float  # −λ · distance
    past_fold: bool  # of the solver
    penalty: float  # for being beyond a softened boundary of determinacy


class _Results(NamedTuple):
    """Of one pass through the model. They are tracked if the parameters were."""

    by_period: Array
    moments: Array
    distance: Array
    feedback: Array  # of the perturbation, where the boundary is softened
    pull: np.ndarray | None  # minus the penalty's gradient in the feedback


class Pullback:
    """Gradients in the free parameters at one point. Each costs a backward pass alone."""

    def __init__(self, evaluator: "Evaluator", parameters: Tracked, results: _Results) -> None:
        self._evaluator, self._parameters, self._results = evaluator, parameters, results

    def _gradient(self, *seeds: tuple[Array, Any]) -> np.ndarray:
        counted = [(result, weight) for result, weight in seeds if weight is not None and np.any(weight)]
        try:
            with one_blas_thread(), np.errstate(all="ignore"):
                gradient = self._parameters.record.gradient(self._parameters, counted)
        except SolutionError:
            gradient = np.zeros(len(self._parameters))
        return np.nan_to_num(gradient[self._evaluator.free], nan=0.0, posinf=0.0, neginf=0.0)

    def __call__(self, log_likelihood: Any = 0.0, log_moment_prior: float = 0.0, moments: Any = None) -> np.ndarray:
        """Of the sum of the terms with these weights, less any penalty."""
        evaluator, results = self._evaluator, self._results
        by_period = np.zeros(len(results.by_period))
        by_period[evaluator.presample :] = log_likelihood
        return self._gradient(
            (results.distance, -evaluator.shrinkage * log_moment_prior),
            (results.feedback, results.pull),
            (results.by_period, by_period),
            (results.moments, moments),
        )

    def of_value(self) -> np.ndarray:
        return self(*self._evaluator.weights)

    def of_roots(self, count: int) -> list[tuple[float, np.ndarray]]:
        """The sizes of the largest roots that decide determinacy, with their gradients. It needs a softness."""
        feedback = self._results.feedback
        return [(size, self._gradient((feedback, bar))) for size, bar in largest_roots(value_of(feedback), count)]

    def __del__(self) -> None:
        # The steps refer back to their record. Left to the cycle collector, records pile up and slow every step.
        self._parameters.record.steps.clear()


@dataclass(frozen=True, eq=False)
class Evaluator:
    """It has no state, so threads can share one. Get it from `evaluator_of`, and vary it with `dataclasses.replace`."""

    definition: Definition
    method: Method
    parameters: np.ndarray  # all of the model's
    free: np.ndarray  # the positions of those that are estimated
    series: tuple[str, ...]  # the observables, and then any that only the moments need
    measurement: Measurement
    moment_prior: MomentPrior
    presample: int
    shrinkage: float
    likelihood_weight: float
    scale: float
    filters: bool  # if not, the log-likelihood is zero
    softness: float = 0.0  # of the boundary of determinacy
    fine: bool = True  # if not, a projection's gradients have about five digits, at less cost

    @property
    def names(self) -> list[str]:
        """Of the free parameters."""
        names = list(self.definition.parameters)
        return [names[position] for position in self.free]

    @property
    def periods(self) -> int:
        """How many are counted."""
        return len(self.measurement.values) - self.presample

    @property
    def weights(self) -> tuple[float, float]:
        """The objective's factors on the log-likelihood and on the log moment prior."""
        return self.scale * self.likelihood_weight, self.scale

    @property
    def can_soften(self) -> bool:
        return not isinstance(self.method, Projection)

    def with_free(self, theta: np.ndarray) -> np.ndarray:
        parameters = self.parameters.copy()
        parameters[self.free] = theta
        return parameters

    def terms(self, theta: np.ndarray) -> Terms:
        return self._run(self.with_free(theta))[0]

    def terms_and_pullback(self, theta: np.ndarray) -> tuple[Terms, Pullback]:
        parameters = Record().track(self.with_free(theta))
        terms, results = self._run(parameters)
        return terms, Pullback(self, parameters, results)

    def terms_or_none(self, theta: np.ndarray) -> Terms | None:
        try:
            return self.terms(theta)
        except SolutionError:
            return None

    def compile(self, theta: np.ndarray) -> None:
        """Call it before handing out tasks, or each worker will compile the same kernels."""
        with contextlib.suppress(SolutionError):
            self.terms_and_pullback(theta)[1].of_value()

    def _run(self, parameters: Array) -> tuple[Terms, _Results]:
        least, greatest = self.definition.limits
        if not ((least <= value_of(parameters)) & (value_of(parameters) <= greatest)).all():
            raise SolutionError(Reason.OUT_OF_RANGE, "a parameter is outside its range")
        with one_blas_thread(), numerical_guard():
            economy = Economy(system_of(self.definition), parameters, self.method, self.fine, self.softness > 0)
            series, by_period = economy.series(self.series), np.zeros(len(self.measurement.values))
            if self.filters:
                by_period = self.measurement.log_likelihood(economy, series[: len(self.measurement.names)])
            moments = self.moment_prior.in_model(economy, series)
            gaps = moments - self.moment_prior.sample
            distance = gaps @ (self.moment_prior.weights @ gaps)
        if not np.isfinite(value_of(distance)):
            raise SolutionError(Reason.UNSTABLE, "the model's moments are not finite")
        feedback, beyond, pull = None, 0.0, None
        if self.softness:
            feedback = cast(Perturbed, economy.approximation).feedback
            beyond, pull = penalty(value_of(feedback), self.softness)

        counted, log_moment_prior = value_of(by_period)[self.presample :], -self.shrinkage * float(value_of(distance))
        terms = Terms(
            value=float(self.scale * (self.likelihood_weight * counted.sum() + log_moment_prior) - beyond),
            by_period=value_of(by_period),
            log_likelihood=counted,
            moments=value_of(moments),
            distance=float(value_of(distance)),
            log_moment_prior=log_moment_prior,
            past_fold=economy.past_fold,
            penalty=beyond,
        )
        return terms, _Results(by_period, moments, distance, feedback, pull)
