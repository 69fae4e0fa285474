"""Newton's method for a projection, from a start that is already close.

A Hessian costs as much as six evaluations of the residuals. So each one is used for as long as it
serves, with Broyden's updates on top. There is no line search: steps that do not shrink end the attempt,
so the method cannot wander off to another minimum. Steps are measured against each variable's largest loading.
"""

import math
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.formulas import row_sum
from nkbayes.numerics.kernel import inner_kernel
from nkbayes.numerics.lapack import AS_IS, FLIPPED, UPPER, dgemv, routine
from nkbayes.numerics.simd import CACHE_LINE, aligned_zeros
from nkbayes.numerics.stages import Call, invoke, stage
from nkbayes.numerics.vectors import copy
from nkbayes.solvers.projection.collocation import Collocation

MOST_HESSIANS = 5
MOST_UPDATES = 24
LONGEST_STEP = 1.2
MARGIN = 0.3  # aim this far inside the tolerance, so that the next Hessian's step is within it too

dpotrf, dtrsv = routine("lapack", "dpotrf"), routine("blas", "dtrsv")


class Newton(NamedTuple):
    """Where the method stands, and all that it works in. The two calls read `setting` and `unknowns`."""

    setting: np.ndarray
    unknowns: np.ndarray  # the loadings, then the multipliers
    scale: np.ndarray  # of each loading's steps, as (variables, terms)
    find_conditions: Call
    conditions: np.ndarray  # by point: the residuals, then J′ρ
    find_derivatives: Call
    jacobian: np.ndarray  # J′
    hessian: np.ndarray  # its lower triangle, and then its Cholesky factor
    steps: np.ndarray  # since the last Hessian, and last the best point
    squares: np.ndarray  # of their lengths
    status: np.ndarray  # LAPACK's


def newton_for(problem: Collocation, settings: int) -> tuple[Newton, np.ndarray, np.ndarray]:
    """Also the formulas' shared inputs and points, which overlap the setting and the unknowns."""
    (equations, terms), width = problem.shape, problem.padded_grid.shape[1]
    loadings, count = equations * terms, problem.grid.shape[1]
    inputs = aligned_zeros(CACHE_LINE + settings + loadings + equations * width + problem.padded_grid.size)
    inputs = inputs[-(settings + loadings) % CACHE_LINE :]
    shared = inputs[: settings + loadings]
    points = inputs[len(shared) :][: equations * width + problem.padded_grid.size].reshape(-1, width)
    points[equations:] = problem.padded_grid
    unknowns = inputs[settings : len(shared) + equations * width]
    conditions = aligned_zeros(equations + loadings, width)
    newton = Newton(
        shared[:settings], unknowns, np.zeros(problem.shape),
        problem.conditions.bound(shared, points, conditions, count), conditions,
        *problem.bound_derivatives(shared, points),
        np.zeros((MOST_UPDATES + 1, len(unknowns))), np.zeros(MOST_UPDATES), np.zeros(1, np.int32),
    )  # fmt: skip
    return newton, shared, points


@inner_kernel
def solve_with_hessian(factor: np.ndarray, jacobian: np.ndarray, step: np.ndarray) -> None:
    """(g, gap) becomes (s, gap + J s), where s = −H⁻¹ g."""
    n, residuals = jacobian.shape
    dtrsv(UPPER, FLIPPED, AS_IS, n, factor, n, step, 1)
    dtrsv(UPPER, AS_IS, AS_IS, n, factor, n, step, 1)
    for i in range(n):
        step[i] = -step[i]
    dgemv(AS_IS, residuals, n, 1.0, jacobian, residuals, step, 1, 1.0, step[n:], 1)


@inner_kernel
def _overlap(a: np.ndarray, b: np.ndarray, scale: np.ndarray) -> float:
    total = 0.0
    for v in range(len(scale)):
        for i in range(v * scale.shape[1], (v + 1) * scale.shape[1]):
            total += a[i] * b[i] * scale[v, 0] ** 2
    return total


@inner_kernel
def _iterate(newton: Newton, tolerance: float) -> tuple[float, int]:
    """Broyden's method, which ends on its best point. Returns the length of the step due there, and the steps taken."""
    unknowns, steps, values, scale = newton.unknowns, newton.steps, newton.conditions, newton.scale
    (loadings, residuals), equations, width = newton.jacobian.shape, len(scale), values.shape[1]
    best, shortest, taken = steps[MOST_UPDATES], LONGEST_STEP, 0
    copy(best, unknowns)
    for k in range(MOST_UPDATES):
        invoke(newton.find_conditions)
        step = steps[k]
        for e in range(equations):
            for i in range(width):
                step[loadings + e * width + i] = values[e, i] - unknowns[loadings + e * width + i]
        for g in range(loadings):
            step[g] = row_sum(values, equations + g)
        dgemv(FLIPPED, residuals, loadings, 1.0, newton.jacobian, residuals, step[loadings:], 1, 1.0, step, 1)
        solve_with_hessian(newton.hessian, newton.jacobian, step)

        # Broyden's inverse is a product of rank-one corrections, one for each earlier step.
        for j in range(k):
            share = _overlap(step, steps[j], scale) / newton.squares[j]
            factor, later = share if j + 1 < k else share / (1.0 - share), steps[j + 1]
            for i in range(len(step)):
                step[i] += factor * later[i]
        newton.squares[k] = _overlap(step, step, scale)
        length = math.sqrt(newton.squares[k])
        if length < shortest:
            shortest, taken = length, k
            copy(best, unknowns)
        stalled = not length < min(4.0 * shortest, LONGEST_STEP) or k > taken + 2
        if stalled or length < tolerance * (MARGIN if k else 1.0):
            break
        for i in range(len(step)):
            unknowns[i] += step[i]
    copy(unknowns, best)
    return shortest, taken


@stage
def set_scale(unknowns: np.ndarray, scale: np.ndarray) -> int:
    largest = 0.0
    for v in range(len(scale)):
        size = 0.0
        for k in range(scale.shape[1]):
            size = max(size, abs(unknowns[v * scale.shape[1] + k]))
        scale[v, 0], largest = size, max(largest, size)
    for v in range(len(scale)):
        size = max(scale[v, 0], 1e-4 * largest if largest else 1.0)
        for k in range(scale.shape[1]):
            scale[v, k] = 1.0 / size
    return 0


class Aim(NamedTuple):
    """Each is an array of one number, so that it can change between calls."""

    tolerance: np.ndarray  # on the step that is still due
    hope: np.ndarray  # a smaller one, which rounding can put out of reach. Zero leaves the minimum unconfirmed


@stage
def minimise(newton: Newton, rescale: Call, aim: Aim) -> int:
    """Go to the minimum next to the unknowns. A confirmed one has its own derivatives, and its due step comes first."""
    tolerance, hope, n = aim.tolerance[0], aim.hope[0], len(newton.hessian)
    invoke(rescale)
    close = 0  # rounds that have ended within the tolerance
    for used in range(1, MOST_HESSIANS + 3):
        invoke(newton.find_derivatives)
        dpotrf(UPPER, n, newton.hessian, n, newton.status)
        if newton.status[0]:
            return 1
        length, taken = _iterate(newton, tolerance if close > 1 or not hope else hope)
        if length < tolerance and not (taken and hope):
            return 0
        close += length < tolerance
        if taken == 0 or (used >= MOST_HESSIANS and not close):
            return 1
    return 1
