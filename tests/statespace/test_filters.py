"""The filters, against statsmodels and against a plain twin with explicit sigma points."""

import numpy as np
import pytest
from helpers import assert_gradient
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import nkbayes as nk
from nkbayes.numerics.polynomials import basis_of
from nkbayes.statespace.filters.cdkf import cdkf
from nkbayes.statespace.filters.kalman import kalman as kalman_filter
from nkbayes.statespace.filters.linear_form import LinearForm
from nkbayes.statespace.moments import Moments
from nkbayes.statespace.pruning import pruning_of

PERIODS = 30


def random_system(seed, order, still_shock=False):
    """One lagged state and two shocks; three observables with gaps, and errors that vary by period."""
    rng = np.random.default_rng(seed)
    basis = basis_of((1,) * 4, order)
    law = np.zeros((3, len(basis)))
    law[0] = 0.1 * rng.normal(size=len(basis))
    law[:, 1:4] = [[0.5, 0.3, -0.2], [0, 0.8, 0], [0, 0, 0.4]]
    impact = np.array([[0, 0], [0.5, 0], [0, 0.0 if still_shock else 0.7]])
    measurement = 0.3 * rng.normal(size=(3, len(basis)))
    data = rng.normal(size=(PERIODS, 3))
    data[rng.random(data.shape) < 0.2] = np.nan
    data[7] = np.nan
    return pruning_of(basis, 1), law, impact, measurement, rng.uniform(0.1, 0.5, data.shape), data


def arguments(pruning, law, impact, measurement, variance, data):
    return Moments(pruning.state_space(law, impact)), pruning.series(measurement), variance, data


def kalman(moments, measurement, variance, data):
    form = LinearForm(moments, measurement)
    return kalman_filter(form, form.stationary(), variance.reshape(PERIODS, 3, 1) * np.eye(3), data)


def cdkf_log_likelihood(*given):
    return cdkf(*given).log_likelihood


@pytest.mark.parametrize("run", [cdkf_log_likelihood, kalman])
@pytest.mark.parametrize("still_shock", [False, True])
def test_a_linear_model_gives_the_kalman_filter_of_statsmodels(run, still_shock):
    moments, measurement, variance, data = given = arguments(*random_system(1, 1, still_shock))
    transition, impact = moments.space.transition, moments.space.impact
    twin = KalmanFilter(k_endog=3, k_states=3, k_posdef=2, tolerance=0)
    twin.bind(data)
    twin["state_intercept"], twin["transition"] = transition[:, :1], transition[:, 1:]
    twin["selection"], twin["state_cov"] = impact, np.eye(2)
    twin["obs_intercept"], twin["design"] = measurement[:, :1], measurement[:, 1:]
    twin["obs_cov"] = np.stack([np.diag(row) for row in variance], axis=-1)
    twin.initialize_stationary()
    assert_allclose(run(*given), twin.loglikeobs(), rtol=1e-9, atol=1e-12)


def lower_factor(covariance):
    factor, left = np.zeros_like(covariance), covariance.copy()
    for j in range(len(left)):
        if left[j, j] > 1e-12:
            factor[j:, j] = left[j:, j] / np.sqrt(left[j, j])
            left -= np.outer(factor[:, j], factor[:, j])
    return factor


def differences(function, mean, covariance, h=3**0.5):
    factor, centre = lower_factor(covariance), function(mean)
    up, down = (np.array([function(mean + sign * h * column) for column in factor.T]).T for sign in (1, -1))
    first, second = (up - down) / (2 * h), (up + down - 2 * centre[:, None]) * np.sqrt(h**2 - 1) / (2 * h**2)
    expected = (h**2 - len(mean)) / h**2 * centre + (up + down).sum(axis=1) / (2 * h**2)
    return expected, first @ first.T + second @ second.T, factor @ first.T


def plain_cdkf(moments, measurement, variance, data):
    space = moments.space

    def polynomial(coefficients):
        return lambda state: coefficients @ [np.prod(state[list(term)]) for term in space.basis.terms]

    mean, covariance = moments.mean(space.basis.variables), moments.covariance(space.basis.variables)
    for observed, errors in zip(data, variance, strict=True):
        mean, covariance, _ = differences(polynomial(space.transition), mean, covariance)
        covariance = covariance + space.impact @ space.impact.T
        seen = ~np.isnan(observed)
        if not seen.any():
            yield 0.0
            continue
        forecast, spread, cross = differences(polynomial(measurement[seen]), mean, covariance)
        spread = spread + np.diag(errors[seen])
        yield multivariate_normal(forecast, spread).logpdf(observed[seen])
        gain = cross @ np.linalg.inv(spread)
        mean, covariance = mean + gain @ (observed[seen] - forecast), covariance - gain @ spread @ gain.T


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("still_shock", [False, True])
def test_a_nonlinear_model_gives_the_plain_sigma_point_filter(order, still_shock):
    given = arguments(*random_system(2, order, still_shock))
    assert_allclose(cdkf_log_likelihood(*given), list(plain_cdkf(*given)), rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize(
    ("run", "order"), [(kalman, 1), (cdkf_log_likelihood, 1), (cdkf_log_likelihood, 2), (cdkf_log_likelihood, 3)]
)
@pytest.mark.parametrize("which", [1, 2, 3, 4], ids=["law", "impact", "measurement", "errors"])
def test_gradients_equal_central_differences(run, order, which):
    system = random_system(3, order)
    # Along three directions that keep the system's zeros.
    directions = np.random.default_rng(4).normal(size=(3, system[which].size)) * system[which].ravel()

    def log_likelihood(x):
        moved = system[which] + (x @ directions).reshape(*system[which].shape)
        return run(*arguments(*system[:which], moved, *system[which + 1 :]))

    assert_gradient(log_likelihood, np.zeros(3))


@pytest.mark.parametrize("run", [cdkf_log_likelihood, kalman])
def test_a_singular_forecast_is_a_filter_failure(run):
    moments, measurement, variance, data = arguments(*random_system(1, 1))
    with pytest.raises(nk.SolutionError, match="filter failure.*period 1 "):
        run(moments, measurement[[0, 0, 1]], 0 * variance, np.nan_to_num(data))
