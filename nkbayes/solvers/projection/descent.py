"""Past a fold: from where the projection's minimum has vanished, downhill to the next one.

Short steps of a fixed length, each the best within that length, keep close to the path of steepest descent.
So the minimum at which they end does not depend on their size.
"""

import numpy as np
from scipy.optimize import brentq

from nkbayes.numerics.stages import Call, python_stage
from nkbayes.solvers.projection.newton import Newton

FIRST_RADIUS, MOST_STEPS = 0.1, 25


def _step_within(curvatures: np.ndarray, slopes: np.ndarray, radius: float) -> np.ndarray:
    """The minimum of a quadratic within a ball, in the coordinates of its eigenvectors."""

    def excess(shift: float) -> float:
        return float(np.linalg.norm(slopes / (curvatures + shift))) - radius

    reach = 2 * np.linalg.norm(slopes) / radius
    least = max(-curvatures[0], 0.0) * (1 + 1e-12) + 1e-12 * reach
    shift = brentq(excess, least, least + reach, xtol=1e-14 * reach, rtol=1e-6) if excess(least) > 0 else least
    return -slopes / (curvatures + shift)


@python_stage
def descend(newton: Newton, rescale: Call, minimise: Call) -> int:
    rescale()
    scale, unknowns, equations = newton.scale.flatten(), newton.unknowns, len(newton.scale)
    radius, previous = FIRST_RADIUS, np.zeros(len(scale))
    for _ in range(MOST_STEPS):
        newton.find_derivatives()
        newton.find_conditions()
        gap = newton.conditions[:equations].ravel() - unknowns[len(scale) :]
        gradient = (newton.conditions[equations:].sum(axis=1) + newton.jacobian @ gap) / scale
        if not (
            np.isfinite(hessian := np.tril(newton.hessian)).all() and np.isfinite(gradient).all() and gradient.any()
        ):
            return 1
        curvatures, directions = np.linalg.eigh(hessian / scale / scale[:, None])
        step = directions @ _step_within(curvatures, directions.T @ gradient, radius)
        unknowns += np.concatenate([step / scale, gap + (step / scale) @ newton.jacobian])
        if curvatures[0] > 0 and np.linalg.norm(step) < 0.99 * radius:
            here = unknowns.copy()
            if not minimise():
                return 0
            unknowns[:] = here
        radius, previous = radius / 2 if step @ previous < 0 else radius, step
    return 1
