"""The U.S. series that ship with the package, and the data set made from them."""

import pandas as pd

from nkbayes.data.build import Sources, bootstrap_zero_yields, build_observables, last_month, quarterly_mean
from nkbayes.data.quarters import as_quarter
from nkbayes.shipped import shipped

PAR_YIELD_YEARS = (1, 2, 3, 5, 7, 10)


def load_us(start: str | pd.Period = "1961Q2", end: str | pd.Period = "2019Q3") -> pd.DataFrame:
    """Quarterly U.S. observables in percent, for any sample within 1959Q2 to 2022Q2.

    The columns are `labor`, `wage`, `consumption_growth`, `inflation`, `yield_3m` and `yield_1y` to
    `yield_10y`. Labor and wage are deviations from trends fitted up to `end`, so they change with it.
    """
    return build_observables(shipped_sources(), as_quarter(start, "start"), as_quarter(end, "end"))


def recessions() -> list[tuple[pd.Period, pd.Period]]:
    """The NBER's peak and trough quarters since 1948."""
    dates = pd.read_csv(shipped("data") / "nber-recessions.csv")
    return [(pd.Period(peak, "Q"), pd.Period(trough, "Q")) for peak, trough in dates.to_numpy()]


def shipped_sources() -> Sources:
    monthly, quarterly = monthly_series(), quarterly_series()
    real_spending = (quarterly["pcnd"] + quarterly["pcesv"]) / quarterly["pcectpi"]
    par_yields = pd.DataFrame({years: last_month(monthly[f"gs{years}"]) for years in PAR_YIELD_YEARS})
    return Sources(
        employment=quarterly_mean(monthly["payems"]),
        real_wage=quarterly["comprnfb"],
        consumption=real_spending / quarterly_mean(monthly["popthm"]),
        prices=quarterly_mean(monthly["cpilfesl"]),
        bill_rate=last_month(monthly["tb3ms"]),
        zero_yields=bootstrap_zero_yields(par_yields),
    )


def monthly_series() -> pd.DataFrame:
    """The monthly source series as published, under their FRED names in lower case."""
    return _read_series("us-monthly.csv", "M")


def quarterly_series() -> pd.DataFrame:
    """The quarterly source series as published, under their FRED names in lower case."""
    return _read_series("us-quarterly.csv", "Q")


def _read_series(file: str, frequency: str) -> pd.DataFrame:
    table = pd.read_csv(shipped("data") / file, index_col=0)
    return table.set_axis(pd.PeriodIndex(table.index, freq=frequency))
