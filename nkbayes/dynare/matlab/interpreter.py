"""What a name may call: a function of the same file, an .m file beside it, or one of MATLAB's own."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from nkbayes.dynare.matlab import roots
from nkbayes.dynare.matlab.evaluation import Frame
from nkbayes.dynare.matlab.files import Files
from nkbayes.dynare.matlab.library import LIBRARY
from nkbayes.dynare.matlab.operators import truth
from nkbayes.dynare.matlab.statements import Follower, Stop, command_of, within
from nkbayes.dynare.matlab.syntax import Program, Step, parse
from nkbayes.dynare.matlab.values import (
    ALL,
    EMPTY,
    Cell,
    Outside,
    Unknown,
    Value,
    cell_of,
    contents,
    elements,
    joined,
    known,
    matrix,
    numeric,
    plain,
    shape_of,
    text_of,
)
from nkbayes.equations.precomputed import Precomputed

_ASSIGNING = (
    "eval",
    "evalin",
    "assignin",
    "load",
    "run",
    "cd",
    "global",
    "feval",
    "set_all_parameters",
    "set_parameters",
)

Builtin = Callable[..., Value]  # None for no result, and a tuple for several


def _words(tree: object) -> Iterator[str]:
    """All in an expression that could name a function."""
    if isinstance(tree, tuple) and tree[:1] in (("name",), ("handle",), ("text",)):
        yield from filter(str.isidentifier, tree[1:])
    elif isinstance(tree, tuple | list):
        for part in tree:
            yield from _words(part)


class Interpreter(Follower):
    """Reads MATLAB as text. It can open files to read them, and has no other reach."""

    def __init__(self, folder: Path, precomputed: Precomputed | None = None) -> None:
        super().__init__(precomputed)
        self.files = Files(folder, lambda: self.globals)
        self.commands: dict[str, Builtin] = {}  # further ones, which change something
        self._outputs = 0
        self.builtins: dict[str, Builtin] = LIBRARY | {
            "eval": self._eval,
            "evalin": self._evalin,
            "assignin": self._assignin,
            "feval": self._feval,
            "str2func": self._function,
            "global": self._global,
            "clear": self._clear,
            "clearvars": self._clear,
            "exist": self._exist,
            "error": self._error,
            "assert": self._assert,
            "load": self._load,
            "run": lambda name: self._script(self.files.program(self.files.need(name, ".m"))),
            "save": self._save,
            "addpath": self.files.add_paths,
            "cd": self.files.change_folder,
            "pwd": self.files.change_folder,
            "persistent": self._persistent,
            "cellfun": self._mapped,
            "arrayfun": self._mapped,
            "inv": lambda value: self.solve_linear(numeric(value), np.eye(len(value))),
        }

    def solve_linear(self, left: Value, right: Value) -> Value:
        return roots.solve_linear(self, left, right)

    def may_assign(self, step: Step) -> bool:
        name = command_of(step)
        if name in _ASSIGNING or name in self.commands:
            return True
        if name and (path := self.files.find(f"{name}.m")) and self.files.program(path).steps:
            return True  # a script
        return any(map(self.files.reaches_out, set(_words(step.value))))

    def is_function(self, name: str) -> bool:
        return name in self.builtins or self.files.find(f"{name}.m") is not None

    def skim(self, steps: list[Step], why: Outside, *, follow: bool) -> None:
        """`follow` the assignments that open no file. What the rest assign becomes unknown."""
        self.files.is_closed = True
        for step in steps:
            try:
                if not (follow and step.kind == "assign" and step.targets):
                    raise why
                self.run([step])
            except Outside:
                for target in (target for inner in within(step) for target in inner.targets):
                    self.forget(target, why)
        self.files.is_closed, self.skipped = False, []

    def call(self, name: str, arguments: list[Value], outputs: int) -> list[Value]:
        functions, own = self.frame.functions, name
        if name not in functions and name not in roots.SOLVERS and (path := self.files.find(f"{name}.m")):
            program = self.files.program(path)
            if program.steps or not program.functions:
                self._script(program)
                return []
            functions, own = program.functions, next(iter(program.functions))
        if own in functions:
            try:
                results = self.invoke(functions[own], arguments, outputs, Frame({}, functions))
            except Outside as why:
                # A function that keeps to itself loses nothing but its outputs.
                is_contained = functions is not self.frame.functions and not self.files.reaches_out(name)
                why.is_final &= isinstance(why, Stop) or not is_contained
                raise
            return results if outputs != 1 else [known(result) for result in results]
        if name in roots.SOLVERS:
            return roots.solve(self, name, self._function(arguments[0]), arguments)
        if not (builtin := self.commands.get(name) or self.builtins.get(name)):
            raise Outside(f"{name} has no value here, and is not among the MATLAB functions that are read")
        self._outputs = outputs
        result = builtin(*arguments)
        if name == "size" and outputs > 1:
            return [matrix(length) for length in result.flat]
        return [] if result is None else list(result) if type(result) is tuple else [result]

    def _script(self, program: Program) -> None:
        self.frame.functions = self.frame.functions | program.functions
        place = self.place
        self.run_script(program.steps)
        self.place = place

    def _parsed(self, text: Value) -> list[Step]:
        self.spend(len(text_of(text)) // 10)
        return parse(text_of(text), lambda _: self.place).steps

    def _eval(self, text: Value) -> Value:
        if not self._outputs:
            return self.run(self._parsed(text))
        (step,) = self._parsed(text)
        return self.value(step.value)

    def _evalin(self, workspace: str, text: Value) -> Value:
        with self.within({"base": self.base}[workspace]):
            return self._eval(text)

    def _assignin(self, workspace: str, name: str, value: Value) -> None:
        with self.within({"base": self.base}[workspace]):
            self.assign(("name", name), value)

    def _function(self, function: Value) -> Value:
        """From a handle, a name, or the text of a formula in x."""
        if callable(function):
            return function
        (step,) = self._parsed(function)
        if step.value[0] in ("handle", "lambda"):
            return self.value(step.value)
        return self.handle(function) if step.value[0] == "name" else self.closure(["x"], step.value)

    def _feval(self, function: Value, *arguments: Value) -> Value:
        return tuple(self._function(function)(list(arguments), self._outputs))

    def _global(self, *names: str) -> None:
        for name in names:
            self.frame.global_names.add(name)
            self.globals.setdefault(name, self.frame.variables.get(name, EMPTY))

    def _clear(self, *names: str) -> None:
        if any(not name.isidentifier() for name in names):
            raise Outside("patterns and options of `clear` are not read")
        for name in list(self.frame.variables) if names in ((), ("all",)) else names:
            self.frame.variables.pop(name, None)

    def _exist(self, name: str, kind: str = "") -> Value:
        if self.is_variable(name) and kind in ("", "var"):
            return matrix(1)
        is_file = name in roots.SOLVERS or self.files.find(name) or self.files.find(f"{name}.m")
        return matrix(2 if is_file and kind != "var" else 0)

    def _error(self, *message: Value) -> None:
        said = next((part for part in message if isinstance(part, str) and not re.fullmatch(r"\w+(:\w+)+", part)), "")
        raise Stop(f"it stops with the error {said[:200]!r}", is_final=True)

    def _assert(self, condition: Value, *_: Value) -> None:
        stop = Step("assign", self.place, [], ("index", ("handle", "error"), [("text", "an assertion fails")]))
        self._choose([(("value", matrix([1 - truth(condition)])), [stop])])

    def _load(self, *words: str) -> Value:
        name, *wanted = (word for word in words if not word.startswith("-"))
        loaded, only = self.files.variables_in(name)
        loaded = {key: value for key, value in loaded.items() if key in (wanted or [key])}
        if self._outputs:
            return loaded[only] if only else loaded
        for key, value in loaded.items():
            self.assign(("name", key), value)
        return None

    def _save(self, name: str = "matlab", *words: str) -> None:
        names = [word for word in words if not word.startswith("-")] or list(self.frame.variables)
        missing = Unknown(Outside("this saves a variable that has no value", self.place))
        if "-struct" in words:
            content = known(self.home_of(names[0])[names[0]])
        else:
            content = {key: self.home_of(key).get(key, missing) for key in names}
        self.files.save(name, self.files.variables_in(name)[0] | content if "-append" in words else content)

    def _persistent(self, *names: str) -> None:
        """Each call is as the first, where it works out what it would keep."""
        self.frame.variables.update(dict.fromkeys(names, EMPTY))

    def _mapped(self, function: Value, *arguments: Value) -> Value:
        """cellfun and arrayfun"""
        is_uniform, arrays = True, list(arguments)
        if len(arrays) > 2 and isinstance(arrays[-2], str):
            is_uniform, arrays = bool(plain(arrays[-1]).item()), arrays[:-2]
        columns = [contents(a, [ALL]) if isinstance(a, Cell) else [matrix([x]) for x in elements(a)] for a in arrays]
        results = [self._function(function)(list(row), 1)[0] for row in zip(*columns, strict=True)]
        flat = joined(results, 1) if is_uniform else cell_of([results]).items
        shaped = flat.reshape(shape_of(arrays[0]), order="F")
        return shaped if is_uniform else Cell(shaped)
