"""Writes expected.json: what Dynare, under Octave, makes of the companion models at their default parameters.

python tests/dynare/companions/freeze.py [DYNARE'S MATLAB FOLDER]
"""

import json
import re
import runpy
import shutil
import tempfile
from pathlib import Path

import numpy as np

from nkbayes.models.catalogue import BY_NAME

HERE = Path(__file__).parent
dynare = runpy.run_path(str(HERE.parent / "freeze.py"))["dynare"]

SOLVE = "stoch_simul(order={order}, pruning, irf=0, nomoments, nofunctions);\n"
# The pruned path from the steady state, under the given shocks
PATH = """
path = simult_(M_, options_, oo_.dr.ys, oo_.dr, {shocks}, {order});
for j = 1:M_.orig_endo_nbr, printf('@ %s', M_.endo_names{{j}}); printf(' %.17g', path(j, 2:end)); printf('\\n'); end
"""
# The mean and s.d. of the risk-adjusted linear solution: the paper's equations B-12 to B-14 and B-27
RISK_ADJUSTED = """
verbatim;
dr = oo_.dr; s = M_.nstatic + (1:M_.nspred); n = M_.nspred; e = M_.exo_nbr;
lyapunov = @(A, B) reshape((eye(n^2) - kron(A, A)) \\ vec(B*B'), n, n);
drift = (dr.ghxx*vec(lyapunov(dr.ghx(s,:), dr.ghu(s,:))) + dr.ghuu*vec(eye(e)) + dr.ghs2)/2;
centre = (eye(n) - dr.ghx(s,:)) \\ drift(s);
A = dr.ghx + dr.ghxx*kron(centre, eye(n)) + dr.ghxss/2;
B = dr.ghu + dr.ghxu*kron(centre, eye(e)) + dr.ghuss/2;
means = dr.ys(dr.order_var) + dr.ghx*centre + drift;
sds = sqrt(diag(A*lyapunov(A(s,:), B(s,:))*A' + B*B'));
for j = 1:M_.endo_nbr, printf('@ %s %.17g %.17g\\n', M_.endo_names{{dr.order_var(j)}}, means(j), sds(j)); end
end;
"""
CASES = {
    "amisano-tristani2019": (2, PATH),
    "kliem-meyer-gohde2019": (3, RISK_ADJUSTED),
    "afvrr2016-feedback-taylor": (3, PATH),
    "afvrr2016": (3, PATH),
}


def main():
    expected = {}
    for name, (order, commands) in CASES.items():
        model = BY_NAME[name]()
        file = name.removesuffix("-feedback-taylor").replace("-", "_") + ".mod"
        text = (HERE / file).read_text()
        declared, shock_names = (
            re.search(rf"^{word} (.*?);", text, re.S | re.M)[1].split() for word in ("parameters", "varexo")
        )
        shocks = np.random.default_rng(0).standard_normal((6, len(shock_names))).round(2)
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(shutil.copytree(HERE, Path(scratch) / "models"))
            given = {key: model.parameters.get(key.rstrip("_")) for key in declared}  # Dynare reserves "growth"
            values = [f"{key} = {value!r};" for key, value in given.items() if value is not None]
            (folder / "parameters.inc").write_text("\n".join(values) + "\n")
            matrix = "[" + "; ".join(" ".join(map(str, row)) for row in shocks) + "]"
            found = dynare(folder, file, {}, (SOLVE + commands).format(order=order, shocks=matrix))
        series = {key: numbers for key, numbers in found.items() if key in model.observables or "premium" in key}
        by_shock = {key.rstrip("_"): values for key, values in zip(shock_names, shocks.T.tolist(), strict=True)}
        expected[name] = {"series": series} | ({"shocks": by_shock} if commands is PATH else {})
        (HERE / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
