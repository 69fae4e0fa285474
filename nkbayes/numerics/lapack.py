"""SciPy's BLAS and LAPACK, for kernels."""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from nkbayes.numerics.kernel import inner_kernel

AS_IS, FLIPPED, LOWER, UPPER = map(ord, "NTLU")
TINY = 500  # multiplications, below which a call of BLAS costs more than a plain loop


def routine(library: str, name: str) -> Any:
    """A routine of "blas" or "lapack", with its Fortran arguments. To Fortran, a matrix here is its transpose.

    Give a letter as its `ord`. What it writes must be an array, of int32 for integers.
    """
    symbol = f"nkbayes_{name}"  # by name, since an address could not be kept on disk
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    pointer = ir.IntType(8).as_pointer()

    @intrinsic
    def call(context: Any, *given: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            def address(kind: Any, value: Any) -> Any:
                if isinstance(kind, types.Array):
                    return context.make_array(kind)(context, builder, value).data
                wide = types.float64 if isinstance(kind, types.Float) else types.int64
                return cgutils.alloca_once_value(builder, context.cast(builder, value, kind, wide))

            pairs = zip(given, cgutils.unpack_tuple(builder, arguments[0]), strict=True)
            pointers = [builder.bitcast(address(*pair), pointer) for pair in pairs]
            kind = ir.FunctionType(ir.VoidType(), [pointer] * len(given))
            builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), pointers)
            return context.get_dummy_value()

        return types.void(types.StarArgTuple.from_types(given)), generate

    return call


dgemm, dgemv = routine("blas", "dgemm"), routine("blas", "dgemv")
dgetrf, dgetrs = routine("lapack", "dgetrf"), routine("lapack", "dgetrs")


@inner_kernel
def product(out: np.ndarray, a: np.ndarray, b: np.ndarray, flip_a: int, flip_b: int, keep: float) -> None:
    """out = keep · out + a b, for contiguous matrices. Either factor is taken AS_IS or FLIPPED, and keep is 0 or 1."""
    (m, n), k = out.shape, a.shape[0] if flip_a == FLIPPED else a.shape[1]
    if m * n * k < TINY:
        for i in range(m):
            for j in range(n):
                total = out[i, j] if keep else 0.0
                for l in range(k):
                    total += (a[l, i] if flip_a == FLIPPED else a[i, l]) * (b[j, l] if flip_b == FLIPPED else b[l, j])
                out[i, j] = total
    elif n == 1:
        dgemv(AS_IS + FLIPPED - flip_a, a.shape[1], a.shape[0], 1.0, a, a.shape[1], b, 1, keep, out, 1)
    elif m == 1:
        dgemv(flip_b, b.shape[1], b.shape[0], 1.0, b, b.shape[1], a, 1, keep, out, 1)
    else:
        dgemm(flip_b, flip_a, n, m, k, 1.0, b, b.shape[1], a, a.shape[1], keep, out, n)
