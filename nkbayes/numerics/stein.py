"""The Stein equation X = A X B + C. Covariances and the higher orders of a perturbation both solve it."""

import numpy as np

from nkbayes.errors import Reason, SolutionError
from nkbayes.numerics.autodiff import Array, primitive, value_of
from nkbayes.numerics.kernel import kernel

# The n-th doubling sums 2ⁿ terms, so a root closer to one than about 1e-9 counts as a unit root.
MOST_DOUBLINGS = 35


@kernel
def _double(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> tuple[np.ndarray, bool]:
    x = c.copy()
    for _ in range(MOST_DOUBLINGS):
        x += a @ (x @ b)
        a, b = a @ a, b @ b
        if np.dot(a.ravel(), a.ravel()) * np.dot(b.ravel(), b.ravel()) < 1e-30:
            return x, True
    return x, False


def _solve(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    if c.size == 0:
        return c
    x, converged = _double(np.ascontiguousarray(a), np.ascontiguousarray(b), np.ascontiguousarray(c))
    if not converged:
        raise SolutionError(Reason.UNSTABLE, "the states have a root on or outside the unit circle")
    return x


def stein(left: Array, right: Array, constant: Array) -> Array:
    """X = Σ Aʲ C Bʲ, for A = `left` (m, m), B = `right` (n, n) and C = `constant` (m, n)."""
    a, b = value_of(left), value_of(right)
    x = _solve(a, b, value_of(constant))

    def pullback(x_bar: np.ndarray) -> tuple[np.ndarray, ...]:
        c_bar = _solve(a.T, b.T, x_bar)
        return c_bar @ (x @ b).T, (a @ x).T @ c_bar, c_bar

    return primitive(x, (left, right, constant), pullback)


def stationary_covariance(transition: Array, innovation_covariance: Array) -> Array:
    return stein(transition, transition.T, innovation_covariance)
