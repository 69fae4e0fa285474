"""The model block's expressions, with their leads and lags, as formulas that look one period ahead at most.

Every Dynare equation holds in expectation. By iterated expectations, a term two or more periods ahead
may be replaced by next period's expectation of it, if the equation is linear in that term with
coefficients known by then. That expectation becomes an auxiliary variable.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from lark import Token, Tree

from nkbayes.dynare.arithmetic import Arithmetic, Foreign, evaluate, fold, names_in, no_function
from nkbayes.dynare.modfile import ModFile
from nkbayes.dynare.source import Refusal
from nkbayes.equations.declarations import Equations
from nkbayes.equations.expression import Formula

FURTHEST = 100  # periods of lead or lag


def _periods(tree: Tree) -> int:
    periods = evaluate(tree, {}) if not names_in(tree) else math.nan
    if not (periods.is_integer() and abs(periods) <= FURTHEST):
        raise Refusal(f"a lead or a lag must be a whole number of periods, at most {FURTHEST}.")
    return int(periods)


def dated_name(file: ModFile, tree: Tree) -> tuple[Token, int] | None:
    """The declared name and its lead, if the tree is such a thing. Stocks are dated by the end of the period."""
    name: Any = tree.children[0]
    if tree.data not in ("name", "call") or not (name in file.kinds or name in file.trends):
        return None
    if len(tree.children) > 2:
        raise Refusal(f"{name} is declared, so it takes a lead or a lag and no other argument.", name.line)
    lead = _periods(tree.children[1]) if tree.data == "call" else 0
    return name, lead - (name in file.predetermined)


def operator_of(tree: Tree) -> str | None:
    return str(tree.children[0]).lower() if tree.data == "call" and len(tree.children) == 2 else None


class Certain(Arithmetic):
    """The model block's expressions along a known path: `at` gives a name's value at a lead."""

    def __init__(self, file: ModFile, at: Callable[[Token, int], Formula], foreign: Foreign) -> None:
        super().__init__(file.values.number, foreign)
        self._file, self._at = file, at
        self._local = cache(lambda name: self.value(file.locals[name]))

    def residual(self, sides: list[Tree]) -> Formula:
        return self(sides[0]) - (self(sides[1]) if len(sides) > 1 else 0.0)

    def value(self, tree: Tree) -> Formula:
        if dated := dated_name(self._file, tree):
            return self._at(*dated)
        if tree.data == "name" and tree.children[0] in self._file.locals:
            return self._local(tree.children[0])
        if tree.data == "expectation" or operator_of(tree) == "steady_state":
            return self.value(tree.children[1])
        if operator_of(tree) == "diff":
            before = Certain(self._file, lambda name, lead: self._at(name, lead - 1), self.foreign)
            return self.value(tree.children[1]) - before.value(tree.children[1])
        return super().value(tree)


class Timing(Arithmetic):
    """`lookup` gives each declared name's formula today."""

    def __init__(self, file: ModFile, m: Equations, lookup: Any, foreign: Foreign = no_function) -> None:
        super().__init__(lookup, foreign)
        self._file, self._m = file, m
        self._auxiliaries = 0
        self._open_locals: set[str] = set()
        # Locals may be used many times, and by each other.
        self._local, self._local_horizon = cache(self._local_value), cache(self._horizon_of_local)
        self._expected = cache(self._auxiliary)
        self._near = cache(self._within_one_period)

    def equation(self, name: str, sides: list[Tree]) -> None:
        with np.errstate(all="ignore"):
            for side in sides:
                self.value(side)  # so that a mistake shows before any auxiliary variable is made
            self._m.equation(name, *(self._expectation(side, 0) for side in sides))

    def _shifted(self, formula: Formula, lead: int) -> Formula:
        if not isinstance(formula, float):
            for _ in range(abs(lead)):
                formula = self._m.lead(formula) if lead > 0 else self._m.lag(formula)
        return formula

    def _local_value(self, name: str) -> Formula:
        if name in self._open_locals:
            raise Refusal(f"the local {name} is defined in terms of itself.")
        self._open_locals.add(name)
        return self.value(self._file.locals[name])

    def value(self, tree: Tree) -> Formula:
        first: Any = tree.children[0]
        if dated := dated_name(self._file, tree):
            return self._shifted(self.lookup(dated[0]), dated[1])
        if tree.data in ("name", "call") and first in self._file.locals:
            if tree.data == "call":
                raise Refusal(f"{first} is a # local, which takes no lead or lag.", first.line)
            return self._local(first)
        if tree.data == "expectation":
            lead = _periods(first)
            if lead > 0:
                raise Refusal("EXPECTATION takes today's information, or that of an earlier period.")
            return self._shifted(self._expected(tree.children[1], lead), lead)
        match operator_of(tree):
            case "steady_state":
                return self._m.steady(self.value(tree.children[1]))
            case "diff":
                level = self.value(tree.children[1])
                return level - self._shifted(level, -1)
        return super().value(tree)

    def _horizon_of_local(self, name: str) -> float:
        return self.horizon(self._file.locals[name])

    def horizon(self, tree: Tree) -> float:
        """The latest period in the expression, or −inf if it is constant."""
        if dated := dated_name(self._file, tree):
            return -math.inf if self._file.kinds[dated[0]] == "parameters" else dated[1]
        if tree.data == "name":
            return self._local_horizon(tree.children[0])
        if tree.data == "expectation":
            return _periods(tree.children[0])
        if operator_of(tree) == "steady_state":
            return -math.inf
        return max((self.horizon(child) for child in tree.children if isinstance(child, Tree)), default=-math.inf)

    # Below, the tree is taken `back` periods earlier than it is written.

    def _expectation(self, tree: Tree, back: int) -> Formula:
        formula = self._near(tree, back)
        return self._m.expect(formula) if self.horizon(tree) > back else formula

    def _auxiliary(self, tree: Tree, back: int) -> Formula:
        expectation = self._expectation(tree, back)
        self._auxiliaries += 1
        name = f"expectation {self._auxiliaries}"  # no Dynare name has a space
        variable = self._m.variable(name, steady=self._m.steady(self.value(tree)))
        self._m.equation(f"auxiliary {name}", variable, expectation)
        return variable

    def _within_one_period(self, tree: Tree, back: int) -> Formula:
        """A formula with the same expectation as the tree, and no lead beyond one."""
        if self.horizon(tree) <= back + 1:
            return self._shifted(self.value(tree), -back)
        if tree.data == "name":
            if tree.children[0] in self._file.locals:
                return self._near(self._file.locals[str(tree.children[0])], back)
        elif tree.data == "signed":
            return self._near(tree.children[1], back) * (-1 if tree.children[0] == "-" else 1)
        elif tree.data == "sum" or (tree.data == "product" and self._has_one_far_factor(tree, back)):
            return fold(tree, lambda operand: self._near(operand, back))
        return self._m.lead(self._expected(tree, back + 1))

    def _has_one_far_factor(self, product: Tree, back: int) -> bool:
        factors = zip(["*", *product.children[1::2]], product.children[::2], strict=True)
        return [sign for sign, factor in factors if self.horizon(factor) > back + 1] == ["*"]
