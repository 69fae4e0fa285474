"""The observables of the three companion models, from the shipped series. Rates and growth are in percent a year."""

import pandas as pd

from nkbayes.data.build import Sources, annual_growth, log_percent, quarterly_mean, yield_columns

WORKING_WEEK = 5 * 24  # hours


def with_excess_returns(monthly: pd.DataFrame, quarterly: pd.DataFrame, sources: Sources) -> pd.DataFrame:
    """After Andreasen, Fernández-Villaverde and Rubio-Ramírez (2016)."""
    population, zero = quarterly_mean(monthly["popthm"]), sources.zero_yields
    # Real fixed investment is published only for recent years, so it gets the deflator of all investment.
    investment = quarterly["fpi"] * quarterly["gpdic1"] / quarterly["gpdi"]
    aged = 0.75 * zero[10] + 0.25 * zero[9]  # the 39-quarter yield
    return pd.DataFrame(
        {
            "consumption_growth": annual_growth(quarterly["pcecc96"] / population),
            "investment_growth": annual_growth(investment / population),
            "inflation": annual_growth(quarterly["pcectpi"]),
            "excess_return_10y": (40 * zero[10] - sources.bill_rate).shift() - 39 * aged,
            "government_share": log_percent(quarterly["gce"] / quarterly["gdp"]),
            "hours": log_percent(quarterly_mean(monthly["awhman"]) / WORKING_WEEK),
            **yield_columns(sources),
        }
    )


def national_accounts(monthly: pd.DataFrame, quarterly: pd.DataFrame, sources: Sources) -> pd.DataFrame:
    """After Kliem and Meyer-Gohde (2019): per adult, deflated as GDP is, and with durables as investment."""
    deflator = quarterly["gdp"] / quarterly["gdpc1"]
    scale = deflator * quarterly_mean(monthly["cnp16ov"])
    return pd.DataFrame(
        {
            "output_growth": annual_growth(quarterly["gdp"] / scale),
            "consumption_growth": annual_growth((quarterly["pcnd"] + quarterly["pcesv"]) / scale),
            "investment_growth": annual_growth((quarterly["gpdi"] + quarterly["pcdg"]) / scale),
            "inflation": annual_growth(deflator),
            **yield_columns(sources),
        }
    )
