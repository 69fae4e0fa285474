"""Writes expected.json and observed.m: Dynare's log-likelihood at the start of each case, under Octave.

python tests/dynare/estimation/freeze.py [DYNARE'S MATLAB FOLDER]
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
TRENDS = "observation_trends; y (drift); r (-phi/100); end;"
ERRORS = "shocks; var y; stderr 0.2; var r; stderr 0.1; "
# By name: what comes before the model, what comes between it and the estimation, and the estimation's options.
CASES = {
    "plain": ("", "", ""),
    "cut": ("", "", "first_obs=4, nobs=12, presample=2"),
    "demeaned": ("", "", "first_obs=3, prefilter=1"),
    "calibrated start": ("", "estimated_params_init(use_calibration); end;", ""),
    "changed after a solution": ("", "stoch_simul(order=1, irf=0, noprint); level = 1;", ""),
    "logs": ("", "level = 2;", "loglinear"),
    "logs already": ("", "level = 2;", "loglinear, logdata"),
    "logs asked for earlier": ("", "level = 2; stoch_simul(order=1, loglinear, irf=0, noprint);", ""),
    "cut by an earlier command": ("", "calib_smoother(datafile=observed, first_obs=3, prefilter=1);", ""),
    "wide": ("", "", "lik_init=2, presample=4"),
    "wide, as a line of MATLAB": ("", "options_.lik_init = 2;\n", ""),
    "diffuse": ("@#define UNIT_ROOT = 1", "", "diffuse_filter"),
    "trends": ("", TRENDS, "first_obs=5"),
    "trends, demeaned": ("", TRENDS, "first_obs=5, prefilter=1"),
    "trends, diffuse": ("@#define UNIT_ROOT = 1", TRENDS, "diffuse_filter, presample=1"),
    "correlated errors": ("", ERRORS + "corr y, r = 0.6; end;", ""),
    "covarying errors": ("", ERRORS + "var r, y = -0.01; end;", ""),
    "endogenous prior": ("", "", "endogenous_prior"),
}
PRINT = """
b = bayestopt_; at = get_all_parameters(estim_params_, M_);
printf('@ prior %.17g\\n', priordens(at, b.pshape, b.p6, b.p7, b.p3, b.p4, 1));
printf('@ posterior %.17g\\n', evaluate_posterior_kernel(at, M_, estim_params_, oo_, options_, b));
"""


def text_of(case):
    before, between, options = CASES[case]
    quiet = "mode_compute=0, mh_replic=0, nograph, cova_compute=0, consider_only_observed"
    options = ", ".join(filter(None, ["datafile=observed", options, quiet]))
    return f"{before}\n{(HERE / 'model.mod').read_text()}{between}\nestimation({options});\n"


def main():
    values = np.random.default_rng(0).normal(2, 0.4, (2, 24)).round(3).tolist()
    (HERE / "observed.m").write_text("y = {}';\nr = {}';\n".format(*values))
    home, expected = sys.argv[1] if len(sys.argv) > 1 else "/usr/lib/dynare/matlab", {}
    for case in CASES:
        with tempfile.TemporaryDirectory() as folder:
            shutil.copy(HERE / "observed.m", folder)
            text = text_of(case).replace("varobs", "options_.riccati_tol = 0;\noptions_.nograph = 1;\nvarobs")
            Path(folder, "run_it.mod").write_text(text + PRINT)
            command = ["octave", "--no-gui", "-q", "--eval", f"addpath {home}; dynare run_it nolog"]
            run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        found = dict(line.split()[1:] for line in run.stdout.splitlines() if line.startswith("@ "))
        if len(found) < 2:
            sys.exit(f"{case}: {run.stdout}{run.stderr}")
        expected[case] = float(found["posterior"]) - float(found["prior"])
    (HERE / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main()
