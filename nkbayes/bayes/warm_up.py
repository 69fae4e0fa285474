"""From the mode to a transport, a step size and a start for each chain of NUTS. docs/sampling.md has the stages."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from nkbayes.bayes import chain
from nkbayes.bayes.chains import SCOUTING, WARMING, Chains, Settings, typical_starts
from nkbayes.bayes.correction import find_gain
from nkbayes.bayes.mode import made_positive
from nkbayes.bayes.priors import Problem
from nkbayes.bayes.transport import Transport, gaussian_transport
from nkbayes.bayes.transport_fit import refit
from nkbayes.progress import Progress
from nkbayes.tasks import Result, Runner, Task, joined

# Rounds of scouts: their radius in s.d., how many for each parameter, and the refit's degree and sweeps.
NEAR_ROUNDS = tuple((radius, 3, 2, 2) for radius in (0.15, 0.3, 0.5, 0.7, 0.9, 1.0))
# These reach the tails, and their number is for each warm-up draw too. A scout teaches the transport
# far more than a leapfrog step, which repeats its neighbour.
FAR_ROUNDS = ((1.2, 0.25, 3, 2), (1.4, 0.5, 3, 2), (1.4, 0.75, 4, 1), (1.5, 1.0, 4, 1))
TUNING_SHARES, TUNING_DEPTH = (0.25, 0.25, 0.5), 5  # of the warm-up draws; the last refit follows the second round
# The root mean square of the warm-up draws in their widest coordinate of z. A good map gives 2 or less.
MISFIT, MOST_REMAPS, LEAST_DRAWS_TO_JUDGE = 3.5, 3, 40
FIRST_STEP, LONGEST_STEP = 0.23, 0.7  # longer steps accept well in a normal distribution, but diverge in its flaws


class Tuning(NamedTuple):
    transport: Transport
    gain: np.ndarray  # of its correction
    step_size: float
    starts: list[np.ndarray]  # in normal scores

    def sampler(self, deepest: int, keep_visited: bool = False) -> chain.Nuts:
        return chain.Nuts(self.transport, self.gain, self.step_size, deepest, keep_visited)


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


def scouted(
    problem: Problem, mode: Result, seed: int, tune: int, runner: Runner, progress: Progress
) -> tuple[Transport, np.ndarray, np.ndarray]:
    """The map, all the points visited, and the last round's. With no `tune` it stops short of the tails.

    It follows the ridge outward from the mode, so that no point is far from where the map is already right.
    """
    transport = gaussian_transport(mode["scores"], made_positive(mode["precision"]))
    visited = np.zeros((0, 2 * len(mode["scores"]) + 1))
    far = [(radius, each * tune, *fit) for radius, each, *fit in FAR_ROUNDS if each * tune >= 3]
    rounds = [*NEAR_ROUNDS, *far]
    progress.stage("Mapping the posterior's shape", len(rounds))
    for number, (radius, each, *fit) in enumerate(rounds):
        newest = _scouts(problem, transport, radius, each, (seed, number), runner)
        visited = np.concatenate([visited, newest if radius <= 1 else _plausible(newest, mode)])
        transport = _refit(runner, f"scouts{number}", transport, visited, *fit)
        progress.advance(1)
    return transport, visited, _plausible(newest, mode)


def _to_learn_from(walk: Result, mode: Result) -> np.ndarray:
    """Thinned, since a leapfrog step repeats its neighbour."""
    return _plausible(walk["visited"], mode)[::4]


def _walk(
    problem: Problem, tuning: Tuning, settings: Settings, number: int, count: int, runner: Runner, progress: Progress
) -> tuple[Tuning, Result]:
    """One round of warm-up draws: the next step size and starts, and what all chains drew and visited."""
    chains = Chains(problem, tuning.sampler(TUNING_DEPTH, True), tuning.starts, (settings.seed, WARMING, number)).run(
        count, runner, progress
    )
    walk = joined(chains)
    step_size = _next_step_size(tuning.step_size, float(walk["acceptance_rate"].mean()), settings.target_accept)
    return tuning._replace(step_size=step_size, starts=[result["scores"][-1] for result in chains]), walk


def _misfits(transport: Transport, draws: np.ndarray) -> bool:
    if len(draws) < LEAST_DRAWS_TO_JUDGE:
        return False
    return bool(np.mean([transport.whiten(scores) ** 2 for scores in draws], axis=0).max() > MISFIT**2)


def warm_up(problem: Problem, mode: Result, settings: Settings, runner: Runner, progress: Progress) -> Tuning:
    transport, visited, newest = scouted(problem, mode, settings.seed, settings.tune, runner, progress)
    starts = typical_starts(newest[:, : len(transport.order)], newest[:, -1], mode, settings.chains)
    tuning = Tuning(transport, _gain(runner, "scouts", problem, transport), FIRST_STEP, starts)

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
    return tuning
