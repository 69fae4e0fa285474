"""How far pricing takes the states: the measure, the line that states it, and the prior that caps it."""

import numpy as np
import pytest
from helpers import posterior_of
from numpy import exp
from numpy.testing import assert_allclose

import nkbayes as nk
from nkbayes.bayes.compat import groups_of
from nkbayes.bayes.priors import with_priors
from nkbayes.cli import main
from nkbayes.report.about_the_run import AboutTheRun, reach_lines
from nkbayes.runs.saved import assemble, describe, problem_of

RHO, SD = 0.8, 0.1
SPREAD = SD / np.sqrt(1 - RHO**2)


def _affine(m, wanders=False):
    """Under its pricing measure the innovation's mean is exactly price + slope · x."""
    x = m.shock("x", persistence=RHO, sd=SD)
    y = m.variable("y", steady=0)
    m.equation("y", y, x + m.lag(y) * (1.0 if wanders else 0.5))
    price = m.parameter("price", 0.2) + m.parameter("slope", 0.0, estimate=False) * x
    m.discount_factor(0.99 * exp(price * (m.lead(x) - RHO * x) / SD - price**2 / 2))
    m.observe("x", x, error_sd=0.05)


affine = nk.Model(_affine, priors={"price": {"distribution": "normal", "mean": 0.3, "sd": 0.2}}, solver="perturbation2")


@pytest.fixture(scope="module")
def objective():
    return nk.Objective(affine, affine.solve().simulate(30, seed=1, measurement_errors=True))


@pytest.mark.parametrize("solver", ["projection", "perturbation2", "perturbation3", "risk-adjusted"])
def test_it_is_the_long_run_mean_under_the_pricing_measure(solver):
    table = affine.solve({"price": -0.3, "slope": 0.9}, solver=solver).reach()
    mean = -0.3 * SD / (1 - RHO - 0.9 * SD)
    lagged_spread = SPREAD * np.sqrt((1 + 0.5 * RHO) / (1 - 0.5 * RHO) / (1 - 0.5**2))
    assert_allclose(table.loc[["x", "y(-1)"], "reach"], [mean / SPREAD, 2 * mean / lagged_spread], rtol=1e-7)
    assert table["too_far"].all()


def test_the_limit_is_the_grids_and_a_unit_root_is_left_out():
    assert not affine.solve({"price": 0.6}, solver=nk.Projection(width=3)).reach()["too_far"].any()
    table = nk.Model(lambda m: _affine(m, wanders=True), solver="perturbation2").solve().reach()
    assert table["reach"].to_dict() == pytest.approx({"x": 0.2 * SD / (1 - RHO) / SPREAD})


def test_solve_states_it(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["solve"])
    assert "Pricing takes d furthest, 8.7 s.d. from its mean, beyond the 1.5 s.d." in capsys.readouterr().out


def test_a_run_states_the_share_of_its_draws(objective):
    run = posterior_of(objective, price=[0.1, 0.2, 0.3, 0.7])
    (line,) = AboutTheRun(run).euler_errors("").facts
    assert "at 25% of 4 draws" in line and "may depend on the solver" in line
    assert "may depend" not in reach_lines(posterior_of(objective, price=[0.1, 0.2]))[0]


def test_a_model_without_bonds_has_no_line_and_no_cap(small_objective):
    assert reach_lines(posterior_of(small_objective, rho=[0.5, 0.6])) == []
    for call in (small_objective.model.solve().reach, lambda: with_priors(small_objective, "capped")):
        with pytest.raises(nk.InputError, match="no discount factor"):
            call()


@pytest.mark.parametrize("options", [{}, {"scale": 5, "shrinkage": 3}, {"moments": "none"}])
def test_the_cap_is_the_same_steep_prior_whatever_the_weights(objective, options):
    free = objective.replace(**options)
    capped, per_price = free.replace(max_reach=2), affine.solve({"price": 1}).reach()["reach"].max()

    def factor(share):
        point = {"price": -2 * share / per_price}
        return exp(capped.value_and_grad(point)[0] - free.value_and_grad(point)[0])

    assert factor(0) > 0.999 and factor(0.8) > 0.99 and 1e-4 < factor(1) < 0.01 and factor(1.2) < 1e-9


def test_the_caps_gradient_passes_through_the_projection(baseline_objective):
    capped, point = baseline_objective.replace(max_reach=3), {"sigma_d": 0.1, "rho_d": 0.98, "alpha": -11.0}
    found = capped.evaluate(point)
    assert found.moments.loc["excess_reach", "model"] > 0.1
    for name, value in point.items():
        up, down = (capped.value_and_grad(point | {name: value * (1 + step)})[0] for step in (1e-6, -1e-6))
        assert found.gradient[name] == pytest.approx((up - down) / (2e-6 * value), rel=1e-4)


def test_a_saved_run_keeps_its_cap_and_others_record_none(objective):
    assert "max_reach" not in describe(with_priors(objective))["objective"]
    capped = with_priors(objective, {"extends": "capped"})
    groups = {"posterior": groups_of(posterior_of(objective, price=[0.1]))["posterior"]}
    reopened = problem_of(assemble(capped, groups, {})).objective
    assert "capped at 1.5 s.d." in repr(reopened)
    assert reopened.value_and_grad({"price": 0.6})[0] < objective.value_and_grad({"price": 0.6})[0] - 10
    with pytest.raises(nk.InputError, match="shrinkage above zero"):
        reopened.replace(shrinkage=0)


def test_a_cap_is_no_moment_for_sensitivity_evidence_or_gmm(objective):
    prices = np.linspace(0.05, 0.45, 40)  # the last are against the wall
    free, capped = (posterior_of(each, price=prices) for each in (objective, objective.replace(max_reach=1.5)))
    assert_allclose(nk.sensitivity(capped)["mean"], nk.sensitivity(free)["mean"])
    with pytest.raises(nk.InputError, match="cap the reach of pricing differently"):
        nk.compare({"free": free, "capped": capped}, method="evidence")
    with pytest.raises(nk.InputError, match="GMM has no prior"):
        nk.gmm(objective.replace(max_reach=1.5))


@pytest.mark.parametrize("options", [{}, {"moments": "none"}])
def test_a_distant_cap_leaves_calibrated_errors_as_they_are(options):
    def equations(m):
        _affine(m)
        m.observe("level", m.parameter("mean", 1.0) + m.shock("e", persistence=RHO, sd=SD), error_sd=0.05)

    model = nk.Model(equations, solver="perturbation2")
    data = model.solve().simulate(30, seed=1, measurement_errors=True)
    free = nk.Objective(model, data, estimate=["mean"], **options)
    without, capped = (nk.estimate(each, calibrated=True).table() for each in (free, free.replace(max_reach=500)))
    assert np.isfinite(without["se"]).all()
    assert_allclose(capped, without, rtol=0.01)
