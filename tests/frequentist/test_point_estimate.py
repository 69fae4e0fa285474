import numpy as np
import pandas as pd
import pytest
import small_models
import statsmodels.api as sm
from scipy import stats

import nkbayes as nk
from nkbayes.bayes.priors import with_priors
from nkbayes.frequentist.sandwich import corrected_table, corrections_of
from nkbayes.frequentist.surface import STEP, Surface
from nkbayes.objective.objective import evaluator_of


@nk.Model
def noise(m):
    """Independent normal observations, for which everything has a closed form."""
    mean, sigma = m.parameter("mean", 1.0), m.parameter("sigma", 1.0, "[0, inf)")
    m.parameter("idle", 0.5, "(0, 1)", estimate=False)
    x = m.variable("x", steady=mean)
    m.equation("x", x, mean + m.shock("e", sd=sigma))
    m.observe("x")


def objective_on(values, model=noise, **options):
    data = pd.DataFrame({"x": values}, pd.period_range("1960Q1", periods=len(values), freq="Q"))
    return nk.Objective(model, data, **{"moments": "none", "presample": 0, "solver": "perturbation1"} | options)


def hac_covariance(*columns, lags=3):
    """Of the columns' means."""
    deviations = np.column_stack([column - column.mean() for column in columns])
    return sm.stats.sandwich_covariance.S_hac_simple(deviations, nlags=lags) / len(deviations) ** 2


@pytest.fixture(scope="module")
def x():
    """Skewed and autocorrelated, so that the model is wrong in two ways."""
    return np.convolve(np.random.default_rng(0).exponential(size=121), [1, 0.6], "valid")


@pytest.mark.parametrize("options", [{}, {"likelihood_weight": 1}, {"scale": 40.0}, {"presample": 5}])
def test_a_mean_has_the_standard_error_of_a_hac_regression(x, options):
    found = nk.estimate(objective_on(x, **options), lags=5)
    counted = x[options.get("presample", 0) :]
    fit = sm.OLS(counted, np.ones(len(counted))).fit(cov_type="HAC", cov_kwds={"maxlags": 5, "use_correction": False})
    assert found.converged and not found.notes
    assert found.parameters == pytest.approx({"mean": counted.mean(), "sigma": counted.std()}, abs=0.01 * fit.bse[0])
    assert found.table().loc["mean", "se"] == pytest.approx(fit.bse[0], rel=2e-3)


@pytest.mark.parametrize("options", [{"moments": "M"}, {"moments": "M", "likelihood_weight": 0}, {"shrinkage": 0}])
@pytest.mark.parametrize("hessian", ["exact", "gauss_newton"])
def test_every_mix_of_terms_gives_the_delta_method_when_they_agree(x, options, hessian):
    found = nk.estimate(objective_on(x, **options), hessian=hessian)
    expected = hac_covariance(x, (x - x.mean()) ** 2 / (2 * x.std()))
    np.testing.assert_allclose(found.covariance, expected, rtol=5e-3)


@pytest.mark.parametrize("hessian", ["exact", "gauss_newton"])
def test_the_sandwich_of_terms_that_disagree(x, hessian):
    """With σ fixed at the wrong value, the mean and the square pull the estimate apart."""
    objective = objective_on(x, moments="M", shrinkage=3, estimate=["mean"], parameters={"sigma": 0.5})
    found = nk.estimate(objective, hessian=hessian)
    mean, (first, second) = found.parameters["mean"], 6 * objective.evaluate().moments["weight"]
    gaps = x**2 - mean**2 - 0.25
    by_period = (4 + first) * (x - mean) + second * 2 * mean * gaps
    curvature = 4 + first + second * (4 * mean**2 - 2 * gaps.mean() * (hessian == "exact"))
    assert abs(by_period.mean()) < 0.01 * by_period.std() / np.sqrt(len(x))
    assert found.covariance.iloc[0, 0] == pytest.approx(hac_covariance(by_period).item() / curvature**2, rel=1e-5)


def test_it_is_statsmodels_maximum_likelihood_with_its_robust_errors():
    model = small_models.autoregression
    data = model.solve().simulate(150, seed=2, measurement_errors=True)
    found = nk.estimate(nk.Objective(model, data, moments="none", presample=0), lags=0)
    twin = sm.tsa.SARIMAX(data["x"].to_numpy(), np.ones(150), order=(1, 0, 0), measurement_error=True)
    with twin.fix_params({"var.measurement_error": 0.04}):
        fit = twin.fit(disp=False, cov_type="robust_approx", pgtol=1e-8)
    mean, rho, _, variance = fit.params
    assert list(found.parameters.values()) == pytest.approx([mean, rho, np.sqrt(variance)], abs=1e-3)
    assert found.objective == pytest.approx(fit.llf / 150, abs=1e-6)

    free = np.ix_([0, 1, 3], [0, 1, 3])
    scores, bread = twin.score_obs(fit.params), np.linalg.inv(150 * twin.hessian(fit.params)[free])
    errors = np.sqrt(np.diag(bread @ (scores.T @ scores)[free] @ bread)) / [1, 1, 2 * np.sqrt(variance)]
    np.testing.assert_allclose(found.table()["se"], errors, rtol=5e-3)


def test_a_bound_holds_its_parameter(x):
    found = nk.estimate(objective_on(x), bounds={"mean": (-np.inf, 1.2)})
    assert found.converged and found.parameters["mean"] == 1.2
    assert found.parameters["sigma"] == pytest.approx(np.sqrt(np.mean((x - 1.2) ** 2)), rel=2e-3)
    assert found.table()["se"].isna().tolist() == [True, False]
    assert "mean (1.2)" in found.notes[0] and "mean (1.2)" in found._repr_html_()


def test_the_end_of_a_range_counts_as_a_bound():
    calm = 1 + 0.1 * np.random.default_rng(1).standard_normal(60)  # less than the measurement error alone
    found = nk.estimate(objective_on(calm, small_models.autoregression, estimate=["mean", "sigma"]))
    assert found.converged and found.parameters["sigma"] < 1e-3
    assert "sigma (0)" in found.notes[-1]
    assert "rho (" not in nk.estimate(objective_on(calm, small_models.autoregression)).notes[-1]  # idle, not bound


@pytest.mark.filterwarnings("ignore:Check the data's units")
def test_a_start_may_be_far_away_or_at_the_end_of_a_range(x):
    objective = objective_on(500 + x, small_models.autoregression, parameters={"rho": 0}, estimate=["mean", "sigma"])
    found = nk.estimate(objective, start={"mean": 480, "sigma": 0})
    assert found.parameters == pytest.approx({"mean": 500 + x.mean(), "sigma": np.sqrt(x.var() - 0.04)}, abs=2e-3)


def test_parameters_that_are_not_identified_are_named(x):
    found = nk.estimate(objective_on(x, small_models.ridge))
    assert found.parameters["a"] * found.parameters["b"] == pytest.approx(x.mean(), abs=2e-3)
    assert "does not identify a, b." in found.notes[0]
    expected = np.sqrt(hac_covariance((x - x.mean()) ** 2 / (2 * x.std())).item())
    np.testing.assert_allclose(found.table()["se"], [np.nan, np.nan, expected], rtol=5e-3)
    assert "does not identify idle." in nk.estimate(objective_on(x, estimate=["mean", "idle"])).notes[0]


def test_the_edge_of_the_solutions_is_named(x):
    @nk.Model
    def fragile(m):
        mean = m.parameter("mean", 0.5)
        y, x = m.variable("y", steady=0), m.variable("x", steady=mean)
        m.equation("y", y, mean * m.expect(m.lead(y)))  # indeterminate from 1 up
        m.equation("x", x, mean + y + m.shock("e", sd=1))
        m.observe("x")

    found = nk.estimate(objective_on(x, fragile))
    assert 1 - 1e-6 < found.parameters["mean"] < 1
    assert "boundary of determinacy, toward higher mean" in found.notes[0]
    projected = nk.estimate(objective_on(x, fragile).replace(solver="projection"))
    assert not projected.converged and projected.parameters["mean"] == pytest.approx(1, abs=0.01)
    (note,) = projected.notes
    assert "edge of its solutions" in note and "higher mean" in note
    assert "NOT converged" in repr(projected)
    with pytest.raises(nk.SolutionError, match="indeterminacy"):
        nk.estimate(objective_on(x, fragile), start={"mean": 2})


def test_the_search_slides_along_a_curved_boundary_of_determinacy():
    @nk.Model
    def disc(m):
        a, b, y = m.parameter("a", 0.9), m.parameter("b", 0.0), m.variable("y", steady=0)
        m.equation("y", y, (a**2 + b**2) * m.expect(m.lead(y)) + m.shock("e", sd=1))
        m.observe("first", a + 0 * y, error_sd=1)
        m.observe("second", b + 0 * y, error_sd=1)

    data = pd.DataFrame({"first": 1.2, "second": 1.6}, pd.period_range("2000Q1", periods=20, freq="Q"))
    found = nk.estimate(nk.Objective(disc, data, moments="none", solver="perturbation1"))
    assert found.converged and found.parameters == pytest.approx({"a": 0.6, "b": 0.8}, abs=2e-3)


def test_differences_keep_off_a_cliff(x):
    class Cliff(Surface):
        def __call__(self, z):
            return (
                super()
                .__call__(z + [0.1, 0] * np.array(z[0] > self.start[0] + STEP / 2))
                ._replace(theta=self.coordinates.parameters(z)[0])
            )

    smooth, cliff = (kind(evaluator_of(objective_on(x))) for kind in (Surface, Cliff))
    expected, found = (surface.shape(surface(surface.start), central=True) for surface in (smooth, cliff))
    np.testing.assert_allclose(found.scores, expected.scores, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": {"sigm": (0, 1)}}, "Did you mean 'sigma'"),
        ({"bounds": {"sigma": (-2, -1)}}, "no room"),
        ({"bounds": {"sigma": 1}}, "a pair"),
        ({"start": {"idle": 0.3}}, "not free"),
        ({"lags": 120}, "at most 119"),
        ({"hessian": "gauss-newton"}, "Did you mean 'gauss_newton'"),
    ],
)
def test_bad_input(x, options, message):
    with pytest.raises(nk.InputError, match=message):
        nk.estimate(objective_on(x), **options)


@pytest.mark.slow
def test_the_baseline_ends_at_a_maximum_within_the_papers_bounds(baseline_objective):
    found = nk.estimate(baseline_objective)
    value, gradient = baseline_objective.replace().value_and_grad(found.parameters)
    assert found.converged and value == pytest.approx(found.objective, abs=1e-6)
    assert found.parameters["beta"] == pytest.approx(0.999)
    # The bound binds if a tighter one costs something. On so stiff a ridge, the sign of beta's own slope is noise.
    tighter = nk.estimate(baseline_objective, start=found.parameters, bounds={"beta": (0.9, 0.9989)})
    assert tighter.converged and tighter.parameters["beta"] == pytest.approx(0.9989)
    assert tighter.objective < found.objective - 1e-5
    inside = gradient.index.drop("beta")
    assert (found.table()["se"][inside] > 0).all()
    for name in inside:
        for factor in (0.9999, 1.0001):
            assert (
                baseline_objective.value_and_grad(found.parameters | {name: factor * found.parameters[name]})[0] < value
            )


# The correction of a posterior. For a mean with a normal prior the posterior is known, so no sampler is needed.


def normal_posterior(x, weight, prior_sd):
    objective = objective_on(x, estimate=["mean"], likelihood_weight=weight)
    problem = with_priors(objective, {"mean": {"distribution": "normal", "mean": 0, "sd": prior_sd}})
    precision = weight * len(x) + prior_sd**-2
    draws = stats.norm.ppf((np.arange(400) + 0.5) / 400, weight * x.sum() / precision, precision**-0.5)
    return problem, pd.DataFrame({"mean": draws}), precision


@pytest.mark.parametrize("weight", [1 / 120, 1, 20])
def test_the_corrected_sd_has_its_closed_form(x, weight):
    problem, draws, precision = normal_posterior(x, weight, 2.0)
    row = corrected_table(problem, draws, corrections_of(problem, draws, 3, False), 0.9).loc["mean"]
    expected = np.sqrt((weight * len(x)) ** 2 * hac_covariance(x).item() + 1 / 4) / precision
    assert row["corrected_sd"] == pytest.approx(expected, rel=2e-3)
    assert row["corrected_upper"] - row["corrected_lower"] == pytest.approx(2 * 1.645 * expected, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("weight", "actual_sd", "raw_covers"), [(1, 3.0, (0.3, 0.55)), (0.03, 1.0, (0.99, 1))])
def test_corrected_intervals_cover_where_raw_ones_do_not(weight, actual_sd, raw_covers):
    """Over truths drawn from the prior: once with the wrong noise, and once with a likelihood that counts little."""
    rng, covered, count = np.random.default_rng(3), [], 100
    for truth in rng.normal(0, 3, count):
        problem, draws, _ = normal_posterior(rng.normal(truth, actual_sd, 100), weight, 3.0)
        row = corrected_table(problem, draws, corrections_of(problem, draws, 0, False), 0.9).loc["mean"]
        covered.append([row[f"{kind}lower"] < truth < row[f"{kind}upper"] for kind in ("", "corrected_")])
    raw, corrected = np.mean(covered, axis=0)
    assert raw_covers[0] <= raw <= raw_covers[1]
    assert corrected == pytest.approx(0.9, abs=2.5 * np.sqrt(0.09 / count))


@pytest.mark.slow
def test_a_saved_run_is_corrected_within_its_bounds(x, tmp_path):
    priors = {
        "mean": {"distribution": "uniform", "lower": 1.5, "upper": 1.9},
        "sigma": {"distribution": "lognormal", "median": 1, "log_sd": 0.5},
        "idle": {"distribution": "beta", "mean": 0.5, "sd": 0.2},
    }
    objective = objective_on(x, likelihood_weight=10)
    nk.sample(objective, priors, draws=100, tune=20, chains=1, seed=1, folder=tmp_path, progress=False)
    table = nk.sandwich(tmp_path, probability=0.99)
    assert (table["stretch"][["mean", "sigma"]] > 3).all() and table.loc["idle", "stretch"] == pytest.approx(1)
    assert 1.5 < table.loc["mean", "corrected_lower"] < table.loc["mean", "lower"]
    assert table.loc["mean", "upper"] < table.loc["mean", "corrected_upper"] < 1.9
    with pytest.raises(nk.InputError, match="probability"):
        nk.sandwich(tmp_path, probability=90)
