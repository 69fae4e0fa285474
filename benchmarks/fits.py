"""Whole runs of `nkbayes fit`, timed from outside. Each is kept as it ends, and is not made again."""

import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
import psutil
from measure import COMPANIONS, HERE, figure, heading, row

import nkbayes as nk
from nkbayes.bayes import compat
from nkbayes.runs.saved import record_of
from nkbayes.sampling.findings import convergence_problems, problems_of

VARIANTS = {
    "moments-only": ["--moments", "M"],
    "no-shrinkage": ["--moments", "none"],
    "standard-ez": ["--model", "andreasen2024-standard-ez"],
    "no-habit": ["--fix", "b=0"],
    "flexible-wages": ["--fix", "kappa_w=0"],
    "chernozhukov-hong": ["--scale", "230"],
    "andreasen2021": ["--model", "andreasen2021"],
}
HARD = {"ordinary-bayes": ["--moments", "none", "--likelihood-weight", "1"]}
HARD |= {name: ["--model", name] for name in COMPANIONS}
PAPERS_FOUR = ("baseline", "moments-only", "no-shrinkage", "standard-ez")
COLUMNS = ("run", "time", "memory", "draws", "R-hat", "bulk ESS", "tail ESS", "divergent", "log evidence", "target")
NKBAYES = [sys.executable, "-m", "nkbayes"]


class Fits:
    """A run is stopped after `patience` times its target. With none, only those that are kept already are shown."""

    def __init__(self, runs: Path, patience: float) -> None:
        self._runs, self._patience = runs, patience

    def _timed(self, name: str, command: list[str], minutes: float) -> dict[str, float] | None:
        """Minutes by the clock, and the peak of the resident memory of all its processes together."""
        kept = self._runs / f"{name}.json"
        if kept.exists() or not self._patience:
            return json.loads(kept.read_text()) if kept.exists() else None
        shutil.rmtree(self._runs / name, ignore_errors=True)  # of a run that was interrupted, and so has no time
        self._runs.mkdir(parents=True, exist_ok=True)
        start, peak = time.monotonic(), 0
        with kept.with_suffix(".log").open("w") as log:
            process = psutil.Popen(command, stdout=log, stderr=log, start_new_session=True)
            try:
                while process.poll() is None and time.monotonic() - start < 60 * minutes * self._patience:
                    with contextlib.suppress(psutil.NoSuchProcess):
                        family = (process, *process.children(recursive=True))
                        peak = max(peak, sum(each.memory_info().rss for each in family))
                    time.sleep(0.5)
            finally:
                if was_stopped := process.poll() is None:
                    os.killpg(process.pid, signal.SIGKILL)
        if not was_stopped and process.returncode:
            sys.exit(f"The run {name} failed: see {log.name}.")
        cost = {"minutes": (time.monotonic() - start) / 60, "bytes": peak, "stopped": was_stopped}
        kept.write_text(json.dumps(cost))
        return cost

    def _cut_short(self, folder: Path) -> bool:
        """Saves a stopped run, off the clock, with the draws that it had last checked, or else with its first."""
        log = folder.with_suffix(".log").read_text()
        lengths = sorted({int(found) for found in re.findall(r"Sampling (\d+) draws a chain", log)})
        if lengths and self._patience and not (folder / "posterior.nc").exists():
            command = [*NKBAYES, "fit", "--resume", "--out", str(folder), "--draws", str(lengths[-2:][0])]
            subprocess.run(command, check=True, capture_output=True)
        return (folder / "posterior.nc").exists()

    def fit(self, name: str, options: list[str], seed: int, minutes: float) -> float | None:
        """Prints its row, and returns its minutes."""
        name = f"{name}-{seed}"
        command = [*NKBAYES, "fit", "--out", str(self._runs / name), "--seed", str(seed), *options]
        if (cost := self._timed(name, command, minutes)) is None:
            return None
        spent = (name, f"{cost['minutes']:.1f} min", f"{cost['bytes'] / 1e9:.1f} GB")
        if cost["stopped"] and not self._cut_short(self._runs / name):
            row(*spent, "stopped", *[""] * 5, "**missed**")
            return cost["minutes"]
        result = "**stopped**" if cost["stopped"] else "met" if cost["minutes"] <= minutes else "**slow**"
        posterior = nk.load_run(self._runs / name)
        summary, groups = compat.summary(posterior), compat.groups_of(posterior)
        evidence, sizes = groups["posterior"].attrs, groups["posterior"].sizes
        row(
            *spent,
            f"{sizes['chain']} × {record_of(posterior)['sampler']['draws']}",
            f"{summary['r_hat'].max():.3f}",
            f"{summary['ess_bulk'].min():.0f}",
            f"{summary['ess_tail'].min():.0f}",
            f"{float(groups['sample_stats']['diverging'].mean()):.1%}",
            f"{evidence['log_evidence']:.2f} ± {evidence['log_evidence_error']:.2f}",
            "**not converged**" if problems_of(posterior) else result,
        )
        return cost["minutes"]

    def default(self, seeds: list[int]) -> None:
        heading(*COLUMNS)
        minutes = [each for seed in seeds if (each := self.fit("baseline", [], seed, 5))]
        if minutes:
            heading("the default fit", "measured", "target")
            figure(f"Median of {len(minutes)} seeds", f"{median(minutes):.1f} min", "3 min", median(minutes) <= 3)
            self._agreement({"baseline": seeds})

    def _agreement(self, seeds: dict[str, list[int]]) -> None:
        heading("between seeds", "largest gap in a mean, in s.d. (0.2)", "gap in the log evidence (0.5)")
        for name, each in seeds.items():
            folders = [self._runs / f"{name}-{seed}" for seed in each]
            runs = [nk.load_run(folder) for folder in folders if (folder / "posterior.nc").exists()]
            if len(runs) > 1:
                means, sds = (np.array([compat.summary(run)[column] for run in runs]) for column in ("mean", "sd"))
                evidence = [compat.groups_of(run)["posterior"].attrs["log_evidence"] for run in runs]
                row(name, f"{(np.ptp(means, axis=0) / sds.mean(axis=0)).max():.2f}", f"{np.ptp(evidence):.2f}")

    def variants(self, seeds: list[int], names: list[str] | None) -> None:
        heading(*COLUMNS)
        chosen = {name: options for name, options in VARIANTS.items() if not names or name in names}
        for seed in seeds:
            for name, options in chosen.items():
                self.fit(name, options, seed, 10)
        self._agreement(dict.fromkeys(chosen, seeds))

    def hard(self, seed: int, names: list[str] | None) -> None:
        heading(*COLUMNS)
        for name, options in HARD.items():
            if not names or name in names:
                self.fit(name, options, seed, 30)

    def own_model(self, seed: int) -> None:
        """With an empty PyTensor cache."""
        folder = self._runs / f"own-model-{seed}"
        command = ["env", f"PYTENSOR_FLAGS=base_compiledir={folder.resolve() / 'compiled'}", sys.executable]
        if (
            cost := self._timed(folder.name, [*command, str(HERE / "own_model.py"), str(folder), str(seed)], 10)
        ) is None:
            return
        heading("the baseline in a PyMC model of one's own", "measured", "target")
        figure("Time", f"{cost['minutes']:.1f} min", "10 min", cost["minutes"] <= 10 and not cost["stopped"])
        if not cost["stopped"]:
            summary = pd.read_csv(folder / "summary.csv", index_col=0)
            compiling = json.loads((folder / "compiling.json").read_text())
            figure("PyTensor compiling", f"{compiling:.0f} s", "30 s", compiling < 30)
            checks = f"{summary['r_hat'].max():.3f}, {summary['ess_bulk'].min():.0f}, {summary['ess_tail'].min():.0f}"
            figure("R-hat, bulk and tail ESS", checks, "converged", not convergence_problems(summary, 0.0))

    def comparison(self, seed: int) -> None:
        folders, out = [self._runs / f"{name}-{seed}" for name in PAPERS_FOUR], self._runs / f"comparison-{seed}"
        if not all((folder / "posterior.nc").exists() for folder in folders):
            print("\nThe comparison needs a finished run of each of the paper's four variants.")
            return
        command = [*NKBAYES, "compare", *map(str, folders), "--method=lfo", f"--out={out}", f"--folder={out / 'work'}"]
        if (cost := self._timed(out.name, command, 60)) is not None:
            heading("leave-future-out", "measured", "target")
            is_met = cost["minutes"] <= 60 and not cost["stopped"]
            figure("The paper's four variants", f"{cost['minutes']:.0f} min", "60 min", is_met)

    def report(self, seed: int) -> None:
        folder = self._runs / f"baseline-{seed}"
        if not (folder / "posterior.nc").exists():
            print("\nThe report needs a finished run of the baseline.")
        elif (cost := self._timed(f"report-{seed}", [*NKBAYES, "report", str(folder)], 1)) is not None:
            heading("the report", "measured", "target")
            figure("The baseline's, over 400 draws", f"{60 * cost['minutes']:.0f} s", "60 s", cost["minutes"] <= 1)
