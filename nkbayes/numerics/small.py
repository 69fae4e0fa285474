"""Linear algebra on small matrices, in place, for loops that cannot afford to allocate or to call BLAS.

A BLAS call costs more than the whole product of two 10 × 10 matrices. `multiply` instead works on
4 × 4 tiles of SIMD registers, so its matrices are padded with zeros to whole tiles.
"""

import math
from itertools import product
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from nkbayes.numerics.fours import four, four_down, put
from nkbayes.numerics.kernel import inner_kernel
from nkbayes.numerics.simd import Lanes, load, splat, vector_width
from nkbayes.numerics.stages import stage

TILE, TWO_TILES, THREE_TILES = 4, 8, 12
NEGLIGIBLE_PIVOT = 1e-13  # relative to the diagonal entry: below this a pivot is rounding error


def whole_fours(count: int) -> int:
    return -(-count // TILE) * TILE


@intrinsic(prefer_literal=True)
def _tile(context: Any, out: Any, a: Any, b: Any, row: Any, column: Any, keep: Any, width: Any) -> Any:
    """Up to three tiles of out = keep·out + a b. Numba does not keep tiles in vector registers by itself."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        *arrays, row, column, keep, _ = arguments
        kinds = signature.args[:3]
        arrays = [context.make_array(kind)(context, builder, array) for kind, array in zip(kinds, arrays, strict=True)]
        size = vector_width() if width.literal_value % vector_width() == 0 else TILE
        vector = ir.VectorType(ir.DoubleType(), size)
        rows = [builder.add(row, row.type(i)) for i in range(TILE)]
        columns = [builder.add(column, column.type(j)) for j in range(0, width.literal_value, size)]

        def address(which: int, *index: Any, kind: Any = vector) -> Any:
            pointer = cgutils.get_item_pointer(context, builder, kinds[which], arrays[which], index)
            return builder.bitcast(pointer, kind.as_pointer())

        sums = {place: cgutils.alloca_once_value(builder, vector(None)) for place in product(rows, columns)}
        with builder.if_then(keep):
            for place, total in sums.items():
                builder.store(builder.load(address(0, *place), align=8), total)
        with cgutils.for_range(builder, builder.extract_value(arrays[1].shape, 1)) as loop:
            rights = {j: Lanes(builder, builder.load(address(2, loop.index, j), align=8)) for j in columns}
            for i in rows:
                entry = splat(builder, vector, builder.load(address(1, i, loop.index, kind=ir.DoubleType())))
                for j, right in rights.items():
                    total = Lanes(builder, entry) * right + Lanes(builder, builder.load(sums[i, j]))
                    builder.store(total.value, sums[i, j])
        for place, total in sums.items():
            builder.store(builder.load(total), address(0, *place), align=8)
        return context.get_dummy_value()

    return types.void(out, a, b, types.intp, types.intp, types.boolean, width), generate


@inner_kernel
def multiply(out: np.ndarray, a: np.ndarray, b: np.ndarray, add: bool) -> None:
    """out = a b, or out += a b. `out` and `b` are row-major and padded; `a` may be a transposed view."""
    width = out.shape[1]
    paired = max(width - THREE_TILES, 0) if width % TWO_TILES else width
    for row in range(0, len(out), TILE):
        for column in range(0, paired, TWO_TILES):
            _tile(out, a, b, row, column, add, TWO_TILES)
        if width == TILE:
            _tile(out, a, b, row, 0, add, TILE)
        elif paired < width:
            _tile(out, a, b, row, paired, add, THREE_TILES)


@intrinsic
def _dots(context: Any, a: Any, b: Any, row: Any, column: Any) -> Any:
    """Three rows of `a` times four of `b`. Past the end of either, its last row stands in."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, starts = ir.VectorType(ir.DoubleType(), vector_width()), []
        for kind, value, first, count in zip((a, b), arguments[:2], arguments[2:], (3, 4), strict=True):
            array = context.make_array(kind)(context, builder, value)
            rows, length = cgutils.unpack_tuple(builder, array.shape)
            wanted, last = [builder.add(first, first.type(i)) for i in range(count)], builder.sub(rows, rows.type(1))
            taken = [builder.select(builder.icmp_signed("<", i, rows), i, last) for i in wanted]
            starts.append([builder.gep(array.data, [builder.mul(i, length)]) for i in taken])
        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(12)]
        with cgutils.for_range_slice(builder, length.type(0), length, length.type(vector.count)) as (k, _):
            lefts, rights = ([load(builder, start, k, vector.count) for start in side] for side in starts)
            for total, (right, left) in zip(sums, product(rights, lefts), strict=True):
                builder.store((left * right + Lanes(builder, builder.load(total))).value, total)
        totals = [Lanes(builder, builder.load(total)).sum() for total in sums]
        return context.make_tuple(builder, signature.return_type, totals)

    return types.UniTuple(types.float64, 12)(a, b, types.intp, types.intp), generate


@stage
def row_products(out: np.ndarray, a: np.ndarray, b: np.ndarray, lower: bool) -> int:
    """out = a b′, or just its lower triangle, for long rows of whole vectors. Unlike BLAS, it copies neither."""
    for row in range(0, len(a), 3):
        for column in range(0, min(len(b), row + 3) if lower else len(b), 4):
            dots = _dots(a, b, row, column)
            for j in range(4):
                for i in range(3):
                    if row + i < len(a) and column + j < len(b):
                        out[row + i, column + j] = dots[3 * j + i]
    return 0


@inner_kernel
def transpose(out: np.ndarray, a: np.ndarray) -> None:
    for j in range(0, out.shape[1], 4):
        for i in range(len(out)):
            put(out, i, j, four_down(a, j, i))


@inner_kernel
def scale(out: np.ndarray, a: np.ndarray, factor: float) -> None:
    """out = factor · a. A factor of zero gives zeros, even of NaN."""
    for j in range(0, out.size, 4):  # as one long row
        if factor:
            put(out, 0, j, factor * four(a, 0, j))
        else:
            put(out, 0, j, 0.0)


@inner_kernel
def invert(a: np.ndarray, n: int, unit: np.ndarray, work: np.ndarray) -> float:
    """A padded covariance's leading n × n block, in place, by Gauss and Jordan's method.

    Returns its log determinant, or NaN if it is singular. `unit` is the identity, and `work` has two rows.
    """
    logs, pivots = 0.0, 1.0
    for k in range(n):
        work[0, k] = NEGLIGIBLE_PIVOT * abs(a[k, k])
    for k in range(n):
        if not a[k, k] > work[0, k]:
            return math.nan
        inverse, pivots = 1.0 / a[k, k], pivots * a[k, k]
        if not 1e-100 < pivots < 1e100:
            logs, pivots = logs + math.log(pivots), 1.0
        for i in range(n):
            work[1, i] = a[i, k]
        for j in range(0, a.shape[1], 4):
            others = 1.0 - four(unit, k, j)
            lead = inverse * (four(a, k, j) * others + four(unit, k, j))
            for i in range(n):
                put(a, i, j, four(a, i, j) * others - work[1, i] * lead)
            put(a, k, j, lead)
    return logs + math.log(pivots)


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
