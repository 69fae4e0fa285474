"""The choices that define a projection."""

from dataclasses import dataclass

import numpy as np

from nkbayes.solvers import grids


@dataclass(frozen=True)
class Projection:
    """A projection recipe. The defaults are Andreasen's."""

    order: int = 2
    level: int = 2
    width: float = 1.5

    def standard_grid(self, states: int) -> np.ndarray:
        return grids.smolyak(states, self.level)

    def rule(self, shocks: int) -> tuple[np.ndarray, np.ndarray]:
        return grids.monomial_rule(shocks)
