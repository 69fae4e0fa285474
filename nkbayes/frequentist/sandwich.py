"""Posterior intervals with the sandwich correction.

A quasi-posterior's width reflects the weights of its terms, and not how far its centre lies from the truth. In
normal scores, let H be its curvature at the mode, and V the sampling variance of the objective's gradient. The mode
then errs by H⁻¹ (V + I) H⁻¹, where I is the prior's share, while the posterior claims H⁻¹. The two agree for a
true likelihood at full weight, and wherever the data say nothing.

Each parameter's draws are stretched by its ratio of those two s.d., about their median and in normal scores, so
that they stay within the prior's bounds. One linear map of all parameters together would not do: it carries the
bend of a thin ridge into the other directions.
"""

import copy
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from nkbayes.bayes.priors import Problem
from nkbayes.equations.definition import number_within
from nkbayes.frequentist.calibration import surface_of
from nkbayes.frequentist.point_estimate import checked_sandwich
from nkbayes.frequentist.surface import Surface
from nkbayes.numerics.threads import one_blas_thread
from nkbayes.objective.weights import NEWEY_WEST_LAGS
from nkbayes.runs.saved import RunSource, load_run, parameter_draws, problem_of
from nkbayes.sampling.frame import PriorFrame
from nkbayes.sampling.mode import climb, curvature, positive_inverse
from nkbayes.sampling.target import Target
from nkbayes.support.errors import InputError
from nkbayes.support.phrases import leading

CANDIDATES = 10  # draws, from the best of which the search for the mode starts
FARTHEST = 8.0  # a normal score beyond which a prior's quantile is its bound, to rounding


class Correction(NamedTuple):
    """In normal scores."""

    mode: np.ndarray
    claimed: np.ndarray  # the mode's covariance, according to the posterior
    actual: np.ndarray  # and over samples
    doubts: list[str]


def _scores(problem: Problem, draws: pd.DataFrame) -> np.ndarray:
    return PriorFrame(problem).scores(draws.to_numpy().T).T.clip(-FARTHEST, FARTHEST)


def corrections_of(problem: Problem, draws: pd.DataFrame, lags: int, calibrated: bool) -> list[Correction]:
    """At the posterior's mode, and then at those of any neighbours."""
    surface, frame, scores = surface_of(problem.objective, calibrated), PriorFrame(problem), _scores(problem, draws)
    with one_blas_thread():
        own = _correction(
            frame, surface, [np.median(scores, axis=0), *scores[:: max(len(scores) // CANDIDATES, 1)]], lags
        )
        point = surface(surface.coordinates.of(frame.parameters(own.mode[None])[0]))
        return [own, *(_correction(frame, each, [own.mode], lags) for each in surface.neighbours(point))]


def _correction(frame: PriorFrame, surface: Surface, starts: list[np.ndarray], lags: int) -> Correction:
    frame = copy.copy(frame)
    frame.evaluator = surface.evaluator
    target, doubts = Target(frame, fine=True), []
    best = max(map(target, starts), key=lambda point: point.log_density)
    if best.pullback is None:
        raise InputError("The model has no value at this posterior's draws, so they cannot be its own.")
    mode = climb(target, best)
    precision = curvature(target, mode)
    values, directions = np.linalg.eigh(precision)
    inverse = positive_inverse(precision)
    onward = inverse @ mode.gradient
    if values[0] <= 0 or mode.gradient @ onward > 1:
        along = leading(target.frame.names, directions[:, 0] if values[0] <= 0 else onward)
        doubts.append(f"The posterior has no smooth peak along {along}, so the sandwich correction is only rough.")

    point = surface(surface.coordinates.of(mode.solved["theta"][0]))
    to_scores = np.diag(mode.slopes) / point.slopes
    variance = surface.gradient_variance(surface.shape(point, central=True), lags) * np.outer(to_scores, to_scores)
    return Correction(mode.scores, inverse, inverse @ (variance + np.eye(len(variance))) @ inverse, doubts)


def corrected_table(
    problem: Problem, draws: pd.DataFrame, corrections: list[Correction], probability: float
) -> pd.DataFrame:
    scores = _scores(problem, draws)
    stretch = np.sqrt(np.mean([np.diag(each.actual) for each in corrections], axis=0) / np.diag(corrections[0].claimed))
    centre = np.median(scores, axis=0)
    stretched = (centre + stretch * (scores - centre)).clip(-FARTHEST, FARTHEST)
    corrected = pd.DataFrame(
        {
            name: [prior.from_normal(score) for score in column.tolist()]
            for (name, prior), column in zip(problem.priors.items(), stretched.T, strict=True)
        }
    )
    columns, tail = {"median": draws.median()}, (1 - probability) / 2
    for prefix, table in (("", draws), ("corrected_", corrected)):
        summary = {"sd": table.std(), "lower": table.quantile(tail), "upper": table.quantile(1 - tail)}
        columns |= {prefix + name: values for name, values in summary.items()}
    return pd.DataFrame(columns).assign(stretch=stretch).rename_axis("parameter")


def sandwich(
    posterior: RunSource, *, probability: float = 0.9, lags: int = NEWEY_WEST_LAGS, calibrated: bool = False
) -> pd.DataFrame:
    """Standard deviations and equal-tailed intervals by parameter, as sampled and with the sandwich correction.

    Args:
        posterior: what `nk.sample` returned, or a run's folder.
        probability: of the intervals.
        lags: of the Newey-West variance of the gradient.
        calibrated: as for `nk.estimate`.

    The columns are `median`; `sd`, `lower` and `upper`; the same three with `corrected_` before them; and
    `stretch`, the factor by which the correction widens the draws' normal scores.
    """
    probability = number_within("probability", probability, "(0, 1)")
    posterior = load_run(posterior)
    problem, draws = problem_of(posterior), parameter_draws(posterior)
    corrections = corrections_of(problem, draws, checked_sandwich(problem.objective, lags), calibrated)
    for doubt in corrections[0].doubts:
        warnings.warn(doubt, stacklevel=2)
    return corrected_table(problem, draws, corrections, probability)
