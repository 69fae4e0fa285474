"""Bonds that feed back, risk-neutral premia, the risk-adjusted solver and forward guidance, on small models."""

import numpy as np
import pytest
from numpy import exp, log
from numpy.testing import assert_allclose
from pytest import approx
from small_models import burnside

import nkbayes as nk

SOLVERS = ["perturbation2", "perturbation3", "risk-adjusted", "projection"]
RHO, SIGMA, PRICE = 0.8, 0.004, 20.0


def vasicek(wedge=None):
    """A Gaussian short rate with a constant price of risk. With a `wedge`, the shortest bond yields that much more."""

    def write(m):
        x = m.shock("x", persistence=m.parameter("rho", RHO), sd=m.parameter("sigma", SIGMA))
        rate = m.variable("rate", steady=0.01)
        m.equation("rate", rate, 0.01 + x)
        news = m.lead(x) - RHO * x
        discount = exp(-rate - (PRICE * SIGMA) ** 2 / 2 + PRICE * news)
        m.discount_factor(discount, short_rate=None if wedge is None else rate + wedge * x)
        m.report("declared", -50 * m.log_bond_price(8))
        m.observe("yield_2y", error_sd=0.1)
        m.observe("neutral_term_premium_2y", error_sd=0.1)
        m.observe("rate_forecast_1y", error_sd=0.1)

    return nk.Model(write)


def closed_form(price_of_risk, first_slope=1.0, later_slope=1.0):
    """The 2-year yield's mean and its slope in x."""
    level, slope = -0.01, -first_slope
    for _ in range(7):
        level, slope = level - 0.01 + slope * SIGMA**2 * (price_of_risk + slope / 2), RHO * slope - later_slope
    return -50 * level, -50 * slope


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("wedge", [None, 0.5])
def test_bonds_equal_the_closed_form(solver, wedge):
    solution, first = vasicek(wedge).solve(solver=solver), 1 + (wedge or 0)
    sd, (mean, slope), neutral = SIGMA / np.sqrt(1 - RHO**2), closed_form(PRICE, first), closed_form(0, first, first)
    expected = {
        "yield_2y": (mean, slope * sd),
        "declared": (mean, slope * sd),
        "neutral_term_premium_2y": (mean - neutral[0], abs(slope - neutral[1]) * sd),
        "rate_forecast_1y": (4, 400 * first * RHO**4 * sd),
    }
    found = np.column_stack([solution.mean(list(expected)), solution.sd(list(expected))])
    assert_allclose(found, list(expected.values()), atol=5e-3 if solver == "projection" else 1e-9)


@pytest.mark.parametrize("solver", SOLVERS)
def test_their_gradients_equal_central_differences(solver):
    model = vasicek(0.5)
    objective = nk.Objective(
        model, model.solve().simulate(20, seed=0, measurement_errors=True), moments="M", solver=solver
    )
    for name, slope in objective.evaluate().gradient.items():
        step = 1e-6 * objective.parameters[name]
        up, down = (objective.evaluate({name: objective.parameters[name] + s}).objective for s in (step, -step))
        assert slope == approx((up - down) / (2 * step), rel=1e-5)


def test_the_risk_adjusted_solution_has_burnsides_mean_and_slope():
    """The price-dividend ratio is Σ βⁱ exp(aᵢ + bᵢ x). Errors in its mean and slope shrink like σ⁴."""

    def errors(sigma):
        i, beta, theta, rho = np.arange(1, 2000), 0.95, -1.5, 0.5
        b = theta * rho * (1 - rho**i) / (1 - rho)
        risk = (theta * sigma / (1 - rho)) ** 2 / 2 * np.cumsum((1 - rho**i) ** 2)
        terms, variance = beta**i * exp(theta * 0.0179 * i + risk), sigma**2 / (1 - rho**2)
        solution = burnside.solve({"sigma": sigma}, solver="risk-adjusted")
        slope = solution.covariance(["ratio", "x"]).iloc[0, 1] / variance
        return np.array([solution.mean("ratio").item() - terms @ exp(b**2 * variance / 2), slope - terms @ b])

    assert errors(0.01) / errors(0.005) == approx(16, rel=0.02)


def three_equations(m):
    gap, pi, rate = (m.variable(name, steady=0) for name in ("gap", "pi", "rate"))
    m.equation("demand", gap, m.expect(m.lead(gap) + m.lead(pi)) - rate)
    m.equation("supply", pi, 0.99 * m.expect(m.lead(pi)) + 0.1 * gap)
    m.equation("policy", rate, 1.5 * pi + m.shock("policy", sd=0.01))
    m.report("idle", m.shock("other", sd=0.01))
    m.report("bent", rate + log(1 + rate**2))


@pytest.mark.parametrize("solver", ["perturbation1", "perturbation3", "risk-adjusted"])
def test_forward_guidance_equals_backward_induction(solver):
    path, gap, pi = [0.0, 0.1, 0.0, -0.5], [0.0], [0.0]
    for rate in reversed(path):
        gap.insert(0, gap[0] + pi[0] - rate)
        pi.insert(0, 0.99 * pi[0] + 0.1 * gap[0])
    results = nk.Results(nk.Model(three_equations), solver=solver)
    found = results.forward_guidance("policy", path, ["rate", "gap", "pi"], rate="rate", periods=5).values
    assert_allclose(found, [[*path, 0], gap, pi], atol=1e-9)


def test_guidance_hits_a_nonlinear_rate():
    results = nk.Results(nk.Model(three_equations), solver="perturbation2")
    found = results.forward_guidance("policy", [0, 0.24], ["rate"], rate="bent", periods=2).values
    assert_allclose(found, [[0, 0.2]], atol=1e-9)


def test_conditional_responses_average_over_the_states_that_qualify():
    """The square of an AR(1) responds by 2ρxσ + σ²(ν² − 1), and E[x | x > 0] is its s.d. times √(2/π)."""

    def write(m):
        m.equation("square", m.variable("square", steady=0), m.shock("x", persistence=0.6, sd=0.8) ** 2)

    results = nk.Results(nk.Model(write, solver="perturbation2"))
    for sign, given in ((1, (0, None)), (-1, (None, 0))):
        result = results.impulse_responses("x", "square", periods=1, states=40_000, given={"x": given})
        assert result.values.item() == approx(sign * 2 * 0.6 * 0.8 * np.sqrt(2 / np.pi), rel=0.015)
        assert (sign * result.samples >= 0).all()
    for given, message in [
        ({"x": (6, None)}, "Only 0.00%"),
        ({"x": (1, 0)}, "empty"),
        ({"x": 1}, "a pair"),
        ({"z": (0, 1)}, "Unknown series"),
    ]:
        with pytest.raises(nk.InputError, match=message):
            results.impulse_responses("x", given=given, states=10)


def test_mistakes():
    results = nk.Results(nk.Model(three_equations), solver="perturbation1")
    for arguments, message in [
        (("other", [0.1]), "No announced values of the shock 'other'"),
        (("polcy", [0.1]), "Did you mean 'policy'"),
        (("policy", []), "a list of 1 to 40"),
        (("policy", [np.nan]), "A change in the path"),
    ]:
        with pytest.raises(nk.InputError, match=message):
            results.forward_guidance(*arguments, rate="rate")
    with pytest.raises(nk.InputError, match="projection's grid"):
        nk.Results(nk.Model(three_equations)).forward_guidance("policy", [0.1], rate="rate")
    with pytest.raises(nk.InputError, match="Declare the discount factor before"):
        nk.Model(lambda m: m.log_bond_price(4))
    with pytest.raises(nk.InputError, match="Did you mean 'moments'"):
        nk.Model(three_equations, objective={"moment": "M"})
