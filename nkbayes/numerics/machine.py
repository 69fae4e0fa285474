"""A small vector machine that runs a model's formulas at many points at once.

One compiled kernel serves every model, so a new model costs no compiling, and no source text is ever
generated or executed. An instruction is (operation, target, a, b, c). Whatever is the same at all points
runs once, on scalar registers. The rest runs on rows of `LANES` points, where each instruction is one
SIMD loop and the cost of interpreting it is shared.
"""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from nkbayes.numerics.elementary import exp, log
from nkbayes.numerics.kernel import kernel
from nkbayes.numerics.simd import aligned_rows, multiply_add, row_operation, use_widest_vectors

LANES = 88  # a multiple of any SIMD width, long enough to share the dispatch, short enough to stay in cache

ADD, SUBTRACT, MULTIPLY, DIVIDE, NEGATE, EXP, LOG, SQRT, POWER, ERF, SIN, COS = range(12)
# With s a scalar register: r[a]·r[b] + r[c], s[a]·r[b], s[a]·r[b] + r[c], s[a] + r[b], s[a] in every lane, 1 / r[a].
MULTIPLY_ADD, SCALE, SCALE_ADD, SHIFT, FILL, INVERT, LOAD, STORE = range(12, 20)

_OPERATIONS = {
    ca.OP_ADD: ADD, ca.OP_SUB: SUBTRACT, ca.OP_MUL: MULTIPLY, ca.OP_DIV: DIVIDE, ca.OP_NEG: NEGATE,
    ca.OP_EXP: EXP, ca.OP_LOG: LOG, ca.OP_SQRT: SQRT, ca.OP_POW: POWER, ca.OP_CONSTPOW: POWER,
    ca.OP_ERF: ERF, ca.OP_SIN: SIN, ca.OP_COS: COS,
}  # fmt: skip
_ROW_OPERANDS = {MULTIPLY_ADD: (0, 1, 2), SCALE: (1,), SCALE_ADD: (1, 2), SHIFT: (1,), FILL: (), LOAD: ()}
_ROW_OPERANDS |= {INVERT: (0,), STORE: (0,)}

_multiply_add = row_operation(LANES, multiply_add)
_multiply = row_operation(LANES, lambda builder, a, b: builder.fmul(a, b))
_add = row_operation(LANES, lambda builder, a, b: builder.fadd(a, b))
_subtract = row_operation(LANES, lambda builder, a, b: builder.fsub(a, b))
_divide = row_operation(LANES, lambda builder, a, b: builder.fdiv(a, b))
_copy = row_operation(LANES, lambda builder, a: a)


class Program(NamedTuple):
    scalars: np.ndarray  # the scalar registers at the start: room for the shared inputs, then constants
    scalar_code: np.ndarray
    row_code: np.ndarray
    rows: int  # how many row registers the code uses
    shared_outputs: np.ndarray  # (output, scalar register), for outputs that are the same at all points
    outputs: int


@kernel
def _apply(operation: int, a: float, b: float) -> float:
    if operation == MULTIPLY:
        return a * b
    if operation == ADD:
        return a + b
    if operation == SUBTRACT:
        return a - b
    if operation == DIVIDE:
        return a / b
    if operation == NEGATE:
        return -a
    if operation == EXP:
        return math.exp(a)
    if operation == LOG:
        return math.log(a)
    if operation == SQRT:
        return math.sqrt(a)
    if operation == POWER:
        return a**b
    if operation == ERF:
        return math.erf(a)
    return math.sin(a) if operation == SIN else math.cos(a)


@kernel
def run(program: Program, shared: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The outputs (n_outputs, N) at shared inputs (n_shared,) and inputs by point (n_inputs, N)."""
    use_widest_vectors()
    s = program.scalars.copy()
    for i in range(len(shared)):
        s[i] = shared[i]
    code = program.scalar_code
    for k in range(len(code)):
        s[code[k, 1]] = _apply(code[k, 0], s[code[k, 2]], s[code[k, 3]])

    count = points.shape[1]
    out = np.empty((program.outputs, count))
    for k in range(len(program.shared_outputs)):
        for i in range(count):
            out[program.shared_outputs[k, 0], i] = s[program.shared_outputs[k, 1]]

    code = program.row_code
    r = aligned_rows(program.rows, LANES)
    for first in range(0, count, LANES):
        used = min(LANES, count - first)
        for k in range(len(code)):
            operation, t, a, b, c = code[k, 0], code[k, 1], code[k, 2], code[k, 3], code[k, 4]
            if operation == MULTIPLY_ADD:
                _multiply_add(r, t, (a, b, c))
            elif operation == MULTIPLY:
                _multiply(r, t, (a, b))
            elif operation == SCALE_ADD:
                _multiply_add(r, t, (s[a], b, c))
            elif operation == SCALE:
                _multiply(r, t, (s[a], b))
            elif operation == ADD:
                _add(r, t, (a, b))
            elif operation == SUBTRACT:
                _subtract(r, t, (a, b))
            elif operation == INVERT:
                _divide(r, t, (1.0, a))
            elif operation == EXP:
                for i in range(LANES):
                    r[t, i] = exp(r[a, i])
            elif operation == LOG:
                for i in range(LANES):
                    r[t, i] = log(r[a, i])
            elif operation == NEGATE:
                _multiply(r, t, (-1.0, a))
            elif operation == SHIFT:
                _add(r, t, (s[a], b))
            elif operation == FILL:
                _copy(r, t, (s[a],))
            elif operation == LOAD:
                source = points[a, first : first + used]
                _copy(r, t, (source[-1],))  # spare lanes repeat a real point, so they meet no slow denormals
                for i in range(used):
                    r[t, i] = source[i]
            elif operation == STORE:
                target = out[t, first : first + used]
                for i in range(used):
                    target[i] = r[a, i]
            else:
                for i in range(LANES):
                    r[t, i] = _apply(operation, r[a, i], r[b, i])
    return out


class _Assembler:
    """Collects instructions. A value is an int: n ≥ 0 is scalar register n, and ~n is the n-th row instruction."""

    def __init__(self, shared: int) -> None:
        self.scalars = [0.0] * shared
        self.scalar_code: list[tuple[int, int, int, int]] = []
        self.row_code: list[list[int]] = []  # [operation, a, b, c]
        self._inverses: dict[int, int] = {}

    def constant(self, number: float) -> int:
        self.scalars.append(number)
        return len(self.scalars) - 1

    def row(self, operation: int, a: int, b: int = 0, c: int = 0) -> int:
        self.row_code.append([operation, a, b, c])
        return ~(len(self.row_code) - 1)

    def apply(self, operation: int, a: int, b: int) -> int:
        if a >= 0 and b >= 0:
            target = self.constant(0.0)
            self.scalar_code.append((operation, target, a, b))
            return target
        if operation == DIVIDE:  # which is slow, and derivatives divide by the same things many times
            if b not in self._inverses:
                self._inverses[b] = self.row(INVERT, b) if b < 0 else self.apply(DIVIDE, self.constant(1.0), b)
            return self.apply(MULTIPLY, a, self._inverses[b])
        if a < 0 and b < 0:
            return self.row(operation, a, b)
        if operation in (ADD, MULTIPLY):
            return self.row(SHIFT if operation == ADD else SCALE, max(a, b), min(a, b))
        if operation == SUBTRACT and b >= 0:
            return self.row(SHIFT, self.apply(NEGATE, b, b), a)
        return self.row(operation, *(self.row(FILL, value) if value >= 0 else value for value in (a, b)))

    def translate(self, operation: int, a: int, b: int) -> int:
        if operation == ca.OP_SQ:
            return self.apply(MULTIPLY, a, a)
        if operation == ca.OP_TWICE:
            return self.apply(ADD, a, a)
        if operation == ca.OP_INV:
            return self.apply(DIVIDE, self.constant(1.0), a)
        return self.apply(_OPERATIONS[operation], a, b)


def _rows_read(instruction: list[int]) -> list[int]:
    operation, *operands = instruction
    positions = _ROW_OPERANDS.get(operation, (0, 1))
    return [~operands[position] for position in positions]


def _fuse_and_allocate(code: list[list[int]]) -> tuple[np.ndarray, int]:
    """Fold each product that only feeds a sum into that sum, then reuse a row once its last reader has run."""
    readers = [0] * len(code)
    for instruction in code:
        for source in _rows_read(instruction):
            readers[source] += 1
    for k, (operation, a, b, _) in enumerate(code):
        if operation == ADD:
            for product, other in ((~b, a), (~a, b)):
                kind, left, right, _ = code[product]
                if kind in (MULTIPLY, SCALE) and readers[product] == 1:
                    code[k] = [MULTIPLY_ADD if kind == MULTIPLY else SCALE_ADD, left, right, other]
                    readers[product] = 0
                    break

    register: dict[int, int] = {}
    free: list[int] = []
    rows = 0
    final = []
    for k, (operation, *operands) in enumerate(code):
        if operation == STORE:
            target = operands[1]
        elif readers[k] == 0:
            continue
        else:
            # Taken before the operands are freed: a loop that writes over its input does not vectorise.
            register[k] = target = free.pop() if free else rows
            rows = max(rows, target + 1)
        final.append([operation, target, *(register[~value] if value < 0 else value for value in operands)])
        for source in _rows_read(code[k]):
            readers[source] -= 1
            if readers[source] == 0:
                free.append(register[source])
    return np.array(final, dtype=np.uint32).reshape(-1, 5), rows


def assemble_program(shared: ca.SX, by_point: ca.SX, outputs: ca.SX) -> Program:
    """Translate a dense CasADi column of `outputs`, a function of two columns of symbols."""
    function = ca.Function("formulas", [shared, by_point], [ca.cse(outputs)])
    assembler = _Assembler(shared.numel())
    values: dict[int, int] = {}
    shared_outputs = []
    for k in range(function.n_instructions()):
        operation, sources = function.instruction_id(k), function.instruction_input(k)
        target = function.instruction_output(k)[-1]
        if operation == ca.OP_CONST:
            values[target] = assembler.constant(function.instruction_constant(k))
        elif operation == ca.OP_INPUT:
            values[target] = sources[1] if sources[0] == 0 else assembler.row(LOAD, sources[1])
        elif operation != ca.OP_OUTPUT:
            values[target] = assembler.translate(operation, values[sources[0]], values[sources[-1]])
        elif values[sources[0]] >= 0:
            shared_outputs.append((target, values[sources[0]]))
        else:
            assembler.row(STORE, values[sources[0]], target)
    row_code, rows = _fuse_and_allocate(assembler.row_code)
    return Program(
        np.array(assembler.scalars, dtype=float),
        np.array(assembler.scalar_code, dtype=np.uint32).reshape(-1, 4),
        row_code,
        rows,
        np.array(shared_outputs, dtype=np.uint32).reshape(-1, 2),
        outputs.numel(),
    )
