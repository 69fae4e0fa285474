"""Calibrated errors and bands, against the closed forms of a persistent autoregression."""

import numpy as np
import pandas as pd
import pytest
from helpers import posterior_of
from scipy import stats
from scipy.linalg import toeplitz

import nkbayes as nk
from nkbayes.cli import main
from nkbayes.frequentist.calibration import SAMPLES, simulated_moments
from nkbayes.report.contents import Report

PERIODS, RHO, SIGMA, NOISE, PRIOR_SD = 80, 0.9, 0.5, 0.4, 30.0
COVARIANCE = toeplitz(RHO ** np.arange(PERIODS)) * SIGMA**2 / (1 - RHO**2) + NOISE**2 * np.eye(PERIODS)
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


def test_simulated_samples_have_the_datas_gaps_and_errors(objective):
    data, kept = objective.data.copy(), np.arange(PERIODS) < 10
    data.loc[~kept, "x"] = np.nan
    means, squares, variances = simulated_moments(objective.replace(data=data, moments="M+variances"), [0, 0]).T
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
