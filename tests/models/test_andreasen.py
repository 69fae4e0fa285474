import json

import numpy as np
import pytest
from pytest import approx

import nkbayes as nk
from nkbayes.bayes.priors import with_priors
from nkbayes.core.model import blueprint_of

IN_REFERENCE = {
    "andreasen2024": "andreasen2024_baseline",
    "andreasen2024_third_order": "andreasen2024_third_order_column",
    "andreasen2021": "andreasen2021_baseline",
}


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("name", IN_REFERENCE)
def test_moments_equal_dynares(shared, name, order):
    expected = json.loads((shared / "reference/perturbation.json").read_text())[IN_REFERENCE[name]]
    model = getattr(nk.models, name)()
    assert {key: model.parameters[key] for key in expected["parameters"]} == approx(expected["parameters"])
    solution, moments = model.solve(solver=f"perturbation{order}"), expected[f"order{order}"]
    assert solution.mean(model.observables).to_dict() == approx(moments["mean"], rel=1e-6, abs=1e-11)
    assert solution.sd(model.observables).to_dict() == approx(moments["sd"], rel=1e-6)


def test_2021_gives_the_papers_figures():
    model = nk.models.andreasen2021()
    solution = model.solve()
    assert (solution.derived["u0"], solution.derived["ies"]) == approx((-9.8, 0.19), abs=0.005)
    assert solution.mean(["inflation", "yield_3m", "yield_10y"]).tolist() == approx([4.35, 5.68, 6.97], abs=0.12)
    # The slopes are negative only because the demand shock's size moves.
    assert solution.campbell_shiller()[40] < 0 < model.solve({"omega_d": 0}).campbell_shiller()[40]


def test_2021_demand_has_the_variance_of_its_law():
    rho, sigma, omega = 0.954, 0.051, 0.653
    # The exact variance is σ²/(1 − ρ² − ω²σ²), and the third order has three terms of its series.
    series = sigma**2 / (1 - rho**2) * np.sum((omega**2 * sigma**2 / (1 - rho**2)) ** np.arange(3))
    assert nk.models.andreasen2021().solve().sd("demand").item() ** 2 == approx(series)


def test_2021_priors_cover_the_published_estimates(us):
    objective = nk.Objective(nk.models.andreasen2021(), us.loc[:"2007Q4"])
    for priors in ("default", "flat"):
        problem = with_priors(objective, priors)
        assert len(problem.priors) == 18
        assert all(prior.lower <= objective.parameters[name] <= prior.upper for name, prior in problem.priors.items())


@pytest.mark.parametrize("name", ["andreasen2021", pytest.param("andreasen2024_third_order", marks=pytest.mark.slow)])
def test_third_order_objectives_have_exact_gradients(us, name):
    objective = nk.Objective(getattr(nk.models, name)(), us.loc["1990Q1":"1999Q4"])
    assert blueprint_of(objective.model).solver == "perturbation3"
    gradient = objective.evaluate().gradient
    start = np.array([objective.parameters[key] for key in gradient.index])
    step = 1e-7 * start * np.random.default_rng(0).standard_normal(len(start))
    up, down = (
        objective.evaluate(dict(zip(gradient.index, point, strict=True))).objective
        for point in (start + step, start - step)
    )
    assert gradient @ step == approx((up - down) / 2, rel=1e-5)
