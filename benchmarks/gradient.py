"""What one evaluation costs: beside Dynare and a release, by stage, on threads, and on long samples."""

import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from measure import COMPANIONS, HERE, dynare_seconds, figure, heading, row, typical
from side_by_side import GRADIENT, SMETS_WOUTERS, SOLVE, VALUE, mean_seconds

import nkbayes as nk
from nkbayes.bayes.priors import with_priors
from nkbayes.numerics import traces
from nkbayes.numerics.stages import Call, Stage
from nkbayes.numerics.threads import one_blas_thread
from nkbayes.objective.objective import evaluator_of
from nkbayes.runs.tasks import InProcess, Processes, Runner
from nkbayes.sampling.frame import PriorFrame
from nkbayes.sampling.mode import find_mode
from nkbayes.sampling.nuts import warmed_up
from nkbayes.sampling.target import Target
from nkbayes.support.progress import Progress

BASELINE = "nk.Objective(nk.models.andreasen2024(), nk.load_us())"
SHORTEST_FIT = f"nk.sample({BASELINE}, tune=4, draws=4, chains=1, method='emulator', seed=1, progress=False)"
DRAWS, DEPTH, QUIET = 15, 5, Progress(False)
POINTS, PRIOR_DRAWS = 200, 200
DYNARE = "Dynare: second-order solve and nonlinear Kalman filter, value only"
OVER_THE_RELEASE = {SOLVE: 3, SMETS_WOUTERS: 4} | dict.fromkeys(COMPANIONS, 4)  # the targets
STAGES = {"continuation": "Projection, from zero risk", "cdkf": "Filter", "bonds": "Bond prices"}  # by module
DYNARE_NAMES = {"labor": "l", "wage": "w", "consumption_growth": "dc", "inflation": "pi", "yield_3m": "r"}
DYNARE_NAMES |= {f"yield_{years}y": f"y{years}" for years in (1, 3, 5, 7, 10)}


def seconds(action: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = action()
    return time.perf_counter() - start, result


def process_seconds(program: str, cache: str) -> float:
    """In a new process, its imports included, with our compiled code and PyTensor's kept in `cache`."""
    environment = os.environ | {"NKBAYES_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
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


def _median_figure(what: str, ratios: pd.Series, least: float = 0.0) -> None:
    result = f"{ratios.median():.3g} ({ratios.min():.3g} to {ratios.max():.3g})"
    figure(what, result, f"{least:g}" if least else "", ratios.median() >= least)


def _along_chains(frame: PriorFrame, rounds: int) -> np.ndarray:
    """Prints what two chains gain from two cores, and returns points at which they took gradients."""
    points, evaluate = [], Target.__call__
    with Processes(2) as pool:
        nuts = warmed_up(frame, [find_mode(frame)], 2, 16, 0.8, 1, Runner(pool), QUIET)[0]._replace(depth=DEPTH)
        nuts.run(1, Runner(pool))  # to load PyMC and the kernels there
        with patch.object(
            Target, "__call__", lambda target, scores: points.append(scores.copy()) or evaluate(target, scores)
        ):
            nuts.run(DRAWS, Runner(InProcess()))
        times = [
            [seconds(lambda on=on: nuts.run(DRAWS, Runner(on)))[0] for on in (InProcess(), pool)] for _ in range(rounds)
        ]
    _median_figure("Two chains of NUTS: speed on two cores over one", pd.Series([a / b for a, b in times]), 1.7)
    return np.array(points)[np.linspace(0, len(points) - 1, POINTS).astype(int)]


def _on_threads(objective: nk.Objective, thetas: np.ndarray, rounds: int) -> None:
    evaluator = evaluator_of(objective)

    def evaluate_all(_: int) -> None:
        mean_seconds(lambda theta: evaluator.terms_and_pullback(theta)[1].of_value(), thetas)

    with ThreadPoolExecutor(2) as threads:
        times = [
            [seconds(lambda n=n: list(threads.map(evaluate_all, range(n))))[0] for n in (2, 1)]
            for _ in range(rounds + 1)
        ]
    _median_figure("Gradients on two threads over one", pd.Series([2 * one / two for two, one in times[1:]]), 1.8)


def _beside_others(
    objective: nk.Objective, inputs: dict[str, Any], mods: Path, release: Path | None, rounds: int
) -> None:
    def timings(checkout: Path) -> dict[str, float]:
        command, environment = [sys.executable, str(HERE / "side_by_side.py"), str(file)], {"PYTHONPATH": str(checkout)}
        return json.loads(
            subprocess.run(command, env=os.environ | environment, stdout=subprocess.PIPE, check=True).stdout
        )

    with tempfile.TemporaryDirectory() as scratch:
        (file := Path(scratch, "inputs")).write_bytes(pickle.dumps(inputs))
        # By turns, since a shared machine changes its speed from minute to minute.
        turns = [
            (dynare_likelihood_seconds(mods, objective.data), timings(HERE.parent), timings(release) if release else {})
            for _ in range(rounds)
        ]
    dynare, ours, theirs = (pd.DataFrame(list(each), dtype=float) for each in zip(*turns, strict=True))
    if dynare[0].notna().all():
        figure(DYNARE, f"{1e3 * dynare[0].median():.0f} ms")
        _median_figure("Dynare over a value and gradient", dynare[0] / ours[GRADIENT], 45)
        _median_figure("Dynare over a value", dynare[0] / ours[VALUE], 100)
    heading("one core", "ms", "the release's", "ratio", "target")
    for name in ours:
        cells = ["", "", ""]
        if release:
            ratio, least = (theirs[name] / ours[name]).median(), OVER_THE_RELEASE.get(name)
            verdict = f"{least}: {'met' if ratio >= least else '**missed**'}" if least else ""
            cells = [f"{1e3 * theirs[name].median():.1f}", f"{ratio:.1f}", verdict]
        row(name, f"{1e3 * ours[name].median():.1f}", *cells)


def _by_stage(objective: nk.Objective, thetas: np.ndarray) -> None:
    """A new trace's calls, made one by one from Python."""
    modules, bind, spent = dict[Call, str](), Stage.bound, Counter[tuple[str, int]]()

    def bound(stage: Stage, *arguments: Any) -> Call:
        modules[call := bind(stage, *arguments)] = stage.function.__module__.rpartition(".")[2]
        return call

    traces._pool.cache_clear()  # noqa: SLF001
    with patch.object(Stage, "bound", bound):
        evaluator = replace(evaluator_of(objective), fine=False)  # as along a chain
        evaluator.compile(thetas[0])
    for theta in thetas:
        pullback = evaluator.terms_and_pullback(theta)[1]
        record = pullback._loan.trace.record  # noqa: SLF001
        with one_blas_thread():
            for way, calls in enumerate(([call for call, _ in record._calls], record._adjoint_calls)):  # noqa: SLF001
                for call in calls:
                    spent[STAGES.get(modules[call], "The rest"), way] += seconds(call)[0] / len(thetas)
        del pullback
    heading("stage", "forward, ms", "backward, ms")
    for stage in (*STAGES.values(), "The rest"):
        row(stage, *(f"{1e3 * spent[stage, way]:.2f}" for way in (0, 1)))


def _smets_wouters(mod: Path) -> tuple[str, pd.DataFrame, dict[str, float]]:
    """As the release can take it: with dated data, and a stationary start."""
    objective = nk.Objective.from_dynare(mod)
    data = objective.data.set_axis(pd.period_range("1960Q1", periods=len(objective.data), freq="Q"))
    return str(mod), data, objective.parameters


def _time_and_memory(model: nk.Model, quarters: int) -> tuple[float, int]:
    objective = nk.Objective(
        model, model.solve().simulate(quarters, list(nk.load_us()), seed=1, measurement_errors=True)
    )
    tracemalloc.start()  # the first gradient makes all the arrays
    objective.evaluate()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return typical(lambda step: objective.evaluate({"b": 0.653 + step}), 15), peak


def compiling() -> None:
    heading("after installing", "measured", "target")
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (process_seconds(f"{BASELINE}.value_and_grad()", cache) for _ in range(2))
    figure("First value and gradient", f"{cold:.0f} s", "120 s", cold < 120)
    figure("The same in a new process, once compiled", f"{warm:.1f} s", "10 s", warm < 10)
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (process_seconds(SHORTEST_FIT, cache) for _ in range(2))
    figure("Compiling: a first fit less the same fit again", f"{cold - warm:.0f} s", "45 s", cold - warm < 45)


def gradient(mods: Path, smets_wouters: Path, release: Path | None, rounds: int) -> None:
    model = nk.models.andreasen2024()
    objective = nk.Objective(model, nk.load_us())
    frame = PriorFrame(with_priors(objective))
    heading("baseline", "measured", "target")
    chain = _along_chains(frame, rounds)
    _on_threads(objective, frame.parameters(chain), rounds)
    short, long = (_time_and_memory(model, times * len(objective.data)) for times in (1, 10))
    for what, before, after in zip(("Time", "Memory"), short, long, strict=True):
        figure(f"{what} of a gradient at ten times the quarters", f"{after / before:.1f}×", "10×", after <= 10 * before)
    inputs = {"chain": chain, "prior": np.random.default_rng(1).standard_normal((PRIOR_DRAWS, len(frame.names)))}
    if smets_wouters.is_file():
        inputs[SMETS_WOUTERS] = _smets_wouters(smets_wouters)
    _beside_others(objective, inputs, mods, release, rounds)
    _by_stage(objective, frame.parameters(chain))
