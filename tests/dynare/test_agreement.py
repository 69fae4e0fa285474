"""Dynare files give Dynare's numbers. tests/dynare/freeze.py made the expected ones."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from pytest import approx

import nkbayes as nk
from nkbayes.bayes.priors import with_priors

pytestmark = pytest.mark.filterwarnings("ignore::nkbayes.DynareNotice")

FOLDER = ROOT / "tests/dynare"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
CASES = [(name, order) for name, case in EXPECTED["moments"].items() for order in case["mean_and_sd"]]


def assert_moments(solution, mean, sd):
    assert solution.mean(list(mean)).to_dict() == approx(mean, rel=1e-6, abs=1e-11)
    assert solution.sd(list(sd)).to_dict() == approx(sd, rel=1e-6)


@pytest.mark.parametrize(("name", "order"), CASES)
def test_moments_equal_dynares(name, order):
    case = EXPECTED["moments"][name]
    model = nk.read_dynare(FOLDER / case["file"], defines=case["defines"])
    solution = model.solve(solver=f"perturbation{order}")
    expected = pd.DataFrame(case["mean_and_sd"][order], ["mean", "sd"]).T
    assert sorted(solution.series) == sorted(expected.index)  # every declared variable, and no auxiliary one
    assert_moments(solution, **expected.to_dict())


@pytest.mark.parametrize("order", [1, 2, 3])
def test_reference_rbc(shared, order):
    expected = json.loads((shared / "reference/rbc.json").read_text())[f"order{order}"]
    assert_moments(nk.read_dynare(shared / "reference/rbc.mod").solve(solver=f"perturbation{order}"), **expected)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize(("column", "key"), [(1, "andreasen2024_baseline"), (2, "andreasen2024_third_order_column")])
def test_reference_baseline(shared, column, key, order):
    expected = json.loads((shared / "reference/perturbation.json").read_text())[key][f"order{order}"]
    model = nk.read_dynare(shared / "reference/andreasen2024.mod", defines={"SET": column})
    names = ["l", "w", "dc", "pi", "r", "y1", "y3", "y5", "y7", "y10"]
    renamed = {moment: dict(zip(names, values.values(), strict=True)) for moment, values in expected.items()}
    assert_moments(model.solve(solver=f"perturbation{order}"), **renamed)


@pytest.fixture(scope="module")
def objective():
    data = pd.DataFrame(EXPECTED["data"], pd.period_range("2000Q1", periods=12, freq="Q"))
    model = nk.read_dynare(FOLDER / "estimated.mod")
    return nk.Objective(model, data, moments="none", likelihood_weight=1, presample=0)


def test_priors_and_likelihood_equal_dynares(objective):
    priors = with_priors(objective).priors
    assert len(priors) == len(EXPECTED["log_priors"]) and "beta" not in priors
    for name, prior in priors.items():
        in_dynare = "corre_g,e_u" if name.startswith("corr") else name.removeprefix("stderr_")
        uncut = prior.log_density(objective.parameters[name]) + np.log(prior.mass)  # Dynare does not rescale
        assert uncut == approx(EXPECTED["log_priors"][in_dynare], abs=1e-8), name
    assert (priors["sigma"].lower, priors["sigma"].upper) == (0.5, 4)
    likelihood = EXPECTED["log_posterior"] - sum(EXPECTED["log_priors"].values())
    assert objective.evaluate().log_likelihood == approx(likelihood, rel=1e-6)


def test_each_priors_quantiles_agree_with_its_density(objective):
    for name, prior in with_priors(objective).priors.items():
        for score in (-2.0, 0.7):
            value = prior.from_normal(score)
            slope = (prior.from_normal(score + 1e-5) - prior.from_normal(score - 1e-5)) / 2e-5
            assert prior.to_normal(value) == approx(score), name
            normal_density = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
            assert np.exp(prior.log_density(value)) * slope == approx(normal_density, rel=1e-6), name


def test_pymc_has_the_same_priors(objective):
    import pymc as pm

    model = nk.pymc_model(objective)
    for name, prior in with_priors(objective).priors.items():
        value = objective.parameters[name]
        assert pm.logp(model[name], value).eval(mode="FAST_COMPILE") == approx(prior.log_density(value)), name
    assert np.isfinite(list(model.initial_point().values())).all()
    draws = pm.draw(model["rho_u"], 300, random_seed=1, mode="FAST_COMPILE")
    assert (draws.mean(), draws.std()) == approx((0.2, 0.3), abs=0.06)


def test_the_model_survives_pickling(objective):
    assert pickle.loads(pickle.dumps(objective)).evaluate().objective == objective.evaluate().objective


def test_computed_parameters_and_shock_sizes_follow_the_others():
    model = nk.read_dynare(FOLDER / "sectors.mod")
    assert "scale" not in model.parameters
    solution = model.solve({"beta": 0.5, "size": 0.06}, solver="perturbation1")
    assert (solution.derived["scale"], solution.mean()["c"]) == approx((3, 3))
    assert solution.sd()["z_mill"] == approx(0.03 / np.sqrt(1 - 0.7**2))


def test_a_projection_solves_a_dynare_file():
    solution = nk.read_dynare(FOLDER / "estimated.mod").solve(solver="projection")
    assert solution.sd()["x"] == approx(EXPECTED["moments"]["estimated"]["mean_and_sd"]["1"]["x"][1], rel=1e-5)
