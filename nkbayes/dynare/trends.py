"""Makes a model with `trend_var` stationary. Each variable then stands for its ratio to its deflator."""

import math
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from lark import Token, Tree

from nkbayes.dynare.modfile import ModFile
from nkbayes.dynare.source import Refusal
from nkbayes.dynare.timing import Certain, dated_name, operator_of


def _number(value: float) -> Tree:
    return Tree("number", [Token("NUMBER", str(value))])


def _combined(left: Tree, right: Tree, is_additive: bool, *, undo: bool = False) -> Tree:
    kind, signs = ("sum", "+-") if is_additive else ("product", "*/")
    return Tree(kind, [left, Token("SIGN", signs[undo]), right])


def _stationary(file: ModFile, today: float, tree: Tree, shift: int = 0) -> Tree:
    """The expression `shift` periods on, where the log of every trend is `today` in the present period."""
    rewritten = partial(_stationary, file, today)
    if not (dated := dated_name(file, tree)):
        if operator_of(tree) == "diff":
            level = tree.children[1]
            return _combined(rewritten(level, shift), rewritten(level, shift - 1), is_additive=True, undo=True)
        if shift and tree.data == "name" and tree.children[0] in file.locals:
            return rewritten(file.locals[str(tree.children[0])], shift)
        return Tree(tree.data, [rewritten(part, shift) if isinstance(part, Tree) else part for part in tree.children])
    name, lead = dated[0], dated[1] + shift
    if name in file.trends:
        growth, is_additive = file.trends[name]
        level = _number(today if is_additive else math.exp(today))
        for period in range(1, lead + 1) if lead > 0 else range(lead + 1, 1):
            level = _combined(level, rewritten(growth, period), is_additive, undo=lead < 0)
        return level
    variable = Tree("call", [name, _number(lead + (name in file.predetermined))])
    if name not in file.deflators:
        return variable
    deflator, is_additive = file.deflators[name]
    return _combined(variable, rewritten(deflator, lead), is_additive)


def _at_level(file: ModFile, today: float) -> ModFile:
    rewritten = partial(_stationary, file, today)
    equations, static_equations = (
        [equation._replace(sides=list(map(rewritten, equation.sides))) for equation in group]
        for group in (file.equations, file.static_equations)
    )
    local = {name: rewritten(tree) for name, tree in file.locals.items()}
    return replace(file, equations=equations, static_equations=static_equations, locals=local)


def _require_balanced_growth(low: ModFile, high: ModFile) -> None:
    """A higher trend may scale an equation, but by the same factor whatever the variables are."""
    random = np.random.default_rng(0)
    paths: list[dict[tuple[str, int], float]] = [
        defaultdict(lambda: np.float64(random.uniform(0.4, 0.6))) for _ in "ab"
    ]

    def residual(file: ModFile, equation: int, path: dict[tuple[str, int], float]) -> float:
        def at(name: Token, lead: int) -> float:
            is_set = file.kinds[name] == "parameters"
            return np.float64(file.values.get(name, math.nan)) if is_set else path[name, lead]

        return Certain(file, at, file.values.foreign).residual(file.equations[equation].sides)

    for k, equation in enumerate(low.equations):
        first = second = math.nan
        with suppress(Refusal), np.errstate(all="ignore"):  # a mistake is named when the equation is written
            first, second = (np.divide(residual(high, k, path), residual(low, k, path)) for path in paths)
        if abs(first - second) > 1e-6 * abs(first):
            with low.source.at(equation.line):
                raise Refusal("this equation has no balanced growth path under the trends and deflators declared.")


def without_trends(file: ModFile, tree: Tree) -> Tree:
    """A further expression in the file's own terms."""
    return _stationary(file, 0.0, tree) if file.trends or file.deflators else tree


def remove_trends(file: ModFile) -> None:
    if file.trends or file.deflators:
        low, high = _at_level(file, 0.0), _at_level(file, 0.3)
        _require_balanced_growth(low, high)
        file.equations, file.static_equations, file.locals = low.equations, low.static_equations, low.locals
