"""Carrying a population along a path of emulators, by reweighting, resampling and moving. It solves no model."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from nkbayes.numerics.importance import longest_stride, resampled
from nkbayes.runs.tasks import Arrays, Runner, Task, joined
from nkbayes.sampling.emulator import Emulator, emulated
from nkbayes.sampling.moves import Dynamics, glide, jump, refitted, retuned

ACCEPTANCE, STAGES_PER_ROUND = 0.8, 3
PARTS = 8  # tasks in one sweep over the population
SPREAD = 1.3  # of the normal that new populations start from, against the lessons'


class Population(NamedTuple):
    scores: np.ndarray
    dynamics: Dynamics
    level: float = 0.0  # how far along its path
    log_mass: float = 0.0  # of its density

    def as_arrays(self) -> dict[str, Any]:
        return {"scores": self.scores, "level": self.level, "log_mass": self.log_mass} | self.dynamics._asdict()

    @classmethod
    def of(cls, result: Arrays) -> "Population":
        dynamics = Dynamics(result["root"], float(result["step_size"]), float(result["length"]))
        return cls(result["scores"], dynamics, float(result["level"]), float(result["log_mass"]))


def _sweep(emulator: Emulator, population: Population, scores: np.ndarray, seed: Sequence[int]) -> Arrays:
    rng = np.random.default_rng(seed)
    starts = (jump(emulator, population.scores, each, rng) for each in scores)
    moves = [glide(emulator, population.dynamics, start, 1.0, rng) for start in starts]
    return {name: np.array([getattr(move, name) for move in moves]) for name in ("scores", "acceptance")}


def moved(
    population: Population,
    emulator: Emulator,
    sweeps: int,
    executor: Executor,
    rng: np.random.Generator,
    aim: float = ACCEPTANCE,
) -> Population:
    for _ in range(sweeps):
        population = population._replace(dynamics=refitted(population.dynamics, emulator, population.scores))
        parts = zip(np.array_split(population.scores, PARTS), rng.integers(2**63, size=PARTS), strict=True)
        ends = joined(Runner(executor).gather([Task("sweep", _sweep, (emulator, population, *each)) for each in parts]))
        dynamics = retuned(population.dynamics, ends["acceptance"].mean(), aim)
        population = population._replace(scores=ends["scores"], dynamics=dynamics)
    return population


def tempered(
    population: Population,
    path: Callable[[float], Emulator],
    stages: int,
    sweeps: int,
    executor: Executor,
    rng: np.random.Generator,
) -> Population:
    """Toward level 1, by at most so many stages. The log density must be linear in the level."""
    for _ in range(stages):
        scores, dynamics, level, log_mass = population
        if level == 1:
            break
        slopes = emulated(path(1.0), scores) - emulated(path(0.0), scores)
        stride = longest_stride(slopes, 1 - level)
        log_mass += float(logsumexp(stride * slopes) - np.log(len(scores)))
        level = 1.0 if stride == 1 - level else level + stride
        population = Population(scores[resampled(stride * slopes, len(scores), rng)], dynamics, level, log_mass)
        population = moved(population, path(level), sweeps, executor, rng)
    return population


def carried(population: Population, old: Emulator, new: Emulator, executor: Executor, seed: Sequence[int]) -> Arrays:
    """To the new emulator, and some stages further in its power."""
    rng, scores = np.random.default_rng(seed), population.scores
    change = emulated(new, scores) - emulated(old, scores)
    population = population._replace(scores=scores[resampled(longest_stride(change, 1.0) * change, len(scores), rng)])
    population = moved(population, new, 1, executor, rng)
    return tempered(population, lambda power: new._replace(power=power), STAGES_PER_ROUND, 1, executor, rng).as_arrays()


def fresh_population(
    emulator: Emulator, count: int, executor: Executor, seed: Sequence[int], sweeps: int = 2
) -> Arrays:
    """Draws from the emulator, and its mass. They start from a wide normal, so every peak gets its weight anew."""
    rng, n = np.random.default_rng(seed), len(emulator.middle)
    root = SPREAD * np.linalg.cholesky(np.linalg.inv(emulator.precision))
    scores = emulator.middle + rng.standard_normal((count, n)) @ root.T
    start = Population(scores, Dynamics(root, 0.3, 2.0), 0.0, float(np.log(np.diag(root)).sum()))

    def path(level: float) -> Emulator:
        return emulator._replace(strength=level * emulator.strength, slack=(1 - level) / SPREAD**2)

    return tempered(start, path, 1000, sweeps, executor, rng).as_arrays()
