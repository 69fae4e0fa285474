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

import pandas as pd
from measure import dynare_seconds, figure, heading, row, typical

import nkbayes as nk
from nkbayes.bayes.chains import SAMPLING, Chains, Settings
from nkbayes.bayes.mode import find_mode
from nkbayes.bayes.priors import with_priors
from nkbayes.bayes.warm_up import warm_up
from nkbayes.economy import Economy
from nkbayes.estimation.measurement import Measurement
from nkbayes.progress import Progress
from nkbayes.solvers.perturbation import Perturbed
from nkbayes.solvers.warm_start import WarmStart
from nkbayes.tasks import InProcess, Processes, Runner

BASELINE = "nk.Objective(nk.models.andreasen2024(), nk.load_us()).value_and_grad()"
DRAWS, DEPTH, QUIET = 30, 5, Progress(False)
STAGES = {
    "Second-order perturbation, for the grid": (Perturbed, "__init__"),
    "Projection: Newton's method, with its Hessian": (WarmStart, "solve"),
    "Bond prices and other series": (Economy, "series"),
    "Filter": (Measurement, "log_likelihood"),
    "Backward pass, through everything": (nk.Objective, "_gradient"),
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


def _along_chains(objective: nk.Objective, mods: Path) -> dict[str, float]:
    """Prints the cost of two chains on one core and on two, and returns a gradient's seconds by stage."""
    problem, spent = with_priors(objective), Counter[str]()
    with Processes(2) as pool, ExitStack() as patches:
        tuning = warm_up(problem, find_mode(problem), Settings(2, 16, 0.8, 1), Runner(pool), QUIET)
        # Without the correction, each leapfrog step is one whole value and gradient.
        tuning = tuning._replace(gain=tuning.gain[:0], step_size=0.15)

        def run(executor: Any, draws: int = DRAWS) -> list[Any]:
            return Chains(problem, tuning.sampler(DEPTH), tuning.starts, (1, SAMPLING, 0)).run(
                draws, Runner(executor), QUIET
            )

        run(pool, 1)  # to load PyMC and the kernels, there and here
        on_two, _ = seconds(lambda: run(pool))
        run(InProcess(), 1)
        for stage, (owner, name) in STAGES.items():
            patches.enter_context(patch.object(owner, name, _timed(getattr(owner, name), stage, spent)))
        on_one, chains = seconds(lambda: run(InProcess()))
    count = sum(chain["n_steps"].sum() for chain in chains)
    each = on_one / count
    figure(
        "Value and gradient along a chain, the sampler's work included", f"{1e3 * each:.1f} ms", "25 ms", each <= 0.025
    )
    if theirs := dynare_likelihood_seconds(mods, objective.data):
        figure("Dynare: second-order solve and nonlinear Kalman filter, value only", f"{1e3 * theirs:.0f} ms")
        figure("Ratio", f"{theirs / each:.0f}", "25", theirs / each >= 25)
    figure("Two chains: speed on two cores over one", f"{on_one / on_two:.2f}", "1.7", on_one / on_two >= 1.7)
    spent["The rest: pruning, moments, priors, transport, NUTS"] = on_one - sum(spent.values())
    return {stage: total / count for stage, total in spent.items()}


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


def gradient(mods: Path) -> None:
    model = nk.models.andreasen2024()
    objective = nk.Objective(model, nk.load_us())
    objective.evaluate()
    heading("baseline", "measured", "target")
    cold, warm = (first_value_seconds(BASELINE, compiled) for compiled in (False, True))
    figure("First value and gradient after installing", f"{cold:.0f} s", "120 s", cold < 120)
    figure("The same in a new process, once compiled", f"{warm:.1f} s", "10 s", warm < 10)
    solve = typical(lambda step: model.solve({"b": 0.653 + step}), 20)
    figure("Solve from nothing, with 40 bonds", f"{1e3 * solve:.0f} ms", "150 ms", solve <= 0.15)
    stages = _along_chains(objective, mods)
    short, long = (_time_and_memory(model, times * len(objective.data)) for times in (1, 10))
    for what, before, after in zip(("Time", "Memory"), short, long, strict=True):
        figure(f"{what} of a gradient at ten times the quarters", f"{after / before:.1f}×", "10×", after <= 10 * before)

    heading("stage of a gradient", "ms", "share")
    for stage, each in stages.items():
        row(stage, f"{1e3 * each:.1f}", f"{each / sum(stages.values()):.0%}")
