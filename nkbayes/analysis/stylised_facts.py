"""Moments and regressions: the model's in closed form, the data's with block-bootstrap bands."""

from collections.abc import Sequence

import numpy as np

from nkbayes.analysis.bootstrap import REPLICATIONS, led, resampled
from nkbayes.analysis.draws import Draw, Draws
from nkbayes.analysis.labelled import Layout, Result
from nkbayes.solvers.yield_curve import HOLDING, label, parse
from nkbayes.support.errors import InputError, SolutionError

MEAN_AND_SD = ["mean", "sd"]


def maturity_labels(maturities: Sequence[int]) -> list[str]:
    return [label("", k)[1:] for k in maturities]


def _mean_and_sd(draw: Draw, names: Sequence[str]) -> np.ndarray:
    moments, rows = draw.economy.moments, draw.rows(names)
    return np.array([moments.mean(rows), np.sqrt(np.maximum(np.diag(moments.covariance(rows)), 0.0))])


def _sample_mean_and_sd(draws: Draws, names: Sequence[str], block: int) -> np.ndarray:
    """(1 + replications, 2, names)"""
    each = [resampled(column[:, None], block, draws.seed) for column in draws.observed(names).to_numpy().T]
    return np.array([[mean[:, 0], np.sqrt(np.maximum(variance[:, 0, 0], 0.0))] for mean, variance in each]).T


def moments(draws: Draws, names: Sequence[str], block: int) -> Result:
    labels = {"moment": MEAN_AND_SD, "series": names}
    data = _sample_mean_and_sd(draws, names, block)
    return draws.result(lambda draw: _mean_and_sd(draw, names), labels, Layout("Unconditional moments"), data)


def real_yields(draws: Draws, maturities: Sequence[int], block: int) -> Result:
    families = ["real_yield", "real_term_premium", "inflation_premium"]
    names = [label(family, k) for family in families for k in maturities]
    shape = (2, len(families), len(maturities))
    return draws.result(
        lambda draw: _mean_and_sd(draw, names).reshape(shape),
        {"moment": MEAN_AND_SD, "series": families, "maturity": maturity_labels(maturities)},
        Layout("Real yields and risk premia", "percent a year"),
        _sample_mean_and_sd(draws, names, block).reshape(-1, *shape),
    )


def _campbell_shiller_data(draws: Draws, k: int) -> np.ndarray:
    """(T, 2): the change in a bond's yield over a year, and its scaled spread."""
    long, aged, short = (draws.observed([label("yield", j)]).to_numpy()[:, 0] for j in (k, k - HOLDING, HOLDING))
    return np.column_stack([led(aged, HOLDING) - long, HOLDING / (k - HOLDING) * (long - short)])


def _slopes(columns: np.ndarray, block: int, seed: int, replications: int, first: int = 0) -> np.ndarray:
    covariance = resampled(columns, block, seed, replications, first)[1]
    with np.errstate(invalid="ignore", divide="ignore"):
        return covariance[:, 0, 1] / covariance[:, 1, 1]


def campbell_shiller(draws: Draws, maturities: Sequence[int], block: int) -> Result:
    data = [_slopes(_campbell_shiller_data(draws, k), block, draws.seed, REPLICATIONS) for k in maturities]
    return draws.result(
        lambda draw: draw.solution.campbell_shiller(maturities).to_numpy(),
        {"maturity": maturity_labels(maturities)},
        Layout("Campbell-Shiller slopes"),
        np.array(data).T,
    )


def _premium_adjustment(draw: Draw, k: int, exact: bool) -> np.ndarray:
    """What to add to the change in a k-quarter bond's yield over a year, to take term premia out."""
    aged = k - HOLDING
    whole, shorter, next_longer, short = (
        draw.rows([label("term_premium", j)])[0] @ draw.monomials() for j in (k, aged, aged + 1, HOLDING)
    )
    if exact:
        forward = (k * whole - aged * shorter) / HOLDING - short
    else:
        forward = (aged + 1) * next_longer - aged * shorter
    return HOLDING / aged * forward - (led(shorter, HOLDING) - shorter)


def _adjusted_slopes(
    draw: Draw, data: dict[int, np.ndarray], exact: bool, block: int, seed: int, replications: int
) -> np.ndarray:
    """(1 + replications, maturities)"""
    maturities = {j for k in data for j in (k, k - HOLDING, k - HOLDING + 1, HOLDING)}
    draw.rows([label("term_premium", j) for j in sorted(maturities)])  # all in one recursion
    adjusted = [data[k] + np.outer(_premium_adjustment(draw, k, exact), [1, 0]) for k in data]
    first = draw.number * replications
    return np.array([_slopes(columns, block, seed, replications, first) for columns in adjusted]).T


def risk_adjusted_campbell_shiller(draws: Draws, maturities: Sequence[int], exact: bool, block: int) -> Result:
    draws.require_objective()
    data = {k: _campbell_shiller_data(draws, k) for k in maturities}
    if all(np.isnan(columns).any(axis=1).all() for columns in data.values()):
        needed = dict.fromkeys(label("yield", j) for j in (maturities[0], maturities[0] - HOLDING, HOLDING))
        raise InputError(f"This regression needs yields a year apart in the data, such as {', '.join(needed)}.")

    def compute(draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        slopes = _adjusted_slopes(draw, data, exact, block, draws.seed, draws.share_of(REPLICATIONS))
        return slopes[0], slopes[1:]

    layout = Layout("Risk-adjusted Campbell-Shiller slopes")
    return draws.result(compute, {"maturity": maturity_labels(maturities)}, layout)


def inflation_news(draws: Draws, maturities: Sequence[int]) -> Result:
    names = [label(family, k) for family in ("expected_inflation", "yield") for k in maturities]

    def compute(draw: Draw) -> np.ndarray:
        variances = np.maximum(draw.economy.moments.news_variance(draw.rows(names)), 0.0).reshape(2, -1)
        return np.vstack([np.sqrt(variances), variances[0] / variances[1]])

    statistics = ["sd of inflation news", "sd of yield news", "variance ratio"]
    labels = {"statistic": statistics, "maturity": maturity_labels(maturities)}
    return draws.result(compute, labels, Layout("News to expected inflation and to yields"))


def shocks_off(draws: Draws, names: Sequence[str], maturities: Sequence[int]) -> Result:
    shocks = draws.model.shocks
    if len(shocks) < 2:
        raise InputError(f"{draws.model.name} has only one shock, so nothing would move without it.")
    data = {k: _campbell_shiller_data(draws, k) for k in maturities}
    data = {k: columns for k, columns in data.items() if draws.objective and np.isfinite(columns).all(axis=1).any()}
    statistics = [f"{moment} {name}" for moment in MEAN_AND_SD for name in names]
    statistics += [f"slope {maturity}" for maturity in maturity_labels(maturities)]
    statistics += [f"adjusted slope {maturity}" for maturity in maturity_labels(list(data))]
    failures = dict.fromkeys(shocks, 0)

    def column(draw: Draw) -> np.ndarray:
        parts = [_mean_and_sd(draw, names).ravel()]
        parts += [draw.solution.campbell_shiller(maturities).to_numpy()] if maturities else []
        parts += [_adjusted_slopes(draw, data, False, 1, draws.seed, 0)[0]] if data else []
        return np.concatenate(parts)

    def compute(draw: Draw) -> np.ndarray:
        table = np.full((len(statistics), 1 + len(shocks)), np.nan)
        table[:, 0] = column(draw)
        for number, shock in enumerate(shocks, start=1):
            try:
                table[:, number] = column(draws.without(shock).each[draw.number])
            except SolutionError:
                failures[shock] += 1
        return table

    labels = {"statistic": statistics, "shocks": ["all", *(f"no {shock}" for shock in shocks)]}
    result = draws.result(compute, labels, Layout("Moments with one shock switched off"))
    for shock, count in failures.items():
        where = f" at {count} of {len(draws.each)} draws" * draws.is_posterior
        result.notes.extend([f"Without {shock} the model has no solution{where}."] * bool(count))
    return result


def _spanned(covariance: np.ndarray, yields: int, components: Sequence[int]) -> np.ndarray:
    """R² in percent (..., components, series) on the principal components of the first `yields` variables."""
    axes = np.linalg.eigh(np.nan_to_num(covariance[..., :yields, :yields]))
    variances, vectors = axes.eigenvalues[..., ::-1, None], axes.eigenvectors[..., ::-1]
    variances = np.where(variances > 1e-14 * variances[..., :1, :], variances, np.inf)  # the rest is rounding
    explained = ((vectors.mT @ covariance[..., :yields, yields:]) ** 2 / variances).cumsum(axis=-2)
    total = np.diagonal(covariance, axis1=-2, axis2=-1)[..., None, yields:]
    return 100 * explained[..., np.array(components) - 1, :] / total


def spanning(draws: Draws, names: Sequence[str] | None, components: Sequence[int] | None, block: int) -> Result:
    observables = draws.model.observables
    yields = [name for name in observables if (parse(name) or ("",))[0] == "yield"]
    if not yields:
        raise InputError("This needs the yields that the model observes: name them, as in `m.observe('yield_5y')`.")
    names = names or [name for name in observables if name not in yields]
    if not names:
        raise InputError("The model observes nothing but yields. Name the series to regress on them.")
    components = components or sorted({min(len(draws.model.shocks), len(yields)), len(yields)})
    if max(components) > len(yields):
        raise InputError(f"The model observes {len(yields)} yields, so there are no {max(components)} components.")
    both = [*yields, *names]

    def compute(draw: Draw) -> np.ndarray:
        moments = draw.economy.moments
        rows = np.vstack([draw.rows(yields), draw.rows(names)])
        linear = rows * (np.arange(rows.shape[1]) < draw.economy.space.basis.count(1))
        errors = np.equal.outer(both, both) * draw.economy.usual_errors(both) ** 2
        exact = moments.covariance(rows)
        versions = np.array([exact + errors, exact, moments.covariance(linear)])
        return _spanned(versions, len(yields), components).swapaxes(0, 1)

    data = np.full((1 + REPLICATIONS, len(components), 3, len(names)), np.nan)
    for number, name in enumerate(names):
        columns = np.hstack([draws.observed(part).to_numpy() for part in (yields, [name])])
        data[:, :, 0, number] = _spanned(resampled(columns, block, draws.seed)[1], len(yields), components)[..., 0]
    labels = {
        "components": [f"{count} components" for count in components],
        "version": ["with errors", "without errors", "linear"],
        "series": names,
    }
    return draws.result(compute, labels, Layout("R² on the principal components of yields", "percent"), data)
