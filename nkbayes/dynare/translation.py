"""Writes a .mod file's content on the same `Equations` as a model in Python."""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np
from lark import Token

from nkbayes.dynare.estimation_sizes import Sizes
from nkbayes.dynare.modfile import ModFile
from nkbayes.dynare.pricing import write_pricing
from nkbayes.dynare.source import Refusal
from nkbayes.dynare.steady_state import steady_state_of
from nkbayes.dynare.structures import foreign_functions, interpreter_for
from nkbayes.dynare.timing import Certain, Timing
from nkbayes.equations.declarations import Equations
from nkbayes.equations.expression import Formula
from nkbayes.equations.precomputed import Precomputed, leaves_behind
from nkbayes.support.errors import InputError

DYNARES_TOLERANCE = 1e-5  # for the residuals in a steady state


class _Writer:
    def __init__(self, file: ModFile, m: Equations) -> None:
        self.file, self.m, self.source = file, m, file.source
        self.symbols: dict[str, Formula] = {}  # what each declared name stands for
        estimated = {name: entry.initial for name, entry in file.estimation.estimated.items()}
        defaults = {name: file.values.get(name, estimated.get(name, math.nan)) for name in file.declared("parameters")}
        self._defaults = {name: value for name, value in defaults.items() if math.isfinite(value)}
        self.steady = steady_state_of(file, self._defaults)
        self.steady.survey()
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
        is_exact = not self._is_rounded()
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

    @cached_property
    def _at_defaults(self) -> dict[str, float]:
        """What the steady state's code gives. If it fails there, solving will say why."""
        with suppress(InputError):
            return self._defaults | self.steady.numbers(self._defaults)
        return {}

    def require_positive_logs(self) -> None:
        logged = self.file.declared("var") if self.file.is_loglinear else sorted(self.file.logged)
        if names := ", ".join(name for name in logged if self._at_defaults.get(name, 1.0) <= 0):
            raise InputError(f"{self.source.path}: logs are taken of {names}, whose steady state is not positive.")

    def notice_drifting_parameters(self) -> None:
        """Dynare runs the steady state's code again for each command, on the parameters that it has left."""
        first = {
            name: self._at_defaults[name] for name in self.file.declared("parameters") if name in self._at_defaults
        }
        with suppress(InputError):
            second = (
                self.steady.numbers(first)
                if first and self.computed & self.steady.reads & self._defaults.keys()
                else {}
            )
            if names := ", ".join(key for key in first if not math.isclose(second.get(key, first[key]), first[key])):
                self.source.notices.append(
                    f"{self.source.path}: {self.steady.name} changes {names} anew each time that it is run. "
                    "Here it is run once, where Dynare runs it for each command."
                )

    def _is_rounded(self) -> bool:
        """Whether the given steady state is near enough for Dynare, but not for us. It then starts a search."""
        file, touched = self.file, [1.0]
        levels = dict.fromkeys(file.declared("var", "varexo"), 0.0) | file.initval | self._at_defaults

        def at(name: Token, lead: int) -> float:
            touched.append(abs(levels[name]))
            return np.float64(levels[name])

        given = self._at_defaults.keys() & file.declared("var")
        if not given or any(levels[name] for name in file.declared("var") if name not in given):
            return False
        try:
            gaps = np.abs([Certain(file, at, file.values.foreign).residual(e.sides) for e in file.equations])
        except (Refusal, KeyError, RecursionError):  # which is named when the equation is written
            return False
        if is_rounded := max(1e-9, 1e-12 * max(touched)) < gaps.max() < DYNARES_TOLERANCE:
            miss = f"{self.steady.name} misses this equation by {gaps.max():.1g}"
            self.source.notice(file.equations[gaps.argmax()].line, f"{miss}, so it is only the start of a search.")
        return is_rounded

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
    writer.require_positive_logs()
    writer.variables()
    writer.symbols |= writer.sizes.shocks()
    timing = Timing(file, m, writer.lookup, writer.foreign)
    writer.equations(timing)
    writer.sizes.observables()
    write_pricing(file, m, timing)
    writer.notice_frozen_parameters()
    writer.notice_drifting_parameters()
