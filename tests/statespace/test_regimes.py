"""Switching variances: the solution against a closed form, moments against simulation, the filter against twins."""

from itertools import product

import numpy as np
import pytest
from numpy import exp
from numpy.testing import assert_allclose
from pytest import approx
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

import nkbayes as nk
from nkbayes.core.solution import economy_of
from nkbayes.objective.objective import evaluator_of
from nkbayes.statespace.filters.kalman import kalman
from nkbayes.statespace.filters.linear_form import LinearForm
from nkbayes.statespace.simulation import series_at, simulate_states, stationary_states

CALM = {"volatile": 0.3, "other_volatile": 0.2}


def toy(switching=True, chains=1, solver="perturbation2"):
    """An endowment economy whose bonds have a closed form, and a stock that is quadratic in the shocks."""

    def write(m):
        stay = {
            "stay_calm": m.parameter("stay_calm", 0.9, "(0, 1)"),
            "stay_volatile": m.parameter("stay_volatile", 0.7, "(0, 1)"),
        }
        sds = m.parameter("volatile", 0.9), m.parameter("other_volatile", 0.5)
        names = ["first", "second"][:chains] * 2
        for name in names[: chains * switching]:
            m.regime(name, **stay)
        one, two = (
            {"regime": name, "volatile_sd": sd} if switching else {} for name, sd in zip(names, sds, strict=False)
        )
        x = m.shock("x", persistence=m.parameter("rho", 0.6, "(-1, 1)"), sd=m.parameter("calm", 0.3), **one)
        w = m.shock("w", persistence=0.3, sd=0.2, **two)
        bend, stock = m.parameter("bend", 0.2), m.variable("stock", steady=0)
        m.equation("stock", stock, 0.5 * m.lag(stock) + x + w + bend * (x * w + m.expect(m.lead(x) ** 2)))
        m.discount_factor(0.99 * exp(-0.1 * m.lead(x)))
        m.observe("stock", error_sd=m.parameter("noise", 0.1))
        m.observe("y", x + bend * stock**2, error_sd=0.2)

    return nk.Model(write, solver=solver)


def objective_of(model, data, **parameters):
    return nk.Objective(model, data, moments="none", likelihood_weight=1, presample=0, parameters=parameters)


@pytest.fixture(scope="module")
def data():
    data = toy().solve().simulate(40, ["stock", "y"], seed=3, measurement_errors=True)
    data.iloc[4, 0] = data.iloc[11] = np.nan
    return data


def test_yields_by_regime_equal_the_closed_form():
    """To second order, each quarter adds half its expected variance times the squared exposure to the log price."""
    solution = toy().solve()
    switches, variances = np.array([[0.9, 0.1], [0.3, 0.7]]), np.array([0.3, 0.9]) ** 2
    level, slope = np.zeros(2), 0.0
    for _ in range(8):
        level, slope = np.log(0.99) + switches @ level + (slope - 0.1) ** 2 * variances / 2, 0.6 * (slope - 0.1)
    space = economy_of(solution).space
    states = np.zeros((len(space.transition), 2))
    states[space.regimes.states] = [-0.25, 0.75]
    assert_allclose(economy_of(solution).rows(["yield_2y"])[0] @ space.basis.at(states), -50 * level)


def test_equal_variances_give_the_ordinary_solution():
    names = ["stock", "y", "yield_5y", "term_premium_5y"]
    switching, ordinary = toy(chains=2).solve(CALM), toy(switching=False).solve()
    assert_allclose(switching.mean(names), ordinary.mean(names))
    assert_allclose(switching.covariance(names, 2), ordinary.covariance(names, 2), atol=1e-12)


@pytest.mark.parametrize("chains", [1, 2])
def test_moments_equal_simulation(chains):
    solution, names = toy(chains=chains).solve({"bend": 1.0}), ["stock", "y", "yield_2y", "first"]
    space, rng = economy_of(solution).space, np.random.default_rng(0)
    start = stationary_states(economy_of(solution).moments, 20_000, rng)
    states = simulate_states(space, start, rng.standard_normal((60, space.impact.shape[1], 20_000)))
    values = series_at(space, economy_of(solution).rows(names), states).swapaxes(0, 1)
    sd = solution.sd(names).to_numpy()
    assert_allclose(values.mean(axis=(1, 2)) / sd, solution.mean(names) / sd, atol=0.01)
    both = np.cov(values[:, 1:].reshape(4, -1), values[:, :-1].reshape(4, -1)) / np.tile(np.outer(sd, sd), (2, 2))
    for lag, block in enumerate([both[:4, :4], both[:4, 4:]]):
        assert_allclose(block, solution.covariance(names, lag) / np.outer(sd, sd), atol=0.02)


def test_euler_errors_take_the_switches_into_account():
    """The stock's law is quadratic and is solved exactly, if the variance is today's regime's."""
    errors = toy(chains=2).solve().euler_errors(states=200)
    assert errors.loc["stock", "log10_max"] < -9
    assert toy(solver="perturbation1").solve().euler_errors(states=200).loc["stock", "log10_mean"] > -2


def test_with_equal_variances_and_no_quadratic_terms_it_is_the_kalman_filter(data):
    linear = toy(switching=False, solver="perturbation1").solve({"bend": 0})
    form = LinearForm(economy_of(linear).moments, economy_of(linear).rows(["stock", "y"]))
    expected = kalman(form, form.stationary(), np.tile(np.diag([0.01, 0.04]), (40, 1, 1)), data.to_numpy())
    assert_allclose(
        objective_of(toy(chains=2), data, bend=0, **CALM).evaluate().log_likelihood_by_period, expected, atol=1e-10
    )


def extended_step(space, rows, mean, covariance, variances, next_u, observed):
    """One period of a plain extended Kalman filter, with Jacobians by differences and a known regime."""

    def linearised(coefficients, at):
        up, down = (coefficients @ space.basis.at(at[:, None] + sign * np.eye(len(at))) for sign in (1, -1))
        return coefficients @ space.basis.at(at[:, None])[:, 0], (up - down) / 2  # exact for quadratics

    mean, law = linearised(space.transition, mean)
    covariance = law @ covariance @ law.T + space.impact * variances @ space.impact.T
    mean[space.regimes.states] = next_u
    seen = ~np.isnan(observed)
    forecast, loadings = linearised(rows[seen], mean)
    spread = loadings @ covariance @ loadings.T + np.diag(np.array([0.01, 0.04])[seen])
    gain = covariance @ loadings.T @ np.linalg.inv(spread)
    density = multivariate_normal(forecast, spread).logpdf(observed[seen]) if seen.any() else 0.0
    return density, mean + gain @ (observed[seen] - forecast), covariance - gain @ spread @ gain.T


def along_each_path(solution, data, paths):
    """For each path of the one regime, its log chance together with the data's, and its last state."""
    space, moments, rows = (
        economy_of(solution).space,
        economy_of(solution).moments,
        economy_of(solution).rows(["stock", "y"]),
    )
    regimes, switches = space.regimes, np.log([[0.9, 0.1], [0.3, 0.7]])
    known = np.arange(len(space.transition)) != regimes.states[0]
    for path in paths:
        mean, covariance = moments.mean(space.basis.variables), moments.covariance(space.basis.variables)
        mean[regimes.states], covariance = path[0] - 0.25, covariance * np.outer(known, known)
        total = np.log([0.75, 0.25][path[0]])
        for t, observed in enumerate(data.to_numpy()):
            variances = (1 + regimes.loadings[:, 0] * (path[t] - 0.25)) * [0, 1, 1]
            density, mean, covariance = extended_step(
                space, rows, mean, covariance, variances, path[t + 1] - 0.25, observed
            )
            total += density + switches[path[t], path[t + 1]]
        yield total, mean


def test_with_equal_variances_it_is_the_extended_kalman_filter(data):
    ((total, _),) = along_each_path(toy().solve(CALM), data, [[0] * 41])
    expected = total - np.log(0.75) - 40 * np.log(0.9)
    assert objective_of(toy(), data, **CALM).evaluate().log_likelihood == approx(expected, rel=1e-10)


@pytest.mark.parametrize(("periods", "tolerance"), [(1, 1e-10), (8, 0.02)])
def test_the_collapse_is_close_to_enumerating_the_paths(data, periods, tolerance):
    short, paths = data.iloc[:periods], np.array(list(product((0, 1), repeat=periods + 1)))
    totals, means = map(np.array, zip(*along_each_path(toy().solve(), short, paths), strict=True))
    objective, chances = objective_of(toy(), short), np.exp(totals - logsumexp(totals))
    assert objective.evaluate().log_likelihood == approx(logsumexp(totals), abs=tolerance)
    results = nk.Results(objective)
    assert_allclose(results.regime_probabilities(smoothed=True).values[0], chances @ paths[:, 1:], atol=2 * tolerance)
    assert_allclose(
        results.states().values[:, -1], economy_of(toy().solve()).pruning.total @ (chances @ means), atol=tolerance
    )


@pytest.mark.parametrize("chains", [1, 2])
def test_gradients_equal_central_differences(data, chains):
    objective = objective_of(toy(chains=chains), data).replace(moments="M+autocovariances", shrinkage=1)
    gradient = objective.evaluate().gradient
    for name, slope in gradient.items():
        up, down = (objective.evaluate({name: objective.parameters[name] + step}).objective for step in (1e-6, -1e-6))
        assert slope == approx((up - down) / 2e-6, rel=1e-5), name


def test_parameters_and_regimes_are_recovered():
    model = toy()
    sample = model.solve().simulate(1500, ["stock", "y", "first", "w"], seed=1, measurement_errors=True)
    objective = objective_of(model, sample)
    found = nk.estimate(objective, start={"stay_calm": 0.8, "stay_volatile": 0.5, "calm": 0.4, "volatile": 0.6})
    table = found.table()
    assert found.converged and (table["se"] < 0.08).all()
    assert (np.abs(table["estimate"] - [model.parameters[name] for name in table.index]) < 3 * table["se"]).all()
    results, truth = nk.Results(objective, found.parameters), sample["first"].to_numpy() + 0.25
    chances = np.array([results.regime_probabilities(smoothed=s).values[0] for s in (False, True)])
    filtered, smoothed = np.mean((chances - truth) ** 2, axis=1)
    assert [filtered, smoothed] == approx(np.mean(chances * (1 - chances), axis=1), rel=0.15)  # as sure as they claim
    assert smoothed < filtered < truth.var()
    filtered, smoothed = (
        np.std(results.history("w", smoothed=s).values[0] - sample["w"].to_numpy()) for s in (False, True)
    )
    assert smoothed < filtered < sample["w"].std()


def test_variance_decomposition_equals_simulation(data):
    objective = objective_of(toy(chains=2), data, bend=0)
    results = nk.Results(objective)
    shares = results.variance_decomposition("stock", horizons=[1, 200]).values[0].to_pandas()
    # In the long run x has the variance (0.75 · 0.3² + 0.25 · 0.9²)/(1 − ρ²), of which 0.3² is there when calm.
    assert shares.loc[200, "switches of first"] / shares.loc[200, "shock x"] == approx(0.25 * (0.81 - 0.09) / 0.09)
    assert 100 * 0.01 / shares.loc[200, "measurement error"] == approx(
        objective.model.solve({"bend": 0}).sd("stock").item() ** 2 + 0.01
    )
    for origin in results.regime_probabilities().table()["model"]["first"].agg(["idxmin", "idxmax"]):
        names = ["stock", "yield_2y"]
        shares = results.variance_decomposition(names, horizons=3, origin=str(origin)).values[:, 0]
        assert_allclose(shares.sum("cause"), 100)
        paths = results.forecast(names, periods=3, origin=str(origin), paths=100_000, measurement_errors=True).samples
        assert float(100 * 0.01 / shares[0].sel(cause="measurement error")) == approx(
            float(paths[:, 0, -1].var()), rel=0.03
        )


def test_impulse_responses_know_the_shocks_variance():
    """Fixing a shock at zero lowers its expected square by its variance, which is that of today's regime."""
    results = nk.Results(toy(switching=True))
    for u, variance in ((-0.25, 0.09), (0.75, 0.81)):
        response = results.impulse_responses("x", "stock", size=0, periods=1, state={"first": u}).values.item()
        assert response == approx(-0.2 * 0.6**2 * variance)


def test_mistakes():
    for solver in ("projection", "perturbation3", "risk-adjusted"):
        with pytest.raises(nk.InputError, match="has regimes, so its solver must be"):
            toy().solve(solver=solver)
    with pytest.raises(nk.InputError, match="not available for a model with regimes"):
        nk.Results(toy()).sharpe_ratios()

    def model(stay=0.9, **options):
        def write(m):
            m.regime("storm", stay_calm=stay, stay_volatile=0.5)
            m.equation("x", m.variable("x", steady=0), m.shock("e", sd=1, **options))

        return nk.Model(write, solver="perturbation2")

    for options, message in [
        ({}, "No shock follows the regime 'storm'"),
        ({"regime": "storm"}, "both a `regime` and a `volatile_sd`"),
        ({"regime": "strom", "volatile_sd": 2}, "Did you mean 'storm'"),
    ]:
        with pytest.raises(nk.InputError, match=message):
            model(**options)
    with pytest.raises(nk.SolutionError, match="out of range.*'storm'"):
        model(-0.1, regime="storm", volatile_sd=2).solve()


@pytest.mark.parametrize("switching", [True, False])
def test_a_gradient_that_is_not_finite_leaves_nothing_behind_in_the_filter(data, switching):
    evaluator = evaluator_of(objective_of(toy(switching=switching, solver="perturbation1"), data))
    theta = evaluator.parameters[evaluator.free]
    terms, pullback = evaluator.terms_and_pullback(theta)
    gradient = pullback.of_value()
    pullback(log_likelihood=np.nan)
    del pullback  # so that the next point replays the same trace
    again, pullback = evaluator.terms_and_pullback(theta)
    assert again.value == terms.value
    assert_allclose(pullback.of_value(), gradient, rtol=1e-12)
