"""Which minimum is the solution: the one reached by scaling all shocks up from zero."""

from collections.abc import Callable

import numpy as np

from nkbayes.errors import Reason, SolutionError
from nkbayes.solvers.collocation import Collocation
from nkbayes.solvers.newton import Minimum, minimise

TOLERANCE = 1e-5  # on the last Newton step, which is then taken, so the error is of the order of its square
ON_THE_WAY = 1e-4
FIRST_STRIDE, SHORTEST_STRIDE, MOST_STRIDES = 0.25, 1e-4, 150


def follow_risk(
    problem: Collocation, setting_at: Callable[[float], np.ndarray], start_at: Callable[[float], np.ndarray]
) -> Minimum:
    """Each stride starts from the perturbation, `start_at(risk)`, plus an extrapolation of its error so far."""
    risks, corrections = [0.0], [0.0 * start_at(0.0)]
    stride = FIRST_STRIDE
    for _ in range(MOST_STRIDES):
        risk = min(risks[-1] + stride, 1.0)
        known, perturbed = risks[-3:], start_at(risk)
        parabola = np.linalg.solve(np.vander(known).T, np.vander([risk], len(known))[0])
        start = perturbed + parabola @ np.array(corrections[-3:])
        found = minimise(problem, setting_at(risk), start, TOLERANCE if risk == 1.0 else ON_THE_WAY)
        if found is None:
            stride = (risk - risks[-1]) / 2
            if stride < SHORTEST_STRIDE:
                break
        elif risk == 1.0:
            return found
        else:
            risks.append(risk)
            corrections.append(found.unknowns - perturbed)
            stride *= 1.2
    raise SolutionError(
        Reason.NO_CONVERGENCE,
        f"the projection's minimum vanishes in a fold when the shocks reach {risks[-1]:.1%} of their size",
    )
