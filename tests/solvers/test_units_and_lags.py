"""Units never matter, and linear states cost little."""

from pathlib import Path

import numpy as np
import pytest
from numpy import exp, sqrt
from numpy.testing import assert_allclose
from pytest import approx

import nkbayes as nk
from nkbayes.core.solution import economy_of
from nkbayes.solvers.perturbation.first_order import FirstOrder
from nkbayes.statespace.simulation import stationary_states

FAULTS = Path(__file__).parent / "faults"


@pytest.mark.parametrize("order", [1, 3])
def test_output_in_any_currency(order):
    model = nk.read_dynare(FAULTS / "output-in-currency.mod")
    solutions = [model.solve({"A": size}, solver=f"perturbation{order}") for size in (1, 1e-12, 1e5, 1e8, 1e15)]
    ratios = [solution.sd()["y"] / solution.mean()["y"] for solution in solutions]
    assert_allclose(ratios, 0.02981045 if order == 1 else ratios[0], rtol=1e-8 if order == 1 else 1e-11)


def growth(size):
    def write(m):
        alpha, beta = m.parameter("alpha", 0.3), 0.98
        z = m.shock("z", persistence=m.parameter("rho", 0.9), sd=0.01)
        k = m.variable("k", guess=0.2 * size)
        y = size ** (1 - alpha) * exp(z) * m.lag(k) ** alpha
        m.equation("Euler", 1 / (y - k), m.expect(beta * alpha * m.lead(y / (y - k)) / k))
        m.observe("y", y, error_sd=0.002 * size)

    return nk.Model(write, solver="perturbation1")


@pytest.mark.parametrize("size", [1e-11, 1e13])
def test_estimation_in_any_currency(size):
    data = growth(1.0).solve().simulate(30, seed=0, measurement_errors=True)
    plain, scaled = (nk.Objective(growth(unit), data * unit, moments="none") for unit in (1.0, size))
    assert_allclose(scaled.evaluate().gradient, plain.evaluate().gradient, rtol=1e-8)
    assert_allclose(*(nk.Results(each).history("z", smoothed=True).values for each in (plain, scaled)), rtol=1e-7)
    moments = economy_of(growth(size).solve()).moments
    drawn = stationary_states(moments, 5000, np.random.default_rng(0))
    assert_allclose(np.cov(drawn), moments.state_covariance, rtol=0.1)


def sparse_model(seed):
    """Eight linear equations in units that are parameters. Its last variable is a random walk."""
    rng = np.random.default_rng(seed)
    weights = rng.normal(size=(3, 7, 7)) * (rng.random((3, 7, 7)) < 0.25) * 0.3

    def write(m):
        x = [m.variable(f"x{j}", steady=0) * m.parameter(f"unit{j}", 1.0) for j in range(8)]
        shocks = [m.shock(f"e{k}", persistence=0.5 * k, sd=1.0) for k in range(2)]
        dated = [m.lag, lambda value: value, lambda value: m.expect(m.lead(value))]
        for i in range(8):
            others = (
                m.lag(x[7]) + x[0]
                if i == 7
                else sum(weights[t, i, j] * dated[t](x[j]) for t, j in np.argwhere(weights[:, i]))
            )
            m.equation(f"x{i}", (x[i] - others - shocks[i % 2]) * m.parameter(f"scale{i}", 1.0), 0)
            m.report(f"level{i}", x[i])

    return nk.Model(write, solver="perturbation1")


@pytest.mark.parametrize("seed", range(3))
def test_any_units_of_the_variables_and_the_equations(seed):
    model, rng = sparse_model(seed), np.random.default_rng(seed)
    expected = model.solve().sd()
    assert list(expected.index[expected.isna()]) == ["level7"]
    for _ in range(5):
        units = dict(zip(model.parameters, 10 ** rng.uniform(-12, 12, 16), strict=True))
        assert_allclose(model.solve(units).sd(), expected, rtol=1e-9)


def recursive_utility(ev_is):
    """`ev_is` "divided" by its steady state, "searched" for in levels, or has a "wrong" steady state."""

    def write(m):
        beta, gamma = 0.99, m.parameter("ga", 7.0)
        level = 100 ** (1 - gamma)
        start = {"divided": {"steady": 1}, "searched": {"guess": 1.2 * level}, "wrong": {"steady": 1.2 * level}}
        ev = m.variable("ev", **start[ev_is]) * (level if ev_is == "divided" else 1)
        v, rf, c = (
            m.variable("v", steady=100),
            m.variable("rf", steady=1 / beta),
            exp(m.shock("c", persistence=0.9, sd=0.01)),
        )
        certain = ev ** (1 / (1 - gamma))
        m.equation("value", v, sqrt(c) + beta * certain)
        m.equation("ev", ev, m.expect(m.lead(v) ** (1 - gamma)))
        m.equation("Euler", 1, rf * beta * m.expect(sqrt(c / m.lead(c)) * (m.lead(v) / certain) ** -gamma))

    return nk.Model(write, solver="perturbation3")


@pytest.mark.parametrize("gamma", [7, 30])
def test_recursive_utility_in_levels(gamma):
    expected = recursive_utility("divided").solve({"ga": gamma}).summary().loc["rf"]
    for model in (nk.read_dynare(FAULTS / "recursive-utility-in-levels.mod"), recursive_utility("searched")):
        assert_allclose(model.solve({"ga": gamma}, solver="perturbation3").summary().loc["rf"], expected, rtol=1e-9)
    with pytest.raises(nk.SolutionError, match="steady state misses.*'ev' by"):
        recursive_utility("wrong").solve({"ga": gamma})


@pytest.mark.parametrize("order", [2, 3])
def test_a_long_lag(order):
    solution = nk.read_dynare(FAULTS / "long-lag.mod").solve(solver=f"perturbation{order}")
    assert solution.sd()["y"] == approx(0.1 / sqrt(0.75))
    assert len(economy_of(solution).space.basis) < 310


def with_debt(response):
    """Debt enters linearly. If taxes do not respond to it, inflation must, and then it is no linear state."""

    def write(m):
        pi, debt, average = (m.variable(name, steady=0) for name in ("pi", "debt", "average"))
        e, k = m.shock("e", persistence=0.5, sd=0.1), m.variable("k", steady=0)
        m.equation("capital", k, 0.6 * m.lag(k) + exp(e) - 1)
        m.equation("Fisher", m.expect(exp(m.lead(pi))), exp((1.5 if response else 0.5) * pi + k))
        m.equation("budget", debt, (1.05 - response) * m.lag(debt) - pi)
        m.equation("average", average, 0.3 * m.lag(m.lag(average)) + m.lag(pi) + 0.2 * m.expect(m.lead(average)))

    return nk.Model(write)


@pytest.mark.parametrize(("response", "linear"), [(0.3, 4), (0.0, 0)])
@pytest.mark.parametrize("solver", ["perturbation2", "perturbation3", "risk-adjusted"])
def test_leaving_linear_states_out_of_products_changes_nothing(monkeypatch, response, linear, solver):
    lean = with_debt(response).solve(solver=solver)
    assert len(economy_of(lean).approximation.basis.linear) == linear
    monkeypatch.setattr(FirstOrder, "linear_states", lambda _: frozenset())
    assert_allclose(lean.summary(), with_debt(response).solve(solver=solver).summary(), rtol=1e-9, atol=1e-13)
