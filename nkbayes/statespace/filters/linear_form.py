"""A linear state space as its filter wants it, and the filter's possible starts.

The filter carries only what the future depends on, s: next period's lagged states, and the shocks that persist. With
the observables y, less their errors, after it: (s, y) = intercept + law · s₋₁ + impact · ε.
"""

from typing import NamedTuple

import numpy as np

from nkbayes.numerics.autodiff import Array, assemble, concatenate, solve
from nkbayes.statespace.moments import Moments
from nkbayes.statespace.unit_roots import unit_root_part

WIDE = 10.0  # Dynare's Harvey_scale_factor


class Start(NamedTuple):
    """The distribution of (s, y) in the first period."""

    mean: Array
    covariance: Array
    diffuse: Array = None  # its loadings on variables of infinite variance


class LinearForm:
    def __init__(self, moments: Moments, measurement: Array) -> None:
        self._moments, space = moments, moments.space
        lagged, size = space.lagged, len(space.transition)
        self.persistent = [state for state in range(lagged, size) if state not in space.white]
        self.states = lagged + len(self.persistent)
        rows = concatenate([space.transition[:lagged], space.basis.variables[self.persistent], measurement])
        self._constants, self._loadings = rows[:, 0], rows[:, 1:]
        shocks = space.transition[lagged:]
        carried = assemble(
            (size, self.states),
            (np.s_[:lagged, :lagged], np.eye(lagged)),
            (np.s_[lagged:, lagged:], shocks[:, 1:][:, self.persistent]),
        )
        self.intercept = self._constants + self._loadings[:, lagged:] @ shocks[:, 0]
        self.law, impact = self._loadings @ carried, self._loadings @ space.impact
        self.noise = impact @ impact.T

    def stationary(self) -> Start:
        mean = self._constants + self._loadings @ self._moments.state_mean
        return Start(mean, self._loadings @ self._moments.state_covariance @ self._loadings.T)

    def steady(self) -> Start:
        """The period before is known to have been at the steady state."""
        return Start(self.intercept, self.noise)

    def wide(self, twins: np.ndarray) -> Start:
        """Harvey's: independent, and all of one large variance. `twins` marks the observables that are states too."""
        same = np.block([[np.eye(self.states), twins.T], [twins, np.eye(len(twins))]])
        return Start(self.stationary().mean, WIDE * same)

    def diffuse(self) -> Start:
        """The last period's states have an infinite variance along their unit roots, in orthonormal directions."""
        if not self._moments.has_unit_root:
            return self.stationary()
        own = self.law[: self.states]
        oblique = unit_root_part(own, own)
        orthogonal = solve(oblique + oblique.T - np.eye(len(own)), oblique.T)
        return self.stationary()._replace(diffuse=self.law @ orthogonal)
