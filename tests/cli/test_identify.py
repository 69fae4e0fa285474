import pandas as pd
import pytest
from helpers import ROOT

import nkbayes as nk
from nkbayes.cli import main

TAYLOR_RULE = ROOT / "tests" / "analysis" / "identification" / "taylor_rule.mod"


@pytest.fixture
def identify(tmp_path, capsys):
    def run(*arguments, status=0):
        with pytest.raises(SystemExit, match=f"^{status}$"):
            main(["identify", "--out", str(tmp_path / "out"), *map(str, arguments)])
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run


def test_a_file_without_data_gets_its_groups_tables_and_plot(identify, tmp_path):
    printed = identify("--model", TAYLOR_RULE, "--draws", 2, "--periods", 40)
    assert "on 40 simulated periods" in printed
    assert "collinear: stickiness, elasticity (at the point and in 100% of the draws). Fix 1 of them." in printed
    assert "stickiness elasticity" in set(pd.read_csv(tmp_path / "out" / "groups.csv")["parameters"])
    assert (
        pd.read_csv(tmp_path / "out" / "over-prior.csv", index_col=[0, 1]).loc[
            ("autocovariances", "target"), "identified"
        ]
        == 1
    )
    assert (tmp_path / "out" / "identification.png").stat().st_size > 10_000


@pytest.mark.slow
def test_a_files_own_data_are_used_unless_it_is_told_not_to(identify, tmp_path):
    model = nk.read_dynare(TAYLOR_RULE)
    model.solve().simulate(30, model.observables, seed=1).to_csv(tmp_path / "own.csv", index=False)
    (tmp_path / "own.mod").write_text(TAYLOR_RULE.read_text() + "estimation(datafile='own.csv', nobs=25);")
    assert "on 25 periods of data" in identify("--model", tmp_path / "own.mod", "--draws", 0)
    assert "on 200 simulated periods" in identify("--model", tmp_path / "own.mod", "--draws", 0, "--no-data")


def test_a_file_that_estimates_nothing_needs_only_its_observables(identify, tmp_path):
    (tmp_path / "plain.mod").write_text(TAYLOR_RULE.read_text().partition("varobs")[0])
    assert "--observables a,b" in identify("--model", tmp_path / "plain.mod", status=2)
    printed = identify("--model", tmp_path / "plain.mod", "--observables", "y, r", "--periods", 30)
    assert "no effect: target, weight (at the point)" in printed and "so all are examined" in printed


def test_a_simulated_sample_takes_no_options_on_data(identify):
    assert "take no options on data" in identify("--periods", 50, "--start", "1990Q1", status=2)
