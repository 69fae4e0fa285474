"""exp and log without branches or library calls, so that loops over them vectorise.

They are good to two units in the last place, and about three times faster than the C library's in such loops.
Results below about 1e-307 are zero, and arguments of `log` below that count as zero.
"""

import math
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

# log 2 in two parts. The first ends in zero bits, so that its product with an exponent is exact.
LOG2_HIGH, LOG2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in a float's lowest bits
ROUNDER_BITS = int(np.float64(ROUNDER).view(np.int64))
ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
ATANH_SERIES = tuple(2 / k for k in range(21, 1, -2))

_inlined = numba.njit(inline="always", error_model="numpy")


def _reinterpret(source: types.Type, target: types.Type) -> Any:
    @intrinsic
    def cast(context: Any, value: Any) -> Any:
        return target(source), lambda context, builder, _, values: builder.bitcast(
            values[0], context.get_value_type(target)
        )

    return cast


_bits = _reinterpret(types.float64, types.int64)
_float = _reinterpret(types.int64, types.float64)


@intrinsic
def _horner(context: Any, coefficients: Any, x: Any) -> Any:
    """A polynomial, highest power first. Unrolled here, since an inner loop would stop the outer vectorising."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = builder.extract_value(arguments[0], 0)
        for k in range(1, len(coefficients)):
            product = builder.fmul(total, arguments[1], flags=["contract"])
            total = builder.fadd(product, builder.extract_value(arguments[0], k), flags=["contract"])
        return total

    return types.float64(coefficients, types.float64), generate


@_inlined
def exp(x: float) -> float:
    shifted = x * (1 / math.log(2.0)) + ROUNDER
    k = shifted - ROUNDER
    value = _horner(EXP_SERIES, (x - k * LOG2_HIGH) - k * LOG2_LOW) * _float((_bits(shifted) + 1023) << 52)
    value = 0.0 if x < -708.0 else value
    return math.inf if x > 709.0 else value


@_inlined
def log(x: float) -> float:
    # x = 2ᵏ m with m between √½ and √2, and log m = 2 atanh(s)
    offset = _bits(x) - ROOT_HALF_BITS
    k = _float((offset >> 52) + ROUNDER_BITS) - ROUNDER
    f = _float((offset & (2**52 - 1)) + ROOT_HALF_BITS) - 1.0
    s = f / (2.0 + f)
    value = k * LOG2_HIGH + (f - (s * (f - s * s * _horner(ATANH_SERIES, s * s)) - k * LOG2_LOW))
    value = -math.inf if x < 2.3e-308 else value
    value = math.nan if x < 0.0 else value
    return value if x < math.inf else x
