"""The commands that answer at once: solve, evaluate and data."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import nkbayes as nk
from nkbayes.cli import options as o
from nkbayes.errors import InputError


def _plain(value: Any) -> Any:
    """For JSON, which has no NaN."""
    if hasattr(value, "items"):
        return {str(key): _plain(entry) for key, entry in value.items()}
    return float(value) if math.isfinite(value) else None


def print_json(content: dict[str, Any]) -> None:
    print(json.dumps(_plain(content), indent=2))


def print_table(title: str, table: Any, number: str = "{:.4f}") -> None:
    print(f"{title}\n{table.to_string(float_format=number.format)}\n")


def solve(
    model: o.ModelName = None,
    params: o.Params = None,
    solver: o.Solver = None,
    as_json: o.AsJson = False,
    euler_errors: Annotated[
        bool, Option("--euler-errors", help="Add them to --json. Tables always have them.")
    ] = False,
) -> None:
    """Solve a model, and print its moments and Euler errors."""
    chosen = o.model_named(model)
    solution = chosen.solve(o.parameters_in(params), solver=solver)
    slopes = solution.campbell_shiller() if "discount_factor" in chosen._definition.roles else None
    if as_json:
        content = {"mean": solution.mean(), "sd": solution.sd(), "campbell_shiller": {} if slopes is None else slopes}
        print_json(content | ({"euler_errors": solution.euler_errors().T} if euler_errors else {}))
        return
    print_table(f"Moments of {chosen.name}", solution.summary())
    if slopes is not None:
        print_table("Campbell-Shiller slopes", slopes)
    if len(solution.derived):
        print_table("Derived from the parameters", solution.derived, "{:.6g}")
    print_table("Euler errors at simulated states", solution.euler_errors(), "{:.3f}")


def evaluate(
    model: o.ModelName = None,
    params: o.Params = None,
    data: o.DataFile = None,
    column: o.Columns = None,
    start: o.Start = None,
    end: o.End = None,
    solver: o.Solver = None,
    moments: o.Moments = None,
    shrinkage: o.Shrinkage = None,
    weights: o.Weights = None,
    likelihood_weight: o.LikelihoodWeight = None,
    scale: o.Scale = None,
    presample: o.Presample = None,
    particles: Annotated[
        int | None, Option(metavar="N", help="Check the likelihood by eight runs of a particle filter of this size.")
    ] = None,
    seed: Annotated[int, Option(min=0, help="Of the particle filter.")] = 0,
    as_json: o.AsJson = False,
) -> None:
    """Print the objective, its parts and its gradient at one point."""
    from nkbayes.estimation.scale_check import check_scale

    settings = o.given(
        parameters=o.parameters_in(params), solver=solver, moments=moments, shrinkage=shrinkage, weights=weights,
        likelihood_weight=likelihood_weight, scale=scale, presample=presample,
    )  # fmt: skip
    chosen = o.model_named(model)
    objective = nk.Objective(chosen, o.data_in(data, column, start, end, chosen), **settings)
    check_scale(objective)
    result = objective.evaluate()
    totals = {name: getattr(result, name) for name in ("log_likelihood", "moment_distance", "objective")}
    check = None if particles is None else objective.particle_filter(particles=particles, seed=seed)
    if as_json:
        content = {**totals, "gradient": result.gradient}
        if check is not None:
            figures = ("log_likelihood", "standard_error", "collapsed_periods")
            content["particle_filter"] = {name: getattr(check, name) for name in figures}
        print_json(content)
        return
    print(repr(objective).strip("<>"), *(f"{name:16} {value:12.6f}" for name, value in totals.items()), "", sep="\n")
    if check is not None:
        print(check, end="\n\n")
    if len(result.moments):
        print_table("Moments", result.moments[["sample", "model", "distance"]])
    table = result.gradient.to_frame().assign(value=objective.parameters)
    print_table("Parameters", table[["value", "gradient"]], "{:.6g}")


def data(
    file: Annotated[Path | None, Argument(help="CSV, TSV or Excel. [default: the shipped U.S. data]")] = None,
    data: o.DataFile = None,
    model: Annotated[str | None, Option(metavar="NAME|FILE", help="Print this model's shipped data.")] = None,
    column: o.Columns = None,
    start: o.Start = None,
    end: o.End = None,
    download: Annotated[
        bool, Option("--download", help="Build the data from FRED and the Federal Reserve Board.")
    ] = False,
    folder: Annotated[
        Path | None, Option("--from", metavar="DIR", help="Build them from such files, saved here.")
    ] = None,
) -> None:
    """Print data as they are read, as CSV. With --download or --from, --end latest goes up to today."""
    from nkbayes.data import to_csv

    building = download or folder is not None
    if (file is not None) + (data is not None) + (model is not None) + building > 1:
        raise InputError("Give one source: a file, --model, or --download and --from.")
    if building:
        sample = o.given(start=start, end=end) | ({"end": None} if end == "latest" else {})
        table = nk.build_us(**sample, folder=folder, download=download)
    else:
        table = o.data_in(file or data, column, start, end, o.model_named(model) if model else None)
    print(to_csv(table), end="")
