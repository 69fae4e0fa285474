"""Writes expected.json with Dynare's `identification`, under Octave.

python tests/analysis/identification/freeze.py [DYNARE'S MATLAB FOLDER]
"""

import json
import runpy
import shutil
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
# J'J stands for the Jacobian of the moments, since it does not depend on the order of the rows.
COMMANDS = """
identification(ar=3, parameter_set=calibration, nograph, no_identification_strength);
saved = load('run_it/identification/run_it_calibration_identif.mat'); found = saved.ide_moments_point;
gram = found.dMOMENTS' * found.dMOMENTS;
for j = 1:rows(gram)
  name = strrep(bayestopt_.name{j}, ' ', '');
  printf('@ %s %d %d%s\\n', name, found.ind0(j), any(found.indno(:, j)), sprintf(' %.17g', gram(j, :)));
end
printf('@ deficiency %d\\n', found.ino);
"""


def main():
    dynare = runpy.run_path(str(HERE.parents[1] / "dynare" / "freeze.py"))["dynare"]
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copy(HERE / "taylor_rule.mod", scratch)
        rows = dynare(Path(scratch), "taylor_rule.mod", {}, COMMANDS)
    expected = {
        "deficiency": int(rows.pop("deficiency")[0]),
        "no_effect": [name for name, row in rows.items() if not row[0]],
        "not_identified": [name for name, row in rows.items() if row[1]],
        "gram": {name: row[2:] for name, row in rows.items()},
    }
    (HERE / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
