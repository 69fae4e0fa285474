"""How the replication pages judge a gap, and the causes that they give."""

import importlib

import numpy as np
import pytest
from helpers import ROOT

import nkbayes as nk
from nkbayes.cli.inputs import ModelSource
from nkbayes.models.published import Printed, papers
from nkbayes.runs.saved import parameter_draws

PAPER = papers()["andreasen2024"]


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module


@pytest.mark.parametrize(
    "published, expected",
    [
        ("1.23", "equal"),
        ("1.2", "equal"),
        ("1.230", "within rounding"),
        ("1.30", "within rounding"),
        ("1.31", "beyond rounding"),
        ("1.0", "beyond rounding"),
        ("?", None),
    ],
)
def test_a_gap_is_rounding_only_inside_the_range(script, published, expected):
    row = {"model": 1.234, "least": 1.1, "most": 1.297}
    assert script("replication").verdict(Printed(published), row) == expected


def test_the_corners_are_half_a_digit_away_unless_at_a_bound(script, us):
    figures = script("replication_figures")
    corners = parameter_draws(figures._corners(figures.printed_objective("M", us), "M"))
    assert sorted(set(corners["rho_d"])) == pytest.approx([0.9845, 0.9855])
    assert sorted(set(corners["sigma_a"])) == pytest.approx([0.002175, 0.002185])
    assert set(corners["beta"]) == {0.999}


@pytest.mark.parametrize("variant", ["M+CS", "standard EZ", "third order"])
def test_the_models_defaults_are_the_published_parameters(variant):
    defaults = ModelSource(PAPER.variants[variant]["model"]).model().parameters
    printed = {name: figure.value for (name,), figure in PAPER.figures("parameters", variant).items()}
    assert len(printed) == 21
    assert printed == {name: defaults[name] for name in printed}


def test_the_closest_point_undoes_rounding_and_goes_no_further(script):
    def gaps(point):
        return 1e6 * np.array([point["a"] ** 2 - 1.23**2, point["a"] * point["b"] - 1.23 * 0.46, point["c"] - 3])

    printed = {"a": 1.2, "b": 0.5, "c": 2.0, "idle": 7.0, "fixed": 1.0}
    found = script("unrounding").closest_point(gaps, printed, dict.fromkeys(["a", "b", "c", "idle"], 0.05))
    assert found == pytest.approx({"a": 1.23, "b": 0.46, "c": 2.05, "idle": 7.0, "fixed": 1.0}, abs=1e-4)


@pytest.mark.slow
def test_the_rule_of_degree_five_gives_the_inflation_premia_that_it_was_not_fitted_to(script, us):
    figures, solver = script("replication_figures"), nk.Projection(quadrature="monomial5")
    objective = figures.printed_objective("M+CS", us)
    point, gap = figures.unrounded(objective, "M+CS", solver)
    premia = objective.model.solve(point, solver=solver).mean([f"inflation_premium_{n}y" for n in (3, 5, 7, 10)])
    assert gap < 0.02
    assert premia.tolist() == pytest.approx([0.291, 0.414, 0.528, 0.694], abs=0.005)


def test_the_2021_papers_sds_are_the_models_plus_those_of_the_measurement_errors():
    model = nk.models.andreasen2021()
    ours = model.solve().sd(model.observables).to_numpy() + np.array([0.27, 0.17, 0.27, *[0.13] * 6])
    assert ours[2:] == pytest.approx([2.66, 3.03, 3.02, 3.04, 3.02, 2.97, 2.82], abs=0.02)
    assert ours[:2] == pytest.approx([3.04, 1.88], abs=0.11)  # rounding moves these by that much: sigma_a has one digit


def test_afvrr_feedback_has_the_second_order_moments_of_the_authors_code():
    """As Dynare's tests record them. That code has the printed deposit rate, and times a demand shock otherwise."""
    point = {
        "beta": 0.99700702, "b": 0.692502, "h_ss": 0.339214, "phi2": 0.688555, "rra": 24.3465, "kappa": 10.0184,
        "calvo": 0.792508, "rho_r": 0.849194, "beta_pi": 2.06058, "beta_y": 0.220574, "mu_ups": 1.00101669,
        "mu_z": 1.00535631, "rho_a": 0.784141, "rho_g": 0.816925, "pi_ss": 1.0119242, "g_share": 0.20711,
        "sigma_a": 0.01302445, "sigma_g": 0.0510499, "sigma_d": 0.00887742, "omega": 0.878775 * np.exp(0.083059 / 4),
    }  # fmt: skip
    means = np.array([2.3654, 2.7719, 3.4565, 5.6419, 7.087, 1.517])
    squares = np.array([12.464, 43.272, 21.043, 39.136, 52.851, 181.26])
    model = nk.models.afvrr2016("feedback")
    solution, names = model.solve(point, solver="perturbation2"), model.observables[:6]
    assert solution.mean(names).to_numpy() == pytest.approx(means, abs=0.02)
    assert solution.sd(names).to_numpy() == pytest.approx(np.sqrt(squares - means**2), rel=0.01)


def test_afvrr_date_their_rates_at_the_quarters_start(script):
    companions, names = script("companions"), list(nk.models.afvrr2016().observables[:6])
    published = np.array(companions.AFVRR_CORRELATIONS.split(), dtype=float)
    end, start = (data[names].corr().to_numpy()[np.triu_indices(6, 1)] for data in companions.afvrr_datings().values())
    assert np.abs(start - published).max() < 0.06
    assert np.abs(end - published).max() > 0.4
