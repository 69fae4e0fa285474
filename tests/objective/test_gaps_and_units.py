"""Data as the objective meets them: with gaps, and in the wrong units."""

import numpy as np
import pytest
import small_models

import nkbayes as nk
from nkbayes.objective.scale_check import check_scale

pytestmark = pytest.mark.filterwarnings("error::nkbayes.data.columns.DataWarning")

YIELDS = ["yield_3m", "yield_1y", "yield_3y", "yield_5y", "yield_7y", "yield_10y"]
RATES = ["consumption_growth", "inflation", *YIELDS]


@pytest.fixture(scope="module")
def ragged(us):
    data = us.copy()
    data.loc[:"1971Q2", ["yield_8y", "yield_9y", "yield_10y"]] = np.nan
    data.loc[:"1963Q4", "labor"] = data.loc["2018Q2":, ["wage", "yield_2y"]] = np.nan
    data.loc["1980Q1":"1980Q4"] = data.loc["1999Q3", ["consumption_growth", "yield_1y"]] = np.nan
    return data


def plain_series(data, observables):
    """By moment, its value in each period that it would have had. NaN at gaps."""
    series = {f"mean({name})": list(data[name]) for name in RATES}
    series |= {f"square({name})": list(data[name] ** 2) for name in observables}
    for years in range(2, 11):
        long, aged, short = (list(data[f"yield_{n}y"]) for n in (years, years - 1, 1))
        slope = np.subtract(long, short)
        centred, periods = slope - np.nanmean(slope), range(len(data) - 4)
        series[f"cs_covariance_{years}y"] = [(aged[t + 4] - long[t]) * centred[t] for t in periods]
        series[f"cs_variance_{years}y"] = [slope[t] * centred[t] for t in periods]
    return series


def plain_mean_and_weight(series):
    known = {t: value for t, value in enumerate(series) if not np.isnan(value)}
    mean = sum(known.values()) / len(known)
    variance = sum(
        (1 - abs(lag) / 4) * (known[t] - mean) * (known[t + lag] - mean) / len(known)
        for t in known
        for lag in range(-3, 4)
        if t + lag in known
    )
    return mean, len(known) / len(series) / variance


def test_each_moment_uses_the_periods_it_has(baseline, ragged):
    result = nk.Objective(baseline, ragged).evaluate()
    series = plain_series(ragged, baseline.observables)
    assert sorted(series) == sorted(result.moments.index)
    means, weights = np.transpose([plain_mean_and_weight(series[name]) for name in result.moments.index])
    np.testing.assert_allclose(result.moments["sample"], means, rtol=1e-10)
    np.testing.assert_allclose(result.moments["weight"], weights, rtol=1e-10)
    assert result.moment_distance == pytest.approx(weights @ (means - result.moments["model"]) ** 2)
    assert (result.log_likelihood_by_period["1980Q1":"1980Q4"] == 0).all()
    assert np.isfinite(result.gradient).all()


def test_growth_is_calibrated_to_the_periods_there_are(baseline, ragged):
    mean = np.nanmean(ragged["consumption_growth"])
    assert nk.Objective(baseline, ragged).parameters["mu_ss"] == pytest.approx(np.exp(mean / 400), abs=1e-12)


def test_a_ragged_series_is_filtered_as_by_its_joint_density():
    from scipy.stats import multivariate_normal

    model = small_models.autoregression
    data = model.solve().simulate(20, ["x"], seed=0, measurement_errors=True)
    data.iloc[[0, 1, 7, 8, 19]] = np.nan
    dates = np.flatnonzero(data["x"].notna())
    covariance = 0.5**2 / (1 - 0.6**2) * 0.6 ** abs(dates - dates[:, None]) + 0.2**2 * np.eye(len(dates))
    expected = multivariate_normal(np.ones(len(dates)), covariance).logpdf(data["x"].dropna())
    assert nk.Objective(model, data, presample=0).evaluate().log_likelihood == pytest.approx(expected)


@pytest.mark.parametrize(
    ("columns", "factor", "finding"),
    [
        (["labor", "wage", *RATES], 0.01, "fractions"),
        (RATES, 100, "basis points"),
        (RATES, 0.25, "quarterly rates"),
        (RATES, 0.0025, "quarterly fractions"),
        (YIELDS, 100, "basis points"),
        (YIELDS, 0.25, "quarterly rates"),
        (["inflation"], 0.25, "quarterly rates"),
        (["yield_3m"], 0.25, "quarterly rates"),
        (["labor"], 0.01, "fractions"),
    ],
)
def test_wrong_units_are_named(baseline, ragged, columns, factor, finding):
    data = ragged.copy()
    data[columns] *= factor
    with pytest.warns(nk.DataWarning, match=f"\n{', '.join(columns)} may be in {finding}"):
        check_scale(nk.Objective(baseline, data))


def test_mixed_units(baseline, us):
    data = us.assign(inflation=us["inflation"] / 100, yield_10y=us["yield_10y"] * 100)
    with pytest.warns(nk.DataWarning, match="inflation may be in fractions.*\nyield_10y may be in basis"):
        check_scale(nk.Objective(baseline, data))


def test_any_model_has_the_data_set_beside_its_own_scale(small_objective):
    data = small_objective.data * 100
    with pytest.warns(nk.DataWarning, match="x may be in basis points") as caught:
        check_scale(small_objective.replace(data=data))
    shown = [float(cell) for cell in str(caught[0].message).split()[-4:]]
    assert shown == pytest.approx([data["x"].mean(), 1, data["x"].std(), 0.625], rel=0.005)


def warnings_about(objective, recwarn):
    check_scale(objective)
    return [str(warning.message) for warning in recwarn if warning.category is nk.DataWarning]


@pytest.mark.parametrize(
    "sample",
    ["1961Q2 2019Q3", "2009Q1 2019Q4", "2011Q1 2014Q4", "1974Q1 1983Q4", "1961Q2 2022Q2", "2010Q1 2022Q2"],
)
def test_no_alarm_on_unusual_years(baseline, sample, recwarn):
    assert not warnings_about(nk.Objective(baseline, nk.load_us(*sample.split())), recwarn)


def test_no_alarm_on_the_papers_data(baseline, paper_data, recwarn):
    assert not warnings_about(nk.Objective(baseline, paper_data), recwarn)


def test_no_alarm_on_a_models_own_data(baseline, recwarn):
    for model in (baseline, small_models.autoregression, small_models.burnside, small_models.growth):
        solution = model.solve()
        for seed, periods in enumerate([20, 40, 40, 234]):
            data = solution.simulate(periods, seed=seed, measurement_errors=True)
            assert not warnings_about(nk.Objective(model, data, moments="none"), recwarn)


def test_no_alarm_if_the_model_does_not_solve(baseline, us, recwarn):
    objective = nk.Objective(baseline, us / 100, parameters={"phi_pi": 0.5})
    assert objective.value_and_grad()[0] == -np.inf
    assert not warnings_about(objective, recwarn)


def test_no_alarm_where_one_fixed_parameter_throws_the_means_off(baseline, us, recwarn):
    assert baseline.solve({"b": 0}).mean()["yield_3m"] < -10
    assert not warnings_about(nk.Objective(baseline, us, parameters={"b": 0}), recwarn)
    assert not warnings_about(nk.Objective(baseline.with_parameters({"b": 0}), us), recwarn)


def test_the_defaults_must_convict_the_data_too(small_objective, recwarn):
    assert not warnings_about(small_objective.replace(parameters={"mean": 100}), recwarn)
    assert warnings_about(small_objective.replace(parameters={"mean": 1.1}, data=small_objective.data * 100), recwarn)
