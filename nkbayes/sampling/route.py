"""`nk.sample`: its settings, how long it draws, and what it saves."""

import os
import sys
import time
from concurrent.futures import Executor
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from nkbayes.bayes import compat
from nkbayes.bayes.compat import Groups, Posterior
from nkbayes.bayes.priors import PriorSource, Problem, with_priors
from nkbayes.equations.definition import number_within
from nkbayes.numerics.threads import one_blas_thread
from nkbayes.objective.objective import Objective, checked_objective, sampler_for
from nkbayes.objective.scale_check import check_scale
from nkbayes.runs import checkpoint, saved
from nkbayes.runs.tasks import Arrays, Runner, joined, workers
from nkbayes.sampling.findings import LEAST_ESS, MOST_R_HAT, geometry_notes, verdict
from nkbayes.sampling.frame import PriorFrame
from nkbayes.sampling.methods import Emulated, Nuts, Settings, method_for
from nkbayes.sampling.nuts import STATISTICS
from nkbayes.support.errors import InputError, Reason, unknown, whole_number
from nkbayes.support.progress import Progress

DEFAULTS = {"draws": None, "tune": 40, "chains": 4, "target_accept": 0.8, "method": "auto"}
METHODS = ("auto", "emulator", "nuts")
# Without a number of draws, chains grow until they have converged or have had their share.
MOST_DRAWS, MOST_SOLVES = 8000, 40_000
MOST_TASKS = 64  # at once, under the emulator


def _groups(problem: Problem, chains: list[Arrays]) -> Groups:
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
            {compat.LIKELIHOOD: ((*dims, compat.PERIOD), log_likelihood)},
            coords | {compat.PERIOD: list(objective.periods.astype(str))},
        ),
    }


def checked_settings(given: dict[str, Any], folder: Path | None, resume: bool) -> tuple[Settings, int | None]:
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
        number_within("target_accept", values["target_accept"], "(0, 1)"),
        whole_number("seed", values["seed"], 0),
        values["method"],
    )
    return settings, None if values["draws"] is None else whole_number("draws", values["draws"], 1)


def _until_converged(problem: Problem, method: Emulated | Nuts, progress: Progress) -> list[Arrays]:
    length, status, done = method.fewest, "", 0
    while True:
        progress.stage(f"Sampling {length} draws a chain{status}", method.work(length) - done, method.unit)
        chains = method.run(length)
        table = compat.summary(compat.from_groups(_groups(problem, chains)))
        r_hat, ess = table["r_hat"].max(), table[["ess_bulk", "ess_tail"]].min().min()
        mixed = ess >= LEAST_ESS and (r_hat <= MOST_R_HAT or len(chains) == 1)
        solves = np.mean([chain["n_steps"].sum() for chain in chains])
        if (mixed and not method.findings(chains)["problems"]) or solves >= MOST_SOLVES or length >= MOST_DRAWS:
            return chains
        done, length = method.work(length), length + method.round * max(length // (5 * method.round), 1)
        status = f" (so far R-hat {r_hat:.3f}, ESS {ess:.0f})"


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
    settings, draws = checked_settings(given, folder, resume)
    if settings.method == "auto" and not resume:
        settings = replace(settings, method=sampler_for(problem.objective))
    cores = None if cores is None else whole_number("cores", cores, 1)
    recorded = {**asdict(settings), "draws": draws}
    checkpoint.refuse_to_overwrite(folder, resume or overwrite)
    if resume and folder is not None and draws is not None:
        checkpoint.refuse_to_shorten(folder, draws)

    progress.stage("Compiling (slow only the first time)")
    check_scale(problem.objective)
    problem.compile()

    tasks = None if folder is None else checkpoint.begin(folder, checkpoint.plan_of(problem, recorded), resume)
    earlier, kind = None if tasks is None else checkpoint.earlier_draws(tasks), method_for(settings)
    if earlier is not None and folder is not None:
        kept = earlier["posterior"].sizes["draw"]
        settings = replace(settings, seed=settings.seed + kept * 2**32)  # the run's own would repeat its draws
        if draws is not None and not (draws := draws - kept):
            return saved.load_run(folder)
    with workers(executor, cores, settings.chains if kind is Nuts else MOST_TASKS) as pool, one_blas_thread():
        method = kind(PriorFrame(problem), settings, Runner(pool, tasks, {}, progress.advance), progress)
        if draws is None:
            chains = _until_converged(problem, method, progress)
        else:
            progress.stage("Sampling", method.work(draws), method.unit)
            chains = method.run(draws)
        findings, drawn = method.findings(chains), joined(chains)

    groups = checkpoint.after(earlier, _groups(problem, chains))
    groups["posterior"].attrs |= {name: findings.pop(name) for name in ("log_evidence", "log_evidence_error")}
    counts = zip(Reason, drawn["failures"].sum(axis=0).tolist(), strict=True)
    findings |= {
        "method": method.name,
        "notes": findings["notes"] + geometry_notes(list(problem.priors), drawn),
        "failures": {reason.value: count for reason, count in counts if count},
        "draws": groups["posterior"].sizes["draw"],
        "seconds": round(time.monotonic() - began, 1),
    }
    posterior = saved.assemble(problem, groups, recorded | findings)
    if folder is not None:
        saved.write(posterior, folder / saved.FILE)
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
    """Sample the quasi-posterior, and find its log evidence. Returns what ArviZ takes.

    Args:
        priors: "default", "flat", a TOML file, or a mapping laid out like one.
        draws: to keep in each chain. By default, more are added until R-hat and the effective sample
            sizes pass their checks, or each chain has solved the model 40,000 times.
        tune: the length of the warm-up (40). It sets how much the emulator is trained and how many walkers a chain
            has, or it is the number of warm-up draws in each chain of NUTS.
        chains: how many (4).
        target_accept: the acceptance rate to tune for (0.8). Higher is slower, with fewer divergences.
        seed: one seed gives one result, on any number of cores and any executor. It is recorded either way.
        cores: how many local processes. By default one for each CPU.
        executor: any `concurrent.futures` executor, in place of those.
        folder: where to save the run as it goes, and in the end as `posterior.nc`.
        resume: carry on the run in `folder`, or extend it to more `draws`.
        overwrite: replace the run in `folder`.
        progress: whether to show progress, and any doubts about the result, on standard error.
        method: "emulator", which tempers populations from the prior on a network's imitation of the posterior, and
            lets the model accept or refuse their moves; "nuts", which is PyMC's; or "auto" (the default), which is the
            emulator unless `tune` is below 20 or this is a .mod file's own linear estimation. Both are exact. Only on
            a linear solution does NUTS look for further peaks, hop between them, and give the evidence.
    """
    checked_objective(objective)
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
