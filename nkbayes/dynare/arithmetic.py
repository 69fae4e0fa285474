"""The value of a Dynare expression: a number, or a formula of the model where its names stand for those."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from lark import Token, Tree

from nkbayes.dynare.scalars import ARITHMETIC, COMPARISONS, FUNCTIONS, KINKED, OF_NUMBERS
from nkbayes.dynare.source import Refusal
from nkbayes.equations.expression import Expression, Formula

# A function, or an array, that Dynare leaves to MATLAB: from its name, its arguments and a count, that many results.
Foreign = Callable[[Token, list[Formula], int], list[Formula]]

_CONSTANTS = {"inf": math.inf, "nan": math.nan}
_DYNARES_OWN = {
    *("exp", "log", "ln", "log10", "sqrt", "cbrt", "erf", "erfc", "normcdf", "normpdf", *KINKED),
    *(form.format(name) for name in ("sin", "cos", "tan") for form in ("{}", "a{}", "{}h", "a{}h")),
}


def number(text: str) -> float:
    return np.float64(text.lower().replace("d", "e"))


def no_function(name: Token, arguments: list[Formula], outputs: int) -> list[Formula]:
    raise Refusal(f"{name} is not a declared variable or a function that can be used here.", name.line)


def apply(name: Token, arguments: list[Formula], foreign: Foreign = no_function) -> Formula:
    key = name.lower()
    if key not in (FUNCTIONS if foreign is no_function else _DYNARES_OWN):  # MATLAB's may be hidden by a variable
        return foreign(name, arguments, 1)[0]
    function, counts = FUNCTIONS[key]
    if len(arguments) not in counts:
        raise Refusal(f"{name} takes {' or '.join(map(str, counts))} argument(s).", name.line)
    if key in OF_NUMBERS and any(isinstance(argument, Expression) for argument in arguments):
        raise Refusal(f"`{name}` cannot be differentiated here. It can be used in a parameter's assignment.", name.line)
    return function(*arguments)


def names_in(tree: Tree) -> list[Token]:
    return list(tree.scan_values(lambda token: isinstance(token, Token) and token.type == "NAME"))


class Arithmetic:
    """Evaluates expressions without dates. `lookup` gives each name's value."""

    def __init__(self, lookup: Callable[[Token], Formula], foreign: Foreign = no_function) -> None:
        self.lookup, self.foreign = lookup, foreign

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
                return apply(first, [self.value(argument) for argument in rest], self.foreign)
            case "signed":
                return -self.value(rest[0]) if first == "-" else self.value(rest[0])
            case "power":
                return ARITHMETIC["^"](self.value(first), self.value(rest[0]))
            case "comparison":
                return COMPARISONS[str(rest[0])](self.value(first), self.value(rest[1]))
            case "expectation":
                raise Refusal("EXPECTATION belongs in the model block.")
        return fold(tree, self.value)


def fold(chain: Tree, value: Callable[[Tree], Formula]) -> Formula:
    """A sum or a product, from the `value` of each operand."""
    total = value(chain.children[0])
    for sign, operand in zip(chain.children[1::2], chain.children[2::2], strict=True):
        total = ARITHMETIC[str(sign)](total, value(operand))
    return total


class Values(dict[str, float]):
    """What names stand for outside the model block."""

    def number(self, name: Token) -> float:
        if name in self:
            return np.float64(self[name])
        if name.lower() in _CONSTANTS:
            return np.float64(_CONSTANTS[name.lower()])
        raise self.refusal(name)

    def refusal(self, name: Token) -> Refusal:
        return Refusal(f"{name} has no value at this point.", name.line)

    def foreign(self, name: Token, arguments: list[Formula], outputs: int) -> list[Formula]:
        return no_function(name, arguments, outputs)


def evaluate(tree: Tree, values: Mapping[str, float]) -> float:
    """The number that an expression gives now."""
    known = values if isinstance(values, Values) else Values(values)
    return float(Arithmetic(known.number, known.foreign)(tree))


def finite(tree: Tree, values: Mapping[str, float], what: str) -> float:
    value = evaluate(tree, values)
    if not math.isfinite(value):
        raise Refusal(f"{what} comes to {value}, which is not a finite real number.")
    return value
