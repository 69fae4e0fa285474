"""A prior that keeps the reach of pricing under a cap: the factor exp(−gap² / 2), with

    gap = (z + √(z² + 1)) / 2,    z = AT_THE_CAP + (1 − √(cap / largest reach)) / SOFTNESS.

It is above 0.99 up to four fifths of the cap, and under 0.01 from the cap on. The gap joins the moments' as one more,
whose sample value is zero. So whatever follows the moments' thin ridge follows this wall too.
"""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from nkbayes.core.economy import Economy
from nkbayes.core.reach import reach
from nkbayes.numerics.autodiff import Array, concatenate
from nkbayes.objective.moment_prior import MomentPrior

NAME = "excess_reach"
SOFTNESS, AT_THE_CAP = 0.02, 3.0
NORM = 16  # which stands in for the largest, and is never below it


class CappedMomentPrior(MomentPrior):
    """`factor` is the objective's on the distance. The gap's weight undoes it."""

    def __init__(self, cap: float, factor: float, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._cap, self.names = cap, [*self.names, NAME]
        self.weights = block_diag(self.weights, 0.5 / factor)
        self.sample, self.long_run_variance = np.append(self.sample, 0.0), np.append(self.long_run_variance, 0.0)
        self.by_period = np.pad(self.by_period, ((0, 0), (0, 1)))

    def in_model(self, economy: Economy, series: Array) -> Array:
        shares = reach(economy)[1] * (1 / self._cap)
        powers = np.ones((1, len(shares))) @ shares**NORM + 1e-50  # zero would have no gradient
        z = (1.0 - powers ** (-0.5 / NORM)) * (1 / SOFTNESS) + AT_THE_CAP
        gap = (z + (z * z + 1.0) ** 0.5) * 0.5
        return concatenate([super().in_model(economy, series), gap]) if self._used else gap
