"""The tuned route to a posterior."""

import os
import sys
import time
from concurrent.futures import Executor
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from nkbayes.bayes import checkpoint, compat, runs
from nkbayes.bayes.chain import STATISTICS, likelihood_is_slight
from nkbayes.bayes.chains import SAMPLING, Chains, Settings
from nkbayes.bayes.compat import Posterior
from nkbayes.bayes.emulated_chain import Emulated
from nkbayes.bayes.emulated_warm_up import emulated_warm_up
from nkbayes.bayes.findings import (
    LEAST_ESS,
    MOST_R_HAT,
    emulator_notes,
    geometry_notes,
    left_the_peak,
    verdict,
    warm_start_notes,
)
from nkbayes.bayes.mode import find_mode
from nkbayes.bayes.priors import PriorSource, Problem, with_priors
from nkbayes.bayes.warm_up import warm_up
from nkbayes.errors import InputError, Reason, unknown, whole_number
from nkbayes.estimation.objective import Objective
from nkbayes.estimation.scale_check import check_scale
from nkbayes.files import as_number
from nkbayes.model.definition import Interval
from nkbayes.progress import Progress
from nkbayes.tasks import Result, Runner, Task, workers

DEEPEST_TREE = 7
DEFAULTS = {"draws": None, "tune": 40, "chains": 4, "target_accept": 0.8, "method": "auto"}
METHODS = ("auto", "emulator", "nuts")
# With fewer parameters NUTS is done before an emulator is trained, and a shorter warm-up cannot train one.
LEAST_PARAMETERS, LEAST_TUNE = 10, 20
LEAST_KEPT = 0.1  # of the emulator's moves in the warm-up
# Without a number of draws, chains grow by a round at a time until they have converged or have had their share.
ROUND, MOST_DRAWS, MOST_GRADIENTS = 50, 2000, 18_000


def _groups(problem: Problem, chains: list[Result]) -> dict[str, xr.Dataset]:
    def stacked(name: str) -> np.ndarray:
        return np.array([chain[name] for chain in chains])

    dims, theta, log_likelihood = ("chain", "draw"), stacked("theta"), stacked("log_likelihood")
    coords = {dim: np.arange(size) for dim, size in zip(dims, theta.shape, strict=False)}
    objective = problem.objective
    statistics = {name: stacked(name) for name in (*STATISTICS, "log_moment_prior")}
    statistics["objective"] = objective.scale * (
        objective.likelihood_weight * log_likelihood.sum(-1) + statistics["log_moment_prior"]
    )
    log_prior = sum(prior.log_density(theta[..., i]) for i, prior in enumerate(problem.priors.values()))
    statistics["lp"] = statistics["objective"] + log_prior
    return {
        "posterior": xr.Dataset({name: (dims, theta[..., i]) for i, name in enumerate(problem.priors)}, coords),
        "sample_stats": xr.Dataset({name: (dims, values) for name, values in statistics.items()}, coords),
        "log_likelihood": xr.Dataset(
            {runs.LIKELIHOOD: ((*dims, runs.PERIOD), log_likelihood)},
            coords | {runs.PERIOD: list(objective.periods.astype(str))},
        ),
    }


def _settings(given: dict[str, Any], folder: Path | None, resume: bool) -> tuple[Settings, int | None]:
    """What is not given comes from the run being resumed, or else from the defaults."""
    if resume and folder is None:
        raise InputError("To resume, give the run's `folder`.")
    fallback = DEFAULTS | {"seed": int(np.random.default_rng().integers(2**32))}
    if resume and folder is not None:
        fallback = {"method": "nuts"} | checkpoint.saved_plan(folder)["settings"]
    values = fallback | {name: value for name, value in given.items() if value is not None}
    if values["method"] not in METHODS:
        raise unknown("method", values["method"], METHODS)
    settings = Settings(
        whole_number("chains", values["chains"], 1),
        whole_number("tune", values["tune"], 0),
        Interval.parse("(0, 1)").check("target_accept", as_number(values["target_accept"], "target_accept")),
        whole_number("seed", values["seed"], 0),
        values["method"],
    )
    return settings, None if values["draws"] is None else whole_number("draws", values["draws"], 1)


def _warmed_up(
    problem: Problem, mode: Result, settings: Settings, runner: Runner, progress: Progress
) -> tuple[Chains, list[str]]:
    """Chains of the method that was asked for, or that suits; and any note on the choice."""
    key, notes = (settings.seed, SAMPLING, 0), list[str]()
    suits = likelihood_is_slight(problem) and problem.objective.shrinkage and problem.objective._weight_matrix.any()
    suits = suits and len(problem.priors) >= LEAST_PARAMETERS and settings.tune >= LEAST_TUNE
    problem = problem._replace(softness=float(mode.get("softness", 0.0)))  # the mode may lie just past the boundary
    if settings.method == "emulator" or (settings.method == "auto" and suits and not problem.softness):
        sampler, starts, trial = emulated_warm_up(problem, mode, settings, runner, progress)
        kept, strayed = trial["acceptance_rate"].mean(), left_the_peak(mode, trial["scores"]) is not None
        if settings.method == "emulator" or (kept >= LEAST_KEPT and not strayed):
            return Chains(problem, sampler, starts, key), notes
        why = "led away from the peak that it was made for" if strayed else f"were kept only {kept:.0%} of the time"
        notes.append(f"The emulator's moves {why}, so NUTS took over.")
    tuning = warm_up(problem, mode, settings, runner, progress)
    return Chains(problem, tuning.sampler(DEEPEST_TREE), tuning.starts, key), notes


def _draw(
    problem: Problem, chains: Chains, draws: int | None, runner: Runner, progress: Progress, count: int
) -> list[Result]:
    if draws is not None:
        progress.stage("Sampling", draws * count)
        return chains.run(draws, runner, progress)
    status = ""
    for length in range(ROUND, MOST_DRAWS + 1, ROUND):
        progress.stage(f"Sampling up to {length} draws a chain{status}", ROUND * count)
        results = chains.run(length, runner, progress)
        table = compat.summary(compat.from_groups(_groups(problem, results)))
        r_hat, ess = table["r_hat"].max(), table[["ess_bulk", "ess_tail"]].min().min()
        converged = ess >= LEAST_ESS and (r_hat <= MOST_R_HAT or count == 1)
        steps = np.mean([result["n_steps"].sum() for result in results])
        if converged or steps * chains.sampler.gradients_per_step >= MOST_GRADIENTS:
            break
        status = f" (so far R-hat {r_hat:.3f}, ESS {ess:.0f})"
    return results


def sample_problem(
    problem: Problem,
    given: dict[str, Any],
    progress: Progress,
    *,
    cores: int | None = None,
    executor: Executor | None = None,
    folder: Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> Posterior:
    began = time.monotonic()
    settings, draws = _settings(given, folder, resume)
    cores = None if cores is None else whole_number("cores", cores, 1)
    recorded = {**asdict(settings), "draws": draws}
    checkpoint.refuse_to_overwrite(folder, resume or overwrite)
    if resume and folder is not None and draws is not None:
        checkpoint.refuse_to_shorten(folder, draws)

    # Here and not in the workers, which would each compile the same kernels.
    progress.stage("Compiling (slow only the first time)")
    check_scale(problem.objective)
    problem.objective._afresh().value_and_grad(problem.start)

    tasks = None if folder is None else checkpoint.begin(folder, checkpoint.plan_of(problem, recorded), resume)
    with workers(executor, cores, settings.chains) as pool:
        runner = Runner(pool, tasks)
        progress.stage("Finding the mode")
        (mode,) = runner.gather([Task("mode", find_mode, (problem,))])
        tuned, notes = _warmed_up(problem, mode, settings, runner, progress)
        chains = _draw(problem, tuned, draws, runner, progress, settings.chains)

    scores, at_folds, failures = (
        np.concatenate([chain[name] for chain in chains]) for name in ("scores", "at_folds", "failures")
    )
    counts = dict(zip((reason.value for reason in Reason), failures.sum(axis=0).tolist(), strict=True))
    names, trajectories, emulated = list(problem.priors), len(scores), isinstance(tuned.sampler, Emulated)
    if emulated:
        trajectories = sum(int(chain["n_steps"].sum()) for chain in chains)
        notes += emulator_notes(names, scores, np.concatenate([chain["excess"] for chain in chains]))
    findings = {
        "method": "emulator" if emulated else "NUTS",
        "notes": notes + geometry_notes(names, mode, scores, at_folds, trajectories) + warm_start_notes(chains),
        "failures": {reason: count for reason, count in counts.items() if count},
        "draws": len(chains[0]["scores"]),
        "gradients_per_step": tuned.sampler.gradients_per_step,
        "seconds": round(time.monotonic() - began, 1),
    }
    posterior = runs.assemble(problem, _groups(problem, chains), recorded | findings)
    if folder is not None:
        runs.write(posterior, folder / runs.FILE)
        (folder / checkpoint.REPLACED).unlink(missing_ok=True)
    return posterior


def sample(
    objective: Objective,
    priors: PriorSource = None,
    *,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    target_accept: float | None = None,
    seed: int | None = None,
    cores: int | None = None,
    executor: Executor | None = None,
    folder: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    method: str | None = None,
) -> Posterior:
    """Sample the quasi-posterior with Hamiltonian Monte Carlo. Returns what ArviZ takes.

    Args:
        priors: "default", "flat", a TOML file, or a mapping laid out like one.
        draws: to keep in each chain. By default, more are added until R-hat and the effective sample
            sizes pass their checks, or each chain has solved the model 18,000 times.
        tune: warm-up draws in each chain (40), which also set how well the posterior is mapped.
        chains: how many (4).
        target_accept: the acceptance rate to tune for (0.8). Higher is slower, with fewer divergences.
        seed: one seed gives one result, on any number of cores and any executor. It is recorded either way.
        cores: how many local processes. By default one for each chain, up to the number of CPUs.
        executor: any `concurrent.futures` executor, in place of those.
        folder: where to save the run as it goes, and in the end as `posterior.nc`.
        resume: carry on the run in `folder`, or extend it to more `draws`.
        overwrite: replace the run in `folder`.
        progress: whether to show progress, and any doubts about the result, on standard error.
        method: "nuts", which is PyMC's, in coordinates that straighten the posterior; "emulator", which moves on a
            network's imitation of it and lets the model accept or refuse; or "auto" (the default). All are exact.
    """
    if not isinstance(objective, Objective):
        raise InputError(f"Expected an nk.Objective, not {type(objective).__name__}.")
    given = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept, "seed": seed}
    with Progress(progress) as display:
        posterior = sample_problem(
            with_priors(objective, priors),
            given | {"method": method},
            display,
            cores=cores,
            executor=executor,
            folder=None if folder is None else Path(folder),
            resume=resume,
            overwrite=overwrite,
        )
    if progress:
        print(verdict(posterior), file=sys.stderr)
    return posterior
