"""Bond prices on a projection's grid: one regression per maturity, all with the same regressors."""

from typing import NamedTuple

import numpy as np

from nkbayes.numerics.autodiff import Array, apply
from nkbayes.numerics.elementary import exp, log
from nkbayes.numerics.lapack import AS_IS, FLIPPED, dgemm, dgemv
from nkbayes.numerics.simd import aligned_zeros, use_widest_vectors
from nkbayes.numerics.stages import stage


class _Work(NamedTuple):
    weights: np.ndarray  # (nodes,)
    regression: np.ndarray  # (N, K)
    shares: np.ndarray  # (maturity, nodes·N): each node's of each price
    payoffs_bar: np.ndarray  # likewise, the adjoints of the log payoffs
    price: np.ndarray  # (N,)
    inverse: np.ndarray


@stage
def _recursion(log_kernel: np.ndarray, ahead: np.ndarray, start: np.ndarray, loadings: np.ndarray, work: _Work) -> int:
    use_widest_vectors()
    (points, terms), size, price, inverse = work.regression.shape, len(log_kernel), work.price, work.inverse
    for m in range(terms):
        loadings[0, m] = start[m]
    for k in range(len(work.shares)):
        shares = work.shares[k]
        dgemv(AS_IS, size, terms, 1.0, ahead, size, loadings[k], 1, 0.0, shares, 1)
        for i in range(size):
            shares[i] = exp(log_kernel[i] + shares[i])
        dgemv(AS_IS, points, len(work.weights), 1.0, shares, points, work.weights, 1, 0.0, price, 1)
        for i in range(points):
            inverse[i], price[i] = 1.0 / price[i], log(price[i])
        for j in range(len(work.weights)):
            share, weight = shares[j * points :], work.weights[j]
            for i in range(points):
                share[i] *= weight * inverse[i]
        dgemv(AS_IS, terms, points, 1.0, work.regression, terms, price, 1, 0.0, loadings[k + 1], 1)
    return 0


@stage
def _recursion_adjoint(
    log_kernel: np.ndarray,
    ahead: np.ndarray,
    start: np.ndarray,
    loadings: np.ndarray,
    work: _Work,
    log_kernel_bar: np.ndarray,
    ahead_bar: np.ndarray,
    start_bar: np.ndarray,
    loadings_bar: np.ndarray,
) -> int:
    (points, terms), size, price_bar = work.regression.shape, len(log_kernel), work.price
    for k in range(len(work.shares) - 1, -1, -1):
        dgemv(FLIPPED, terms, points, 1.0, work.regression, terms, loadings_bar[k + 1], 1, 0.0, price_bar, 1)
        for first in range(0, size, points):
            payoff_bar, share, total = work.payoffs_bar[k][first:], work.shares[k][first:], log_kernel_bar[first:]
            for i in range(points):
                payoff_bar[i] = share[i] * price_bar[i]
                total[i] += payoff_bar[i]
        dgemv(FLIPPED, size, terms, 1.0, ahead, size, work.payoffs_bar[k], 1, 1.0, loadings_bar[k], 1)
    dgemm(
        AS_IS,
        FLIPPED,
        size,
        terms,
        len(work.shares),
        1.0,
        work.payoffs_bar,
        size,
        loadings,
        terms,
        1.0,
        ahead_bar,
        size,
    )
    for m in range(terms):
        start_bar[m] += loadings_bar[0, m]
    return 0


def log_prices(
    log_kernel: Array, next_monomials: Array, weights: np.ndarray, regression: np.ndarray, maturity: int, start: Array
) -> Array:
    """Loadings (maturity, K) of b(k) = log E[exp(log_kernel + b(k−1)′)], from those of b(0), `start`.

    `log_kernel` is (nodes, N), `next_monomials` (K, nodes·N) and `regression` (N, K).
    """
    by_node, by_point = (maturity, next_monomials.shape[1]), (len(regression),)
    work = _Work(weights, regression, *(aligned_zeros(*shape) for shape in (by_node, by_node, by_point, by_point)))
    inputs = [log_kernel.reshape(-1), next_monomials, start]
    return apply(_recursion, _recursion_adjoint, inputs, [(maturity + 1, len(start))], work)[0][1:]
