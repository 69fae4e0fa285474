import json

import numpy as np
import pytest
from helpers import ROOT

import nkbayes as nk
from nkbayes.cli import main
from nkbayes.data import to_csv
from nkbayes.runs.saved import parameter_draws, problem_of

FOLDER = ROOT / "tests/dynare"
FILE = FOLDER / "estimated.mod"


def run(*arguments):
    with pytest.raises(SystemExit, match="^0$"):
        main([str(argument) for argument in arguments])


def test_solve_reports_every_declared_variable(capsys):
    expected = json.loads((FOLDER / "expected.json").read_text())["moments"]["estimated"]["mean_and_sd"]["1"]
    run("solve", "--json", "--model", FILE)
    printed = json.loads(capsys.readouterr().out)
    assert set(printed["mean"]) == set(printed["sd"]) == {"x", "pie", "i", "g", "u", "yield_1y"}
    for name, figures in expected.items():
        assert [printed["mean"][name], printed["sd"][name]] == pytest.approx(figures, rel=1e-6, abs=1e-10)


@pytest.mark.slow
def test_fit_samples_dynares_posterior(tmp_path):
    model = nk.read_dynare(FILE)
    data = tmp_path / "data.csv"
    data.write_text(to_csv(model.solve().simulate(80, model.observables, seed=1, measurement_errors=True)))
    run(
        "fit", "--model", FILE, "--data", data, "--moments", "none", "--likelihood-weight", 1, "--presample", 0,
        "--draws", 400, "--tune", 20, "--chains", 1, "--cores", 1, "--out", tmp_path / "run",
    )  # fmt: skip
    posterior = nk.load_run(tmp_path / "run")
    draws, result = parameter_draws(posterior), problem_of(posterior).objective.evaluate()
    assert draws.shape == (400, 13)
    assert result.objective == pytest.approx(result.log_likelihood_by_period.sum())
    assert (np.abs(draws.mean() - [model.parameters[name] for name in draws]) < 4 * draws.std()).all()
