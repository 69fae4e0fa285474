"""The stable subspace of a linear model, by the generalised Schur decomposition."""

import math
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.autodiff import Array, apply
from nkbayes.numerics.kernel import inner_kernel
from nkbayes.numerics.lapack import FLIPPED, dgetrf, dgetrs, routine
from nkbayes.numerics.stages import stage
from nkbayes.solvers.perturbation.balance import NOT_INDEPENDENT
from nkbayes.support.errors import Reason, SolutionError

STABLE = 1 + 1e-6  # as in Dynare, so that a state may have a unit root
NOT_ONE = 1e-9  # a root at least this far from one is no unit root
DEPENDENT, EXPLOSIVE, MISCOUNTED, TOO_CLOSE, RANK = range(1, 6)
NO, YES = map(ord, "NV")

dgges, dtgsen = routine("lapack", "dgges"), routine("lapack", "dtgsen")


class _Work(NamedTuple):
    scaled: np.ndarray  # like the equations
    pencil: np.ndarray  # (3, size, size): today's matrix, tomorrow's and the Schur vectors, each transposed
    roots: np.ndarray  # (4, size): real and imaginary parts, denominators, and sizes
    floats: np.ndarray
    chosen: np.ndarray  # (size,)
    integers: np.ndarray  # the count of stable roots, LAPACK's status, and two more for it


@inner_kernel
def _eliminate(rows: np.ndarray, count: int) -> bool:
    """Clear the first `count` columns below as many rows, by Gaussian elimination. False if they are dependent."""
    for j in range(count):
        best = j
        for i in range(j, len(rows)):
            if abs(rows[i, j]) > abs(rows[best, j]):
                best = i
        if abs(rows[best, j]) < 1e-14:
            return False
        for k in range(rows.shape[1]):
            rows[j, k], rows[best, k] = rows[best, k], rows[j, k]
        for i in range(j + 1, len(rows)):
            if rows[i, j] != 0.0:
                factor = rows[i, j] / rows[j, j]
                for k in range(rows.shape[1]):
                    rows[i, k] -= factor * rows[j, k]
    return True


@inner_kernel
def _choose(work: _Work, states: int, lenient: bool) -> int:
    """Mark the smallest roots, one for each state, if those are the stable ones."""
    roots, stable, inner, outer = work.roots, 0, 0.0, math.inf
    for k in range(roots.shape[1]):
        top, bottom = math.hypot(roots[0, k], roots[1, k]), abs(roots[2, k])
        if top + bottom < 1e-12:
            return DEPENDENT
        roots[3, k] = roots[3, k - 1] if roots[1, k] < 0 else top / bottom  # the same for a complex pair
        stable += roots[3, k] < STABLE
    work.integers[0] = stable
    for k in range(roots.shape[1]):
        smaller = 0
        for other in range(roots.shape[1]):
            smaller += roots[3, other] < roots[3, k] or (roots[3, other] == roots[3, k] and other < k)
        work.chosen[k] = smaller < states
        if smaller < states:
            inner = max(inner, roots[3, k])
        else:
            outer = min(outer, roots[3, k])
    is_unique = outer > 1 + NOT_ONE or (lenient and outer < 1 - NOT_ONE)
    return 0 if inner < STABLE and is_unique and (inner < outer or not states) else MISCOUNTED


@stage
def _stable_rule(
    equations: np.ndarray,
    row_scales: np.ndarray,
    units: np.ndarray,
    persistences: np.ndarray,
    rule: np.ndarray,
    lenient: bool,
    work: _Work,
) -> int:
    for i in range(len(persistences)):
        if not abs(persistences[i]) < STABLE:
            return EXPLOSIVE
    (forward, states), scaled = rule.shape, work.scaled
    size, others = forward + states, len(equations) - forward - states
    for i in range(len(equations)):
        for j in range(len(units)):
            scaled[i, j] = row_scales[i] * equations[i, j] * units[j]
    if not _eliminate(scaled, others):
        return DEPENDENT
    if not size:
        return 0
    today, tomorrow, vectors = work.pencil[0], work.pencil[1], work.pencil[2]
    for i in range(size):
        for j in range(size):
            today[j, i], tomorrow[j, i] = -scaled[others + i, others + j], scaled[others + i, others + size + j]
    real, imaginary, denominator, floats = work.roots[0], work.roots[1], work.roots[2], work.floats
    status, spare, chosen = work.integers[1:], work.integers[2:], work.chosen
    dgges(
        NO, YES, NO, 0, size, today, size, tomorrow, size, spare, real, imaginary, denominator,
        floats, 1, vectors, size, floats, len(floats), chosen, status,
    )  # fmt: skip
    if status[0]:
        return TOO_CLOSE
    failed = _choose(work, states, lenient)
    if failed:
        return failed
    dtgsen(
        0, 0, 1, chosen, size, today, size, tomorrow, size, real, imaginary, denominator,
        floats, 1, vectors, size, spare, floats, floats, floats, floats, len(floats), work.integers[3:], 1, status,
    )  # fmt: skip
    if status[0]:
        return TOO_CLOSE
    for i in range(forward):
        for k in range(states):
            rule[i, k] = vectors[k, states + i]
    dgetrf(states, states, vectors, size, chosen, status)
    dgetrs(FLIPPED, states, forward, vectors, size, chosen, rule, max(states, 1), spare)
    for i in range(forward):
        for k in range(states):
            if not abs(rule[i, k]) < 1e14:
                return RANK
            rule[i, k] *= units[others + states + i] / units[others + k]
    return RANK if status[0] else 0


def stable_rule(
    equations: Array, row_scales: Array, units: Array, persistences: Array, forward: int, states: int, lenient: bool
) -> Array:
    """The g (forward, states) in y = g x, given equations · (w, x, y, x′, E[y′]) = 0 for other variables w.

    The exogenous states stay apart, but for their `persistences`, which must be stable too. Where there are many
    stable solutions, `lenient` takes the one with the smallest roots: it continues the unique one.
    """
    size, exogenous = forward + states, len(persistences)
    floats = map(np.zeros, (equations.shape, (3, size, size), (4, size), 80 * size + 20))
    work = _Work._make([*floats, np.zeros(size, np.int32), np.zeros(4, np.int32)])

    def failure(status: int, *_: object) -> SolutionError:
        if status == MISCOUNTED:
            many = work.integers[0] >= states
            outcome = "are many stable solutions" if many else "is no stable solution"
            return SolutionError(
                Reason.INDETERMINACY if many else Reason.UNSTABLE,
                f"the Blanchard-Kahn count fails, with {work.integers[0] + exogenous} stable roots for "
                f"{states + exogenous} states, so there {outcome}",
            )
        reason, detail = {
            DEPENDENT: (Reason.INDETERMINACY, NOT_INDEPENDENT),
            EXPLOSIVE: (Reason.UNSTABLE, "a shock's persistence is above one, so there is no stable solution"),
            TOO_CLOSE: (Reason.NO_CONVERGENCE, "stable and unstable roots are too close to be told apart"),
            RANK: (Reason.UNSTABLE, "the Blanchard-Kahn rank condition fails: some state cannot be kept stable"),
        }[status]
        return SolutionError(reason, detail)

    inputs = [equations, row_scales, units, persistences]
    return apply(_stable_rule, None, inputs, [(forward, states)], lenient, work, failure=failure)[0]
