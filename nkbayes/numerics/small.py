"""Linear algebra on small matrices, in place, for loops that cannot afford to allocate or to call BLAS.

A BLAS call costs more than the whole product of two 10 × 10 matrices. `multiply` instead works on
4 × 4 tiles of SIMD registers, so its matrices are padded with zeros to whole tiles.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from nkbayes.numerics.kernel import inner_kernel
from nkbayes.numerics.simd import multiply_add, splat

TILE, TWO_TILES = 4, 8
NEGLIGIBLE_PIVOT = 1e-13  # relative to the diagonal entry: below this a pivot is rounding error


def padded(array: np.ndarray) -> np.ndarray:
    """A vector or matrix with zeros added, up to whole tiles."""
    out = np.zeros([-(-size // TILE) * TILE for size in array.shape])
    out[tuple(slice(size) for size in array.shape)] = array
    return out


@intrinsic(prefer_literal=True)
def _tile(context: Any, out: Any, a: Any, b: Any, row: Any, column: Any, keep: Any, width: Any) -> Any:
    """A tile, or two side by side, of out = keep·out + a b. Numba does not keep tiles in vector registers by itself."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        *arrays, row, column, keep, _ = arguments
        kinds = signature.args[:3]
        arrays = [context.make_array(kind)(context, builder, array) for kind, array in zip(kinds, arrays, strict=True)]
        vector = ir.VectorType(ir.DoubleType(), width.literal_value)
        rows = [builder.add(row, row.type(i)) for i in range(TILE)]

        def address(which: int, *index: Any, kind: Any = vector) -> Any:
            pointer = cgutils.get_item_pointer(context, builder, kinds[which], arrays[which], index)
            return builder.bitcast(pointer, kind.as_pointer())

        sums = []
        for i in rows:
            start = builder.select(keep, builder.load(address(0, i, column), align=8), vector(None))
            sums.append(cgutils.alloca_once_value(builder, start))
        with cgutils.for_range(builder, builder.extract_value(arrays[1].shape, 1)) as loop:
            right = builder.load(address(2, loop.index, column), align=8)
            for i, total in zip(rows, sums, strict=True):
                entry = builder.load(address(1, i, loop.index, kind=ir.DoubleType()))
                builder.store(multiply_add(builder, splat(builder, vector, entry), right, builder.load(total)), total)
        for i, total in zip(rows, sums, strict=True):
            builder.store(builder.load(total), address(0, i, column), align=8)
        return context.get_dummy_value()

    return types.void(out, a, b, types.intp, types.intp, types.boolean, width), generate


@inner_kernel
def multiply(out: np.ndarray, a: np.ndarray, b: np.ndarray, add: bool) -> None:
    """out = a b, or out += a b. `out` and `b` are row-major and padded; `a` may be a transposed view."""
    paired = out.shape[1] // TWO_TILES * TWO_TILES
    for row in range(0, out.shape[0] - TILE + 1, TILE):
        for column in range(0, paired, TWO_TILES):
            _tile(out, a, b, row, column, add, TWO_TILES)
        if paired + TILE <= out.shape[1]:
            _tile(out, a, b, row, paired, add, TILE)


@inner_kernel
def transpose(out: np.ndarray, a: np.ndarray) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = a[j, i]


@inner_kernel
def cholesky(out: np.ndarray, a: np.ndarray, n: int) -> int:
    """The lower factor of a's leading n × n block. A zero pivot gives a zero column. Returns the rank."""
    rank = 0
    for j in range(n):
        pivot = a[j, j]
        for k in range(j):
            pivot -= out[j, k] * out[j, k]
        scale = 0.0
        if pivot > NEGLIGIBLE_PIVOT * abs(a[j, j]):
            scale = 1.0 / np.sqrt(pivot)
            rank += 1
        out[j, j] = pivot * scale
        for i in range(j + 1, n):
            total = a[i, j]
            for k in range(j):
                total -= out[i, k] * out[j, k]
            out[i, j] = total * scale
    return rank


@inner_kernel
def cholesky_adjoint(a_bar: np.ndarray, factor: np.ndarray, factor_bar: np.ndarray, n: int) -> None:
    """Add to the symmetric `a_bar`. This uses up `factor_bar`."""
    for j in range(n - 1, -1, -1):
        if factor[j, j] == 0.0:
            continue
        scale = 1.0 / factor[j, j]
        diagonal_bar = factor_bar[j, j]
        for i in range(j + 1, n):
            total_bar = factor_bar[i, j] * scale
            diagonal_bar -= total_bar * factor[i, j]
            a_bar[i, j] += 0.5 * total_bar
            a_bar[j, i] += 0.5 * total_bar
            for k in range(j):
                factor_bar[i, k] -= total_bar * factor[j, k]
                factor_bar[j, k] -= total_bar * factor[i, k]
        pivot_bar = 0.5 * diagonal_bar * scale
        a_bar[j, j] += pivot_bar
        for k in range(j):
            factor_bar[j, k] -= 2.0 * pivot_bar * factor[j, k]


@inner_kernel
def invert_lower(out: np.ndarray, factor: np.ndarray, n: int) -> None:
    for i in range(n):
        out[i, i] = scale = 1.0 / factor[i, i]
        for j in range(i):
            total = 0.0
            for k in range(j, i):
                total -= factor[i, k] * out[k, j]
            out[i, j] = total * scale
