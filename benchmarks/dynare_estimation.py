"""Smets and Wouters's .mod file, unchanged: our time to converge, and effective draws a second beside Dynare's.

Each of our fits, and each of Dynare's stages, is kept as it ends, and is not made again.
"""

import argparse
import re
import shutil
import subprocess
import sys
from pathlib import Path
from statistics import median

import arviz as az
import numpy as np
from fits import COLUMNS, Fits
from measure import HERE, figure, heading, row
from scipy.io import loadmat

import nkbayes as nk
from nkbayes.bayes import compat

MINUTES, RATIO = 5, 100  # the targets
USUAL_FILE = HERE.parents[1] / "shared/dynare-files/Smets_Wouters_2007/Smets_Wouters_2007.mod"
DROPPED = 0.2  # of each of Dynare's chains, as the file has it
_ESTIMATION = re.compile(r"^estimation\((.*)\);(?s:.*)", re.MULTILINE)


class Dynare:
    """Its default sampler, a random walk from its own mode. Its times are the CPU's, and it uses one core."""

    def __init__(self, mod: Path, folder: Path, may_run: bool) -> None:
        self._mod, self._folder, self._may_run = mod, folder, may_run and bool(shutil.which("octave"))

    def _stage(self, name: str, options: str, result: str, before: str = "") -> dict[str, np.ndarray] | None:
        """Runs the file's estimation with these options in place of its own, and keeps `result` and `seconds`."""
        kept = self._folder / f"{name}.mat"
        if not kept.exists() and self._may_run:
            shutil.copytree(self._mod.parent, self._folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
            text, changed = self._mod.read_text(errors="replace"), re.findall(r"(\w+)=", options)
            own = re.sub(rf"\b({'|'.join(changed)})=(\([^)]*\)|[^,]*),|, *tex\b", "", _ESTIMATION.search(text)[1])
            commands = f"""{before}
                began = cputime;
                estimation({options}, plot_priors=0, {own});
                seconds = cputime - began;
                result = {result};
                save('-v6', '{kept.name}', 'result', 'seconds');
            """
            (self._folder / f"{name}.mod").write_text(_ESTIMATION.sub(lambda _: commands, text))
            script = f"addpath('/usr/lib/dynare/matlab'); dynare {name} nolog"
            with kept.with_suffix(".log").open("w") as log:
                command = ["octave", "--no-gui", "-q", "--eval", script]
                subprocess.run(command, cwd=self._folder, stdout=log, stderr=log, check=False)
            if not kept.exists():
                sys.exit(f"Dynare failed: see {log.name}.")
        return loadmat(kept, squeeze_me=True) if kept.exists() else None

    def rate(self, chains: int, draws: int) -> float | None:
        """Prints its row, and returns the least effective sample size for each second spent on kept draws."""
        at_mode = "get_all_parameters(estim_params_, M_)"
        if (mode := self._stage("peak", "mode_compute=4, optim=('MaxIter', 1000, 'TolFun', 1e-9)", at_mode)) is None:
            return None
        options = f"mode_file='peak/Output/peak_mode', mh_nblocks=1, mh_replic={draws}"
        walks = [
            self._stage(name, options, f"load('{name}/metropolis/{name}_mh1_blck1.mat').x2", f"set_dynare_seed({k});")
            for k in range(1, chains + 1)
            for name in [f"chain{k}_of_{draws}"]
        ]
        if any(walk is None for walk in walks):
            return None
        kept = np.array([walk["result"][int(DROPPED * draws) :] for walk in walks])
        least = min(float(az.ess(kept[..., i])) for i in range(kept.shape[2]))
        seconds = sum(float(walk["seconds"]) for walk in walks)
        heading("Dynare", "finding the mode", "sampling", "draws", "bulk ESS", "effective draws a second")
        rate, sizes = least / ((1 - DROPPED) * seconds), f"{chains} × {draws}"
        row(
            "random walk",
            f"{mode['seconds'] / 60:.1f} min",
            f"{seconds / 60:.1f} min",
            sizes,
            f"{least:.0f}",
            f"{rate:.3g}",
        )
        return rate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mod", type=Path, default=USUAL_FILE, help="from Pfeifer's DSGE_mod, with its .mat files")
    parser.add_argument("--runs", type=Path, default=Path("nkbayes-run-benchmarks"), help="where runs are kept")
    parser.add_argument("--seeds", type=int, nargs="*", default=[1, 2, 3])
    parser.add_argument("--chains", type=int, default=2, help="Dynare's")
    parser.add_argument("--draws", type=int, default=20_000, help="in each of Dynare's chains")
    parser.add_argument("--patience", type=float, default=2.0, help="as for run.py. 0 only shows what is kept")
    given = parser.parse_args()
    if not given.mod.is_file():
        sys.exit(f"There is no {given.mod}. Give --mod.")

    fits, minutes, rates = Fits(given.runs, given.patience), [], []
    heading(*COLUMNS)
    for seed in given.seeds:
        if spent := fits.fit("smets-wouters", ["--model", str(given.mod)], seed, MINUTES):
            run = given.runs / f"smets-wouters-{seed}" / "posterior.nc"
            minutes.append(spent)
            rates.append(compat.summary(nk.load_run(run))["ess_bulk"].min() / (60 * spent) if run.exists() else 0.0)
    theirs = Dynare(given.mod, given.runs / "dynare", bool(given.patience)).rate(given.chains, given.draws)
    if minutes:
        heading(f"Smets-Wouters, median of {len(minutes)} seeds", "measured", "target")
        figure("The whole command", f"{median(minutes):.1f} min", f"{MINUTES} min", median(minutes) <= MINUTES)
        figure("Effective draws a second, over all that time", f"{median(rates):.3g}")
        if theirs:
            figure("Times Dynare's", f"{median(rates) / theirs:.0f}", str(RATIO), median(rates) >= RATIO * theirs)


if __name__ == "__main__":
    main()
