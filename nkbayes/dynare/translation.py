"""Writes a .mod file's content on the same `Equations` as a model in Python."""

import math

import numpy as np
from lark import Token

from nkbayes.dynare.estimation_sizes import Sizes
from nkbayes.dynare.modfile import ModFile
from nkbayes.dynare.own_variables import foreign_functions, interpreter_for
from nkbayes.dynare.pricing import write_pricing
from nkbayes.dynare.source import Refusal
from nkbayes.dynare.steady_state import steady_state_of
from nkbayes.dynare.steady_trial import Checks
from nkbayes.dynare.timing import Certain, Timing
from nkbayes.equations.declarations import Equations
from nkbayes.equations.expression import Formula
from nkbayes.equations.precomputed import Precomputed, leaves_behind
from nkbayes.support.errors import InputError


class _Writer:
    def __init__(self, file: ModFile, m: Equations) -> None:
        self.file, self.m, self.source = file, m, file.source
        self.symbols: dict[str, Formula] = {}  # what each declared name stands for
        estimated = {name: entry.initial for name, entry in file.estimation.estimated.items()}
        defaults = {name: file.values.get(name, estimated.get(name, math.nan)) for name in file.declared("parameters")}
        defaults = {name: value for name, value in defaults.items() if math.isfinite(value)}
        self.steady = steady_state_of(file, defaults)
        self.steady.survey()
        self.checks = Checks(file, self.steady, defaults)
        self.computed = self.steady.computed
        self.precomputed = Precomputed(m)
        self.foreign = foreign_functions(file, interpreter_for(file, self.precomputed))
        self.sizes = Sizes(file, m, self.lookup, self.computed)
        self._used: set[str] = set()

    def lookup(self, name: Token) -> Formula:
        self.file.require(name, "var", "varexo", "parameters")
        if self.symbols.get(name) is None:
            raise self.file.values.refusal(name)
        self._used.add(name)
        return self.symbols[name]

    def parameters(self) -> None:
        """Those that the steady state computes are formulas in the others, unless it reads them first."""
        self._used |= self.steady.reads
        for key in self.file.declared("parameters"):
            if key not in self.computed or key in self.steady.reads:
                self.symbols[key] = self.sizes.parameter(("parameter", key), self.file.values.get(key))
            if key in self.file.estimation.estimated and self.symbols.get(key) is None:
                with self.source.at(self.file.estimation.estimated[key].line):
                    cause = f"{self.steady.name} overwrites it" if key in self.computed else "has no initial value"
                    raise Refusal(f"{key} is estimated, but {cause}.")

    def variables(self) -> None:
        file = self.file
        parameters = {name: symbol for name, symbol in self.symbols.items() if symbol is not None}
        known, guesses = self.steady.formulas(parameters, self.precomputed)
        guesses = file.initval | guesses
        for key in file.declared("parameters"):
            if key in self.computed:
                self.symbols[key] = known[key]
                self.m.derived(key, known[key])
        if file.static_equations:
            known |= self._static_solution(known, guesses)
        is_exact = not self.checks.is_rounded()
        for key in file.declared("var"):
            role = "steady" if key in known and is_exact else "guess"
            level = known[key] if key in known else guesses.get(key, 0.0)
            if key in file.logged:
                start = 0.0 if key not in known and level <= 0 else np.log(level)
                log = self.m.variable(f"LOG_{key}", **{role: start})
                self.m.report(f"LOG_{key}", log)
                self.symbols[key] = np.exp(log)
            else:
                self.symbols[key] = self.m.variable(key, **{role: level})
            self.m.report(key, np.log(self.symbols[key]) if file.is_loglinear else self.symbols[key])

    def _static_solution(self, known: dict[str, Formula], guesses: dict[str, float]) -> dict[str, Formula]:
        """What has no closed form, from the equations that hold in the steady state in place of the `dynamic` ones."""
        file = self.file
        names = [name for name in file.declared("var") if name not in known]
        shocks = {name: np.float64(guesses.get(name, 0.0)) for name in file.declared("varexo")}

        def residuals(unknowns: list[Formula]) -> list[Formula]:
            levels = known | shocks | dict(zip(names, unknowns, strict=True))
            at_rest = Certain(file, lambda name, _: levels[name] if name in levels else self.lookup(name), self.foreign)
            gaps = []
            for equation in (*file.static_equations, *file.equations):
                if not equation.is_dynamic_only:
                    with self.source.at(equation.line):
                        gaps.append(at_rest.residual(equation.sides))
            return gaps

        starts = [guesses.get(name, 0.0) for name in names]
        levels = self.precomputed.root("the static model", residuals, starts) if names else []
        return dict(zip(names, levels, strict=True))

    def equations(self, timing: Timing) -> None:
        for name, sides, line, _ in self.file.equations:
            with self.source.at(line):
                try:
                    timing.equation(name, sides)
                except InputError:  # the only number that `Equations` refuses
                    raise Refusal("a constant in this equation is not a finite real number.") from None
        if any(kind in ("variable", "shock") for kind, _ in leaves_behind(self.precomputed.formulas())):
            raise InputError(f"{self.source.path}: an external function branches on variables, or solves for them.")

    def notice_frozen_parameters(self) -> None:
        for name, behind in self.file.assigned_from.items():
            moving = sorted(behind & self.file.estimation.estimated.keys())
            if moving and name in self._used and name not in self.computed | self.file.estimation.estimated.keys():
                self.source.notice(
                    name.line or 0,
                    f"{name} is computed once, as in Dynare, and will not follow the estimated "
                    f"{', '.join(moving)}. To make it follow, use a # local or steady_state_model.",
                )


def write(file: ModFile, m: Equations) -> None:
    writer = _Writer(file, m)
    writer.parameters()
    writer.checks.require_positive_logs()
    writer.variables()
    writer.symbols |= writer.sizes.shocks()
    timing = Timing(file, m, writer.lookup, writer.foreign)
    writer.equations(timing)
    writer.sizes.observables()
    write_pricing(file, m, timing)
    writer.notice_frozen_parameters()
    writer.checks.notice_drifting_parameters()
