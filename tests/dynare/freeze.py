"""Writes expected.json, and the data behind its likelihood, with Dynare under Octave.

python tests/dynare/freeze.py [DYNARE'S MATLAB FOLDER]
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
CASES = {
    "growth": ("growth.mod", {}),
    "timing": ("timing.mod", {}),
    "sectors": ("sectors.mod", {}),
    "sectors, linked": ("sectors.mod", {"HABIT": 0, "LINKED": 1}),
    "estimated": ("estimated.mod", {}),
    "scripted": ("scripted.mod", {}),
    "scripted, log utility": ("scripted.mod", {"SIGMA": 1}),
    "trending": ("trending.mod", {}),
}
OBSERVED = ["x", "pie", "i", "yield_1y"]

MOMENTS = """
stoch_simul(order={order}, pruning, irf=0, ar=1, nofunctions, nodecomposition);
sds = sqrt(diag(oo_.var));
for j = 1:M_.orig_endo_nbr, printf('@ %s %.17g %.17g\\n', M_.endo_names{{j}}, oo_.mean(j), sds(j)); end
"""
POSTERIOR = """
estimation(datafile=observed, mode_compute=0, mh_replic=0, plot_priors=0, nograph, cova_compute=0);
b = bayestopt_; at = get_all_parameters(estim_params_, M_);
for j = 1:length(at), printf('@ %s %.17g\\n', strrep(b.name{j}, ' ', ''), priordens(at(j), b.pshape(j), b.p6(j), b.p7(j), b.p3(j), b.p4(j), 1)); end
"""  # noqa: E501


def dynare(folder, file, defines, commands):
    """The numbers that the commands print after an @, by name."""
    (folder / "run_it.mod").write_text(f'@#include "{file}"\n{commands}')
    (folder / "run_it_steadystate.m").unlink(missing_ok=True)
    if (script := folder / file.replace(".mod", "_steadystate.m")).exists():
        shutil.copy(script, folder / "run_it_steadystate.m")
    options = " ".join(f"-D{name}={value}" for name, value in defines.items())
    home = sys.argv[1] if len(sys.argv) > 1 else "/usr/lib/dynare/matlab"
    command = ["octave", "--no-gui", "-q", "--eval", f"addpath {home}; dynare run_it nolog {options}"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    output = run.stdout.replace("Initial value of the log posterior (or likelihood):", "@ posterior")
    rows = [line.split()[1:] for line in output.splitlines() if line.startswith("@ ")]
    if run.returncode or not rows:
        sys.exit(run.stdout + run.stderr)
    return {name: [float(number) for number in numbers] for name, *numbers in rows}


def main():
    data = dict(zip(OBSERVED, np.random.default_rng(0).normal(0.2, 0.5, (4, 12)).round(2).tolist(), strict=True))
    expected = {"moments": {}, "data": data}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(HERE, Path(scratch) / "models"))
        (folder / "observed.m").write_text("".join(f"{name} = {values}';\n" for name, values in data.items()))
        densities = dynare(folder, "estimated.mod", {"DYNARE_5": 1}, POSTERIOR)
        expected["log_posterior"] = densities.pop("posterior")[0]
        expected["log_priors"] = {name: value for name, (value,) in densities.items()}
        for case, (file, defines) in CASES.items():
            orders = [1] if case == "estimated" else [1, 2] if file in ("scripted.mod", "trending.mod") else [1, 2, 3]
            found = {order: dynare(folder, file, defines, MOMENTS.format(order=order)) for order in orders}
            expected["moments"][case] = {"file": file, "defines": defines, "mean_and_sd": found}
    (HERE / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
