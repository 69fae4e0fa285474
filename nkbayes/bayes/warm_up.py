"""From nothing to a transport, a step size and a start for each chain. docs/sampling.md explains the stages."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from nkbayes.bayes import chain
from nkbayes.bayes.correction import find_gain
from nkbayes.bayes.mode import find_mode, made_positive
from nkbayes.bayes.priors import Problem
from nkbayes.bayes.transport import Transport, gaussian_transport
from nkbayes.bayes.transport_fit import refit
from nkbayes.progress import Progress
from nkbayes.tasks import Result, Runner, Stream, Task

# Rounds of scouts: their radius in s.d., how many for each parameter, and the refit's degree and sweeps.
NEAR_ROUNDS = tuple((radius, 3, 2, 2) for radius in (0.15, 0.3, 0.5, 0.7, 0.9, 1.0))
# These reach the tails, and their number is for each warm-up draw too. A scout teaches the transport
# far more than a leapfrog step, which repeats its neighbour.
FAR_ROUNDS = ((1.2, 0.25, 3, 2), (1.4, 0.5, 3, 2), (1.4, 0.75, 4, 1), (1.5, 1.0, 4, 1))
TUNING_SHARES, TUNING_DEPTH = (0.25, 0.25, 0.5), 5  # of the warm-up draws; the last refit follows the second round
# The root mean square of the warm-up draws in their widest coordinate of z. A good map gives 2 or less.
MISFIT, MOST_REMAPS, LEAST_DRAWS_TO_JUDGE = 3.5, 3, 40
FIRST_STEP, LONGEST_STEP = 0.23, 0.7  # longer steps accept well in a normal distribution, but diverge in its flaws
# In z. A tree stops doubling at this length, even before its U-turn: on the baseline, one more doubling
# gives fewer effective draws for each gradient.
TRAJECTORY = 3.4
GRADIENTS_PER_BLOCK = 800  # the most that a killed run loses in each chain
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
    gain: np.ndarray  # of its correction
    step_size: float
    starts: list[np.ndarray]  # in normal scores

    @property
    def gradients_per_step(self) -> int:
        return 2 if len(self.gain) else 1


class Chains:
    """Chains under one tuning. `key` is (seed, phase, round). A longer run has a shorter one's draws, and more."""

    def __init__(self, problem: Problem, tuning: Tuning, key: tuple[int, int, int], deepest: int) -> None:
        self._problem, self.tuning, self._key = problem, tuning, key
        self._depth = int(np.clip(np.ceil(np.log2(1 + TRAJECTORY / tuning.step_size)), 3, deepest))
        gradients = (2**self._depth - 1) * tuning.gradients_per_step
        self._block = max(size for size in BLOCK_SIZES if size * gradients <= GRADIENTS_PER_BLOCK)
        self._blocks: list[list[Result]] = [[] for _ in tuning.starts]

    def _extend(self, number: int, draws: int, progress: Progress) -> Stream:
        tuning, blocks = self.tuning, self._blocks[number]
        warming = self._key[1] == WARMING
        stage = f"warm-up{self._key[2]}" if warming else "draws"
        for first in range(len(blocks) * self._block, draws, self._block):
            count = min(self._block, draws - first)
            start = blocks[-1]["scores"][-1] if blocks else tuning.starts[number]
            seed = (*self._key, number, first)
            arguments = (self._problem, tuning.transport, tuning.gain, start, tuning.step_size, self._depth, count)
            task = Task(f"{stage}-chain{number}-{first}-{count}", chain.run_block, (*arguments, seed, warming))
            blocks.append((yield task))
            progress.advance(count)
        return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}

    def run(self, draws: int, runner: Runner, progress: Progress) -> list[Result]:
        """Each chain, up to `draws` in all. After a multiple of 50 it can be called again for more."""
        return runner.run([self._extend(number, draws, progress) for number in range(len(self._blocks))])


def _refitted(transport: Transport, visited: np.ndarray, highest_degree: int, sweeps: int) -> Result:
    n = len(transport.order)
    return refit(transport, visited[:, :n], visited[:, n:-1], highest_degree, sweeps)._asdict()


def _refit(runner: Runner, name: str, *arguments: object) -> Transport:
    return Transport(**runner.gather([Task(f"transport-{name}", _refitted, arguments)])[0])


def _gain(runner: Runner, name: str, problem: Problem, transport: Transport) -> np.ndarray:
    return runner.gather([Task(f"gain-{name}", find_gain, (problem, transport))])[0]["gain"]


def _next_step_size(step_size: float, accepted: float, target: float) -> float:
    """In a normal distribution the acceptance rate is 2Φ(−c · step²)."""
    ratio = ndtri(target / 2) / ndtri(np.clip(accepted, 0.01, 0.999) / 2)
    return min(float(step_size * np.clip(np.sqrt(ratio), 0.3, 2.0)), LONGEST_STEP)


def _plausible(visited: np.ndarray, mode: Result) -> np.ndarray:
    """Without the points far below any draw, such as the ends of diverging trajectories."""
    return visited[visited[:, -1] > mode["log_density"] - 2 * len(mode["scores"]) - 10]


def _scouts(
    problem: Problem, transport: Transport, radius: float, each: float, key: tuple[int, int], runner: Runner
) -> np.ndarray:
    """`each` points for each parameter. `key` is (seed, round)."""
    seed, number = key
    arguments = (problem, transport, radius, int(each * max(len(transport.order), 7)) // 2)
    halves = [
        Task(f"scouts{number}-{half}", chain.scout, (*arguments, (seed, SCOUTING, number, half))) for half in (0, 1)
    ]
    return np.concatenate([half["visited"] for half in runner.gather(halves)])


def _scout(
    problem: Problem, mode: Result, settings: Settings, runner: Runner, progress: Progress
) -> tuple[Tuning, np.ndarray]:
    """Follow the ridge outward from the mode, so that no point is far from where the map is already right."""
    n = len(mode["scores"])
    transport = gaussian_transport(mode["scores"], made_positive(mode["precision"]))
    visited = np.zeros((0, 2 * n + 1))
    far = [(radius, each * settings.tune, *fit) for radius, each, *fit in FAR_ROUNDS if each * settings.tune >= 3]
    rounds = [*NEAR_ROUNDS, *far]
    progress.stage("Mapping the posterior's shape", len(rounds))
    for number, (radius, each, *fit) in enumerate(rounds):
        newest = _scouts(problem, transport, radius, each, (settings.seed, number), runner)
        visited = np.concatenate([visited, newest if radius <= 1 else _plausible(newest, mode)])
        transport = _refit(runner, f"scouts{number}", transport, visited, *fit)
        progress.advance(1)

    # Chains start apart, at scouts whose density is that of a typical draw.
    candidates = _plausible(newest, mode)
    typical = candidates[np.argsort(np.abs(candidates[:, -1] - mode["log_density"] + n / 2)), :n]
    starts = [*typical, *[mode["scores"]] * settings.chains][: settings.chains]
    return Tuning(transport, _gain(runner, "scouts", problem, transport), FIRST_STEP, starts), visited


def _to_learn_from(walk: Result, mode: Result) -> np.ndarray:
    """Thinned, since a leapfrog step repeats its neighbour."""
    return _plausible(walk["visited"], mode)[::4]


def _walk(
    problem: Problem, tuning: Tuning, settings: Settings, number: int, count: int, runner: Runner, progress: Progress
) -> tuple[Tuning, Result]:
    """One round of warm-up draws: the next step size and starts, and what all chains drew and visited."""
    chains = Chains(problem, tuning, (settings.seed, WARMING, number), TUNING_DEPTH).run(count, runner, progress)
    walk = {name: np.concatenate([result[name] for result in chains]) for name in chains[0]}
    step_size = _next_step_size(tuning.step_size, float(walk["acceptance_rate"].mean()), settings.target_accept)
    return tuning._replace(step_size=step_size, starts=[result["scores"][-1] for result in chains]), walk


def _misfits(transport: Transport, draws: np.ndarray) -> bool:
    if len(draws) < LEAST_DRAWS_TO_JUDGE:
        return False
    return bool(np.mean([transport.whiten(scores) ** 2 for scores in draws], axis=0).max() > MISFIT**2)


def warm_up(problem: Problem, settings: Settings, runner: Runner, progress: Progress) -> tuple[Problem, Tuning, Result]:
    """The problem as the chains are to see it, the tuning, and what `find_mode` found."""
    progress.stage("Finding the mode")
    (mode,) = runner.gather([Task("mode", find_mode, (problem,))])
    problem = problem._replace(softness=float(mode.get("softness", 0.0)))
    tuning, visited = _scout(problem, mode, settings, runner, progress)

    counts = np.diff(np.round(settings.tune * np.cumsum([0, *TUNING_SHARES]))).astype(int).tolist()
    progress.stage("Warming up", settings.tune * settings.chains)
    walked, draws = visited[:0], visited[:0]
    for number, count in enumerate(counts):
        if count == 0:
            continue
        tuning, walk = _walk(problem, tuning, settings, number, count, runner, progress)
        # Scouts go where the transport sends them, and chains where the posterior is.
        walked, draws = np.concatenate([walked, _to_learn_from(walk, mode)]), walk["scores"]
        if number == 1:
            transport = _refit(runner, "warm-up", tuning.transport, np.concatenate([visited, walked]), 4, 1)
            tuning = tuning._replace(transport=transport, gain=_gain(runner, "warm-up", problem, transport))

    # Where the chains have left the region that was scouted, as for a second peak, the first scouts would outvote them.
    for number in range(len(counts), len(counts) + MOST_REMAPS):
        if not _misfits(tuning.transport, draws):
            break
        progress.stage("Mapping again, where the chains went", counts[-1] * settings.chains)
        transport = _refit(runner, f"walked{number}", tuning.transport, walked, 4, 2)
        key = (settings.seed, len(NEAR_ROUNDS) + len(FAR_ROUNDS) + number)
        scouts = _plausible(_scouts(problem, transport, 1.4, settings.tune, key, runner), mode)
        transport = _refit(runner, f"again{number}", transport, np.concatenate([walked, scouts]), 4, 1)
        tuning = tuning._replace(transport=transport, gain=_gain(runner, f"again{number}", problem, transport))
        tuning, walk = _walk(problem, tuning, settings, number, counts[-1], runner, progress)
        walked, draws = np.concatenate([walked, _to_learn_from(walk, mode)]), walk["scores"]
    return problem, tuning, mode
