"""The values of MATLAB's expressions, and assignment to variables and their parts."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from nkbayes.dynare.matlab import operators
from nkbayes.dynare.matlab.syntax import Function, Tree
from nkbayes.dynare.matlab.values import (
    ALL,
    EMPTY,
    Outside,
    Unknown,
    Value,
    cell_of,
    contents,
    indexed,
    joined,
    known,
    matrix,
    shape_of,
    stored,
    text_of,
)
from nkbayes.dynare.source import Place
from nkbayes.equations.expression import Expression, Formula

MOST_STEPS = 400_000  # statements and operations


@dataclass
class Frame:
    """The workspace of a function, or the base one."""

    variables: dict[str, Value] = field(default_factory=dict)
    functions: dict[str, Function] = field(default_factory=dict)  # those of the same file
    global_names: set[str] = field(default_factory=set)
    exits: list[tuple[Formula, Any]] = field(default_factory=list)  # conditional returns: when, and in what state
    failure_flag: str | None = None  # the output by which it says that it has failed


class Evaluator:
    def __init__(self) -> None:
        self.base = self.frame = Frame()
        self.globals: dict[str, Value] = {}
        self.place = Place("", 0)
        self._ends: list[int] = []
        self._steps = 0

    def call(self, name: str, arguments: list[Value], outputs: int) -> list[Value]:
        raise NotImplementedError

    def solve_linear(self, left: Value, right: Value) -> Value:
        raise NotImplementedError

    def spend(self, steps: int = 1) -> None:
        self._steps += steps
        if self._steps > MOST_STEPS:
            raise Outside(f"the MATLAB code passes its limit of {MOST_STEPS:,} steps", is_final=True)

    @contextmanager
    def within(self, frame: Frame) -> Iterator[None]:
        outer, self.frame = (self.frame, self.place), frame
        try:
            yield
        finally:
            self.frame, self.place = outer

    def home_of(self, name: str) -> dict[str, Value]:
        return self.globals if name in self.frame.global_names else self.frame.variables

    def is_variable(self, name: str) -> bool:
        return name in self.home_of(name)

    def value(self, tree: Tree) -> Value:
        results = self.values(tree)
        if not results:
            raise Outside("this gives no value")
        return results[0]

    def values(self, tree: Tree, outputs: int = 1) -> list[Value]:
        """There are several where a function has several outputs, or a cell is opened."""
        self.spend(tree[0] not in ("number", "unary"))  # so that a file of data costs nothing
        match tree:
            case ("name", name):
                return [known(self.home_of(name)[name])] if self.is_variable(name) else self.call(name, [], outputs)
            case ("index", ("name", name), arguments) if not self.is_variable(name):
                return self.call(name, self._arguments(arguments), outputs)
            case ("index", base, arguments):
                value = self.value(base)
                if callable(value):
                    return value(self._arguments(arguments), outputs)
                return [indexed(value, self._indices(value, arguments))]
            case ("braces", base, arguments):
                value = self.value(base)
                return contents(value, self._indices(value, arguments))
        return [self._single(tree)]

    def _single(self, tree: Tree) -> Value:
        match tree:
            case ("number", number):
                return matrix(number)
            case ("text" | "value", value):
                return value
            case ("all",):
                return ALL
            case ("end", _):
                return matrix(self._ends[-1])
            case ("field", base, key):
                structure, name = self.value(base), text_of(self.value(key))
                if name not in structure.keys():  # noqa: SIM118  (it may be no dict)
                    raise Outside(f"the field {name} has no value here")
                return known(structure[name])
            case ("unary", sign, operand):
                return operators.unary(sign, self.value(operand))
            case ("chain", first, rest):
                return self._chain(self.value(first), rest)
            case ("range", *ends):
                return operators.span(*map(self.value, ends))
            case ("matrix", rows):
                return joined([joined(self._arguments(row), 1) for row in rows], 0)
            case ("cell", rows):
                return cell_of([self._arguments(row) for row in rows])
            case ("handle", name):
                return self.handle(name)
            case ("lambda", inputs, body):
                return self.closure(inputs, body)
        raise Outside(tree[1] if tree[0] == "unread" else "this is not an expression")

    def _chain(self, total: Value, rest: list[tuple[str, Tree]]) -> Value:
        for sign, operand in rest:
            if sign in ("&&", "||"):
                so_far = operators.truth(total)
                if not isinstance(so_far, Expression) and bool(so_far) == (sign == "||"):
                    return matrix(bool(so_far))
                connect = operators.either if sign == "||" else operators.both
                total = operators.logical(matrix([connect(so_far, operators.truth(self.value(operand)))]))
            else:
                total = operators.binary(sign, total, self.value(operand), self.solve_linear)
        return total

    def _arguments(self, trees: list[Tree]) -> list[Value]:
        return [item for tree in trees for item in (self.values(tree) if tree[0] == "braces" else [self.value(tree)])]

    def _indices(self, value: Value, trees: list[Tree]) -> list[Value]:
        indices, shape = [], shape_of(value)
        for tree, end in zip(trees, shape if len(trees) > 1 else [math.prod(shape)] * len(trees), strict=True):
            self._ends.append(end)
            try:
                indices.append(self.value(tree))
            finally:
                self._ends.pop()
        return indices

    def _function_in(self, frame: Frame, work: Callable[..., list[Value]]) -> Value:
        def function(arguments: list[Value], outputs: int) -> list[Value]:
            with self.within(Frame(dict(frame.variables), frame.functions)):
                return work(arguments, outputs)

        return function

    def handle(self, name: str) -> Value:
        return self._function_in(Frame({}, self.frame.functions), lambda *given: self.call(name, *given))

    def closure(self, inputs: list[str], body: Tree) -> Value:
        def work(arguments: list[Value], outputs: int) -> list[Value]:
            self.frame.variables.update(zip(inputs, arguments, strict=False))
            return self.values(body, outputs)

        shared = {name: self.globals[name] for name in self.frame.global_names}
        return self._function_in(Frame(self.frame.variables | shared, self.frame.functions), work)

    def _old(self, target: Tree, otherwise: Value) -> Value:
        """What the target holds before it is assigned to."""
        if target[0] == "name":
            return self.home_of(target[1]).get(target[1], otherwise)
        if target[0] == "field":
            structure = self._old(target[1], {})
            if isinstance(structure, dict):
                return structure.get(text_of(self.value(target[2])), otherwise)
            return structure if isinstance(structure, Unknown) else otherwise
        return self.value(target)

    def assign(self, target: Tree, new: Value) -> None:
        match target:
            case ("name", name):
                self.home_of(name)[name] = new
            case ("field", base, key):
                structure = known(self._old(base, {}))
                self.assign(base, (structure if isinstance(structure, dict) else {}) | {text_of(self.value(key)): new})
            case ("index" | "braces" as kind, base, arguments):
                old = known(self._old(base, EMPTY))
                new = cell_of([[new]]) if kind == "braces" else known(new)
                self.assign(base, stored(old, self._indices(old, arguments), new))
            case _ if target[0] != "ignored":
                raise Outside("this cannot be assigned to")

    def forget(self, target: Tree, why: Outside) -> None:
        """Make the target unknown: the whole of an array, but one field alone of a structure."""
        inner = target
        while inner[0] in ("field", "index", "braces"):
            if inner[0] != "field" or inner[2][0] != "text":
                target = inner[1]
            inner = inner[1]
        while target[0] == "field" and isinstance(self._old(target[1], {}), Unknown):
            target = target[1]
        if inner[0] == "name":
            self.assign(target, Unknown(why))
