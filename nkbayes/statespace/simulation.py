"""Simulation of a pruned state space."""

import numpy as np

from nkbayes.numerics.kernel import kernel
from nkbayes.numerics.polynomials import Tree, fill_monomials
from nkbayes.statespace.moments import Moments
from nkbayes.statespace.pruning import StateSpace


@kernel
def _iterate(tree: Tree, transition: np.ndarray, start: np.ndarray, impulses: np.ndarray) -> np.ndarray:
    path = impulses.copy()
    monomials = np.empty((transition.shape[1], start.shape[1]))
    for t in range(len(path)):
        fill_monomials(tree, path[t - 1] if t else start, monomials)
        path[t] += transition @ monomials
    return path


def follow_impulses(space: StateSpace, start: np.ndarray, impulses: np.ndarray) -> np.ndarray:
    """The states (T, n, paths) that follow `start` (n, paths) when `impulses` (T, n, paths) are added."""
    return _iterate(space.basis.tree, *map(np.ascontiguousarray, (space.transition, start, impulses)))


def simulate_states(space: StateSpace, start: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """The states (T, n, paths) that follow `start` (n, paths) under standard `shocks` (T, shocks, paths)."""
    if space.regimes is not None:
        shocks = space.regimes.along(start, shocks)
    return follow_impulses(space, start, space.impact @ shocks)


def series_at(space: StateSpace, series: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The values (T, rows, paths) of `series` (rows, K) at `states` (T, n, paths)."""
    periods, n, paths = states.shape
    points = states.swapaxes(0, 1).reshape(n, -1)
    parts = np.array_split(points, 1 + points.shape[1] // 2000, axis=1)  # so that monomials stay in the cache
    values = np.hstack([series @ space.basis.at(part) for part in parts])
    return values.reshape(len(series), periods, paths).swapaxes(0, 1)


def periods_to_forget(law: np.ndarray) -> int:
    """Enough periods of a linear `law` for its start to have shrunk to a millionth.

    None are enough for a unit root, and each would take it further from the steady state. So then there is one.
    """
    root = np.abs(np.linalg.eigvals(law)).max(initial=0.5)
    return int(np.clip(np.log(1e-6) / np.log(root), 20, 100_000)) if root < 1 - 1e-9 else 1


def burn_in(space: StateSpace) -> int:
    first_order = space.basis.count(1) - 1
    return periods_to_forget(space.transition[:first_order, 1 : 1 + first_order])


def square_root(covariance: np.ndarray) -> np.ndarray:
    """An R with R R′ = covariance (..., n, n). It exists for singular ones, and is continuous.

    It is the symmetric root, once any very large or very small variables are in units that rounding can bear.
    """
    sd = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0.0))[..., None]
    units = np.where(sd > 0, sd / np.clip(sd, 1e-6, 1e2), 1.0)
    values, vectors = np.linalg.eigh(covariance / units / units.mT)
    return units * (vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :] @ vectors.mT)


def stationary_states(moments: Moments, paths: int, rng: np.random.Generator) -> np.ndarray:
    """Independent draws (n, paths) from the stationary distribution.

    The first-order part is normal, and is drawn as such. Only the higher parts need time to settle, unless
    variances switch.
    """
    space = moments.space
    states, first_order = space.basis.variables, space.basis.count(1) - 1
    noise = square_root(moments.state_covariance) @ rng.standard_normal((len(states), paths))
    start = moments.state_mean[:, None] + noise
    settling = periods_to_forget(space.transition[first_order:] @ states[first_order:].T)
    if space.regimes is not None:
        settling = max(settling, burn_in(space))
    (own,) = rng.spawn(1)  # so that later draws do not depend on how long this takes
    for _ in range(-(-settling // 20)):
        start = simulate_states(space, start, own.standard_normal((20, space.impact.shape[1], paths)))[-1]
    return start


def stationary_path(space: StateSpace, mean: np.ndarray, periods: int, rng: np.random.Generator) -> np.ndarray:
    """(periods, n, 1), after a burn-in from the states' `mean`."""
    shocks = rng.standard_normal((burn_in(space) + periods, space.impact.shape[1], 1))
    return simulate_states(space, mean[:, None], shocks)[-periods:]
