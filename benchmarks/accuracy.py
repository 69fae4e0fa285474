"""The tables of docs/reference/accuracy.md, in Markdown.

python benchmarks/accuracy.py [errors] [orders] [drift] [modes] [particles] [cost --run DIR]
"""

import argparse
import time
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

import nkbayes as nk
from nkbayes.analysis.declared import at_nodes
from nkbayes.bayes.priors import with_priors
from nkbayes.core.economy import SOLVERS
from nkbayes.core.solution import economy_of
from nkbayes.runs.saved import parameter_draws
from nkbayes.sampling.frame import PriorFrame
from nkbayes.sampling.mode import find_mode
from nkbayes.solvers.projection.recipe import Projection
from nkbayes.solvers.quadrature import RULES

MODEL = nk.models.andreasen2024()
MEANS = ["inflation", "yield_3m", "yield_10y", "term_premium_10y"]
SDS = ["labor", "wage", "consumption_growth", *MEANS]


def show(title: str, columns: dict[str, pd.Series], number: str = "{:.2f}") -> None:
    table = pd.DataFrame(columns, index=max(columns.values(), key=len).index)
    lines = [["", *table.columns], ["---", *["--:"] * table.shape[1]]]
    lines += [[name, *("" if np.isnan(x) else number.format(x) for x in row)] for name, row in table.iterrows()]
    print(f"### {title}\n", *(f"| {' | '.join(line)} |" for line in lines), "", sep="\n", flush=True)


def at_order(solver: str, order: int) -> Projection:
    return replace(SOLVERS[solver], order=order)


def implications(parameters: dict[str, float], solver: str | Projection) -> pd.Series:
    solution = MODEL.solve(parameters, solver=solver)
    slopes = solution.campbell_shiller([8, 20, 40]).rename(lambda quarters: f"slope, {quarters // 4} years")
    errors = solution.euler_errors()["log10_mean"].add_prefix("log error, ")
    return pd.concat([solution.mean(MEANS).add_prefix("mean "), solution.sd(SDS).add_prefix("s.d. "), slopes, errors])


def errors() -> None:
    solutions = {name: MODEL.solve(solver=name) for name in SOLVERS}
    for source in ("projection", "accurate", "perturbation2"):
        options = {"states": 10_000, "states_from": solutions[source]}
        tables = {name: solution.euler_errors(**options)["log10_mean"] for name, solution in solutions.items()}
        show(f"Log mean errors on the states of {source}", tables)


def orders() -> None:
    recipes = [("projection", 2), ("projection", 3), ("accurate", 2), ("accurate", 3), ("accurate", 4)]
    for title, parameters in (("Without demand shocks", {"sigma_d": 0.0}), ("At the published estimates", {})):
        show(title, {f"{name} {order}": implications(parameters, at_order(name, order)) for name, order in recipes})


def drift() -> None:
    """How far pricing moves each shock in ten years, if its price of risk stays as it is at the mean state."""
    economy = economy_of(MODEL.solve(solver="accurate"))
    nodes, weights = RULES["hermite5"].build(len(MODEL.shocks))
    mean = economy.moments.mean(economy.space.basis.variables)[:, None]
    prices = weights * at_nodes(economy, "discount_factor", mean, nodes)[:, 0]
    shift = prices @ nodes / prices.sum()
    rho = np.diag(economy.approximation.motion.transition)[economy.system.lagged :]
    in_sds = shift * (1 - rho**40) / (1 - rho) * np.sqrt(1 - rho**2)
    show("Risk-neutral drift", {"in unconditional s.d.": pd.Series(in_sds, MODEL.shocks)})


@cache
def objective(solver: str) -> nk.Objective:
    return nk.Objective(MODEL, nk.load_us(), solver=solver)


def modes() -> None:
    columns = {}
    for solver in ("projection", "accurate"):
        problem = with_priors(objective(solver))
        frame = PriorFrame(problem)
        (theta,) = frame.parameters(find_mode(frame)["scores"][None])
        mode = objective(solver).parameters | dict(zip(problem.priors, theta, strict=True))
        fit = objective(solver).evaluate(mode)
        totals = pd.Series({"log-likelihood": fit.log_likelihood, "moment distance": fit.moment_distance})
        columns[f"{solver}, its mode"] = pd.concat([implications(mode, solver), totals])
    try:
        columns["the same, at order 3"] = implications(mode, at_order("accurate", 3))
    except nk.SolutionError as error:
        print(f"At the accurate mode, order 3 gives: {error}.\n")
    show("At the posterior modes", columns)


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
    tables = {table.__name__: table for table in (errors, orders, drift, modes, particles)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help="by default all, and cost if there is a run")
    parser.add_argument("--run", help="the folder of a baseline posterior")
    arguments = parser.parse_args()
    if arguments.run:
        tables = {"cost": lambda: cost(arguments.run)} | tables
    if set(arguments.tables) - set(tables):
        parser.error(f"choose from {', '.join(tables)}; cost needs --run")
    for name in arguments.tables or tables:
        tables[name]()
