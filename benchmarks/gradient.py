"""What one value and gradient of the baseline costs: along chains, by stage, from nothing, and on long samples."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from measure import dynare_seconds, figure, heading, row, typical

import nkbayes as nk
from nkbayes.bayes.priors import with_priors
from nkbayes.core.economy import Economy
from nkbayes.objective.evaluator import Pullback
from nkbayes.objective.measurement import Measurement
from nkbayes.runs.tasks import InProcess, Processes, Runner
from nkbayes.sampling.frame import PriorFrame
from nkbayes.sampling.mode import find_mode
from nkbayes.sampling.nuts import warmed_up
from nkbayes.sampling.target import SOLVED, Target
from nkbayes.solvers.perturbation.perturbed import Perturbed
from nkbayes.solvers.projection import projected
from nkbayes.support.progress import Progress

BASELINE = "nk.Objective(nk.models.andreasen2024(), nk.load_us()).value_and_grad()"
DRAWS, DEPTH, QUIET = 15, 5, Progress(False)
GRADIENT, STEP = "Value and gradient along a chain", "A whole leapfrog step, with the work of NUTS"
DYNARE = "Dynare: second-order solve and nonlinear Kalman filter, value only"
STAGES = {
    "Second-order perturbation, for the grid": (Perturbed, "__init__"),
    "Projection: Newton's method, from zero risk": (projected, "follow_risk"),
    "Bond prices and other series": (Economy, "series"),
    "Filter": (Measurement, "log_likelihood"),
    "Backward pass, through everything": (Pullback, "__call__"),
}
DYNARE_NAMES = {"labor": "l", "wage": "w", "consumption_growth": "dc", "inflation": "pi", "yield_3m": "r"}
DYNARE_NAMES |= {f"yield_{years}y": f"y{years}" for years in (1, 3, 5, 7, 10)}


def seconds(action: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = action()
    return time.perf_counter() - start, result


def first_value_seconds(program: str, compiled: bool) -> float:
    """In a new process, its imports included."""
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | ({} if compiled else {"NKBAYES_CACHE_DIR": empty})
        command = [sys.executable, "-c", f"import nkbayes as nk\n{program}"]
        return seconds(lambda: subprocess.run(command, env=environment, check=True))[0]


def dynare_likelihood_seconds(mods: Path, data: pd.DataFrame) -> float | None:
    observed = "".join(f"{theirs} = {data[ours].tolist()}';\n" for ours, theirs in DYNARE_NAMES.items())
    setup = "options_.qz_criterium = 1 - 1e-6; x = get_all_parameters(estim_params_, M_);"
    likelihood = (
        "[value, info] = non_linear_dsge_likelihood(x, dataset_, dataset_info, options_, M_, estim_params_, "
        "bayestopt_, struct('lb', -Inf, 'ub', Inf), oo_); assert(~info(1) && isfinite(value));"
    )
    mod = mods / "andreasen2024_likelihood.mod"
    return dynare_seconds(mod, "-DORDER=2", likelihood, setup=setup, files={"obsdata.m": observed})


def _timed(function: Callable[..., Any], stage: str, spent: Counter[str]) -> Callable[..., Any]:
    def timed(*arguments: Any, **options: Any) -> Any:
        start = time.perf_counter()
        try:
            return function(*arguments, **options)
        finally:
            spent[stage] += time.perf_counter() - start

    return timed


def _median_figure(what: str, ratios: pd.Series, least: float = 0.0) -> None:
    result = f"{ratios.median():.3g} ({ratios.min():.3g} to {ratios.max():.3g})"
    figure(what, result, f"{least:g}" if least else "", ratios.median() >= least)


def _along_chains(objective: nk.Objective, mods: Path, repeats: int) -> dict[str, float]:
    """Prints the cost of two chains on one core and on two, and returns a gradient's seconds by stage."""
    frame, spent = PriorFrame(with_priors(objective)), Counter[str]()
    with Processes(2) as pool, ExitStack() as patches:
        nuts = warmed_up(frame, find_mode(frame), 2, 16, 0.8, 1, Runner(pool), QUIET)._replace(depth=DEPTH)

        def run(executor: Any, draws: int = DRAWS) -> list[Any]:
            return nuts.run(draws, Runner(executor))

        def one_round() -> dict[str, float]:
            spent.clear()
            on_two, _ = seconds(lambda: run(pool))
            on_one, chains = seconds(lambda: run(InProcess()))
            count = sum(chain["n_steps"].sum() for chain in chains)
            times = {stage: total / count for stage, total in spent.items()} | {STEP: on_one / count}
            return times | {"speed-up": on_one / on_two, DYNARE: dynare_likelihood_seconds(mods, objective.data)}

        run(pool, 1)  # to load PyMC and the kernels, there and here
        run(InProcess(), 1)
        for stage, (owner, name) in (STAGES | {GRADIENT: (Target, "__call__")}).items():
            patches.enter_context(patch.object(owner, name, _timed(getattr(owner, name), stage, spent)))
        # By turns, since a shared machine changes its speed from minute to minute.
        rounds = pd.DataFrame([one_round() for _ in range(repeats)], dtype=float)
    usual = rounds.median()
    figure(GRADIENT, f"{1e3 * usual[GRADIENT]:.1f} ms")
    figure(STEP, f"{1e3 * usual[STEP]:.1f} ms", "25 ms", usual[STEP] <= 0.025)
    if rounds[DYNARE].notna().all():
        figure(DYNARE, f"{1e3 * usual[DYNARE]:.0f} ms")
        _median_figure("Dynare over a value and gradient", rounds[DYNARE] / rounds[GRADIENT], 25)
        _median_figure("Dynare over a whole step", rounds[DYNARE] / rounds[STEP])
    _median_figure("Two chains: speed on two cores over one", rounds["speed-up"], 1.7)
    stages = usual[list(STAGES)].to_dict()
    return stages | {"The rest: pruning, moments, priors": usual[GRADIENT] - sum(stages.values())}


def _time_and_memory(model: nk.Model, quarters: int) -> tuple[float, int]:
    objective = nk.Objective(
        model, model.solve().simulate(quarters, list(nk.load_us()), seed=1, measurement_errors=True)
    )
    each = typical(lambda step: objective.evaluate({"b": 0.653 + step}), 15)
    tracemalloc.start()
    objective.evaluate()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return each, peak


def gradient(mods: Path, rounds: int) -> None:
    model = nk.models.andreasen2024()
    objective = nk.Objective(model, nk.load_us())
    objective.evaluate()
    heading("baseline", "measured", "target")
    cold, warm = (first_value_seconds(BASELINE, compiled) for compiled in (False, True))
    figure("First value and gradient after installing", f"{cold:.0f} s", "120 s", cold < 120)
    figure("The same in a new process, once compiled", f"{warm:.1f} s", "10 s", warm < 10)
    solve = typical(lambda step: model.solve({"b": 0.653 + step}), 20)
    figure("Solve from nothing, with 40 bonds", f"{1e3 * solve:.0f} ms", "150 ms", solve <= 0.15)
    scores, target = np.random.default_rng(1).standard_normal((200, 21)), Target(PriorFrame(with_priors(objective)))
    spent, solved = seconds(lambda: target.solve(scores))
    figure("A value at a draw from the prior, mean of 200", f"{1e3 * spent / len(scores):.0f} ms")
    figure(
        "Of those: solved, met a fold", f"{np.mean(solved['failure'] == SOLVED):.0%}, {solved['at_fold'].mean():.0%}"
    )
    stages = _along_chains(objective, mods, rounds)
    short, long = (_time_and_memory(model, times * len(objective.data)) for times in (1, 10))
    for what, before, after in zip(("Time", "Memory"), short, long, strict=True):
        figure(f"{what} of a gradient at ten times the quarters", f"{after / before:.1f}×", "10×", after <= 10 * before)

    heading("stage of a gradient", "ms", "share")
    for stage, each in stages.items():
        row(stage, f"{1e3 * each:.1f}", f"{each / sum(stages.values()):.0%}")
