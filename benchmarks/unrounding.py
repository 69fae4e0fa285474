"""Whether one point, among those that round to a paper's printed parameters, gives its printed figures."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.optimize import lsq_linear

ITERATIONS = 3
PROBE = 0.05  # the step of a forward difference, in half digits
LENGTHS = (0.0, 0.25, 0.5, 1.0)  # tried for each step


def closest_point(
    gaps: Callable[[dict[str, float]], np.ndarray], printed: Mapping[str, float], half_digits: Mapping[str, float]
) -> dict[str, float]:
    """The point within `half_digits` of `printed` that has the least squared `gaps`, by Gauss-Newton.

    A move of half a digit costs as much as a gap of one, which holds the parameters that the gaps say nothing of.
    """

    def point(moves: np.ndarray) -> dict[str, float]:
        pairs = zip(half_digits.items(), moves, strict=True)
        return {**printed, **{name: printed[name] + half * move for (name, half), move in pairs}}

    def residuals(moves: np.ndarray) -> np.ndarray:
        return np.append(gaps(point(moves)), moves)

    moves = np.zeros(len(half_digits))
    for _ in range(ITERATIONS):
        here = residuals(moves)
        slopes = np.column_stack([residuals(moves + PROBE * axis) - here for axis in np.eye(len(moves))]) / PROBE
        step = lsq_linear(slopes, slopes @ moves - here, (-1, 1), method="bvls").x - moves
        moves = min((moves + length * step for length in LENGTHS), key=lambda each: np.sum(residuals(each) ** 2))
    return point(moves)
