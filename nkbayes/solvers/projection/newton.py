"""Newton's method for a projection, from a start that is already close.

A Hessian costs as much as ten evaluations of the residuals. So each one is used for as long as it
serves, with Broyden's updates on top. There is no line search: steps that do not shrink end the attempt,
so the method cannot wander off to another minimum. Steps are measured against each variable's largest loading.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from nkbayes.numerics.kernel import kernel
from nkbayes.numerics.machine import Program, run
from nkbayes.solvers.projection.collocation import Collocation

MOST_HESSIANS = 5
MOST_UPDATES = 24
LONGEST_STEP = 1.2
MARGIN = 0.3  # aim this far inside the tolerance, so that the next Hessian's step is within it too


class Minimum(NamedTuple):
    """A point less than the tolerance from a strict local minimum, and the derivatives there."""

    unknowns: np.ndarray  # the loadings, then the multipliers
    jacobian: np.ndarray  # J′
    factor: np.ndarray  # the Hessian's upper Cholesky factor
    past_fold: bool = False  # whether the way here from zero risk had a jump in it


@kernel
def _solve(factor: np.ndarray, vector: np.ndarray) -> None:
    """vector ← (U′U)⁻¹ vector"""
    for i in range(len(vector)):
        vector[i] /= factor[i, i]
        solved, row, rest = vector[i], factor[i][i + 1 :], vector[i + 1 :]
        for j in range(len(rest)):
            rest[j] -= solved * row[j]
    for i in range(len(vector) - 1, -1, -1):
        vector[i] = (vector[i] - np.dot(factor[i][i + 1 :], vector[i + 1 :])) / factor[i, i]


@kernel
def _overlap(a: np.ndarray, b: np.ndarray, scale: np.ndarray) -> float:
    total = 0.0
    for i in range(len(scale)):
        total += a[i] * b[i] * scale[i] ** 2
    return total


@kernel
def _iterate(
    conditions: Program, setting: np.ndarray, grid: np.ndarray, near: Minimum, scale: np.ndarray, tolerance: float
) -> tuple[np.ndarray, float, int]:
    """Broyden's method on `near`'s derivatives. Returns the best point, the step due there, and the steps taken."""
    loadings, count = len(scale), grid.shape[1]
    steps, squares = np.zeros((MOST_UPDATES, len(near.unknowns))), np.zeros(MOST_UPDATES)
    unknowns, best, shortest, taken = near.unknowns.copy(), near.unknowns.copy(), LONGEST_STEP, 0
    multipliers = unknowns[loadings:]
    equations = len(multipliers) // count
    for k in range(MOST_UPDATES):
        points = np.concatenate((grid.ravel(), multipliers)).reshape(-1, count)
        values = run(conditions, np.concatenate((setting, unknowns[:loadings])), points)
        gap = values[:equations].ravel() - multipliers
        move = near.jacobian @ gap + values[equations:] @ np.ones(count)
        _solve(near.factor, move)
        step = np.concatenate((-move, gap - move @ near.jacobian))

        # Broyden's inverse is a product of rank-one corrections, one for each earlier step.
        for j in range(k):
            share = _overlap(step, steps[j], scale) / squares[j]
            for i in range(len(step)):
                step[i] = step[i] + share * steps[j + 1, i] if j + 1 < k else step[i] / (1.0 - share)
        squares[k] = _overlap(step, step, scale)
        length = np.sqrt(squares[k])
        if length < shortest:
            best, shortest, taken = unknowns.copy(), length, k
        stalled = not length < min(4.0 * shortest, LONGEST_STEP) or k > taken + 2
        if stalled or length < tolerance * (MARGIN if k else 1.0):
            break
        for i in range(len(step)):
            steps[k, i] = step[i]
            unknowns[i] += step[i]
    return best, shortest, taken


def step_scale(problem: Collocation, unknowns: np.ndarray) -> np.ndarray:
    sizes = np.abs(problem.split(unknowns)[0].reshape(problem.shape)).max(axis=1)
    return np.repeat(1 / np.maximum(sizes, 1e-4 * sizes.max() or 1.0), problem.shape[1])


def minimise(
    problem: Collocation,
    setting: np.ndarray,
    start: np.ndarray,
    tolerance: float,
    near: Minimum | None = None,
    confirm: bool = True,
) -> Minimum | None:
    """The minimum next to `start`, or None. The derivatives at a minimum `near` by may save a Hessian.

    So does leaving it unconfirmed, but then the derivatives that come with it are from where the last steps began.
    """
    scale = step_scale(problem, start)

    def iterate(point: Minimum) -> tuple[np.ndarray, float, int]:
        return _iterate(problem.conditions.program, setting, problem.grid, point, scale, tolerance)

    unknowns = start if near is None else iterate(near._replace(unknowns=start))[0]
    for _ in range(MOST_HESSIANS):
        jacobian, hessian = problem.derivatives(setting, unknowns)
        factor, indefinite = lapack.dpotrf(hessian.T, lower=1, overwrite_a=1)
        if indefinite:
            return None
        point = Minimum(unknowns, jacobian, factor.T)
        unknowns, length, taken = iterate(point)
        if length < tolerance and not (taken and confirm):
            return point._replace(unknowns=unknowns)
        if taken == 0:
            return None
    return None
