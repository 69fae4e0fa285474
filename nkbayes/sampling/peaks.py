"""Chains that hop between a posterior's peaks, on the model's own gradients. The moves are in numerics/hopping.py."""

from typing import Any

import numpy as np

from nkbayes.numerics.hopping import Mixture, bridge, move
from nkbayes.runs.tasks import Arrays, Runner, Stream, Task, as_row, joined, rows_of
from nkbayes.sampling.findings import BOUNDARY_SHARE
from nkbayes.sampling.frame import Frame
from nkbayes.sampling.mode import climb, covariance_root, curvature, first_point
from nkbayes.sampling.moves import reshaped
from nkbayes.sampling.nuts import next_step_size
from nkbayes.sampling.target import Point, Target, troubles
from nkbayes.support.errors import Reason
from nkbayes.support.phrases import leading
from nkbayes.support.progress import Progress

SPREAD, LIGHTEST = 0.7, 7.0  # of the climbs' starts, in the priors' s.d.; of a peak, in log points below the heaviest
FIRST_STEP, LEAST_STEP = 0.3, 0.03
ROUNDS = (1.0, 1.5, 2.5)  # of the warm-up, in `tune` draws
BLOCK, SOLVES = 100, 500  # in a task: of a chain, and for the evidence


def _climbed(frame: Frame, start: np.ndarray | None) -> Arrays:
    target = Target(frame, fine=True)
    point = first_point(target) if start is None else target(start)
    if point.pullback is None:
        return {"log_mass": np.array(-np.inf)}
    top = climb(target, point)
    root = covariance_root(curvature(target, top))
    return {"scores": top.scores, "root": root, "log_mass": top.log_density + np.linalg.slogdet(root)[1]}


def _distinct(tops: list[Arrays]) -> list[Arrays]:
    """Those that matter by Laplace's approximation, the heaviest first, and each over 2 s.d. from those before it."""
    peaks: list[Arrays] = []
    for top in sorted(tops, key=lambda top: -top["log_mass"]):
        is_new = (np.linalg.norm(np.linalg.solve(peak["root"], top["scores"] - peak["scores"])) > 2 for peak in peaks)
        if not peaks or (top["log_mass"] > peaks[0]["log_mass"] - LIGHTEST and all(is_new)):
            peaks.append(top)
    return peaks


def _mixture(peaks: list[Arrays], walked: Arrays | None) -> Mixture:
    """From the peaks' curvature, or from the draws near those that have enough."""
    weights = np.exp([peak["log_mass"] - peaks[0]["log_mass"] for peak in peaks])
    means, roots = [peak["scores"] for peak in peaks], [peak["root"] for peak in peaks]
    if walked is not None:
        nearest = Mixture(weights, means, roots).log_parts(walked["scores"]).argmax(axis=1)
        weights = 50 * weights / weights.sum() + np.bincount(nearest, minlength=len(peaks))
        for k, near in enumerate(rows_of(walked, nearest == k) for k in range(len(peaks))):
            if len(np.unique(near["scores"], axis=0)) > 2 * len(means[k]) + 10:
                means[k], roots[k] = near["scores"].mean(axis=0), reshaped(roots[k], near["scores"], near["gradient"])
    return Mixture(weights, means, roots)


def _block(frame: Frame, mixture: Mixture, step: float, start: np.ndarray, draws: int, seed: tuple[int, ...]) -> Arrays:
    target, rng, tried, rows = Target(frame), np.random.default_rng(seed), list[Arrays](), list[Arrays]()

    def density(scores: np.ndarray) -> Point:
        point = target(scores)._replace(pullback=None)  # which would hold a whole work space
        tried.append(point.solved)
        return point

    here = density(start)
    for _ in range(draws):
        tried.clear()
        here, statistics = move(density, mixture, here, step, rng)
        statistics |= {"gradient": here.gradient, "n_steps": len(tried), "tree_depth": 0}
        rows.append(here.solved | as_row(statistics | troubles(tried, len(start))))
    return joined(rows)


def _log_ratios(frame: Frame, mixture: Mixture, seed: tuple[int, ...]) -> Arrays:
    scores = mixture.draw(SOLVES, np.random.default_rng(seed))
    return {"log_ratio": mixture.log_ratios(scores, Target(frame).solve(scores)["log_density"])}


class Peaks:
    name, unit, round, fewest = "peaks", "draws", BLOCK, 2 * BLOCK

    def __init__(self, frame: Frame, settings: Any, runner: Runner, progress: Progress) -> None:
        self._frame, self._runner, self._seed, self._step = frame, runner, settings.seed, FIRST_STEP
        starts = SPREAD * np.random.default_rng(self._seed).standard_normal((settings.tune // 4, len(frame.names)))
        progress.stage("Finding the peaks", 1 + len(starts), "climbs")
        tops = runner.gather([Task(f"top{k}", _climbed, (frame, at), 1) for k, at in enumerate([None, *starts])])
        peaks, walks = _distinct(tops), list[Arrays]()
        self._mixture, chains = _mixture(peaks, None), range(settings.chains)
        self._starts = [peaks[number % min(len(peaks), 2)]["scores"] for number in chains]
        lengths = [max(round(share * settings.tune), 1) for share in ROUNDS]
        progress.stage("Warming up", self.work(sum(lengths)), "draws")
        for number, length in enumerate(lengths, start=1):
            latest = self.run(length, number)
            walks, self._starts = walks + latest, [walk["scores"][-1] for walk in latest]
            if number == 2:  # where the mixture is furthest too low, a chain may have met a peak that no climb did
                odd = [w["scores"][self._mixture.log_ratios(w["scores"], w["log_density"]).argmax()] for w in latest]
                tops += runner.gather([Task(f"odd{k}", _climbed, (frame, at)) for k, at in enumerate(odd)])
            self._mixture = _mixture(_distinct(tops), joined(walks))
            drawn = joined(latest)  # shorter steps would not help those that left the model's solutions
            if len(accepted := drawn["acceptance_rate"][(drawn["acceptance_rate"] > 0) | drawn["diverging"]]):
                self._step = max(next_step_size(self._step, accepted.mean(), settings.target_accept), LEAST_STEP)
        tasks = [Task(f"evidence{k}", _log_ratios, (frame, self._mixture, (self._seed, 9, k))) for k in chains]
        self._proposed = [each["log_ratio"] for each in runner.gather(tasks)]

    def work(self, draws: int) -> int:
        return draws * len(self._starts)

    def _stream(self, stage: int, number: int, draws: int) -> Stream:
        blocks: list[Arrays] = []
        for first in range(0, draws, BLOCK):
            count, start = min(BLOCK, draws - first), blocks[-1]["scores"][-1] if blocks else self._starts[number]
            arguments = (self._frame, self._mixture, self._step, start, count, (self._seed, stage, number, first))
            blocks.append((yield Task(f"hops{stage}-{number}-{first}-{count}", _block, arguments, count)))
        return joined(blocks)

    def run(self, draws: int, stage: int = 0) -> list[Arrays]:
        return self._runner.run([self._stream(stage, number, draws) for number in range(len(self._starts))])

    def findings(self, chains: list[Arrays]) -> dict[str, Any]:
        mixture, scores = self._mixture, joined(chains)["scores"]
        ratios = [mixture.log_ratios(chain["scores"], chain["log_density"]) for chain in chains]
        each = np.array(list(map(bridge, ratios, self._proposed)))
        shares = np.bincount(mixture.log_parts(scores).argmax(axis=1)) / len(scores)
        heaviest, *others = (k for k in np.argsort(-shares) if shares[k] >= min(0.02, shares.max()))
        gaps = (mixture.means - mixture.means[heaviest]) / (scores.std(axis=0) + 1e-12)
        notes = [
            f"The posterior has another peak, with {shares[k]:.0%} of the draws, toward "
            f"{leading(self._frame.names, gaps[k], signed=True)}."
            for k in others
        ]
        beyond = sum(chain["failures"][:, list(Reason).index(Reason.INDETERMINACY)].sum() for chain in chains)
        if beyond > BOUNDARY_SHARE * joined(chains)["n_steps"].sum():
            across = joined(chains)["gradient"].mean(axis=0) * scores.std(axis=0)  # zero, but for a boundary
            toward = leading(self._frame.names, across, signed=True)
            notes.append(f"The posterior lies near the boundary of determinacy, toward {toward}. It is cut off there.")
        return {
            "problems": [],
            "notes": notes,
            "log_evidence": bridge(np.concatenate(ratios), np.concatenate(self._proposed)),
            "log_evidence_error": float(each.std(ddof=1) / np.sqrt(len(each))) if len(each) > 1 else np.nan,
        }
