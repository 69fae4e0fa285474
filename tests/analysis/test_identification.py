import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import small_models
from numpy.testing import assert_allclose

import nkbayes as nk
from nkbayes.analysis.plots import png_of
from nkbayes.numerics.collinearity import diagnose
from nkbayes.objective.information import Autocovariances
from nkbayes.objective.objective import evaluator_of

FILES = Path(__file__).with_name("identification")
SOURCES = ["autocovariances", "moments", "likelihood", "objective"]


def _tangled(m):
    """Only a·b matters, c cancels, and nothing uses d. Nobody observes the series that would part a from b."""
    a, b, c, _ = (m.parameter(name, value) for name, value in zip("abcd", (0.7, 1.3, 3.0, 0.0), strict=True))
    z = m.shock("z", persistence=m.parameter("rho", 0.6, "(-1, 1)"), sd=m.parameter("sigma", 0.1, "[0, inf)"))
    x = m.variable("x", steady=a * b)
    m.equation("x", np.exp(c) * x / 7, np.exp(c) * a * b * np.exp(z) / 7)
    m.report("hidden", a + z**2 + z)
    m.observe("x")


def _exact_autoregression(m):
    mean, rho, sigma = m.parameter("mean", 1.0), m.parameter("rho", 0.6, "(-1, 1)"), m.parameter("sigma", 0.5)
    x = m.variable("x", steady=mean)
    m.equation("x", x, mean + m.shock("z", persistence=rho, sd=sigma))
    m.observe("x")
    m.report("twice", 2 * x)


tangled = nk.Model(_tangled, solver="perturbation1")
exact_autoregression = nk.Model(_exact_autoregression, solver="perturbation1")


def exact_groups(found, source):
    groups = found.groups.query("source == @source and kind != 'nearly collinear'")
    return {(group.kind, group.parameters, group.to_fix) for group in groups.itertuples()}


@pytest.mark.parametrize(
    "solver", ["perturbation1", "perturbation2", pytest.param("projection", marks=pytest.mark.slow)]
)
def test_a_product_and_parameters_that_drop_out_are_named_by_every_source(solver):
    found = nk.identify(tangled, solver=solver, moments="M+autocovariances(2)", periods=60)
    for source in SOURCES:
        assert exact_groups(found, source) == {
            ("collinear", ("a", "b"), 1),
            ("no effect", ("c",), 1),
            ("no effect", ("d",), 1),
        }
        table = found.at_point.loc[source]
        assert list(table.index[np.isfinite(table["standard_error"])]) == ["rho", "sigma"]
        assert table.loc["a", "partners"] == ("b",)
    assert "collinear: a, b (at the point). Fix 1 of them.\n  no effect: c, d (at the point)." in repr(found)
    assert found.over_prior.empty and "No prior is given for a, b" in found.notes[0]


def test_too_few_moments_leave_what_the_data_identify():
    found = nk.identify(exact_autoregression, moments="M", periods=60)
    assert exact_groups(found, "moments") == {("collinear", ("rho", "sigma"), 1)}
    assert not exact_groups(found, "autocovariances") and not exact_groups(found, "objective")


def test_another_observable_parts_a_product():
    found = nk.identify(tangled, observables=["x", "hidden"], estimate=["a", "b"], periods=30)
    assert (found.at_point.loc["autocovariances", "strength"] > 0).all()
    assert "singular" in found.notes[-1] and "likelihood" not in found.at_point.index


@pytest.mark.parametrize("lags", [1, 3])
def test_standard_errors_are_those_of_the_exact_fisher_information(lags):
    periods, rho, sigma = 50, 0.6, 0.5
    found = nk.identify(exact_autoregression, periods=periods, lags=lags).at_point.loc["autocovariances"]
    first = np.array([0, rho / (1 - rho**2), 1 / sigma])  # the gradient of the first period's log s.d.
    later = np.diag([(1 - rho) ** 2 / sigma**2, 1 / (1 - rho**2), 2 / sigma**2])
    information = 2 * np.outer(first, first) + np.diag([(1 - rho**2) / sigma**2, 0, 0]) + (periods - 1) * later
    assert_allclose(found["standard_error"], np.sqrt(np.diag(np.linalg.inv(information))))
    assert_allclose(found["strength_alone"], found["value"] * np.sqrt(np.diag(information)))


def test_with_a_measurement_error_both_sources_agree_with_the_samples_joint_density(small_objective):
    data, gaps = small_objective.data["x"].to_numpy(), np.abs(np.subtract.outer(np.arange(40), np.arange(40)))

    def covariance(mean, rho, sigma):
        return sigma**2 / (1 - rho**2) * rho**gaps + 0.2**2 * np.eye(40)

    def by_period(*theta):
        factor = np.linalg.cholesky(covariance(*theta))
        return -np.log(np.diag(factor)) - np.linalg.solve(factor, data - theta[0]) ** 2 / 2

    def derivatives(function):
        return np.array([(function(*point + step) - function(*point - step)) / 2e-6 for step in 1e-6 * np.eye(3)])

    point = np.array([1.0, 0.6, 0.5])
    precision, scores = np.linalg.inv(covariance(*point)), derivatives(by_period)
    moves = precision @ derivatives(covariance)
    fisher = np.einsum("aij,bji->ab", moves, moves) / 2 + np.diag([precision.sum(), 0, 0])
    errors = nk.identify(small_objective, lags=8, draws=0).at_point["standard_error"]
    assert_allclose(errors["autocovariances"] ** 2, np.diag(np.linalg.inv(fisher)), rtol=1e-6)
    assert_allclose(errors["likelihood"] ** 2, np.diag(np.linalg.inv(scores @ scores.T)), rtol=1e-6)


def test_the_moments_information_is_the_curvature_of_their_prior(small_objective):
    objective = small_objective.replace(moments="means", estimate=["mean"], shrinkage=7, scale=3)
    slopes = [objective.replace(likelihood_weight=0).evaluate({"mean": mean}).gradient["mean"] for mean in (0, 1)]
    found = nk.identify(objective, draws=0).at_point
    assert found.loc[("moments", "mean"), "standard_error"] == pytest.approx((slopes[0] - slopes[1]) ** -0.5)


def test_a_failure_at_one_point_is_told_from_one_over_the_prior():
    """With b = 0, a·b does not move with a."""
    found = nk.identify(
        small_models.ridge, {"b": {"distribution": "normal", "mean": 0, "sd": 1}}, parameters={"b": 0}, draws=5
    )
    groups = found.groups.query("source == 'autocovariances'").set_index("parameters")
    assert groups[["kind", "at_point", "of_prior"]].to_dict("index") == {
        ("a",): {"kind": "no effect", "at_point": True, "of_prior": 0.0},
        ("a", "b"): {"kind": "collinear", "at_point": False, "of_prior": 1.0},
    }
    assert found.over_prior.loc["autocovariances", "identified"].to_dict() == {"a": 0, "b": 0, "sigma": 1}
    assert png_of(found.plot(), 30).startswith(b"\x89PNG")


def test_draws_without_a_solution_are_counted(small_objective):
    found = nk.identify(small_objective, {"rho": {"distribution": "normal", "mean": 1, "sd": 0.5}}, draws=12, seed=3)
    outside = np.sum(np.random.default_rng(3).standard_normal((12, 3))[:, 1] > 0)
    assert f"Of 12 draws from the prior, {outside} have no solution (out of range: {outside})." in found.notes


def test_dynares_jacobian_and_verdict():
    expected = json.loads((FILES / "expected.json").read_text())
    model = nk.read_dynare(FILES / "taylor_rule.mod")
    ours = {
        name: name if name in model.parameters else f"stderr_{name.removeprefix('SE_')}" for name in expected["gram"]
    }
    data = model.solve().simulate(30, model.observables, seed=1)
    objective = nk.Objective.from_dynare(FILES / "taylor_rule.mod", data, estimate=list(ours.values()))
    evaluator = evaluator_of(objective)
    _, jacobian = Autocovariances(evaluator, tuple(model.observables), 3).jacobian(evaluator.parameters[evaluator.free])
    assert_allclose(jacobian @ jacobian.T, list(expected["gram"].values()), rtol=1e-7, atol=1e-8)

    found = nk.identify(objective, draws=0)
    for source in ("autocovariances", "likelihood"):
        groups = exact_groups(found, source)
        assert groups == {
            ("no effect", tuple(expected["no_effect"]), 1),
            ("collinear", ("stickiness", "elasticity"), 1),
            ("collinear", ("psi_pi", "psi_y", "rho_r", "stderr_e_r"), 1),
        }
        assert sum(count for *_, count in groups) == expected["deficiency"]
        assert {name for _, names, _ in groups for name in names} == {ours[name] for name in expected["not_identified"]}


def test_the_likelihood_covers_unit_roots_and_trends():
    def write(m):
        level = m.variable("level", steady=0)
        m.equation("walk", level, m.lag(level) + m.shock("e", sd=m.parameter("step", 0.5)))
        m.observe("level", trend=m.parameter("drift", 2.0))
        m.observe("noise", m.shock("u", sd=m.parameter("size", 1.0)))

    found = nk.identify(nk.Model(write, solver="perturbation1"), periods=300)
    assert {names for _, names, _ in exact_groups(found, "autocovariances")} == {("step",), ("drift",)}
    assert "The autocovariances leave out level, for a unit root." in found.notes
    errors = found.at_point.loc["likelihood", "standard_error"][["step", "drift"]]
    assert_allclose(errors, [0.5 / 600**0.5, 0.5 / 300**0.5], rtol=0.25)  # about three of their own s.d.


def test_collinearity_is_a_regressions_and_units_do_not_matter():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(30, 6))
    root[:, 4] = root[:, 0] - root[:, 2] + 0.01 * rng.normal(size=30)
    found = diagnose(root * [1e-4, 1, 1e5, 1, 1, 1])
    for column in range(6):
        (unexplained,) = np.linalg.lstsq(np.delete(root, column, axis=1), root[:, column])[1]
        assert found.collinearity[column] ** 2 == pytest.approx(1 - unexplained / np.sum(root[:, column] ** 2))
    assert [(group.kind, group.members) for group in found.groups] == [("nearly collinear", (0, 2, 4))]


def test_data_that_the_model_cannot_have_made_draw_a_note(small_objective):
    assert not nk.identify(small_objective, draws=0).notes
    assert "misfit" in nk.identify(small_objective, data=10 * small_objective.data, draws=0).notes[0]


@pytest.mark.parametrize(
    ("subject", "options", "message"),
    [
        (pd.DataFrame(), {}, "nk.Objective or an nk.Model"),
        (tangled, {"observables": ["hiden"]}, "Did you mean 'hidden'"),
        (tangled, {"observables": "x"}, "list of names"),
        (tangled, {"lags": 20, "periods": 20}, "fewer than the 20 periods"),
        (tangled, {"draws": -1}, "draws must be a whole number"),
        (tangled, {"moment": "M"}, "Did you mean 'moments'"),
        (tangled, {"priors": {"a": {"fixed": 1}}}, "No prior is given for b"),
    ],
)
def test_mistakes_are_named(subject, options, message):
    with pytest.raises(nk.InputError, match=message):
        nk.identify(subject, **options)
