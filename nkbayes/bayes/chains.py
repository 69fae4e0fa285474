"""Chains that grow in blocks, each a task that is saved."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nkbayes.bayes.priors import Problem
from nkbayes.progress import Progress
from nkbayes.tasks import Result, Runner, Stream, Task, joined

SCOUTING, WARMING, SAMPLING, EMULATING = range(4)  # phases, to keep their random numbers apart


@dataclass(frozen=True)
class Settings:
    chains: int
    tune: int
    target_accept: float
    seed: int
    method: str = "auto"


class Sampler(Protocol):
    @property
    def block(self) -> int:
        """How many draws are saved at a time. It divides 50."""

    @property
    def gradients_per_step(self) -> int:
        """How often the model is solved for each of a draw's `n_steps`."""

    def run_block(self, problem: Problem, start: np.ndarray, draws: int, seed: Sequence[int]) -> Result:
        """From `start`, in normal scores."""


def typical_starts(scores: np.ndarray, log_density: np.ndarray, mode: Result, count: int) -> list[np.ndarray]:
    """Chains start apart, at those of these points whose density is most like a typical draw's."""
    off = np.abs(log_density - mode["log_density"] + len(mode["scores"]) / 2)
    return [*(scores[k] for k in np.argsort(off) if np.isfinite(off[k])), *[mode["scores"]] * count][:count]


class Chains:
    """Chains under one tuning. `key` is (seed, phase, round). A longer run has a shorter one's draws, and more."""

    def __init__(
        self, problem: Problem, sampler: Sampler, starts: Sequence[np.ndarray], key: tuple[int, int, int]
    ) -> None:
        self._problem, self.sampler, self._starts, self._key = problem, sampler, starts, key
        self._blocks: list[list[Result]] = [[] for _ in starts]

    def _extend(self, number: int, draws: int, progress: Progress) -> Stream:
        blocks, size = self._blocks[number], self.sampler.block
        stage = {WARMING: f"warm-up{self._key[2]}", EMULATING: "trial", SAMPLING: "draws"}[self._key[1]]
        for first in range(len(blocks) * size, draws, size):
            count = min(size, draws - first)
            start = blocks[-1]["scores"][-1] if blocks else self._starts[number]
            arguments = (self._problem, start, count, (*self._key, number, first))
            blocks.append((yield Task(f"{stage}-chain{number}-{first}-{count}", self.sampler.run_block, arguments)))
            progress.advance(count)
        return joined(blocks)

    def streams(self, draws: int, progress: Progress) -> list[Stream]:
        return [self._extend(number, draws, progress) for number in range(len(self._blocks))]

    def run(self, draws: int, runner: Runner, progress: Progress) -> list[Result]:
        """Each chain, up to `draws` in all. After a multiple of 50 it can be called again for more."""
        return runner.run(self.streams(draws, progress))
