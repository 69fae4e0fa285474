"""Other people's files solve unchanged, with Dynare's moments. freeze_published.py made the expected ones."""

import json
from pathlib import Path

import pytest
from helpers import ROOT
from pytest import approx

import nkbayes as nk

pytestmark = [pytest.mark.filterwarnings("ignore::nkbayes.DynareNotice"), pytest.mark.slow]

EXAMPLES = Path("/usr/share/doc/dynare/examples")
EXPECTED = json.loads((ROOT / "tests/dynare/published.json").read_text())
# Dynare gives no moments of these, though each is a multiple of the shock.
WHITE_NOISE = {
    "shared/FV_et_al_2007/FV_et_al_2007_ABCD.mod": {"y"},
    "shared/FV_et_al_2007/FV_et_al_2007_ABCD_minreal.mod": {"y_pt"},
}


@pytest.fixture
def path_of(request):
    def path_of(name):
        folder, _, rest = name.partition("/")
        path = (EXAMPLES if folder == "examples" else request.getfixturevalue("shared") / "dynare-files") / rest
        if not path.exists():
            pytest.skip(f"needs {path}. Dynare's examples are in Debian's dynare-doc")
        return path

    return path_of


@pytest.mark.parametrize("name", EXPECTED)
def test_moments_equal_dynares(path_of, name):
    solution = nk.read_dynare(path_of(name)).solve(solver="perturbation1")
    stationary = {variable: pair for variable, pair in EXPECTED[name].items() if pair}
    assert set(solution.nonstationary) == EXPECTED[name].keys() - stationary.keys() - WHITE_NOISE.get(name, set())
    mean, sd = solution.mean(), solution.sd()
    for variable, pair in stationary.items():
        assert (mean[variable], sd[variable]) == approx(pair, rel=1e-6, abs=1e-10), variable


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Occbin_example", "occasionally binding constraints"),
        ("Ramsey_Example", "optimal policy"),
        ("Ramsey_steady_file", "optimal policy"),
        ("ramst", "perfect foresight"),
    ],
)
def test_the_other_examples_are_refused_for_the_right_reason(path_of, name, message):
    with pytest.raises(nk.InputError, match=rf"\(line \d+\): {message}"):
        nk.read_dynare(path_of(f"examples/{name}.mod"))
