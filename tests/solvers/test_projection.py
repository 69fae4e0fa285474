import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_models import burnside, growth

import nkbayes as nk
from nkbayes.core.solution import economy_of
from nkbayes.solvers.projection.grids import smolyak
from nkbayes.solvers.projection.recipe import Projection


def burnside_strips(x, beta, theta, mean, rho, sigma, count=2000):
    """log E[βⁱ exp(θ · the sum of the next i growth rates)], for i = 1, ..., count."""
    i = np.arange(1, count + 1)[:, None]
    variance = i - 2 * rho * (1 - rho**i) / (1 - rho) + rho**2 * (1 - rho ** (2 * i)) / (1 - rho**2)
    level = i * (np.log(beta) + theta * mean) + 0.5 * (theta * sigma / (1 - rho)) ** 2 * variance
    return level + theta * rho * (1 - rho**i) / (1 - rho) * x


def at_states(solution, name, x):
    economy = economy_of(solution)
    return (economy.series((name,)) @ economy.space.basis.at(x))[0]


def test_the_projection_approaches_burnsides_closed_form():
    def error(order, sigma):
        parameters = burnside.parameters | {"sigma": sigma}
        solution = burnside.solve(parameters, solver=Projection(order=order, level=3))
        x = sigma * np.linspace(-1.5, 1.5, 21)[None]
        return np.abs(at_states(solution, "ratio", x) / np.exp(burnside_strips(x, **parameters)).sum(axis=0) - 1).max()

    assert error(1, 0.01) > 10 * error(2, 0.01)
    # What is left comes from the two-node quadrature, and vanishes with the fourth power of risk.
    errors = [error(4, sigma) for sigma in (0.02, 0.01, 0.005)]
    assert errors[0] > 12 * errors[1] > 144 * errors[2]
    assert errors[2] < 1e-6


@pytest.mark.parametrize(("solver", "tolerance"), [("perturbation2", 1e-10), ("projection", 1e-4)])
def test_yields_and_premia_equal_the_closed_form(solver, tolerance):
    parameters = burnside.parameters | {"sigma": 0.005}
    solution, x = burnside.solve(parameters, solver=solver), np.array([[-0.005, 0.0, 0.008]])
    prices = burnside_strips(x, **parameters | {"theta": parameters["theta"] - 1}, count=20)
    assert_allclose(at_states(solution, "yield_5y", x), -400 * prices[19] / 20, atol=tolerance)
    expected = [-400 * burnside_strips(x * 0.5**h, **parameters | {"theta": -2.5}, count=1)[0] for h in range(20)]
    premium = -400 * prices[19] / 20 - np.mean(expected, axis=0)
    assert_allclose(at_states(solution, "term_premium_5y", x), premium, atol=tolerance)


def test_an_exact_policy_is_found_exactly_from_a_numerical_steady_state():
    solution, (alpha, beta, rho, sigma, _) = growth.solve(), growth.parameters.values()
    assert solution.mean("k").item() == pytest.approx(np.log(alpha * beta) / (1 - alpha), rel=1e-10)
    variance = sigma**2 * (1 + alpha * rho) / ((1 - alpha * rho) * (1 - alpha**2) * (1 - rho**2))
    assert solution.sd("k").item() == pytest.approx(np.sqrt(variance), rel=1e-9)


@pytest.mark.parametrize(("dimension", "level", "points"), [(6, 2, 85), (2, 3, 29), (1, 2, 5), (3, 1, 7)])
def test_smolyak_grids_have_the_known_sizes(dimension, level, points):
    grid = smolyak(dimension, level)
    assert grid.shape == (dimension, points) == np.unique(grid.round(12), axis=1).shape


def test_a_shock_with_no_variance_leaves_the_grid(baseline):
    solution = baseline.solve({"sigma_d": 0.0})
    assert economy_of(solution).approximation.problem.grid.shape == (5, 61)
    assert solution.sd("d").item() == 0
    # Without demand shocks the expectations hypothesis all but holds: the paper has slopes of 1.02 to 1.04.
    assert_allclose(solution.campbell_shiller([12, 20, 28, 40]), 1.03, atol=0.05)


def test_past_a_fold_the_solution_is_the_papers(baseline):
    solution = baseline.solve({"sigma_a": 0.0})  # the last column of its Table 5
    assert_allclose(solution.sd(["labor", "inflation", "yield_3m", "yield_10y"]), [4.47, 3.61, 5.16, 3.34], rtol=0.03)
    assert_allclose(solution.campbell_shiller([12, 20, 28, 40]), [-0.62, -0.55, -0.57, -0.62], atol=0.02)


@pytest.mark.parametrize(
    ("parameters", "reason"),
    [({"phi_pi": 0.5}, "indeterminacy"), ({"chi": 1.0}, "no steady state"), ({"sigma_d": 1.0}, "no convergence")],
)
def test_solve_names_the_reason(baseline, parameters, reason):
    with pytest.raises(nk.SolutionError, match=reason) as caught:
        baseline.solve(parameters)
    assert caught.value.reason == reason


def test_with_no_shock_at_all_the_solution_is_the_steady_state():
    solution = growth.solve({"sigma": 0.0})
    assert solution.mean("k").item() == pytest.approx(np.log(0.33 * 0.96) / 0.67)
    assert solution.sd("k").item() == 0


@pytest.mark.parametrize(("habit", "short_rate"), [(0.0, -15.1739119), (0.02, -14.7605148), (0.2, -10.2972177)])
def test_solutions_past_several_folds_stay_as_released(habit, short_rate):
    """There the end of the path depends on the strides, so they cannot be changed for speed."""
    assert nk.models.andreasen2024().solve({"b": habit}).mean("yield_3m").item() == pytest.approx(short_rate, abs=1e-6)
