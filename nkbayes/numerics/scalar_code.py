"""Formulas at one point, as instructions for an interpreter. A new model needs no compiling for them.

An instruction is (operation, target, a, b, c), on registers that are written once. Sums, products and differences are
all a·b + c, so the processor seldom guesses the next operation wrong. The adjoint runs the same code backward.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from nkbayes.numerics.kernel import inner_kernel
from nkbayes.numerics.stages import stage

MULTIPLY_ADD, DIVIDE, EXP, LOG, SQRT, POWER, ERF, SIN, COS = range(9)
FUNCTIONS = {
    ca.OP_DIV: DIVIDE, ca.OP_EXP: EXP, ca.OP_LOG: LOG, ca.OP_SQRT: SQRT, ca.OP_POW: POWER, ca.OP_CONSTPOW: POWER,
    ca.OP_ERF: ERF, ca.OP_SIN: SIN, ca.OP_COS: COS,
}  # fmt: skip


class ScalarCode(NamedTuple):
    registers: np.ndarray  # room for the inputs, then constants and results
    instructions: np.ndarray
    outputs: np.ndarray  # (position, register)


@inner_kernel
def function_of(operation: int, a: float, b: float) -> float:
    if operation == DIVIDE:
        return a / b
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


@inner_kernel
def _slopes(operation: int, a: float, b: float, result: float) -> tuple[float, float]:
    if operation == DIVIDE:
        return 1.0 / b, -result / b
    if operation == EXP:
        return result, 0.0
    if operation == LOG:
        return 1.0 / a, 0.0
    if operation == SQRT:
        return 0.5 / result, 0.0
    if operation == POWER:
        return b * a ** (b - 1.0) if b else 0.0, result * math.log(a) if a > 0.0 else 0.0
    if operation == ERF:
        return 2.0 / math.sqrt(math.pi) * math.exp(-a * a), 0.0
    return math.cos(a) if operation == SIN else -math.sin(a), 0.0


@stage
def interpret(inputs: np.ndarray, out: np.ndarray, code: ScalarCode) -> int:
    r, steps, outputs = code
    for i in range(len(inputs)):
        r[i] = inputs[i]
    for k in range(len(steps)):
        a, b = r[steps[k, 2]], r[steps[k, 3]]
        r[steps[k, 1]] = a * b + r[steps[k, 4]] if steps[k, 0] == MULTIPLY_ADD else function_of(steps[k, 0], a, b)
    for k in range(len(outputs)):
        out[outputs[k, 0]] = r[outputs[k, 1]]
    return 0


@stage
def interpret_adjoint(
    inputs: np.ndarray, out: np.ndarray, code: ScalarCode, inputs_bar: np.ndarray, out_bar: np.ndarray
) -> int:
    """The second half of the registers holds their adjoints."""
    registers, steps, outputs = code
    r, bars = registers[: len(registers) // 2], registers[len(registers) // 2 :]
    for i in range(len(bars)):
        bars[i] = 0.0
    for k in range(len(outputs)):
        bars[outputs[k, 1]] += out_bar[outputs[k, 0]]
    for k in range(len(steps) - 1, -1, -1):
        bar, a, b = bars[steps[k, 1]], steps[k, 2], steps[k, 3]
        if bar != 0.0:
            by_a, by_b = r[b], r[a]
            if steps[k, 0] == MULTIPLY_ADD:
                bars[steps[k, 4]] += bar
            else:
                by_a, by_b = _slopes(steps[k, 0], r[a], r[b], r[steps[k, 1]])
            bars[a] += bar * by_a
            bars[b] += bar * by_b
    for i in range(len(inputs)):
        inputs_bar[i] += bars[i]
    return 0


def instructions_of(inputs: list[ca.SX], outputs: ca.SX) -> Iterator[tuple[int, int, list[Any]]]:
    """CasADi's, for a column of `outputs`: the operation, where its result goes, and its operands or its constant."""
    function = ca.Function("formulas", inputs, [ca.cse(outputs)])
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        operands = [function.instruction_constant(k)] if operation == ca.OP_CONST else function.instruction_input(k)
        yield operation, function.instruction_output(k)[-1], operands


class ScalarAssembler:
    def __init__(self, inputs: int) -> None:
        self._registers = [0.0] * inputs
        self._instructions: list[tuple[int, ...]] = []
        self.zero, self.one, self._minus_one = map(self.constant, (0.0, 1.0, -1.0))

    def constant(self, number: float) -> int:
        self._registers.append(number)
        return len(self._registers) - 1

    def apply(self, operation: int, a: int, b: int) -> int:
        """The register for one of CasADi's operations. One that takes a single operand gets it twice."""
        match operation:
            case ca.OP_MUL | ca.OP_SQ:
                kind, operands = MULTIPLY_ADD, (a, b, self.zero)
            case ca.OP_ADD | ca.OP_TWICE:
                kind, operands = MULTIPLY_ADD, (a, self.one, b)
            case ca.OP_SUB:
                kind, operands = MULTIPLY_ADD, (b, self._minus_one, a)
            case ca.OP_NEG:
                kind, operands = MULTIPLY_ADD, (a, self._minus_one, self.zero)
            case ca.OP_INV:
                kind, operands = DIVIDE, (self.one, a, a)
            case _:
                kind, operands = FUNCTIONS[operation], (a, b, b)
        self._instructions.append((kind, target := self.constant(0.0), *operands))
        return target

    def code(self, outputs: list[tuple[int, int]]) -> ScalarCode:
        return ScalarCode(
            np.array(self._registers + [0.0] * len(self._registers)),
            np.array(self._instructions, np.uint32).reshape(-1, 5),
            np.array(outputs, np.uint32).reshape(-1, 2),
        )


def scalar_code(inputs: ca.SX, outputs: ca.SX) -> ScalarCode:
    """Derivatives can be vast and mostly zero, so it writes only the other outputs."""
    sparse, assembler = ca.sparsify(outputs), ScalarAssembler(inputs.numel())
    positions, registers, written = sparse.row(), dict[int, int](), []
    for operation, target, operands in instructions_of([inputs], sparse):
        if operation == ca.OP_CONST:
            registers[target] = assembler.constant(operands[0])
        elif operation == ca.OP_INPUT:
            registers[target] = operands[1]
        elif operation == ca.OP_OUTPUT:
            written.append((positions[target], registers[operands[0]]))
        else:
            registers[target] = assembler.apply(operation, registers[operands[0]], registers[operands[-1]])
    return assembler.code(written)
