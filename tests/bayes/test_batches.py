import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.graph import vectorize_graph

import nkbayes as nk
from nkbayes.bayes.op import Solver

POINTS = np.array([[0.8, 0.5, 0.6], [1.0, 1.5, 0.5], [1.2, 0.7, 0.4], [0.9, 0.2, 0.7]])  # the second has no value


@pytest.fixture
def objective(small_objective):
    return small_objective.replace(moments="M")


@pytest.fixture
def calls(monkeypatch):
    """The shape of theta in each call of the solver."""
    seen = []

    def watched(method):
        def call(solver, theta, *weights):
            seen.append((method.__name__, theta.shape))
            return method(solver, theta, *weights)

        return call

    for name in ("values", "gradient"):
        monkeypatch.setattr(Solver, name, watched(getattr(Solver, name)))
    return seen


def value_of(op, theta):
    log_likelihood, log_moment_prior = op(theta)
    return log_likelihood.sum(-1) + log_moment_prior


def with_gradient(op, theta):
    value = value_of(op, theta)
    return [value, pytensor.grad(value.sum(), theta)]


def by_vectorize_graph(op, batch):
    theta = pt.dvector()
    return vectorize_graph(with_gradient(op, theta), {theta: batch})


def by_vectorize(op, batch):
    values = pt.vectorize(lambda theta: value_of(op, theta), signature="(p)->()")(batch)
    return [values, pytensor.grad(values.sum(), batch)]


@pytest.mark.parametrize(
    ("graph", "shape", "mode"),
    [
        (with_gradient, (4, 3), "FAST_COMPILE"),
        (by_vectorize, (2, 2, 3), "FAST_COMPILE"),
        (by_vectorize_graph, (4, 3), "FAST_COMPILE"),
        pytest.param(by_vectorize, (4, 3), None, marks=pytest.mark.slow),
        pytest.param(by_vectorize_graph, (2, 2, 3), "NUMBA", marks=pytest.mark.slow),
    ],
)
def test_a_batch_is_one_call_with_each_points_value_and_gradient(objective, calls, graph, shape, mode):
    batch = pt.tensor(dtype="float64", shape=(None,) * len(shape))
    function = pytensor.function([batch], graph(nk.ObjectiveOp(objective), batch), mode=mode)
    values, gradients = function(POINTS.reshape(shape))
    assert sorted(calls) == [("gradient", shape), ("values", shape)]
    assert objective.failures.total() == 1

    assert values.shape == shape[:-1]
    for point, value, gradient in zip(POINTS, values.ravel(), gradients.reshape(4, 3), strict=True):
        if point[1] > 1:
            assert (value, set(gradient)) == (-np.inf, {0})
        else:
            expected = objective.evaluate(dict(zip(objective.parameter_names, point, strict=True)))
            assert value == pytest.approx(expected.objective)
            assert_allclose(gradient, expected.gradient)


def test_many_weights_at_one_point_are_one_call(objective, calls):
    theta, weights = pt.dvector(), pt.dvector()
    log_likelihood = nk.ObjectiveOp(objective)(theta)[0]
    gradient = pytensor.grad(None, theta, known_grads={log_likelihood: weights})
    scores = vectorize_graph(gradient, {weights: pt.eye(40)})
    found = pytensor.function([theta], scores, mode="FAST_COMPILE")(POINTS[0])
    assert calls == [("gradient", (40, 3))]

    values = pytensor.function([theta], log_likelihood, mode="FAST_COMPILE")
    differences = [(values(POINTS[0] + step) - values(POINTS[0] - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert_allclose(found.T, differences, atol=1e-6)


def test_a_batch_of_the_wrong_width_is_refused(objective):
    with pytest.raises(nk.InputError, match="4 elements"):
        nk.ObjectiveOp(objective)(POINTS.T)
