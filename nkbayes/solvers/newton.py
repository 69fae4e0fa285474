"""Newton's method for a projection, from a start that is already close.

A Hessian costs as much as eight evaluations of the residuals. So each one is used for as long as it
serves, with Broyden's updates on top. There is no line search: steps that do not shrink end the attempt,
so the method cannot wander off to another minimum.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from nkbayes.numerics.kernel import kernel
from nkbayes.numerics.machine import Program, run
from nkbayes.solvers.collocation import Collocation

MOST_HESSIANS = 5
MOST_UPDATES = 24
LONGEST_STEP = 0.5  # steps are measured against each variable's largest loading

COUNT=[0,0]

class Minimum(NamedTuple):
    """A point less than the tolerance from a strict local minimum, and the derivatives there."""

    unknowns: np.ndarray  # the loadings, then the multipliers
    jacobian: np.ndarray
    factor: np.ndarray  # the Hessian's upper Cholesky factor


@kernel
def _solve(factor: np.ndarray, vector: np.ndarray) -> None:
    """vector ← (U′U)⁻¹ vector"""
    for i in range(len(vector)):
        vector[i] /= factor[i, i]
        solved, row, rest = vector[i], factor[i, i + 1 :], vector[i + 1 :]
        for j in range(len(rest)):
            rest[j] -= solved * row[j]
    for i in range(len(vector) - 1, -1, -1):
        vector[i] = (vector[i] - np.dot(factor[i, i:][1:], vector[i + 1 :])) / factor[i, i]


@kernel
def _iterate(
    conditions: Program, setting: np.ndarray, grid: np.ndarray, near: Minimum, scale: np.ndarray, tolerance: float
) -> tuple[np.ndarray, float, int]:
    """Broyden's method on `near`'s derivatives. Returns the best point, the step due there, and the steps taken."""
    loadings, count = len(scale), grid.shape[1]
    shared = np.concatenate((setting, near.unknowns[:loadings]))
    points = np.concatenate((grid.ravel(), near.unknowns[loadings:]))
    multipliers = points[grid.size :]
    equations = len(multipliers) // count
    steps, squares = np.zeros((MOST_UPDATES, len(near.unknowns))), np.zeros(MOST_UPDATES)
    unknowns, best, shortest, taken = near.unknowns.copy(), near.unknowns.copy(), LONGEST_STEP, 0
    for k in range(MOST_UPDATES):
        values = run(conditions, shared, points.reshape(-1, count))
        gap = values[:equations].ravel() - multipliers
        move = gap @ near.jacobian
        move += values[equations:] @ np.ones(count)
        _solve(near.factor, move)
        step = np.concatenate((-move, gap - near.jacobian @ move))

        # Broyden's inverse is a product of rank-one corrections, one for each earlier step.
        for j in range(k):
            overlap = np.dot(step[:loadings] * scale, steps[j, :loadings] * scale) / squares[j]
            for i in range(len(step)):
                step[i] = step[i] + overlap * steps[j + 1, i] if j + 1 < k else step[i] / (1.0 - overlap)
        squares[k] = np.dot(step[:loadings] * scale, step[:loadings] * scale)
        length = np.sqrt(squares[k])
        if length < shortest:
            best, shortest, taken = unknowns.copy(), length, k
        if length < tolerance or not length < min(4.0 * shortest, LONGEST_STEP) or k > taken + 2:
            break
        for i in range(len(step)):
            steps[k, i] = step[i]
            unknowns[i] += step[i]
        for i in range(loadings):
            shared[len(setting) + i] = unknowns[i]
        for i in range(len(multipliers)):
            multipliers[i] = unknowns[loadings + i]
    return best, shortest, taken, k+1


def linearise(problem: Collocation, setting: np.ndarray, unknowns: np.ndarray) -> Minimum | None:
    """The derivatives at a point, or None where the Hessian is not positive definite."""
    jacobian, hessian = problem.curvature(setting, *problem.split(unknowns))
    COUNT[0]+=1
    factor, failed = lapack.dpotrf(hessian.T, lower=1, overwrite_a=1)
    return None if failed or not np.isfinite(factor[-1, -1]) else Minimum(unknowns, jacobian, factor.T)


def minimise(problem: Collocation, setting: np.ndarray, start: np.ndarray, tolerance: float, near: Minimum | None = None) -> Minimum | None:
    """The minimum next to `start`, or None. The derivatives of a minimum `near` by may save a Hessian."""
    sizes = np.abs(problem.split(start)[0].reshape(problem.shape)).max(axis=1)
    scale = np.repeat(1 / np.maximum(sizes, 1e-4 * sizes.max()), problem.shape[1])

    def iterate(point: Minimum) -> tuple[np.ndarray, float, int]:
        *r, n = _iterate(problem.conditions.program, setting, problem.grid, point, scale, tolerance)
        COUNT[1]+=n
        if len(COUNT)>2: print("  risk %.3f"%setting[-1], "len %.1e"%r[1], r[2], n)
        return r

    unknowns = start if near is None else iterate(near._replace(unknowns=start))[0]
    for _ in range(MOST_HESSIANS):
        point = linearise(problem, setting, unknowns)
        if point is None:
            return None
        unknowns, length, taken = iterate(point)
        if taken == 0:
            return point if length < tolerance else None
    return None
