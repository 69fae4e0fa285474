"""The search for peaks by climbing from many starts, and how far it can be trusted.

Starts near the best peak, or eased in through a flatter objective, mostly end on that same peak, and so prove nothing.
The highest can lie far out in the priors' tails. So later starts are from a wider prior.
"""

import numpy as np

from nkbayes.runs.tasks import Arrays, Runner, Task
from nkbayes.sampling.frame import Frame
from nkbayes.sampling.mode import covariance_root, find_mode
from nkbayes.sampling.target import Target
from nkbayes.support.progress import Progress

MOST_ROUNDS, WIDER, CANDIDATES = 4, 1.5, 4  # a start is the best of so many draws
NEGLIGIBLE = 8.0  # a peak is left out if its log mass is so far below the best


def counted(peaks: list[Arrays]) -> np.ndarray:
    """Which matter, by Laplace's approximation."""
    roots = [covariance_root(peak["precision"]) for peak in peaks]
    masses = np.array([peak["log_density"] for peak in peaks]) + np.linalg.slogdet(roots)[1]
    return masses > masses.max() - NEGLIGIBLE


def _wide_starts(frame: Frame, count: int, seed: list[int]) -> Arrays:
    draws = WIDER * np.random.default_rng(seed).standard_normal((CANDIDATES * count, len(frame.names)))
    heights = Target(frame).solve(draws)["log_density"]
    return {"scores": draws[np.argsort(-heights)[: min(count, np.isfinite(heights).sum())]]}


def climbs(
    frame: Frame, starts: list[np.ndarray | None], seed: int, runner: Runner, progress: Progress
) -> list[Arrays]:
    """Their ends. More follow the first `starts`, unless most of those end on a peak that counts."""
    peaks, count = list[Arrays](), len(starts)
    progress.stage("Climbing from draws of the prior", count, "starts")
    for number in range(MOST_ROUNDS):
        if number:
            progress.expect((MOST_ROUNDS - number) * count)
            (wide,) = runner.gather([Task(f"starts-{number}", _wide_starts, (frame, count, [seed, 2, number]))])
            starts = list(wide["scores"])
        peaks += runner.gather(
            [Task(f"peak-{k}", find_mode, (frame, at), 1) for k, at in enumerate(starts, len(peaks))]
        )
        if 2 * counted(peaks).sum() > len(peaks):
            break
    return peaks


def doubts(peaks: list[Arrays]) -> list[str]:
    """A top that few climbs reach suggests that a higher one was reached by none."""
    if not peaks or (reached := counted(peaks).sum()) >= max(len(peaks) / 3, 2):
        return []
    return [
        f"Only {reached} of {len(peaks)} climbs reached a peak that was sampled, so a higher one may have been missed. "
        "More draws will not help. Run other seeds, and compare their log evidence."
    ]
