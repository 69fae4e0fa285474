"""Saved runs. Every later release must open every earlier one.

A run is ArviZ's groups plus a record, in JSON, of the model's equations, the objective, the priors and the
sampler's settings. The data are a group of their own. So a run can be analysed with nothing but its file.
"""

import io
import json
import os
from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import pandas as pd
import xarray as xr

from nkbayes.bayes.compat import Posterior, from_groups, groups_of
from nkbayes.bayes.priors import PriorSource, Problem, with_priors
from nkbayes.core.model import Blueprint, blueprint_of, definition_of, model_from
from nkbayes.data.periods import from_labels
from nkbayes.equations.definition import Definition
from nkbayes.objective.objective import Objective, all_data_of, options_of
from nkbayes.solvers.projection.recipe import Projection
from nkbayes.support.errors import InputError
from nkbayes.support.storage import write_atomically

FORMAT = 2  # which only adds to format 1
FILE = "posterior.nc"
# These are recorded only where they differ, so that runs begun before there were such options can be resumed.
LATER_DEFAULTS = {"filter_start": "stationary", "trend_start": 1.0, "max_reach": None}

RunSource = Any  # a posterior, a run's folder, or its file


def describe(problem: Problem) -> dict[str, Any]:
    """All that defines the quasi-posterior but the data, as JSON would give it back."""
    objective = problem.objective
    options = {
        name: value for name, value in options_of(objective).items() if (name, value) not in LATER_DEFAULTS.items()
    }
    if isinstance(options["solver"], Projection):
        options["solver"] = asdict(options["solver"])
    description = {
        "model": json.loads(definition_of(objective.model).to_json()),
        "set_parameters": sorted(blueprint_of(objective.model).set_by_user),
        "objective": options | {"estimate": objective.parameter_names},
        "priors": problem.entries(),
    }
    return json.loads(json.dumps(description, default=lambda number: number.item()))


def _versions() -> dict[str, str]:
    found = {}
    for package in ("nkbayes", "pymc", "arviz", "numba", "numpy"):
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            found[package] = "not installed"
    return found


def assemble(problem: Problem, groups: Mapping[str, xr.Dataset], sampler: Mapping[str, Any]) -> Posterior:
    """ArviZ's groups, with the record and the data added. `sampler` is its settings and findings."""
    record = {**describe(problem), "sampler": sampler, "versions": _versions()}
    data = all_data_of(problem.objective)
    table = xr.DataArray(
        data.to_numpy(),
        {"data_quarter": list(data.index.astype(str)), "data_column": [str(name) for name in data.columns]},
        ("data_quarter", "data_column"),
    )
    groups = dict(groups)
    groups["posterior"] = groups["posterior"].assign_attrs(nkbayes_format=FORMAT, nkbayes_record=json.dumps(record))
    others = groups.get("constant_data", xr.Dataset()).drop_dims(table.dims, errors="ignore")
    groups["constant_data"] = others.assign(data=table)
    return from_groups(groups)


def _plain(group: xr.Dataset) -> xr.Dataset:
    """Without what NetCDF cannot hold: SMC's ragged statistics are padded with NaN, odd attributes become text."""
    group = group.copy()
    for name, array in list(group.data_vars.items()):
        if array.dtype == object:
            cells = [np.atleast_1d(np.asarray(cell, dtype=float)) for cell in array.to_numpy().flat]
            longest = max(map(len, cells))
            values = np.array([np.pad(cell, (0, longest - len(cell)), constant_values=np.nan) for cell in cells])
            shape, dims = (array.shape, array.dims) if longest == 1 else ((*array.shape, -1), (*array.dims, "stage"))
            group[name] = (dims, values.reshape(shape))
    is_plain = lambda value: isinstance(value, str | int | float | np.number) and not isinstance(value, bool)  # noqa: E731
    return group.drop_attrs().assign_attrs(
        {key: value if is_plain(value) else json.dumps(value, default=str) for key, value in group.attrs.items()}
    )


def write(posterior: Posterior, path: Path) -> None:
    # Built in memory, because HDF5 can crash the process when a disk fills under it.
    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:  # not `to_netcdf`, which asks any open Dask client for a lock, and fails
        for name, group in groups_of(posterior).items():
            _plain(group).dump_to_store(xr.backends.H5NetCDFStore(file.create_group(name), mode="w"))
    write_atomically(path, content.getvalue())


def save_run(
    posterior: Posterior,
    folder: str | os.PathLike[str],
    objective: Objective | None = None,
    priors: PriorSource = None,
    *,
    overwrite: bool = False,
) -> None:
    """Save a posterior as `folder/posterior.nc`.

    One from `nk.sample` knows its model and data. For one from PyMC's own samplers, also give the
    `objective` and `priors` that `nk.pymc_model` was given.
    """
    path = Path(folder) / FILE
    if path.exists() and not overwrite:
        raise InputError(f"{folder} already holds a run. Choose another folder, or pass overwrite=True.")
    if objective is not None:
        posterior = assemble(with_priors(objective, priors), groups_of(posterior), {"method": "external"})
    record_of(posterior)
    path.parent.mkdir(parents=True, exist_ok=True)
    write(posterior, path)


def load_run(source: RunSource) -> Posterior:
    """The posterior saved in a folder or file."""
    if not isinstance(source, str | os.PathLike):
        return source
    path = Path(source) / FILE if Path(source).is_dir() else Path(source)
    if not path.is_file():
        raise InputError(f"There is no finished run at {source}: {path} does not exist.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            posterior = from_groups(groups_of(tree.load()))
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path} is damaged, or is not a NetCDF file ({error}).") from None
    record_of(posterior)
    return posterior


def record_of(posterior: Posterior) -> dict[str, Any]:
    is_posterior = isinstance(posterior, xr.DataTree) or hasattr(posterior, "groups")
    attributes = groups_of(posterior).get("posterior", xr.Dataset()).attrs if is_posterior else {}
    if "nkbayes_record" not in attributes:
        raise InputError(
            "This is not a posterior that knows its model and data. Get one from nk.sample, "
            "or save PyMC's with nk.save_run(posterior, folder, objective)."
        )
    if attributes["nkbayes_format"] > FORMAT:
        raise InputError(f"This run has format {attributes['nkbayes_format']}, which needs a newer nkbayes.")
    return json.loads(attributes["nkbayes_record"])


def rebuild(description: Mapping[str, Any], data: pd.DataFrame) -> Problem:
    options = dict(description["objective"])
    if isinstance(options["solver"], dict):
        options["solver"] = Projection(**options["solver"])
    definition = Definition.from_json(json.dumps(description["model"]))
    by_user = frozenset(description["set_parameters"])
    model = model_from(Blueprint(definition, description["priors"], options["solver"], set_by_user=by_user))
    return with_priors(Objective(model, data, **options))


def problem_of(posterior: Posterior) -> Problem:
    """The objective and the priors behind a posterior."""
    record = record_of(posterior)
    table = groups_of(posterior)["constant_data"]["data"].to_pandas()
    data = table.set_axis(from_labels(table.index)).rename_axis(columns=None)
    return rebuild(record, data)


def parameter_draws(posterior: Posterior, count: int | None = None) -> pd.DataFrame:
    """The draws by (chain, draw), or `count` of them evenly spaced."""
    names = list(record_of(posterior)["priors"])
    draws = groups_of(posterior)["posterior"][names].to_dataframe(["chain", "draw"])[names]
    if count is None or count >= len(draws):
        return draws
    return draws.iloc[np.linspace(0, len(draws) - 1, count).round().astype(int)]
