"""Expressions of Dynare's macro language. Values are floats, booleans, strings, lists and tuples."""

import math
import numbers
import operator
from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import Any

import numpy as np
from lark import Token, Tree

from nkbayes.dynare.arithmetic import apply, number
from nkbayes.dynare.source import Refusal
from nkbayes.support.errors import InputError

MOST_STEPS = 500_000  # a step is a line, a turn of a loop, an operation, or an element of a new array
CHARACTERS_PER_STEP = 10

_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": operator.pow,
    "<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge,
}  # fmt: skip
_CONSTANTS = {"true": True, "false": False, "inf": math.inf, "nan": math.nan}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "mod": math.fmod,
    "length": lambda value: float(len(value)),
    "sum": lambda values: float(sum(values)),
    "isempty": lambda value: len(value) == 0,
    "isboolean": lambda value: isinstance(value, bool),
    "isreal": lambda value: isinstance(value, float),
    "isstring": lambda value: isinstance(value, str),
    "istuple": lambda value: isinstance(value, tuple),
    "isarray": lambda value: isinstance(value, list),
}


def from_python(value: Any, name: str) -> Any:
    if isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, list | tuple | range):
        return (tuple if isinstance(value, tuple) else list)(from_python(item, name) for item in value)
    raise InputError(f"The macro variable {name} must be a number, a string, a boolean or a list, not {value!r}.")


def as_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | tuple):
        return ("[{}]" if isinstance(value, list) else "({})").format(", ".join(map(as_text, value)))
    return value if isinstance(value, str) else f"{value:.15g}"


def truth(value: Any) -> bool:
    if not isinstance(value, bool | float):
        raise Refusal(f"a condition must be a boolean or a number, not {as_text(value)[:40]!r}.")
    return bool(value)


def _as_tuple(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


def _same(left: Any, right: Any) -> bool:
    """Unlike Python's equality, it holds `true` and 1 apart."""
    if type(left) is type(right) and isinstance(left, list | tuple):
        return len(left) == len(right) and all(map(_same, left, right))
    return type(left) is type(right) and left == right


def _among(item: Any, items: Any) -> bool:
    if not isinstance(items, list | tuple):
        raise TypeError
    return any(_same(item, other) for other in items)


def _cast(kind: str, value: Any) -> Any:
    is_sequence = isinstance(value, list | tuple)
    if kind in ("tuple", "array"):
        return (tuple if kind == "tuple" else list)(value if is_sequence else [value])
    if kind == "string":
        return as_text(value)
    if is_sequence:
        (only,) = value
        return _cast(kind, only)
    if kind == "bool" and isinstance(value, str) and value.lower() in ("true", "false"):
        return value.lower() == "true"
    return float(value) if kind == "real" else bool(float(value))


class Scope:
    """The macro variables and functions, and the count of work done with them."""

    def __init__(self, variables: dict[str, Any]) -> None:
        self.variables = variables
        self.functions: dict[str, tuple[list[Any], Tree]] = {}
        self._steps = 0.0

    def spend(self, steps: float = 1) -> None:
        self._steps += steps
        if not self._steps <= MOST_STEPS:
            raise Refusal(f"macro expansion passes its limit of {MOST_STEPS:,} steps.")

    def paid_for(self, value: Any) -> Any:
        """Charge for a value's whole size, or an array could double at no cost by holding itself twice."""
        self.spend(1 + len(value) / CHARACTERS_PER_STEP if isinstance(value, str) else 1)
        if isinstance(value, list | tuple):
            for item in value:
                self.paid_for(item)
        return value

    def is_defined(self, name: str) -> bool:
        return name in self.variables or name in self.functions

    def turns(self, pattern: Any, array: Tree, condition: Tree | None) -> Iterator[Any]:
        """Bind the pattern to each element in turn, and yield those that meet the condition."""
        items = self.value(array)
        if not isinstance(items, list):
            raise Refusal(f"a loop runs over an array, not over {as_text(items)[:40]!r}.")
        for item in items:
            self.spend()
            if isinstance(pattern, Token):
                self.variables[pattern] = item
            elif len(_as_tuple(item)) == len(pattern.children):
                self.variables.update(zip(pattern.children, _as_tuple(item), strict=True))
            else:
                raise Refusal(f"{as_text(item)[:40]!r} is not a tuple of {len(pattern.children)} elements.")
            if condition is None or truth(self.value(condition)):
                yield item

    def value(self, tree: Tree) -> Any:
        self.spend()
        try:
            return self._value(tree.data, *tree.children)
        except (TypeError, ValueError, ArithmeticError):
            raise Refusal("a macro expression has operands of the wrong type or size.") from None

    def _value(self, kind: str, *parts: Any) -> Any:
        match kind:
            case "number":
                return float(number(parts[0]))
            case "string":
                return parts[0][1:-1]
            case "name" if parts[0] in _CONSTANTS:
                return _CONSTANTS[parts[0]]
            case "name" if parts[0] in self.variables:
                return self.variables[parts[0]]
            case "name":
                raise Refusal(f"the macro variable {parts[0]} is not defined.")
            case "either":
                return any(truth(self.value(part)) for part in parts)
            case "both":
                return all(truth(self.value(part)) for part in parts)
            case "unary":
                return self._unary(parts[0], self.value(parts[1]))
            case "binary":
                left, right = (self.paid_for(self.value(part)) for part in parts[::2])
                return self._binary(left, parts[1], right)
            case "member":
                return _among(self.value(parts[0]), self.paid_for(self.value(parts[1])))
            case "range":
                return self._range(*map(self.value, parts))
            case "array" | "tuple":
                return self.paid_for((list if kind == "array" else tuple)(map(self.value, parts)))
            case "comprehension":
                return [self.paid_for(self.value(parts[0])) for _ in self.turns(*parts[1].children)]
            case "selection":
                return self._selection(*parts)
            case "index":
                return self._index(self.value(parts[0]), [self.value(part) for part in parts[1:]])
        return self._call(*parts)

    def _unary(self, sign: str, value: Any) -> Any:
        if sign.startswith("("):
            return _cast(sign[1:-1], self.paid_for(value))
        if sign != "!" and not isinstance(value, float):
            raise TypeError
        return not truth(value) if sign == "!" else -value if sign == "-" else value

    def _binary(self, left: Any, sign: str, right: Any) -> Any:
        if sign in ("==", "!="):
            return _same(left, right) == (sign == "==")
        if isinstance(left, list) and sign == "^":
            power = left
            for _ in range(int(right) - 1):
                self.spend()
                power = self._binary(power, "*", left)
            return power
        if isinstance(left, list) and isinstance(right, list) and sign in "-*|&":
            return self._of_arrays(left, sign, right)
        if sign not in _OPERATORS or type(left) is not type(right) or isinstance(left, bool):
            raise TypeError
        if isinstance(left, float):
            with np.errstate(all="ignore"):
                return _OPERATORS[sign](np.float64(left), right).item()
        return _OPERATORS[sign](left, right)

    def _of_arrays(self, left: list[Any], sign: str, right: list[Any]) -> list[Any]:
        self.spend(len(left) * len(right) / (1 if sign == "*" else 10))
        if sign == "*":
            return [self.paid_for(_as_tuple(a) + _as_tuple(b)) for a in left for b in right]
        if sign == "|":
            self.spend(len(right) ** 2 / 10)
            return left + [item for k, item in enumerate(right) if not _among(item, left + right[:k])]
        if sign == "&":
            return [item for item in right if _among(item, left)]
        return [item for item in left if not _among(item, right)]

    def _range(self, first: float, *rest: float) -> list[float]:
        step, last = rest if len(rest) == 2 else (1.0, rest[0])
        count = max(math.floor((last - first) / step + 1e-10) + 1, 0)
        self.spend(count)
        # By repeated addition, as in Dynare, so that 0:0.1:0.3 stops at 0.2.
        return [x for x in accumulate([step] * count, initial=first) if (x <= last if step > 0 else x >= last)]

    def _selection(self, member: Tree, condition: Tree) -> list[Any]:
        """[x in array when condition]"""
        pattern, array = member.children
        if member.data != "member" or pattern.data not in ("name", "tuple"):
            raise TypeError
        names = [name.children[0] for name in pattern.children] if pattern.data == "tuple" else None
        return list(self.turns(Tree("names", names) if names else pattern.children[0], array, condition))

    def _index(self, sequence: Any, indices: list[Any]) -> Any:
        positions = indices[0] if isinstance(indices[0], list) else indices
        for position in positions:
            if not 1 <= position <= len(sequence) or position % 1:
                raise Refusal(f"the index {as_text(position)} is not between 1 and {len(sequence)}.")
        picked = [sequence[int(position) - 1] for position in positions]
        if isinstance(sequence, str):
            return self.paid_for("".join(picked))
        return picked[0] if len(picked) == 1 else self.paid_for(picked)

    def _call(self, name: Token, *arguments: Tree) -> Any:
        if name == "defined":
            return self.is_defined(str(arguments[0].children[0]))
        values = [self.value(argument) for argument in arguments]
        if name in self.functions:
            names, body = self.functions[name]
            outer = self.variables
            self.variables = outer | dict(zip(names, values, strict=True))
            result = self.value(body)
            self.variables = outer
            return result
        if name in _FUNCTIONS:
            return _FUNCTIONS[name](*(map(self.paid_for, values) if name == "sum" else values))
        with np.errstate(all="ignore"):
            return float(apply(name, [float(value) for value in values]))
