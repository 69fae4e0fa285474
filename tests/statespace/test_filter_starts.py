"""The Kalman filter's starts, correlated errors and trends, against Dynare and statsmodels."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.io import loadmat
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import nkbayes as nk
from nkbayes.core.solution import economy_of
from nkbayes.objective.objective import evaluator_of

ORDINARY = {"moments": "none", "likelihood_weight": 1, "presample": 0}
STARTS = ["diffuse", "wide", "steady"]


def walks(columns, gaps=False):
    values = np.random.default_rng(0).normal(size=(3, 20)).round(2)
    values[:2] = values[:2].cumsum(axis=1)
    if gaps:
        values[0, :3] = values[1, 1] = values[:, 7] = np.nan
    return pd.DataFrame(values.T, pd.period_range("2000Q1", periods=20, freq="Q"), columns)


@pytest.mark.parametrize(("start", "expected"), [("diffuse", -586.998991975), ("wide", -588.05610869)])
def test_dynares_likelihood(start, expected):
    """From Dynare 5.3's dsge_likelihood, with lik_init=2, and with diffuse_filter and kalman_algo=4.

    Its default algorithm agrees if the errors are not correlated. If they are, it counts their variance twice.
    """
    model = nk.read_dynare(Path(__file__).parent / "trending.mod")
    objective = nk.Objective(model, walks(["y", "p", "i"]), filter_start=start, solver="perturbation1", **ORDINARY)
    assert objective.evaluate().log_likelihood == approx(expected, rel=1e-9)


@nk.Model
def trend_and_cycle(m):
    """The level is integrated twice."""
    level, slope = m.variable("level", steady=0), m.shock("slope", persistence=1.0, sd=m.parameter("sigma", 0.2))
    cycle, loading = m.shock("cycle", persistence=m.parameter("rho", 0.7), sd=0.5), m.parameter("loading", 0.8)
    m.equation("level", level, m.lag(level) + slope)
    m.observe("a", level + cycle, error_sd=m.parameter("noise", 0.3), trend=m.parameter("drift", 0.1))
    m.observe("b", loading * level - cycle, error_sd=0.4)
    m.observe("c", 1 + loading * cycle, error_sd=0.6)
    m.error_correlation("a", "c", m.parameter("together", -0.5))


def objective_of(start, data):
    return nk.Objective(trend_and_cycle, data, filter_start=start, solver="perturbation1", **ORDINARY)


@pytest.mark.filterwarnings("ignore:The univariate filtering")
@pytest.mark.parametrize("start", ["diffuse", "steady"])
def test_statsmodels_gives_the_same_likelihood_and_smoothed_states(start):
    data = walks(["a", "b", "c"], gaps=True)
    twin = KalmanSmoother(k_endog=3, k_states=3, k_posdef=2, tolerance=0)
    twin.bind(np.ascontiguousarray(data - np.outer(np.arange(1, 21), [0.1, 0, 0]) - [0, 0, 1]))
    twin["transition"], twin["selection"] = [[1, 1, 0], [0, 1, 0], [0, 0, 0.7]], [[1, 0], [1, 0], [0, 1]]
    twin["design"], twin["state_cov"] = [[1, 0, 1], [0.8, 0, -1], [0, 0, 0.8]], np.diag([0.04, 0.25])
    twin["obs_cov"] = [[0.09, 0, -0.09], [0, 0.16, 0], [-0.09, 0, 0.36]]
    if start == "steady":
        twin.initialize_known(np.zeros(3), twin["selection"] @ twin["state_cov"] @ twin["selection"].T)
    else:
        twin.initialization = Initialization(3)
        twin.initialization.set((0, 2), "diffuse")
        twin.initialization.set(2, "stationary")
    expected, objective = twin.smooth(), objective_of(start, data)
    found = objective.evaluate().log_likelihood_by_period
    assert found.sum() == approx(expected.llf_obs.sum(), rel=1e-10)
    assert_allclose(found.iloc[3:], expected.llf_obs[3:], atol=1e-10)
    economy = economy_of(trend_and_cycle.solve(solver="perturbation1"))
    _, smoothed = evaluator_of(objective).measurement.estimates(economy, economy.rows(["a", "b", "c"]))
    level = economy.rows(["level"])[0, 1:]
    assert_allclose(smoothed.mean[1:] @ level, expected.smoothed_state[0], atol=1e-9)
    assert_allclose(smoothed.covariance[1:] @ level @ level, expected.smoothed_state_cov[0, 0], rtol=1e-6)


@pytest.mark.parametrize("start", STARTS)
def test_gradients_equal_central_differences(start):
    objective = objective_of(start, walks(["a", "b", "c"], gaps=True))
    for name, slope in objective.evaluate().gradient.items():
        up, down = (objective.evaluate({name: objective.parameters[name] + step}).objective for step in (1e-6, -1e-6))
        assert slope == approx((up - down) / 2e-6, rel=1e-6), name


def test_the_diffuse_gradient_follows_unit_roots_that_turn():
    @nk.Model
    def cointegrated(m):
        x, y, ratio = m.variable("x", steady=0), m.variable("y", steady=0), m.parameter("ratio", 0.6)
        gap = m.lag(y - ratio * x)
        m.equation("x", x, m.lag(x) + m.parameter("pull", 0.2) * gap + m.shock("e", sd=1.0))
        m.equation("y", y, m.lag(y) - 0.3 * gap + m.shock("u", sd=1.0))
        m.observe("x")
        m.observe("y")

    objective = nk.Objective(
        cointegrated, walks(["x", "y", "z"]), filter_start="diffuse", solver="perturbation1", **ORDINARY
    )
    for name, slope in objective.evaluate().gradient.items():
        up, down = (objective.evaluate({name: objective.parameters[name] + step}).objective for step in (1e-6, -1e-6))
        assert slope == approx((up - down) / 2e-6, rel=1e-6), name


def test_simulated_errors_are_correlated():
    solution = trend_and_cycle.solve(solver="perturbation1")
    errors = solution.simulate(4000, seed=0, measurement_errors=True) - solution.simulate(4000, seed=0)
    assert errors["a"].corr(errors["c"]) == approx(-0.5, abs=0.04)


def test_a_simulation_has_the_trend():
    with_trend, without = (trend_and_cycle.solve({"drift": drift}, solver="perturbation1") for drift in (0.1, 0.0))
    gaps = with_trend.simulate(3, seed=0) - without.simulate(3, seed=0)
    assert_allclose(gaps, np.outer([1, 2, 3], [0.1, 0, 0]), atol=1e-12)


def test_what_the_filters_cannot_do_is_refused():
    objective = objective_of("diffuse", walks(["a", "b", "c"]))
    with pytest.raises(nk.InputError, match="diffuse start.*correlated.*trends.*perturbation1"):
        objective.replace(solver="perturbation2").evaluate()
    with pytest.raises(nk.SolutionError, match="no measurement errors can have these correlations"):
        objective.evaluate({"together": 1.2})
    with pytest.raises(nk.InputError, match="Did you mean 'diffuse'"):
        objective.replace(filter_start="difuse")


@pytest.mark.filterwarnings("ignore::nkbayes.DynareNotice")
def test_smets_wouters_from_both_of_its_starts(shared):
    folder = shared / "dynare-files" / "Smets_Wouters_2007"
    model, series = nk.read_dynare(folder / "Smets_Wouters_2007.mod"), loadmat(folder / "usmodel_data.mat")
    data = pd.DataFrame({name: series[name].ravel() for name in model.observables})
    data.index = pd.period_range("1947Q3", periods=len(data), freq="Q")
    values = json.loads((folder / "initial-values.json").read_text())
    for start, expected in [("wide", -2023.508511), ("stationary", -2062.700269)]:
        objective = nk.Objective(model, data, filter_start=start, solver="perturbation1", **ORDINARY | {"presample": 4})
        assert objective.evaluate(values).log_likelihood == approx(expected, abs=1e-6)
