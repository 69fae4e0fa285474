"""The objective is one compiled call, whose result depends on its point alone."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import prior_draws
from numpy.testing import assert_allclose, assert_array_equal

import nkbayes as nk
from nkbayes.core.economy import Economy, method_of, numerical_guard
from nkbayes.core.solution import economy_of
from nkbayes.numerics import stages, traces
from nkbayes.objective.objective import evaluator_of


def outcome(evaluator, theta):
    try:
        terms, pullback = evaluator.terms_and_pullback(theta)
    except nk.SolutionError as error:
        return error.reason
    return terms.value, *pullback.of_value()


@pytest.fixture(scope="module")
def points(baseline_objective):
    """Some solve, some are past a fold, some fail, and in one a state does not move."""
    names, usual = baseline_objective.parameter_names, baseline_objective.parameters
    changes = [{}, *prior_draws(baseline_objective, 8, 3), {"sigma_a": 0.0}, {"beta": 2.0}, {"b": 0.66}]
    return np.array([[(usual | change)[name] for name in names] for change in changes])


def test_replays_threads_and_batches_equal_a_first_evaluation_to_the_bit(baseline_objective, points):
    evaluator, first = evaluator_of(baseline_objective), []
    for theta in points:
        traces._pool.cache_clear()
        first.append(outcome(evaluator, theta))
    assert {type(each) is tuple for each in first} == {True, False}
    assert [outcome(evaluator, theta) for theta in points[::-1]] == first[::-1]
    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(lambda theta: outcome(evaluator, theta), points)) == first
    batch = [getattr(each, "reason", None) or each.value for each in evaluator.terms_of_each(points)]
    assert batch == [each[0] if type(each) is tuple else each for each in first]


def test_a_gradient_of_nan_leaves_no_mark(baseline_objective, points):
    evaluator = evaluator_of(baseline_objective)
    before = outcome(evaluator, points[0])
    evaluator.terms_and_pullback(points[0])[1](np.nan, np.nan)
    assert outcome(evaluator, points[0]) == before


def test_a_workers_copies_share_a_trace_and_other_data_do_not(baseline_objective, points):
    def trace(evaluator):
        return pickle.loads(pickle.dumps(evaluator)).terms_and_pullback(points[0])[1]._loan.trace

    data = baseline_objective.data.copy()
    data.iloc[-1, 0] += 1e-9
    first, other = evaluator_of(baseline_objective), evaluator_of(baseline_objective.replace(data=data))
    assert trace(first) is trace(first) is not trace(other)


def test_a_pullback_outlives_later_evaluations(baseline_objective, points):
    evaluator = evaluator_of(baseline_objective)
    pullback = evaluator.terms_and_pullback(points[0])[1]
    before = pullback.of_value()
    outcome(evaluator, points[-1])
    assert_array_equal(pullback.of_value(), before)


def test_the_baseline_binds_nothing_and_calls_no_python_after_its_first_point(baseline_objective, points, monkeypatch):
    evaluator = evaluator_of(baseline_objective)
    traces._pool.cache_clear()
    evaluator.compile(points[0])
    monkeypatch.setattr(stages.Stage, "bound", None)
    monkeypatch.setattr(stages._PythonCall, "function", property(lambda call: pytest.fail("Python")), raising=False)
    assert np.isfinite(outcome(evaluator, points[-1])).all()


@pytest.mark.parametrize("solver", ["projection", "perturbation2", "risk-adjusted"])
def test_a_solution_equals_the_plain_array_code_and_is_its_own(solver):
    model, names = nk.models.andreasen2024(), ["yield_5y", "real_yield_2y", "expected_rate_3y"]
    solution = model.solve({"b": 0.66}, solver=solver)
    model.solve({"b": 0.64}, solver=solver)
    with numerical_guard():
        values = np.array(list(solution.parameters.values()))
        plain = Economy(economy_of(solution).system, values, method_of(solver))
    assert_allclose(economy_of(solution).rows(names), plain.rows(names), rtol=1e-6, atol=1e-7)
    assert_allclose(solution.mean(names), plain.moments.mean(plain.rows(names)), rtol=1e-8)
