"""Four neighbours in a row as one value, for kernels whose rows are short.

Numba's own loops check each row for overlaps and left-over entries, which costs more than a dozen sums. Rows that are
padded to whole fours need neither. `four(matrix, i, j)` reads from column j on, `put` writes, and +, − and * take
fours and numbers.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from nkbayes.numerics.simd import Lanes, splat

_VECTOR = ir.VectorType(ir.DoubleType(), 4)


class _Four(types.Type):
    def __init__(self) -> None:
        super().__init__("four")


@register_model(_Four)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


FOUR = _Four()
_OPERANDS = [(FOUR, FOUR), (FOUR, types.float64), (types.float64, FOUR)]


def _define(operation: Any) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = [each if each.type == _VECTOR else splat(builder, _VECTOR, each) for each in arguments]
        return operation(*(Lanes(builder, vector) for vector in vectors)).value

    type_callable(operation)(lambda context: lambda a, b: FOUR if (a, b) in _OPERANDS else None)
    for operands in _OPERANDS:
        lower_builtin(operation, *operands)(generate)


for _operation in operator.add, operator.sub, operator.mul:
    _define(_operation)


def _place(context: Any, builder: Any, kind: Any, matrix: Any, *index: Any) -> Any:
    return cgutils.get_item_pointer(context, builder, kind, context.make_array(kind)(context, builder, matrix), index)


@intrinsic
def four(context: Any, matrix: Any, i: Any, j: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(
            builder.bitcast(_place(context, builder, matrix, *arguments), _VECTOR.as_pointer()), align=8
        )

    return FOUR(matrix, types.intp, types.intp), generate


@intrinsic
def put(context: Any, matrix: Any, i: Any, j: Any, value: Any) -> Any:
    """A number is written four times."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = builder.bitcast(_place(context, builder, matrix, *arguments[:3]), _VECTOR.as_pointer())
        builder.store(arguments[3] if value == FOUR else splat(builder, _VECTOR, arguments[3]), place, align=8)
        return context.get_dummy_value()

    return types.void(matrix, types.intp, types.intp, value), generate


@intrinsic
def four_down(context: Any, matrix: Any, i: Any, j: Any) -> Any:
    """From row i on, in one column."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (array, i, j), result = arguments, _VECTOR(None)
        for k in range(4):
            entry = builder.load(_place(context, builder, matrix, array, builder.add(i, i.type(k)), j))
            result = builder.insert_element(result, entry, ir.IntType(32)(k))
        return result

    return FOUR(matrix, types.intp, types.intp), generate


@intrinsic
def total_of(context: Any, value: Any) -> Any:
    return types.float64(FOUR), lambda context, builder, _, arguments: Lanes(builder, arguments[0]).sum()
