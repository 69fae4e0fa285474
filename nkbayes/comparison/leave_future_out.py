"""Each quarter's score under the posterior from the quarters before it, and nothing later.

A window is the run's objective built again on shorter data, so it has its own sample moments, weights, λ,
likelihood weight and calibrations. We walk back from the full sample, whose posterior is at hand. Its
draws are reweighted by exp(window's objective − their own) until Pareto k fails; then that window is
sampled, and its draws carry on.
"""

import hashlib
import json
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from nkbayes.bayes import compat
from nkbayes.bayes.compat import Posterior
from nkbayes.comparison.scores import Score, Scores, good_k, log_mean, score, smoothed
from nkbayes.comparison.variants import Sample, Variant
from nkbayes.objective.evaluator import Evaluator
from nkbayes.objective.objective import all_data_of, evaluator_of
from nkbayes.runs import checkpoint, saved
from nkbayes.runs.tasks import Arrays, Runner
from nkbayes.sampling import route
from nkbayes.sampling.nuts import DEEPEST_TREE
from nkbayes.support.errors import InputError, unknown
from nkbayes.support.progress import Progress

SUBFOLDER = "leave-future-out"
TIMED_POINTS = 8


class Window(NamedTuple):
    """What an objective makes of a solved model, in few enough numbers to send with every task."""

    counted: slice
    likelihood_weight: float
    targets: np.ndarray
    moment_weights: np.ndarray

    @classmethod
    def of(cls, evaluator: Evaluator) -> "Window":
        return cls(
            slice(evaluator.presample, evaluator.presample + evaluator.periods),
            evaluator.weights[0],
            evaluator.sample_moments,
            evaluator.scale * evaluator.shrinkage * evaluator.moment_prior.weights,
        )

    def value(self, by_period: np.ndarray, model_moments: np.ndarray) -> float:
        gaps = model_moments - self.targets
        return self.likelihood_weight * by_period[self.counted].sum() - gaps @ self.moment_weights @ gaps


def _solve(draws: np.ndarray, own: Evaluator, longer: Evaluator, windows: Sequence[Window]) -> Arrays:
    """By draw and window, the objective and the next quarter's log density, at the calibration of `own`.

    The filter looks only backward, so one pass through `longer`, which has one more quarter, serves every window.
    """
    longer = replace(longer, parameters=own.parameters)
    values, following = np.full((2, len(draws), len(windows)), -np.inf)
    for row, theta in enumerate(draws):
        # If the filter fails in the last quarter only, the draw keeps its weight and predicts nothing.
        if terms := longer.terms_or_none(theta) or own.terms_or_none(theta):
            by_period = np.append(terms.by_period, -np.inf)
            values[row] = [window.value(by_period, terms.moments) for window in windows]
            following[row] = by_period[[window.counted.stop for window in windows]]
    return {"values": values, "following": following}


class Anchor(NamedTuple):
    """The draws of one window's posterior, solved at its calibration, for it and every shorter window."""

    back: int  # how many quarters it lacks
    sample: Sample
    values: np.ndarray  # (window, chain, draw)
    following: np.ndarray

    def log_ratios(self, values: np.ndarray) -> np.ndarray:
        solved = np.isfinite(self.values[0])
        return np.where(solved, values - np.where(solved, self.values[0], 0.0), -np.inf)

    def fails(self, pareto_k: float) -> bool:
        return pareto_k > good_k(len(self.sample.flat))


class Cost(NamedTuple):
    """A walk's forecast. Times are in core-seconds."""

    refits: int
    kept: int  # refits that are on disk
    each: float
    reweighting: float

    def in_minutes(self) -> dict[str, float]:
        return {
            "refits expected": self.refits,
            "on disk": self.kept,
            "core-minutes each": self.each / 60,
            "for reweighting": self.reweighting / 60,
            "in all": (max(self.refits - self.kept, 0) * self.each + self.reweighting) / 60,
        }


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def _refit_settings(posterior: Posterior, given: Mapping[str, Any]) -> dict[str, Any]:
    """The run's own, where `nk.sample` made it, with the user's on top."""
    recorded, defaults = saved.record_of(posterior)["sampler"], route.DEFAULTS | {"seed": 1}
    for name in given:
        if name not in defaults:
            raise unknown("sampling setting", name, defaults)
    settings = {name: recorded.get(name, default) for name, default in defaults.items()}
    settings["method"] = {"NUTS": "nuts", "emulator": "emulator"}.get(settings["method"], "auto")
    settings |= {name: value for name, value in given.items() if value is not None}
    checked, draws = route.checked_settings(settings, None, False)
    return vars(checked) | {"draws": draws}


def _seconds_each(evaluate: Callable[[np.ndarray], object], points: np.ndarray) -> float:
    evaluate(points[0])  # which may compile
    began = time.thread_time()
    for point in points[1:]:
        evaluate(point)
    return (time.thread_time() - began) / max(len(points) - 1, 1)


class LeaveFutureOut:
    """One variant's walk. `windows[back]` lacks the last `back` quarters."""

    def __init__(
        self, variant: Variant, quarters: int, draws: int, settings: Mapping[str, Any], folder: Path | None
    ) -> None:
        self.variant, self._draws = variant, draws
        self._settings = _refit_settings(variant.posterior, settings)
        full = variant.problem.objective
        self.windows = [full]
        for back in range(1, quarters + 1):
            try:
                self.windows.append(full.replace(data=all_data_of(full).iloc[:-back]))
            except InputError as error:
                raise InputError(
                    f"Run {variant.name!r} cannot be fitted to the data up to {full.data.index[-back - 1]}, "
                    f"so at most {back - 1} quarters can be scored. {error}"
                ) from None
        self._evaluators = [evaluator_of(window) for window in self.windows]
        self._sample = Sample.of(variant.posterior, draws)
        self._first: Anchor | None = None

        # Named by all that the refits depend on, so that work for another model, data set or seed is never used.
        plan = _digest(json.dumps(checkpoint.plan_of(variant.problem, self._settings), sort_keys=True).encode())
        self.identity = plan, _digest(self._sample.theta.tobytes())
        root = folder or (variant.folder and variant.folder / SUBFOLDER)
        self.folder = root and root / plan

    def _last_quarter(self, back: int) -> pd.Period:
        return self.windows[back].data.index[-1]

    def _calibrated_alike(self, first: int, second: int) -> bool:
        theta = self._sample.flat[0]
        return np.array_equal(self._evaluators[first].with_free(theta), self._evaluators[second].with_free(theta))

    def _solved(self, sample: Sample, backs: range, executor: Executor) -> Arrays:
        runner = Runner(executor, self.folder and self.folder / "solved")
        own, longer = self._evaluators[backs[0]], self._evaluators[max(backs[0] - 1, 0)]
        name = f"{_digest(sample.theta.tobytes())}-{self._last_quarter(backs[0])}-{len(backs)}"
        return sample.map(runner, name, _solve, own, longer, [Window.of(self._evaluators[back]) for back in backs])

    def _anchor(self, back: int, sample: Sample, executor: Executor) -> Anchor:
        return Anchor(back, sample, **self._solved(sample, range(back, len(self.windows)), executor))

    def _full_sample(self, executor: Executor) -> Anchor:
        self._first = self._first or self._anchor(0, self._sample, executor)
        return self._first

    def _score(self, anchor: Anchor, back: int, executor: Executor) -> Score:
        """Of the quarter that follows a window."""
        if self._calibrated_alike(anchor.back, back):
            values, following = anchor.values[back - anchor.back], anchor.following[back - anchor.back]
        else:
            solved = self._solved(anchor.sample, range(back, back + 1), executor)
            values, following = solved["values"][0], solved["following"][0]
        return score(anchor.log_ratios(values), following, anchor.sample.efficiency)

    def _refit(self, back: int, executor: Executor, say: Callable[[str], None]) -> Posterior:
        window, folder = self.windows[back], self.folder and self.folder / f"to-{self._last_quarter(back)}"
        if folder and (folder / saved.FILE).exists():
            return saved.load_run(folder)
        say(f"{self.variant.name}: sampling the posterior of the data up to {self._last_quarter(back)}.")
        return route.sample(
            window,
            self.variant.problem.entries(),
            **self._settings | {"seed": self._settings["seed"] + len(window.data)},
            executor=executor,
            folder=folder,
            resume=folder is not None and (folder / checkpoint.SUBFOLDER / checkpoint.PLAN).exists(),
            progress=False,
        )

    def run(self, executor: Executor, cost: Cost, say: Callable[[str], None], progress: Progress) -> Scores:
        """Progress is in the forecast's core-seconds, since one refit can outweigh all the other quarters."""
        anchor = self._full_sample(executor)
        scores = Scores(in_sample=sum(log_mean(density) for density in anchor.following[1:]))
        scores.notes += [f"The run has not converged. {doubt}" for doubt in anchor.sample.doubts[:1]]
        unconverged: list[str] = []
        from_anchor: dict[pd.Period, Score] = {}
        for back in range(1, len(self.windows)):
            found = self._score(anchor, back, executor)
            if anchor.fails(found.pareto_k):
                scores.add(from_anchor)
                scores.refits.append(self._last_quarter(back))
                progress.add(cost.each * (len(scores.refits) > cost.refits))
                anchor = self._anchor(back, Sample.of(self._refit(back, executor, say), self._draws), executor)
                progress.advance(cost.each, was_kept=len(scores.refits) <= cost.kept)
                unconverged += [str(self._last_quarter(back))] * bool(anchor.sample.doubts)
                found, from_anchor = self._score(anchor, back, executor), {}
            from_anchor[self._last_quarter(back - 1)] = found
            progress.advance(cost.reweighting / (len(self.windows) - 1))
        scores.add(from_anchor)
        progress.add(-cost.each * max(cost.refits - len(scores.refits), 0))
        if unconverged:
            scores.notes.append(f"The refits up to {', '.join(unconverged)} have not converged: give them more draws.")
        return scores

    def _gradients_per_refit(self) -> float:
        """At the run's own rate. For a run from another sampler, the most that `nk.sample` spends unasked."""
        chains, tune, draws = (self._settings[name] for name in ("chains", "tune", "draws"))
        if draws is None:
            return chains * route.MOST_SOLVES
        steps = compat.groups_of(self.variant.posterior).get("sample_stats", xr.Dataset()).get("n_steps")
        each = 2**DEEPEST_TREE - 1 if steps is None else float(steps.mean())
        training = saved.record_of(self.variant.posterior)["sampler"].get("warm_up_solves", chains * tune * each)
        return training + chains * draws * each

    def cost(self, executor: Executor) -> Cost:
        """Each refit is taken to reach as far back as the full sample's draws do."""
        anchor, quarters = self._full_sample(executor), len(self.windows) - 1
        ks = (smoothed(anchor.log_ratios(values), anchor.sample.efficiency)[1] for values in anchor.values[1:])
        reach = next((number for number, k in enumerate(ks) if anchor.fails(k)), quarters)
        refits = quarters // (reach + 1)
        draws, evaluator = anchor.sample.flat, self._evaluators[0]
        solves = len(draws) * (refits + sum(not self._calibrated_alike(0, back + 1) for back in range(quarters)))
        timed = draws[:TIMED_POINTS]
        per_gradient = _seconds_each(evaluator.compile, timed)
        per_solve = _seconds_each(evaluator.terms_or_none, timed)
        kept = len(list(self.folder.glob(f"to-*/{saved.FILE}"))) if self.folder else 0
        return Cost(refits, kept, self._gradients_per_refit() * per_gradient, solves * per_solve)
