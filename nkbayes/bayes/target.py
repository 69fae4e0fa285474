"""The quasi-posterior in normal scores: coordinates in which the prior is exactly standard normal.

There the directions that the data leave alone are already Gaussian, whatever the priors' bounds and tails.
"""

from typing import NamedTuple

import numpy as np

from nkbayes.bayes.distributions import LOG_ROOT_2PI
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


class Target:
    """It starts with no memory of other points, so that a task gives the same bits wherever it runs."""

    def __init__(self, problem: Problem, tolerance: float = FINE_TOLERANCE) -> None:
        self.objective = problem.objective._afresh(problem.softness)
        self.solver = self.objective._memory.mine().warm = WarmStart(tolerance)
        self.names = list(problem.priors)
        self._priors = list(problem.priors.values())

    def parameters(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parameters, and the derivative of each in its score."""
        with np.errstate(all="ignore"):
            theta = [prior.from_normal(score) for prior, score in zip(self._priors, scores.tolist(), strict=True)]
            log_density = [prior.log_density(value) for prior, value in zip(self._priors, theta, strict=True)]
            return np.array(theta), np.exp(-0.5 * scores**2 - LOG_ROOT_2PI - log_density)

    def scores(self, theta: np.ndarray) -> np.ndarray:
        """Of one parameter vector, or of a column for each of many. Not finite outside the prior's support."""
        with np.errstate(all="ignore"):
            return np.array([prior.to_normal(value) for prior, value in zip(self._priors, theta, strict=True)])

    def __call__(self, scores: np.ndarray) -> Point:
        theta, slopes = self.parameters(scores)
        terms = self.objective._terms(self.objective._with_free(theta)) if np.isfinite(slopes).all() else None
        if terms is None:
            return Point(scores, -np.inf, np.zeros(len(scores)), theta, slopes, None)
        value, gradient = self.objective._total(terms)
        return Point(scores, value - 0.5 * scores @ scores, gradient * slopes - scores, theta, slopes, terms)

    def gradient_without_likelihood(self, point: Point) -> np.ndarray:
        assert point.terms is not None
        gradient = self.objective._gradient(point.terms, 0.0, self.objective.scale, None, point.terms.pull)
        return gradient * point.slopes - point.scores
