"""How every Numba kernel is compiled."""

from collections.abc import Callable
from typing import Any

import numba

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use and keep the result on disk.

    Kernels release the GIL, and give inf or NaN where Python would raise. They may fuse a multiplication
    with an addition, but take no other liberty with floating point, so their callers can test for NaN.
    """
    return numba.njit(cache=True, **_OPTIONS)(function)


def inner_kernel(function: Callable[..., Any]) -> Any:
    """A kernel for the inside of a hot loop. It cannot allocate, and so need not count references to arrays."""
    return numba.njit(cache=True, _nrt=False, **_OPTIONS)(function)
