"""The change of variables: exact whatever its coefficients, and able to straighten a curved ridge."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nkbayes.bayes.mode import made_positive
from nkbayes.bayes.transport import gaussian_transport
from nkbayes.bayes.transport_fit import _with_room, refit


def arbitrary_transport(seed, n=4):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(n, n)) + 30 * np.outer(rng.normal(size=n), np.eye(n)[0])
    transport = _with_room(gaussian_transport(rng.normal(size=n), root @ root.T + np.eye(n)), 1000, 4)
    return transport._replace(
        coefficients=0.05 * rng.normal(size=len(transport.terms)),
        log_scale=transport.log_scale + 0.1 * np.tril(rng.normal(size=(n, n + 1)), -1),
    )


def jacobian(function, z):
    return np.array([(function(z + step) - function(z - step)) / 2e-6 for step in 1e-6 * np.eye(len(z))]).T


@pytest.mark.parametrize("seed", range(5))
def test_the_map_is_one_to_one_with_the_jacobian_and_gradient_that_it_claims(seed):
    transport, rng = arbitrary_transport(seed), np.random.default_rng(seed)
    slope = rng.normal(size=4)
    for z in rng.normal(size=(3, 4)) * [[1], [2], [5]]:  # the last is far out, where terms level off
        u, log_jacobian, pull = transport.push(z)
        assert_allclose(transport.whiten(u), z, atol=1e-9)
        log_determinant = np.linalg.slogdet(jacobian(lambda z: transport.push(z)[0], z))[1]
        assert log_jacobian + np.log(transport.spread).sum() == pytest.approx(log_determinant, abs=1e-5)
        expected = jacobian(lambda z: slope @ transport.push(z)[0] + transport.push(z)[1], z)
        assert_allclose(pull(slope), expected, rtol=1e-5, atol=1e-7)


def test_the_linear_map_whitens_a_normal_distribution():
    precision = np.array([[900.0, 28, 3], [28, 2, 0.5], [3, 0.5, 1]])
    transport = gaussian_transport(np.ones(3), precision)
    root = jacobian(lambda z: transport.push(z)[0], np.zeros(3))
    assert_allclose(root @ root.T, np.linalg.inv(precision), rtol=1e-6)
    assert transport.order[-1] == 0


def test_the_fit_straightens_a_thin_banana_despite_outliers():
    def gradient(u):
        pull = (u[0] - 0.5 * u[1] ** 2 - u[1] * u[2]) / 0.01**2
        return np.array([-pull, pull * (u[1] + u[2]) - u[1], pull * u[1] - u[2]])

    rng = np.random.default_rng(0)
    points = rng.normal(size=(400, 3))
    points[:, 0] = 0.5 * points[:, 1] ** 2 + points[:, 1] * points[:, 2] + 0.01 * points[:, 0]
    gradients = np.array([gradient(u) for u in points])
    gradients[::40] += 300
    start = gaussian_transport(np.zeros(3), np.diag([1e4, 1, 1]))

    def typical_gap(transport):
        gaps = [transport.push(z)[2](gradient(transport.push(z)[0])) + z for z in rng.normal(size=(50, 3))]
        return np.median(np.linalg.norm(gaps, axis=1))

    assert typical_gap(start) > 100
    assert typical_gap(refit(start, points, gradients, 2, 24)) < 0.5


def test_an_indefinite_hessian_is_repaired():
    assert_allclose(np.linalg.eigvalsh(made_positive(np.diag([-3.0, 0.0, 100.0]))), [0.5, 3, 100])
