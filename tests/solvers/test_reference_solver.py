"""Collocation on a box, against closed forms and against a separate solution of the baseline."""

import numpy as np
import pytest
from numpy import exp, log
from numpy.testing import assert_allclose
from scipy import integrate, stats
from small_models import burnside, growth

import nkbayes as nk
from nkbayes.solvers.reference.box import stopped_normal

DEMAND_ALONE = {"sigma_mu": 0, "sigma_n": 0, "sigma_pi": 0, "sigma_a": 0}


def test_the_stopped_rule_is_exact_for_polynomials():
    (nodes,), (weights,) = stopped_normal(np.array([-0.5]), np.array([2.0]), 4)
    for power in range(8):
        inside = integrate.quad(lambda x, k: x**k * stats.norm.pdf(x), -0.5, 2, (power,))[0]
        ends = (-0.5) ** power * stats.norm.cdf(-0.5) + 2**power * stats.norm.sf(2)
        assert weights @ nodes**power == pytest.approx(inside + ends, rel=1e-10)


def burnsides_price(theta, sigma, states):
    """Growth is a sum of AR(1) parts. `states` has the values of each, by its persistence."""
    i, expected, variance = np.arange(1, 2000)[:, None], 0, 0
    for rho, x in states.items():
        variance += sigma**2 * np.cumsum(((1 - rho**i) / (1 - rho)) ** 2, axis=0)  # of the next i periods' growth
        expected += rho * (1 - rho**i) / (1 - rho) * x
    return (0.95**i * exp(theta * (0.0179 * i + expected) + theta**2 * variance / 2)).sum(axis=0)


def test_it_converges_to_burnsides_price():
    theta, rho, sigma, x = -4.0, 0.5, 0.03, np.linspace(-0.08, 0.08, 5)
    exact, errors = burnsides_price(theta, sigma, {rho: x}), []
    for nodes in (4, 8, 16):
        solution = burnside.solve_reference({"theta": theta}, bounds={"x": (-0.3, 0.3)}, nodes=nodes, quadrature=8)
        errors.append(np.abs(solution.at({"x": x}, "ratio")["ratio"] / exact - 1).max())
    assert errors[0] > 100 * errors[1] > 1e4 * errors[2] and errors[2] < 1e-8
    assert solution.sd("growth").item() == pytest.approx(100 * sigma / np.sqrt(1 - rho**2))


def test_it_does_so_with_four_states():
    persistences = {"a": 0.6, "b": 0.4, "c": 0.2, "d": -0.3}

    @nk.Model
    def tree(m):
        growth = 0.0179 + sum(m.shock(name, persistence=rho, sd=0.01) for name, rho in persistences.items())
        ratio, theta = m.variable("ratio", steady=1 / (exp(4 * 0.0179) / 0.95 - 1)), m.parameter("theta", -4.0)
        m.equation("price", m.expect(0.95 * m.lead(exp(theta * growth) * (1 + ratio))), ratio)

    states = dict(zip(persistences, np.random.default_rng(1).uniform(-0.02, 0.02, (4, 5)), strict=True))
    exact = burnsides_price(-4.0, 0.01, {persistences[name]: x for name, x in states.items()})
    solutions = (tree.solve_reference(nodes=nodes, quadrature=3) for nodes in (3, 5))
    coarse, fine = (np.abs(each.at(states, "ratio")["ratio"] / exact - 1).max() for each in solutions)
    assert fine < 1e-4 and fine < coarse / 10


@nk.Model
def unit_elasticity(m):
    """Epstein-Zin preferences, with v the value over consumption. Its log is linear, so it is written in levels."""
    beta, gamma, mean = 0.98, m.parameter("gamma", 10.0), 0.005
    rate = mean + m.shock("x", persistence=0.9, sd=0.003) + m.shock("e", sd=0.01)
    v = m.variable("v", steady=exp(beta * mean / (1 - beta)))
    next_value = m.lead(v * exp(rate)) ** (1 - gamma)
    m.equation("value", v, m.expect(next_value) ** (beta / (1 - gamma)))
    m.discount_factor(beta * m.lead(exp(-rate)) * next_value / m.expect(next_value))
    m.inflation(1)
    m.dividend_growth(m.lead(exp(rate)))


def test_it_has_the_value_and_the_prices_of_epstein_zin_with_unit_elasticity():
    beta, gamma, mean, rho, sds = 0.98, 10, 0.005, 0.9, np.array([0.003, 0.01])
    x = np.array([-0.01, 0, 0.02])
    solution = unit_elasticity.solve_reference(bounds={"x": (-0.07, 0.07), "e": (-0.09, 0.09)}, nodes={"x": 50, "e": 2})
    found = solution.at({"x": x}, ["v", "yield_10y", "price_dividend"])

    slope = beta * rho / (1 - beta * rho)
    tilt = (1 - gamma) * np.array([1 + slope, 1]) * sds
    level = beta / (1 - beta) * (mean + tilt @ tilt / (2 * (1 - gamma)))
    assert_allclose(log(found["v"]), level + slope * x, atol=1e-6)
    a = b = 0.0  # a bond's log price is a + b x
    for _ in range(40):
        loading = tilt + np.array([b - 1, -1]) * sds
        a, b = a + log(beta) - mean + (loading @ loading - tilt @ tilt) / 2, (b - 1) * rho
    assert_allclose(found["yield_10y"], -10 * (a + b * x), atol=1e-5)
    assert_allclose(found["price_dividend"], log(beta / (1 - beta) / 4), atol=1e-5)


def test_a_lagged_state_follows_brock_and_mirmans_rule():
    solution = growth.solve_reference(nodes={"z": 12})
    states = {"k(-1)": np.array([-0.2, 0.1]), "z": np.array([0.1, -0.3])}
    steady = log(0.33 * 0.96) / (1 - 0.33)
    assert_allclose(solution.at(states, "k")["k"], steady + states["z"] + 0.33 * states["k(-1)"], atol=1e-7)
    assert_allclose(solution.covariance("k", lag=1), growth.solve().covariance("k", lag=1), rtol=1e-3)


@pytest.mark.parametrize(
    ("sd", "top", "rate"),
    [(0.06, 3, 20.60), (0.09, 3, 17.03), (0.09, 6, 16.99), (0.12, 3, 10.03), (0.12, 6, 7.25), (0.127, 5, 3.71)],
)
def test_the_baselines_mean_short_rate_is_that_of_a_separate_program(baseline, sd, top, rate):
    """That program had 15 Hermite nodes, and a box that shrinks with the shock's s.d."""
    bounds = {"d": (-3 * sd / 0.127, top * sd / 0.127)}
    solution = baseline.solve_reference(DEMAND_ALONE | {"sigma_d": sd}, bounds=bounds, nodes={"d": 30, "c(-1)": 4})
    assert solution.mean("yield_3m").item() == pytest.approx(rate, abs=0.05)


def test_errors_between_the_nodes_fall_as_it_is_refined(baseline):
    solutions = (baseline.solve_reference(DEMAND_ALONE, nodes={"d": n}, quadrature=8) for n in (10, 40))
    coarse, fine = (solution.euler_errors()["log10_mean"] for solution in solutions)
    assert len(fine) == 4 and (fine < coarse - 1).all() and (fine < -5).all()


def test_it_refuses_what_it_cannot_do(baseline):
    for call, message in [
        (baseline.solve_reference, "at most 4 states that move, and andreasen2024 has 6"),
        (lambda: baseline.solve_reference({"sigma_a": 0, "sigma_n": 0}, nodes=100), "GB of memory"),
        (nk.models.amisano_tristani2019().solve_reference, "has regimes"),
        (lambda: burnside.solve_reference({"sigma": 0}), "No state"),
        (lambda: burnside.solve_reference(bounds={"xx": (-1, 1)}), "Did you mean 'x'"),
        (lambda: burnside.solve_reference(bounds={"x": (1, 2)}), "lower bound of 'x'"),
        (lambda: burnside.solve_reference(nodes=1), "nodes"),
        (lambda: burnside.solve_reference().at({"x": 5}), "within its bounds"),
    ]:
        with pytest.raises(nk.InputError, match=message):
            call()
    with pytest.raises(nk.SolutionError, match="narrower bounds"):
        baseline.solve_reference(DEMAND_ALONE | {"sigma_d": 0.5}, nodes={"d": 10})
