import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nkbayes as nk
from nkbayes.bayes.priors import with_priors
from nkbayes.runs.saved import describe, rebuild


def _write(m):
    """x is an AR(1) with variance 4/3, and y is 2 plus its lag."""
    x = m.variable("x", steady=0)
    m.equation("x", x, m.shock("z", persistence=m.parameter("rho", 0.5), sd=m.parameter("sigma", 1.0)))
    m.observe("x", error_sd=m.parameter("noise", 0.5))
    m.observe("y", 2 + m.lag(x), error_sd=0.1)


PRIOR = {"distribution": "normal", "mean": 0.5, "sd": 0.1}
MODEL = nk.Model(_write, solver="perturbation1", priors=dict.fromkeys(["rho", "sigma", "noise"], PRIOR))
ALL = "means+variances+covariances+autocovariances(2)+covariance(y, x, 1)+covariance(x, y, 1)"


@pytest.fixture(scope="module")
def data():
    t = np.arange(60)
    columns = {"x": np.sin(t**2 / 7) + np.cos(t / 3), "y": 2 + np.sin(t**2 / 5) + np.cos(t / 3)}
    return pd.DataFrame(columns, pd.period_range("1990Q1", periods=60, freq="Q"))


def test_both_sides_of_each_moment(data):
    x, y = (data[name].to_numpy() - data[name].mean() for name in "xy")
    expected = {
        "mean(x)": (data["x"].mean(), 0),
        "mean(y)": (data["y"].mean(), 2),
        "variance(x)": (x.var(), 4 / 3 + 0.25),
        "variance(y)": (y.var(), 4 / 3 + 0.01),
        "covariance(x, y)": (np.mean(x * y), 2 / 3),
        "autocovariance(x, 1)": (np.mean(x[1:] * x[:-1]), 2 / 3),
        "autocovariance(y, 1)": (np.mean(y[1:] * y[:-1]), 2 / 3),
        "autocovariance(x, 2)": (np.mean(x[2:] * x[:-2]), 1 / 3),
        "autocovariance(y, 2)": (np.mean(y[2:] * y[:-2]), 1 / 3),
        "covariance(y, x, 1)": (np.mean(y[1:] * x[:-1]), 4 / 3),
        "covariance(x, y, 1)": (np.mean(x[1:] * y[:-1]), 1 / 3),
    }
    table = nk.Objective(MODEL, data, moments=ALL).evaluate().moments
    assert list(table.index) == list(expected)
    assert_allclose(table[["sample", "model"]], list(expected.values()), atol=1e-12)


def test_a_moment_counts_once_however_it_is_named(data):
    moments = ["covariances", "covariance( y,x )", "covariance(x, x)", "variance(x)"]
    table = nk.Objective(MODEL, data, moments=moments).evaluate().moments
    assert list(table.index) == ["covariance(x, y)", "variance(x)"]


def test_the_weight_of_a_variance_does_not_depend_on_the_mean(data):
    weights = [nk.Objective(MODEL, d, moments="variances").evaluate().moments["weight"] for d in (data, data + 50)]
    assert_allclose(*weights)


# From Dynare 5.3's endogenous_prior on these data and variances, less its value at the sample's variances.
@pytest.mark.parametrize(("gap", "log_prior"), [(None, -8.092657519631), (9, -7.779657650949)])
def test_dynares_endogenous_prior(data, gap, log_prior):
    data = data.copy()
    if gap:
        data.iloc[gap, 1] = np.nan
    result = nk.Objective(MODEL, data, moments="dynare", likelihood_weight=0).evaluate()
    assert result.objective == pytest.approx(log_prior, rel=1e-10)
    assert result.moments["distance"].sum() == pytest.approx(result.moment_distance)


@pytest.mark.parametrize("moments", [ALL, "dynare", ["mean(y)", "autocovariance(x, 3)"]])
def test_gradients_and_saving(data, moments):
    objective = nk.Objective(MODEL, data, moments=moments)
    value, gradient = objective.value_and_grad()
    for name, at in objective.parameters.items():
        up, down = (objective.value_and_grad({name: at + step})[0] for step in (1e-6, -1e-6))
        assert gradient[name] == pytest.approx((up - down) / 2e-6, rel=1e-6)
    assert rebuild(describe(with_priors(objective)), data).objective.value_and_grad()[0] == value


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"moments": "variance(xx)"}, "Did you mean 'x'"),
        ({"moments": "varainces"}, "Did you mean 'variances'"),
        ({"moments": "covariance(x)"}, r"Write covariance\(OBSERVABLE, OBSERVABLE\[, LAG\]\)"),
        ({"moments": "autocovariance(x, -1)"}, "from 1 to 999"),
        ({"moments": "autocovariance(x, 80)"}, "too few"),
        ({"moments": "dynare+means", "weights": {"variance(x)": 1}}, "their own weights"),
        ({"moments": "dynare", "weights": "inverse_se"}, "their own weights"),
        ({"moments": {"x": 1}}, "Give moments by name"),
    ],
)
def test_mistakes_are_named(data, options, message):
    with pytest.raises(nk.InputError, match=message):
        nk.Objective(MODEL, data, **options)
