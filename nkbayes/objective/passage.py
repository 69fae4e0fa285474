"""The way from the parameters to the objective's terms, as array code. It is traced once, and then replayed."""

from typing import Any, NamedTuple, cast

import numpy as np

from nkbayes.core.economy import Economy, Method
from nkbayes.equations.system import System
from nkbayes.numerics.autodiff import Array, Tracked, apply, concatenate, held, require_finite, watched
from nkbayes.numerics.stages import stage
from nkbayes.objective.measurement import Measurement
from nkbayes.objective.moment_prior import MomentPrior
from nkbayes.solvers.perturbation.perturbed import Perturbed
from nkbayes.solvers.projection.projected import Projected
from nkbayes.support.errors import Reason, SolutionError


class Passage(NamedTuple):
    by_period: Array
    moments: Array
    distance: Array
    feedback: Array  # of the perturbation, where the boundary is softened
    summary: Array  # the folds met, the distance, and then the others, flat


@stage
def _outside(parameters: np.ndarray, least: np.ndarray, greatest: np.ndarray) -> int:
    misses = 0
    for i in range(len(parameters)):
        misses += not least[i] <= parameters[i] <= greatest[i]
    return misses


def _out_of_range(*_: Any) -> SolutionError:
    return SolutionError(Reason.OUT_OF_RANGE, "a parameter is outside its range")


def through_the_model(
    parameters: Tracked,
    system: System,
    method: Method,
    names: tuple[str, ...],
    measurement: Measurement,
    prior: MomentPrior,
    filters: bool,
    fine: bool,
    lenient: bool,
) -> Passage:
    apply(_outside, None, [parameters, *system.model.limits], [], failure=_out_of_range)
    economy = Economy(system, parameters, method, fine, lenient)
    series, by_period, solved = economy.series(names), np.zeros(len(measurement.values)), economy.approximation
    if filters:
        by_period = measurement.log_likelihood(economy, series[: len(measurement.names)])
    moments = prior.in_model(economy, series)
    gaps = moments - prior.sample
    distance = (gaps @ (prior.weights @ gaps)).reshape(1)
    require_finite(distance, lambda: SolutionError(Reason.UNSTABLE, "the model's moments are not finite"))
    feedback = cast(Perturbed, solved).feedback if lenient else np.zeros((0, 0))
    folds = solved.folds if isinstance(solved, Projected) else watched(parameters.block.record, np.zeros(1))
    summary = concatenate([held(part).reshape(-1) for part in (folds, distance, by_period, moments, feedback)])
    return Passage(by_period, moments, distance, feedback, summary)
