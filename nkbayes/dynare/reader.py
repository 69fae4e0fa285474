"""Reads statements in order, as Dynare would, and keeps what defines the model.

Values are those that the first solving command sees. What a file changes after it is an experiment.
"""

import re
from collections.abc import Callable
from typing import Any

from lark import Token, Tree

from nkbayes.dynare import estimation, keywords
from nkbayes.dynare.arithmetic import evaluate, finite, names_in
from nkbayes.dynare.estimation_setup import Estimation
from nkbayes.dynare.modfile import Equation, ModFile, Size
from nkbayes.dynare.options import Command, split_options
from nkbayes.dynare.scanner import QUOTED, Scanner, Statement
from nkbayes.dynare.source import Refusal, Source
from nkbayes.support.errors import InputError

MOST_LISTED = 12  # places in one notice

_MATLAB_ASSIGNS = re.compile(r"(?<![\w.])(\w+)\s*(?:\([^()]*\)\s*)?[-+*/]?=(?!=)|\[([\w\s,~]*)\]\s*=(?!=)")
_MATLAB_CHANGES_MODEL = re.compile(
    r"\b(set_param_value|set_all_parameters|assignin|evalin|eval)\s*\("
    r"|\b(M_\.\w+|options_\.loglinear|estim_params_\.\w+)\s*(\([^=]*\))?\s*=(?!=)"
)
_MATLAB_OPENS = re.compile(r"(?:^|[;,])\s*(?:if|for|parfor|while|switch|try)\b")
_MATLAB_CLOSES = re.compile(r"(?:^|[;,])\s*end(?:if|for|while|switch|_try_catch)?\s*(?=[;,]|$)")
_EXPERIMENT = "changes made after the model is first solved"


class _Reader:
    def __init__(self, source: Source, setup: Estimation) -> None:
        self.file = ModFile(source, estimation=setup)
        self.source = source
        self.scanner = Scanner(source)
        self._matlab_depth = 0  # of `if` and `for` in MATLAB
        self._handlers: dict[str, Callable[[str, Statement], None]] = {
            **dict.fromkeys(("var", "varexo", "parameters", "predetermined_variables"), self._declare),
            **dict.fromkeys(keywords.SKIPPED_COMMANDS | keywords.SKIPPED_BLOCKS, self._command),
            "model": self._model,
            "steady_state_model": self._steady_state,
            "initval": self._initval,
            "shocks": self._shocks,
            "verbatim": self._verbatim,
        }

    def run(self) -> None:
        while self.scanner.more():
            with self.source.at(self.scanner.line):
                self._next()

    def _next(self) -> None:
        word, mark = self.scanner.opening()
        keyword = word.lower()
        if estimation.take_statement(self.file, self.scanner):
            return
        if word in self.file.kinds:
            self._assign(self.scanner.statement())
        elif keyword in keywords.REFUSED and (not mark or word == "Sigma_e"):
            raise Refusal(f"{word}: {keywords.REFUSED[keyword]}.")
        elif keyword in self._handlers and not mark:
            text, line = self.scanner.statement()
            self._handlers[keyword](keyword, Statement(text[len(word) :], line))
        else:
            self._matlab(self.scanner.matlab_line())

    def _is_experiment(self, line: int) -> bool:
        """Whether a new value comes too late to count. One that depends on running MATLAB is refused."""
        if self.file.commands:
            self.source.skip(_EXPERIMENT, line)
        elif self._matlab_depth:
            raise Refusal("this depends on a MATLAB `if` or loop, which is never run. Use @#if or @#for.")
        return bool(self.file.commands)

    def _set(self, name: Token, formula: Tree) -> None:
        file = self.file
        file.values[name] = finite(formula, file.values, name)
        used = names_in(formula)
        behind = set(map(str, used)).union(*(file.assigned_from.get(other, ()) for other in used))
        file.assigned_from.pop(name, None)  # so that the key is the latest token, with its line
        file.assigned_from[name] = behind

    def _assign(self, statement: Statement) -> None:
        name: Any
        name, formula = statement.parse("assignment").children
        self.file.require(name, "parameters")
        if (self.file.commands and name not in self.file.values) or not self._is_experiment(statement.line):
            self._set(name, formula)

    def _matlab(self, statement: Statement) -> None:
        """Skip a line, but keep track of the plain numbers that it names, since parameters may use them."""
        code = re.sub(r"\.\.\..*\n", " ", re.sub(QUOTED, "''", statement.text))
        if not self.file.commands and _MATLAB_CHANGES_MODEL.search(code):
            raise Refusal("this MATLAB line may change the model, and is never run. Use Dynare's own statements.")
        self._matlab_depth += len(_MATLAB_OPENS.findall(code))
        understood = [
            self._matlab_statement(Statement(part, statement.line)) for part in code.split(";") if part.strip()
        ]
        self._matlab_depth = max(self._matlab_depth - len(_MATLAB_CLOSES.findall(code)), 0)
        if not all(understood):
            self.source.skip("MATLAB code", statement.line)

    def _matlab_statement(self, statement: Statement) -> bool:
        assigned = re.findall(r"\w+", " ".join(map(" ".join, _MATLAB_ASSIGNS.findall(statement.text))))
        if any(self.file.kinds.get(name) == "parameters" for name in assigned):
            if not self.file.commands:
                raise Refusal("a parameter is assigned on a line of MATLAB. Give it a line of its own.")
            return False
        if not self._matlab_depth:
            try:
                name: Any
                name, formula = statement.parse("assignment").children
                self._set(name, formula)
                return True
            except Refusal:
                pass
        for name in assigned:
            self.file.values.pop(name, None)
        return False

    def _verbatim(self, keyword: str, heading: Statement) -> None:
        for statement in self.scanner.block(keyword, of_matlab=True):
            with self.source.at(statement.line):
                self._matlab(statement)
        self._matlab_depth = 0

    def _command(self, keyword: str, statement: Statement) -> None:
        options, _ = split_options(statement)
        for option, advice in keywords.REFUSED_OPTIONS.items():
            if option in options:
                raise Refusal(f"the option {option} changes the model, and is not supported: {advice}.")
        self.file.is_linear |= keyword == "model_options" and "linear" in options
        if keyword in keywords.SOLVING:
            self.file.commands.append(Command(keyword, options, statement.line))
        if keyword in keywords.SKIPPED_BLOCKS:
            list(self.scanner.block(keyword))
        if not keyword.startswith("model_local"):
            self.source.skip("computing commands", statement.line, keyword)

    def _declare(self, keyword: str, statement: Statement) -> None:
        file = self.file
        if statement.text.lstrip().startswith("("):
            raise Refusal(f"options of {keyword}, such as log and deflator, are not supported.")
        for name in statement.parse("declaration").children:
            if not isinstance(name, Token):
                continue
            if keyword == "predetermined_variables":
                file.predetermined.add(file.require(name, "var"))
            elif name in ("var", "varexo", "parameters", "varobs", "model"):
                raise Refusal(f"a semicolon is missing before {name}.", name.line)
            elif file.kinds.setdefault(str(name), keyword) != keyword:
                raise Refusal(f"{name} is already declared in `{file.kinds[name]}`.", name.line)

    def _model(self, keyword: str, heading: Statement) -> None:
        self.file.is_linear |= bool(re.search(r"\blinear\b", heading.text, re.IGNORECASE))
        self.scanner.read_block(keyword, heading, self._equation)

    def _equation(self, statement: Statement) -> None:
        file, tree = self.file, statement.parse("in_model")
        first, *sides = tree.children
        if tree.data == "local":
            if first in file.kinds or first in file.locals:
                raise Refusal(f"{first} is declared already, so it cannot be a # local.")
            file.locals[str(first)] = sides[0]
            return
        tags = {str(tag.children[0]).lower(): "".join(map(str, tag.children[1:]))[1:-1] for tag in first.children}
        for tag in tags.keys() & {"mcp", "bind", "relax", "static", "dynamic"}:
            raise Refusal(f"the tag `{tag}` changes when the equation holds, and is not supported.")
        line = min((name.line or 0 for side in sides for name in names_in(side)), default=statement.line)
        name = tags.get("name") or f"equation {len(file.equations) + 1}, {self.source.brief(line)}"
        if any(name == other.name for other in file.equations):
            name += f" (equation {len(file.equations) + 1})"
        file.equations.append(Equation(name, sides, line))

    def _steady_state(self, keyword: str, heading: Statement) -> None:
        def read(statement: Statement) -> None:
            if statement.text.startswith("["):
                raise Refusal("this calls a MATLAB function, which is never run. Use initval for a search.")
            name: Any
            name, formula = statement.parse("assignment").children
            if self.file.kinds.get(name) == "varexo":
                raise Refusal(f"{name} is a shock, so its steady state belongs in initval.")
            self.file.steady_state.append((name, formula))

        self.scanner.read_block(keyword, heading, read)

    def _initval(self, keyword: str, heading: Statement) -> None:
        file = self.file
        guesses = dict.fromkeys(file.declared("var", "varexo"), 0.0) | file.initval

        def read(statement: Statement) -> None:
            name: Any
            name, formula = statement.parse("assignment").children
            guesses[file.require(name, "var", "varexo")] = finite(formula, file.values | guesses, name)

        if self._is_experiment(heading.line):
            list(self.scanner.block(keyword))
        else:
            self.scanner.read_block(keyword, heading, read)
            file.initval = guesses

    def _shocks(self, keyword: str, heading: Statement) -> None:
        file = self.file
        subject: list[Any] = []
        if "overwrite" in heading.text.lower() and not self._is_experiment(heading.line):
            file.sizes.clear()

        def read(statement: Statement) -> None:
            if re.match(r"(periods|values)\b", statement.text, re.IGNORECASE):
                raise Refusal(f"{keywords.REFUSED['endval']}. Give the shock a `stderr`.")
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
            value = finite(formula, file.values, f"the {tree.data} of {' and '.join(names)}")
            if (tree.data == "variance" and value < 0) or (tree.data == "corr" and abs(value) > 1):
                raise Refusal(f"a {'variance' if len(names) == 1 else 'correlation'} cannot be {value:g}.")
            if tree.data == "variance":
                formula = Tree("call", [Token("FUNCTION", "sqrt"), formula])
            is_new_error = self.file.commands and file.kinds[names[0]] == "var" and target not in file.sizes
            if is_new_error or not self._is_experiment(statement.line):
                for kind in ("corr", "cov"):
                    file.sizes.pop((kind, *target[1:]), None)
                file.sizes[target] = Size(evaluate(formula, file.values), formula, statement.line)

        self.scanner.read_block(keyword, heading, read)


def read(source: Source, setup: Estimation) -> ModFile:
    reader = _Reader(source, setup)
    reader.run()
    file = reader.file
    variables = file.declared("var")
    if not file.equations:
        raise InputError(f"{source.path} has no model block with equations.")
    if len(file.equations) != len(variables):
        with source.at(file.equations[0].line):
            raise Refusal(f"the model has {len(file.equations)} equations for {len(variables)} variables.")
    estimation.finish(file)
    for what, places in source.skipped.items():
        places = list(dict.fromkeys(places))
        more = f" and {len(places) - MOST_LISTED} more" if len(places) > MOST_LISTED else ""
        source.notices.append(f"{source.path}: skipped {what}: {', '.join(places[:MOST_LISTED])}{more}.")
    return file
