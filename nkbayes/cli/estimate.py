"""The estimate command."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import nkbayes as nk
from nkbayes.cli import options as o
from nkbayes.cli.inputs import DataSource, ModelSource, objective_arguments
from nkbayes.support.errors import InputError
from nkbayes.support.progress import Progress
from nkbayes.support.storage import inert, write_atomically

if TYPE_CHECKING:
    from nkbayes.frequentist.point_estimate import Estimate

FILES = ("estimates.csv", "covariance.csv", "parameters.json", "summary.txt")


def _refuse(options: dict[str, Any], why: str) -> None:
    if options:
        raise InputError(f"--{next(iter(options)).replace('_', '-')} {why}.")


def _check_folder(out: Path, overwrite: bool) -> None:
    nearest = next(path for path in (out, *out.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"--out must name a folder, but {nearest} is a file.")
    if not overwrite and (present := [name for name in FILES if (out / name).exists()]):
        raise InputError(f"{out} already holds {', '.join(present)}. Choose another --out, or add --overwrite.")


def _save(found: "Estimate", parameters: dict[str, float], summary: str, out: Path) -> None:
    tables = found.table(), found.covariance.rename_axis("parameter")
    texts = [table.rename(index=inert, columns=inert).to_csv(lineterminator="\n") for table in tables]
    texts += [json.dumps(parameters, indent=2) + "\n", summary + "\n"]
    out.mkdir(parents=True, exist_ok=True)
    for name, text in zip(FILES, texts, strict=True):
        write_atomically(out / name, text.encode())


def estimate(
    out: Annotated[Path, Option(metavar="DIR", help="Where the estimates are saved.")] = Path("nkbayes-estimate"),
    model: o.ModelName = None,
    discount_factor: o.DiscountFactor = None,
    inflation: o.Inflation = None,
    observe: o.Observe = None,
    as_dynare: o.AsDynare = False,
    params: o.Params = None,
    fix: o.Fix = None,
    bound: o.Bound = None,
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
    lags: Annotated[int | None, Option(help="Of the Newey-West variances. [default: 3, or 10 with --gmm]")] = None,
    hessian: Annotated[
        str | None, Option(metavar="NAME", help="Of the sandwich: exact (the default) or gauss_newton.")
    ] = None,
    calibrated: Annotated[
        bool, Option("--calibrated", help="Take the moments' sampling error from simulations of the fitted model.")
    ] = False,
    gmm: Annotated[bool, Option("--gmm", help="Two-step GMM on the moments alone, with the J test.")] = False,
    centre: Annotated[
        str | None, Option(metavar="NAME", help="Of GMM's covariance of the moments: model (the default) or sample.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the estimates in --out.")] = False,
) -> None:
    """Find the objective's maximum, or the GMM estimate, with standard errors. The search starts at --params."""
    weighting = o.given(
        shrinkage=shrinkage, weights=weights, likelihood_weight=likelihood_weight, scale=scale, presample=presample,
        filter_start=filter_start,
    )  # fmt: skip
    sandwich = o.given(hessian=hessian, calibrated=calibrated or None)
    if gmm:
        _refuse(weighting | sandwich, "has no effect with --gmm, which weighs the moments alone")
    else:
        _refuse(o.given(centre=centre), "has no effect without --gmm")
    _check_folder(out, overwrite)
    fixed = o.fixed_values(fix)
    search = o.given(bounds=o.bounds(bound), lags=lags, centre=centre) | sandwich

    with Progress() as progress:
        progress.stage("Loading the model and the data")
        sources = ModelSource(model, discount_factor, inflation, observe), DataSource(data, column, start, end)
        arguments = objective_arguments(*sources, as_dynare) | o.given(solver=solver, moments=moments) | weighting
        arguments["parameters"] = arguments.get("parameters", {}) | (o.parameters_in(params) or {}) | fixed
        if gmm:
            arguments["likelihood_weight"] = 0  # so that a model with too few shocks for a likelihood will do
        objective = nk.Objective(**arguments)
        objective = objective.replace(estimate=[name for name in objective.parameter_names if name not in fixed])
        progress.stage("Searching")
        found = (nk.gmm if gmm else nk.estimate)(objective, **search)

    subject = repr(objective).strip("<>")
    if gmm:
        subject = "Two-step GMM" + subject.removeprefix("Objective").rpartition(", shrinkage")[0]
    summary = f"{subject}\n\n{found}"
    print(summary, end="\n\n")
    _check_folder(out, overwrite)  # again, since another search may have ended meanwhile
    _save(found, objective.parameters | found.parameters, summary, out)
    print(f"Saved in {out}: {', '.join(FILES)}.")
