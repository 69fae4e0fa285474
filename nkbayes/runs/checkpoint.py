"""The folder in which a run saves as it goes, and the check that a resumed run is the same run."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from nkbayes.bayes.compat import Groups, groups_of
from nkbayes.bayes.priors import Problem
from nkbayes.data.periods import from_labels
from nkbayes.objective.objective import all_data_of
from nkbayes.runs.saved import FILE, describe, load_run, rebuild
from nkbayes.support.errors import InputError
from nkbayes.support.storage import write_atomically

SUBFOLDER, PLAN, REPLACED = "sampler", "plan.json", "replaced-posterior.nc"
EARLIER = "earlier-posterior.nc"
SAMPLER_VERSION = 5  # raise it when a change makes old tasks' results unfit to carry on from


def plan_of(problem: Problem, settings: Mapping[str, Any]) -> dict[str, Any]:
    data = all_data_of(problem.objective)
    table = {
        "quarters": list(data.index.astype(str)),
        "columns": list(map(str, data)),
        "values": data.to_numpy().tolist(),
    }
    # A plan without a method is one for NUTS, so that those of earlier releases still match.
    chosen = {name: value for name, value in settings.items() if (name, value) != ("method", "nuts")}
    return {"version": SAMPLER_VERSION, **describe(problem), "settings": chosen, "data": table}


def saved_plan(folder: Path) -> dict[str, Any]:
    try:
        plan = json.loads((folder / SUBFOLDER / PLAN).read_bytes())
        version = plan["version"]
    except FileNotFoundError:
        raise InputError(f"There is no run to resume in {folder}.") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{folder / SUBFOLDER / PLAN} is damaged, so the run cannot be resumed.") from None
    if version not in range(1, SAMPLER_VERSION + 1):
        raise InputError(f"The run in {folder} was begun by a newer nkbayes, so this one cannot resume it.")
    return plan


def saved_problem(folder: Path) -> Problem:
    plan = saved_plan(folder)
    table = plan["data"]
    return rebuild(plan, pd.DataFrame(table["values"], from_labels(table["quarters"]), table["columns"]))


def refuse_to_overwrite(folder: Path | None, allowed: bool) -> None:
    if folder is not None and not allowed and ((folder / FILE).exists() or (folder / SUBFOLDER / PLAN).exists()):
        raise InputError(f"{folder} already holds a run. Choose another folder, or ask to resume or to overwrite it.")


def refuse_to_shorten(folder: Path, draws: int) -> None:
    if (folder / FILE).exists() and draws < (finished := groups_of(load_run(folder))["posterior"].sizes["draw"]):
        raise InputError(f"The run in {folder} has {finished} draws a chain already. Resuming cannot shorten it.")


def _identity(plan: Mapping[str, Any]) -> dict[str, str]:
    """Each thing that must not change, by the name that a message gives it. The number of draws may."""
    parts = {"data": plan["data"], "model": [plan["model"], plan["set_parameters"]], "priors": plan["priors"]}
    parts |= plan["objective"] | {name: value for name, value in plan["settings"].items() if name != "draws"}
    return {name: json.dumps(value, sort_keys=True) for name, value in parts.items()}


def begin(folder: Path, plan: Mapping[str, Any], resume: bool) -> Path:
    """Write the plan, and return the folder for this run's tasks."""
    identity = _identity(plan)
    if resume:
        saved = _identity(saved_plan(folder))
        changed = [name for name in dict.fromkeys([*saved, "method"]) if identity.get(name) != saved.get(name)]
        if changed:
            raise InputError(f"The run in {folder} cannot be resumed with other {', '.join(changed)}. Start a new one.")
    # Named by the run, so that one which overwrites another can never pick up its tasks.
    tasks = folder / SUBFOLDER / hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:12]
    tasks.mkdir(parents=True, exist_ok=True)
    is_older = resume and saved_plan(folder)["version"] < SAMPLER_VERSION
    if not resume:
        (tasks / EARLIER).unlink(missing_ok=True)
    elif is_older and (folder / FILE).exists():
        write_atomically(tasks / EARLIER, (folder / FILE).read_bytes())
    # Before the plan is written, or a crash could leave another sampler's tasks under this one's version.
    for stale in tasks.glob("*.npz") if is_older else ():
        stale.unlink()
    write_atomically(folder / SUBFOLDER / PLAN, json.dumps(plan).encode())
    if not resume and (folder / FILE).exists():  # an overwritten run stays whole until the new one is finished
        (folder / FILE).replace(folder / REPLACED)
    for stale in (folder / SUBFOLDER).glob("*/*.npz"):
        if stale.parent != tasks or not resume:
            stale.unlink()
    return tasks


def earlier_draws(tasks: Path) -> Groups | None:
    """The groups of a run that an earlier release's sampler finished, and that this one extends."""
    return groups_of(load_run(tasks / EARLIER)) if (tasks / EARLIER).exists() else None


def after(earlier: Groups | None, groups: Groups) -> Groups:
    """The draws of an earlier release's sampler come first."""
    if earlier is None:
        return groups
    both = {name: xr.concat([earlier[name], group], "draw", combine_attrs="drop") for name, group in groups.items()}
    return {name: group.assign_coords(draw=np.arange(group.sizes["draw"])) for name, group in both.items()}
