"""Writes a .mod file's content on the same `Equations` as a model in Python."""

import math

import numpy as np
from lark import Token

from nkbayes.dynare.arithmetic import Arithmetic, names_in
from nkbayes.dynare.estimation_sizes import Sizes
from nkbayes.dynare.modfile import ModFile
from nkbayes.dynare.pricing import write_pricing
from nkbayes.dynare.source import Refusal
from nkbayes.dynare.timing import Timing
from nkbayes.equations.declarations import Equations
from nkbayes.equations.expression import Formula
from nkbayes.support.errors import InputError


class _Writer:
    def __init__(self, file: ModFile, m: Equations) -> None:
        self.file, self.m, self.source = file, m, file.source
        self.symbols: dict[str, Formula] = {}  # what each declared name stands for
        self.computed = {str(name) for name, _ in file.steady_state if file.kinds.get(name) == "parameters"}
        self.sizes = Sizes(file, m, self.lookup, self.computed)
        self._used: set[str] = set()

    def lookup(self, name: Token) -> Formula:
        self.file.require(name, "var", "varexo", "parameters")
        if self.symbols.get(name) is None:
            raise Refusal(f"{name} has no value at this point. (MATLAB code is never run.)", name.line)
        self._used.add(name)
        return self.symbols[name]

    def parameters(self) -> None:
        """Those that steady_state_model computes are formulas in the others, unless it reads them first."""
        assigned: set[str] = set()
        read_first: set[str] = set()
        for name, formula in self.file.steady_state:
            read_first |= set(names_in(formula)) - assigned
            assigned.add(name)
        for key in self.file.declared("parameters"):
            if key not in self.computed or key in read_first:
                self.symbols[key] = self.sizes.parameter(("parameter", key), self.file.values.get(key))
            if key in self.file.estimation.estimated and self.symbols.get(key) is None:
                with self.source.at(self.file.estimation.estimated[key].line):
                    cause = "steady_state_model overwrites it" if key in self.computed else "has no initial value"
                    raise Refusal(f"{key} is estimated, but {cause}.")

    def variables(self) -> None:
        file = self.file
        known: dict[str, Formula] = {name: np.float64(file.initval.get(name, 0)) for name in file.declared("varexo")}
        arithmetic = Arithmetic(lambda name: known[name] if name in known else self.lookup(name))
        for name, formula in file.steady_state:
            with self.source.at(name.line or 0):
                known[name] = _real(arithmetic(formula), name)
        for key in file.declared("parameters"):
            if key in self.computed:
                self.symbols[key] = known[key]
                self.m.derived(key, known[key])
        for key in file.declared("var"):
            start = {"steady": known[key]} if key in known else {"guess": file.initval.get(key, 0.0)}
            self.symbols[key] = self.m.variable(key, **start)
            self.m.report(key, self.symbols[key])

    def equations(self, timing: Timing) -> None:
        for name, sides, line in self.file.equations:
            with self.source.at(line):
                try:
                    timing.equation(name, sides)
                except InputError:  # the only number that `Equations` refuses
                    raise Refusal("a constant in this equation is not a finite real number.") from None

    def notice_frozen_parameters(self) -> None:
        for name, behind in self.file.assigned_from.items():
            moving = sorted(behind & self.file.estimation.estimated.keys())
            if moving and name in self._used and name not in self.computed | self.file.estimation.estimated.keys():
                self.source.notice(
                    name.line or 0,
                    f"{name} is computed once, as in Dynare, and will not follow the estimated "
                    f"{', '.join(moving)}. To make it follow, use a # local or steady_state_model.",
                )


def _real(value: Formula, name: str) -> Formula:
    if isinstance(value, float) and not math.isfinite(value):
        raise Refusal(f"{name} comes to {value}, which is not a finite real number.")
    return value


def write(file: ModFile, m: Equations) -> None:
    writer = _Writer(file, m)
    writer.parameters()
    writer.variables()
    writer.symbols |= writer.sizes.shocks()
    timing = Timing(file, m, writer.lookup)
    writer.equations(timing)
    writer.sizes.observables()
    write_pricing(file, m, timing)
    writer.notice_frozen_parameters()
