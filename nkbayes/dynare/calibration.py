"""Reads the statements that give values: to parameters, to the start of the steady-state search, and to shocks."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from lark import Token, Tree

from nkbayes.dynare import keywords
from nkbayes.dynare.arithmetic import Arithmetic, evaluate, finite
from nkbayes.dynare.estimation_setup import Target
from nkbayes.dynare.modfile import ModFile, Size
from nkbayes.dynare.scanner import Scanner, Statement
from nkbayes.dynare.source import Limit, Refusal
from nkbayes.dynare.workspace import Workspace
from nkbayes.support.files import as_number, read_text


class Calibration:
    def __init__(self, file: ModFile, workspace: Workspace, scanner: Scanner) -> None:
        self.file, self.workspace, self.scanner = file, workspace, scanner
        self._terminal: dict[str, float] = {}  # of `endval`, around which a later command would solve
        self._homotopy: dict[Token, float] = {}

    def _is_experiment(self, line: int) -> bool:
        """Whether a new value comes too late to count."""
        if self.workspace.is_frozen:
            self.file.source.skip("changes made after the model is first solved", line)
        return self.workspace.is_frozen

    def _is_path(self, line: int, name: str) -> None:
        self.file.source.limits.append(Limit(line, name, keywords.PATHS, False))

    def solve(self, *, is_final: bool, by_homotopy: bool = False) -> None:
        """A command computes the steady state, and perhaps the solution that the model is to have."""
        while by_homotopy and self._homotopy:
            self._set(*self._homotopy.popitem())
        if is_final:
            for name in list(self._homotopy)[:1]:
                self.file.source.notice(name.line or 0, "homotopy_setup is not applied: no `steady` has homotopy_mode.")
            self.file.initval |= self._terminal
            self.workspace.freeze()
        self.workspace.settle()

    def assignment(self, keyword: str, statement: Statement) -> None:
        name: Any
        name, formula = statement.parse("assignment").children
        self.file.require(name, "parameters")
        if name not in self.workspace or not self._is_experiment(statement.line):
            self.workspace.assign(name, formula)

    def initval(self, keyword: str, heading: Statement) -> None:
        file, workspace = self.file, self.workspace
        if keyword == "endval":
            self._is_path(heading.line, keyword)
        if self._is_experiment(heading.line):
            list(self.scanner.block(keyword))
            return
        given: dict[str, float] = {}

        def lookup(name: Token) -> float:
            if name in given or (file.kinds.get(name) == "var" and not workspace.has_settled):
                return np.float64((file.initval | given).get(name, 0.0))
            return workspace.number(name)

        def read(statement: Statement) -> None:
            name: Any
            name, formula = statement.parse("assignment").children
            value = float(Arithmetic(lookup, workspace.foreign)(formula))
            if not math.isfinite(value):
                raise Refusal(f"{name} comes to {value}, which is not a finite real number.")
            given[file.require(name, "var", "varexo")] = value

        self.scanner.read_block(keyword, heading, read)
        if keyword == "endval":
            self._terminal |= given
        else:
            for name, value in given.items():
                workspace.set_initial(name, value)

    def _set(self, name: Token, value: float) -> None:
        self.file.require(name, "parameters", "var", "varexo")
        (self.workspace.set if self.file.kinds[name] == "parameters" else self.workspace.set_initial)(str(name), value)

    def homotopy(self, keyword: str, heading: Statement) -> None:
        """Only the values at its end matter."""

        def read(statement: Statement) -> None:
            name: Any
            name, *_, final = statement.parse("homotopy").children
            if not self._is_experiment(statement.line):
                self._homotopy[name] = finite(final, self.workspace, name)

        self.scanner.read_block(keyword, heading, read)

    def load(self, keyword: str, statement: Statement) -> None:
        """A file of names and values, as `save_params_and_steady_state` writes it."""
        if not self._is_experiment(statement.line):
            path = Path(self.file.source.path).expanduser().parent / statement.text.strip().strip("()'\" ")
            words = read_text(path).split()
            for name, value in zip(words[::2], words[1::2], strict=False):
                if name in self.file.kinds:  # the rest are auxiliary variables
                    self._set(Token("NAME", name), math.nan if value == "NaN" else as_number(value, f"{path}: {name}"))

    def shocks(self, keyword: str, heading: Statement) -> None:
        file = self.file
        subject: list[Any] = []
        if "overwrite" in heading.text.lower() and not self._is_experiment(heading.line):
            file.sizes.clear()

        def read(statement: Statement) -> None:
            if path := re.match(r"(periods)\b|(values|add|multiply)\b", statement.text, re.IGNORECASE):
                return self._is_path(statement.line, "a shock with `periods`") if path[1] else None
            tree = statement.parse("in_shocks")
            if tree.data == "subject":
                subject[:] = tree.children
                return
            names: list[Any]
            *names, formula = [*subject, *tree.children] if tree.data == "stderr" else tree.children
            subject.clear()
            if not names:
                raise Refusal("`stderr` must follow `var NAME;`.")
            target = file.target("stderr" if tree.data == "variance" else tree.data, *names)
            is_new_error = file.kinds[names[0]] == "var" and target not in file.sizes
            if not is_new_error and self._is_experiment(statement.line):
                return
            value = finite(formula, file.values, f"the {tree.data} of {' and '.join(names)}")
            if (tree.data == "variance" and value < 0) or (tree.data == "corr" and abs(value) > 1):
                raise Refusal(f"a {'variance' if len(names) == 1 else 'correlation'} cannot be {value:g}.")
            if tree.data == "variance":
                formula = Tree("call", [Token("FUNCTION", "sqrt"), formula])
            for kind in ("corr", "cov"):
                file.sizes.pop((kind, *target[1:]), None)
            file.sizes[target] = Size(evaluate(formula, file.values), formula, statement.line)

        before = dict(file.sizes)
        self.scanner.read_block(keyword, heading, read)
        self._keep_covariances(before, heading.line)

    def _keep_covariances(self, before: dict[Target, Size], line: int) -> None:
        """Dynare turns a correlation into a covariance at once. Only its estimation goes back to the correlation."""
        sizes = self.file.sizes
        for (kind, *pair), size in before.items():
            if kind != "corr" or sizes.get((kind, *pair)) is not size or self.file.estimation.is_wanted:
                continue
            old, new = (
                math.prod(abs(table["stderr", name].value) if ("stderr", name) in table else 0.0 for name in pair)
                for table in (before, sizes)
            )
            if old != new:
                sizes["cov", *pair] = Size.of(sizes.pop((kind, *pair)).value * old, line)
                self.file.source.notice(line, f"as in Dynare, {' and '.join(pair)} keep their earlier covariance.")


CALIBRATIONS = {
    "": Calibration.assignment,
    **dict.fromkeys(("initval", "endval"), Calibration.initval),
    "homotopy_setup": Calibration.homotopy,
    "load_params_and_steady_state": Calibration.load,
    "shocks": Calibration.shocks,
}
