"""Past a fold: from where the projection's minimum has vanished, downhill to the next one.

Short steps of a fixed length, each the best within that length, keep close to the path of steepest descent.
So the minimum at which they end does not depend on their size.
"""

import numpy as np
from scipy.optimize import brentq

from nkbayes.solvers.projection.collocation import Collocation
from nkbayes.solvers.projection.newton import Minimum, minimise, step_scale

FIRST_RADIUS, MOST_STEPS = 0.1, 25


def _step_within(curvatures: np.ndarray, slopes: np.ndarray, radius: float) -> np.ndarray:
    """The minimum of a quadratic within a ball, in the coordinates of its eigenvectors."""

    def excess(shift: float) -> float:
        return float(np.linalg.norm(slopes / (curvatures + shift))) - radius

    reach = 2 * np.linalg.norm(slopes) / radius
    least = max(-curvatures[0], 0.0) * (1 + 1e-12) + 1e-12 * reach
    shift = brentq(excess, least, least + reach, xtol=1e-14 * reach, rtol=1e-6) if excess(least) > 0 else least
    return -slopes / (curvatures + shift)


def descend(problem: Collocation, setting: np.ndarray, unknowns: np.ndarray, tolerance: float) -> Minimum | None:
    scale = step_scale(problem, unknowns)
    radius, previous = FIRST_RADIUS, np.zeros(len(scale))
    for _ in range(MOST_STEPS):
        loadings, multipliers = problem.split(unknowns)
        jacobian, hessian = problem.derivatives(setting, unknowns)
        residuals, pull = problem.evaluate(problem.conditions, setting, loadings, multipliers)
        gap = (residuals - multipliers).ravel()
        gradient = (pull.sum(axis=1) + jacobian @ gap) / scale
        if not (np.isfinite(hessian).all() and np.isfinite(gradient).all() and gradient.any()):
            return None
        curvatures, directions = np.linalg.eigh(hessian / scale / scale[:, None])
        step = directions @ _step_within(curvatures, directions.T @ gradient, radius)
        unknowns = unknowns + np.concatenate([step / scale, gap + (step / scale) @ jacobian])
        if curvatures[0] > 0 and np.linalg.norm(step) < 0.99 * radius:
            found = minimise(problem, setting, unknowns, tolerance)
            if found is not None:
                return found
        radius, previous = radius / 2 if step @ previous < 0 else radius, step
    return None
