"""Series, bond prices and moments from an equilibrium on a grid. A row here is a function's values at the nodes."""

from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from nkbayes.equations.system import System
from nkbayes.numerics.formulas import Formulas, column
from nkbayes.solvers.approximation import LogKernel
from nkbayes.solvers.equity import growing
from nkbayes.solvers.euler_errors import error_formulas, error_table
from nkbayes.solvers.reference.box import interpolation
from nkbayes.solvers.reference.equilibrium import Period
from nkbayes.solvers.yield_curve import log_prices, nominal
from nkbayes.support.errors import Reason, SolutionError


def _series_formulas(system: System, names: tuple[str, ...]) -> Formulas:
    series = column([system.series[name] for name in names])
    return Formulas(system.constants, [series], column([system.x, system.y, system.m]))


def _kernel_formulas(system: System, log_kernel: LogKernel) -> Formulas:
    inputs = column([system.x, system.y, system.next_y, system.innovations, system.m])
    return Formulas(system.constants, [log_kernel(system)], inputs)


def _at_nodes(period: Period, log_kernel: LogKernel) -> np.ndarray:
    inputs = np.vstack([period.both_periods, period.at_nodes(period.m)])
    return period.evaluate(period.system.built(_kernel_formulas, log_kernel), inputs)[0][0]


def _log_price(period: Period, log_kernel: np.ndarray, log_payoff: np.ndarray) -> np.ndarray:
    """log E[exp(log_kernel + log_payoff′)] at the period's states."""
    return logsumexp(log_kernel + period.step.ahead(log_payoff[None], period.lagged)[0], 1, period.step.weights)


class Collocated:
    """It does for rows on the grid what an `Approximation` and its `Moments` do for polynomials."""

    def __init__(self, period: Period) -> None:
        self.period, self.system = period, period.system
        self.one_period_ahead = period.step.expectation(1.0, period.lagged).T

    def series(self, names: tuple[str, ...]) -> np.ndarray:
        return self.period.evaluate(self.system.built(_series_formulas, names), self.period.today)[0]

    def log_prices(
        self, log_kernel: LogKernel | np.ndarray, maturity: int, start: np.ndarray | None = None
    ) -> np.ndarray:
        kernel = _at_nodes(self.period, log_kernel) if callable(log_kernel) else log_kernel[:, None]
        prices = [np.zeros(len(kernel)) if start is None else start]
        for _ in range(maturity):
            prices.append(_log_price(self.period, kernel, prices[-1]))
        return np.array(prices[1:])

    def log_price_dividend(self) -> np.ndarray:
        """As in `equity`. The ratio v solves v = E[kernel · (1 + v′)], and is positive if the price is finite."""
        pricing = self.period.step.expectation(np.exp(_at_nodes(self.period, growing)), self.period.lagged)
        ratio = np.linalg.solve(np.eye(len(pricing)) - pricing, pricing.sum(axis=1))
        if not (ratio > 0).all():
            raise SolutionError(Reason.UNSTABLE, "the present value of dividends is not finite under this solution")
        return np.log(ratio / 4)

    def errors(self, x: np.ndarray, maturity: int) -> pd.DataFrame:
        """The table of `euler_errors` at states x, with twice the quadrature's nodes."""
        system, solved = self.system, self.period
        finer = [shock._replace(size=2 * shock.size if shock.sd else 1) for shock in solved.shocks]
        period, at_x = Period(system, solved.constants, solved.axes, finer, x), interpolation(solved.axes, x).T
        period.follow(solved.policy, solved.policy @ at_x)
        bonds = []
        if "discount_factor" in system.roles:
            prices = np.vstack([np.zeros(len(at_x)), log_prices(self, nominal, maturity)])
            kernel = _at_nodes(period, nominal)
            for shorter, longer in pairwise(prices["short_rate" in system.roles :]):
                bonds.append(np.expm1(_log_price(period, kernel, shorter) - longer @ at_x))
        residuals, rights = period.evaluate(system.built(error_formulas)[1], period.today)
        return error_table(system, residuals, rights, np.array(bonds))

    def expected(self, row: np.ndarray, periods: int) -> np.ndarray:
        rows = [row]
        for _ in range(periods - 1):
            rows.append(rows[-1] @ self.one_period_ahead)
        return np.array(rows)

    @cached_property
    def _stationary(self) -> np.ndarray:
        """The weights on the nodes that sum to one, and give a function and its expectation the same mean."""
        count = len(self.one_period_ahead)
        return np.linalg.solve(np.eye(count) - self.one_period_ahead + 1 / count, np.full(count, 1 / count))

    def mean(self, rows: np.ndarray) -> np.ndarray:
        return rows @ self._stationary

    def covariance(self, rows: np.ndarray, lag: int = 0) -> np.ndarray:
        ahead = rows = rows - self.mean(rows)[:, None]
        for _ in range(lag):
            ahead = ahead @ self.one_period_ahead
        return ahead * self._stationary @ rows.T
