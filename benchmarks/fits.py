"""Whole runs of `nkbayes fit`, timed from outside."""

import contextlib
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
from measure import COMPANIONS, heading, row

import nkbayes as nk
from nkbayes.bayes import compat
from nkbayes.bayes.runs import record_of

VARIANTS = {
    "moments-only": ["--moments", "M"],
    "standard-ez": ["--model", "andreasen2024-standard-ez"],
    "no-shrinkage": ["--moments", "none"],
    "chernozhukov-hong": ["--scale", "230"],
}
COLUMNS = ("run", "time", "memory", "method", "draws", "solves a draw", "R-hat", "bulk ESS", "tail ESS", "divergent")


def _fit(folder: Path, options: list[str]) -> dict[str, float]:
    """Seconds by the clock, and the peak of the resident memory of all its processes together."""
    shutil.rmtree(folder / "sampler", ignore_errors=True)  # of a run that was stopped, and so has no time
    start, peak = time.monotonic(), 0
    command = [sys.executable, "-m", "nkbayes", "fit", "--out", str(folder), *options]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
        time.sleep(1)
    if process.returncode:
        sys.exit(f"The run in {folder} failed.")
    return {"seconds": time.monotonic() - start, "bytes": peak}


def _table(runs: Path, options: dict[str, list[str]]) -> None:
    """A run that `runs` holds already is not made again."""
    heading(*COLUMNS)
    notes = []
    for name, chosen in options.items():
        kept = runs / name / "benchmark.json"
        if not kept.exists():
            kept.write_text(json.dumps(_fit(runs / name, chosen)))
        cost, posterior = json.loads(kept.read_text()), nk.load_run(runs / name)
        summary, statistics = compat.summary(posterior), compat.groups_of(posterior)["sample_stats"]
        sampler = record_of(posterior)["sampler"]
        row(
            name,
            f"{cost['seconds'] / 60:.1f} min",
            f"{cost['bytes'] / 1e9:.2f} GB",
            sampler["method"],
            f"{statistics.sizes['chain']} × {statistics.sizes['draw']}",
            f"{float(statistics['n_steps'].mean()) * sampler['gradients_per_step']:.0f}",
            f"{summary['r_hat'].max():.3f}",
            f"{summary['ess_bulk'].min():.0f}",
            f"{summary['ess_tail'].min():.0f}",
            f"{float(statistics['diverging'].mean()):.1%}",
        )
        notes += [f"- {name}: {note}" for note in sampler["notes"]]
    print("", *notes, sep="\n")


def fits(runs: Path, seeds: list[int], data: Path | None) -> None:
    sets = {"shipped": []} | ({"paper": ["--data", str(data)]} if data else {})
    _table(runs, {f"{name}-{seed}": [*sets[name], "--seed", str(seed)] for seed in seeds for name in sets})


def agreement(runs: Path) -> None:
    """The two methods on the baseline. The emulator's chains could not tell of a region that it hides from them."""
    options = {"shipped-1": ["--seed", "1"], "nuts": ["--method", "nuts", "--draws", "200"]}
    _table(runs, options)
    emulated, nuts = (compat.summary(nk.load_run(runs / name)) for name in options)
    errors = (emulated["mean"] - nuts["mean"]) / np.hypot(emulated["mcse_mean"], nuts["mcse_mean"])
    heading("emulator against NUTS, over the parameters", "least", "median", "most")
    for what, values in {
        "Gap in the means, in Monte Carlo standard errors": errors.abs(),
        "Ratio of the s.d.": emulated["sd"] / nuts["sd"],
        "Ratio of the widths from 5% to 95%": (emulated["95%"] - emulated["5%"]) / (nuts["95%"] - nuts["5%"]),
    }.items():
        row(what, *(f"{value:.2f}" for value in values.quantile([0, 0.5, 1])))


def variants(runs: Path, draws: int) -> None:
    _table(runs, {name: [*options, "--draws", str(draws)] for name, options in VARIANTS.items()})


def companions(runs: Path) -> None:
    _table(runs, {name: ["--model", name] for name in COMPANIONS})
