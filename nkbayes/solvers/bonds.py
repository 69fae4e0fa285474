"""Bond prices on a projection's grid: one regression per maturity, all with the same regressors."""

import numpy as np

from nkbayes.numerics.autodiff import Array, primitive, value_of
from nkbayes.numerics.elementary import exp, log
from nkbayes.numerics.kernel import kernel


@kernel
def _recursion(
    log_kernel: np.ndarray, next_monomials: np.ndarray, weights: np.ndarray, regression: np.ndarray, maturity: int
) -> tuple[np.ndarray, np.ndarray]:
    """The loadings from maturity 0, and each node's share of each price."""
    nodes, points = log_kernel.shape
    loadings = np.zeros((maturity + 1, len(next_monomials)))
    shares = np.empty((maturity, nodes, points))
    next_price, price = np.empty(nodes * points), np.empty(points)
    for k in range(maturity):
        np.dot(loadings[k], next_monomials, next_price)
        price.fill(0.0)
        for j in range(nodes):
            share, ahead, discount, weight = shares[k, j], next_price[j * points :], log_kernel[j], weights[j]
            for i in range(points):
                share[i] = weight * exp(discount[i] + ahead[i])
                price[i] += share[i]
        for j in range(nodes):
            for i in range(points):
                shares[k, j, i] /= price[i]
        for i in range(points):
            price[i] = log(price[i])
        np.dot(price, regression, loadings[k + 1])
    return loadings, shares


@kernel
def _recursion_adjoint(
    next_monomials: np.ndarray, regression: np.ndarray, shares: np.ndarray, seed: np.ndarray
) -> np.ndarray:
    """The adjoint of each maturity's log payoff at each node."""
    maturity, nodes, points = shares.shape
    payoff_bar = np.empty((maturity, nodes * points))
    loadings_bar, price_bar = np.zeros(len(next_monomials)), np.empty(points)
    for k in range(maturity - 1, -1, -1):
        for m in range(len(loadings_bar)):
            loadings_bar[m] += seed[k, m]
        np.dot(regression, loadings_bar, price_bar)
        for j in range(nodes):
            row = payoff_bar[k, j * points :]
            for i in range(points):
                row[i] = shares[k, j, i] * price_bar[i]
        np.dot(next_monomials, payoff_bar[k], loadings_bar)
    return payoff_bar


def log_prices(
    log_kernel: Array, next_monomials: Array, weights: np.ndarray, regression: np.ndarray, maturity: int
) -> Array:
    """Loadings (maturity, K) of b(k) = log E[exp(log_kernel + b(k−1)′)].

    `log_kernel` is (nodes, N), `next_monomials` (K, nodes·N) and `regression` (N, K).
    """
    kernel_values, monomials = value_of(log_kernel), value_of(next_monomials)
    loadings, shares = _recursion(kernel_values, monomials, weights, regression, maturity)

    def pullback(bar: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        payoff_bar = _recursion_adjoint(monomials, regression, shares, np.ascontiguousarray(bar))
        return payoff_bar.sum(axis=0).reshape(kernel_values.shape), loadings[:-1].T @ payoff_bar

    return primitive(loadings[1:], (log_kernel, next_monomials), pullback)
