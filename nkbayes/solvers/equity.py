"""The price of equity, as the sum of the prices of its dividends."""

import casadi as ca
import numpy as np

from nkbayes.equations.system import System
from nkbayes.solvers.approximation import Approximation
from nkbayes.solvers.yield_curve import real, role
from nkbayes.support.errors import Reason, SolutionError

PRICE_DIVIDEND = "price_dividend"
HORIZONS = (600, 2400, 9600)  # quarters, tried in turn
NEGLIGIBLE = 1e-7  # the last dividend's share of the price
LARGEST_TAIL = 0.1  # the share of the price that may be extrapolated


def growing(system: System) -> ca.SX:
    return ca.log(role(system, "dividend_growth")) + real(system)


def _strips(solved: Approximation) -> np.ndarray:
    """The log prices of the dividends that matter.

    Over centuries a projection's recursion can run away. Then its first half is kept, and the prices of
    later dividends fall geometrically from there.
    """
    for horizon in HORIZONS:
        strips = solved.log_prices(growing, horizon)
        finite = np.isfinite(strips).all(axis=1)
        levels = strips[: horizon if finite.all() else finite.argmin(), 0]
        totals = np.logaddexp.accumulate(levels)
        negligible = levels - totals < np.log(NEGLIGIBLE)
        if negligible.any():
            return strips[: negligible.argmax()]
        if len(levels) < horizon:
            last = len(levels) // 2
            if last and (fall := levels[last - 1] - levels[last]) > 0:
                strips[last, 0] -= np.log1p(-np.exp(-fall))
                if strips[last, 0] - totals[last] < np.log(LARGEST_TAIL):
                    return strips[: last + 1]
            break
    raise SolutionError(Reason.UNSTABLE, "the present value of dividends is not finite under this solution")


def log_price_dividend(solved: Approximation) -> np.ndarray:
    """The log of the price over four times this quarter's dividend, as a row on the approximation's basis.

    The claim to the dividend k quarters on is priced as a bond, b(k), whose discount factor includes dividend
    growth. The price is log Σ exp b(k), expanded to the solution's order.
    """
    strips = _strips(solved)
    level = np.logaddexp.reduce(strips[:, 0])
    shares = np.exp(strips[:, 0] - level)
    basis = solved.basis
    constant = np.eye(1, len(basis))[0]
    moving = shares[None] @ basis.expm1(strips * (1 - constant))
    return basis.log1p(moving)[0] + (level - np.log(4)) * constant
