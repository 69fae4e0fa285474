"""A posterior's coordinates: scores, in which the prior is standard normal, or nearly so.

There the directions that the data leave alone are already Gaussian, whatever the priors' bounds and tails.
"""

from typing import Protocol

import numpy as np

from nkbayes.bayes.priors import Problem
from nkbayes.numerics.distributions import LOG_ROOT_2PI, Prior
from nkbayes.objective.evaluator import Evaluator
from nkbayes.objective.objective import evaluator_of
from nkbayes.runs.tasks import Arrays


class Frame(Protocol):
    """All of a posterior but the model's solution. Arrays have a row for each point."""

    evaluator: Evaluator
    names: list[str]  # of the scores
    weights: tuple[float, float]  # the usual factors on the log-likelihood and on the log moment prior
    start: np.ndarray  # the usual one

    def values(self, scores: np.ndarray) -> np.ndarray:
        """The PyMC model's value variables."""

    def parameters(self, scores: np.ndarray) -> np.ndarray:
        """The objective's free parameters."""

    def log_ratio(self, scores: np.ndarray, log_likelihood: np.ndarray, log_moment_prior: np.ndarray) -> np.ndarray:
        """Of the unnormalised posterior to a standard normal."""

    def slopes(self, scores: np.ndarray, solved: Arrays) -> tuple[np.ndarray, np.ndarray]:
        """In the scores: of the parameters (points, parameters, scores), and of `log_ratio` given the solution."""


class PriorFrame:
    """A `Frame` of independent priors, whose scores are exactly standard normal."""

    def __init__(self, problem: Problem) -> None:
        self.evaluator, self.names = evaluator_of(problem.objective), list(problem.priors)
        self._priors = list(problem.priors.values())
        self.start = self.scores(np.array(list(problem.start.values())))
        self.weights = self.evaluator.weights

    def scores(self, theta: np.ndarray) -> np.ndarray:
        """Of one parameter vector, or of a column for each of many. Not finite outside the prior's support."""
        with np.errstate(all="ignore"):
            return np.array([prior.to_normal(value) for prior, value in zip(self._priors, theta, strict=True)])

    def values(self, scores: np.ndarray) -> np.ndarray:
        return scores

    @np.errstate(all="ignore")
    def parameters(self, scores: np.ndarray) -> np.ndarray:
        return np.array([list(map(Prior.from_normal, self._priors, each)) for each in scores.tolist()])

    def log_ratio(self, scores: np.ndarray, log_likelihood: np.ndarray, log_moment_prior: np.ndarray) -> np.ndarray:
        return self.weights[0] * log_likelihood.sum(axis=1) + self.weights[1] * log_moment_prior

    def slopes(self, scores: np.ndarray, solved: Arrays) -> tuple[np.ndarray, np.ndarray]:
        log_density = np.array([list(map(Prior.log_density, self._priors, each)) for each in solved["theta"]])
        return np.exp(-0.5 * scores**2 - LOG_ROOT_2PI - log_density)[:, None] * np.eye(len(self.names)), 0 * scores


def likelihood_is_slight(frame: Frame) -> bool:
    """Whether the whole of it counts for less than two observations."""
    return frame.weights[0] * frame.evaluator.periods < 2


def gap_scaling(frame: Frame) -> np.ndarray:
    """The matrix that takes the model's moments less the sample's to r."""
    evaluator = frame.evaluator
    sizes, axes = np.linalg.eigh(2 * frame.weights[1] * evaluator.shrinkage * evaluator.moment_prior.weights)
    return (axes * np.sqrt(np.maximum(sizes, 0))).T if sizes.any() else np.zeros((1, len(sizes)))
