"""From nothing to a transport, a step size and a start for each chain. docs/sampler.md explains the stages."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from nkbayes.bayes import chain
from nkbayes.bayes.mode import find_mode, made_positive
from nkbayes.bayes.priors import Problem
from nkbayes.bayes.transport import Transport, gaussian_transport
from nkbayes.bayes.transport_fit import refit
from nkbayes.progress import Progress
from nkbayes.tasks import Result, Runner, Stream, Task

SCOUTING_RADII = (0.15, 0.3, 0.5, 0.7, 0.9, 1.0)
SCOUTS_PER_PARAMETER = 3
# Each round's share of the draws, tree depth, and degree of the refit that follows
ROUNDS = ((0.15, 4, 3), (0.2, 5, 3), (0.3, 5, 3), (0.35, 5, 4))
FIRST_STEP = 0.15
GRADIENTS_PER_BLOCK = 600  # about what a killed run loses in each chain
BLOCK_SIZES = (1, 2, 5, 10, 25, 50)
SCOUTING, WARMING, SAMPLING = range(3)  # to keep their random numbers apart


@dataclass(frozen=True)
class Settings:
    chains: int
    tune: int
    target_accept: float
    seed: int


class Tuning(NamedTuple):
    transport: Transport
    step_size: float
    starts: list[np.ndarray]  # in normal scores


class Chains:
    """Chains under one tuning. `key` is (seed, phase, round). A longer run has a shorter one's draws, and more."""

    def __init__(self, problem: Problem, tuning: Tuning, key: tuple[int, int, int], depth: int) -> None:
        self._problem, self._tuning, self._key, self._depth = problem, tuning, key, depth
        steps = min(2**depth - 1, 2 * np.pi / tuning.step_size)  # a trajectory turns back within one oscillation
        self._block = max(size for size in BLOCK_SIZES if size * steps <= GRADIENTS_PER_BLOCK)
        self._blocks: list[list[Result]] = [[] for _ in tuning.starts]

    def _extend(self, number: int, draws: int, progress: Progress) -> Stream:
        tuning, blocks = self._tuning, self._blocks[number]
        warming = self._key[1] == WARMING
        stage = f"warm-up{self._key[2]}" if warming else "draws"
        for first in range(len(blocks) * self._block, draws, self._block):
            count = min(self._block, draws - first)
            start = blocks[-1]["scores"][-1] if blocks else tuning.starts[number]
            seed = (*self._key, number, first)
            arguments = (self._problem, tuning.transport, start, tuning.step_size, self._depth, count, seed, warming)
            blocks.append((yield Task(f"{stage}-chain{number}-{first}-{count}", chain.run_block, arguments)))
            progress.advance(count)
        return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}

    def run(self, draws: int, runner: Runner, progress: Progress) -> list[Result]:
        """Each chain, up to `draws` in all. After a multiple of 100 it can be called again for more."""
        return runner.run([self._extend(number, draws, progress) for number in range(len(self._blocks))])


def _refitted(transport: Transport, visited: np.ndarray, highest_degree: int, sweeps: int) -> Result:
    n = len(transport.order)
    return refit(transport, visited[:, :n], visited[:, n:-1], highest_degree, sweeps)._asdict()


def _refit(runner: Runner, name: str, *arguments: object) -> Transport:
    return Transport(**runner.gather([Task(f"transport-{name}", _refitted, arguments)])[0])


def _next_step_size(step_size: float, accepted: float, target: float) -> float:
    """In a normal distribution the acceptance rate is 2Φ(−c · step²)."""
    ratio = ndtri(target / 2) / ndtri(np.clip(accepted, 0.01, 0.999) / 2)
    return float(step_size * np.clip(np.sqrt(ratio), 0.3, 2.0))


def _scout(problem: Problem, mode: Result, settings: Settings, runner: Runner, progress: Progress) -> Tuning:
    """Follow the ridge outward from the mode, so that no point is far from where the map is already right."""
    n = len(mode["scores"])
    transport = gaussian_transport(mode["scores"], made_positive(mode["precision"]))
    visited = np.zeros((0, 2 * n + 1))
    progress.stage("Mapping the posterior's shape", len(SCOUTING_RADII))
    for number, radius in enumerate(SCOUTING_RADII):
        count = SCOUTS_PER_PARAMETER * max(n, 7) // 2
        halves = [(problem, transport, radius, count, (settings.seed, SCOUTING, number, half)) for half in (0, 1)]
        found = runner.gather([Task(f"scouts{number}-{half}", chain.scout, halves[half]) for half in (0, 1)])
        newest = np.concatenate([half["visited"] for half in found])
        visited = np.concatenate([visited, newest])
        transport = _refit(runner, f"scouts{number}", transport, visited, 2, 2)
        progress.advance(1)

    # Chains start apart, at the best of the widest scouts.
    likely = [row[:n] for row in newest[np.argsort(-newest[:, -1])] if row[-1] > mode["log_density"] - 3 * n - 10]
    starts = (likely + [mode["scores"]] * settings.chains)[: settings.chains]
    return Tuning(transport, FIRST_STEP, starts)


def warm_up(problem: Problem, settings: Settings, runner: Runner, progress: Progress) -> tuple[Tuning, Result]:
    """The tuning, and what `find_mode` found."""
    progress.stage("Finding the mode")
    (mode,) = runner.gather([Task("mode", find_mode, (problem,))])
    tuning = _scout(problem, mode, settings, runner, progress)

    counts = np.diff(np.round(settings.tune * np.cumsum([0, *(share for share, _, _ in ROUNDS)]))).astype(int)
    progress.stage("Warming up", settings.tune * settings.chains)
    visited = []
    for number, (count, (_, depth, degree)) in enumerate(zip(counts.tolist(), ROUNDS, strict=True)):
        if count == 0:
            continue
        chains = Chains(problem, tuning, (settings.seed, WARMING, number), depth).run(count, runner, progress)
        visited += [result["visited"] for result in chains]
        points = np.concatenate(visited)
        # A diverging trajectory ends far from where any draw could be.
        points = points[points[:, -1] > np.median(points[:, -1]) - 10 - 3 * np.sqrt(len(mode["scores"]))]
        transport = _refit(runner, f"warm-up{number}", tuning.transport, points, degree, 1)
        accepted = np.mean([result["acceptance_rate"] for result in chains])
        tuning = Tuning(
            transport,
            _next_step_size(tuning.step_size, float(accepted), settings.target_accept),
            [result["scores"][-1] for result in chains],
        )
    return tuning, mode
