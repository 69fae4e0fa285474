"""Which minimum is the solution: the one reached by scaling all shocks up from zero.

On the way a minimum can merge with a saddle and vanish, which is a fold. The path then drops to the next
minimum downhill and goes on from there, so the solution jumps as the parameters cross a fold.

Every solve goes the whole way. A start from nearby parameters would be faster, but where minima coexist it can stay
with one that is no longer the solution, and nothing about that minimum itself tells so.
"""

from collections.abc import Callable

import numpy as np

from nkbayes.solvers.projection.collocation import Collocation
from nkbayes.solvers.projection.descent import descend
from nkbayes.solvers.projection.newton import Minimum, minimise
from nkbayes.support.errors import Reason, SolutionError

TOLERANCE = 1e-5  # on the last Newton step, which is then taken, so the error is of the order of its square
FINE_TOLERANCE = 1e-8  # since gradients are only right to the tolerance itself
ON_THE_WAY = 1e-3
FIRST_STRIDE, SHORTEST_STRIDE, MOST_STRIDES = 0.4, 0.01, 100
OVER_A_FOLD, MOST_FOLDS = 0.02, 4


def _predicted_error(risks: list[float], errors: list[np.ndarray], risk: float) -> np.ndarray | float:
    """Of the perturbation, which is of third order in the risk. Its factor is extrapolated from the last two."""
    if not risks:
        return 0.0
    known = np.array(risks[-2:])
    line = np.linalg.solve(np.vander(known).T, np.vander([risk], len(known))[0])
    return (line * (risk / known) ** 3) @ np.array(errors[-2:])


def follow_risk(
    problem: Collocation, setting_at: Callable[[float], np.ndarray], start_at: Callable[[float], np.ndarray], fine: bool
) -> Minimum:
    """Each stride starts from the perturbation, `start_at(risk)`, plus an extrapolation of its error so far."""
    risks: list[float] = []
    errors: list[np.ndarray] = []
    reached, stride, growth, folds = 0.0, FIRST_STRIDE, 1.0, 0
    for _ in range(MOST_STRIDES):
        at_fold = stride < SHORTEST_STRIDE
        if at_fold:
            folds, stride = folds + 1, OVER_A_FOLD
            del risks[:-1], errors[:-1]
        risk = min(reached + stride, 1.0)
        perturbed, setting = start_at(risk), setting_at(risk)
        start, tolerance = perturbed + _predicted_error(risks, errors, risk), TOLERANCE if risk == 1.0 else ON_THE_WAY
        if at_fold:
            found = descend(problem, setting, start, tolerance)
        else:
            found = minimise(problem, setting, start, tolerance, confirm=risk == 1.0)
        if found is None:
            stride, growth = (risk - reached) / 2, 1.0
            if at_fold or (stride < SHORTEST_STRIDE and folds == MOST_FOLDS):
                break
        elif risk == 1.0:
            if fine:  # which rounding can put out of reach
                found = minimise(problem, setting, found.unknowns, FINE_TOLERANCE, found) or found
            return found._replace(past_fold=folds > 0)
        else:
            if at_fold:
                risks, errors = [], []
            risks.append(reached := risk)
            errors.append(found.unknowns - perturbed)
            stride, growth = stride * growth, 1.5
    raise SolutionError(
        Reason.NO_CONVERGENCE,
        f"the projection's minimum vanishes in a fold when the shocks reach {reached:.0%} of their size, "
        "and no other lies near",
    )
