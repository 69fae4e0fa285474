"""Simulation of a pruned state space."""

import numpy as np

from nkbayes.numerics.kernel import kernel
from nkbayes.numerics.polynomials import Tree, fill_monomials
from nkbayes.statespace.pruning import StateSpace


@kernel
def _iterate(tree: Tree, transition: np.ndarray, start: np.ndarray, impulses: np.ndarray) -> np.ndarray:
    path = impulses.copy()
    monomials = np.empty((transition.shape[1], start.shape[1]))
    for t in range(len(path)):
        fill_monomials(tree, path[t - 1] if t else start, monomials)
        path[t] += transition @ monomials
    return path


def simulate_states(space: StateSpace, start: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """The states (T, n, paths) that follow `start` (n, paths) under standardised `shocks` (T, shocks, paths)."""
    return _iterate(
        space.basis.tree, np.ascontiguousarray(space.transition), np.ascontiguousarray(start), space.impact @ shocks
    )


def burn_in(space: StateSpace) -> int:
    """Enough periods for the start to have shrunk to a millionth."""
    first_order = space.basis.count(1) - 1
    root = np.abs(np.linalg.eigvals(space.transition[:first_order, 1 : 1 + first_order])).max()
    return int(np.clip(np.log(1e-6) / np.log(np.clip(root, 0.5, 1 - 1e-9)), 20, 100_000))
