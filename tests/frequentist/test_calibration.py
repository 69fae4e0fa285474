"""Calibrated errors and bands, against the closed forms of a persistent autoregression."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import posterior_of
from scipy import stats
from scipy.linalg import toeplitz

import nkbayes as nk
from nkbayes.cli import main
from nkbayes.frequentist.calibration import REFITS, simulated_moments, surface_of
from nkbayes.objective.objective import evaluator_of
from nkbayes.report.contents import Report

PERIODS, RHO, SIGMA, NOISE, PRIOR_SD = 80, 0.9, 0.5, 0.4, 30.0
COVARIANCE = toeplitz(RHO ** np.arange(PERIODS)) * SIGMA**2 / (1 - RHO**2) + NOISE**2 * np.eye(PERIODS)
SAMPLES = 1000
SIMULATION_ERROR = 3 / np.sqrt(2 * SAMPLES)  # three s.e. of a simulated s.d., relative to it


def persistent(m):
    mean, idle = m.parameter("mean", 1.0), m.parameter("idle", 0.0)
    x = m.variable("x", steady=mean)
    m.equation("x", x, mean + m.shock("z", persistence=RHO, sd=SIGMA))
    m.observe("x", error_sd=NOISE)
    m.derived("twice", 2 * mean)
    m.derived("unknown", idle)
    m.derived("both", mean + idle)
    m.derived("constant", 0 * mean + 7)


PRIORS = {
    "mean": {"distribution": "normal", "mean": 0, "sd": PRIOR_SD},
    "idle": {"distribution": "normal", "mean": 0, "sd": 0.3},
}
MODEL = nk.Model(persistent, solver="perturbation1", priors=PRIORS)


@pytest.fixture(scope="module")
def objective():
    data = MODEL.solve().simulate(PERIODS, seed=1, measurement_errors=True)
    return nk.Objective(MODEL, data, moments="means", likelihood_weight=0, presample=0)


def error_of(objective, **options):
    return nk.estimate(objective.replace(estimate=["mean"]), **options).table()["se"].item()


def test_a_persistent_mean_gets_its_true_error_which_three_lags_miss(objective):
    true = np.sqrt(COVARIANCE.mean())
    assert error_of(objective, calibrated=True) == pytest.approx(true, rel=SIMULATION_ERROR)
    assert error_of(objective) < 0.5 * true


def test_the_likelihood_and_the_moments_err_together(objective):
    """The estimate is linear in the data: a mix of their mean and of generalised least squares."""
    data = MODEL.solve().simulate(600, seed=2, measurement_errors=True)
    covariance = toeplitz(RHO ** np.arange(600)) * SIGMA**2 / (1 - RHO**2) + NOISE**2 * np.eye(600)
    of_likelihood = np.linalg.solve(covariance, np.ones(600))
    mixed = objective.replace(data=data, likelihood_weight=1, weights={"mean(x)": of_likelihood.sum() / 600})
    weights = (of_likelihood / of_likelihood.sum() + 1 / 600) / 2
    # Were the two taken to be independent, it would be 29% less.
    assert error_of(mixed, calibrated=True, lags=0) == pytest.approx(np.sqrt(weights @ covariance @ weights), rel=0.07)


def test_without_moments_nothing_changes(objective):
    alone = objective.replace(moments="none", likelihood_weight=1)
    assert error_of(alone, calibrated=True) == pytest.approx(error_of(alone))


def test_a_shifted_sample_is_like_one_with_other_moments(objective):
    objective = objective.replace(likelihood_weight=None, moments="means", weights={"mean(x)": 0.7})
    higher = evaluator_of(objective.replace(data=objective.data + 0.4, likelihood_weight=0))
    shifted, theta = replace(evaluator_of(objective), shift=np.array([0.4]), likelihood_weight=0.0), np.array([0.2, 0])
    (terms, pullback), (expected, expected_pullback) = (each.terms_and_pullback(theta) for each in (shifted, higher))
    assert (
        terms.value == pytest.approx(expected.value) != pytest.approx(replace(shifted, shift=None).terms(theta).value)
    )
    np.testing.assert_allclose(pullback.of_value(), expected_pullback.of_value())
    np.testing.assert_allclose(pullback(0.0, 2.0, np.ones(1)), expected_pullback(0.0, 2.0, np.ones(1)))


def growing(m):
    """The mean's error is the same everywhere, so that of its logarithm falls as it grows."""
    x = m.variable("x", steady=(mean := np.exp(log_mean := m.parameter("log_mean", 0.5))))
    m.equation("x", x, mean + m.shock("z", persistence=RHO, sd=SIGMA))
    m.observe("x", error_sd=NOISE)
    m.derived("mean", mean)
    m.derived("logarithm", log_mean)


def test_errors_are_averaged_over_refits_each_with_its_own_slopes():
    priors = {"log_mean": {"distribution": "normal", "mean": 0, "sd": PRIOR_SD}}
    model, mean = nk.Model(growing, solver="perturbation1", priors=priors), 1.3
    data = model.solve().simulate(PERIODS, seed=1, measurement_errors=True)
    objective = nk.Objective(model, data - data.mean() + mean, moments="means", likelihood_weight=0, presample=0)
    error, bands = np.sqrt(COVARIANCE.mean()), np.arange(REFITS)
    shifts = error * stats.halfnorm.ppf((bands + 0.5) / REFITS)
    (surface := surface_of(objective, True)).start[:] = np.log(mean)
    found = np.array([each.evaluator.shift.item() for each in surface.neighbours(surface(surface.start))])
    np.testing.assert_allclose(np.abs(found), shifts, atol=0.25 * error)
    expected = error * np.sqrt(np.mean((mean + np.append(found, 0)) ** -2))
    assert expected > (1 + 2 * SIMULATION_ERROR) * error / mean
    assert nk.estimate(objective, calibrated=True).table()["se"].item() == pytest.approx(expected, rel=SIMULATION_ERROR)

    claimed = (2 * objective.shrinkage * objective.evaluate().moments["weight"].item()) ** -0.5 / mean
    posterior = posterior_of(objective, log_mean=np.log(mean) + claimed * stats.norm.ppf((np.arange(50) + 0.5) / 50))
    raw, calibrated = (nk.Results(posterior, calibrated=each).derived().values.std("draw") for each in (False, True))
    stretch = (calibrated / raw).to_series()
    assert stretch["logarithm"] == pytest.approx(expected / claimed, rel=SIMULATION_ERROR)
    assert stretch["logarithm"] == pytest.approx(nk.sandwich(posterior, calibrated=True)["stretch"].item(), rel=0.01)
    assert stretch["mean"] == pytest.approx(error / mean / claimed, rel=SIMULATION_ERROR)


def bounded(m):
    shift = m.parameter("shift", 0.5, "[0, inf)")
    x = m.variable("x", steady=0)
    m.equation("x", x, m.shock("z", persistence=RHO, sd=SIGMA))
    m.observe("x", x + shift, error_sd=NOISE)
    m.observe(
        "y", m.parameter("level", 0.0) + shift + m.shock("e", sd=m.parameter("sd", 0.1, "[0, inf)")), error_sd=0.1
    )


@pytest.mark.parametrize("bounds", [None, {"shift": (0.2, 9)}], ids=["its range", "the user's"])
def test_an_estimate_at_a_bound_keeps_its_error_and_lends_it_to_others(bounds):
    """The shift is the mean of x, and the level is that of y less the shift."""
    model = nk.Model(bounded, solver="perturbation1")
    data = model.solve().simulate(PERIODS, seed=1, measurement_errors=True)
    data["x"] -= data["x"].mean() + 0.3
    objective = nk.Objective(model, data, moments="means", likelihood_weight=0, estimate=["shift", "level"])
    usual, calibrated = (nk.estimate(objective, bounds=bounds, calibrated=each) for each in (False, True))
    assert np.isnan(usual.table()["se"]["shift"]) and usual.table()["se"]["level"] < 0.03
    expected = np.sqrt(COVARIANCE.mean() + np.array([0, 0.02 / PERIODS]))
    np.testing.assert_allclose(calibrated.table()["se"], expected, rtol=SIMULATION_ERROR)
    assert calibrated.parameters == usual.parameters and "At a bound: shift" in calibrated.notes[0]


def test_a_shock_that_is_estimated_away_gets_no_error_of_nearly_zero():
    model = nk.Model(bounded, solver="perturbation1")
    data = model.solve({"sd": 0.0}).simulate(PERIODS, seed=1, measurement_errors=True)
    objective = nk.Objective(model, data.assign(y=data["y"] / 2), moments="means+variance(y)", estimate=["level", "sd"])
    errors = nk.estimate(objective, calibrated=True).table()["se"]
    assert np.isnan(errors["sd"]) and errors["level"] == pytest.approx(0.1 / np.sqrt(PERIODS), rel=0.15)


def test_simulated_samples_have_the_datas_gaps_and_errors(objective):
    data, kept = objective.data.copy(), np.arange(PERIODS) < 10
    data.loc[~kept, "x"] = np.nan
    means, squares, variances = simulated_moments(
        objective.replace(data=data, moments="M+variances"), [0, 0], SAMPLES, 0
    ).T
    short = COVARIANCE[:10, :10]
    assert means.std() == pytest.approx(np.sqrt(short.mean()), rel=SIMULATION_ERROR)
    assert variances.mean() == pytest.approx(short[0, 0] - short.mean(), abs=3 * variances.std() / np.sqrt(SAMPLES))
    np.testing.assert_allclose(variances, squares - means**2, atol=1e-10)


@pytest.fixture(scope="module")
def posterior(objective):
    """It is normal, so its quantiles stand for draws. Those of the two parameters are uncorrelated."""
    weight = 2 * objective.shrinkage * objective.evaluate().moments["weight"].item()
    precision, scores = weight + PRIOR_SD**-2, stats.norm.ppf((np.arange(15) + 0.5) / 15)
    first, second = (each.ravel() / scores.std() for each in np.meshgrid(scores, scores))
    mean = weight * objective.data["x"].mean() / precision + first / np.sqrt(precision)
    return posterior_of(objective, mean=mean, idle=0.3 * second)


@pytest.fixture(scope="module")
def results(posterior):
    return nk.Results(posterior, draws=225), nk.Results(posterior, draws=225, calibrated=True)


def test_calibrated_draws_spread_as_the_point_estimate_errs(objective, posterior, results):
    error = error_of(objective, calibrated=True)
    assert nk.sandwich(posterior, calibrated=True).loc["mean", "corrected_sd"] == pytest.approx(error, rel=0.01)
    raw, calibrated = (each.derived() for each in results)
    expected = {"twice": 2 * error, "unknown": 0.3, "both": np.hypot(error, 0.3), "constant": 0}
    assert calibrated.values.std("draw").to_series().to_dict() == pytest.approx(expected, rel=0.01)
    pd.testing.assert_series_equal(calibrated.table()["model"], raw.table()["model"])


def test_fans_move_with_their_draws_and_keep_their_own_spread(results):
    raw, calibrated = (each.forecast(periods=20, paths=450) for each in results)
    assert calibrated.values.std("draw")[0, -1] > 2 * raw.values.std("draw")[0, -1]
    np.testing.assert_allclose(calibrated.samples - calibrated.values, raw.samples - raw.values, atol=1e-10)


def test_every_result_says_which_bands_it_has(objective, results):
    for each, kind in zip(results, ("quasi-posterior", "calibrated"), strict=True):
        result = each.derived()
        assert result.intervals == result.table().attrs["intervals"] == kind
        assert kind in repr(result) and kind in result.plot().legends[0].get_title().get_text()
    assert nk.Results(objective).derived().intervals is None
    banded = [name for name, method in vars(nk.Results).items() if hasattr(method, "__wrapped__")]
    assert {name for name in vars(nk.Results) if name[0] != "_"} - set(banded) == {
        "posterior_predictive",
        "prior_predictive",
    }


@pytest.mark.slow
def test_the_report_shows_calibrated_bands_on_request(posterior, results, tmp_path):
    nk.save_run(posterior, tmp_path)
    with pytest.raises(SystemExit) as end:
        main(["report", str(tmp_path), "--calibrated", "--cores", "1"])
    page, twice = (tmp_path / "report.html").read_text(), results[1].derived().table().loc["twice"]
    mean = nk.sandwich(posterior, calibrated=True).loc["mean"]
    assert end.value.code == 0 and "Bands are calibrated" in page and ">90% band<" not in page
    assert f"{twice['lower']:.4g} to {twice['upper']:.4g}" in page
    assert f"{mean['corrected_lower']:.4g} to {mean['corrected_upper']:.4g}" in page
    assert "calibrated 90% band" not in Report(posterior, 5).html(cores=1)


@pytest.mark.slow
def test_calibrated_tests_have_their_size_in_a_study():
    options = {"periods": PERIODS, "moments": "means", "estimate": ["mean"], "seed": 1, "cores": 1, "progress": False}
    usual, calibrated = (nk.monte_carlo(MODEL, replications=60, calibrated=each, **options) for each in (False, True))
    assert calibrated.estimates.equals(usual.estimates)
    assert calibrated.table()["rejection"].item() < 0.05 + 2.5 * np.sqrt(0.05 * 0.95 / 60) < 0.25
    assert usual.table()["rejection"].item() > 0.25


def test_bad_input(objective, posterior):
    with pytest.raises(nk.InputError, match="Only a posterior"):
        nk.Results(objective, calibrated=True)
    for call, subject in ((nk.estimate, objective), (nk.sandwich, posterior), (nk.Results, posterior)):
        with pytest.raises(nk.InputError, match="True or False"):
            call(subject, calibrated="no")
