"""The exact log density in a frame's scores u, at one point or at a batch. Up to the normal's constant it is

    −½ u′u + rest(u) − ½ r(u)′r(u).

The gaps r are the moments', scaled by their weights. The rest is the likelihood's term, and whatever else a user's
model adds.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nkbayes.objective.evaluator import Pullback, Terms
from nkbayes.runs.tasks import Arrays, as_row, joined
from nkbayes.sampling.frame import Frame, gap_scaling, likelihood_is_slight
from nkbayes.support.errors import Reason, SolutionError

PROBES = 3  # gradients of the gaps in each lesson. One costs a sixth of a solve, and teaches as much
SPANS = 16  # of time, into which a lesson splits the likelihood
LESSON = ("scores", "log_density", "gaps", "probes", "gradients", "failure", "at_fold")
SOLVED = -1  # in place of the number of a reason for failure


def troubles(tried: Sequence[Arrays], n: int) -> dict[str, Any]:
    """Of the solves behind one draw: the failures by reason, and the number and the sum of the points at a fold."""
    failures = np.array([row["failure"][0] for row in tried if row["failure"][0] != SOLVED], dtype=int)
    folds = np.reshape([row["scores"][0] for row in tried if row["at_fold"][0]], (-1, n))
    return {"failures": np.bincount(failures, minlength=len(Reason)), "folds": len(folds), "fold_sum": folds.sum(0)}


class Point(NamedTuple):
    scores: np.ndarray
    log_density: float  # −inf where the model has no value
    gradient: np.ndarray
    slopes: np.ndarray  # of the parameters in the scores
    pullback: Pullback | None
    solved: Arrays  # the one row that `Target.solve` would give


class Target:
    """A `softness` widens it past the boundary of determinacy. Unless `fine`, gradients have about five digits."""

    def __init__(self, frame: Frame, softness: float = 0.0, fine: bool = False) -> None:
        self.frame, self._scaling = frame, gap_scaling(frame)
        self._evaluator = replace(frame.evaluator, softness=softness, fine=fine)

    def _row(self, theta: np.ndarray, terms: Terms | SolutionError) -> Arrays:
        row: dict[str, Any] = {"theta": theta, "gaps": np.zeros(len(self._scaling)), "log_moment_prior": 0.0}
        row["log_likelihood"] = np.zeros(self._evaluator.periods)
        if isinstance(terms, SolutionError):
            at_fold = terms.reason == Reason.NO_CONVERGENCE
            return as_row(row | {"failure": list(Reason).index(terms.reason), "at_fold": at_fold, "penalty": 0.0})
        row["gaps"] = self._scaling @ (terms.moments - self._evaluator.sample_moments)
        row |= {"log_likelihood": terms.log_likelihood, "log_moment_prior": terms.log_moment_prior}
        return as_row(row | {"failure": SOLVED, "at_fold": terms.past_fold, "penalty": terms.penalty})

    def _with_pullback(self, theta: np.ndarray) -> tuple[Pullback | None, Arrays]:
        try:
            terms, pullback = self._evaluator.terms_and_pullback(theta)
        except SolutionError as error:
            return None, self._row(theta, error)
        return pullback, self._row(theta, terms)

    def _completed(self, scores: np.ndarray, rows: list[Arrays]) -> Arrays:
        solved = joined(rows)
        ratio = self.frame.log_ratio(scores, solved["log_likelihood"], solved["log_moment_prior"])
        ratio = np.where((solved["failure"] == SOLVED) & np.isfinite(ratio), ratio - solved["penalty"], -np.inf)
        return solved | {"scores": scores, "log_density": ratio - (scores**2).sum(axis=1) / 2}

    def solve(self, scores: np.ndarray) -> Arrays:
        thetas = self.frame.parameters(scores)
        return self._completed(scores, list(map(self._row, thetas, self._evaluator.terms_of_each(thetas))))

    def lessons(self, scores: np.ndarray, probing: np.ndarray, rng: np.random.Generator) -> Arrays:
        """With gradients: of the gaps along themselves and `probing`'s rows, and of the rest where they teach it."""
        rows, slight = [], likelihood_is_slight(self.frame)
        for theta in self.frame.parameters(scores):
            pullback, row = self._with_pullback(theta)
            along = row["gaps"] / max(float(np.linalg.norm(row["gaps"])), 1.0)
            probes = 2 * along + rng.choice((-1, 1), (PROBES, len(probing))) @ probing
            gradients = np.zeros((PROBES + 1, len(theta)))
            if pullback is not None and self._scaling.any():
                gradients[:-1] = [pullback(moments=probe @ self._scaling) for probe in probes]
            if pullback is not None and not (slight and self._scaling.any()):
                gradients[-1] = pullback(self.frame.weights[0])
            rows.append(row | {"probes": probes[None], "gradients": gradients[None]})
        lessons = self._completed(scores, rows)
        with np.errstate(all="ignore"):
            in_parameters, direct = self.frame.slopes(scores, lessons)
            lessons["gradients"] = lessons["gradients"] @ in_parameters
            lessons["gradients"][:, -1] += direct
        lessons["gradients"] = np.nan_to_num(lessons["gradients"], posinf=0.0, neginf=0.0)
        spans = np.array_split(self.frame.weights[0] * lessons["log_likelihood"], SPANS, axis=1)
        return {name: lessons[name] for name in LESSON} | {"spans": np.column_stack([span.sum(1) for span in spans])}

    def __call__(self, scores: np.ndarray) -> Point:
        pullback, row = self._with_pullback(self.frame.parameters(scores[None])[0])
        solved = self._completed(scores[None], [row])
        with np.errstate(all="ignore"):
            (slopes,), (direct,) = self.frame.slopes(scores[None], solved)
        if pullback is None or not np.isfinite(solved["log_density"][0] + slopes.sum()):
            return Point(scores, -np.inf, 0 * scores, slopes, None, solved | as_row({"log_density": -np.inf}))
        gradient = pullback(*self.frame.weights) @ slopes + direct - scores
        return Point(scores, solved["log_density"][0], gradient, slopes, pullback, solved)
