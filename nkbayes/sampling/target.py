"""The quasi-posterior in normal scores: coordinates in which the prior is exactly standard normal.

There the directions that the data leave alone are already Gaussian, whatever the priors' bounds and tails.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from nkbayes.bayes.distributions import LOG_ROOT_2PI, Prior
from nkbayes.bayes.priors import Problem
from nkbayes.estimation.terms import Terms
from nkbayes.solvers.warm_start import FINE_TOLERANCE, WarmStart


class Point(NamedTuple):
    scores: np.ndarray
    log_density: float  # up to a constant; −inf where the model has no value
    gradient: np.ndarray
    theta: np.ndarray
    slopes: np.ndarray  # of each parameter in its score
    terms: Terms | None


def parameters_at(priors: Collection[Prior], scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The parameters, and the derivative of each in its score."""
    with np.errstate(all="ignore"):
        theta = [prior.from_normal(score) for prior, score in zip(priors, scores.tolist(), strict=True)]
        log_density = [prior.log_density(value) for prior, value in zip(priors, theta, strict=True)]
        return np.array(theta), np.exp(-0.5 * scores**2 - LOG_ROOT_2PI - log_density)


class Target:
    """It starts with no memory of other points, so that a task gives the same bits wherever it runs."""

    def __init__(self, problem: Problem, tolerance: float = FINE_TOLERANCE) -> None:
        self.objective = problem.objective._afresh(problem.softness)
        self.solver = self.objective._memory.mine().warm = WarmStart(tolerance)
        self.names = list(problem.priors)
        self._priors = list(problem.priors.values())

    def scores(self, theta: np.ndarray) -> np.ndarray:
        """Of one parameter vector, or of a column for each of many. Not finite outside the prior's support."""
        with np.errstate(all="ignore"):
            return np.array([prior.to_normal(value) for prior, value in zip(self._priors, theta, strict=True)])

    def value(self, scores: np.ndarray) -> Point:
        """Without its gradient, which is left at zero."""
        objective, (theta, slopes) = self.objective, parameters_at(self._priors, scores)
        terms = objective._terms(objective._with_free(theta)) if np.isfinite(slopes).all() else None
        log_density = -np.inf if terms is None else objective._value(terms) - 0.5 * scores @ scores
        return Point(scores, log_density, np.zeros(len(scores)), theta, slopes, terms)

    def __call__(self, scores: np.ndarray) -> Point:
        point = self.value(scores)
        if point.terms is None:
            return point
        return point._replace(gradient=self.objective._total(point.terms)[1] * point.slopes - scores)
