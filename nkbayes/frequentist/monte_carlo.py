"""Monte Carlo studies of the point estimator, on any executor, saved as they go."""

import json
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nkbayes.bayes.priors import Problem
from nkbayes.core.model import Model, blueprint_of, definition_of
from nkbayes.core.model_moments import series_in
from nkbayes.equations.definition import Definition, number_within
from nkbayes.equations.system import system_of
from nkbayes.frequentist.calibration import REFITS, checked_calibrated
from nkbayes.frequentist.point_estimate import bounds_of, checked_sandwich
from nkbayes.frequentist.replication import Design, replicate, simulated
from nkbayes.frequentist.study import Study
from nkbayes.objective.moment_sets import chosen_moments, moments_named
from nkbayes.objective.objective import Objective
from nkbayes.objective.weights import NEWEY_WEST_LAGS
from nkbayes.runs.saved import describe
from nkbayes.runs.tasks import Arrays, Runner, Stream, Task, capacity, workers
from nkbayes.support.errors import InputError, unknown, whole_number
from nkbayes.support.progress import Progress
from nkbayes.support.storage import write_atomically

PLAN, TASKS = "study.json", "replications"
STUDY_VERSION = 1  # raise it when a change makes old replications unfit to pool with new ones
FEWEST = 2  # replications, for a standard deviation
OBJECTIVE_OPTIONS = ("moments", "weights", "likelihood_weight", "presample", "estimate", "solver")


def template_for(model: Model, parameters: Any, periods: int, options: Mapping[str, Any]) -> Objective:
    """Every parameter is set, so that none is calibrated to a sample."""
    definition = definition_of(model)
    for name in options:
        if name not in OBJECTIVE_OPTIONS:
            raise unknown("option", name, OBJECTIVE_OPTIONS)
    if not model.observables:
        raise InputError(f"{model.name} observes nothing, so there are no data to simulate. Use `m.observe`.")
    solution = model.solve(parameters, solver=options.get("solver"))
    moments = moments_named(
        definition, chosen_moments(definition, blueprint_of(model).objective, options.get("moments", "default"))
    )
    names = list(dict.fromkeys([*model.observables, *series_in(moments), *system_of(definition).sample_means]))
    data, _ = simulated(solution, names, periods, {}, np.random.default_rng(0))
    objective = Objective(model, data, parameters=solution.parameters, **options)
    if not objective.parameter_names:
        raise InputError("Every parameter is fixed, so there is nothing to estimate.")
    return objective


def _persistence(model: Model, given: Mapping[str, float] | None) -> dict[str, float]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"Give persistence by shock, as in {{'a': 0.8}}, not as {type(given).__name__}.")
    for shock in given or {}:
        if shock not in model.shocks:
            raise unknown("shock", shock, model.shocks)
        if shock in definition_of(model).regimes:
            raise InputError(f"{shock} is a regime, whose persistence follows from its chances of staying.")
    return {shock: number_within(f"The persistence of {shock}", rho, "(-1, 1)") for shock, rho in (given or {}).items()}


def _parameters_in(definition: Definition, node: int) -> set[str]:
    kind, *arguments = definition.nodes[node]
    if kind == "parameter":
        return {str(arguments[0])}
    return set().union(*(_parameters_in(definition, part) for part in arguments if isinstance(part, int)))


def true_values(objective: Objective, persistence: Mapping[str, float]) -> pd.Series:
    """Of the free parameters. Those of a shock that is simulated with another persistence have none."""
    definition = definition_of(objective.model)
    shocks = [definition.shocks[name] for name in persistence]
    moot = set().union(*(_parameters_in(definition, node) for s in shocks for node in (s.persistence, s.sd)))
    truth = pd.Series(objective.parameters, name="true")[objective.parameter_names]
    return truth.mask(truth.index.isin(moot))


def _saved_plan(folder: Path | None) -> dict[str, Any]:
    if folder is None:
        raise InputError("To resume, give the study's `folder`.")
    try:
        plan = json.loads((folder / PLAN).read_bytes())
        whole_number("seed", plan["seed"], 0)
    except FileNotFoundError:
        raise InputError(f"There is no study to resume in {folder}.") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{folder / PLAN} is damaged, so the study cannot be resumed.") from None
    return plan


def _begin(folder: Path, design: Design, resume: bool, overwrite: bool) -> int:
    """Write the plan or check it, and return how many replications an earlier call is known to have begun."""
    described = describe(Problem(design.objective, {}))
    plan = {"version": STUDY_VERSION, "model": described["model"], "periods": len(design.objective.data)}
    plan |= described["objective"] | {"shrinkage": design.shrinkages}
    plan |= {name: getattr(design, name) for name in ("persistence", "bounds", "lags", "seed", "calibrated")}
    plan["refits"] = REFITS if design.calibrated else None  # errors without them must not be pooled with these
    kept = [path for path in (folder / TASKS).glob("*.npz") if path.stem.isdecimal()]
    if resume:
        saved = {"calibrated": False} | _saved_plan(folder)  # as in the plans that predate it
        changed = [name for name, value in json.loads(json.dumps(plan)).items() if saved.get(name) != value]
        if changed:
            raise InputError(f"The study in {folder} cannot be resumed with other {', '.join(changed)}.")
        return max((int(path.stem) + 1 for path in kept), default=0)
    if (kept or (folder / PLAN).exists()) and not overwrite:
        raise InputError(f"{folder} already holds a study. Choose another folder, or ask to resume or to overwrite it.")
    for path in kept:
        path.unlink()
    folder.mkdir(parents=True, exist_ok=True)
    write_atomically(folder / PLAN, json.dumps(plan).encode())
    return 0


def _due(replications: int, begun: int, deadline: float) -> Iterator[int]:
    """In order, until time is up. Those under way then are awaited, since dropping them would favour quick ones."""
    for number in range(replications):
        if number >= max(begun, FEWEST) and time.monotonic() > deadline:
            return
        yield number


def _lane(design: Design, due: Iterator[int], results: dict[int, Arrays], progress: Progress) -> Stream:
    for number in due:
        results[number] = yield Task(f"{number:06}", replicate, (design, number))
        progress.advance(1)


def _study(design: Design, results: Sequence[Arrays]) -> Study:
    index = pd.MultiIndex.from_product([design.shrinkages, range(len(results))], names=["shrinkage", "replication"])

    def stacked(key: str) -> np.ndarray:
        return np.concatenate(np.stack([result[key] for result in results], axis=1))

    estimates, errors = (
        pd.DataFrame(stacked(key), index, design.objective.parameter_names) for key in ("estimate", "se")
    )
    fits = pd.DataFrame({"converged": stacked("converged"), "state_rmse": stacked("state_error")}, index)
    truth = true_values(design.objective, design.persistence)
    return Study(truth, estimates, errors, fits, len(results), design.seed)


def monte_carlo(
    model: Model,
    parameters: Mapping[str, float] | None = None,
    *,
    periods: int = 250,
    replications: int = 1000,
    minutes: float | None = None,
    shrinkage: float | Sequence[float] | None = None,
    persistence: Mapping[str, float] | None = None,
    bounds: Mapping[str, Sequence[float]] | None = None,
    lags: int = NEWEY_WEST_LAGS,
    calibrated: bool = False,
    seed: int | None = None,
    cores: int | None = None,
    executor: Executor | None = None,
    folder: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    **options: Any,
) -> Study:
    """Simulate samples from the model, run `nk.estimate` on each, and measure how the estimates miss the truth.

    Args:
        parameters: the true values, in place of the model's defaults.
        periods: each sample's length.
        replications: how many samples.
        minutes: after which no replication is begun. Those under way are finished.
        shrinkage: λ, or several to compare on the same samples. By default half the number of periods.
        persistence: by shock, an autocorrelation for the simulation alone, which misspecifies the model.
        bounds: as for `nk.estimate`.
        lags: likewise.
        calibrated: likewise.
        seed: with it, a replication is the same on any number of cores and any executor.
        cores: how many local processes. With an `executor`, how many replications to keep under way on it.
        folder: where to save each replication as it ends.
        resume: carry on the study in `folder`, or extend it.
            Only `replications`, `minutes` and where it runs may change.
        overwrite: replace the study in `folder`.
        progress: whether to show it on standard error.
        options: of `nk.Objective`: `moments`, `weights`, `likelihood_weight`, `presample`, `estimate`, `solver`.
    """
    blueprint_of(model)  # which refuses anything else
    if resume and overwrite:
        raise InputError("Choose either to resume or to overwrite.")
    deadline = time.monotonic() + (np.inf if minutes is None else 60 * number_within("minutes", minutes, "(0, inf)"))
    replications, periods = whole_number("replications", replications, FEWEST), whole_number("periods", periods, 1)
    cores = None if cores is None else whole_number("cores", cores, 1)
    folder = None if folder is None else Path(folder)
    fallback = _saved_plan(folder)["seed"] if resume else int(np.random.default_rng().integers(2**32))
    seed = whole_number("seed", fallback if seed is None else seed, 0)
    given = np.ravel(np.array(periods / 2 if shrinkage is None else shrinkage, dtype=object))
    shrinkages = sorted({number_within("shrinkage", value, "[0, inf)") for value in given})
    if not shrinkages:
        raise InputError("Give at least one shrinkage.")
    persistence, limits = _persistence(model, persistence), bounds_of(model, bounds)

    with Progress(progress) as display:
        # Here and not in the workers, which would each compile the same kernels.
        display.stage("Compiling (slow only the first time)")
        objective = template_for(model, parameters, periods, options)
        objective.evaluate()
        lags = checked_sandwich(objective, lags)
        design = Design(objective, shrinkages, persistence, limits, lags, seed, checked_calibrated(calibrated))
        due = _due(replications, 0 if folder is None else _begin(folder, design, resume, overwrite), deadline)

        display.stage("Replications", replications)
        results: dict[int, Arrays] = {}
        with workers(executor, cores, replications) as pool:
            lanes = [_lane(design, due, results, display) for _ in range(min(cores or capacity(pool), replications))]
            Runner(pool, None if folder is None else folder / TASKS).run(lanes)
    return _study(design, [results[number] for number in sorted(results)])
