"""Moments with unit roots, against the same economy written without them."""

import numpy as np
import pytest
from numpy import exp, log
from numpy.testing import assert_allclose
from pytest import approx

import nkbayes as nk

STATIONARY = ["balances", "inflation"]


def money(in_levels, unit=1.0, **start):
    """Money and prices wander, and real balances do not."""

    def write(m):
        g = m.shock("g", persistence=m.parameter("rho", 0.6), sd=m.parameter("sigma", 0.05))
        surprise, pi = m.shock("e", sd=0.03), m.variable("pi", **start or {"steady": 0})
        if in_levels:
            stock, prices = (m.variable(name, **{"guess" if start else "steady": unit}) for name in ("M", "P"))
            m.equation("money", stock, m.lag(stock) * exp(g))
            m.equation("prices", prices, m.lag(prices) * exp(pi))
            balances = stock / prices
            m.report("prices", prices)
            m.report("windfall", (prices / unit - 1) * surprise)
        else:
            balances = m.variable("b", steady=1)
            m.equation("balances", balances, m.lag(balances) * exp(g - pi))
        m.equation(
            "inflation", pi, 0.5 * m.expect(exp(m.lead(pi)) - 1) + m.parameter("k", 0.3) * log(balances) + surprise
        )
        m.observe("balances", balances, error_sd=0.01)
        m.observe("inflation", pi, error_sd=0.01)

    return nk.Model(write, solver="perturbation1")


@pytest.mark.parametrize(("order", "unit"), [(1, 1.0), (2, 1.0), (3, 1.0), (2, 1e9), (2, 1e-9)])
def test_stationary_series_have_their_moments(order, unit):
    wandering, twin = (money(levels, unit).solve(solver=f"perturbation{order}") for levels in (True, False))
    assert_allclose(wandering.mean(STATIONARY), twin.mean(STATIONARY), rtol=1e-9, atol=1e-14)
    for lag in (0, 3):
        assert_allclose(wandering.covariance(STATIONARY, lag), twin.covariance(STATIONARY, lag), rtol=1e-8)
    # A shock times the price level is zero at the first order, and has a growing variance at the others.
    assert wandering.nonstationary == (["prices", "windfall"] if order > 1 else ["prices"])
    assert wandering.summary().loc["prices"].isna().all()
    assert "With a unit root, and so without moments: prices" in repr(wandering)


def test_a_steady_state_that_is_not_unique_stays_at_its_guess():
    solution = money(True, guess=0.0).solve()
    assert_allclose(solution.sd(STATIONARY), money(False).solve().sd(STATIONARY), rtol=1e-9)
    path = solution.simulate(5, ["prices"], seed=0)
    assert path["prices"].iloc[0] == approx(1, abs=0.3)


@pytest.mark.parametrize("order", [1, 2])
def test_the_objective_and_its_gradient_are_the_twins(order):
    data = money(False).solve().simulate(30, seed=1, measurement_errors=True)
    # The CDKF depends on how the states are written, so at the second order the moments are compared alone.
    options = {"moments": "M", "solver": f"perturbation{order}", "likelihood_weight": float(order == 1)}
    wandering, twin = (nk.Objective(money(levels), data, **options) for levels in (True, False))
    for k in (0.3, 0.4):
        found, expected = wandering.evaluate({"k": k}), twin.evaluate({"k": k})
        assert found.objective == approx(expected.objective, rel=1e-9)
        assert_allclose(found.gradient, expected.gradient, rtol=1e-7)


def autoregression(*weights):
    def write(m):
        past = x = m.variable("x", steady=0)
        total = m.shock("e", sd=1.0)
        for k, weight in enumerate(weights):
            past = m.lag(past)
            total = total + m.parameter(f"a{k}", weight) * past
        m.equation("x", x, total)
        m.observe("x")
        m.report("change", x - m.lag(x))
        m.report("acceleration", x - 2 * m.lag(x) + m.lag(m.lag(x)))

    return nk.Model(write, solver="perturbation1")


@pytest.mark.parametrize(
    ("weights", "wandering"),
    [
        ((1.0,), ["x"]),
        ((1 + 5e-7,), ["x", "change"]),
        ((2.0, -1.0), ["x", "change"]),
        ((-1.0,), ["x", "change", "acceleration"]),
        ((1.0, -1.0), ["x", "change", "acceleration"]),
        ((1 - 5e-7,), []),
    ],
)
def test_which_series_wander(weights, wandering):
    assert autoregression(*weights).solve().nonstationary == wandering


def test_a_trace_follows_a_root_onto_the_unit_circle():
    data = autoregression(0.5).solve().simulate(20, seed=0)
    objective = nk.Objective(autoregression(0.5), data, moments="none", likelihood_weight=1)
    before = objective.evaluate().objective
    with pytest.raises(nk.SolutionError, match='unit root in x, .*filter_start="diffuse"'):
        objective.evaluate({"a0": 1.0})
    assert objective.evaluate().objective == before


def test_what_needs_stationarity_says_so():
    walk, data = autoregression(1.0), autoregression(0.5).solve().simulate(20, seed=0)
    with pytest.raises(nk.SolutionError, match="unit root in x, so there are no moments"):
        nk.Objective(walk, data, moments="M", filter_start="diffuse").evaluate()
    for solver in ("projection", "risk-adjusted"):
        with pytest.raises(nk.SolutionError, match="unit root.*Use perturbation1"):
            walk.solve(solver=solver)
    with pytest.raises(nk.SolutionError, match="no stable solution"):
        walk.solve({"a0": 1 + 2e-6})
    assert np.isfinite(walk.solve().sd("change")).all()


def test_a_random_walk_is_its_start_plus_its_shocks():
    data = autoregression(1.0).solve().simulate(20, seed=0) + 1000
    results = nk.Results(nk.Objective(autoregression(1.0), data, moments="none", filter_start="diffuse"))
    parts = results.decomposition("x", smoothed=True).values
    assert_allclose(parts.sel(component="initial state"), data["x"].iloc[0])
    assert_allclose(parts.sel(component="shock e"), data["x"] - data["x"].iloc[0], atol=1e-6)
