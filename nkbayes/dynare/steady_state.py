"""What a file says of its steady state, in `steady_state_model` or in NAME_steadystate.m, as formulas."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from lark import Token

from nkbayes.dynare.arithmetic import Arithmetic, names_in
from nkbayes.dynare.matlab.evaluation import Frame
from nkbayes.dynare.matlab.interpreter import Interpreter
from nkbayes.dynare.matlab.operators import nonzero, truth
from nkbayes.dynare.matlab.statements import MISFITS
from nkbayes.dynare.matlab.values import Outside, Unknown, Value, each, elements, known
from nkbayes.dynare.modfile import ModFile
from nkbayes.dynare.own_variables import foreign_functions, initial_values, interpreter_for, model_structure
from nkbayes.dynare.source import Place, Refusal
from nkbayes.equations.declarations import Equations
from nkbayes.equations.expression import Expression, Formula
from nkbayes.equations.precomputed import Precomputed, leaves_behind, operation
from nkbayes.support.errors import InputError


class Found(NamedTuple):
    values: dict[str, Formula]  # of variables, and of the parameters that it sets
    guesses: dict[str, float]


def _interpreter(file: ModFile, parameters: Mapping[str, Formula], precomputed: Precomputed | None) -> Interpreter:
    interpreter = interpreter_for(file, precomputed)
    interpreter.globals |= {"M_": model_structure(file, parameters), "oo_": initial_values(file)}
    return interpreter


def _name_skipped(file: ModFile, interpreter: Interpreter) -> None:
    for why in interpreter.skipped:
        file.source.skip("MATLAB code", why.place or 0)


class Block:
    """`steady_state_model`. The parameters that it sets are `computed`, and some of those it `reads` first."""

    name = "steady_state_model"

    def __init__(self, file: ModFile) -> None:
        self.file = file
        self.computed: set[str] = set()
        self.reads: set[str] = set()

    def survey(self) -> None:
        for names, formula in self.file.steady_state:
            self.reads |= set(names_in(formula)) - self.computed
            self.computed |= {str(name) for name in names if self.file.kinds.get(name) == "parameters"}

    def numbers(self, parameters: Mapping[str, float]) -> dict[str, float]:
        return self._follow({name: np.float64(value) for name, value in parameters.items()}, None)

    def formulas(self, parameters: Mapping[str, Formula], precomputed: Precomputed) -> Found:
        return Found(self._follow(parameters, precomputed), {})

    def _follow(self, parameters: Mapping[str, Formula], precomputed: Precomputed | None) -> dict[str, Formula]:
        file, interpreter = self.file, _interpreter(self.file, parameters, precomputed)
        given = {name: np.float64(file.initval.get(name, 0)) for name in file.declared("varexo")} | dict(parameters)
        found: dict[str, Formula] = {}

        def lookup(name: Token) -> Formula:
            if name not in found and name not in given:
                file.require(name, "var", "varexo", "parameters")
                raise file.values.refusal(name)
            return found[name] if name in found else given[name]

        arithmetic = Arithmetic(lookup, foreign_functions(file, interpreter))
        for names, formula in file.steady_state:
            with file.source.at(names[0].line or 0):
                parts: list[Any] = formula.children
                if len(names) > 1:
                    values = arithmetic.foreign(parts[0], list(map(arithmetic, parts[1:])), len(names))
                for name, value in zip(names, values if len(names) > 1 else [arithmetic(formula)], strict=True):
                    if isinstance(value, float) and not math.isfinite(value):
                        raise Refusal(f"{name} comes to {value}, which is not a finite real number.")
                    found[str(name)] = value
        if precomputed:
            _name_skipped(file, interpreter)
        return {name: value for name, value in found.items() if name in file.kinds}


class Script:
    """NAME_steadystate.m.

    Some scripts can be followed with numbers but not with formulas, such as one that iterates until it converges.
    Its steady state is then the start of a search. If it also sets parameters, those that it is given are pinned
    at the file's values, but for any that are estimated.
    """

    def __init__(self, file: ModFile, path: Path, defaults: Mapping[str, float]) -> None:
        self.file, self.path, self.name, self._defaults = file, path, path.name, defaults
        self.computed: set[str] = set()
        self.reads: set[str] = set()
        self._obstacle: Outside | None = None  # to following the parameters that it sets
        self._pinned: set[str] = set()

    def survey(self) -> None:
        """Learn which parameters it sets and which it reads, by following it on a page of its own."""
        try:
            self._survey()
        except Outside as why:
            self.computed = self.numbers(self._defaults).keys() & self.file.declared("parameters")
            self._obstacle, self._pinned = why, self._defaults.keys() - self.file.estimation.estimated.keys()
            try:
                if self.file.estimation.estimated:
                    self._survey()
            except Outside as why:
                raise InputError(f"{why} So {self.name} cannot follow the estimated parameters.") from None
            self.reads |= self._pinned

    def _survey(self) -> None:
        page = Equations(self.name)
        symbols = {name: page.parameter(name, value) for name, value in self._defaults.items()}
        precomputed = Precomputed(page)
        ys, changed, _ = self._follow(symbols | {name: self._defaults[name] for name in self._pinned}, precomputed)
        used = [*changed.values(), *precomputed.formulas(), *([] if isinstance(ys, Unknown) else elements(ys))]
        self.computed, self.reads = set(changed), {name for kind, name in leaves_behind(used) if kind == "parameter"}

    def numbers(self, parameters: Mapping[str, float]) -> dict[str, float]:
        try:
            ys, changed, _ = self._follow(parameters, None)
            return self._by_variable(known(ys)) | changed
        except Outside as why:
            raise InputError(str(why)) from None

    def formulas(self, parameters: Mapping[str, Formula], precomputed: Precomputed) -> Found:
        if self._obstacle:
            self._pin(self._obstacle, parameters, precomputed)
            if not self.file.estimation.estimated:
                return Found(self.numbers(self._defaults), {})
        pinned = {name: self._defaults[name] for name in self._pinned}
        ys, changed, interpreter = self._follow({**parameters, **pinned}, precomputed)
        _name_skipped(self.file, interpreter)
        if isinstance(ys, Unknown):
            numbers = self.numbers(self._defaults)
            return Found(changed, {name: numbers[name] for name in self.file.declared("var")})
        return Found(self._by_variable(ys) | changed, {})

    def _pin(self, why: Outside, parameters: Mapping[str, Formula], precomputed: Precomputed) -> None:
        limit = f"{why.cause}, so {self.name} holds only at the file's values of the calibrated parameters"
        place = why.place or Place(str(self.path), 1)
        self.file.source.notices.append(f"{place}: {limit}.")
        for name in sorted(self._pinned):
            precomputed.require(
                operation("equal", parameters[name], self._defaults[name]), f"{place.portable}: {limit}"
            )

    def _by_variable(self, ys: Value) -> dict[str, Formula]:
        names, values = self.file.declared("var"), elements(ys) if isinstance(ys, np.ndarray) else []
        if len(values) < len(names):
            raise InputError(f"{self.path} gives {len(values)} steady states for {len(names)} variables.")
        return self._finite(dict(zip(names, values, strict=False)))

    def _finite(self, values: dict[str, Formula]) -> dict[str, Formula]:
        for name, value in values.items():
            if not isinstance(value, Expression) and not math.isfinite(value):
                unset = [name for name in self.file.declared("parameters") if name not in self._defaults]
                hint = f" These parameters have no value when it starts: {', '.join(unset)}." if unset else ""
                raise InputError(f"{self.path}: {name} comes to {value}, which is not a finite real number.{hint}")
        return values

    def _follow(
        self, parameters: Mapping[str, Formula], precomputed: Precomputed | None
    ) -> tuple[Value, dict[str, Formula], Interpreter]:
        """The steady states, which may be unknown, and the parameters that are changed."""
        interpreter, heading = _interpreter(self.file, parameters, precomputed), Place(str(self.path), 1)
        program = interpreter.files.program(self.path)
        function = next(iter(program.functions.values()), None)
        if function is None or program.steps or len(function.outputs) < 2:
            raise InputError(f"{self.path} must begin `function [ys, params, check] = {self.path.stem}(...)`.")
        # Before Dynare 4.6 it was [ys, check] = f(ys, exo), and M_ was global.
        outputs = 3 if min(len(function.inputs), len(function.outputs)) > 2 else 2
        given = [*initial_values(self.file).values(), interpreter.globals["M_"], interpreter.globals["options_"]]
        flag = function.outputs[outputs - 1]
        ys, *params, check = interpreter.invoke(
            function, given, outputs, Frame({}, program.functions, failure_flag=flag)
        )
        try:
            succeeds = 1 - truth(each(nonzero, known(check)).sum(keepdims=True))
            if not isinstance(succeeds, Expression) and not succeeds:
                raise Outside(f"it finds no steady state, and returns with {flag} set", heading)
            new = elements(known(params[0] if params else known(interpreter.globals["M_"])["params"]))
            pairs = list(zip(self.file.declared("parameters"), new, strict=True))
        except MISFITS:
            raise Outside(f"it does not return a number for each parameter, and for {flag}", heading) from None
        if precomputed and isinstance(succeeds, Expression):
            precomputed.require(succeeds, f"{self.name} returns with {flag} set")
        changed = {name: value for name, value in pairs if _is_new(value, parameters.get(name))}
        return ys, self._finite(changed), interpreter


def _is_new(value: Formula, old: Formula | None) -> bool:
    if isinstance(value, Expression):
        return not (isinstance(old, Expression) and value.position == old.position)
    return math.isfinite(value) if old is None else isinstance(old, Expression) or value != old


def steady_state_of(file: ModFile, defaults: Mapping[str, float]) -> Block | Script:
    """As in Dynare, a script beside the file takes the place of the block."""
    path = Path(file.source.path).expanduser()
    script = path.with_name(f"{path.stem}_steadystate.m")
    return Script(file, script, defaults) if script.exists() else Block(file)
