"""Loops over vectors, for kernels."""

import numpy as np

from nkbayes.numerics.fours import four, put, total_of
from nkbayes.numerics.kernel import inner_kernel, kernel


@inner_kernel
def copy(out: np.ndarray, values: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = values[i]


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


dot = kernel(_dot, _nrt=False, fastmath={"contract", "reassoc"})  # or the sum would not vectorise


# The rest are for matrices whose rows are padded to whole fours.


@inner_kernel
def add(out: np.ndarray, a: np.ndarray, factor: float) -> None:
    """out += factor · a."""
    for j in range(0, out.size, 4):  # as one long row
        put(out, 0, j, four(out, 0, j) + factor * four(a, 0, j))


@inner_kernel
def add_row(out: np.ndarray, i: int, a: np.ndarray, k: int, factor: float) -> None:
    """out[i] += factor · a[k]."""
    for j in range(0, out.shape[1], 4):
        put(out, i, j, four(out, i, j) + factor * four(a, k, j))


@inner_kernel
def row_dot(a: np.ndarray, i: int, b: np.ndarray, k: int) -> float:
    total = four(a, i, 0) * four(b, k, 0)
    for j in range(4, a.shape[1], 4):
        total = total + four(a, i, j) * four(b, k, j)
    return total_of(total)
