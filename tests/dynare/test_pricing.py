"""A .mod file gets a yield curve once its discount factor is named."""

import json
import re

import numpy as np
import pytest
from helpers import ROOT
from pytest import approx

import nkbayes as nk
from nkbayes.bayes.priors import with_priors
from nkbayes.cli import main

BONDS = ROOT / "examples/bonds.mod"
BETA, GAMMA, RHO, SD, LINK = 0.99, 5, 0.8, 0.01, -0.5
ENDOWMENT = f"""
var g pie realised expected; varexo e;
parameters beta; beta = {BETA};
model;
# kernel = beta*exp(-{GAMMA}*g(+1) - pie(+1));
g = {RHO}*g(-1) + e;
pie = {LINK}*g;
realised = beta*exp(-{GAMMA}*g - pie);
expected = kernel;
end;
steady_state_model; g = 0; pie = 0; realised = beta; expected = beta; end;
shocks; var e; stderr {SD}; end;
stoch_simul(order=2);
"""


@pytest.fixture
def endowment(tmp_path):
    (tmp_path / "endowment.mod").write_text(ENDOWMENT)
    return tmp_path / "endowment.mod"


def mean_yield(quarters, loading):
    """Of a Gaussian affine model whose log discount factor is log(beta) - loading * g'."""
    exposures = loading * (1 - RHO ** np.arange(1, quarters + 1)) / (1 - RHO)
    return 400 * (-np.log(BETA) - np.mean((exposures * SD) ** 2) / 2)


SLOW = [pytest.param(text, marks=pytest.mark.slow) for text in ("kernel", "realised(+1)", "beta*exp(-4.5*g(+1))")]


@pytest.mark.parametrize("text", ["realised", "expected", *SLOW])
def test_each_way_to_name_the_discount_factor_gives_the_closed_form(endowment, text):
    solution = nk.read_dynare(endowment, discount_factor=text, inflation="exp(pie)").solve()
    expected = [mean_yield(40, GAMMA + LINK), mean_yield(40, GAMMA + LINK) - mean_yield(1, GAMMA + LINK)]
    assert solution.mean(["yield_10y", "term_premium_10y"]).tolist() == approx(expected)
    assert solution.mean(["real_yield_10y"]).item() == approx(mean_yield(40, GAMMA))


def test_a_deflated_variable_keeps_its_growth(tmp_path):
    (tmp_path / "growing.mod").write_text("""trend_var(growth_factor=1.01) A; var(deflator=A) c; varexo e;
    model; c = A*exp(e); end; steady_state_model; c = 1; end; shocks; var e; stderr 0.01; end;""")
    solution = nk.read_dynare(tmp_path / "growing.mod", discount_factor="0.99*c/c(+1)").solve(solver="perturbation1")
    assert solution.mean(["yield_1y"]).item() == approx(400 * np.log(1.01 / 0.99))


@pytest.mark.slow
def test_projection_prices_them_too(endowment):
    # No polynomial fits those two equations, and least squares would spread their errors to the others.
    endowment.write_text(re.sub(r"(realised|expected) = [^;]*;", r"\1 = beta;", ENDOWMENT))
    solution = nk.read_dynare(endowment, discount_factor="kernel").solve(solver="accurate")
    assert solution.mean(["yield_10y"]).item() == approx(mean_yield(40, GAMMA + LINK), abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"discount_factor": "kernal"}, "discount factor 'kernal' .* not declared"),
        ({"discount_factor": "beta*"}, "ends too early"),
        ({"discount_factor": "beta*exp(-g)"}, r"write next period's variables with \(\+1\)"),
        ({"discount_factor": "realised(+2)"}, "no lead beyond"),
        ({"observe": {"yield_1y": 0.1}}, "name the discount factor too"),
        ({"discount_factor": "kernel", "observe": {"yeld_1y": 0.1}}, "not a series of the yield curve"),
        ({"discount_factor": "kernel", "observe": {"yield_1y": -1}}, "out of its range"),
        ({"discount_factor": "kernel", "observe": ["yield_1y"]}, "with the s.d. of their errors"),
    ],
)
def test_mistakes_are_named(endowment, options, message):
    with pytest.raises(nk.InputError, match=message):
        nk.read_dynare(endowment, **options)


@pytest.mark.slow
def test_yields_join_the_files_own_data_and_the_moment_prior(capsys):
    options = {"discount_factor": "sdf", "observe": {"yield_10y": 0.3}, "solver": "perturbation2"}
    objective = nk.Objective.from_dynare(BONDS, moments="mean(yield_10y - rate)", **options)
    result = objective.evaluate()
    solution = objective.model.solve(solver="perturbation2")
    assert list(objective.data) == ["growth", "inflation", "rate", "yield_10y"]
    assert result.moments["model"].item() == approx(solution.mean(["term_premium_10y"]).item())
    assert (
        "stderr_yield_10y"
        in with_priors(objective, {"stderr_yield_10y": {"distribution": "gamma", "mean": 1, "sd": 1}}).priors
    )
    flags = "--discount-factor sdf --observe yield_10y=0.3 --solver perturbation2"
    with pytest.raises(SystemExit, match="^0$"):
        main(["evaluate", "--json", "--model", str(BONDS), *flags.split()])
    assert json.loads(capsys.readouterr().out)["objective"] == approx(result.log_likelihood)
