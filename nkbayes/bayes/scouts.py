"""Where the emulator has its lessons. Each errand is a task, which picks places and solves the model at them.

The emulator is worst in corners that hold a percent or two of the posterior, and that its own draws seldom reach.
So most scouts are sent where it is likely to be wrong, or was found to be.
"""

from collections.abc import Sequence

import numpy as np

from nkbayes.bayes.emulated_chain import Emulated
from nkbayes.bayes.emulator import Emulator, gap_errors, seen
from nkbayes.bayes.emulator_fit import lessons_at, tame
from nkbayes.bayes.priors import Problem
from nkbayes.bayes.proposals import move
from nkbayes.bayes.target import Target
from nkbayes.numerics.network import Examples, Loss, Network, forward, train
from nkbayes.solvers.warm_start import atlas_of
from nkbayes.tasks import Result, joined

STRIDE = 0.5  # of a typical trajectory
CANDIDATES = 4  # for each lesson of a party that follows the doubt
DOUBT_LAYERS, DOUBT_DECAY, DOUBT_STEPS = (32, 32), 0.3, 300
HARMLESS, LARGEST = 0.5, 6.0  # errors in the log density
LEEWAY, SHORTFALL = 4.0, 0.15  # how far below a typical draw a point counts in full, and how fast it then fades
HOPE = 1.0  # added to the floor under the likelihood, so that scouts also look where they expect only pits
GENERATIONS, DIGGING_REACH = 6, (0.05, 0.3)
WEAR = 0.3  # of a point's worth, each time that digging starts from it


def hopeful(emulator: Emulator) -> Emulator:
    return emulator._replace(floor=emulator.floor + HOPE)


def _solved(target: Target) -> Result:
    return {"solutions": atlas_of(target.solver.solved[::-1])}


def study(problem: Problem, sampler: Emulated, places: Sequence[np.ndarray], seed: Sequence[int]) -> Result:
    target = sampler.target(problem)
    return lessons_at(target, sampler.emulator, places, np.random.default_rng(seed)) | _solved(target)


def _roamed(sampler: Emulated, power: float, count: int, seed: Sequence[int]) -> np.ndarray:
    rng, emulator = np.random.default_rng([*seed, 1]), hopeful(sampler.emulator)._replace(power=power)
    places = [emulator.centre]
    for _ in range(count):
        places.append(move(emulator, sampler.dynamics, places[-1], STRIDE, rng).scores)
    return np.array(places[1:])


def roam(problem: Problem, sampler: Emulated, power: float, count: int, seed: Sequence[int]) -> Result:
    """At draws from the emulator to a `power`."""
    return study(problem, sampler, list(_roamed(sampler, power, count, seed)), seed)


def follow_doubt(
    problem: Problem, sampler: Emulated, doubt: Network, power: float, count: int, seed: Sequence[int]
) -> Result:
    """At those of many such draws where the largest errors are expected."""
    places = _roamed(sampler, power, CANDIDATES * count, seed)
    doubts = np.array([forward(doubt, x)[0][0] for x in seen(sampler.emulator, places)])
    return study(problem, sampler, list(places[np.sort(np.argsort(-doubts)[:count])]), seed)


def _worth(emulator: Emulator, lessons: Result, typical: float) -> np.ndarray:
    """Of more lessons near each point: the log of the error in the gaps, less if it is far below a `typical` draw."""
    gaps, steep = np.nan_to_num(lessons["gaps"]), emulator.widening < 1
    errors = np.array([gap_errors(emulator, *point) for point in zip(lessons["scores"], gaps, strict=True)])
    in_density = (errors * (gaps - errors / 2) * ~steep).sum(axis=1)
    sizes = np.minimum(np.hypot(np.linalg.norm(errors, axis=1), in_density), LARGEST)
    # A point beside the model's ridge tells of the ridge, so it is judged by the density there.
    shortfall = np.maximum(typical - LEEWAY - lessons["log_density"] - (gaps**2 * steep).sum(axis=1) / 2, 0)
    return np.log1p(np.where(tame(emulator, lessons), sizes * np.exp(-SHORTFALL * shortfall), 0) / HARMLESS)


def dig(problem: Problem, sampler: Emulated, unseen: Result, typical: float, count: int, seed: Sequence[int]) -> Result:
    """Outward from the most promising of some points that the emulator has not been trained on.

    Each generation of lessons joins those points, so the search can go deep into a region that the emulator hides.
    """
    rng, target, emulator = np.random.default_rng(seed), sampler.target(problem), hopeful(sampler.emulator)
    promise, generations = _worth(emulator, unseen, typical), []
    for size in map(len, np.array_split(range(count), min(GENERATIONS, count))):
        places, parents = [], np.argsort(-promise)[:size]
        for scores, gaps in zip(unseen["scores"][parents], np.nan_to_num(unseen["gaps"][parents]), strict=True):
            anchored = emulator._replace(anchor=gap_errors(emulator, scores, gaps))
            places.append(move(anchored, sampler.dynamics, scores, rng.uniform(*DIGGING_REACH), rng).scores)
        generations.append(lessons_at(target, emulator, places, rng))
        promise[parents] -= WEAR
        promise = np.append(promise, _worth(emulator, generations[-1], typical))
        unseen = joined([unseen, generations[-1]])
    return joined(generations) | _solved(target)


def doubted(doubt: Network, emulator: Emulator, unseen: Result, typical: float, rng: np.random.Generator) -> Network:
    """The network that expects the worth of a lesson, trained further."""
    examples = Examples(seen(emulator, unseen["scores"]), _worth(emulator, unseen, typical)[:, None])
    return train(doubt, examples, Loss(np.copy, decay=DOUBT_DECAY), DOUBT_STEPS, rng)
