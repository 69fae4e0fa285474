"""Which minimum is the solution: the one reached by scaling all shocks up from zero.

On the way a minimum can merge with a saddle and vanish, which is a fold. The path then drops to the next
minimum downhill and goes on from there, so the solution jumps as the parameters cross a fold.
"""

from collections.abc import Callable

import numpy as np

from nkbayes.errors import Reason, SolutionError
from nkbayes.solvers.collocation import Collocation
from nkbayes.solvers.descent import descend
from nkbayes.solvers.newton import Minimum, minimise

TOLERANCE = 1e-5  # on the last Newton step, which is then taken, so the error is of the order of its square
ON_THE_WAY = 1e-4
FIRST_STRIDE, SHORTEST_STRIDE, MOST_STRIDES = 0.25, 2e-4, 200
OVER_A_FOLD, MOST_FOLDS = 0.005, 2


def follow_risk(
    problem: Collocation, setting_at: Callable[[float], np.ndarray], start_at: Callable[[float], np.ndarray]
) -> Minimum:
    """Each stride starts from the perturbation, `start_at(risk)`, plus an extrapolation of its error so far."""
    risks, corrections = [0.0], [0.0 * start_at(0.0)]
    stride, folds = FIRST_STRIDE, 0
    for _ in range(MOST_STRIDES):
        at_fold = stride < SHORTEST_STRIDE
        if at_fold:
            folds, stride = folds + 1, OVER_A_FOLD
            del risks[:-1], corrections[:-1]
        risk = min(risks[-1] + stride, 1.0)
        known, perturbed = risks[-3:], start_at(risk)
        parabola = np.linalg.solve(np.vander(known).T, np.vander([risk], len(known))[0])
        start = perturbed + parabola @ np.array(corrections[-3:])
        search = descend if at_fold else minimise
        found = search(problem, setting_at(risk), start, TOLERANCE if risk == 1.0 else ON_THE_WAY)
        if found is None:
            stride = (risk - risks[-1]) / 2
            if at_fold or (stride < SHORTEST_STRIDE and folds == MOST_FOLDS):
                break
        elif risk == 1.0:
            return found._replace(past_fold=folds > 0)
        else:
            if at_fold:
                risks, corrections = [], []
            risks.append(risk)
            corrections.append(found.unknowns - perturbed)
            stride *= 1.2
    raise SolutionError(
        Reason.NO_CONVERGENCE,
        f"the projection's minimum vanishes in a fold when the shocks reach {risks[-1]:.1%} of their size, "
        "and no other lies near",
    )
