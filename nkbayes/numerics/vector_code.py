"""A schedule of formulas as machine code that takes one vector of points at a time, kept on disk.

It is written in LLVM's assembly language, from numbers alone: no text of a user's enters it.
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
from nkbayes.numerics.simd import Lanes, processor, vector_at, vector_width
from nkbayes.numerics.stages import Call, invoke, stage
from nkbayes.support.storage import cache_folder

SIDE_BY_SIDE = 4  # vectors in one exp or log
_FLOAT, _WORD = ir.DoubleType(), ir.IntType(64)
# The scalar registers, the slots, two arrays of inputs, the outputs; the length of their rows; and `function_of`
_SIGNATURE = ir.FunctionType(ir.VoidType(), [*[_FLOAT.as_pointer()] * 5, _WORD, _WORD])
_PARAMETERS = ", ".join(
    [
        *(f"double* %{name}" for name in ("registers", "slots", "inputs0", "inputs1", "out")),
        "i64 %stride",
        "i64 %others",
    ]
)
_OPERATORS = {ca.OP_ADD: "fadd", ca.OP_SUB: "fsub", ca.OP_MUL: "fmul", ca.OP_DIV: "fdiv"}
_BATCHED = {ca.OP_EXP: elementary.exp_of, ca.OP_LOG: elementary.log_of}


def _target() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    name, features = processor()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(name, features, opt=1, codemodel="jitdefault", jit=True)


def _batch_function(module: ir.Module, operation: int, width: int) -> None:
    """f(slots, vectors) takes their exp or log in place."""
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [_FLOAT.as_pointer(), _WORD]), f"batch{operation}")
    builder, compute = ir.IRBuilder(function.append_basic_block()), _BATCHED[operation]
    slots, count = function.args
    start = _WORD(0)
    for together in SIDE_BY_SIDE, 1:
        stop = builder.mul(builder.and_(count, _WORD(-together)), _WORD(width))
        with cgutils.for_range_slice(builder, start, stop, _WORD(together * width)) as (position, _):
            place = vector_at(builder, slots, position, together * width)
            builder.store(compute(Lanes(builder, builder.load(place, align=8))).value, place, align=8)
        start = stop
    builder.ret_void()


class _PieceWriter:
    """As text, since llvmlite's builder would take longer over it than LLVM does."""

    def __init__(self, plan: Schedule, piece: Piece, width: int) -> None:
        self._plan, self._piece, self._width, self._vector = plan, piece, width, f"<{width} x double>"
        self._known: dict[int, str] = {}
        self._lines: list[str] = []

    def _value(self, instruction: str) -> str:
        self._lines.append(f"%v{len(self._lines)} = {instruction}")
        return f"%v{len(self._lines) - 1}"

    def _place(self, array: str, position: int | str) -> str:
        first = self._value(f"getelementptr double, double* %{array}, i64 {position}")
        return f"{self._vector}* {self._value(f'bitcast double* {first} to {self._vector}*')}, align 8"

    def _row(self, array: str, number: int) -> str:
        return self._place(array, self._value(f"mul i64 %stride, {number}"))

    def _operand(self, n: int) -> str:
        vector = self._vector
        if n not in self._known and n >= 0:
            place = self._value(f"getelementptr double, double* %registers, i64 {n}")
            first = self._value(
                f"insertelement {vector} undef, double {self._value(f'load double, double* {place}')}, i32 0"
            )
            self._known[n] = self._value(
                f"shufflevector {vector} {first}, {vector} undef, <{self._width} x i32> zeroinitializer"
            )
        elif n not in self._known:
            operation, array, number = self._plan.nodes[~n]
            slot = self._piece.reads.get(~n, 0) * self._width
            place = self._row(f"inputs{array}", number) if operation == LOAD else self._place("slots", slot)
            self._known[n] = self._value(f"load {vector}, {place}")
        return self._known[n]

    def _lane_by_lane(self, operation: int, *operands: str) -> str:
        function, result = self._value("inttoptr i64 %others to double (i64, double, double)*"), "undef"
        for lane in range(self._width):
            a, b = (self._value(f"extractelement {self._vector} {each}, i32 {lane}") for each in operands)
            number = self._value(f"call double {function}(i64 {FUNCTIONS[operation]}, double {a}, double {b})")
            result = self._value(f"insertelement {self._vector} {result}, double {number}, i32 {lane}")
        return result

    def _store(self, n: int, place: str) -> None:
        self._lines.append(f"store {self._vector} {self._operand(n)}, {place}")

    def _compute(self, operation: int, a: str, b: str) -> str:
        if operation in _OPERATORS:
            return self._value(f"{_OPERATORS[operation]} contract {self._vector} {a}, {b}")
        return (
            self._value(f"fneg {self._vector} {a}") if operation == ca.OP_NEG else self._lane_by_lane(operation, a, b)
        )

    def body(self) -> list[str]:
        slots = defaultdict(list)
        for k, slot in self._piece.writes:
            slots[k].append(slot)
        for k in dict.fromkeys([*self._piece.nodes, *slots]):
            operation, a, b = self._plan.nodes[k]
            if operation == STORE:
                self._store(a, self._row("out", b))
            elif operation != LOAD and k not in self._piece.reads:
                self._known[~k] = self._compute(operation, self._operand(a), self._operand(b))
            for slot in slots[k]:
                self._store(~k, self._place("slots", slot * self._width))
        return self._lines


def _object_code(plan: Schedule, width: int) -> bytes:
    def defined(name: str, body: list[str]) -> str:
        return "\n".join([f"define void @{name}({_PARAMETERS.replace('* ', '* noalias ')}) {{", *body, "ret void", "}"])

    module = ir.Module()
    module.triple = binding.get_process_triple()
    for operation in _BATCHED:
        _batch_function(module, operation, width)
    functions, calls = [str(module)], []
    for number, piece in enumerate(plan.pieces):
        functions.append(defined(f"piece{number}", _PieceWriter(plan, piece, width).body()))
        calls.append(f"call void @piece{number}({_PARAMETERS})")
        for operation, first, count in piece.then:
            calls.append(f"%from{first} = getelementptr double, double* %slots, i64 {first * width}")
            calls.append(f"call void @batch{operation}(double* %from{first}, i64 {count})")
    return _target().emit_object(binding.parse_assembly("\n".join([*functions, defined("formulas", calls)])))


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
