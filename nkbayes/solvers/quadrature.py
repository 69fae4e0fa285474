"""Rules for expectations over independent standard normal shocks: nodes (J, shocks), and weights (J,)."""

from collections.abc import Callable
from functools import partial
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from nkbayes.support.errors import unknown


def monomial_rule(shocks: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes (2n, n) at ±√n on each axis, and equal weights. Exact for cubics in standard normal shocks."""
    axes = np.sqrt(shocks) * np.eye(shocks)
    return np.vstack([axes, -axes]), np.full(2 * shocks, 0.5 / shocks)


def _degree_five(shocks: int) -> tuple[np.ndarray, np.ndarray]:
    """Stroud's rule: the centre, two nodes on each axis, and four in each plane. Past n = 4, some weigh below 0."""
    axes, size = np.sqrt(shocks + 2) * np.eye(shocks), shocks + 2
    planes = [(a * u + b * v) / np.sqrt(2) for u, v in combinations(axes, 2) for a, b in product((1, -1), repeat=2)]
    weights = np.repeat([2 / size, (4 - shocks) / (2 * size**2), 1 / size**2], [1, 2 * shocks, len(planes)])
    return np.vstack([np.zeros(shocks), axes, -axes, *planes]), weights


def _hermite(points: int, shocks: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    picks = np.array(list(product(range(points), repeat=shocks)))
    return nodes[picks], (weights / weights.sum())[picks].prod(axis=1)


class Rule(NamedTuple):
    """Both are functions of the number of shocks."""

    build: Callable[[int], tuple[np.ndarray, np.ndarray]]
    size: Callable[[int], int]


RULES = {
    "monomial3": Rule(monomial_rule, lambda shocks: 2 * shocks),
    "monomial5": Rule(_degree_five, lambda shocks: 2 * shocks**2 + 1),
    **{f"hermite{points}": Rule(partial(_hermite, points), partial(pow, points)) for points in (3, 5, 7, 9)},
}


def rule_named(name: object) -> Rule:
    if not isinstance(name, str) or name not in RULES:
        raise unknown("quadrature rule", name, RULES)
    return RULES[name]
