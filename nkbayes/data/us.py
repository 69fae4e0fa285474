"""The U.S. series that ship with the package, and the data set made from them."""

import pandas as pd

from nkbayes.data import companions
from nkbayes.data.build import (
    Sources,
    bootstrap_zero_yields,
    build_observables,
    check_covered,
    check_order,
    last_month,
    quarterly_mean,
)
from nkbayes.data.quarters import as_quarter
from nkbayes.support.errors import unknown
from nkbayes.support.shipped import shipped

PAR_YIELD_YEARS = (1, 2, 3, 5, 7, 10)
# By paper: its sample, and what builds its columns, but for the baseline's.
PAPERS = {
    "andreasen2024": ("1961Q2", "2019Q3", None),
    "afvrr2016": ("1961Q3", "2007Q4", companions.with_excess_returns),
    "kliem_meyer_gohde2019": ("1983Q1", "2007Q4", companions.national_accounts),
    "amisano_tristani2019": ("1966Q1", "2007Q4", companions.national_accounts),
}


def load_us(
    start: str | pd.Period | None = None, end: str | pd.Period | None = None, *, paper: str = "andreasen2024"
) -> pd.DataFrame:
    """Quarterly U.S. observables in percent, for any sample within 1959Q2 to 2022Q2, by default the paper's.

    `paper` is "andreasen2024", "afvrr2016", "kliem_meyer_gohde2019" or "amisano_tristani2019".
    The first's columns are `labor`, `wage`, `consumption_growth`, `inflation`, `yield_3m` and `yield_1y` to
    `yield_10y`. Labor and wage are deviations from trends fitted up to `end`, so they change with it.
    """
    if not isinstance(paper, str) or paper not in PAPERS:
        raise unknown("paper", paper, PAPERS)
    usual_start, usual_end, build = PAPERS[paper]
    first = as_quarter(usual_start if start is None else start, "start")
    last = as_quarter(usual_end if end is None else end, "end")
    if build is None:
        return build_observables(shipped_sources(), first, last)
    everything = build(monthly_series(), quarterly_series(), shipped_sources()).dropna()
    check_order(first, last)
    check_covered(first, last, everything.index)
    return everything.reindex(pd.period_range(first, last, name="quarter"))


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
