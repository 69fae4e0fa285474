"""The tables of docs/reference/accuracy.md, in Markdown.

python benchmarks/accuracy.py [errors] [orders] [exact] [recipes] [particles] [cost] [settling] [fits]

The last three need --run, a run of `nkbayes fit`, or --capped, one of `nkbayes fit --priors capped --solver accurate`.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import nkbayes as nk
from nkbayes.core.economy import SOLVERS
from nkbayes.core.reference import ReferenceSolution
from nkbayes.core.solution import SeriesMoments
from nkbayes.objective.objective import options_of
from nkbayes.report.about_the_run import best_draw
from nkbayes.runs.saved import parameter_draws, problem_of
from nkbayes.sampling.findings import verdict
from nkbayes.solvers.projection.recipe import Projection

MODEL = nk.models.andreasen2024()
MEANS = ["inflation", "yield_3m", "yield_10y", "term_premium_10y"]
SDS = ["labor", "wage", "consumption_growth", *MEANS]
PARAMETERS = ["alpha", "b", "chi", "phi_dc", "rho_d", "sigma_d", "sigma_mu"]


def show(title: str, columns: dict[str, pd.Series], number: str = "{:.2f}") -> None:
    table = pd.DataFrame(columns, index=max(columns.values(), key=len).index)
    lines = [["", *table.columns], ["---", *["--:"] * table.shape[1]]]
    lines += [[str(name), *("" if np.isnan(x) else number.format(x) for x in row)] for name, row in table.iterrows()]
    print(f"### {title}\n", *(f"| {' | '.join(line)} |" for line in lines), "", sep="\n", flush=True)


def at_order(solver: str, order: int) -> Projection:
    return replace(SOLVERS[solver], order=order)


def moments(solution: SeriesMoments) -> pd.Series:
    slopes = solution.campbell_shiller([8, 20, 40]).rename(lambda quarters: f"slope, {quarters // 4} years")
    return pd.concat([solution.mean(MEANS).add_prefix("mean "), solution.sd(SDS).add_prefix("s.d. "), slopes])


def solved_moments(parameters: dict[str, float], solver: str | Projection) -> pd.Series:
    return moments(MODEL.solve(parameters, solver=solver))


def implications(parameters: dict[str, float], solver: str | Projection) -> pd.Series:
    solution = MODEL.solve(parameters, solver=solver)
    return pd.concat([moments(solution), solution.euler_errors()["log10_mean"].add_prefix("log error, ")])


def errors() -> None:
    solutions = {name: MODEL.solve(solver=name) for name in SOLVERS}
    for source in ("projection", "accurate", "perturbation2"):
        options = {"states": 10_000, "states_from": solutions[source]}
        tables = {name: solution.euler_errors(**options)["log10_mean"] for name, solution in solutions.items()}
        show(f"Log mean errors on the states of {source}", tables)


def orders() -> None:
    chosen = [("projection", 2), ("projection", 3), ("accurate", 2), ("accurate", 3), ("accurate", 4)]
    for title, parameters in (("Without demand shocks", {"sigma_d": 0.0}), ("At the published estimates", {})):
        show(title, {f"{name} {order}": implications(parameters, at_order(name, order)) for name, order in chosen})


def only(*shocks: str) -> dict[str, float]:
    return {name: 0.0 for name in MODEL.parameters if name.startswith("sigma_") and name[6:] not in shocks}


def reference(parameters: dict[str, float], top: float) -> ReferenceSolution:
    nodes, bounds = {"d": 30, "n": 7, "c(-1)": 5}, {"d": (-3, top), "n": (-0.5, 0.5)}
    return MODEL.solve_reference(parameters, bounds=bounds, nodes=nodes, quadrature={"d": 9})


def or_blank(function: Callable[..., pd.Series], *arguments: Any) -> pd.Series:
    try:
        return function(*arguments)
    except nk.SolutionError:
        return pd.Series(dtype=float)


def exact() -> None:
    """With the demand shock alone. The reference solver stops it at each of several bounds."""

    def figures(point: dict[str, float], how: str | int) -> pd.Series:
        return solved_moments(point, how) if isinstance(how, str) else moments(reference(point, how))

    points = {sd: only("d") | {"sigma_d": sd} for sd in (0.06, 0.09, 0.11, 0.12, 0.127)}
    reach = pd.Series({sd: MODEL.solve(at, solver="accurate").reach()["reach"]["d"] for sd, at in points.items()})
    found = {
        how if isinstance(how, str) else f"d ≤ {how}": pd.DataFrame(
            {sd: or_blank(figures, at, how) for sd, at in points.items()}
        )
        for how in (3, 4, 5, 6, "projection", "accurate", "perturbation3")
    }
    for name in ("mean yield_3m", "mean term_premium_10y", "slope, 10 years"):
        show(f"The {name}, by sigma_d", {"reach": reach} | {how: table.loc[name] for how, table in found.items()})


def recipes() -> None:
    """With demand shocks, and labor supply shocks of half their size, where the reference solver can judge."""
    for sd in (0.06, 0.127):
        point = only("d", "n") | {"sigma_d": sd, "sigma_n": MODEL.parameters["sigma_n"] / 2}
        columns = {"reference": moments(reference(point, 3))}
        columns |= {name: or_blank(solved_moments, point, name) for name in ("projection", "accurate")}
        show(f"Shocks d and n, with sigma_d = {sd}", columns)


@cache
def objective(solver: str) -> nk.Objective:
    return nk.Objective(MODEL, nk.load_us(), solver=solver)


def fits(default: str, capped: str) -> None:
    """Each posterior under its own solver, and how far a third-order solution moves some of its draws."""
    columns = {}
    for name, folder in {"default": default, "capped": capped}.items():
        posterior = nk.load_run(folder)
        solver, rows = options_of(problem_of(posterior).objective)["solver"], []
        points = [objective(solver).parameters | dict(draw) for _, draw in parameter_draws(posterior, 200).iterrows()]
        for point in points:
            fit, solution = objective(solver).evaluate(point), MODEL.solve(point, solver=solver)
            totals = {"log-likelihood": fit.log_likelihood, "moment distance": fit.moment_distance}
            totals["largest reach"] = solution.reach()["reach"].abs().max()
            rows.append(pd.concat([moments(solution), pd.Series(totals), pd.Series(point)[PARAMETERS]]))
        table, some = pd.DataFrame(rows), range(0, len(points), 13)
        third = pd.DataFrame([or_blank(solved_moments, points[i], at_order("accurate", 3)) for i in some], some)
        print(f"{name}: {verdict(posterior)}\nOrder 3 solves {len(third.dropna())} of {len(some)} draws.\n")
        columns |= {name: table.median(), f"{name}, 5%": table.quantile(0.05), f"{name}, 95%": table.quantile(0.95)}
        columns |= {f"{name}, order 3": third.median(), f"{name}, change": (third - table).abs().median()}
    show("The two posteriors", columns, "{:.3f}")


def settling(capped: str) -> None:
    point = objective("accurate").parameters | best_draw(nk.load_run(capped))[0]
    columns = {f"accurate {order}": or_blank(implications, point, at_order("accurate", order)) for order in (2, 3, 4)}
    show("At the capped posterior's best draw", columns)


def particles() -> None:
    simulated = MODEL.solve().simulate(234, seed=1, measurement_errors=True, start="2000Q1")
    sources = {
        "U.S.": objective("projection"),
        "simulated": nk.Objective(MODEL, simulated, moments="none", parameters=MODEL.parameters),
        "wrong growth": nk.Objective(MODEL, simulated, moments="none"),  # mu_ss follows this sample's mean
    }
    columns = {}
    for name, source in sources.items():
        check = source.particle_filter(particles=100_000, runs=4)
        counted = check.by_period.iloc[source.presample :]
        columns[name] = pd.Series(
            {
                "CDKF": check.kalman_log_likelihood,
                "particle filter": check.log_likelihood,
                "its simulation error": check.standard_error,
                "median gap in a quarter": (counted["particle"] - counted["kalman"]).median(),
                "collapsed quarters": check.collapsed_periods,
            }
        )
    show("Log-likelihoods", columns, "{:.1f}")


def cost(run: str) -> None:
    draws = parameter_draws(nk.load_run(run), 40)
    columns, means = {}, {}
    for solver in ("projection", "accurate"):
        start = time.process_time()
        objective(solver).value_and_grad()
        figures = {"first gradient, s": time.process_time() - start}
        start = time.process_time()
        values = np.array([objective(solver).value_and_grad(point)[0] for _, point in draws.iterrows()])
        figures["gradient at a draw, ms"] = 1000 * (time.process_time() - start) / len(draws)
        figures["draws without a value"] = np.isinf(values).sum()
        columns[solver] = pd.Series(figures)
        points = [objective(solver).parameters | draw.to_dict() for _, draw in draws.iloc[::2].iterrows()]
        means[solver] = pd.DataFrame(MODEL.solve(at, solver=solver).euler_errors()["log10_mean"] for at in points)
    show("Cost", columns, "{:.2g}")
    ratios = 10 ** (means["projection"] - means["accurate"])
    show("Ratios of mean errors over 20 draws", {"least": ratios.min(), "median": ratios.median()}, "{:.1f}")


if __name__ == "__main__":
    tables = {table.__name__: table for table in (errors, orders, exact, recipes, particles)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help="by default all for which the runs are given")
    parser.add_argument("--run", help="the folder of a baseline posterior")
    parser.add_argument("--capped", help="that of one with capped priors")
    arguments = parser.parse_args()
    if arguments.run:
        tables = {"cost": lambda: cost(arguments.run)} | tables
    if arguments.capped:
        tables["settling"] = lambda: settling(arguments.capped)
    if arguments.run and arguments.capped:
        tables["fits"] = lambda: fits(arguments.run, arguments.capped)
    if set(arguments.tables) - set(tables):
        parser.error(f"choose from {', '.join(tables)}; cost needs --run, settling --capped, and fits both")
    for name in arguments.tables or tables:
        tables[name]()
