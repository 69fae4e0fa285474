"""Standardised grids for the states."""

from itertools import combinations, product

import numpy as np


def _new_extrema(level: int) -> np.ndarray:
    """The Chebyshev extrema that first appear at a level above zero."""
    if level == 1:
        return np.array([-1.0, 1.0])
    return np.cos(np.pi * np.arange(1, 2**level, 2) / 2**level)


def smolyak(dimension: int, level: int) -> np.ndarray:
    """Smolyak's sparse grid on [−1, 1] in each dimension: (dimension, points), the centre first."""
    points = [np.zeros(dimension)]
    for moved in range(1, min(level, dimension) + 1):
        for axes, levels in product(combinations(range(dimension), moved), product(range(1, level + 1), repeat=moved)):
            if sum(levels) <= level:
                for values in product(*map(_new_extrema, levels)):
                    points.append(np.zeros(dimension))
                    points[-1][list(axes)] = values
    return np.array(points).T.copy()


def smolyak_size(dimension: int, level: int) -> int:
    new = [1, 2, *(2 ** (own - 1) for own in range(2, level + 1))]  # on one axis, by level
    counts = [1] + [0] * level  # by the sum of the axes' levels
    for _ in range(dimension):
        counts = [sum(counts[total - own] * new[own] for own in range(total + 1)) for total in range(level + 1)]
    return sum(counts)


def normal_points(dimension: int, count: int) -> np.ndarray:
    """Sobol's points (dimension, count) for a standard normal distribution, with its exact mean and covariance."""
    from scipy.stats import norm, qmc  # slow to import, and the default grid does without

    if not dimension:
        return np.zeros((0, count))
    points = norm.ppf(qmc.Sobol(dimension, scramble=False).fast_forward(1).random(count)).T
    points -= points.mean(axis=1, keepdims=True)
    left, _, right = np.linalg.svd(points, full_matrices=False)
    return np.sqrt(count) * left @ right
