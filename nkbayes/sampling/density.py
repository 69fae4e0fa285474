"""The exact density that the emulator imitates, and solving the model at a batch of points.

In scores u, where the prior is standard normal or nearly so,

    log density = −½ u′u + rest(u) − ½ r(u)′r(u),

up to the normal's constant. The gaps r are the moments', scaled by their weights. The rest is the likelihood's term,
and whatever else a user's model adds.
"""

from typing import Protocol

import numpy as np

from nkbayes.bayes.priors import Problem
from nkbayes.errors import Reason
from nkbayes.estimation.objective import Objective
from nkbayes.estimation.terms import Terms
from nkbayes.numerics.autodiff import value_of
from nkbayes.sampling.mode import find_mode
from nkbayes.sampling.target import Point, parameters_at
from nkbayes.solvers.continuation import TOLERANCE
from nkbayes.solvers.warm_start import WarmStart
from nkbayes.tasks import Result, joined

PROBES = 3  # gradients of the gaps in each lesson. One costs a sixth of a solve, and teaches as much
SPANS = 16  # of time, into which a lesson splits the likelihood
SOLVED = -1  # in place of the number of a reason for failure


class Frame(Protocol):
    """All of a posterior but the model's solution. Arrays have a row for each point."""

    objective: Objective
    names: list[str]  # of the scores
    weights: tuple[float, float]  # the usual factors on the log-likelihood and on the log moment prior

    def values(self, scores: np.ndarray) -> np.ndarray:
        """The PyMC model's value variables."""

    def parameters(self, scores: np.ndarray) -> np.ndarray:
        """The objective's free parameters."""

    def log_ratio(self, scores: np.ndarray, log_likelihood: np.ndarray, log_moment_prior: np.ndarray) -> np.ndarray:
        """Of the unnormalised posterior to a standard normal."""

    def slopes(self, scores: np.ndarray, solved: Result) -> tuple[np.ndarray, np.ndarray]:
        """In the scores: of the parameters (points, parameters, scores), and of `log_ratio` given the solution."""

    def peak(self, start: np.ndarray | None) -> Result:
        """The `scores`, `log_density` and `precision` of the peak uphill from a start, or from the usual one."""


class PriorFrame:
    """A `Frame` of independent priors, whose scores are exactly standard normal."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.objective, self.names = problem, problem.objective, list(problem.priors)
        self.weights = self.objective.scale * self.objective.likelihood_weight, self.objective.scale

    def values(self, scores: np.ndarray) -> np.ndarray:
        return scores

    def parameters(self, scores: np.ndarray) -> np.ndarray:
        return np.array([parameters_at(self.problem.priors.values(), each)[0] for each in scores])

    def log_ratio(self, scores: np.ndarray, log_likelihood: np.ndarray, log_moment_prior: np.ndarray) -> np.ndarray:
        return self.weights[0] * log_likelihood.sum(axis=1) + self.weights[1] * log_moment_prior

    def slopes(self, scores: np.ndarray, solved: Result) -> tuple[np.ndarray, np.ndarray]:
        return np.array([np.diag(parameters_at(self.problem.priors.values(), each)[1]) for each in scores]), 0 * scores

    def peak(self, start: np.ndarray | None) -> Result:
        return find_mode(self.problem, start)


def likelihood_is_slight(frame: Frame) -> bool:
    """Whether the whole of it counts for less than two observations."""
    return frame.weights[0] * len(frame.objective.periods) < 2


def gap_scaling(frame: Frame) -> np.ndarray:
    """The matrix that takes the model's moments less the sample's to r."""
    objective = frame.objective
    sizes, axes = np.linalg.eigh(2 * frame.weights[1] * objective.shrinkage * objective._weight_matrix)
    return (axes * np.sqrt(np.maximum(sizes, 0))).T if sizes.any() else np.zeros((1, len(sizes)))


class Solver:
    """Every solve is from zero risk, so a point's value has the same bits whatever came before it."""

    def __init__(self, frame: Frame) -> None:
        self._frame, self._objective, self._scaling = frame, frame.objective, gap_scaling(frame)

    def _row(self, theta: np.ndarray) -> tuple[Terms | None, Result]:
        objective = self._objective._afresh()
        start = objective._memory.mine().warm = WarmStart(TOLERANCE)
        terms = objective._terms(objective._with_free(theta))
        failure = next((number for number, reason in enumerate(Reason) if objective.failures[reason]), SOLVED)
        row = {
            "theta": theta,
            "failure": failure,
            "at_fold": start.past_fold if terms else bool(objective.failures[Reason.NO_CONVERGENCE]),
            "gaps": np.zeros(len(self._scaling)),
            "log_likelihood": np.zeros(len(objective.periods)),
            "log_moment_prior": 0.0,
        }
        if terms is not None:
            row["gaps"] = self._scaling @ (value_of(terms.model_moments) - objective._targets)
            row["log_likelihood"] = terms.by_period.value[objective.presample :]
            row["log_moment_prior"] = -objective.shrinkage * value_of(terms.distance)
        return terms, {name: np.asarray(value)[None] for name, value in row.items()}

    def _completed(self, scores: np.ndarray, rows: list[Result]) -> Result:
        solved = joined(rows)
        ratio = self._frame.log_ratio(scores, solved["log_likelihood"], solved["log_moment_prior"])
        ratio = np.where((solved["failure"] == SOLVED) & np.isfinite(ratio), ratio, -np.inf)
        return solved | {"scores": scores, "log_density": ratio - (scores**2).sum(axis=1) / 2}

    def solve(self, scores: np.ndarray) -> Result:
        return self._completed(scores, [self._row(theta)[1] for theta in self._frame.parameters(scores)])

    def lessons(self, scores: np.ndarray, probing: np.ndarray, rng: np.random.Generator) -> Result:
        """With gradients: of the gaps along themselves and `probing`'s rows, and of the rest where they teach it."""
        objective, rows, slight = self._objective, [], likelihood_is_slight(self._frame)
        for theta in self._frame.parameters(scores):
            terms, row = self._row(theta)
            along = row["gaps"] / max(float(np.linalg.norm(row["gaps"])), 1.0)
            probes = 2 * along + rng.choice((-1, 1), (PROBES, len(probing))) @ probing
            gradients = np.zeros((PROBES + 1, len(theta)))
            if terms is not None and self._scaling.any():
                gradients[:-1] = [objective._gradient(terms, 0.0, 0.0, probe @ self._scaling) for probe in probes]
            if terms is not None and not (slight and self._scaling.any()):
                gradients[-1] = objective._gradient(terms, self._frame.weights[0], 0.0)
            rows.append(row | {"probes": probes[None], "gradients": gradients[None]})
        lessons = self._completed(scores, rows)
        with np.errstate(all="ignore"):
            in_parameters, direct = self._frame.slopes(scores, lessons)
            lessons["gradients"] = lessons["gradients"] @ in_parameters
            lessons["gradients"][:, -1] += direct
        lessons["gradients"] = np.nan_to_num(lessons["gradients"], posinf=0.0, neginf=0.0)
        spans = np.array_split(self._frame.weights[0] * lessons["log_likelihood"], SPANS, axis=1)
        kept = {name: lessons[name] for name in ("scores", "log_density", "gaps", "probes", "gradients", "failure")}
        return kept | {"spans": np.column_stack([span.sum(axis=1) for span in spans])}

    def point(self, scores: np.ndarray) -> Point:
        """With the gradient of the log density."""
        terms, row = self._row(self._frame.parameters(scores[None])[0])
        solved = self._completed(scores[None], [row])
        if terms is None or not np.isfinite(solved["log_density"][0]):
            return Point(scores, -np.inf, 0 * scores, row["theta"][0], 0 * scores, None)
        in_parameters, direct = self._frame.slopes(scores[None], solved)
        gradient = self._objective._gradient(terms, *self._frame.weights) @ in_parameters[0] + direct[0] - scores
        return Point(scores, solved["log_density"][0], gradient, row["theta"][0], 0 * scores, terms)
