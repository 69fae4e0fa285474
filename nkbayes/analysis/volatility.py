"""Conditional volatilities, and bonds' Sharpe ratios."""

from collections.abc import Sequence

import numpy as np

from nkbayes.analysis.bootstrap import led, regression, resampled
from nkbayes.analysis.draws import Draw, Draws
from nkbayes.analysis.labelled import TIME, Layout, Result
from nkbayes.analysis.stylised_facts import maturity_labels
from nkbayes.solvers.yield_curve import HOLDING, label
from nkbayes.statespace.responses import conditional_variance
from nkbayes.statespace.simulation import simulate_states, stationary_states

FEWEST_FOR_EGARCH = 40  # quarters
BLOCK = 10


def _volatility(draw: Draw, rows: np.ndarray, monomials: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(conditional_variance(draw.economy.moments, rows, monomials), 0.0))


def _egarch(series: np.ndarray) -> np.ndarray:
    """By quarter, the s.d. of the next change under an EGARCH(1,1) of the longest run without gaps."""
    from arch import arch_model

    volatility, changes = np.full(len(series), np.nan), np.diff(series)
    runs = np.ma.clump_unmasked(np.ma.masked_invalid(changes)) if len(changes) else []
    run = max(runs, key=lambda run: run.stop - run.start, default=slice(0))
    if len(changes[run]) >= FEWEST_FOR_EGARCH and (scale := changes[run].std()) > 0:
        fit = arch_model(changes[run] / scale, vol="egarch", p=1, o=1, q=1).fit(disp="off", show_warning=False)
        if fit.convergence_flag == 0:
            volatility[run] = scale * fit.conditional_volatility
    return volatility


def history(draws: Draws, names: Sequence[str], smoothed: bool) -> Result:
    return draws.result(
        lambda draw: _volatility(draw, draw.rows(names), draw.monomials(smoothed)),
        {"series": names, TIME: draws.periods},
        Layout("Conditional volatility", "s.d. one quarter ahead"),
        np.array([_egarch(column) for column in draws.observed(names).to_numpy().T]),
    )


def _regressions(yields: np.ndarray, volatilities: np.ndarray, k: int) -> list[np.ndarray]:
    """Each regression's variables (T, ..., p), from the yields and volatilities that `regressions` names."""
    (_, long, year, aged), (short_volatility, volatility) = yields, volatilities
    excess_return = (k * long - (k - HOLDING) * led(aged, HOLDING)) / HOLDING - year
    variables = [
        [volatility, short_volatility],
        [volatility, long],
        [led(volatility, 1), long - year],
        [excess_return, long - year, volatility],
    ]
    return [np.stack(each, axis=-1) for each in variables]


def _statistics(covariances: Sequence[np.ndarray]) -> np.ndarray:
    correlations = [c[..., 0, 1] / np.sqrt(c[..., 0, 0] * c[..., 1, 1]) for c in covariances[:2]]
    return np.concatenate([np.stack(correlations, axis=-1), *(regression(c)[0] for c in covariances[2:])], axis=-1)


def regressions(draws: Draws, k: int) -> Result:
    names = [label("yield", j) for j in (1, k, HOLDING, k - HOLDING)]
    periods, paths = 24, 500

    def compute(draw: Draw) -> np.ndarray:
        space, rng = draw.economy.space, draw.rng(common=True)
        rows = np.vstack([draw.rows([name]) for name in names])
        start = stationary_states(draw.economy.moments, paths, rng)
        path = simulate_states(space, start, rng.standard_normal((periods, space.impact.shape[1], paths)))
        monomials = space.basis.at(np.hstack(list(path)))
        yields, volatilities = rows @ monomials, _volatility(draw, rows[:2], monomials)
        if volatilities[1].std() <= 1e-9 * volatilities[1].mean():  # constant, as at first order
            return np.full(5, np.nan)
        variables = _regressions(yields.reshape(-1, periods, paths), volatilities.reshape(-1, periods, paths), k)
        return _statistics([np.cov(np.vstack(list(each[:-HOLDING])).T) for each in variables])

    observed = np.array([draws.observed([name]).to_numpy()[:, 0] for name in names])
    variables = _regressions(observed, np.array([_egarch(series) for series in observed[:2]]), k)
    statistics = [
        "correlation with the short rate's volatility",
        "correlation with the yield",
        "next volatility on the spread",
        "excess return on the spread",
        "excess return on volatility",
    ]
    data = _statistics([resampled(each, BLOCK, draws.seed)[1] for each in variables])
    layout = Layout(f"The volatility of {names[1]}", own_scales=True)
    return draws.result(compute, {"statistic": statistics}, layout, data)


def sharpe_ratios(draws: Draws, maturities: Sequence[int], states: int) -> Result:
    """With a log return of mean μ and variance v, taken as normal: (1 − R exp(−μ − v/2)) / √(exp v − 1)."""
    k = np.array(maturities)[:, None]

    def compute(draw: Draw) -> np.ndarray:
        moments = draw.economy.moments
        today = -k / 400 * draw.rows([label("yield", j) for j in maturities])
        aged = -(k - 1) / 400 * draw.rows([label("yield", j - 1) for j in maturities])
        monomials = moments.space.basis.at(stationary_states(moments, states, draw.rng(common=True)))
        excess = (aged @ moments.one_period_ahead - today - draw.rows(["yield_3m"]) / 400) @ monomials
        variance = conditional_variance(moments, aged, monomials)
        ratios = -np.expm1(-excess - variance / 2) / np.sqrt(np.expm1(variance))
        return np.array([ratios.mean(axis=1), ratios.std(axis=1)])

    labels = {"moment": ["mean", "sd"], "maturity": maturity_labels(maturities)}
    return draws.result(compute, labels, Layout("Conditional Sharpe ratios of bonds, over a quarter"))
