"""Reads statements in order, as Dynare would, and keeps what defines the model.

Values are those that the first solving command sees. What a file changes after it is an experiment.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from nkbayes.dynare import estimation, keywords, limits
from nkbayes.dynare.calibration import CALIBRATIONS, Calibration
from nkbayes.dynare.declarations import DECLARATIONS
from nkbayes.dynare.estimation_setup import Estimation
from nkbayes.dynare.matlab.tokens import nesting
from nkbayes.dynare.matlab.values import plain
from nkbayes.dynare.modfile import ModFile
from nkbayes.dynare.options import Command, split_options
from nkbayes.dynare.scanner import Scanner, Statement
from nkbayes.dynare.source import Limit, Refusal, Source
from nkbayes.dynare.trends import remove_trends
from nkbayes.dynare.workspace import Workspace
from nkbayes.support.errors import InputError
from nkbayes.support.phrases import first_few

MOST_LISTED = 12  # places in one notice

_COMMANDS = keywords.QUIET | keywords.SKIPPED | keywords.LEFT_OUT.keys() | keywords.REFUSED.keys()
_KEYWORDS = _COMMANDS | keywords.BLOCKS | DECLARATIONS.keys() | CALIBRATIONS.keys() | {"varobs", "verbatim"}
_END = re.compile(r"end\s*;", re.IGNORECASE)
_OWN_STATEMENT = "dynare_statement__"  # what stands for one of Dynare's statements within MATLAB's `if` or loop


class _Solved(Exception):
    """The first solving command has been met within MATLAB's `if` or loop."""


class _Reader:
    def __init__(self, source: Source, setup: Estimation) -> None:
        self.file = file = ModFile(source, estimation=setup)
        self.source, self.scanner = source, Scanner(source)
        file.values = self.workspace = Workspace(file)
        self.workspace.interpreter.commands[_OWN_STATEMENT] = self._resume
        self.calibration = Calibration(file, self.workspace, self.scanner)
        self._is_verbatim = False
        self._declared_at: set[int] = set()
        self._nestings: list[tuple[int, int]] = []  # of the statements within MATLAB's
        self._open = (0, 0)  # MATLAB's brackets and blocks, after the model is solved

    def run(self) -> None:
        while self.scanner.more():
            with self.source.at(self.scanner.line):
                self._next()
        self.workspace.freeze()

    def _keyword(self) -> str | None:
        """That of the next statement, "" if it assigns to a declared name, or None if it is not Dynare's."""
        word, mark = self.scanner.opening()
        if self._is_verbatim:
            return "verbatim" if self.scanner.looking_at(_END) else None
        if word in self.file.kinds:
            return ""
        return word.lower() if word and word.lower() in _KEYWORDS and (not mark or word == "Sigma_e") else None

    def _next(self) -> None:
        keyword = self._keyword()
        if not self._is_verbatim and estimation.take_statement(self.file, self.scanner):
            return self.calibration.solve(is_final=False) if keyword in keywords.SOLVING else None
        if keyword is None:
            return self._after_solving() if self.workspace.is_frozen else self._matlab()
        if self.scanner.position in self._declared_at:
            return self._pass_over(keyword)
        if keyword in DECLARATIONS:
            self._declared_at.add(self.scanner.position)
        text, line = self.scanner.statement()
        statement = Statement(text[len(keyword) :], line)
        if keyword == "verbatim":
            self._is_verbatim = not self._is_verbatim
        elif keyword in DECLARATIONS:
            known = set(self.file.kinds)
            DECLARATIONS[keyword](self.file, self.scanner, keyword, statement)
            self.workspace.adopt(name for name in self.file.declared("parameters") if name not in known)
        elif keyword in CALIBRATIONS:
            handler: Callable[..., None] = CALIBRATIONS[keyword]
            handler(self.calibration, keyword, statement)
        else:
            self._command(keyword, statement)

    def _pass_over(self, keyword: str) -> None:
        self.scanner.statement()
        if keyword in keywords.BLOCKS:
            list(self.scanner.block(keyword))

    def _matlab(self) -> None:
        """One whole statement of MATLAB. Dynare's own within it are read when it gets to them."""
        scanner, opened = self.scanner, (0, 0)
        rows: list[str] = []
        lines: list[int] = []
        while not rows or (any(opened) and scanner.more()):
            keyword, line = None if opened[0] or not rows else self._keyword(), scanner.line
            with self.source.at(line):
                if keyword in DECLARATIONS or keyword == "verbatim":
                    self._next()
                    continue
                if keyword is None:
                    rows.append(scanner.matlab_line().text)
                    opened = nesting(rows[-1], *opened)
                else:
                    rows.append(f"{_OWN_STATEMENT}({scanner.position}, {len(self._nestings)});")
                    self._nestings.append(opened)
                    self._pass_over(keyword)
            lines += range(line, line + rows[-1].count("\n") + 1)
        end, is_verbatim, self._is_verbatim = scanner.position, self._is_verbatim, False
        with suppress(_Solved):
            self.workspace.follow("\n".join(rows), lines)
            scanner.position, self._is_verbatim = end, is_verbatim

    def _resume(self, position: Any, number: Any) -> None:
        self.scanner.position = int(plain(position).item())
        with self.workspace.paused(self.scanner.line), self.source.at(self.scanner.line):
            self._next()
        if self.workspace.is_frozen:
            self._open = self._nestings[int(plain(number).item())]
            raise _Solved

    def _after_solving(self) -> None:
        text, line = self.scanner.matlab_line()
        before, self._open = self._open, nesting(text, *self._open)
        self.workspace.glance(text, line, is_conditional=any(before + self._open))
        self.source.skip("MATLAB code", line)

    def _command(self, keyword: str, statement: Statement) -> None:
        file, source, line = self.file, self.source, statement.line
        if keyword in keywords.BLOCKS:
            list(self.scanner.block(keyword))
        if cause := keywords.REFUSED.get(keyword) or keywords.LEFT_OUT.get(keyword):
            return source.limits.append(Limit(line, keyword, cause, keyword in keywords.REFUSED))
        options, _ = split_options(statement)
        file.is_linear |= keyword == "model_options" and "linear" in options
        if keyword in keywords.SOLVING:
            options = self.workspace.options() | options
            options.pop("homotopy_mode", None)  # which concerns `steady` alone
            file.commands.append(Command(keyword, options, line))
        for option in options.keys() & keywords.REFUSED_OPTIONS:
            source.limits.append(Limit(line, f"the option {option}", keywords.REFUSED_OPTIONS[option], True))
        if not self.workspace.is_frozen and keyword in keywords.SETTLING | keywords.SOLVING:
            by_homotopy = keyword == "steady" and (self.workspace.options() | options).get("homotopy_mode", "0") != "0"
            self.calibration.solve(is_final=keyword in keywords.SOLVING, by_homotopy=by_homotopy)
        if keyword not in keywords.QUIET:
            source.skip("computing commands", line, keyword)


def _take_options(file: ModFile) -> None:
    """`loglinear` stays on once a command has set it. Where there is an estimation, that decides."""
    kinds = [command.keyword for command in file.commands]
    deciding = file.commands[: kinds.index("estimation") + 1 if "estimation" in kinds else 1]
    file.is_loglinear = any("loglinear" in command.options for command in deciding)
    for keyword, options, line in file.commands[:1]:
        if file.is_loglinear and "loglinear" not in options:
            file.source.notice(line, f"every series is in logs, as in the estimation, and unlike in this {keyword}.")
        for option in keywords.FILTERS:
            if options.get(option, "0") != "0":
                file.source.notice(line, f"{option} is not applied: moments are those of the unfiltered series.")


def _check_counts(file: ModFile) -> None:
    variables = file.declared("var")
    if not file.equations:
        raise InputError(f"{file.source.path} has no model block with equations.")
    with file.source.at(file.equations[0].line):
        if len(file.equations) != len(variables):
            raise Refusal(f"the model has {len(file.equations)} equations for {len(variables)} variables.")
        if len(file.static_equations) != sum(equation.is_dynamic_only for equation in file.equations):
            raise Refusal("the model needs as many equations tagged `static` as tagged `dynamic`.")


def read(source: Source, setup: Estimation) -> ModFile:
    reader = _Reader(source, setup)
    try:
        reader.run()
    except InputError as error:
        if not source.limits:
            raise
        raise InputError(f"{error}\nThe file also needs what is out of reach:{limits.listed(source)}") from None
    file = reader.file
    limits.find_kinks(file)
    limits.report(file)
    _check_counts(file)
    remove_trends(file)
    estimation.finish(file)
    _take_options(file)
    return file


def notices_of(source: Source) -> list[str]:
    notices = list(dict.fromkeys(source.notices))
    for what, places in source.skipped.items():
        notices.append(f"{source.path}: skipped {what}: {first_few(list(dict.fromkeys(places)), MOST_LISTED)}.")
    return notices
