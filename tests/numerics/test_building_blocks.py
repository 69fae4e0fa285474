import casadi as ca
import numpy as np
import pytest
from helpers import assert_gradient
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov

import nkbayes as nk
from nkbayes.numerics import small
from nkbayes.numerics.autodiff import assemble, concatenate, inverse
from nkbayes.numerics.formulas import Formulas
from nkbayes.numerics.polynomials import basis_of
from nkbayes.numerics.stein import stationary_covariance, stein
from nkbayes.numerics.substitution import carry, substituted

FIXED = np.random.default_rng(5).normal(size=(3, 3))
BASIS = basis_of((1, 1), 1)


@pytest.mark.parametrize(
    "function",
    [
        lambda a: a @ a.T - 2 * a + FIXED,
        lambda a: FIXED @ a[0] + a[1] @ FIXED - a @ a[:, 2],
        lambda a: (a * a[0] + a[:, :1]) / (3 + a**2),
        lambda a: 1 - a.reshape(9).take(np.array([[0, 0], [4, 8]])),
        lambda a: inverse(a + 2 * np.eye(3)),
        lambda a: concatenate([a, FIXED, a[:, :1]], axis=1),
        lambda a: assemble((4, 4), (np.s_[1:, 1:], a), (np.s_[0, 0], 1.0)),
        lambda a: stein(a, a.T @ FIXED * 0.2, a * a),
        lambda a: BASIS.products(basis_of((1, 1, 1), 3).tree, a),
    ],
)
def test_array_gradients(function):
    assert_gradient(function, 0.3 * np.random.default_rng(1).normal(size=(3, 3)))


def test_stationary_covariance_equals_scipy_and_refuses_unit_roots():
    transition = np.array([[0.999, 0.3], [0.0, -0.6]])
    assert_allclose(stationary_covariance(transition, np.eye(2)), solve_discrete_lyapunov(transition, np.eye(2)))
    with pytest.raises(nk.SolutionError, match="unstable"):
        stationary_covariance(np.diag([1.0, 0.5]), np.eye(2))


def test_substituting_polynomials_composes_them():
    rng = np.random.default_rng(2)
    inner, outer = basis_of((1, 1, 1), 4), basis_of((1, 1), 2)
    quadratics = rng.normal(size=(2, len(inner))) * (np.arange(len(inner)) < inner.count(2))
    points = rng.normal(size=(3, 5))
    assert_allclose(inner.products(outer.tree, quadratics) @ inner.at(points), outer.at(quadratics @ inner.at(points)))


def random_formulas(rng, leaves, count):
    unary = [
        lambda a: ca.exp(-(a**2)),
        lambda a: ca.log(1 + a**2),
        lambda a: ca.sqrt(2 + ca.sin(a)),
        ca.cos,
        ca.erf,
        lambda a: -a,
    ]
    binary = [
        lambda a, b: a + b,
        lambda a, b: a - b,
        lambda a, b: a * b,
        lambda a, b: a / (2 + b**2),
        lambda a, b: (1 + a**2) ** ca.cos(b),
    ]
    nodes = list(leaves)
    for _ in range(count):
        a, b = (nodes[i] for i in rng.integers(len(nodes), size=2))
        nodes.append(rng.choice(unary)(a) if rng.random() < 0.3 else rng.choice(binary)(a, b))
    return ca.vertcat(*nodes[::3])


@pytest.mark.parametrize(("seed", "points"), [(0, 1), (1, 88), (2, 89), (3, 300)])
def test_formulas_equal_casadi(seed, points):
    rng = np.random.default_rng(seed)
    shared, by_point = ca.SX.sym("a", 3), ca.SX.sym("b", 2)
    outputs = random_formulas(rng, [*shared.nonzeros(), *by_point.nonzeros(), ca.SX(0.5)], 160)
    formulas, a, b = Formulas(shared, [outputs], by_point), rng.normal(size=3), rng.normal(size=(2, points))
    expected = ca.Function("f", [shared, by_point], [outputs]).map(points)(a, b)
    assert_allclose(formulas(a, b)[0], np.array(expected), rtol=1e-11, atol=1e-13)
    assert_gradient(lambda shared: formulas(shared, b)[0] / points, a)
    at_one_point = Formulas(ca.vertcat(shared, by_point), [outputs])
    assert_allclose(at_one_point(np.r_[a, b[:, 0]])[0], np.array(expected)[:, 0], rtol=1e-11, atol=1e-13)
    assert_gradient(lambda inputs: at_one_point(inputs)[0], np.r_[a, b[:, 0]])


def test_vector_exp_and_log_are_accurate_and_keep_special_values():
    x = ca.SX.sym("x")
    formulas = Formulas(ca.SX.sym("unused"), [ca.exp(x), ca.log(x)], x)
    rng = np.random.default_rng(0)
    values = np.r_[rng.uniform(-700, 700, 5000), np.exp(rng.uniform(-700, 700, 5000)), 1 + rng.normal(0, 1e-3, 5000)]
    values = np.r_[values, 0.0, 1.0, np.inf, -np.inf, np.nan, -1e300]
    values = values[~(np.abs(np.abs(values) - 727) < 20)]  # results too small or large for a normal float
    exp, log = formulas(np.zeros(1), values[None])
    with np.errstate(all="ignore"):
        assert_allclose(exp[0], np.exp(values), rtol=5e-16)
        assert_allclose(log[0], np.log(values), rtol=5e-16)


def test_tiled_product_and_singular_cholesky():
    rng = np.random.default_rng(3)
    a, b, out = rng.normal(size=(5, 8)).T, rng.normal(size=(5, 12)), np.ones((8, 12))
    small.multiply(out, a, b, True)
    assert_allclose(out, 1 + a @ b)

    loadings = np.array([[1.0, 0.0], [2.0, 0.0], [0.5, 1.0], [0.0, 0.0]])
    factor = np.zeros((4, 4))
    assert small.cholesky(factor, loadings @ loadings.T, 4) == 2
    assert_allclose(factor, loadings @ [[1, 0, 0, 0], [0, 0, 1, 0]], atol=1e-15)


def symmetric_tensors(factors):
    """Rows that are cubes of vectors, flattened."""
    rows, n = factors.shape
    return (factors.reshape(rows, n, 1, 1) * factors.reshape(rows, 1, n, 1) * factors.reshape(rows, 1, 1, n)).reshape(
        rows, -1
    )


def test_stein_equals_a_direct_solve_despite_zero_rows_and_columns():
    rng = np.random.default_rng(0)
    a, b, c = 0.3 * rng.normal(size=(5, 5)), 0.4 * rng.normal(size=(2, 2)), rng.normal(size=(5, 5))
    a[1], a[:, 3] = 0.0, 0.0
    cubes, kronecker = symmetric_tensors(c[:, :2]), np.kron(b, np.kron(b, b))
    direct = np.linalg.solve(np.eye(40) - np.kron(a, kronecker.T), cubes.ravel())
    np.testing.assert_allclose(stein(a, b, cubes, 3).ravel(), direct)
    direct = np.linalg.solve(np.eye(25) - np.kron(a, a), (c @ c.T).ravel())
    np.testing.assert_allclose(stationary_covariance(a, c @ c.T).ravel(), direct)
    assert_gradient(lambda x: stationary_covariance(x, x @ x.T + c @ c.T), a)
    assert_gradient(lambda x: stein(x, x[:2, :2] + b, symmetric_tensors(x[:, :2] + 1), 3), a)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_substituting_a_linear_map_equals_composing_polynomials(degree):
    cubics = basis_of((1, 1, 1), 3)
    rng, block, still = np.random.default_rng(1), cubics.of_grade(degree), np.array([[1.0], [0.0], [1.0]])
    h, rows = rng.normal(size=(3, 3)) * still, rng.normal(size=(3, block.stop - block.start))
    moves = cubics.products(cubics.tree, h @ cubics.variables)[block, block]
    assert_allclose(substituted(rows, h, degree, [0, 2]), rows @ moves)
    assert_allclose(carry(rows, h, degree)[2], (rows[0] @ moves + rows[1]) @ moves + rows[2])
    for function in (substituted, carry):
        assert_gradient(lambda x, function=function: function(x @ rows, x * still, degree, [0, 2]), h)
