"""The interface of the analyses: posteriors, tables, plots, and what they say to mistakes."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
import small_models
import xarray as xr
from helpers import posterior_of
from numpy.testing import assert_allclose
from test_against_closed_forms import endowment

import nkbayes as nk
from nkbayes.bayes.compat import groups_of, imported, is_arviz_1

NOT_FOR_THE_BASELINE = ("regime_probabilities", "forward_guidance")  # which has no regimes, and is a projection
METHODS = [
    name
    for name in vars(nk.Results)
    if not name.startswith("_") and "predictive" not in name and name not in NOT_FOR_THE_BASELINE
]
RHOS = [0.3, 0.5, 0.6, 0.7, 0.8]


@pytest.fixture(scope="module")
def small(small_objective):
    return nk.Results(posterior_of(small_objective, rho=RHOS))


@pytest.fixture(scope="module")
def baseline_posterior(baseline_objective):
    return nk.Results(posterior_of(baseline_objective, chi=[5.75, 5.8]))


def call(results, method):
    options = {"impulse_responses": {"shock": "d"}, "timing_premium": {"paths": 200}}
    return getattr(results, method)(**options.get(method, {}))


@pytest.mark.parametrize("method", [name for name in METHODS if name != "shocks_off"])
def test_every_result_has_posterior_bands(baseline_posterior, method):
    result = call(baseline_posterior, method)
    table = result.table().dropna(subset="model")
    assert result.values.sizes["draw"] == 2 and not result.notes
    assert len(table) > 0.95 * result.values[0].size
    assert (table["lower"] <= table["upper"]).all() and (table["lower"] < table["upper"]).any()
    assert result.title in repr(result)


def test_regimes_and_guidance_have_posterior_bands_and_plots():
    model = nk.models.amisano_tristani2019()
    objective = nk.Objective(model, nk.load_us("1978Q1", "1989Q4", paper="amisano_tristani2019"))
    results = nk.Results(posterior_of(objective, psi_pi=[0.45, 0.5]))
    chances, guided = results.regime_probabilities(smoothed=True), results.forward_guidance("m", [0, -0.5])
    assert (chances.values.sel(regime="m_regime", quarter="1980Q2") > 0.9).all()
    assert guided.values.sel(series="yield_3m", horizon=1).to_numpy() == pytest.approx(-0.5)
    for result in (chances, guided, results.variance_decomposition("yield_10y")):
        assert (result.table().eval("lower < upper")).any() and result.plot().axes


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["perturbation1", "perturbation2"])
def test_every_result_plots_under_perturbation(baseline_objective, solver):
    results = nk.Results(baseline_objective, {"sigma_d": 0.03}, solver=solver)
    for method in METHODS:
        assert call(results, method).plot().axes


def test_bands_are_quantiles_of_the_results_at_each_draw(small, small_objective):
    each = [nk.Results(small_objective, {"rho": rho}).history().values for rho in RHOS]
    assert_allclose(small.history().values, each)
    sd = 0.5 / np.sqrt(1 - np.square(RHOS))
    row = small.moments().table(probability=0.5).loc["sd", "x"]
    assert_allclose(row[["lower", "model", "upper"]], sd[1:4])
    assert row["data"] == pytest.approx(small_objective.data["x"].std(ddof=0))


def test_a_posteriors_decomposition_adds_up(small):
    centre = small.decomposition("x").table()["model"].unstack()
    assert_allclose(centre.drop("total").sum(), centre.loc["total"])


def test_each_draw_is_solved_once(small_objective, monkeypatch):
    solve, calls = nk.Model.solve, []
    monkeypatch.setattr(nk.Model, "solve", lambda *args, **options: calls.append(1) or solve(*args, **options))
    results = nk.Results(posterior_of(small_objective, rho=RHOS), draws=3)
    results.history(), results.moments(), results.impulse_responses("z")
    assert len(calls) == 3


def test_a_saved_run_gives_the_same(small, small_objective, tmp_path):
    nk.save_run(posterior_of(small_objective, rho=RHOS), tmp_path)
    assert nk.Results(tmp_path).forecast().table().equals(small.forecast().table())


def test_draws_without_a_solution_are_left_out_and_counted():
    def write(m):
        y = m.variable("y", steady=0)
        m.equation("y", y, m.parameter("root", 0.5) * m.lag(y) + m.shock("e", sd=1))
        m.observe("y", error_sd=0.1)

    priors = {"root": {"distribution": "normal", "mean": 0.5, "sd": 1}}
    model = nk.Model(write, priors=priors, solver="perturbation1")
    objective = nk.Objective(model, model.solve().simulate(20, seed=0))
    result = nk.Results(posterior_of(objective, root=[0.4, 1.5, 0.6])).moments()
    assert list(result.values["draw"]) == [0, 2]
    assert "1 of 3 draws" in result._repr_html_()
    with pytest.raises(nk.SolutionError):
        nk.Results(objective, {"root": 1.5}).moments()


@pytest.mark.parametrize("kind", ["prior", "posterior"])
def test_arviz_plots_the_predictive_draws(small, kind):
    simulated = getattr(small, f"{kind}_predictive")(datasets=10)
    assert groups_of(simulated)[f"{kind}_predictive"]["x"].shape == (1, 10, 40)
    if is_arviz_1():
        imported("arviz").plot_ppc_dist(simulated, group=f"{kind}_predictive", num_samples=3, backend="matplotlib")
    else:
        imported("arviz").plot_ppc(simulated, group=kind, num_pp_samples=3)
    plt.close("all")


def test_predictive_draws_have_the_models_spread(small_objective):
    results = nk.Results(small_objective)
    draws = groups_of(results.posterior_predictive(datasets=2000))["posterior_predictive"]["x"]
    assert float(draws.std()) == pytest.approx(np.hypot(0.5 / 0.8, 0.2), rel=0.02)
    prior = groups_of(results.prior_predictive(datasets=100))
    assert float(prior["prior"]["mean"].std()) == pytest.approx(1, rel=0.2)
    assert xr.corr(prior["prior"]["mean"], prior["prior_predictive"]["x"].mean("quarter")) > 0.8


def test_benchmarks_come_from_a_file(small_objective, tmp_path):
    (tmp_path / "mine.csv").write_text("quarter,Z\n1959Q4,9\n1960Q1,1\n1960Q2,2\n")
    data = nk.Results(small_objective, benchmarks=tmp_path / "mine.csv").history("z").data
    assert_allclose(data[0, :3], [1, 2, np.nan])


def test_benchmarks_need_no_estimation_sample(us):
    results = nk.Results(endowment, benchmarks=us[["yield_1y", "yield_2y"]])
    assert np.isfinite(results.campbell_shiller([8, 12]).data).to_numpy().tolist() == [True, False]


def test_the_plot_shows_the_table_and_recessions(small):
    result = small.history()
    (axes,) = result.plot().axes
    assert_allclose(axes.lines[0].get_ydata(), result.table()["model"])
    assert_allclose(axes.lines[1].get_ydata(), result.table()["data"])
    assert axes.patches[0].get_x() == pytest.approx(1960.375)  # the peak of 1960Q2
    assert len(small.forecast().plot(probability=[0.5, 0.8]).axes[0].collections) == 2


def test_names_stay_text():
    name = r"$\oops$ <b>"

    def write(m):
        y = m.variable("y", steady=0)
        m.equation("y", y, m.shock(name + "!", sd=1))
        m.report(name, y)

    results = nk.Results(nk.Model(write, name=name, solver="perturbation1"))
    for result in (results.moments(), results.impulse_responses(name + "!")):
        result.plot().savefig(io.BytesIO())
        assert name not in result._repr_html_()
    assert name not in results._repr_html_() and "&lt;b&gt;" in results._repr_html_()


@pytest.mark.parametrize(
    ("model", "method", "missing"),
    [
        (small_models.autoregression, "campbell_shiller", "m.discount_factor"),
        (small_models.autoregression, "sharpe_ratios", "m.discount_factor"),
        (small_models.autoregression, "shocks_off", "only one shock"),
        (small_models.autoregression, "spanning", "yields"),
        (small_models.autoregression, "derived", "m.derived"),
        (small_models.burnside, "real_yields", "m.inflation"),
        (small_models.burnside, "inflation_news", "m.inflation"),
        (small_models.burnside, "equity_predictability", "m.dividend_growth"),
        (endowment, "timing_premium", "m.utility"),
        (endowment, "term_premium", "needs data"),
        (endowment, "forecast", "needs data"),
    ],
)
def test_what_is_missing_is_named(model, method, missing):
    with pytest.raises(nk.InputError, match=missing):
        getattr(nk.Results(model), method)()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda r: r.history("xx"), "Did you mean 'x'"),
        (lambda r: r.history([]), "list of names"),
        (lambda r: r.decomposition(["x", "z"]), "one series"),
        (lambda r: r.impulse_responses("zz"), "Unknown shock"),
        (lambda r: r.impulse_responses("z", state={"y": 1}), "Unknown state"),
        (lambda r: r.impulse_responses("z", size=np.inf), "size"),
        (lambda r: r.forecast(origin="1850Q1"), "not a quarter of the data"),
        (lambda r: r.forecast(periods=0), "periods"),
        (lambda r: r.campbell_shiller([4]), "at least 5"),
        (lambda r: r.risk_adjusted_campbell_shiller(), "yields a year apart"),
        (lambda r: r.moments().table(probability=90), "probability"),
        (lambda r: nk.Results(3), "an Objective"),
    ],
)
def test_mistakes_are_explained(small, mistake, message):
    with pytest.raises(nk.InputError, match=message):
        mistake(small)
