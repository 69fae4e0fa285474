"""The analyses against closed forms, statsmodels and simulation."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch.bootstrap import CircularBlockBootstrap
from numpy import exp, log
from numpy.testing import assert_allclose

import nkbayes as nk
from nkbayes.analysis.declared import along, at_nodes
from nkbayes.numerics.polynomials import basis_of
from nkbayes.solvers.equity import log_price_dividend
from nkbayes.statespace.responses import conditional_variance
from nkbayes.statespace.simulation import series_at, simulate_states, stationary_states

BETA, GAMMA, MEAN, RHO, SIGMA, PI_RHO, PI_SIGMA = 0.97, 4.0, 0.004, 0.6, 0.006, 0.9, 0.002


@nk.Model
def endowment(m):
    """Log-normal growth and inflation: every bond price is exactly exponential-affine."""
    growth = m.variable("growth", steady=MEAN)
    m.equation("growth", growth, MEAN + m.shock("x", persistence=RHO, sd=SIGMA))
    inflation = 0.005 + m.shock("p", persistence=PI_RHO, sd=m.parameter("sigma_p", PI_SIGMA))
    m.discount_factor(BETA * exp(-m.lead(GAMMA * growth + inflation)))
    m.inflation(exp(m.lead(inflation)))
    m.dividend_growth(exp(m.lead(growth)))
    m.trending("output", 1.0, growth=exp(growth))
    m.observe("consumption", 400 * growth, error_sd=0.5)
    m.observe("yield_1y", error_sd=0.2)
    m.observe("yield_2y", error_sd=0.2)


@nk.Model
def two_shocks(m):
    """y = 0.5 y(−1) + a + b, with two noisy signals."""
    a, b = m.shock("a", persistence=0.8, sd=0.5), m.shock("b", persistence=0.2, sd=0.3)
    y = m.variable("y", steady=0)
    m.equation("y", y, 0.5 * m.lag(y) + a + b)
    m.observe("y", error_sd=0.2)
    m.observe("signal", a, error_sd=0.4)


@pytest.fixture(scope="module")
def linear():
    """Results, and the same model in statsmodels with states (y(−1), a, b)."""
    data = two_shocks.solve(solver="perturbation1").simulate(50, seed=2, measurement_errors=True)
    data.iloc[7, 0] = data.iloc[20] = np.nan
    twin = sm.tsa.statespace.MLEModel(data.to_numpy(), k_states=3, k_posdef=2, initialization="stationary")
    twin["design"], twin["obs_cov"] = [[0.5, 1, 1], [0, 1, 0]], np.diag([0.2, 0.4]) ** 2
    twin["transition"] = [[0.5, 1, 1], [0, 0.8, 0], [0, 0, 0.2]]
    twin["selection"], twin["state_cov"] = [[0, 0], [0.5, 0], [0, 0.3]], np.eye(2)
    return nk.Results(nk.Objective(two_shocks, data, solver="perturbation1")), twin.smooth([])


@pytest.fixture(scope="module")
def results(baseline_objective):
    return nk.Results(baseline_objective)


def economy_of(results):
    return results._draws.each[0].economy


def test_states_innovations_and_errors_equal_statsmodels(linear):
    ours, twin = linear
    assert_allclose(ours.states().values, twin.filtered_state, atol=1e-8)
    assert_allclose(ours.states(smoothed=True).values, twin.smoothed_state, atol=1e-8)
    shocks = ours.innovations(smoothed=True).values
    assert_allclose(shocks[:, 1:], twin.smoothed_state_disturbance[:, :-1], atol=1e-8)
    errors = ours.measurement_errors(smoothed=True).values.to_numpy()
    present = ~np.isnan(errors)
    assert present.sum() == 97
    assert_allclose(errors[present], twin.smoothed_measurement_disturbance[present], atol=1e-8)


def test_state_uncertainty_is_the_smoothers(linear):
    ours, twin = linear
    samples = ours.states(smoothed=True, state_uncertainty=True).samples
    assert_allclose(samples.std("sample"), np.diagonal(twin.smoothed_state_cov).T ** 0.5, rtol=0.1)


def test_forecasts_equal_statsmodels(linear):
    ours, twin = linear
    forecast, expected = ours.forecast(periods=6, paths=20_000, measurement_errors=True), twin.get_forecast(6)
    assert_allclose(forecast.values.T, expected.predicted_mean, atol=1e-8)
    assert_allclose(forecast.samples.std("sample").T, expected.se_mean, rtol=0.03)
    earlier = ours.forecast(periods=1, origin="1965Q1")
    assert_allclose(earlier.values[:, 0], twin.forecasts[:, 21], atol=1e-8)
    assert_allclose(earlier.data[:, 0], twin.model.endog[21])


def test_a_linear_decomposition_is_the_moving_average(linear):
    ours, _ = linear
    parts = ours.decomposition("signal", smoothed=True).values
    shocks = ours.innovations(smoothed=True).values.sel(shock="a").to_numpy()
    assert_allclose(parts.sel(component="shock a"), np.convolve(shocks, 0.5 * 0.8 ** np.arange(50))[:50])
    assert_allclose(ours.shock_shares("signal").values, [100, 0], atol=1e-8)
    for smoothed in (False, True):
        parts = ours.decomposition("y", smoothed=smoothed).values
        assert_allclose(parts.sel(component="nonlinear remainder"), 0, atol=1e-10)
        assert abs(parts.sel(component="initial state")[0]) > 0.01
    assert_allclose(parts.sel(component="revisions"), 0, atol=1e-8)


def test_the_term_premium_decomposes_into_parts_that_add_up(results):
    parts = results.decomposition().values
    assert_allclose(parts.drop_sel(component="total").sum("component"), results.term_premium().values[0])
    assert 0.01 < parts.sel(component="nonlinear remainder").std() < parts.sel(component="total").std()


@pytest.mark.parametrize("solver", ["projection", pytest.param("perturbation3", marks=pytest.mark.slow)])
def test_responses_and_volatilities_equal_simulation(baseline, solver):
    results = nk.Results(baseline, solver=solver)
    names, state, paths = ["labor", "yield_10y", "term_premium_10y"], {"d": 0.6, "c(-1)": -0.02}, 40_000
    closed = results.impulse_responses("d", [*names, "discount_factor"], periods=4, size=2, state=state).values
    economy, rows = economy_of(results), results._draws.each[0].rows(names)
    start = np.zeros((len(economy.space.transition), paths))
    start[0], start[2] = -0.02, 0.6
    half = np.random.default_rng(0).standard_normal((4, 5, paths // 2))
    shocks = np.dstack([half, -half])
    hit = shocks.copy()
    hit[0, 1] = 2
    with_hit, without = (simulate_states(economy.space, start, each) for each in (hit, shocks))
    gaps = series_at(economy.space, rows, with_hit) - series_at(economy.space, rows, without)
    pairs = gaps.reshape(4, 3, 2, -1).mean(axis=2)
    error = pairs.std(axis=-1) / np.sqrt(paths / 2) + 1e-12  # a linear series has only rounding error
    assert (abs(closed[:3].T - pairs.mean(axis=-1)) < 4 * error).all()

    given, usual = (
        along(economy, ["discount_factor"], np.array([start, path[0]]), each[:1]).mean()
        for path, each in ((with_hit, hit), (without, shocks))
    )
    assert float(closed[3, 0]) == pytest.approx(100 * log(given / usual), rel=0.01)

    from_formula = conditional_variance(economy.moments, rows, economy.space.basis.at(start[:, :1]))
    assert_allclose(from_formula[:, 0], series_at(economy.space, rows, without[:1])[0].var(axis=1), rtol=0.04)


def test_the_fan_is_centred_on_the_average_response(results):
    fan = results.impulse_responses("d", "term_premium_10y", periods=3, states=4000)
    assert (fan.samples.std("sample") > 0.02).all()
    assert_allclose(fan.samples.mean("sample"), fan.values, atol=0.004)


def test_stationary_states_have_the_stationary_moments(results):
    moments = economy_of(results).moments
    states, rows = stationary_states(moments, 20_000, np.random.default_rng(0)), moments.space.basis.variables
    sd = np.diag(moments.covariance(rows)) ** 0.5
    assert_allclose((states.mean(axis=1) - moments.mean(rows)) / sd, 0, atol=0.03)
    assert_allclose(states.std(axis=1), sd, rtol=0.04)


def _sum(rho, k):
    """The loading of the sum of k future values of an AR(1) on today's."""
    return rho * (1 - rho**k) / (1 - rho)


def _variance(rho, sigma, k):
    return sigma**2 * np.cumsum((_sum(rho, np.arange(1, np.max(k) + 1)) / rho) ** 2)[k - 1]


@pytest.mark.parametrize("solver", ["projection", "perturbation2", "perturbation3"])
def test_an_endowment_economy_has_its_closed_forms(solver):
    results, k = nk.Results(endowment, solver=solver), np.array([4, 20])
    real_news, inflation_news = GAMMA * SIGMA * _sum(RHO, k), PI_SIGMA * _sum(PI_RHO, k)
    news = results.inflation_news(k).values
    assert_allclose(news[0], 400 / k * inflation_news, rtol=1e-5)
    assert_allclose(news[2], inflation_news**2 / (real_news**2 + inflation_news**2), rtol=1e-5)

    real = results.real_yields(k).values.sel(moment="mean")
    convexity = 200 * _variance(RHO, GAMMA * SIGMA, k) / k
    assert_allclose(real[0], 400 * (GAMMA * MEAN - log(BETA)) - convexity, atol=1e-3)
    assert_allclose(real[1], 200 * (GAMMA * SIGMA) ** 2 - convexity, atol=1e-3)
    assert_allclose(real[2], 200 * (PI_SIGMA**2 - _variance(PI_RHO, PI_SIGMA, k) / k), atol=1e-3)
    assert_allclose(results.campbell_shiller([8, 20]).values, 1, atol=1e-3)

    on_x, on_p = GAMMA * SIGMA * _sum(RHO, k - 1), PI_SIGMA * _sum(PI_RHO, k - 1)
    sharpe = -(GAMMA * SIGMA * on_x + PI_SIGMA * on_p) / np.hypot(on_x, on_p)
    assert_allclose(results.sharpe_ratios(k).values.sel(moment="mean"), sharpe, rtol=0.005)

    names = ["output", "discount_factor", "spread_2y", "expected_change_2y"]
    output, discount, spread, change = results.impulse_responses("x", names, periods=5, state={}).values
    assert_allclose(output, 100 * SIGMA * np.cumsum(RHO ** np.arange(5)), rtol=1e-6)
    assert_allclose(discount[1:], -100 * GAMMA * SIGMA * RHO ** np.arange(1, 5), rtol=1e-4)
    assert float(discount[0]) == pytest.approx(-100 * (GAMMA * SIGMA + (GAMMA * SIGMA) ** 2 / 2), rel=1e-6)
    assert_allclose(change, spread, rtol=1e-3)  # the expectations hypothesis


def _burnside(x, risk=1.0):
    k, theta = np.arange(1, 2000), 1 - GAMMA
    levels = k * (log(BETA) + theta * MEAN) + _variance(RHO, theta * SIGMA * risk, k) / 2
    return log(exp(levels + theta * np.outer(x, _sum(RHO, k))).sum(axis=1) / 4)


def test_the_price_dividend_ratio_is_burnsides():
    path = endowment.solve().simulate(20, ["x", "price_dividend"], seed=0)
    assert_allclose(path["price_dividend"], _burnside(path["x"]), atol=1e-4)


def test_under_perturbation_the_ratio_is_its_taylor_expansion():
    path = endowment.solve(solver="perturbation2").simulate(20, ["x", "price_dividend"], seed=0)
    h = 0.01
    below, at, above = (_burnside(step * path["x"], risk=step) for step in (-h, 0, h))
    expansion = at + (above - below) / (2 * h) + (above - 2 * at + below) / (2 * h**2)
    assert_allclose(path["price_dividend"], expansion, atol=1e-5)


def test_a_runaway_recursion_is_extrapolated_only_over_a_small_tail():
    def price(fall):
        strips = np.outer(np.arange(1, 601), [-fall, 0])
        strips[500:] = np.nan
        return log_price_dividend(SimpleNamespace(basis=basis_of((1,), 1), log_prices=lambda *_: strips))[0]

    assert price(0.015) == pytest.approx(-log(4 * np.expm1(0.015)))
    with pytest.raises(nk.SolutionError, match="dividends"):
        price(0.002)


def test_equity_returns_are_priced_by_the_discount_factor():
    data = endowment.solve().simulate(3000, seed=0, measurement_errors=True)
    results = nk.Results(nk.Objective(endowment, data, moments="none"))
    ratio, excess = results.equity().values.to_numpy()
    growth, rate = results.history(["growth", "real_yield_3m"]).values.to_numpy()
    gross = (1 + 4 * exp(ratio[1:])) / (4 * exp(ratio[:-1])) * exp(growth[1:])
    assert_allclose(excess[1:], 400 * log(gross) - rate[:-1], atol=1e-8)
    assert np.mean(BETA * exp(-GAMMA * growth[1:]) * gross) == pytest.approx(1, abs=0.002)


def test_switching_a_shock_off_equals_setting_its_size_to_zero():
    table = nk.Results(endowment).shocks_off("yield_2y", maturities=8).values
    calm = endowment.solve({"sigma_p": 0})
    expected = [*calm.mean("yield_2y"), *calm.sd("yield_2y"), *calm.campbell_shiller([8])]
    assert_allclose(table.sel(shocks="no p"), expected, rtol=1e-8)
    assert table[1, 0] > table[1, 2]


def test_the_datas_regressions_equal_statsmodels(baseline_objective, us):
    rng = np.random.default_rng(0)
    equity = pd.DataFrame(rng.standard_normal((len(us), 2)), us.index, ["price_dividend", "excess_return"])
    results = nk.Results(baseline_objective, benchmarks=equity)
    spread = us["yield_10y"] - us["yield_1y"]

    def fit(left, right):
        return sm.OLS(left, sm.add_constant(right), missing="drop").fit()

    slope = fit(us["yield_9y"].shift(-4) - us["yield_10y"], spread / 9).params.iloc[1]
    assert results.campbell_shiller(40).data.item() == pytest.approx(slope)

    yields = us[[name for name in baseline_objective.model.observables if name.startswith("yield")]]
    components = sm.PCA(yields, ncomp=2, standardize=False).factors
    assert results.spanning("labor", components=2).data[0, 0, 0] == pytest.approx(
        100 * fit(us["labor"], components).rsquared
    )

    frame = equity.assign(spread=spread)
    frame = (frame - frame.mean()) / frame.std(ddof=0)
    expected = fit(frame["excess_return"].rolling(4).sum().shift(-4), frame[["spread", "price_dividend"]])
    found = results.equity_predictability(4, samples=2).data[:, 0]
    assert_allclose(found, [*expected.params.iloc[1:], expected.rsquared])


def test_bootstrap_bands_are_those_of_arch(results, us):
    bootstrap = CircularBlockBootstrap(60, us["inflation"].dropna().to_numpy(), seed=5)
    expected = bootstrap.conf_int(lambda x: np.array([x.mean(), x.std()]), 4000, "percentile", 0.9)
    assert_allclose(results.moments("inflation").table()[["data_lower", "data_upper"]].T, expected, atol=0.1)


@nk.Model
def affine(m):
    """A Gaussian term-structure model, whose price of risk moves with the short rate."""
    x = m.shock("x", persistence=0.8, sd=0.002)
    rate = m.variable("rate", steady=0.01)
    m.equation("rate", rate, 0.01 + x)
    price = -75 * x
    m.discount_factor(exp(-rate - price**2 / 2 - price * (m.lead(x) - 0.8 * x) / 0.002))
    for years in (1, 4, 5):
        m.observe(f"yield_{years}y", error_sd=0.001)


def test_the_true_premia_restore_the_expectations_hypothesis():
    data = affine.solve().simulate(1500, seed=3, measurement_errors=True)
    results = nk.Results(nk.Objective(affine, data, moments="none"))
    ordinary = results.campbell_shiller(20).table(probability=0.99).iloc[0]
    adjusted = results.risk_adjusted_campbell_shiller(20, exact=True).table(probability=0.99).iloc[0]
    assert adjusted["upper"] < ordinary["data_lower"] < ordinary["model"] < ordinary["data_upper"]
    assert adjusted["lower"] < 1 < adjusted["upper"]

    premium, longer = (series.to_series() for series in results.term_premium([16, 17]).values)
    change = data["yield_4y"].shift(-4) - data["yield_5y"] - premium.diff(4).shift(-4)
    left, right = change + (17 * longer - 16 * premium) / 4, (data["yield_5y"] - data["yield_1y"]) / 4
    equation_15 = np.polyfit(right.iloc[:-4], left.iloc[:-4], 1)[0]
    assert results.risk_adjusted_campbell_shiller(20).values.item() == pytest.approx(equation_15)


def test_spanning_equals_a_regression_on_simulated_data(baseline, results):
    economy, rng = economy_of(results), np.random.default_rng(3)
    monomials = economy.space.basis.at(stationary_states(economy.moments, 50_000, rng))
    names = baseline.observables[3:]  # inflation, then the yields
    errors = rng.standard_normal((50_000, 7)) * [0.24, *[0.25] * 6]
    data = pd.DataFrame((economy.series(tuple(names)) @ monomials).T + errors, columns=names)
    components = sm.PCA(data.filter(like="yield"), ncomp=2, standardize=False).factors
    simulated = 100 * sm.OLS(data["inflation"], sm.add_constant(components)).fit().rsquared
    assert results.spanning("inflation", components=2).values[0, 0, 0] == pytest.approx(simulated, abs=0.7)


def test_linear_terms_are_spanned_by_as_many_components_as_states(results):
    assert_allclose(results.spanning(components=6).values.sel(version="linear"), 100, atol=0.01)


@nk.Model
def recursive(m):
    """Epstein-Zin utility of a random walk, V = −1 + E[(β g′^(1−χ) V′)^(1−α)]^(1/(1−α)), with χ = 2."""
    alpha = m.parameter("alpha", -8.0)
    discount = 0.9 * exp(-m.lead(m.shock("g", sd=0.02)))
    size = m.variable("size", steady=10.0)
    m.equation("value", size, 1 + m.expect((discount * m.lead(size)) ** (1 - alpha)) ** (1 / (1 - alpha)))
    m.utility([(-1.0, -1.0)], value=-size, discount=discount, alpha=alpha)


@pytest.mark.parametrize("alpha", [0.0, -8.0])
def test_the_timing_premium_of_a_random_walk(alpha):
    premium, error = nk.Results(recursive, {"alpha": alpha}).timing_premium(paths=20_000).values.to_numpy()
    gradual = 1 / (1 - 0.9 * exp((1 - alpha) * 0.02**2 / 2))
    half = np.random.default_rng(1).standard_normal((150, 20_000))
    lifetimes = np.cumprod(0.9 * exp(0.02 * np.hstack([half, -half])), axis=0).sum(axis=0)
    at_once = 1 + np.mean(lifetimes ** (1 - alpha)) ** (1 / (1 - alpha))
    assert 0 < error < 0.02
    assert premium == pytest.approx(100 * (1 - at_once / gradual), abs=0.03)
    assert (premium > 0.5) == (alpha != 0)


def test_a_declared_formula_may_use_todays_expectations():
    def write(m):
        x = m.shock("x", persistence=0.5, sd=0.1)
        y = m.variable("y", steady=0)
        m.equation("y", y, x)
        m.discount_factor(1 + m.lead(y) ** 2 - m.expect(m.lead(y) ** 2))

    economy = economy_of(nk.Results(nk.Model(write, solver="perturbation1")))
    values = at_nodes(economy, "discount_factor", np.array([[0.0, 0.4]]), np.array([[2.0]]))
    assert_allclose(values[0], [1 + 0.2**2 - 0.01, 1 + 0.4**2 - 0.05])
