"""The values that a file's statements and its lines of MATLAB set, one after the other.

As in Dynare, MATLAB has a copy of each parameter. Only `M_.params` and `set_param_value` reach the model's own.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache

import numpy as np
from lark import Token, Tree

from nkbayes.dynare.arithmetic import Values, finite, names_in
from nkbayes.dynare.estimation_options import APPLIED, REFUSED
from nkbayes.dynare.matlab.statements import MISFITS
from nkbayes.dynare.matlab.syntax import Step, parse
from nkbayes.dynare.matlab.values import Outside, Unknown, Value, column, elements, known, matrix, plain
from nkbayes.dynare.modfile import Matlab, ModFile, Size
from nkbayes.dynare.own_variables import foreign_functions, initial_values, interpreter_for, model_structure
from nkbayes.dynare.source import Place, Refusal
from nkbayes.dynare.steady_state import steady_state_of
from nkbayes.equations.expression import Formula
from nkbayes.support.errors import InputError

_FLAGS = ("loglinear", "partial_information")  # a command has them or not
_OPTIONS = {*_FLAGS, "homotopy_mode", *APPLIED, *REFUSED}  # of `options_`, those that change a result
_ONLY_A_COPY = (
    "As in Dynare, MATLAB's assignment to {name} ({where}) does not set the parameter. "
    "Give it a line of its own, or use set_param_value."
)
_NOT_YET = "the steady state is not known while the file is read, unless it has a closed form"
_OF_MODEL = ("H", "Correlation_matrix", "Correlation_matrix_ME", "det_shocks")


class Workspace(Values):
    def __init__(self, file: ModFile) -> None:
        super().__init__()
        self.file, self.interpreter = file, interpreter_for(file)
        self.is_frozen = False  # once the model is solved, MATLAB no longer changes it
        self._lost: dict[str, Refusal] = {}  # why a parameter has no value
        self._copies: dict[str, Place] = {}  # where MATLAB last assigned to its copy of a parameter
        self.has_settled = False
        self._settled: Callable[[], dict[str, float]] = dict  # what the last `steady` found
        self._unsettled = ""  # or why it failed
        self._set_since: set[str] = set()
        self._shown: dict[str, Value] = {}

    def _current(self, name: str) -> float | None:
        is_settled = name not in self._set_since and name in self._settled()
        return self._settled()[name] if is_settled else self.get(name)

    def number(self, name: Token) -> float:
        kind, first = self.file.kinds.get(name), name.partition(".")[0]
        if kind in ("parameters", "var") and (value := self._current(name)) is not None:
            return np.float64(value)
        if kind == "varexo" or (kind == "var" and name in self._set_since):
            return np.float64(self.file.initval.get(name, 0.0))
        if kind:
            raise self.refusal(name)
        is_matlabs = first in self.interpreter.base.variables or first in self.interpreter.base.global_names
        return self.foreign(name, [], 1)[0] if is_matlabs or name in ("pi", "eps") else super().number(name)

    def refusal(self, name: Token) -> Refusal:
        if name in self._lost:
            return self._lost[name]
        if name in self._copies:
            where = self.file.source.brief(self._copies[name])
            return Refusal(f"{name} has no value. {_ONLY_A_COPY.format(name=name, where=where)}", name.line)
        if self.file.kinds.get(name) == "var" and self.has_settled and not self._unsettled:
            return Refusal(f"{name} has no value: {_NOT_YET}.", name.line)
        return Refusal(f"{super().refusal(name)}{self._unsettled}", name.line)

    def foreign(self, name: Token, arguments: list[Formula], outputs: int) -> list[Formula]:
        self._show()
        return foreign_functions(self.file, self.interpreter, self.interpreter.base)(name, arguments, outputs)

    def _note(self, name: Token, used: Iterable[str]) -> None:
        behind = self.file.assigned_from
        names = set(map(str, used)).union(*(behind.get(other, ()) for other in used))  # type: ignore[call-overload]
        behind.pop(name, None)  # so that the key is the latest token, with its line
        behind[name] = names

    def set(self, name: str, value: float) -> None:
        self._set_since.add(name)
        self._lost.pop(name, None)
        self.pop(name, None)
        if math.isfinite(value):
            self[str(name)] = value

    def set_initial(self, name: str, value: float) -> None:
        self._set_since.add(name)
        self.file.initval[name] = value

    def assign(self, name: Token, formula: Tree) -> None:
        """A parameter's own statement. What goes wrong in it matters only if the parameter is used."""
        try:
            value = finite(formula, self, name)
        except Refusal as refusal:
            self.set(name, math.nan)
            self._lost[name] = Refusal(str(refusal), name.line if refusal.line is None else refusal.line)
            copy: Value = Unknown(Outside(str(refusal).removesuffix("."), self.file.source.places[name.line or 0]))
        else:
            self.set(name, value)
            copy = matrix(value)
        self.interpreter.home_of(name)[str(name)] = copy
        self._copies.pop(name, None)
        self._note(name, names_in(formula))

    def adopt(self, names: Iterable[str]) -> None:
        """A parameter that is declared after its assignment takes that value."""
        for name in names:
            with suppress(Outside, *MISFITS):
                self.set(name, plain(known(self.interpreter.base.variables[name])).item())

    def settle(self) -> None:
        """As `steady` does. The work is put off, since few files go on to use what it finds."""
        then = replace(self.file, initval=dict(self.file.initval), matlab=self._snapshot())
        parameters = dict(self)

        def found() -> dict[str, float]:
            try:
                return steady_state_of(then, parameters).numbers(parameters)
            except InputError as error:  # which comes again, where it matters, when the model is written
                self._unsettled = f" The steady state might give it one, but {error}"
                return {}

        self._settled, self._set_since, self.has_settled = cache(found), set(), True

    def _snapshot(self) -> Matlab:
        matlab = self.interpreter
        return Matlab(dict(matlab.base.variables), dict(matlab.globals))

    def freeze(self) -> None:
        if self.is_frozen:
            return
        self.file.matlab, self.is_frozen = self._snapshot(), True
        for name, refusal in self._lost.items():  # a script would see NaN, and might take another branch for it
            self.file.source.notice(refusal.line or 0, f"{name} is left without a value: {refusal}")
        for name, place in self._copies.items():
            copy = self.interpreter.base.variables.get(name)
            if name in self and not (isinstance(copy, np.ndarray) and np.array_equal(copy, [[self[name]]])):
                self.file.source.notices.append(f"{place}: {_ONLY_A_COPY.format(name=name, where='this line')}")

    def options(self) -> dict[str, str]:
        """Those that MATLAB has set, as a command would give them."""
        try:
            options = known(self.interpreter.globals["options_"])
            given = {key: known(value) for key, value in options.items() if key in _OPTIONS}
            texts = {key: repr(v) if isinstance(v, str) else f"{plain(v).item():.17g}" for key, v in given.items()}
        except Outside as why:
            if self.is_frozen:
                return {}
            raise InputError(str(why)) from None
        except MISFITS:
            raise Refusal(
                "options_ holds something other than a number or a text for one of this command's options."
            ) from None
        return {key: text for key, text in texts.items() if text != "0" or key not in _FLAGS}

    def _show(self) -> None:
        """Bring M_ and oo_ up to date."""
        file, shared = self.file, self.interpreter.globals
        parameters = {name: value for name in file.declared("parameters") if (value := self._current(name)) is not None}
        results, variables = initial_values(file), file.declared("var")
        if self.has_settled and not self._set_since.issuperset(variables):
            why = Outside(_NOT_YET)
            steady = [self._current(name) for name in variables]
            results["steady_state"] = Unknown(why) if None in steady else column(steady)
        self._shown = {"M_": model_structure(file, parameters), "oo_": results}
        for key, fields in self._shown.items():
            shared[key] = (shared[key] if isinstance(shared[key], dict) else {}) | fields

    def _take_back(self, line: int, words: list[str]) -> None:
        """Apply what MATLAB has changed in M_ and oo_."""
        file, shared = self.file, self.interpreter.globals
        for key, fields in self._shown.items():
            for name, value in known(shared[key]).items():
                if value is fields.get(name) or (name not in fields and name not in _OF_MODEL):
                    continue
                if name == "params":
                    pairs = zip(
                        file.declared("parameters"), elements(known(value)), elements(fields[name]), strict=True
                    )
                    for parameter, new, old in pairs:
                        if new != old and not (math.isnan(new) and math.isnan(old)):
                            self.set(parameter, float(new))
                            self._note(Token("NAME", parameter, line=line), words)
                elif name in ("steady_state", "exo_steady_state"):
                    names = file.declared("var" if name == "steady_state" else "varexo")
                    for variable, new in zip(names, elements(known(value)), strict=False):
                        self.set_initial(variable, float(new))
                elif name == "Sigma_e":
                    self._set_covariances(plain(known(value)), line)
                else:
                    raise Outside(f"this changes {key}.{name}, which is not read. Use Dynare's own statements")
        if isinstance(shared["estim_params_"], dict | Unknown):
            raise Outside("this changes estim_params_, which is not read. Use estimated_params")

    def _set_covariances(self, covariances: np.ndarray, line: int) -> None:
        file, shocks = self.file, self.file.declared("varexo")
        if covariances.shape != (len(shocks),) * 2 or not (np.diag(covariances) >= 0).all():
            raise Outside("M_.Sigma_e must be a covariance matrix of all the shocks")
        file.sizes = {target: size for target, size in file.sizes.items() if target[1] not in shocks}
        for i, j in zip(*np.nonzero(np.triu(covariances)), strict=True):
            target = ("stderr", shocks[i]) if i == j else ("cov", *sorted((shocks[i], shocks[j])))
            value = float(covariances[i, j] ** (0.5 if i == j else 1))
            file.sizes[target] = Size.of(value, line)

    @contextmanager
    def paused(self, line: int) -> Iterator[None]:
        """For one of Dynare's own statements, in the midst of MATLAB's."""
        self._take_back(line, [])
        yield
        self._show()

    def follow(self, text: str, lines: list[int]) -> None:
        """Some MATLAB, with the place in the source of each of its lines."""
        source, matlab, words = self.file.source, self.interpreter, re.findall(r"\w+", text)
        program = parse(text, lambda row: source.places[lines[min(row, len(lines) - 1)]])
        before = dict(matlab.base.variables)
        self._show()
        try:
            matlab.run_script(program.steps)
            self._take_back(lines[0], words)
        except Outside as why:
            raise InputError(f"{why.place or source.places[lines[0]]}: {why.cause}.") from None
        except InputError:
            raise
        except MISFITS:
            raise Refusal("this gives M_ or oo_ values of the wrong type or size.", lines[0]) from None
        finally:
            while matlab.skipped:
                source.skip("MATLAB code", matlab.skipped.pop(0).place or lines[0])
        for name, value in matlab.base.variables.items():
            if value is before.get(name):
                continue
            if self.file.kinds.get(name) != "parameters":
                self._note(Token("NAME", name, line=lines[0]), words)
            elif isinstance(value, np.ndarray) and np.array_equal(value, [[self.get(name, math.nan)]]):
                self._copies.pop(name, None)
            else:
                self._copies[name] = source.places[lines[0]]

    def glance(self, text: str, line: int, *, is_conditional: bool) -> None:
        """A line after the model is solved. Only its plain assignments are followed, for later statements to use."""
        place = self.file.source.places[line]
        steps: list[Step] = parse(text, lambda _: place).steps
        why = Outside("MATLAB is not followed once the model is solved, but for plain assignments", place)
        self.interpreter.globals["oo_"] = Unknown(why)
        self.interpreter.skim(steps, why, follow=not is_conditional)
