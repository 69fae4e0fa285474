"""A schedule of formulas as machine code that takes one vector of points at a time, kept on disk.

No source text is made or run, and none of a user's names enters the code.
"""

import hashlib
import inspect
import sys
from collections import defaultdict
from typing import Any, NamedTuple

import casadi as ca
import llvmlite
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from nkbayes.numerics import elementary, simd
from nkbayes.numerics.kernel import addressed_kernel, read_checked, write_checked
from nkbayes.numerics.scalar_code import FUNCTIONS, function_of
from nkbayes.numerics.schedule import LOAD, STORE, Piece, Schedule
from nkbayes.numerics.simd import Lanes, processor, splat, vector_at, vector_width
from nkbayes.numerics.stages import Call, invoke, stage
from nkbayes.support.storage import cache_folder

SIDE_BY_SIDE = 4  # vectors in one exp or log
_FLOAT, _WORD = ir.DoubleType(), ir.IntType(64)
# The scalar registers, the slots, two arrays of inputs, the outputs; the length of their rows; and `function_of`
_SIGNATURE = ir.FunctionType(ir.VoidType(), [*[_FLOAT.as_pointer()] * 5, _WORD, _WORD])
_OPERATORS = {
    ca.OP_ADD: Lanes.__add__,
    ca.OP_SUB: Lanes.__sub__,
    ca.OP_MUL: Lanes.__mul__,
    ca.OP_DIV: Lanes.__truediv__,
}


def _target() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    name, features = processor()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(name, features, opt=2, codemodel="jitdefault", jit=True)


def _function(module: ir.Module, name: str, kind: Any = _SIGNATURE) -> tuple[Any, Any]:
    function = ir.Function(module, kind, name)
    for argument in function.args:
        if argument.type != _WORD:
            argument.add_attribute("noalias")
    return function, ir.IRBuilder(function.append_basic_block())


def _batch_function(module: ir.Module, operation: int, width: int) -> Any:
    """f(slots, vectors) takes their exp or log in place."""
    name, compute = ("exp_all", elementary.exp_of) if operation == ca.OP_EXP else ("log_all", elementary.log_of)
    function, builder = _function(module, name, ir.FunctionType(ir.VoidType(), [_FLOAT.as_pointer(), _WORD]))
    slots, count = function.args
    start = _WORD(0)
    for together in SIDE_BY_SIDE, 1:
        stop = builder.mul(builder.and_(count, _WORD(-together)), _WORD(width))
        with cgutils.for_range_slice(builder, start, stop, _WORD(together * width)) as (position, _):
            place = vector_at(builder, slots, position, together * width)
            builder.store(compute(Lanes(builder, builder.load(place, align=8))).value, place, align=8)
        start = stop
    builder.ret_void()
    return function


def _piece_function(module: ir.Module, name: str, plan: Schedule, piece: Piece, width: int) -> Any:
    function, builder = _function(module, name)
    registers, slots, *inputs, out, stride, other_functions = function.args
    vector, known, writes = ir.VectorType(_FLOAT, width), dict[int, Lanes](), defaultdict(list)
    for k, slot in piece.writes:
        writes[k].append(slot)

    def row(array: Any, number: int) -> Any:
        return vector_at(builder, array, builder.mul(stride, _WORD(number)), width)

    def operand(n: int) -> Lanes:
        """Whatever lies in memory is loaded for each use, which is cheaper than holding a register for it."""
        if ~n in known:
            return known[~n]
        if n >= 0:
            return Lanes(builder, splat(builder, vector, builder.load(builder.gep(registers, [_WORD(n)]))))
        operation, array, number = plan.nodes[~n]
        slot = piece.reads.get(~n, 0)
        place = (
            row(inputs[array], number) if operation == LOAD else vector_at(builder, slots, _WORD(slot * width), width)
        )
        return Lanes(builder, builder.load(place, align=8))

    def lane_by_lane(operation: int, a: Lanes, b: Lanes) -> Lanes:
        call = builder.inttoptr(other_functions, ir.FunctionType(_FLOAT, [_WORD, _FLOAT, _FLOAT]).as_pointer())
        result = vector(None)
        for lane in map(ir.IntType(32), range(width)):
            given = [builder.extract_element(each.value, lane) for each in (a, b)]
            result = builder.insert_element(result, builder.call(call, [_WORD(FUNCTIONS[operation]), *given]), lane)
        return Lanes(builder, result)

    def write(k: int) -> None:
        for slot in writes.pop(k, ()):
            builder.store(operand(~k).value, vector_at(builder, slots, _WORD(slot * width), width), align=8)

    for k in piece.nodes:
        operation, a, b = plan.nodes[k]
        if operation == STORE:
            builder.store(operand(a).value, row(out, b), align=8)
        elif operation == ca.OP_NEG:
            known[k] = Lanes(builder, builder.fneg(operand(a).value))
        elif operation in _OPERATORS:
            known[k] = _OPERATORS[operation](operand(a), operand(b))
        else:
            known[k] = lane_by_lane(operation, operand(a), operand(b))
        write(k)
    for k in list(writes):
        write(k)
    builder.ret_void()
    return function


def _object_code(plan: Schedule, width: int) -> bytes:
    module = ir.Module()
    module.triple = binding.get_process_triple()
    batches = {operation: _batch_function(module, operation, width) for operation in (ca.OP_EXP, ca.OP_LOG)}
    whole, builder = _function(module, "formulas")
    for number, piece in enumerate(plan.pieces):
        builder.call(_piece_function(module, f"piece{number}", plan, piece, width), whole.args)
        for operation, first, count in piece.then:
            builder.call(batches[operation], [builder.gep(whole.args[1], [_WORD(first * width)]), _WORD(count)])
    builder.ret_void()
    return _target().emit_object(binding.parse_assembly(str(module)))


def _other_function(operation: int, a: float, b: float) -> float:
    return function_of(operation, a, b)


_compile_other_function = addressed_kernel(_other_function, allocates=False)


class Entry(NamedTuple):
    address: int
    width: int  # points at a time
    other_functions: int


class VectorCode:
    """Its machine code lives as long as it does."""

    def __init__(self, plan: Schedule) -> None:
        width = vector_width()
        sources = [inspect.getsource(module) for module in (sys.modules[__name__], elementary, simd)]
        key = repr((sources, FUNCTIONS, processor(), llvmlite.__version__, ca.__version__, plan))
        name = f"formulas-{hashlib.sha256(key.encode()).hexdigest()[:24]}"
        if (code := read_checked(cache_folder("kernels") / name)) is None:
            write_checked(cache_folder("kernels") / name, code := _object_code(plan, width))
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _target())
        self._engine.add_object_file(binding.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        others = _compile_other_function(types.float64(types.int64, types.float64, types.float64))
        self.entry, self.slots = Entry(self._engine.get_function_address("formulas"), width, others), plan.slots * width


@intrinsic
def _enter(context: Any, entry: Any, arrays: Any, stride: Any, lane: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, _, others = cgutils.unpack_tuple(builder, arguments[0])
        given = zip(arrays, cgutils.unpack_tuple(builder, arguments[1]), strict=True)
        data = [context.make_array(kind)(context, builder, array).data for kind, array in given]
        data[2:] = [builder.gep(rows, [arguments[3]]) for rows in data[2:]]
        builder.call(builder.inttoptr(address, _SIGNATURE.as_pointer()), [*data, arguments[2], others])
        return context.get_dummy_value()

    return types.void(entry, arrays, types.int64, types.int64), generate


@stage
def at_points(
    points: np.ndarray,
    more: np.ndarray,
    out: np.ndarray,
    count: int,
    scalar_part: Call,
    registers: np.ndarray,
    slots: np.ndarray,
    entry: Entry,
) -> int:
    """The first three have a row for each symbol or output, of whole vectors. Past `count` points, `out` is zero."""
    invoke(scalar_part)
    for lane in range(0, out.shape[1], entry.width):
        _enter(entry, (registers, slots, points, more, out), out.shape[1], lane)
    for lane in range(count, out.shape[1]):
        for row in range(len(out)):
            out[row, lane] = 0.0
    return 0
