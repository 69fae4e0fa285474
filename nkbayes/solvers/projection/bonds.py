"""Bond prices on a projection's grid: one regression per maturity, all with the same regressors."""

import numpy as np

from nkbayes.numerics.autodiff import Array, primitive, value_of
from nkbayes.numerics.elementary import exp, log
from nkbayes.numerics.kernel import kernel
from nkbayes.numerics.simd import use_widest_vectors


@kernel
def _recursion(
    log_kernel: np.ndarray,
    next_monomials: np.ndarray,
    weights: np.ndarray,
    regression: np.ndarray,
    loadings: np.ndarray,
) -> np.ndarray:
    """Fill `loadings` from their first row on. Returns each node's share of each price."""
    use_widest_vectors()
    (nodes, points), maturity = log_kernel.shape, len(loadings) - 1
    shares = np.empty((maturity, nodes, points))
    next_price, price, inverse = np.empty(nodes * points), np.empty(points), np.empty(points)
    for k in range(maturity):
        np.dot(loadings[k], next_monomials, next_price)
        price.fill(0.0)
        for j in range(nodes):
            share, ahead, discount, weight = shares[k, j], next_price[j * points :], log_kernel[j], weights[j]
            for i in range(points):
                share[i] = weight * exp(discount[i] + ahead[i])
                price[i] += share[i]
        for i in range(points):
            inverse[i], price[i] = 1.0 / price[i], log(price[i])
        for j in range(nodes):
            for i in range(points):
                shares[k, j, i] *= inverse[i]
        np.dot(price, regression, loadings[k + 1])
    return shares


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
    log_kernel: Array, next_monomials: Array, weights: np.ndarray, regression: np.ndarray, maturity: int, start: Array
) -> Array:
    """Loadings (maturity, K) of b(k) = log E[exp(log_kernel + b(k−1)′)], from those of b(0), `start`.

    `log_kernel` is (nodes, N), `next_monomials` (K, nodes·N) and `regression` (N, K).
    """
    kernel_values, monomials = value_of(log_kernel), value_of(next_monomials)
    loadings = np.empty((maturity + 1, len(monomials)))
    loadings[0] = value_of(start)
    shares = _recursion(kernel_values, monomials, weights, regression, loadings)

    def pullback(bar: np.ndarray) -> tuple[np.ndarray, ...]:
        payoff_bar = _recursion_adjoint(monomials, regression, shares, np.ascontiguousarray(bar))
        return (
            payoff_bar.sum(axis=0).reshape(kernel_values.shape),
            loadings[:-1].T @ payoff_bar,
            monomials @ payoff_bar[0],
        )

    return primitive(loadings[1:], (log_kernel, next_monomials, start), pullback)
