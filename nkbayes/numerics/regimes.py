"""Independent two-state Markov chains that switch the variances of shocks.

A regime's indicator less its mean, u, is an AR(1) process with a non-normal innovation. So it is kept as one more
exogenous state, and all that is linear in the states needs to know nothing else about it.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from nkbayes.numerics.autodiff import Array


class Regimes(NamedTuple):
    states: list[int]  # where each regime's u stands among the states
    shocks: list[int]  # and its innovation among the shocks
    share: Array  # (regimes,): of the time, in the volatile state
    persistence: Array  # (regimes,)
    loadings: Array  # (shocks, regimes): next period's standardised shocks have the variances 1 + loadings · u

    @property
    def combinations(self) -> np.ndarray:
        """The indicators (M, regimes) in each state of the joint chain."""
        return np.array(list(product((0.0, 1.0), repeat=len(self.states))))

    def chances(self, u: Array) -> Array:
        """(N, M): of each combination next period, from today's `u` (N, regimes). At u = 0, the stationary ones."""
        volatile, joint = u * self.persistence + self.share, 1.0
        for r, indicator in enumerate(self.combinations.T):
            joint = (volatile[:, r : r + 1] * (2 * indicator - 1) + (1 - indicator)) * joint
        return joint

    def innovations(self, u: np.ndarray, normals: np.ndarray, volatile: np.ndarray) -> np.ndarray:
        """Standardised shocks (..., shocks), from standard `normals`, as the regimes go from `u` to `volatile`."""
        shocks = normals * np.sqrt(np.maximum(1 + u @ self.loadings.T, 0.0))
        sd = np.sqrt((1 - self.persistence**2) * self.share * (1 - self.share))
        shocks[..., self.shocks] = (volatile - self.share - self.persistence * u) / sd
        return shocks

    def along(self, start: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """The standardised shocks (T, shocks, paths) that follow the states `start` (n, paths).

        Each regime's own entry of `normals` decides whether it switches.
        """
        uniform = ndtr(normals[:, self.shocks]).swapaxes(1, 2)
        u = np.empty((len(normals) + 1, *uniform.shape[1:]))
        u[0] = start[self.states].T
        for t, draws in enumerate(uniform):
            u[t + 1] = (draws < self.share + self.persistence * u[t]) - self.share
        return self.innovations(u[:-1], normals.swapaxes(1, 2), u[1:] + self.share).swapaxes(1, 2)
