import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_models import autoregression, burnside, growth

import nkbayes as nk
from nkbayes.cli import main


def test_errors_of_a_linear_solution_equal_their_closed_form():
    solution, (beta, theta, mean, rho, sigma) = burnside.solve(solver="perturbation1"), burnside.parameters.values()
    x = sigma / np.sqrt(1 - rho**2) * np.random.default_rng(1).standard_normal(200_000)
    q = beta * np.exp(theta * mean)
    level = q / (1 - q)
    slope = level * theta * rho / (1 - q * rho)
    # E[exp(θx′) x′] = E[exp(θx′)] (ρx + θσ²)
    price = q * np.exp(theta * rho * x + (theta * sigma) ** 2 / 2) * (1 + level + slope * (rho * x + theta * sigma**2))
    errors = np.abs(price / (level + slope * x) - 1)
    # A linear log price lacks only the variance of its log payoff.
    bonds = np.expm1(((theta - 1) * sigma * np.cumsum(rho ** np.arange(40))) ** 2 / 2).mean()

    table = solution.euler_errors(states=20_000)
    assert list(table.index) == ["price", "bond prices"]
    assert_allclose(10 ** table.loc["price"].iloc[:2], [errors.mean(), np.sqrt(np.mean(errors**2))], rtol=0.02)
    assert_allclose(10 ** table.loc["bond prices"].iloc[:3], bonds, rtol=1e-6)
    assert (table["undefined"] == 0).all()


@pytest.mark.parametrize("solver", ["projection", "perturbation1", "perturbation3"])
def test_an_exact_solution_has_no_error(solver):
    assert growth.solve(solver=solver).euler_errors().loc["Euler", "log10_max"] < -10


def test_a_model_without_expectations_has_errors_of_rounding():
    assert autoregression.solve().euler_errors().loc["x", "log10_mean"] < -14


def test_states_outside_the_domain_are_counted():
    def write(m):
        m.equation("root", m.variable("y", steady=1), np.sqrt(1 + m.shock("z", sd=1)))

    errors = nk.Model(write).solve(solver="perturbation1").euler_errors(states=20_000).loc["root"]
    assert errors["undefined"] == pytest.approx(0.1587, abs=0.01)
    assert np.isfinite(errors).all()


def test_states_come_from_the_solution_given():
    solution = burnside.solve(solver="perturbation2")
    wide = solution.euler_errors(states_from=burnside.solve({"sigma": 0.1}, solver="perturbation1"))
    assert wide.loc["price", "log10_max"] > solution.euler_errors().loc["price", "log10_max"] + 0.5
    with pytest.raises(nk.InputError, match="same states"):
        solution.euler_errors(states_from=growth.solve())


@pytest.mark.parametrize("flag", [[], ["--euler-errors"]])
def test_json_has_the_errors_only_on_request(capsys, flag):
    with pytest.raises(SystemExit, match="0"):
        main(["solve", "--json", *flag])
    printed = json.loads(capsys.readouterr().out)
    assert list(printed) == ["mean", "sd", "campbell_shiller", *["euler_errors"] * len(flag)]
    assert not flag or list(printed["euler_errors"]) == ["value", "Euler", "Phillips", "bond prices"]
