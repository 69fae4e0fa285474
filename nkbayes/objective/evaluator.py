"""The objective on arrays, which is all that samplers, estimators and analyses see of it.

Free parameters go in. The terms come out, with their pullback if it is asked for, or else a `SolutionError`.
The first point traces the model. Each later one replays that trace, in one compiled call that holds no GIL.
"""

import contextlib
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, cast

import numpy as np

from nkbayes.core.economy import Economy, Method, numerical_guard
from nkbayes.equations.definition import Definition
from nkbayes.equations.system import system_of
from nkbayes.numerics.autodiff import Array, gradient, peek, source
from nkbayes.numerics.record import Retrace
from nkbayes.numerics.threads import one_blas_thread
from nkbayes.objective.boundary import largest_roots, penalty
from nkbayes.objective.measurement import Measurement
from nkbayes.objective.moment_prior import MomentPrior
from nkbayes.solvers.perturbation.perturbed import Perturbed
from nkbayes.solvers.projection.projected import Projected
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


class _Path(NamedTuple):
    """All that a trace depends on."""

    fingerprint: str
    method: Method
    series: tuple[str, ...]
    measurement: Measurement
    moment_prior: MomentPrior
    filters: bool
    fine: bool
    lenient: bool


class _Trace:
    """One pass through the model, with every array that it works in."""

    def __init__(self, definition: Definition, path: _Path, parameters: np.ndarray) -> None:
        self.parameters, measurement, prior = source(parameters), path.measurement, path.moment_prior
        economy = Economy(system_of(definition), self.parameters, path.method, path.fine, path.lenient)
        series, self.by_period = economy.series(path.series), np.zeros(len(measurement.values))
        if path.filters:
            self.by_period = measurement.log_likelihood(economy, series[: len(measurement.names)])
        self.moments = prior.in_model(economy, series)
        gaps = self.moments - prior.sample
        self.distance = gaps @ (prior.weights @ gaps)
        self.approximation = economy.approximation
        self.feedback = cast(Perturbed, self.approximation).feedback if path.lenient else None

    def replay(self, parameters: np.ndarray) -> None:
        self.parameters.block.values[:] = parameters
        self.parameters.block.record.replay()

    def __del__(self) -> None:
        self.parameters.block.record.close()


@lru_cache(maxsize=8)
def _idle_traces(path: _Path) -> list[_Trace]:
    """Those that no thread or pullback is using."""
    return []


class Pullback:
    """Gradients in the free parameters at one point. Each costs a backward pass alone. It keeps a trace to itself."""

    pull: np.ndarray | None = None  # minus the penalty's gradient in the feedback

    def __init__(self, evaluator: "Evaluator", trace: _Trace, idle: list[_Trace]) -> None:
        self._evaluator, self._trace, self._idle = evaluator, trace, idle

    def _gradient(self, *seeds: tuple[Array, Any]) -> np.ndarray:
        found = None
        with one_blas_thread(), np.errstate(all="ignore"), contextlib.suppress(SolutionError):
            found = gradient(self._trace.parameters, [seed for seed in seeds if seed[1] is not None])
        if found is None:
            return np.zeros(len(self._evaluator.free))
        found = found[self._evaluator.free]
        return np.where(np.isfinite(found), found, 0.0)

    def __call__(self, log_likelihood: Any = 0.0, log_moment_prior: float = 0.0, moments: Any = None) -> np.ndarray:
        """Of the sum of the terms with these weights, less any penalty."""
        evaluator, trace = self._evaluator, self._trace
        by_period = np.zeros(len(trace.by_period))
        by_period[evaluator.presample :] = log_likelihood
        return self._gradient(
            (trace.distance, -evaluator.shrinkage * log_moment_prior),
            (trace.feedback, self.pull),
            (trace.by_period, by_period),
            (trace.moments, moments),
        )

    def of_value(self) -> np.ndarray:
        return self(*self._evaluator.weights)

    def of_roots(self, count: int) -> list[tuple[float, np.ndarray]]:
        """The sizes of the largest roots that decide determinacy, with their gradients. It needs a softness."""
        feedback = self._trace.feedback
        return [(size, self._gradient((feedback, bar))) for size, bar in largest_roots(peek(feedback), count)]

    def __del__(self) -> None:
        self._idle.append(self._trace)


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
        return self.terms_and_pullback(theta)[0]

    def terms_and_pullback(self, theta: np.ndarray) -> tuple[Terms, Pullback]:
        trace, pullback = self._run(self.with_free(theta))
        by_period, distance, beyond = peek(trace.by_period), float(peek(trace.distance)), 0.0
        if not np.isfinite(distance):
            raise SolutionError(Reason.UNSTABLE, "the model's moments are not finite")
        if self.softness:
            beyond, pullback.pull = penalty(peek(trace.feedback), self.softness)
        counted, log_moment_prior = by_period[self.presample :], -self.shrinkage * distance
        terms = Terms(
            value=float(self.scale * (self.likelihood_weight * counted.sum() + log_moment_prior) - beyond),
            by_period=by_period,
            log_likelihood=counted,
            moments=peek(trace.moments),
            distance=distance,
            log_moment_prior=log_moment_prior,
            past_fold=isinstance(trace.approximation, Projected) and trace.approximation.past_fold,
            penalty=beyond,
        )
        return terms, pullback

    def terms_or_none(self, theta: np.ndarray) -> Terms | None:
        try:
            return self.terms(theta)
        except SolutionError:
            return None

    def compile(self, theta: np.ndarray) -> None:
        """Call it before handing out tasks, or each worker will compile the same kernels."""
        with contextlib.suppress(SolutionError):
            self.terms_and_pullback(theta)[1].of_value()

    def _run(self, parameters: np.ndarray) -> tuple[_Trace, Pullback]:
        least, greatest = self.definition.limits
        if not ((least <= parameters) & (parameters <= greatest)).all():
            raise SolutionError(Reason.OUT_OF_RANGE, "a parameter is outside its range")
        path = _Path(
            self.definition.fingerprint, self.method, self.series, self.measurement, self.moment_prior,
            self.filters, self.fine, self.softness > 0,
        )  # fmt: skip
        idle = _idle_traces(path)
        with one_blas_thread(), numerical_guard():
            try:
                trace = idle.pop()
            except IndexError:
                pass
            else:
                try:
                    trace.replay(parameters)
                    return trace, Pullback(self, trace, idle)
                except Retrace:
                    pass
                except (SolutionError, np.linalg.LinAlgError):
                    idle.append(trace)
                    raise
            trace = _Trace(self.definition, path, parameters)
        return trace, Pullback(self, trace, idle)
