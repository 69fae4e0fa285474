"""Perturbation's speed: the baseline at third order beside Dynare, and a medium-scale model at first order.

    python benchmarks/perturbation.py [--mod BASELINE.mod] [--dynare FOLDER] [--cold]

All times are CPU seconds. Without Octave or the baseline's Dynare file, Dynare is left out.
The exit status is 1 if a target is missed.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

HERE = Path(__file__).resolve().parent

# `resol` is the steady state and the decision rules alone: no preprocessing, and no moments.
TIME_DYNARE = """
addpath('{folder}'); dynare baseline nolog -DQUIET=1
for k = 1:2
  start = cputime; [~, info] = resol(0, M_, options_, oo_); assert(~info(1) && options_.order == 3);
  printf('seconds %g\\n', cputime - start);
end
"""


def typical(run: Callable[[float], object], repeats: int) -> float:
    """The median time of a call. Each gets another small number, so that no result can be reused."""
    times = []
    for k in range(repeats + 1):
        start = time.process_time()
        run(1e-5 * k)
        times.append(time.process_time() - start)
    return median(times[1:])


def dynare_seconds(mod: Path, folder: str) -> float | None:
    if not (mod.is_file() and shutil.which("octave")):
        return None
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copy(mod, Path(scratch) / "baseline.mod")
        command = ["octave", "--no-gui", "-q", "--eval", TIME_DYNARE.format(folder=folder)]
        output = subprocess.run(command, cwd=scratch, capture_output=True, text=True, check=True).stdout
    return min(map(float, re.findall(r"^seconds (\S+)", output, re.MULTILINE)))


def report(what: str, result: str, target: str = "", met: bool = True) -> bool:
    print(f"{what:<62}{result:>10}  " + (f"{'meets' if met else 'MISSES'} {target}" if target else ""))
    return met


def medium_scale() -> bool:
    start = time.process_time()
    import nkbayes as nk

    model = nk.read_dynare(HERE / "medium_scale.mod")
    objective = nk.Objective(model, model.solve().simulate(200, seed=1), moments="none")
    objective.evaluate()
    loading = time.process_time() - start
    each = typical(lambda step: objective.evaluate({"h": 0.69 + step}), 30)
    print(model, f"{len(objective.parameter_names)} free, 200 quarters")
    loads = report("import, read, compile, first gradient", f"{loading:.1f} s", "120 s", loading < 120)
    return report("first-order value and gradient", f"{1e3 * each:.1f} ms", "20 ms", each <= 0.02) and loads


def third_order(mod: Path, folder: str) -> bool:
    import nkbayes as nk

    model = nk.models.andreasen2024()
    ours = typical(lambda step: model.solve({"b": 0.653 + step}, solver="perturbation3").sd(), 20)
    report("baseline, third order, 40 bonds, with pruned moments", f"{1e3 * ours:.1f} ms")
    theirs = dynare_seconds(mod, folder)
    if theirs is None:
        return report("Dynare", "not run")
    report("Dynare, without moments", f"{1e3 * theirs:.0f} ms")
    return report("ratio", f"{theirs / ours:.0f}", "50", theirs / ours >= 50)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mod", type=Path, default=HERE.parents[1] / "shared/reference/andreasen2024.mod")
    parser.add_argument("--dynare", default="/usr/lib/dynare/matlab", help="Dynare's matlab folder")
    parser.add_argument("--cold", action="store_true", help="compile every kernel afresh, as after installing")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as cache:
        if arguments.cold:
            os.environ["NUMBA_CACHE_DIR"] = cache
        met = [medium_scale(), third_order(arguments.mod, arguments.dynare)]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
