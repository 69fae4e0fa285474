"""Chains of PyMC's NUTS on the model's own gradients. They start at the mode, and grow in blocks that are saved."""

import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from nkbayes.numerics.hopping import Mixture
from nkbayes.runs.tasks import Arrays, Runner, Stream, Task, as_row, joined
from nkbayes.sampling import peaks
from nkbayes.sampling.frame import Frame
from nkbayes.sampling.mode import covariance_root
from nkbayes.sampling.moves import LONGEST_STEP, reshaped
from nkbayes.sampling.target import Target, troubles
from nkbayes.support.errors import Reason, SolutionError
from nkbayes.support.progress import Progress

# ArviZ's names for PyMC's statistics
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "acceptance_rate": "mean_tree_accept",
    "n_steps": "tree_size",
    "tree_depth": "depth",
    "step_size": "step_size",
}
DEEPEST_TREE, TUNING_DEPTH = 7, 5
FIRST_STEP, TUNING_SHARES = 0.23, (0.15, 0.25, 0.25, 0.35)  # of the warm-up draws, in each round
GRADIENTS_PER_BLOCK, BLOCK_SIZES = 800, (5, 10, 25, 50)  # about the most that a killed run loses in each chain
FOR_HOPS = 4  # times the later rounds' draws, where there are several peaks to fit
MOST_BEYOND = 500  # draws in a row beyond a softened boundary


class _Whitened:
    """The target in z, where the scores are root · z or lie about one peak. It remembers what to save of each point."""

    def __init__(self, target: Target, root: np.ndarray, mixture: Mixture | None) -> None:
        self._target, self._root, self.recent = target, root, dict[bytes, Arrays]()
        self._mixture, self._peak = mixture, 0

    def enter(self, scores: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self._mixture is None:
            return np.linalg.solve(self._root, scores)
        self._peak = self._mixture.peak_of(scores, rng)
        return self._mixture.whitened(scores)[self._peak]

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        if z.tobytes() not in self.recent:
            point = self._target(self._root @ z if self._mixture is None else self._mixture.point(self._peak, z))
            self.recent[z.tobytes()] = point.solved | as_row({"gradient": point.gradient})
        row = self.recent[z.tobytes()]
        if self._mixture is None:
            return row["log_density"][0], row["gradient"][0] @ self._root
        return self._mixture.within(self._peak, row["scores"][0], row["log_density"][0], row["gradient"][0])

    def hop(self, z: np.ndarray, rng: np.random.Generator) -> None:
        """To the same place in another peak, if Metropolis's test allows."""
        if self._mixture is not None:
            before, here = self(z)[0], (self._peak, self.recent)
            (self._peak, least), self.recent = self._mixture.offer(self._peak, rng), {}
            if not self(z)[0] - before > least:
                self._peak, self.recent = here


class Chains(NamedTuple):
    frame: Frame
    softness: float  # of the boundary of determinacy
    root: np.ndarray  # of the metric
    step_size: float
    depth: int
    starts: list[np.ndarray]  # in normal scores
    key: tuple[int, int]  # the seed and the round
    mixture: Mixture | None = None  # of several peaks

    def _block(self, start: np.ndarray, draws: int, seed: Sequence[int]) -> Arrays:
        from nkbayes.sampling.nuts_step import nuts  # only workers need PyMC

        density = _Whitened(Target(self.frame, self.softness), self.root, self.mixture)
        z = density.enter(start, hops := np.random.default_rng([*seed, 1]))
        if not np.isfinite(density(z)[0]):
            raise SolutionError(Reason.NO_CONVERGENCE, "a chain stands on the very edge of the model's solutions")
        # PyMC's graph lingers until a full garbage collection, and would keep every block's solutions with it.
        step = nuts(weakref.proxy(density), z, self.step_size, self.depth, np.random.default_rng(seed))
        rows, tried, passed = list[Arrays](), list[Arrays](), list[dict[str, Any]]()
        while len(rows) < draws:
            position, (statistics,) = step.step({"z": z})
            z, tried = position["z"], tried + list(density.recent.values())[1:]
            density.hop(z, hops)
            here = density.recent[z.tobytes()]
            density.recent = {z.tobytes(): here}
            passed.append({name: statistics[key] for name, key in STATISTICS.items()})
            if not here["penalty"][0]:  # it answers for the work and the trouble of those beyond the boundary before it
                totals = {name: np.sum([each[name] for each in passed]) for name in ("n_steps", "diverging")}
                totals["diverging"] = totals["diverging"] > 0
                rows.append(here | as_row(passed[-1] | totals | troubles(tried, len(z))))
                tried, passed = [], []
            elif len(passed) > MOST_BEYOND:
                raise SolutionError(Reason.INDETERMINACY, "a chain has crossed into it, and does not come back")
        return joined(rows)

    def _stream(self, number: int, draws: int) -> Stream:
        steps = min(np.pi / self.step_size, 2**self.depth)
        size, blocks = max(size for size in BLOCK_SIZES if size * steps <= GRADIENTS_PER_BLOCK), list[Arrays]()
        for first in range(0, draws, size):
            count, start = min(size, draws - first), blocks[-1]["scores"][-1] if blocks else self.starts[number]
            arguments = (start, count, (*self.key, number, first))
            name = f"{'nuts' if self.mixture is None else 'hops'}{self.key[1]}-{number}-{first}-{count}"
            blocks.append((yield Task(name, self._block, arguments, count)))
        return joined(blocks)

    def run(self, draws: int, runner: Runner) -> list[Arrays]:
        """Each chain. A longer run has a shorter one's draws, and more."""
        return runner.run([self._stream(number, draws) for number in range(len(self.starts))])


def _next_step_size(step_size: float, accepted: float, target: float) -> float:
    """In a normal distribution the acceptance rate is 2Φ(−c · step²)."""
    ratio = ndtri(target / 2) / ndtri(np.clip(accepted, 0.01, 0.999) / 2)
    return min(float(step_size * np.clip(np.sqrt(ratio), 0.3, 2.0)), LONGEST_STEP)


def warmed_up(
    frame: Frame, tops: list[Arrays], count: int, tune: int, aim: float, seed: int, runner: Runner, progress: Progress
) -> tuple[Chains, Mixture]:
    """The metric is the curvature at the highest of the climbs' `tops`, until there are enough draws to do better."""
    mode, mixture = peaks.distinct(tops)[0], peaks.mixture_of(tops)
    softness = float(mode["softness"])  # the mode may lie just past the boundary
    root = covariance_root(mode["precision"])
    chains, walks = Chains(frame, softness, root, FIRST_STEP, TUNING_DEPTH, [mode["scores"]] * count, (seed, 1)), []
    lengths = [max(round(share * tune), 1) for share in TUNING_SHARES]
    progress.stage("Warming up", count * sum(lengths), "draws")
    for number, length in enumerate(lengths, start=2):
        factor = FOR_HOPS if chains.mixture and number > 3 else 1
        progress.expect(count * factor * sum(lengths[number - 2 :]))
        walks += chains.run(length * factor, runner)
        accepted, walked = float(joined(walks[-count:])["acceptance_rate"].mean()), joined(walks)
        if number < len(lengths) and len(np.unique(walked["scores"], axis=0)) > 2 * len(root) + 10:
            root = reshaped(root, walked["scores"], walked["gradient"])
        if number == 4 and len(tops) > 1:
            tops = tops + peaks.climbs_from_strays(frame, tops, walks[-count:], runner)
        mixture = peaks.mixture_of(tops, walked)
        step_size, starts = _next_step_size(chains.step_size, accepted, aim), [w["scores"][-1] for w in walks[-count:]]
        hops = mixture if len(mixture.weights) > 1 else None
        chains = Chains(frame, softness, root, step_size, TUNING_DEPTH, starts, (seed, number), hops)
    return chains._replace(depth=DEEPEST_TREE, key=(seed, 0)), mixture
