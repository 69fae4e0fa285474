"""From source series to observables. Nothing here reads a file, so any vintage of the series will do."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nkbayes.support.errors import InputError

MATURITIES = range(1, 11)  # years
TREND_START = "1947Q1"


@dataclass(frozen=True)
class Sources:
    """The series behind the observables, each on a gap-free quarterly PeriodIndex."""

    employment: pd.Series  # level
    real_wage: pd.Series  # level
    consumption: pd.Series  # real, per head
    prices: pd.Series  # level
    bill_rate: pd.Series  # percent a year
    zero_yields: pd.DataFrame  # percent a year; a column for each of MATURITIES


def build_observables(
    sources: Sources, start: pd.Period, end: pd.Period | None, *, ragged: bool = False
) -> pd.DataFrame:
    """The observables from `start` to `end`, in percent. The trends see no data after `end`.

    No `end` means the last quarter that has every column. With `ragged`, the sample may reach into quarters
    that have only some.
    """
    everything = _observables(sources, trend_end=None)
    complete = everything.dropna().index
    if complete.empty:
        raise InputError("The series have no quarter in common.")
    end = complete[-1] if end is None else end
    check_order(start, end)
    check_covered(start, end, everything.dropna(how="all").index if ragged else complete)
    return _observables(sources, trend_end=end).reindex(pd.period_range(start, end, name="quarter"))


def check_covered(start: pd.Period, end: pd.Period, covered: pd.Index) -> None:
    if start < covered[0] or end > covered[-1]:
        raise InputError(
            f"The sample {start} to {end} is out of range: the series cover {covered[0]} to {covered[-1]}."
        )


def check_order(start: pd.Period, end: pd.Period | None) -> None:
    if end is not None and start > end:
        raise InputError(f"The sample starts in {start}, after its end in {end}.")


def _observables(sources: Sources, trend_end: pd.Period | None) -> pd.DataFrame:
    trend_sample = slice(TREND_START, trend_end)
    return pd.DataFrame(
        {
            "labor": hamilton_cycle(log_percent(sources.employment.loc[trend_sample])),
            "wage": hamilton_cycle(log_percent(sources.real_wage.loc[trend_sample])),
            "consumption_growth": annual_growth(sources.consumption),
            "inflation": log_percent(sources.prices).diff(4),
            **yield_columns(sources),
        }
    )


def yield_columns(sources: Sources) -> dict[str, pd.Series]:
    return {"yield_3m": sources.bill_rate} | {f"yield_{years}y": sources.zero_yields[years] for years in MATURITIES}


def log_percent(level: pd.Series) -> pd.Series:
    return 100 * level.transform("log")


def annual_growth(level: pd.Series) -> pd.Series:
    """Growth over one quarter, in percent a year."""
    return 4 * log_percent(level).diff()


def hamilton_cycle(series: pd.Series, horizon: int = 8, lags: int = 4) -> pd.Series:
    """Hamilton's (2018) cycle: the residual of y[t] on a constant and y[t-h], ..., y[t-h-p+1]."""
    table = pd.concat([series, *(series.shift(horizon + lag) for lag in range(lags))], axis=1).dropna()
    if len(table) <= lags + 1:  # the fit would be perfect, and the cycle zero
        return series * np.nan
    values = table.to_numpy()
    outcome, regressors = values[:, 0], np.column_stack([np.ones(len(values)), values[:, 1:]])
    coefficients = np.linalg.lstsq(regressors, outcome)[0]
    return pd.Series(outcome - regressors @ coefficients, index=table.index)


def bootstrap_zero_yields(par_yields: pd.DataFrame) -> pd.DataFrame:
    """Continuously compounded zero-coupon yields at MATURITIES, from par yields by maturity in years.

    Both are in percent. The par curve is linear between the maturities quoted on a date, and flat below the
    shortest. A bond with half-yearly coupon c[n] sells at par, so 1 = c[n] (P[1] + ... + P[n]) + P[n].
    """
    payment_years = np.arange(1, 2 * max(MATURITIES) + 1) / 2
    quoted_years = par_yields.columns.to_numpy(dtype=float)
    coupons = np.full((len(par_yields), len(payment_years)), np.nan)
    for date, quotes in enumerate(par_yields.to_numpy(dtype=float)):
        known = ~np.isnan(quotes)
        if known.any():
            coupons[date] = np.interp(payment_years, quoted_years[known], quotes[known], right=np.nan) / 200
    prices = np.empty_like(coupons)
    for n, coupon in enumerate(coupons.T):
        prices[:, n] = (1 - coupon * prices[:, :n].sum(axis=1)) / (1 + coupon)
    yields = -100 * np.log(prices) / payment_years
    return pd.DataFrame(yields[:, 1::2], index=par_yields.index, columns=MATURITIES)


def svensson_yields(curves: pd.DataFrame) -> pd.DataFrame:
    """Zero-coupon yields at MATURITIES, from columns beta0 to beta3 (percent), tau1 and tau2 (years).

    y(n) = β0 + β1 g(n/τ1) + β2 h(n/τ1) + β3 h(n/τ2), with g(x) = (1 − exp(−x))/x and h(x) = g(x) − exp(−x).
    Where β3 is zero, as in Nelson and Siegel's curve, τ2 may be missing.
    """

    def loadings(x: pd.Series) -> tuple[pd.Series, pd.Series]:
        decay = (-x).transform("exp")
        return (1 - decay) / x, (1 - decay) / x - decay

    yields = {}
    for years in MATURITIES:
        slope, hump = loadings(years / curves["tau1"])
        second_hump = loadings(years / curves["tau2"])[1].mask(curves["beta3"] == 0, 0.0)
        yields[years] = (
            curves["beta0"] + curves["beta1"] * slope + curves["beta2"] * hump + curves["beta3"] * second_hump
        )
    return pd.DataFrame(yields)


def quarterly_mean(monthly: pd.Series) -> pd.Series:
    """The mean of each quarter's three months; missing unless all three are there."""
    return last_month(monthly.rolling(3).mean())


def last_month(monthly: pd.Series) -> pd.Series:
    """The value in March, June, September and December, from a gap-free monthly PeriodIndex."""
    months = pd.PeriodIndex(monthly.index)
    return monthly.set_axis(months.asfreq("Q"))[months.month % 3 == 0]
