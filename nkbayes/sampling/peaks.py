"""A smooth posterior's peaks as a mixture of normals, which guides hops between them and bridges to the evidence."""

from typing import Any

import numpy as np

from nkbayes.numerics.hopping import Mixture, bridge
from nkbayes.runs.tasks import Arrays, Runner, Task, joined, rows_of
from nkbayes.sampling import search
from nkbayes.sampling.frame import Frame
from nkbayes.sampling.mode import covariance_root, find_mode
from nkbayes.sampling.moves import reshaped
from nkbayes.sampling.target import Target
from nkbayes.support.phrases import leading
from nkbayes.support.progress import Progress

STARTS, SPREAD = 7, 0.7  # of the first climbs, from draws of the prior with so much of its s.d.
SOLVES = 500  # for the evidence, for each chain


def climbs(frame: Frame, seed: int, runner: Runner, progress: Progress) -> list[Arrays]:
    draws = SPREAD * np.random.default_rng([seed, 3]).standard_normal((4 * STARTS, len(frame.names)))
    starts = draws[np.isfinite(Target(frame).solve(draws)["log_density"])][:STARTS]
    return search.climbs(frame, [None, *starts], seed, runner, progress)


def climbs_from_strays(frame: Frame, tops: list[Arrays], walks: list[Arrays], runner: Runner) -> list[Arrays]:
    """Where the mixture is furthest too low, a chain may have met a peak that no climb did."""
    mixture = mixture_of(tops)
    strays = [walk["scores"][mixture.log_ratios(walk["scores"], walk["log_density"]).argmax()] for walk in walks]
    return runner.gather([Task(f"stray-{k}", find_mode, (frame, at)) for k, at in enumerate(strays)])


def distinct(tops: list[Arrays]) -> list[Arrays]:
    """Those that count, the highest first, and each over 2 s.d. from those before it."""
    peaks: list[Arrays] = []
    for top in sorted((tops[k] for k in np.flatnonzero(search.counted(tops))), key=lambda top: -top["log_density"]):
        gaps = (np.linalg.solve(covariance_root(peak["precision"]), top["scores"] - peak["scores"]) for peak in peaks)
        peaks += [top] * all(gap @ gap > 4 for gap in gaps)
    return peaks


def mixture_of(tops: list[Arrays], walked: Arrays | None = None) -> Mixture:
    """From the peaks' curvature, or from the draws near those that have enough."""
    peaks = distinct(tops)
    means, roots = [peak["scores"] for peak in peaks], [covariance_root(peak["precision"]) for peak in peaks]
    masses = np.array([peak["log_density"] for peak in peaks]) + np.linalg.slogdet(roots)[1]
    weights = np.exp(masses - masses.max())
    if walked is not None:
        nearest = Mixture(weights, means, roots).log_parts(walked["scores"]).argmax(axis=1)
        weights = 50 * weights / weights.sum() + np.bincount(nearest, minlength=len(peaks))
        for k, near in enumerate(rows_of(walked, nearest == k) for k in range(len(peaks))):
            if len(np.unique(near["scores"], axis=0)) > 2 * len(means[k]) + 10:
                means[k], roots[k] = near["scores"].mean(axis=0), reshaped(roots[k], near["scores"], near["gradient"])
    return Mixture(weights, means, roots)


def _log_ratios(frame: Frame, mixture: Mixture, seed: list[int]) -> Arrays:
    scores = mixture.draw(SOLVES, np.random.default_rng(seed))
    return {"log_ratio": mixture.log_ratios(scores, Target(frame).solve(scores)["log_density"])}


def findings(frame: Frame, mixture: Mixture, chains: list[Arrays], seed: int, runner: Runner) -> dict[str, Any]:
    """The evidence, and a note on each lesser peak."""
    tasks = [Task(f"evidence-{k}", _log_ratios, (frame, mixture, [seed, 4, k])) for k in range(len(chains))]
    proposed, scores = [each["log_ratio"] for each in runner.gather(tasks)], joined(chains)["scores"]
    ratios = [mixture.log_ratios(chain["scores"], chain["log_density"]) for chain in chains]
    each = np.array(list(map(bridge, ratios, proposed)))
    shares = np.bincount(mixture.log_parts(scores).argmax(axis=1)) / len(scores)
    gaps = (mixture.means - mixture.means[shares.argmax()]) / (scores.std(axis=0) + 1e-12)
    return {
        "notes": [
            f"The posterior has another peak, with {shares[k]:.0%} of the draws, toward "
            f"{leading(frame.names, gaps[k], signed=True)}."
            for k in np.argsort(-shares)[1:]
            if shares[k] > 0.02
        ],
        "log_evidence": bridge(np.concatenate(ratios), np.concatenate(proposed)),
        "log_evidence_error": float(each.std(ddof=1) / np.sqrt(len(each))) if len(each) > 1 else np.nan,
    }
