"""Our figures for the tables of Andreasen (2024). replication.py sets them beside the published ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from unrounding import closest_point

import nkbayes as nk
from nkbayes.bayes.priors import with_priors
from nkbayes.cli.inputs import ModelSource
from nkbayes.models.published import Labels, papers
from nkbayes.report.page import labels_of
from nkbayes.runs.saved import assemble

PAPER = papers()["andreasen2024"]
BASELINE = "M+CS"
AT_A_BOUND = {("beta", "0.999"), ("eta", "10.000"), ("phi_pi", "10.000")}  # so they were not rounded
CORNERS = 40
PATHS, PATHS_AT_A_CORNER = 20_000, 500  # for the timing premium
FEWEST_PATHS = 1000
MATURITIES = [12, 20, 28, 40]  # of the Campbell-Shiller regressions
HALF_DIGIT = 0.005  # of Tables 2 and 3, and so of trend growth in percent a year

Figures = dict[str, dict[Labels, dict[str, float]]]  # by result, by labels, and by column of `Result.table`


def printed_objective(variant: str, data: pd.DataFrame) -> nk.Objective:
    """At the variant's column of Table 1, and at the paper's trend growth, not that of these data."""
    specification = PAPER.variants[variant]
    model = ModelSource(specification["model"]).model()
    point = {name: figure.value for (name,), figure in PAPER.figures("parameters", variant).items()}
    point["mu_ss"] = model.parameters["mu_ss"]
    return nk.Objective(model, data, moments=specification["moments"], parameters=point)


def _corners(objective: nk.Objective, variant: str) -> Any:
    """Opposite pairs of random corners of the box of parameters that round to Table 1, dressed as a posterior."""
    rng, columns = np.random.default_rng(0), {}
    for (name,), figure in PAPER.figures("parameters", variant).items():
        signs = rng.choice([-1, 1], CORNERS // 2) * ((name, figure.number) not in AT_A_BOUND)
        columns[name] = (("chain", "draw"), [figure.value + figure.half_digit * np.append(signs, -signs)])
    return assemble(with_priors(objective), {"posterior": xr.Dataset(columns, {"chain": [0]})}, {})


def unrounded(objective: nk.Objective, variant: str, solver: nk.Projection) -> tuple[dict[str, float], float]:
    """The point that rounds to Table 1 and is closest to Table 2 and the ordinary slopes, and its r.m.s. gap."""
    moments, slopes = (PAPER.figures(result, variant) for result in ("moments", "campbell_shiller"))
    published = np.array([figure.value for figure in (*moments.values(), *slopes.values())])
    half_digits = {
        name: figure.half_digit
        for (name,), figure in PAPER.figures("parameters", variant).items()
        if (name, figure.number) not in AT_A_BOUND
    }

    def gaps(point: dict[str, float]) -> np.ndarray:
        solution, names = objective.model.solve(point, solver=solver), objective.model.observables
        ours = {"mean": solution.mean(names), "sd": solution.sd(names)}
        figures = [*(ours[moment][name] for moment, name in moments), *solution.campbell_shiller(MATURITIES)]
        return (figures - published) / HALF_DIGIT

    point = closest_point(gaps, objective.parameters, half_digits | {"mu_ss": HALF_DIGIT / 400})
    return point, HALF_DIGIT * np.sqrt(np.mean(gaps(point) ** 2))


def _timing_premium(results: nk.Results, paths: int) -> Any:
    """Among many paths one may leave the range where utility is finite. Fewer give a figure with a larger s.e."""
    try:
        return results.timing_premium(paths=paths, draws=CORNERS)
    except nk.SolutionError:
        if paths // 4 < FEWEST_PATHS:
            raise
        return _timing_premium(results, paths // 4)


def _tables(results: nk.Results, variant: str, paths: int) -> dict[str, Any]:
    """A `Result` for each table that has a column for this variant."""
    maturities = {"maturities": MATURITIES}
    options: dict[str, dict[str, Any]] = {
        "campbell_shiller": maturities,
        "risk_adjusted_campbell_shiller": maturities,
        "shocks_off": {"draws": CORNERS},
    }
    tables = {
        method: getattr(results, method)(**options.get(method, {}))
        for method in PAPER.tables
        if method not in ("parameters", "timing_premium") and PAPER.figures(method, variant)
    }
    return tables | {"timing_premium": _timing_premium(results, paths)}


def _in_the_text(results: nk.Results) -> dict[str, xr.DataArray]:
    """The baseline's figures that the paper gives outside its tables."""
    moments = results.moments(["term_premium_10y", "price_dividend"]).values
    premium, shares, equity = results.term_premium(), results.shock_shares().values, results.equity().values
    figures = {
        "term premium, mean": moments.sel(moment="mean", series="term_premium_10y"),
        "term premium, sd": moments.sel(moment="sd", series="term_premium_10y"),
        **{f"term premium, percent due to {shock}": shares.sel(shock=shock) for shock in ("d", "n", "a")},
        "price_dividend, mean": moments.sel(moment="mean", series="price_dividend"),
        "price_dividend, sd in the sample": equity.sel(series="price_dividend").std("quarter"),
        "excess_return, sd in the sample": equity.sel(series="excess_return").std("quarter"),
    }
    if premium.data is not None:
        figures["term premium, correlation with ACM"] = xr.corr(premium.values, premium.data, "quarter")[..., 0]
    fit = results.history(["labor", "wage", "consumption_growth", "inflation"])
    for correlation in xr.corr(fit.values, fit.data, "quarter").transpose("series", ...):
        figures[f"{correlation.series.item()}, correlation with the data"] = correlation
    return figures


def at_a_point(objective: nk.Objective, point: Mapping[str, float], variant: str, benchmarks: Any) -> Figures:
    results = nk.Results(objective, point, benchmarks=benchmarks)
    figures: Figures = {}
    for method, result in _tables(results, variant, PATHS).items():
        table = result.table(probability=0.95)
        figures[method] = dict(zip(labels_of(table.index), table.to_dict("records"), strict=True))
    if variant == BASELINE:
        figures["text"] = {(name,): {"model": value.item()} for name, value in _in_the_text(results).items()}
    return figures


def at_printed_parameters(variant: str, data: pd.DataFrame, benchmarks: Any) -> Figures:
    """Each figure also has the "least" and the "most" that it is among parameters that print alike."""
    objective = printed_objective(variant, data)
    figures = at_a_point(objective, {}, variant, benchmarks)
    results = nk.Results(_corners(objective, variant), draws=CORNERS, benchmarks=benchmarks)
    spreads = {
        method: result.values.to_numpy().reshape(len(result.values), -1).T
        for method, result in _tables(results, variant, PATHS_AT_A_CORNER).items()
    }
    if variant == BASELINE:
        spreads["text"] = [values.to_numpy() for values in _in_the_text(results).values()]

    # The corners' few paths are common to all, so they show the spread. The many give the level, to two s.e.
    premium, error = (row["model"] for row in figures["timing_premium"].values())
    moved = spreads["timing_premium"][0] - spreads["timing_premium"][0].mean() + premium
    spreads["timing_premium"] = [np.append(moved - 2 * error, moved + 2 * error), [error]]

    for method, spread in spreads.items():
        for row, values in zip(figures[method].values(), spread, strict=True):
            reached = pd.Series([row["model"], *values])
            row |= {"least": reached.min(), "most": reached.max()}
    return figures
