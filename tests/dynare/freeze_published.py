"""Writes published.json: Dynare's first-order moments of other people's files, which are read where they lie.

python tests/dynare/freeze_published.py [DYNARE'S MATLAB FOLDER]
"""

import json
import math
import re
import shutil
import tempfile
from pathlib import Path

from freeze import HERE, dynare

FOLDERS = {"examples": Path("/usr/share/doc/dynare/examples"), "shared": HERE.parents[2] / "shared/dynare-files"}
OUT_OF_REACH = ("Occbin_example", "Ramsey_Example", "Ramsey_steady_file", "ramst")

# Under Octave the first is an error, and fsolve gives up on Gali_2010_calib_target.
STAND_INS = {
    "matlab_ver_less_than": "function yes = matlab_ver_less_than(~)\nyes = true;",
    "fsolve": "function [x, gap, flag] = fsolve(f, x, ~)\nglobal options_\n"
    "tight = options_; tight.solve_tolf = 1e-12;\n"
    "tight.jacobian_flag = false; tight.solve_algo = 1; [x, failed] = dynare_solve(@(x) f(x)(:), x, tight);\n"
    "gap = f(x); flag = max(abs(gap)) < 1e-9;",
}

# Dynare's own tolerance for a steady state would leave errors of 1e-5 in the moments.
MOMENTS = """
if ~isempty(estim_params_) && isfield(estim_params_, 'param_vals')
  given__ = estim_params_.param_vals(isnan(M_.params(estim_params_.param_vals(:, 1))), :);
  M_.params(given__(:, 1)) = given__(:, 2);
end
if ~options_.steadystate_flag, options_.solve_tolf = 1e-12; options_.solve_tolx = 1e-14; end
stoch_simul(order=1, irf=0, ar=1, nofunctions, nodecomposition, noprint{loglinear});
sds__ = sqrt(diag(oo_.var));
for j__ = 1:length(sds__), printf('@ %s %.12g %.12g\\n', M_.endo_names{{j__}}, oo_.mean(j__), sds__(j__)); end
"""


def moments(path):
    """By variable, where the file first solves its model. None for one with a unit root."""
    text = path.read_text(errors="replace")
    bare = re.sub(r"(?s:/\*.*?\*/)|(//|%).*", lambda comment: re.sub(".", " ", comment[0]), text)
    first = re.search(r"\b(stoch_simul|estimation)\b[^;]*;", bare)
    text = text[: first.start()] + "\n@#endif" * (
        len(re.findall(r"@#\s*if", text[: first.start()])) - len(re.findall(r"@#\s*endif", text[: first.start()]))
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for file in filter(Path.is_file, path.parent.iterdir()):
            shutil.copyfile(file, folder / file.name)
        (folder / path.name).write_text(text + "\n")
        for name, code in STAND_INS.items():
            (folder / f"{name}.m").write_text(code)
        found = dynare(folder, path.name, {}, MOMENTS.format(loglinear=", loglinear" * ("loglinear" in first[0])))
    return {name: pair if math.isfinite(pair[1]) else None for name, pair in found.items()}


def main():
    rows = []
    for key, folder in FOLDERS.items():
        for path in sorted(folder.glob("*.mod" if key == "examples" else "*/*.mod")):
            if path.stem not in OUT_OF_REACH:
                rows.append(f'"{key}/{path.relative_to(folder)}": {json.dumps(moments(path))}')
    (HERE / "published.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    main()
