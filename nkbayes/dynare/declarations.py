"""Reads the statements that say what the model is. They count wherever they stand, even within MATLAB's `if`."""

import re
from collections.abc import Callable
from typing import Any

from lark import Token

from nkbayes.dynare import keywords
from nkbayes.dynare.arithmetic import names_in
from nkbayes.dynare.modfile import Equation, ModFile, Trend
from nkbayes.dynare.options import split_options
from nkbayes.dynare.scanner import QUOTED, Scanner, Statement
from nkbayes.dynare.source import Limit, Refusal

_KIND_BY_LETTER = {"e": "var", "x": "varexo", "p": "parameters"}
_KIND_BY_TAG = {"endogenous": "var", "exogenous": "varexo", "parameter": "parameters"}
_ON_THE_FLY = re.compile(rf"{QUOTED}|(\w+)\|([exp])\b")


def _names(statement: Statement) -> list[Token]:
    return [name for name in statement.parse("declaration").children if isinstance(name, Token)]


def _add(file: ModFile, name: str, kind: str) -> None:
    line = getattr(name, "line", None)
    if name in ("var", "varexo", "parameters", "varobs", "model"):
        raise Refusal(f"a semicolon is missing before {name}.", line)
    if name in file.trends or file.kinds.setdefault(str(name), kind) != kind:
        raise Refusal(f"{name} is already declared in `{file.kinds.get(name, 'trend_var')}`.", line)


def _trend(options: dict[str, str], name: str, line: int) -> Trend | None:
    for key in options.keys() & {name, f"log_{name}"}:
        return Trend(Statement(options.pop(key), line).parse("expression"), is_additive=key != name)
    return None


def _declare(file: ModFile, scanner: Scanner, keyword: str, statement: Statement) -> None:
    options, rest = split_options(statement)
    deflator = _trend(options, "deflator", statement.line) if keyword == "var" else None
    is_logged = keyword == "var" and options.pop("log", None) is not None
    for option in options:
        raise Refusal(f"{option} is not an option of {keyword}.")
    for name in _names(rest):
        if deflator and name in names_in(deflator.formula):
            raise Refusal(f"{name} is part of its own deflator.")
        _add(file, name, keyword.removesuffix("_det"))
        if deflator:
            file.deflators[str(name)] = deflator
        if is_logged:
            file.logged.add(str(name))
    if keyword == "varexo_det":  # which then stays at its initial value
        file.source.limits.append(Limit(statement.line, keyword, keywords.PATHS, False))


def _trend_var(file: ModFile, scanner: Scanner, keyword: str, statement: Statement) -> None:
    options, rest = split_options(statement)
    growth = _trend(options, "growth_factor", statement.line)
    if growth is None or growth.is_additive != keyword.startswith("log"):
        raise Refusal(f"{keyword} needs its `{keyword.replace('trend_var', 'growth_factor')}`.")
    for name in _names(rest):
        if name in file.kinds:
            raise Refusal(f"{name} is already declared in `{file.kinds[name]}`.", name.line)
        file.trends[str(name)] = growth


def _predetermined(file: ModFile, scanner: Scanner, keyword: str, statement: Statement) -> None:
    file.predetermined |= {file.require(name, "var") for name in _names(statement)}


def _change_type(file: ModFile, scanner: Scanner, keyword: str, statement: Statement) -> None:
    options, rest = split_options(statement)
    kind = " ".join(options).removesuffix("_det")
    if kind not in _KIND_BY_LETTER.values():
        raise Refusal("change_type takes one of var, varexo and parameters.")
    for name in _names(rest):
        file.kinds[file.require(name, *_KIND_BY_LETTER.values())] = kind
        file.values.pop(name, None)


def _equation(file: ModFile, statement: Statement) -> None:
    def declared(match: re.Match[str]) -> str:
        if match[1]:
            _add(file, match[1], _KIND_BY_LETTER[match[2]])
        return match[1] or match[0]

    tree = statement._replace(text=_ON_THE_FLY.sub(declared, statement.text)).parse("in_model")
    first, *sides = tree.children
    if tree.data == "local":
        if first in file.kinds or first in file.locals:
            raise Refusal(f"{first} is declared already, so it cannot be a # local.")
        file.locals[str(first)] = sides[0]
        return
    tags = {str(tag.children[0]).lower(): "".join(map(str, tag.children[1:]))[1:-1] for tag in first.children}
    for tag in tags:
        if tag in _KIND_BY_TAG:
            _add(file, tags[tag], _KIND_BY_TAG[tag])
        if tag in ("mcp", "bind", "relax"):
            file.source.limits.append(Limit(statement.line, f"the tag `{tag}`", keywords.CONSTRAINTS, True))
    line = min((name.line or 0 for side in sides for name in names_in(side)), default=statement.line)
    name = tags.get("name") or f"equation {len(file.equations) + 1}, {file.source.brief(line)}"
    if any(name == other.name for other in file.equations):
        name += f" (equation {len(file.equations) + 1})"
    (file.static_equations if "static" in tags else file.equations).append(
        Equation(name, sides, line, "dynamic" in tags)
    )


def _model(file: ModFile, scanner: Scanner, keyword: str, heading: Statement) -> None:
    file.is_linear |= bool(re.search(r"\blinear\b", heading.text, re.IGNORECASE))
    scanner.read_block(keyword, heading, lambda statement: _equation(file, statement))


def _steady_state(file: ModFile, scanner: Scanner, keyword: str, heading: Statement) -> None:
    def read(statement: Statement) -> None:
        names: list[Any]
        *names, formula = statement.parse("outputs" if statement.text.startswith("[") else "assignment").children
        if len(names) > 1 and formula.data != "call":
            raise Refusal("only a function can give several values.")
        for name in names:
            if file.kinds.get(name) == "varexo":
                raise Refusal(f"{name} is a shock, so its steady state belongs in initval.")
        file.steady_state.append((names, formula))

    scanner.read_block(keyword, heading, read)


DECLARATIONS: dict[str, Callable[[ModFile, Scanner, str, Statement], None]] = {
    **dict.fromkeys(("var", "varexo", "varexo_det", "parameters"), _declare),
    **dict.fromkeys(("trend_var", "log_trend_var"), _trend_var),
    "predetermined_variables": _predetermined,
    "change_type": _change_type,
    "model": _model,
    "steady_state_model": _steady_state,
}
