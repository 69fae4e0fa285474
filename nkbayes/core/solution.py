"""A solved model, with labels."""

import html
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nkbayes.core.economy import Economy, NamedRows, numerical_guard
from nkbayes.core.model_moments import ModelMoments, campbell_shiller_moments, series_in
from nkbayes.core.reach import reach_table
from nkbayes.equations.definition import Definition
from nkbayes.numerics.threads import one_blas_thread
from nkbayes.solvers.euler_errors import euler_errors
from nkbayes.solvers.yield_curve import HOLDING, label, usual_maturity, years_from_two
from nkbayes.statespace.simulation import series_at, square_root, stationary_path, stationary_states
from nkbayes.support.errors import InputError, whole_number

Names = str | Sequence[str] | None


def as_names(series: Names, default: Sequence[str]) -> list[str]:
    """One name or several as a list without repeats."""
    if series is None:
        return list(default)
    names = list(series) if isinstance(series, Iterable) and not isinstance(series, str) else [series]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"Expected a name or a list of names, not {series!r}.")
    return list(dict.fromkeys(names))


def default_series(model: Definition) -> list[str]:
    names = [*model.observables, *model.reports] or list(model.variables)
    if "discount_factor" in model.roles:
        names.append(label("term_premium", usual_maturity(model)))
    return list(dict.fromkeys(names))


class SeriesMoments:
    """What every kind of solution tells of its series."""

    def __init__(self, economy: NamedRows, parameters: dict[str, float]) -> None:
        self._economy = economy
        self.parameters = parameters
        model = economy.system.model
        self._longest = usual_maturity(model)
        self.series = default_series(model)
        self._rows(None)

    def _rows(self, series: Names) -> tuple[list[str], np.ndarray]:
        names = as_names(series, self.series)
        return names, self._economy.rows(names)

    def mean(self, series: Names = None) -> pd.Series:
        """Unconditional means."""
        names, rows = self._rows(series)
        return pd.Series(self._economy.moments.mean(rows), names, name="mean")

    def sd(self, series: Names = None) -> pd.Series:
        """Unconditional standard deviations."""
        covariance = self.covariance(series)
        return pd.Series(np.sqrt(np.maximum(np.diag(covariance), 0.0)), covariance.index, name="sd")

    def covariance(self, series: Names = None, lag: int = 0) -> pd.DataFrame:
        """Entry (i, j) is the covariance of series i with series j `lag` quarters earlier."""
        names, rows = self._rows(series)
        return pd.DataFrame(self._economy.moments.covariance(rows, whole_number("lag", lag, 0)), names, names)

    def campbell_shiller(self, maturities: Sequence[int] | None = None) -> pd.Series:
        """The slope of a k-quarter bond's yield change over a year on 4/(k − 4) times its spread.

        The expectations hypothesis says 1. The default maturities are the whole years from two.
        """
        if maturities is None:
            maturities = years_from_two(self._longest)
        index = pd.Index([whole_number("maturity", k, HOLDING + 1) for k in maturities], name="quarters").unique()
        moments = campbell_shiller_moments(list(index))
        names, rows = self._rows(series_in(moments))
        covariances, variances = ModelMoments(moments, names)(self._economy.moments, rows).reshape(2, -1)
        return pd.Series(covariances / variances * (index - HOLDING) / HOLDING, index, name="campbell_shiller")

    def summary(self) -> pd.DataFrame:
        """Means, standard deviations and first autocorrelations."""
        sd = self.sd()
        autocorrelation = np.diag(self.covariance(lag=1)) / sd.where(sd > 0) ** 2
        return pd.DataFrame({"mean": self.mean(), "sd": sd, "autocorrelation": autocorrelation})


class Solution(SeriesMoments):
    """What `Model.solve` returns. Moments are those of the pruned system, in closed form.

    Methods take any `series` of the model: an observable, a report, a variable, a shock or, given a discount
    factor, a name such as "yield_6m", "term_premium_5y" or "price_dividend". The default is `self.series`.

    Attributes:
        parameters: the values that it was solved at.
        series: the names that methods take by default.
    """

    _economy: Economy

    @property
    def derived(self) -> pd.Series:
        """The functions of the parameters that the model names."""
        system = self._economy.system
        return pd.Series(system.derived_values(self._economy.constants), list(system.model.derived), name="derived")

    @property
    def nonstationary(self) -> list[str]:
        """Those of `self.series` that have a unit root. Their moments are NaN."""
        names, rows = self._rows(None)
        return [name for name, mark in zip(names, self._economy.moments.marks(rows), strict=True) if np.isnan(mark)]

    def simulate(
        self,
        periods: int,
        series: Names = None,
        *,
        seed: Any = None,
        measurement_errors: bool = False,
        start: str = "1960Q1",
    ) -> pd.DataFrame:
        """A path from the stationary distribution, dated from `start`, so that it can stand in for data.

        With `measurement_errors`, observables get errors of their usual size. With a unit root there is no such
        distribution, and the path starts next to the steady state.
        """
        names, rows = self._rows(series)
        rng = np.random.default_rng(seed)
        space, periods = self._economy.space, whole_number("periods", periods, 1)
        path = stationary_path(space, self._economy.moments.state_mean, periods, rng)
        values = series_at(space, rows, path)[:, :, 0]
        system = self._economy.system
        slopes = dict(zip(system.model.observables, system.trend_slopes(self._economy.constants), strict=True))
        values += np.outer(np.arange(1, periods + 1), [slopes.get(name, 0.0) for name in names])
        if measurement_errors:
            root = square_root(self._economy.error_correlations(names))
            values += rng.standard_normal(values.shape) @ root * self._economy.usual_errors(names)
        return pd.DataFrame(values, pd.period_range(start, periods=periods, freq="Q", name="quarter"), names)

    def euler_errors(
        self, *, states: int = 2000, states_from: "Solution | None" = None, quadrature: str | None = None, seed: Any = 0
    ) -> pd.DataFrame:
        """By equation, the base-10 logs of the mean, root mean square and largest error at simulated states.

        An error is left / right − 1, or left − right if the right side is zero or changes sign. One more row
        averages over the bonds. `undefined` is the share of the states left out for having no finite error.

        Args:
            states: how many are drawn from the stationary distribution.
            states_from: another solution of the model to draw them from, so that solvers meet the same states.
            quadrature: a rule, as for `Projection`. By default one of degree five or more.
        """
        source = self if states_from is None else states_from
        if (
            not isinstance(source, Solution)
            or economy_of(source).system.state_names != self._economy.system.state_names
        ):
            raise InputError("states_from must be a solution of a model with the same states.")
        economy, rng = economy_of(source), np.random.default_rng(seed)
        with one_blas_thread(), numerical_guard():
            x = economy.pruning.total @ stationary_states(economy.moments, whole_number("states", states, 1), rng)
            return euler_errors(
                self._economy.approximation, self._economy.pruning.unpruned, x, quadrature, self._longest
            )

    def reach(self) -> pd.DataFrame:
        """By state, how far the risk-neutral measure moves its long-run mean, in its own s.d. It needs bonds.

        `limit` is how far out the solution was fitted. Where a state goes `too_far`, prices rest on extrapolation.
        States that do not move, or that have a unit root, are left out.
        """
        return reach_table(self._economy)

    def _note(self) -> str:
        names = self.nonstationary
        return f"\nWith a unit root, and so without moments: {', '.join(names)}." if names else ""

    def __repr__(self) -> str:
        return f"Solution of {self._economy.system.model.name}\n{self.summary().round(3)}{self._note()}"

    def _repr_html_(self) -> str:
        table = self.summary().rename_axis(columns=self._economy.system.model.name)
        return table.to_html(float_format="{:.3f}".format) + html.escape(self._note())


def economy_of(solution: Solution) -> Economy:
    """The arrays behind the labels, for the rest of the package."""
    return solution._economy  # noqa: SLF001
