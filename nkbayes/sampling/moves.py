"""Moves on the emulator: Hamiltonian trajectories and jumps between peaks, each with a Metropolis test of its own.

Every move is reversible with respect to the emulator's density, which is all that the walkers ask of it.
A trajectory is compiled, since it has about a hundred steps and should cost far less than one solve of the model.
"""

import math
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.kernel import kernel
from nkbayes.numerics.lapack import AS_IS, dgemv
from nkbayes.numerics.vectors import dot
from nkbayes.sampling.emulator import Emulator, emulate

DIVERGENCE = 1000.0  # an error in the energy, as in PyMC
MOST_STEPS, LONGEST_STEP = 300, 0.7
REFINEMENTS, FINER = 2, 4  # a trajectory that diverges is tried again with steps so many times shorter
JUMPS = 6


class Dynamics(NamedTuple):
    root: np.ndarray  # the scores move by root · momentum
    step_size: float
    length: float  # of a typical trajectory


class Move(NamedTuple):
    scores: np.ndarray  # the start itself, if the emulator's own test failed
    kinetic: float
    acceptance: float  # at the usual step size
    diverging: bool


@kernel
def _leapfrog(
    emulator: Emulator, root: np.ndarray, scores: np.ndarray, momentum: np.ndarray, step: float, count: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """The end, its momentum, and the error in the energy, which is infinite after a divergence."""
    scores, momentum, force = scores.copy(), momentum.copy(), np.empty(len(scores))
    energy = error = lowest = highest = 0.0
    for taken in range(count + 1):
        for i in range(len(scores) if taken else 0):
            momentum[i] += step / 2 * force[i]
        for i in range(len(scores) if taken else 0):
            scores[i] += step * dot(root[i], momentum)
        value, gradient, _ = emulate(emulator, scores)
        dgemv(AS_IS, len(root), len(root), 1.0, root, len(root), gradient, 1, 0.0, force, 1)
        for i in range(len(scores) if taken else 0):
            momentum[i] += step / 2 * force[i]
        energy = energy if taken else dot(momentum, momentum) / 2 - value
        error = dot(momentum, momentum) / 2 - value - energy
        lowest, highest = min(lowest, error), max(highest, error)
        if not (math.isfinite(error) and highest - lowest < DIVERGENCE):  # a test that is the same both ways
            return scores, momentum, math.inf
    return scores, momentum, error


def glide(emulator: Emulator, dynamics: Dynamics, scores: np.ndarray, reach: float, rng: np.random.Generator) -> Move:
    """One trajectory, of about `reach` times the typical length."""
    step, momentum = dynamics.step_size * rng.uniform(0.6, 1.2), rng.standard_normal(len(scores))
    count = min(1 + int(reach * rng.uniform(0.5, 1.5) * dynamics.length / step), MOST_STEPS)

    def trajectory(start: np.ndarray, push: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray, float]:
        return _leapfrog(
            emulator, np.ascontiguousarray(dynamics.root), start, push, step / FINER**level, count * 2**level
        )

    for level in range(REFINEMENTS + 1):
        end, last_momentum, error = trajectory(scores, momentum, level)
        if error < math.inf:
            break
    chance = math.exp(-max(error, 0.0))
    # The way back must come to the same step size.
    if rng.random() < chance and all(trajectory(end, -last_momentum, k)[2] == math.inf for k in range(level)):
        return Move(end, float(last_momentum @ last_momentum) / 2, 0.0 if level else chance, False)
    return Move(scores, float(momentum @ momentum) / 2, 0.0 if level else chance, error == math.inf)


def jump(emulator: Emulator, population: np.ndarray, scores: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """By the difference between two members of a fixed population, which can lead from one peak to another."""
    value = emulate(emulator, scores)[0]
    for first, second in population[rng.integers(len(population), size=(JUMPS, 2))]:
        there = scores + (first - second)
        if (new := emulate(emulator, there)[0]) > value - rng.exponential():
            scores, value = there, new
    return scores


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-12 * values[-1]) ** exponent) @ vectors.T


def _covariance(rows: np.ndarray) -> np.ndarray:
    """Shrunk a little toward the identity, so that few or repeated rows leave the metric as it is."""
    return np.atleast_2d(np.cov(rows.T)) + 0.01 * np.eye(rows.shape[1])


def reshaped(root: np.ndarray, scores: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """The root of a better metric: the geometric mean of the points' covariance and the gradients' precision."""
    positions, forces = np.linalg.solve(root, scores.T).T, gradients @ root
    sizes = np.linalg.norm(forces, axis=1, keepdims=True) + 1e-300
    forces = forces * np.minimum(1, 3 * np.quantile(sizes, 0.8) / sizes)  # one cliff must not set the metric
    half, undo = (_power(_covariance(forces), exponent) for exponent in (0.5, -0.5))
    return root @ _power(undo @ _power(half @ _covariance(positions) @ half, 0.5) @ undo, 0.5)


def refitted(dynamics: Dynamics, emulator: Emulator, population: np.ndarray) -> Dynamics:
    root = reshaped(dynamics.root, population, np.array([emulate(emulator, each)[1] for each in population]))
    widest = math.sqrt(np.linalg.eigvalsh(_covariance(np.linalg.solve(root, population.T).T))[-1])
    return Dynamics(root, dynamics.step_size, max(1.2 * widest, math.pi / 2))  # a quarter period is π/2


def retuned(dynamics: Dynamics, acceptance: float, aim: float) -> Dynamics:
    """The share of trajectories refused goes with about the square of the step size."""
    factor = np.clip(math.sqrt((1 - aim) / max(1 - acceptance, 1e-3)), 0.4, 1.4)
    return dynamics._replace(step_size=min(float(dynamics.step_size * factor), LONGEST_STEP))
