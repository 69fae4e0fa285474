"""Loops over one contiguous vector, for kernels."""

import numpy as np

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
