"""Against quadrature, on the model with one parameter."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from scipy.special import logsumexp, softmax
from test_scores import GRID, PRIOR, QUIET, X, exact, exact_run, objective_of

import nkbayes as nk
from nkbayes.cli import main

MEANS = {"near": 0.4, "far": 0.1}


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    root = tmp_path_factory.mktemp("evidence")
    for name, mean in MEANS.items():
        nk.sample(objective_of(parameters={"mean": mean}), seed=1, draws=128, folder=root / name, **QUIET)
    return [root / name for name in MEANS]


def test_runs_are_ranked_by_the_evidence_that_quadrature_gives(folders, tmp_path):
    table = nk.compare(folders, method="evidence")
    expected = pd.Series({name: logsumexp(exact(len(X), parameters={"mean": mean})[0]) for name, mean in MEANS.items()})
    expected = (expected + np.log(GRID[1] - GRID[0])).sort_values(ascending=False)
    assert list(table.index) == list(expected.index)
    assert (table["log_evidence"] - expected).abs().max() < 0.1
    assert table["probability"].to_numpy() == pytest.approx(softmax(expected), abs=0.03)

    with pytest.raises(SystemExit, match="0"):
        main(["compare", *map(str, folders), "--method", "evidence", "--out", str(tmp_path)])
    assert pd.read_csv(tmp_path / "evidence.csv")["difference"].to_numpy() == pytest.approx(table["difference"])
    assert imread(tmp_path / "evidence.png").std() > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"moments": "none"}, "shrink toward different moments"),
        ({"scale": 2.0}, "weigh the moments differently"),
        ({"likelihood_weight": 1.0}, "weigh the likelihood differently: by 0.03571 and by 1"),
        ({}, "'other' has no log evidence"),
    ],
)
def test_the_evidence_of_another_objective_is_refused_with_the_reason(folders, options, message):
    with pytest.raises(nk.InputError, match=message):
        nk.compare({"near": folders[0], "other": exact_run(100, **options)}, method="evidence")


def test_sensitivity_equals_exact_refits_and_says_when_it_cannot():
    run, base = exact_run(2000, scale=2.0), exact(len(X), scale=2.0)[0]
    table = nk.sensitivity(run, [0.7, 2.0])
    terms = {"shrinkage": base - exact(len(X), scale=2.0, moments="none")[0], "priors": PRIOR.logpdf(GRID)}
    own = softmax(base)
    sd = np.sqrt(np.cov(GRID, aweights=own, ddof=0))
    for (change, factor, _), row in table.iterrows():
        weights = softmax(base + (factor - 1) * terms[change])
        assert row["shift"] == pytest.approx((weights - own) @ GRID / sd, rel=0.1, abs=0.005)
        assert row["sd"] == pytest.approx(np.sqrt(np.cov(GRID, aweights=weights, ddof=0)), rel=0.03)
    assert len(table) == 4 and table["reliable"].all() and table["shift"].abs().max() > 0.05
    assert not nk.sensitivity(exact_run(500, scale=100.0), [0.001]).xs("shrinkage")["reliable"].any()
    assert set(nk.sensitivity(exact_run(100, moments="none")).index.get_level_values("change")) == {"priors"}
    with pytest.raises(nk.InputError, match="factor"):
        nk.sensitivity(run, [0])
