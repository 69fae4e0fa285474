from math import factorial

import numpy as np
import pytest
import small_models
from numpy import exp, log
from pytest import approx

import nkbayes as nk


def rbc(closed_form):
    """With a lagged state, curvature at every order, and a yield."""

    def write(m):
        alpha, beta = m.parameter("alpha", 0.3), m.parameter("beta", 0.97)
        gamma, delta = m.parameter("gamma", 3.0), m.parameter("delta", 0.08)
        z = m.shock("z", persistence=m.parameter("rho", 0.8), sd=m.parameter("sigma", 0.04))
        k_ss = (alpha / (1 / beta - 1 + delta)) ** (1 / (1 - alpha))
        k = m.variable("k", steady=k_ss) if closed_form else m.variable("k", guess=1.0)
        y = exp(z) * m.lag(k) ** alpha
        c = y + (1 - delta) * m.lag(k) - k
        kernel = beta * (m.lead(c) / c) ** -gamma
        m.equation("Euler", m.expect(kernel * (alpha * m.lead(y) / k + 1 - delta)), 1)
        m.discount_factor(kernel)
        m.observe("output", 100 * log(y / m.steady(y)), error_sd=m.parameter("noise", 1.0))
        m.observe("consumption", 100 * c, error_sd=1.0)
        m.observe("yield_2y", error_sd=0.5)

    return nk.Model(write)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("closed_form", [True, False])
def test_gradient_matches_central_differences(order, closed_form):
    model, solver = rbc(closed_form), f"perturbation{order}"
    data = rbc(True).solve({"gamma": 2.5}, solver="perturbation1").simulate(30, seed=2, measurement_errors=True)
    objective = nk.Objective(model, data, moments="M", solver=solver)
    gradient = objective.evaluate().gradient
    for name, value in model.parameters.items():
        step = 1e-6 * value
        up, down = (objective.evaluate({name: value + change}).objective for change in (step, -step))
        assert gradient[name] == approx((up - down) / (2 * step), rel=2e-5), name


def test_a_numerical_steady_state_gives_the_closed_forms_solution():
    exact, searched = (rbc(form).solve(solver="perturbation3").summary() for form in (True, False))
    np.testing.assert_allclose(searched, exact, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_moments_of_an_exactly_known_solution(order):
    """Log capital is Gaussian in Brock and Mirman's model, so the level is a truncated exponential series."""
    alpha, beta, rho, sigma = 0.33, 0.96, 0.8, 0.05
    variance = sigma**2 * (1 + alpha * rho) / ((1 - alpha * rho) * (1 - alpha**2) * (1 - rho**2))
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    series = sum((np.sqrt(variance) * nodes) ** k / factorial(k) for k in range(order + 1))
    capital = 100 * (alpha * beta) ** (1 / (1 - alpha)) * series
    solution = small_models.growth.solve(solver=f"perturbation{order}")
    assert solution.mean()["capital"] == approx(np.average(capital, weights=weights), rel=1e-10)
    assert solution.sd()["capital"] ** 2 == approx(np.cov(capital, aweights=weights, ddof=0), rel=1e-10)


def two_equations(first, second, **start):
    def write(m):
        x, y, e = m.variable("x", **start), m.variable("y", **start), m.shock("e", sd=1.0)
        m.equation("demand", first(m, x), e)
        m.equation("supply", second(m, y), x)
        m.observe("x")
        m.observe("y")

    return nk.Model(write, solver="perturbation1")


def itself(m, x):
    return x


@pytest.mark.parametrize(
    ("first", "second", "start", "message"),
    [
        (itself, lambda m, y: y + 0.25, {"steady": 0}, "the given steady state misses 'supply' by 0.25$"),
        (lambda m, x: x + 1, lambda m, y: y - 3, {"steady": 0}, "misses 'supply' by -3, 'demand' by 1$"),
        (itself, lambda m, y: log(y - 1), {"guess": 0}, r"misses 'supply' \(it cannot be evaluated\)"),
        (
            lambda m, x: x**2 + 1,
            itself,
            {"guess": 0},
            "best point found from the guesses misses 'demand' by 1$",
        ),
        (lambda m, x: x - 2 * m.expect(m.lead(x)), itself, {"steady": 0}, "Blanchard-Kahn.*many stable"),
        (lambda m, x: x - 2 * m.lag(x), itself, {"steady": 0}, "Blanchard-Kahn.*no stable solution"),
    ],
)
def test_an_economists_messages(first, second, start, message):
    with pytest.raises(nk.SolutionError, match=message):
        two_equations(first, second, **start).solve()


def test_a_steady_state_is_judged_against_the_size_of_its_terms():
    model = two_equations(lambda m, x: m.expect(1e12 * (x - m.lead(x) / 2) + 1e-4), itself, steady=0)
    assert model.solve().mean()["y"] == approx(0)


def test_too_many_observables():
    model = two_equations(itself, itself, steady=0)
    with pytest.raises(nk.InputError, match="2 observables, but only 1 shocks? and 0 measurement errors"):
        nk.Objective(model, model.solve().simulate(20, seed=0))
