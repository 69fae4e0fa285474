"""The values and Jacobians of polynomials at a point, and their adjoint."""

import numpy as np

from nkbayes.numerics.kernel import kernel
from nkbayes.numerics.polynomials import Tree


@kernel
def _jets(tree: Tree, point: np.ndarray) -> np.ndarray:
    """(K, 1 + n): each monomial's value and gradient."""
    jets = np.zeros((len(tree.parent), 1 + len(point)))
    jets[0, 0] = 1.0
    for m in range(1, len(jets)):
        p, v = tree.parent[m], tree.variable[m]
        for k in range(jets.shape[1]):
            jets[m, k] = jets[p, k] * point[v]
        jets[m, 1 + v] += jets[p, 0]
    return jets


@kernel
def tangent(tree: Tree, coefficients: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values and the Jacobian of polynomials."""
    both = coefficients @ _jets(tree, point)
    return both[:, 0].copy(), both[:, 1:].copy()


@kernel
def tangent_adjoint(
    tree: Tree,
    coefficients: np.ndarray,
    point: np.ndarray,
    values_bar: np.ndarray,
    jacobian_bar: np.ndarray,
    coefficients_bar: np.ndarray,
) -> np.ndarray:
    """Add to `coefficients_bar`, and return the point's adjoint."""
    jets, both_bar = _jets(tree, point), np.hstack((values_bar.reshape(-1, 1), jacobian_bar))
    coefficients_bar += both_bar @ jets.T
    jets_bar, point_bar = coefficients.T @ both_bar, np.zeros(len(point))
    for m in range(len(jets) - 1, 0, -1):
        p, v, total = tree.parent[m], tree.variable[m], 0.0
        jets_bar[p, 0] += jets_bar[m, 1 + v]
        for k in range(jets.shape[1]):
            total += jets_bar[m, k] * jets[p, k]
            jets_bar[p, k] += jets_bar[m, k] * point[v]
        point_bar[v] += total
    return point_bar
