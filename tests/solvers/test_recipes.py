import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from small_models import burnside, growth
from test_projection import at_states, burnside_strips

import nkbayes as nk
from nkbayes.cli import main
from nkbayes.numerics.polynomials import basis_of, normal_moment
from nkbayes.solvers.projection.grids import normal_points, smolyak, smolyak_size
from nkbayes.solvers.projection.recipe import Projection
from nkbayes.solvers.quadrature import RULES


@nk.Model
def rbc(m):
    """Two lagged states and two shocks. No polynomial solves it, so every option moves the solution."""
    gamma, alpha = m.parameter("gamma", 2.0), m.parameter("alpha", 0.33)
    z = m.shock("z", persistence=m.parameter("rho", 0.8), sd=m.parameter("sigma", 0.04))
    d = m.shock("d", persistence=0.5, sd=0.03)
    k, c = m.variable("k", guess=1.0), m.variable("c", guess=0.0)
    y, utility = np.exp(z + alpha * m.lag(k)), d - gamma * (c - 0.3 * m.lag(c))
    m.equation("budget", y + 0.9 * np.exp(m.lag(k)) - np.exp(k), np.exp(c))
    m.equation(
        "Euler", m.expect(0.96 * m.lead(np.exp(utility) * (0.9 + alpha * y / np.exp(m.lag(k))))), np.exp(utility)
    )
    m.discount_factor(0.96 * np.exp(m.lead(utility) - utility))
    m.observe("output", 100 * np.log(y), error_sd=1.0)
    m.observe("yield_1y", error_sd=0.5)
    m.observe("term_premium_1y", error_sd=0.1)


RECIPES = [
    Projection(order=1),
    Projection(order=3),
    Projection(level=3, width=2),
    Projection(grid="ergodic"),
    Projection(grid="ergodic", order=3, points=100, width=1.2),
    Projection(quadrature="monomial5"),
    Projection(quadrature="hermite3"),
    Projection(scaling="log"),
    Projection(weights={"budget": 0.2}),
    Projection(damping=False),
]


@pytest.fixture(scope="module")
def default():
    return nk.Objective(rbc, rbc.solve().simulate(30, seed=0, measurement_errors=True), moments="M")


@pytest.mark.parametrize("recipe", RECIPES, ids=repr)
def test_each_option_matters_and_has_exact_gradients(default, recipe):
    objective = default.replace(solver=recipe)
    value, gradient = objective.value_and_grad()
    assert abs(value - default.value_and_grad()[0]) > 1e-8
    for name, at in objective.parameters.items():
        up, down = (objective.value_and_grad({name: at * (1 + step)})[0] for step in (1e-6, -1e-6))
        assert gradient[name] == pytest.approx((up - down) / (2e-6 * at), rel=1e-6)
    if recipe.order > 1:
        assert_allclose(rbc.solve(solver=recipe).sd()[:2], rbc.solve(solver="perturbation3").sd()[:2], rtol=0.02)


@pytest.mark.parametrize("recipe", RECIPES, ids=repr)
def test_recipes_survive_json(recipe):
    again = Projection(**json.loads(json.dumps(asdict(recipe))))
    assert again == recipe
    assert hash(again) == hash(recipe)


@pytest.mark.parametrize(("name", "degree"), [("monomial3", 3), ("monomial5", 5), ("hermite3", 5), ("hermite5", 9)])
@pytest.mark.parametrize("shocks", [1, 2, 5])
def test_rules_are_exact_to_their_degree(name, degree, shocks):
    nodes, weights = RULES[name].build(shocks)
    basis = basis_of((1,) * shocks, degree)
    assert len(nodes) == RULES[name].size(shocks)
    assert_allclose(basis.at(nodes.T) @ weights, [normal_moment(term) for term in basis.terms], atol=1e-10)


def test_grids_have_their_stated_size_and_moments():
    for dimension, level in [(1, 4), (3, 3), (6, 2), (4, 1)]:
        assert smolyak_size(dimension, level) == smolyak(dimension, level).shape[1]
    assert_allclose(np.cov(normal_points(4, 50), bias=True), np.eye(4), atol=1e-12)


@pytest.mark.parametrize("grid", ["smolyak", "ergodic"])
def test_a_fine_recipe_reaches_burnsides_closed_form_at_full_risk(grid):
    solution = burnside.solve(solver=Projection(order=6, grid=grid, quadrature="hermite7"))
    x = np.linspace(-0.05, 0.05, 11)[None]
    exact = np.exp(burnside_strips(x, **burnside.parameters)).sum(axis=0)
    assert_allclose(at_states(solution, "ratio", x), exact, rtol=1e-8)


@pytest.mark.parametrize("sigma", [0.05, 0.0])
def test_ergodic_points_find_an_exact_policy(sigma):
    solution = growth.solve({"sigma": sigma}, solver=Projection(grid="ergodic"))
    exact = growth.solve({"sigma": sigma}, solver="perturbation1")
    assert solution.sd("k").item() == pytest.approx(exact.sd("k").item(), rel=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 2.5}, "whole number"),
        ({"order": 99}, "at most 12"),
        ({"grid": "smoljak"}, "Did you mean 'smolyak'"),
        ({"points": 100}, "takes `level`, not `points`"),
        ({"width": 0}, "out of its range"),
        ({"quadrature": "hermite4"}, "Unknown quadrature"),
        ({"damping": "no"}, "true or false"),
        ({"weights": 3}, "by equation"),
        ({"weights": {"euler": 2}}, "Did you mean 'Euler'"),
        ({"order": 3, "level": 2}, "41 points cannot tell apart the 35 terms"),
        ({"grid": "ergodic", "points": 3}, "3 points cannot tell apart"),
        ({"grid": "ergodic", "points": 10**9}, r"30 unknowns, 1,000,000,000 points and 4 nodes, .* [\d,.]+ GB"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(nk.InputError, match=message):
        rbc.solve(solver=Projection(**options))


def test_a_recipe_in_a_file(tmp_path, capsys, baseline):
    file = tmp_path / "recipe.toml"
    file.write_text('scaling = "log"\n[weights]\nPhillips = 0.5\n')
    with pytest.raises(SystemExit, match="0"):
        main(["solve", "--json", "--solver", str(file)])
    expected = baseline.solve(solver=Projection(scaling="log", weights={"Phillips": 0.5})).sd()
    assert json.loads(capsys.readouterr().out)["sd"] == pytest.approx(expected.to_dict())
    file.write_text("oder = 3")
    with pytest.raises(SystemExit, match="2"):
        main(["solve", "--solver", str(file)])
    assert "Did you mean 'order'" in capsys.readouterr().err


@pytest.mark.slow
def test_the_accurate_recipe(baseline, baseline_objective):
    default, accurate = baseline.solve(), baseline.solve(solver="accurate")
    for source in (default, accurate):
        errors = [solution.euler_errors(states_from=source)["log10_mean"] for solution in (default, accurate)]
        assert (10 ** (errors[0] - errors[1])[["Euler", "Phillips"]] > 3).all()

    objective = baseline_objective.replace(solver="accurate")
    _, gradient = objective.value_and_grad()
    start = pd.Series(objective.parameters)[gradient.index]
    direction = start * np.random.default_rng(0).standard_normal(len(start))
    up, down = (objective.value_and_grad(start + step * direction)[0] for step in (1e-7, -1e-7))
    assert gradient @ direction == pytest.approx((up - down) / 2e-7, rel=1e-5)
