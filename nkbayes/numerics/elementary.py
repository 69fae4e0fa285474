"""exp and log without branches or library calls, on whole vectors, and about five times faster than the C library's.

They are good to two units in the last place. Results below about 1e-307 are zero, and arguments of `log` below that
count as zero.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from nkbayes.numerics.simd import Lanes

# log 2 in two parts. The first ends in zero bits, so that its product with an exponent is exact.
LOG2_HIGH, LOG2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in a float's lowest bits
ROUNDER_BITS = int(np.float64(ROUNDER).view(np.int64))
ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
EXP_SERIES = [1 / math.factorial(k) for k in range(2, 14)]
ATANH_SERIES = [2 / k for k in range(3, 23, 2)]


def _polynomial(coefficients: list[float], x: Lanes) -> Lanes:
    """Lowest power first. The even and the odd powers go apart, so that the processor can work on both at once."""
    square, halves = x * x, []
    for half in coefficients[::2], coefficients[1::2]:
        total: Any = half[-1]
        for coefficient in half[-2::-1]:
            total = square * total + coefficient
        halves.append(total)
    return x * halves[1] + halves[0]


def exp_of(x: Lanes) -> Lanes:
    shifted = x * (1 / math.log(2.0)) + ROUNDER
    k = shifted - ROUNDER
    r = k * -LOG2_LOW + (k * -LOG2_HIGH + x)
    value = (r * r * _polynomial(EXP_SERIES, r) + r + 1.0) * ((shifted.bits() + 1023) << 52).as_float()
    return value.unless(x, "<", -708.0, 0.0).unless(x, ">", 709.0, math.inf)


def log_of(x: Lanes) -> Lanes:
    # x = 2ᵏ m with m between √½ and √2, and log m = 2 atanh(s)
    offset = x.bits() + ((1023 << 52) - ROOT_HALF_BITS)
    k = ((offset >> 52) + ROUNDER_BITS).as_float() - (ROUNDER + 1023)
    f = ((offset & (2**52 - 1)) + ROOT_HALF_BITS).as_float() - 1.0
    s = f / (f + 2.0)
    square = s * s
    value = k * LOG2_HIGH + (f - (s * (f - square * _polynomial(ATANH_SERIES, square)) - k * LOG2_LOW))
    value = value.unless(x, "<", 2.3e-308, -math.inf).unless(x, "<", 0.0, math.nan)
    return x.unless(x, "<", math.inf, value)


def _for_kernels(function: Callable[[Lanes], Lanes]) -> Any:
    """On a number. A loop over it vectorises."""

    @intrinsic
    def scalar(context: Any, x: Any) -> Any:
        return types.float64(types.float64), lambda context, builder, _, given: function(Lanes(builder, given[0])).value

    return scalar


exp, log = _for_kernels(exp_of), _for_kernels(log_of)
