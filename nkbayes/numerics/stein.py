"""The Stein equation X = A X B + C, and the recursion of the same form. Covariances and perturbations need both.

With a `power` above one, B stands for its Kronecker power, which is never formed: each row of X is a symmetric
tensor, flattened, and B acts on one axis at a time.
"""

from typing import Any

import numpy as np

from nkbayes.numerics.autodiff import Array, primitive, value_of
from nkbayes.numerics.kernel import kernel
from nkbayes.support.errors import Reason, SolutionError

# The n-th doubling sums 2ⁿ terms, so a root closer to one than about 1e-9 counts as a unit root.
MOST_DOUBLINGS = 35
WORTH_SHRINKING = 2000  # entries of X, from which leaving out A's zero rows and columns saves more than it costs

_contiguous = np.ascontiguousarray


@kernel
def _rotated(x: np.ndarray, n: int) -> np.ndarray:
    """Each row's last axis becomes its first."""
    rest = x.shape[1] // n
    if rest == 1:
        return x
    out = np.empty_like(x)
    for r in range(len(x)):
        for i in range(n):
            for j in range(rest):
                out[r, i * rest + j] = x[r, j * n + i]
    return out


@kernel
def _times(x: np.ndarray, b: np.ndarray, axes: int) -> np.ndarray:
    for _ in range(axes):
        x = _rotated((x.reshape(-1, len(b)) @ b).reshape(x.shape), len(b))
    return x


@kernel
def _double(a: np.ndarray, b: np.ndarray, c: np.ndarray, power: int, mirrored: bool) -> tuple[np.ndarray, bool]:
    x = c.copy()
    for _ in range(MOST_DOUBLINGS):
        x += a @ _times(x, b, power)
        a = a @ a
        b = a.T.copy() if mirrored else b @ b
        if np.dot(a.ravel(), a.ravel()) * np.dot(b.ravel(), b.ravel()) ** power < 1e-30:
            return x, True
    return x, False


@kernel
def _carry(sources: np.ndarray, b: np.ndarray, power: int) -> np.ndarray:
    x = sources.copy()
    for k in range(1, len(x)):
        carried = _times(x[k - 1 : k], b, power)
        for i in range(x.shape[1]):
            x[k, i] += carried[0, i]
    return x


def _right_adjoint(x: np.ndarray, b: np.ndarray, bar: np.ndarray, power: int) -> np.ndarray:
    """Of B in X B."""
    n, total = len(b), bar
    for _ in range(power - 1):
        total = total + (bar := _rotated(_contiguous(bar), n))
    return _times(_contiguous(x), b, power - 1).reshape(-1, n).T @ total.reshape(-1, n)


def _solve(a: np.ndarray, b: np.ndarray, c: np.ndarray, power: int, mirrored: bool) -> np.ndarray:
    """`mirrored` says that B is A′. Only the rows of X that A both reads and writes need the doubling."""
    if c.size == 0:
        return c
    if c.size >= WORTH_SHRINKING and not (live := (read := a.any(axis=0)) & (written := a.any(axis=1))).all():

        def block(rows: Any) -> Any:
            return np.ix_(rows, rows) if mirrored else rows

        def moved(x: np.ndarray, rows: Any) -> np.ndarray:
            part = a[np.ix_(rows, read)]
            return part @ x[block(read)] @ part.T if mirrored else part @ _times(x[read], _contiguous(b), power)

        x, inner = c.copy(), a[np.ix_(live, live)]
        x[block(live)] = 0.0
        given = c[block(live)] + (moved(x, live) if (read != live).any() else 0.0)
        x[block(live)] = _solve(inner, inner.T if mirrored else b, given, power, mirrored)
        if (written != live).any():
            x[block(written)] = c[block(written)] + moved(x, written)
        return x
    x, converged = _double(_contiguous(a), _contiguous(b), _contiguous(c), power, mirrored)
    if not converged:
        raise SolutionError(Reason.UNSTABLE, "the states have a root on or outside the unit circle")
    return x


def stein(left: Array, right: Array, constant: Array, power: int = 1) -> Array:
    """X = Σ Aʲ C Bʲ, for A = `left` (m, m), B = `right` (n, n) and C = `constant` (m, n to the `power`)."""
    a, b = value_of(left), _contiguous(value_of(right))
    x = _solve(a, b, value_of(constant), power, False)

    def pullback(x_bar: np.ndarray) -> tuple[np.ndarray, ...]:
        c_bar = _solve(a.T, b.T, x_bar, power, False)
        return c_bar @ _times(x, b, power).T, _right_adjoint(a @ x, b, c_bar, power), c_bar

    return primitive(x, (left, right, constant), pullback)


def stationary_covariance(transition: Array, innovation_covariance: Array) -> Array:
    """The X in X = A X A′ + C, for a symmetric C."""
    a = value_of(transition)
    x = _solve(a, a.T, value_of(innovation_covariance), 1, True)

    def pullback(x_bar: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        c_bar = _solve(a.T, a, x_bar, 1, True)
        return (c_bar + c_bar.T) @ a @ x, c_bar

    return primitive(x, (transition, innovation_covariance), pullback)


def times(rows: Array, right: Array, power: int) -> Array:
    """X B."""
    x, b = _contiguous(value_of(rows)), _contiguous(value_of(right))
    return primitive(
        _times(x, b, power),
        (rows, right),
        lambda bar: (_times(_contiguous(bar), _contiguous(b.T), power), _right_adjoint(x, b, bar, power)),
    )


def carry(sources: Array, right: Array, power: int = 1) -> Array:
    """The rows x[k] = x[k − 1] B + sources[k]."""
    b = _contiguous(value_of(right))
    x = _carry(_contiguous(value_of(sources)), b, power)

    def pullback(bar: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sources_bar = _carry(_contiguous(bar[::-1]), _contiguous(b.T), power)[::-1]
        return sources_bar, _right_adjoint(x[:-1], b, sources_bar[1:], power)

    return primitive(x, (sources, right), pullback)
