import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nkbayes as nk
from nkbayes.cli import main

NOISE = """
import nkbayes as nk

@nk.Model
def noise(m):
    mean = m.parameter("mean", 1.0)
    x = m.variable("x", steady=mean)
    m.equation("x", x, mean + m.shock("e", sd=m.parameter("=sd", 1.0, "(0, inf)")))
    m.observe("x")
"""
X = np.random.default_rng(1).normal(2, 0.5, 80)
LIKELIHOOD = "--moments", "none", "--presample", 0, "--likelihood-weight", 1
OUT = Path("nkbayes-estimate")


@pytest.fixture
def estimate(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("noise.py").write_text(NOISE)
    pd.DataFrame({"x": X, "twice": 2 * X}).to_csv("x.csv", index=False)

    def run(*arguments, status=0):
        with pytest.raises(SystemExit, match=f"^{status}$"):
            main(["estimate", "--model=noise.py", "--data=x.csv", "--solver=perturbation1", *map(str, arguments)])
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run


def saved():
    return json.loads((OUT / "parameters.json").read_text())


def test_the_maximum_likelihood_of_white_noise_is_printed_and_saved(estimate):
    printed = estimate(*LIKELIHOOD, "--lags", 0)
    assert saved() == pytest.approx({"mean": X.mean(), "=sd": X.std()}, abs=2e-3)
    table, covariance = (pd.read_csv(OUT / name, index_col=0) for name in ("estimates.csv", "covariance.csv"))
    assert list(table.index) == list(covariance) == ["mean", "'=sd"]
    assert table.loc["mean", "se"] == pytest.approx(X.std() / np.sqrt(len(X)), rel=0.02)
    assert np.diag(covariance) == pytest.approx(table["se"].to_numpy() ** 2)
    assert "The search converged" in printed and printed.startswith((OUT / "summary.txt").read_text())


def test_calibrated_errors_are_the_models_own(estimate):
    printed = estimate("--moments", "means", "--fix", "=sd=2", "--likelihood-weight", 0, "--calibrated")
    assert pd.read_csv(OUT / "estimates.csv")["se"].item() == pytest.approx(2 / np.sqrt(len(X)), rel=0.07)
    assert "errors are calibrated" in printed


def test_a_fixed_parameter_beats_the_file_and_a_bound_holds(estimate):
    Path("start.json").write_text('{"mean": 3, "=sd": 0.2}')
    printed = estimate(*LIKELIHOOD, "--params", "start.json", "--fix", "mean=2", "--bound", "=sd=0.1,0.3")
    assert saved() == pytest.approx({"mean": 2, "=sd": 0.3})
    assert "1 free parameters" in printed and "At a bound" in printed


def test_gmm_is_the_functions_and_needs_no_likelihood(estimate):
    script = NOISE + '    m.observe("twice", 2 * x)\n'  # two series from one shock
    Path("noise.py").write_text(script)
    moments = "mean(x)+variance(x)+autocovariance(x)"
    printed = estimate("--gmm", "--moments", moments, "--lags", 2, "--centre", "sample")
    exec(script, names := {})
    objective = nk.Objective(names["noise"], "x.csv", moments=moments, likelihood_weight=0, solver="perturbation1")
    expected = nk.gmm(objective, lags=2, centre="sample")
    assert saved() == pytest.approx(expected.parameters)
    assert printed.startswith("Two-step GMM of noise") and "shrinkage" not in printed
    assert f"J = {expected.j_statistic:.4g} on 1 degrees" in printed


def test_nothing_is_replaced_unless_that_is_asked_for(estimate):
    OUT.mkdir()
    (OUT / "parameters.json").write_text('{"mean": 7}')
    assert "already holds parameters.json" in estimate(*LIKELIHOOD, status=2)
    assert "Unknown" in estimate("--overwrite", "--fix", "men=1", status=2)
    assert saved() == {"mean": 7}
    estimate(*LIKELIHOOD, "--overwrite")
    assert saved()["mean"] == pytest.approx(X.mean(), abs=2e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--gmm --lambda 3", "--shrinkage has no effect with --gmm"),
        ("--gmm --hessian exact", "--hessian has no effect with --gmm"),
        ("--gmm --calibrated", "--calibrated has no effect with --gmm"),
        ("--centre sample", "--centre has no effect without --gmm"),
        ("--gmm --moments means", "1 moments cannot identify 2 parameters"),
        ("--out x.csv/here", "x.csv is a file"),
        ("--bound mean=1", "--bound takes NAME=LOWER,UPPER"),
        ("--fix mean=1 --fix =sd=1", "nothing to estimate"),
    ],
)
def test_mistakes_are_named_and_leave_no_folder(estimate, arguments, message):
    assert message in estimate(*arguments.split(), status=2)
    assert not OUT.exists()
