"""The evaluate command."""

from typing import Annotated

from typer import Option

import nkbayes as nk
from nkbayes.cli import options as o
from nkbayes.cli.inputs import DataSource, ModelSource, objective_arguments
from nkbayes.cli.printing import print_json, print_table


def evaluate(
    model: o.ModelName = None,
    discount_factor: o.DiscountFactor = None,
    inflation: o.Inflation = None,
    observe: o.Observe = None,
    as_dynare: o.AsDynare = False,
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
    filter_start: o.FilterStart = None,
    particles: Annotated[
        int | None, Option(metavar="N", help="Check the likelihood by eight runs of a particle filter of this size.")
    ] = None,
    seed: Annotated[int, Option(min=0, help="Of the particle filter.")] = 0,
    as_json: o.AsJson = False,
) -> None:
    """Print the objective, its parts and its gradient at one point."""
    from nkbayes.objective.scale_check import check_scale

    settings = o.given(
        parameters=o.parameters_in(params), solver=solver, moments=moments, shrinkage=shrinkage, weights=weights,
        likelihood_weight=likelihood_weight, scale=scale, presample=presample,
        filter_start=filter_start,
    )  # fmt: skip
    sources = ModelSource(model, discount_factor, inflation, observe), DataSource(data, column, start, end)
    objective = nk.Objective(**objective_arguments(*sources, as_dynare) | settings)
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
