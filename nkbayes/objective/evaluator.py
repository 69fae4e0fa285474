"""The objective on arrays, which is all that samplers, estimators and analyses see of it.

Free parameters go in. The terms come out, with their pullback if it is asked for, or else a `SolutionError`.
The first point traces the model. Each later one replays that trace, in one compiled call that holds no GIL.
"""

import contextlib
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nkbayes.core.economy import Method, numerical_guard
from nkbayes.equations.definition import Definition
from nkbayes.equations.system import system_of
from nkbayes.numerics.autodiff import Array, gradient, peek
from nkbayes.numerics.threads import one_blas_thread
from nkbayes.numerics.traces import Loan
from nkbayes.objective.boundary import largest_roots, penalty
from nkbayes.objective.measurement import Measurement
from nkbayes.objective.moment_prior import MomentPrior
from nkbayes.objective.passage import Passage, through_the_model
from nkbayes.solvers.projection.recipe import Projection
from nkbayes.support.errors import SolutionError


class Terms(NamedTuple):
    value: float  # the objective, less any penalty
    by_period: np.ndarray  # the log-likelihood, the presample included
    log_likelihood: np.ndarray  # its counted periods
    moments: np.ndarray  # the model's
    distance: float
    log_moment_prior: float  # −λ · distance
    past_fold: bool  # of the solver
    penalty: float  # for being beyond a softened boundary of determinacy


class Pullback:
    """Gradients in the free parameters at one point. Each costs a backward pass alone. It keeps a trace to itself."""

    def __init__(self, evaluator: "Evaluator", loan: Loan[Passage], pull: np.ndarray | None) -> None:
        self._evaluator, self._loan, self._results = evaluator, loan, loan.trace.results
        self._pull = pull  # minus the penalty's gradient in the feedback

    def _gradient(self, *seeds: tuple[Array, Any]) -> np.ndarray:
        found = None
        with one_blas_thread(), np.errstate(all="ignore"), contextlib.suppress(SolutionError):
            found = gradient(self._loan.trace.parameters, [seed for seed in seeds if seed[1] is not None])
        if found is None:
            return np.zeros(len(self._evaluator.free))
        found = found[self._evaluator.free]
        return np.where(np.isfinite(found), found, 0.0)

    def __call__(self, log_likelihood: Any = 0.0, log_moment_prior: float = 0.0, moments: Any = None) -> np.ndarray:
        """Of the sum of the terms with these weights, less any penalty."""
        evaluator, results = self._evaluator, self._results
        by_period = np.zeros(len(results.by_period))
        by_period[evaluator.presample :] = log_likelihood
        if evaluator.shift is not None:
            pull = 2 * evaluator.shrinkage * log_moment_prior * evaluator.moment_prior.weights @ evaluator.shift
            moments = pull if moments is None else pull + moments
        return self._gradient(
            (results.distance, -evaluator.shrinkage * log_moment_prior),
            (results.feedback, self._pull),
            (results.by_period, by_period),
            (results.moments, moments),
        )

    def of_value(self) -> np.ndarray:
        return self(*self._evaluator.weights)

    def of_roots(self, count: int) -> list[tuple[float, np.ndarray]]:
        """The sizes of the largest roots that decide determinacy, with their gradients. It needs a softness."""
        feedback = self._results.feedback
        return [(size, self._gradient((feedback, bar))) for size, bar in largest_roots(peek(feedback), count)]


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
    shift: np.ndarray | None = None  # of the sample's moments. Another `moment_prior` would need new traces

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
    def sample_moments(self) -> np.ndarray:
        return self.moment_prior.sample + (0.0 if self.shift is None else self.shift)

    @property
    def can_soften(self) -> bool:
        return not isinstance(self.method, Projection)

    def with_free(self, theta: np.ndarray) -> np.ndarray:
        parameters = self.parameters.copy()
        parameters[self.free] = theta
        return parameters

    def terms(self, theta: np.ndarray) -> Terms:
        return self.terms_and_pullback(theta)[0]

    def terms_and_pullback(self, theta: np.ndarray) -> tuple[Terms, Pullback]:
        loan = self._loan()
        with one_blas_thread(), numerical_guard():
            summary = peek(loan.move_to(self.with_free(theta)).summary)
        terms, pull = self._terms(summary)
        return terms, Pullback(self, loan, pull)

    def terms_of_each(self, thetas: np.ndarray) -> list[Terms | SolutionError]:
        """For a batch (rows, free parameters). Only a row that fails interrupts the compiled call."""
        rows, loan, found = np.tile(self.parameters, (len(thetas), 1)), self._loan(), list[Terms | SolutionError]()
        rows[:, self.free] = thetas
        while len(found) < len(rows):
            try:
                with one_blas_thread(), numerical_guard():
                    for summary in loan.along(rows[len(found) :], lambda results: results.summary):
                        found.append(self._terms(summary)[0])
            except SolutionError as error:
                found.append(SolutionError(error.reason, error.detail))  # without the frames that hold the trace
        return found

    def terms_or_none(self, theta: np.ndarray) -> Terms | None:
        try:
            return self.terms(theta)
        except SolutionError:
            return None

    def compile(self, theta: np.ndarray) -> None:
        """Call it before handing out tasks, or each worker will compile the same kernels."""
        with contextlib.suppress(SolutionError):
            self.terms_and_pullback(theta)[1].of_value()
            self.terms_of_each(np.array([theta, theta]))

    def _loan(self) -> Loan[Passage]:
        given = self.method, self.series, self.measurement, self.moment_prior, self.filters, self.fine
        return Loan(through_the_model, system_of(self.definition), *given, self.softness > 0)

    def _terms(self, summary: np.ndarray) -> tuple[Terms, np.ndarray | None]:
        middle = 2 + len(self.measurement.values)
        end = middle + len(self.moment_prior.names)
        by_period, distance, beyond, pull = summary[2:middle], float(summary[1]), 0.0, None
        if self.shift is not None:
            gaps = summary[middle:end] - self.sample_moments
            distance = float(gaps @ self.moment_prior.weights @ gaps)
        if self.softness:
            size = math.isqrt(len(summary) - end)
            beyond, pull = penalty(summary[end:].reshape(size, size), self.softness)
        counted, log_moment_prior = by_period[self.presample :], -self.shrinkage * distance
        terms = Terms(
            value=float(self.scale * (self.likelihood_weight * counted.sum() + log_moment_prior) - beyond),
            by_period=by_period,
            log_likelihood=counted,
            moments=summary[middle:end],
            distance=distance,
            log_moment_prior=log_moment_prior,
            past_fold=bool(summary[0]),
            penalty=beyond,
        )
        return terms, pull
