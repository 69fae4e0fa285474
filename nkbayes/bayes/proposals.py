"""Proposals: Hamiltonian trajectories on the emulator, each with a Metropolis test of its own.

Such a move is reversible with respect to the emulator's density, which is all that the chains ask of it.
It is compiled, since a trajectory has over a hundred steps and should cost far less than one solve of the model.
"""

import math
from typing import NamedTuple

import numpy as np

from nkbayes.bayes.emulator import Emulator, emulate
from nkbayes.bayes.emulator_fit import with_new_floor
from nkbayes.numerics.kernel import kernel

DIVERGENCE = 1000.0  # an error in the energy, as in PyMC
MOST_STEPS, LONGEST_STEP = 1000, 0.5
TUNING_ROUNDS, TUNING_MOVES = 3, 80


class Dynamics(NamedTuple):
    root: np.ndarray  # the scores move by root · momentum
    step_size: float
    length: float  # of a typical trajectory


class Move(NamedTuple):
    scores: np.ndarray  # the start itself, if the emulator's own test failed
    kinetic: float
    acceptance: float
    step_size: float
    diverging: bool


@kernel
def _leapfrog(
    emulator: Emulator, root: np.ndarray, scores: np.ndarray, momentum: np.ndarray, step: float, count: int
) -> tuple[np.ndarray, float, float]:
    """The end, its kinetic energy, and the error in the energy, which is infinite after a divergence."""
    value, gradient = emulate(emulator, scores)
    energy, error, force = momentum @ momentum / 2 - value, 0.0, gradient @ root
    for _ in range(count):
        momentum = momentum + step / 2 * force
        scores = scores + step * (root @ momentum)
        value, gradient = emulate(emulator, scores)
        force = gradient @ root
        momentum += step / 2 * force
        error = momentum @ momentum / 2 - value - energy
        if not abs(error) < DIVERGENCE:
            return scores, 0.0, math.inf
    return scores, momentum @ momentum / 2, error


def move(
    emulator: Emulator, dynamics: Dynamics, scores: np.ndarray, reach: float, rng: np.random.Generator, legs: int = 1
) -> Move:
    """Each leg has a momentum and a test of its own, and is about `reach` times the typical length."""
    if legs > 1:
        first = move(emulator, dynamics, scores, reach, rng, legs - 1)
        last = move(emulator, dynamics, first.scores, reach, rng)
        return last._replace(diverging=first.diverging or last.diverging)
    step, momentum = dynamics.step_size * rng.uniform(0.6, 1.2), rng.standard_normal(len(scores))
    count = min(1 + int(reach * rng.uniform(0.5, 1.5) * dynamics.length / step), MOST_STEPS)
    end, kinetic, error = _leapfrog(emulator, dynamics.root, scores, momentum, step, count)
    acceptance = math.exp(-max(error, 0.0))
    if rng.random() < acceptance:
        return Move(end, kinetic, acceptance, step, False)
    return Move(scores, float(momentum @ momentum) / 2, acceptance, step, error == math.inf)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**exponent) @ vectors.T


def _covariance(rows: np.ndarray) -> np.ndarray:
    """Shrunk a little toward the identity, so that few or repeated rows leave the metric as it is."""
    return np.atleast_2d(np.cov(rows.T)) + 0.1 * np.eye(rows.shape[1])


def tuned(
    emulator: Emulator, dynamics: Dynamics, target_accept: float, rng: np.random.Generator
) -> tuple[Emulator, Dynamics]:
    """The emulator with its floor set, and dynamics for it.

    The metric is the geometric mean of the draws' covariance and the gradients' precision.
    Short steps cost little here, so the emulator's test fails an eighth as often as `target_accept` allows.
    """
    scores, aim = emulator.centre, 1 - (1 - target_accept) / 8
    for number in range(TUNING_ROUNDS):
        draws = []
        for _ in range(TUNING_MOVES):
            scores, _, acceptance, *_ = move(emulator, dynamics, scores, 1.0, rng)
            step_size = dynamics.step_size * math.exp(max(acceptance - aim, -0.5) / (1 + number))
            dynamics = dynamics._replace(step_size=min(step_size, LONGEST_STEP))
            draws.append(scores)
        emulator = with_new_floor(emulator, np.array(draws))
        positions = np.linalg.solve(dynamics.root, np.transpose(draws)).T
        if number < TUNING_ROUNDS - 1:
            forces = np.array([emulate(emulator, each)[1] for each in draws]) @ dynamics.root
            half, undo = (_power(_covariance(forces), exponent) for exponent in (0.5, -0.5))
            change = _power(undo @ _power(half @ _covariance(positions) @ half, 0.5) @ undo, 0.5)
            positions, dynamics = np.linalg.solve(change, positions.T).T, dynamics._replace(root=dynamics.root @ change)
        widest = math.sqrt(np.linalg.eigvalsh(_covariance(positions))[-1])
        dynamics = dynamics._replace(length=max(1.2 * widest, math.pi / 2))  # a quarter period is π/2
    return emulator, dynamics
