"""Two-step GMM against statsmodels and under simulation, and the moments and weights that it brought."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.optimize import least_squares
from scipy.stats import kstest
from statsmodels.stats.sandwich_covariance import S_hac_simple

import nkbayes as nk
from nkbayes.bayes.priors import Problem
from nkbayes.objective.objective import evaluator_of
from nkbayes.runs.saved import describe, rebuild


@nk.Model
def singular(m):
    """Two observables of one shock, and so no likelihood."""
    z = m.shock("z", persistence=m.parameter("rho", 0.3, "(-1, 1)"), sd=m.parameter("sigma", 1.0, "(0, inf)"))
    x = m.variable("x", steady=(mean := m.parameter("mean", 1.0)))
    m.equation("x", x, mean + z)
    m.observe("x")
    m.observe("y", z**2)


MOMENTS = "mean(x)+square(x)+product(x, x, 1)+product(x, x, 2)"


def objective_of(periods, seed, moments=MOMENTS, **options):
    data = singular.solve(solver="perturbation2").simulate(periods, seed=seed)
    return nk.Objective(singular, data, moments=moments, solver="perturbation2", likelihood_weight=0, **options)


def test_two_steps_equal_a_plain_twin():
    objective = objective_of(300, 0)
    x = objective.data["x"]
    series = np.column_stack([x, x**2, x * x.shift(-1), x * x.shift(-2)])
    sample, counts = np.nanmean(series, axis=0), np.sum(~np.isnan(series), axis=0)

    def moments(theta):
        rho, sigma, mean = theta
        return np.array([mean, *(mean**2 + sigma**2 / (1 - rho**2) * rho ** np.arange(3))])

    def step(centre, pattern):
        of_means = S_hac_simple(np.nan_to_num(series - centre), nlags=4) / np.outer(counts, counts) * pattern
        root = np.linalg.inv(np.linalg.cholesky(of_means))
        return least_squares(lambda theta: root @ (moments(theta) - sample), [0.3, 1, 1], xtol=1e-14, ftol=1e-14)

    first = step(sample, np.eye(4))
    second, found = step(moments(first.x), 1.0), nk.gmm(objective, lags=4)
    errors = np.sqrt(np.diag(np.linalg.inv(second.jac.T @ second.jac)))
    assert found.converged and found.degrees_of_freedom == 1
    assert_allclose(list(found.first_step.parameters.values()), first.x, atol=1e-3)
    assert_allclose(found.table(), np.column_stack([second.x, errors]), atol=1e-3)
    assert found.j_statistic == approx(2 * second.cost, rel=5e-3)
    assert objective.replace(weights=found.weights).evaluate(found.parameters).objective == approx(
        -found.j_statistic / 2
    )
    assert f"p = {found.p_value:.3f}" in repr(found)


def test_the_j_test_has_its_size_and_some_power():
    p_values = [nk.gmm(objective_of(600, seed), lags=4).p_value for seed in range(30)]
    assert kstest(p_values, "uniform").pvalue > 0.05
    wrong = objective_of(600, 0, estimate=["sigma", "mean"], parameters={"rho": -0.2})
    assert nk.gmm(wrong, lags=4).p_value < 0.001


def test_a_test_that_cannot_reject_says_so():
    wrong = objective_of(200, 0, estimate=["sigma"], parameters={"mean": 3})
    usual, centred = nk.gmm(wrong, lags=30), nk.gmm(wrong, lags=30, centre="sample")
    assert usual.p_value > 0.05 and "can never reject" in usual.notes[-1]
    assert centred.p_value < 1e-6 and not any("never" in note for note in centred.notes)


def test_products_and_sums_of_means():
    objective = objective_of(50, 0, "products+autoproducts(2)+mean(2*x - y/4)+mean(-x+y)")
    table, x, y = objective.evaluate().moments, objective.data["x"], objective.data["y"]
    variance = 1 / (1 - 0.09)
    expected = {
        "product(x, y)": ((x * y).mean(), variance),
        "product(x, x, 2)": ((x * x.shift(2)).mean(), 1 + 0.09 * variance),
        "product(y, y, 1)": ((y * y.shift()).mean(), variance**2 * (1 + 2 * 0.09)),
        "mean(2*x - y/4)": ((2 * x - y / 4).mean(), 2 - variance / 4),
        "mean(-x+y)": ((y - x).mean(), variance - 1),
    }
    assert len(table) == 7
    assert_allclose(table.loc[list(expected), ["sample", "model"]], list(expected.values()))


def test_blocks_of_weights_add_up():
    parts = [objective_of(50, 0, moments).evaluate().moment_distance for moments in ("means", "dynare", "dynare(y)")]
    assert objective_of(50, 0, "means+dynare(x, y)").evaluate().moment_distance == approx(parts[0] + parts[1])
    assert objective_of(50, 0, "dynare(y)+means").evaluate().moment_distance == approx(parts[0] + parts[2])


def test_a_matrix_of_weights_is_saved_with_a_run():
    names = ["mean(y)", "mean(x)"]
    objective = objective_of(50, 0, "means", weights=pd.DataFrame([[2, 1], [1, 3]], names, names))
    gaps = objective.evaluate().moments.eval("sample - model")[names].to_numpy()
    assert objective.evaluate().moment_distance == approx(gaps @ [[2, 1], [1, 3]] @ gaps)
    description = describe(Problem(objective, {}))
    description["priors"] = {
        name: {"distribution": "uniform", "lower": 0.1, "upper": 0.9} for name in objective.parameter_names
    }
    assert rebuild(description, objective.data).objective.evaluate().objective == objective.evaluate().objective


def test_a_models_own_weights_follow_the_moments_chosen():
    model = nk.models.kliem_meyer_gohde2019()
    objective = nk.Objective(model, nk.load_us(paper="kliem_meyer_gohde2019"))
    assert (objective.likelihood_weight, objective.presample, evaluator_of(objective).moment_prior.weights[0, 0]) == (
        1,
        0,
        10,
    )
    assert objective.replace(moments="means").evaluate().moments["weight"]["mean(inflation)"] == 10
    assert not evaluator_of(objective.replace(moments="none", likelihood_weight=0.5)).moment_prior.names


@pytest.mark.parametrize(
    ("moments", "weights", "message"),
    [
        ("mean(x - z)", None, "Unknown observable 'z'"),
        ("mean(x/0)", None, "divides by zero"),
        ("products(x, z)", None, "Unknown observable 'z'"),
        ("means", pd.DataFrame([[1.0]], ["mean(x)"], ["mean(x)"]), "a row and a column for each moment"),
        ("means", pd.DataFrame([[1, 2], [2, 1]], *[["mean(x)", "mean(y)"]] * 2), "positive semidefinite"),
        ("means", pd.DataFrame([[1, 0], [0.5, 1]], *[["mean(x)", "mean(y)"]] * 2), "symmetric"),
        ("means", [1, 2], "Weights are a name"),
        ("means", None, "2 moments cannot identify 3 parameters"),
        ("M+mean(x + y)", None, "singular covariance"),
    ],
)
def test_mistakes(moments, weights, message):
    with pytest.raises(nk.InputError, match=message):
        nk.gmm(objective_of(50, 0, moments, weights=weights))
