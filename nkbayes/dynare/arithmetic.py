"""The value of a Dynare expression: a number, or a formula of the model where its names stand for those."""

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from lark import Token, Tree
from scipy.special import erf

from nkbayes.dynare.source import Refusal
from nkbayes.equations.expression import Formula

OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": operator.pow,
    "==": operator.eq, "!=": operator.ne, "<": operator.lt, ">": operator.gt,
    "<=": operator.le, ">=": operator.ge,
}  # fmt: skip


def _normal_cdf(x: Formula, mean: Formula = 0.0, sd: Formula = 1.0) -> Formula:
    return (1 + erf((x - mean) / (sd * math.sqrt(2)))) / 2


def _normal_pdf(x: Formula, mean: Formula = 0.0, sd: Formula = 1.0) -> Formula:
    return np.exp(-(((x - mean) / sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi))


# By name: the function, and the numbers of arguments that it takes.
Functions = dict[str, tuple[Callable[..., Formula], tuple[int, ...]]]
SMOOTH: Functions = {
    "exp": (np.exp, (1,)),
    "log": (np.log, (1,)),
    "ln": (np.log, (1,)),
    "log10": (lambda x: np.log(x) / math.log(10), (1,)),
    "sqrt": (np.sqrt, (1,)),
    "cbrt": (lambda x: np.cbrt(x) if isinstance(x, float) else x ** (1 / 3), (1,)),
    "sin": (np.sin, (1,)),
    "cos": (np.cos, (1,)),
    "tan": (lambda x: np.sin(x) / np.cos(x), (1,)),
    "sinh": (lambda x: (np.exp(x) - np.exp(-x)) / 2, (1,)),
    "cosh": (lambda x: (np.exp(x) + np.exp(-x)) / 2, (1,)),
    "tanh": (lambda x: 1 - 2 / (np.exp(2 * x) + 1), (1,)),
    "erf": (erf, (1,)),
    "erfc": (lambda x: 1 - erf(x), (1,)),
    "normcdf": (_normal_cdf, (1, 3)),
    "normpdf": (_normal_pdf, (1, 3)),
}
OF_NUMBERS: Functions = {
    "abs": (np.abs, (1,)),
    "sign": (np.sign, (1,)),
    "min": (np.minimum, (2,)),
    "max": (np.maximum, (2,)),
    "asin": (np.arcsin, (1,)),
    "acos": (np.arccos, (1,)),
    "atan": (np.arctan, (1,)),
    "floor": (np.floor, (1,)),
    "ceil": (np.ceil, (1,)),
    "round": (lambda x: np.trunc(x + np.copysign(0.5, x)), (1,)),
    "mod": (np.mod, (2,)),
}
_CONSTANTS = {"pi": math.pi, "inf": math.inf, "nan": math.nan}


def number(text: str) -> float:
    return np.float64(text.lower().replace("d", "e"))


def apply(name: Token, arguments: list[Formula]) -> Formula:
    key = name.lower()
    if key not in SMOOTH | OF_NUMBERS:
        raise Refusal(f"{name} is not a declared variable or a function that can be used here.", name.line)
    function, counts = (SMOOTH | OF_NUMBERS)[key]
    if len(arguments) not in counts:
        raise Refusal(f"{name} takes {' or '.join(map(str, counts))} argument(s).", name.line)
    if key in OF_NUMBERS:
        _require_numbers(name, arguments)
    return function(*arguments)


def _require_numbers(operation: Token, operands: list[Formula]) -> None:
    if not all(isinstance(operand, float) for operand in operands):
        raise Refusal(
            f"`{operation}` cannot be differentiated here, and the solvers need smooth equations. "
            "It can be used in a parameter's assignment only.",
            operation.line,
        )


def names_in(tree: Tree) -> list[Token]:
    return list(tree.scan_values(lambda token: isinstance(token, Token) and token.type == "NAME"))


class Arithmetic:
    """Evaluates expressions without dates. `lookup` gives each name's value."""

    def __init__(self, lookup: Callable[[Token], Formula]) -> None:
        self.lookup = lookup

    def __call__(self, tree: Tree) -> Formula:
        with np.errstate(all="ignore"):
            return self.value(tree)

    def value(self, tree: Tree) -> Formula:
        first: Any
        first, *rest = tree.children
        match tree.data:
            case "number":
                return number(first)
            case "name":
                return self.lookup(first)
            case "call":
                return apply(first, [self.value(argument) for argument in rest])
            case "signed":
                return -self.value(rest[0]) if first == "-" else self.value(rest[0])
            case "power":
                return self.value(first) ** self.value(rest[0])
            case "comparison":
                sign: Any = rest[0]
                sides = [self.value(first), self.value(rest[1])]
                _require_numbers(sign, sides)
                return np.float64(OPERATORS[sign](*sides))
            case "expectation":
                raise Refusal("EXPECTATION belongs in the model block.")
        return fold(tree, self.value)


def fold(chain: Tree, value: Callable[[Tree], Formula]) -> Formula:
    """A sum or a product, from the `value` of each operand."""
    total = value(chain.children[0])
    for sign, operand in zip(chain.children[1::2], chain.children[2::2], strict=True):
        total = OPERATORS[str(sign)](total, value(operand))
    return total


def evaluate(tree: Tree, values: Mapping[str, float]) -> float:
    """The number that an expression gives now."""

    def lookup(name: Token) -> float:
        if name in values:
            return np.float64(values[name])
        if name.lower() in _CONSTANTS:
            return np.float64(_CONSTANTS[name.lower()])
        raise Refusal(f"{name} has no value at this point. (MATLAB code is never run.)", name.line)

    return float(Arithmetic(lookup)(tree))


def finite(tree: Tree, values: Mapping[str, float], what: str) -> float:
    value = evaluate(tree, values)
    if not math.isfinite(value):
        raise Refusal(f"{what} comes to {value}, which is not a finite real number.")
    return value
