"""Arithmetic on whole rows as vector instructions, where Numba's own loops would spend their time on set-up.

Numba checks each short loop for overlapping arrays and left-over elements. Rows of a fixed length need neither.
LLVM splits the vectors to fit the processor.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from nkbayes.numerics.kernel import kernel

CACHE_LINE = 64  # bytes, which is also the widest vector
CONTRACT = ["contract"]


@kernel
def aligned_rows(rows: int, columns: int) -> np.ndarray:
    """An empty matrix in which no vector straddles two cache lines, if a row is a whole number of them."""
    room = np.empty(rows * columns + CACHE_LINE // 8)
    start = (-np.intp(room.ctypes.data) % CACHE_LINE) // 8
    return room[start : start + rows * columns].reshape(rows, columns)


def splat(builder: Any, vector: Any, number: Any) -> Any:
    first = builder.insert_element(vector(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))


def multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=CONTRACT), c, flags=CONTRACT)


def row_operation(length: int, combine: Callable[..., Any]) -> Any:
    """For kernels, f(rows, target, operands) sets a row to combine(builder, *operands).

    An integer operand names a row, which may be the target. A float is the same in every lane.
    """
    vector = ir.VectorType(ir.DoubleType(), CACHE_LINE // 8)

    @intrinsic
    def operation(context: Any, rows: Any, target: Any, operands: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            def start_of(row: Any, kind: Any) -> Any:
                row = context.cast(builder, row, kind, types.intp)
                first = builder.mul(row, row.type(length))
                return builder.bitcast(builder.gep(data, [first]), vector.as_pointer())

            data = context.make_array(rows)(context, builder, arguments[0]).data
            given = zip(cgutils.unpack_tuple(builder, arguments[2]), operands, strict=True)
            sources = [
                start_of(each, kind) if isinstance(kind, types.Integer) else splat(builder, vector, each)
                for each, kind in given
            ]
            out = start_of(arguments[1], target)
            for k in map(ir.IntType(32), range(length // vector.count)):
                values = [v if v.type == vector else builder.load(builder.gep(v, [k]), align=8) for v in sources]
                builder.store(combine(builder, *values), builder.gep(out, [k]), align=8)
            return context.get_dummy_value()

        return types.void(rows, target, operands), generate

    return operation


@intrinsic
def use_widest_vectors(context: Any) -> Any:
    """In the calling kernel's loops. Left alone, LLVM uses half the width that recent Intel processors have."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        set.add(builder.function.attributes, f'"prefer-vector-width"="{8 * CACHE_LINE}"')  # llvmlite has no name for it
        return context.get_dummy_value()

    return types.void(), generate
