"""How every Numba kernel is compiled."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use and keep the result on disk.

    Kernels release the GIL, and give inf or NaN where Python would raise. They may fuse a multiplication
    with an addition, but take no other liberty with floating point, so their callers can test for NaN.
    """
    return numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})(function)
