"""The price-dividend ratio, excess returns on equity, and their predictability."""

from collections.abc import Sequence

import numpy as np

from nkbayes.analysis.bootstrap import led, regression, resampled
from nkbayes.analysis.declared import along
from nkbayes.analysis.draws import Draw, Draws
from nkbayes.analysis.labelled import TIME, Layout, Result
from nkbayes.analysis.stylised_facts import maturity_labels
from nkbayes.solvers.equity import PRICE_DIVIDEND
from nkbayes.solvers.yield_curve import HOLDING, label
from nkbayes.statespace.simulation import series_at, simulate_states, stationary_states
from nkbayes.statespace.smoother import impulses_behind
from nkbayes.support.errors import InputError

NAMES = [PRICE_DIVIDEND, "excess_return"]
USUAL_LENGTH = 234  # quarters in a simulated sample, where there are no data to take the length from


def _ratio_and_return(draw: Draw, path: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """(2, T, paths) along a `path` (T + 1, n, paths). Returns are 400 log((P′ + D′)/P) less the real rate."""
    rows = draw.rows([PRICE_DIVIDEND, "real_yield_3m"])
    ratio, rate = series_at(draw.economy.space, rows, path).swapaxes(0, 1)
    to_quarter = ratio + np.log(4)
    growth = along(draw.economy, ["dividend_growth"], path, shocks)[:, 0]
    returns = 400 * (np.logaddexp(0, to_quarter[1:]) - to_quarter[:-1] + np.log(growth))
    return np.array([ratio[1:], returns - rate[:-1]])


def history(draws: Draws, smoothed: bool) -> Result:
    def compute(draw: Draw) -> np.ndarray:
        path = draw.estimates(smoothed).mean
        shocks, _ = impulses_behind(draw.economy.space, path)
        values = _ratio_and_return(draw, path[:, :, None], shocks[:, :, None])[:, :, 0]
        values[1, 0] = np.nan  # the price before the data is a guess
        return values

    layout = Layout("Equity", "log price over a year's dividends; returns in percent a year")
    return draws.result(compute, {"series": NAMES, TIME: draws.periods}, layout, draws.observed(NAMES).to_numpy().T)


def _regression_columns(series: np.ndarray, horizon: int) -> np.ndarray:
    """Standardise quarterly returns and predictors (T, ..., 3), and sum the returns over the horizon."""
    returns, *predictors = np.moveaxis((series - np.nanmean(series, axis=0)) / np.nanstd(series, axis=0), -1, 0)
    return np.stack([sum(led(returns, j) for j in range(1, horizon + 1)), *predictors], axis=-1)


def _statistics(covariance: np.ndarray) -> np.ndarray:
    slopes, fit = regression(covariance)
    return np.column_stack([slopes, fit])


def predictability(draws: Draws, horizons: Sequence[int], samples: int) -> Result:
    longest = max(draws.longest, 2 * HOLDING)
    spread = label("spread", longest)
    length = USUAL_LENGTH if draws.objective is None else len(draws.periods)
    if max(horizons) > length // 2:
        raise InputError(f"A horizon of {max(horizons)} quarters is too long for samples of {length}.")

    def compute(draw: Draw) -> np.ndarray:
        space, rng = draw.economy.space, draw.rng(common=True)
        start = stationary_states(draw.economy.moments, samples, rng)
        shocks = rng.standard_normal((length, space.impact.shape[1], samples))
        path = np.concatenate([start[None], simulate_states(space, start, shocks)])
        ratio, returns = _ratio_and_return(draw, path, shocks)
        series = np.dstack([returns, series_at(space, draw.rows([spread]), path[1:])[:, 0], ratio])
        averages = []
        for horizon in horizons:
            columns = _regression_columns(series, horizon)[:-horizon].swapaxes(0, 1)
            centred = columns - columns.mean(axis=1, keepdims=True)
            averages.append(_statistics(centred.mT @ centred).mean(axis=0))
        return np.array(averages).T

    ratio, returns, long, short = draws.observed([*NAMES, label("yield", longest), "yield_1y"]).to_numpy().T
    series, data = np.column_stack([returns, long - short, ratio]), None
    if np.isfinite(series).all(axis=1).any():
        covariances = [resampled(_regression_columns(series, j), 2 * j, draws.seed)[1] for j in horizons]
        data = np.dstack([_statistics(covariance) for covariance in covariances])
    labels = {"statistic": [spread, PRICE_DIVIDEND, "R²"], "ahead": maturity_labels(horizons)}
    return draws.result(compute, labels, Layout("Predictability of excess returns on equity"), data)
