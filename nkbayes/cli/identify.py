"""The identify command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import nkbayes as nk
from nkbayes.cli import options as o
from nkbayes.cli.inputs import DataSource, ModelSource, objective_arguments, own_estimation
from nkbayes.support.errors import InputError
from nkbayes.support.storage import inert, write_atomically

if TYPE_CHECKING:
    from nkbayes.analysis.identification_tables import Identification


def _names(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def _with_any_data(model: ModelSource, data: DataSource, as_dynare: bool) -> dict[str, Any]:
    """The arguments of `Objective`. A file's model has data only if they are given, or the file names them."""
    if data or not Path(model.name or "").suffix:
        return objective_arguments(model, data, as_dynare)
    return own_estimation(model, data, as_dynare) or {"model": model.model()}


def _save(found: "Identification", out: Path) -> list[str]:
    """Returns the names of the files."""
    from nkbayes.analysis.plots import png_of

    def cell(value: Any) -> Any:
        value = " ".join(value) if isinstance(value, tuple) else value
        return inert(value) if isinstance(value, str) else value

    tables = {
        "at-point": found.at_point.reset_index(),
        "over-prior": found.over_prior.reset_index(),
        "groups": found.groups,
    }
    files = {
        f"{name}.csv": table.map(cell).to_csv(index=False, lineterminator="\n").encode()
        for name, table in tables.items()
    }
    files["identification.png"] = png_of(found.plot())
    out.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        write_atomically(out / name, content)
    return list(files)


def identify(
    model: o.ModelName = None,
    discount_factor: o.DiscountFactor = None,
    inflation: o.Inflation = None,
    observe: o.Observe = None,
    as_dynare: o.AsDynare = False,
    params: o.Params = None,
    priors: Annotated[
        str | None, Option(metavar="NAME|FILE", help="default, flat, or a TOML file. [default: the model's]")
    ] = None,
    data: o.DataFile = None,
    column: o.Columns = None,
    start: o.Start = None,
    end: o.End = None,
    no_data: Annotated[
        bool, Option("--no-data", help="Let a simulated sample stand in. [default: if the model has no data]")
    ] = False,
    observables: Annotated[
        str | None, Option(metavar="A,B,...", help="Observe these series instead, in a simulated sample.")
    ] = None,
    periods: Annotated[int | None, Option(help="Simulate a sample of this length. [default: 200]")] = None,
    solver: o.Solver = None,
    moments: o.Moments = None,
    shrinkage: o.Shrinkage = None,
    weights: o.Weights = None,
    likelihood_weight: o.LikelihoodWeight = None,
    scale: o.Scale = None,
    presample: o.Presample = None,
    filter_start: o.FilterStart = None,
    lags: Annotated[int | None, Option(help="Of the autocovariances. [default: 3]")] = None,
    draws: Annotated[int | None, Option(help="From the prior. 0 examines the point alone. [default: 50]")] = None,
    seed: o.Seed = None,
    out: Annotated[Path, Option(metavar="DIR", help="Where the tables and the plot go.")] = Path(
        "nkbayes-identification"
    ),
) -> None:
    """Say which parameters the data and the moments can tell apart, and how strongly."""
    if out.exists() and not out.is_dir():
        raise InputError(f"--out must name a folder, but {out} is a file.")
    settings = o.given(
        parameters=o.parameters_in(params), solver=solver, moments=moments, shrinkage=shrinkage, weights=weights,
        likelihood_weight=likelihood_weight, scale=scale, presample=presample, filter_start=filter_start,
    )  # fmt: skip
    source, sample = ModelSource(model, discount_factor, inflation, observe), DataSource(data, column, start, end)
    simulation = o.given(observables=_names(observables), periods=periods)
    if (no_data or simulation) and (sample or as_dynare):
        raise InputError("--no-data, --observables and --periods simulate a sample, so they take no options on data.")
    arguments = {"model": source.model()} if no_data or simulation else _with_any_data(source, sample, as_dynare)
    if "data" in arguments:
        arguments = {"subject": nk.Objective(**arguments | settings)}
    else:
        arguments = {"subject": arguments["model"], **settings, **simulation}
    found = nk.identify(**arguments, priors=priors, **o.given(lags=lags, draws=draws, seed=seed), progress=True)
    print(found, end="\n\n")
    print(f"Saved in {out}: {', '.join(_save(found, out))}.")
