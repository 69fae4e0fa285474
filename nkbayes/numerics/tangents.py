"""The values and Jacobians of polynomials at a point."""

import numpy as np

from nkbayes.numerics.polynomials import Tree


def tangent(tree: Tree, coefficients: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    jets = np.zeros((len(tree.parent), 1 + len(point)))  # each monomial's value and gradient
    jets[0, 0] = 1.0
    for m in range(1, len(jets)):
        parent, variable = jets[tree.parent[m]], tree.variable[m]
        jets[m] = parent * point[variable]
        jets[m, 1 + variable] += parent[0]
    both = coefficients @ jets
    return both[:, 0], both[:, 1:]
