"""Functions on a box, held as their values at a tensor grid of Chebyshev nodes, and their values a period later."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.special import ndtr

FAR = 12.0  # s.d. of an innovation, beyond which a bound makes no difference
FINE = legendre.leggauss(150)


class Axis(NamedTuple):
    lower: float
    upper: float
    size: int  # the number of nodes. A state that does not move has one

    @property
    def nodes(self) -> np.ndarray:
        return self.lower + (self.upper - self.lower) * (chebyshev.chebpts1(self.size) + 1) / 2

    def scaled(self, factor: float) -> "Axis":
        return Axis(factor * self.lower, factor * self.upper, self.size)

    def covering(self, x: np.ndarray) -> "Axis":
        return Axis(min(self.lower, x.min()), max(self.upper, x.max()), self.size)

    def cardinals(self, x: np.ndarray, derivative: int = 0) -> np.ndarray:
        """(..., size): the weights on the nodes' values that give their polynomial, or its derivative, at x."""
        half = (self.upper - self.lower) / 2 or 1.0
        series = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(self.size), self.size - 1))
        series = chebyshev.chebder(series, derivative, scl=1 / half)
        return chebyshev.chebvander((x - self.lower) / half - 1, len(series) - 1) @ series


def by_row(factors: Sequence[np.ndarray], rows: int) -> np.ndarray:
    """The Kronecker product of matrices (rows, ·), row by row."""
    return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(rows, -1), factors, np.ones((rows, 1)))


def grid_of(axes: Sequence[Axis]) -> np.ndarray:
    """(states, N), with the last state changing fastest."""
    return np.reshape(np.meshgrid(*(axis.nodes for axis in axes), indexing="ij"), (len(axes), -1))


def interpolation(axes: Sequence[Axis], x: np.ndarray, slope_in: int | None = None) -> np.ndarray:
    """(points, N): from values on the grid to those at x (states, points), or to the derivative in one state."""
    return by_row([axis.cardinals(x[s], int(s == slope_in)) for s, axis in enumerate(axes)], x.shape[1])


def stopped_normal(lower: np.ndarray, upper: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's nodes and weights (rows, count) for a standard normal that stops at each row's bounds.

    Stopping Hermite's nodes instead would put kinks in every expectation, and the solution would converge slowly.
    Lanczos's recursion on a fine rule gives the matrix whose eigenvalues are the nodes.
    """
    lower, upper = (np.clip(bound, -FAR, FAR)[:, None] for bound in (lower, upper))
    inside = lower + (upper - lower) * (FINE[0] + 1) / 2
    density = FINE[1] * (upper - lower) / 2 * np.exp(-(inside**2) / 2) / np.sqrt(2 * np.pi)
    points, basis = np.hstack([lower, inside, upper]), np.sqrt(np.hstack([ndtr(lower), density, ndtr(-upper)]))[:, None]
    for _ in range(count - 1):
        new = basis[:, -1:] * points[:, None]
        for _ in range(2):  # once leaves rounding errors that grow
            new = new - new @ basis.mT @ basis
        basis = np.hstack([basis, new / np.linalg.norm(new, axis=2, keepdims=True)])
    nodes, vectors = np.linalg.eigh(basis * points[:, None] @ basis.mT)
    return nodes, vectors[:, 0] ** 2


class Shock(NamedTuple):
    persistence: float
    sd: float
    size: int  # the number of quadrature nodes


class Step:
    """From P points to next period's Q quadrature nodes at each. The last states are the shocks.

    Next period's lagged states are the same at every node, so `lagged` (P, ·) interpolates in those.
    """

    def __init__(self, axes: Sequence[Axis], shocks: Sequence[Shock], x: np.ndarray) -> None:
        first, nodes, weights, self._cardinals = len(axes) - len(shocks), [], [], []
        for axis, shock, today in zip(axes[first:], shocks, x[first:], strict=True):
            means, which = np.unique(shock.persistence * today, return_inverse=True)
            sd = abs(shock.sd) or 1.0
            innovations, chances = stopped_normal((axis.lower - means) / sd, (axis.upper - means) / sd, shock.size)
            self._cardinals.append(axis.cardinals(means[:, None] + sd * innovations)[which])
            nodes.append(np.sign(shock.sd) * innovations[which])
            weights.append(chances[which])
        self.weights = by_row(weights, x.shape[1])  # (P, Q)
        picks = np.indices([shock.size for shock in shocks]).reshape(len(shocks), -1)
        self.innovations = np.array([each[:, pick] for each, pick in zip(nodes, picks, strict=True)])  # (shocks, P, Q)

    def ahead(self, values: np.ndarray, lagged: np.ndarray) -> np.ndarray:
        """Next period's values (rows, P, Q) of functions (rows, N)."""
        values = lagged @ values.reshape(len(values), lagged.shape[1], -1)
        for cardinals in self._cardinals:  # each takes the first axis that is left, and puts its nodes last
            values = (cardinals @ values.reshape(*values.shape[:2], cardinals.shape[2], -1)).mT
        return values.reshape(*values.shape[:2], -1)

    def expectation(self, factors: np.ndarray | float, lagged: np.ndarray) -> np.ndarray:
        """The matrix (P, N) that takes a function f to E[factors · f′], for `factors` (P, Q)."""
        rows = factors * self.weights
        for cardinals in self._cardinals:
            rows = rows.reshape(*cardinals.shape[:2], -1).mT @ cardinals
        return by_row([lagged, rows.reshape(len(rows), -1)], len(rows))
