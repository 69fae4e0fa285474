"""Against an independent implementation of the same mathematics, at the columns of the paper's Table 1."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nkbayes as nk
from nkbayes.core.solution import economy_of

COLUMNS = ["baseline", "moments_only", "no_shrinkage", "standard_epstein_zin"]


def model_for(column):
    return nk.models.andreasen2024(standard_epstein_zin=column == "standard_epstein_zin")


@pytest.mark.parametrize("column", COLUMNS)
def test_moments(reference, column):
    expected = reference[column]
    solution = model_for(column).solve(expected["parameters"])
    assert solution.mean().to_dict() == pytest.approx(expected["mean"], abs=1e-4)
    assert solution.sd().to_dict() == pytest.approx(expected["sd"], abs=1e-4)
    assert solution.campbell_shiller().rename(str).to_dict() == pytest.approx(expected["campbell_shiller"], abs=1e-4)
    assert solution.derived[list(expected["derived"])].to_dict() == pytest.approx(expected["derived"], rel=1e-6)
    projection = economy_of(solution).approximation
    assert projection.sum_of_squares == pytest.approx(expected["sum_of_squared_residuals"], rel=1e-6)
    assert projection.centre[0] == pytest.approx(expected["grid"]["center_c"], rel=1e-6)


@pytest.mark.parametrize("column", COLUMNS)
def test_objective(reference, paper_data, column):
    expected = reference[column]
    result = nk.Objective(model_for(column), paper_data).evaluate(expected["parameters"])
    for name in ("log_likelihood", "moment_distance", "objective"):
        assert getattr(result, name) == pytest.approx(expected[name], rel=1e-5)
    assert_allclose(result.log_likelihood_by_period[:3], expected["first_period_log_likelihoods"], rtol=1e-5)
    if "gradient" in expected:
        assert_allclose(result.gradient, pd.Series(expected["gradient"])[result.gradient.index], rtol=1e-3)


@pytest.mark.parametrize("column", ["baseline", "standard_epstein_zin"])
def test_defaults_are_the_published_estimates(reference, column):
    published, defaults = reference[column]["parameters"], model_for(column).parameters
    assert {name: defaults[name] for name in published} == pytest.approx(published, rel=1e-12)
