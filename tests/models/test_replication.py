"""How benchmarks/replication.py judges a gap, and the published figures that it judges against."""

import importlib

import pytest
from helpers import ROOT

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
        ("1.31", "unexplained"),
        ("1.0", "unexplained"),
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
