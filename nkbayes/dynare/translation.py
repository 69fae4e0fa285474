"""Writes a .mod file's content on the same `Equations` as a model in Python."""

import math
from itertools import combinations

import numpy as np
from lark import Token

from nkbayes.dynare.arithmetic import Arithmetic, evaluate, names_in
from nkbayes.dynare.modfile import ModFile, Target
from nkbayes.dynare.source import Refusal
from nkbayes.dynare.timing import Timing
from nkbayes.equations.declarations import Equations
from nkbayes.equations.expression import Formula
from nkbayes.support.errors import InputError

_RANGES = {"stderr": "[0, inf)", "corr": "[-1, 1]", "cov": "(-inf, inf)"}


class _Writer:
    def __init__(self, file: ModFile, m: Equations) -> None:
        self.file, self.m, self.source = file, m, file.source
        self.symbols: dict[str, Formula] = {}  # what each declared name stands for
        self.computed = {str(name) for name, _ in file.steady_state if file.kinds.get(name) == "parameters"}
        self._estimated = {entry.target: entry for entry in file.estimated.values()}
        self._lines = {target: size.line for target, size in file.sizes.items()}
        self._lines |= {target: entry.line for target, entry in self._estimated.items()}
        self._numbers: dict[Target, float] = {}  # the shocks' sizes at the defaults
        self._used: set[str] = set()

    def _parameter(self, target: Target, calibrated: float | None, within: str = "(-inf, inf)") -> Formula:
        """Its default is the calibrated value or else, as in Dynare, the initial value or the prior mean."""
        name, entry = self.file.parameter_name(target), self._estimated.get(target)
        default = entry.initial if calibrated is None and entry else calibrated
        if default is None or math.isnan(default):
            return None
        self._numbers[target] = default
        try:
            return self.m.parameter(name, default, within, estimate=entry is not None)
        except InputError as error:
            raise Refusal(str(error)) from None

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
                self.symbols[key] = self._parameter(("parameter", key), self.file.values.get(key))
            if key in self.file.estimated and self.symbols.get(key) is None:
                with self.source.at(self.file.estimated[key].line):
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

    def _size(self, target: Target) -> Formula:
        """A formula where the shocks block gives one in parameters, a new parameter otherwise, or None."""
        size, entry = self.file.sizes.get(target), self._estimated.get(target)
        if size is None and entry is None:
            return None
        with self.source.at(self._lines[target]):
            if size and not entry:
                names = names_in(size.formula)
                follows = names and all(
                    self.file.kinds.get(n) == "parameters" and n not in self.computed for n in names
                )
                if follows and evaluate(size.formula, self.file.values) == size.value:
                    self._numbers[target] = size.value
                    return Arithmetic(self.lookup)(size.formula)
            calibrated = None if size is None else abs(size.value) if target[0] == "stderr" else size.value
            symbol = self._parameter(target, calibrated, _RANGES[target[0]])
            if symbol is None:
                raise Refusal(f"{' '.join(target)} is estimated, but has no initial value.")
            return symbol

    def shocks(self) -> None:
        """Correlated shocks are Cholesky's factor times standard ones, as in Dynare's responses."""
        file = self.file
        sds = {name: sd for name in file.declared("varexo") if (sd := self._size(("stderr", name))) is not None}
        if not sds:
            raise InputError(f"{self.source.path}: no shock has a variance. Give one in a shocks block.")
        silent = [name for name in file.declared("varexo") if name not in sds]
        if silent:
            self.source.notices.append(f"{self.source.path}: with no variance, {', '.join(silent)} will not move.")
        correlations = self._correlations(sds)
        correlated = {name for pair in correlations for name in pair}
        factor: dict[str, dict[str, Formula]] = {}
        standard: dict[str, Formula] = {}
        for name in file.declared("varexo"):
            if name in correlated:
                standard[name] = self.m.shock(name, sd=1.0)
                factor[name] = _cholesky_row(name, factor, correlations)
                surprise = sds[name] * sum(loading * standard[other] for other, loading in factor[name].items())
            else:
                surprise = self.m.shock(name, sd=sds[name]) if name in sds else np.float64(0)
            self.symbols[name] = surprise + file.initval.get(name, 0.0)

    def _correlations(self, sds: dict[str, Formula]) -> dict[tuple[str, str], Formula]:
        """By pair of shocks, the earlier declared first."""
        correlations = {}
        matrix, position = np.eye(len(sds)), {name: k for k, name in enumerate(sds)}
        for first, second in combinations(sds, 2):
            corr, cov = ((kind, *sorted((first, second))) for kind in ("corr", "cov"))
            scale = self._numbers["stderr", first] * self._numbers["stderr", second]
            if (correlation := self._size(corr)) is not None:
                correlations[first, second], value = correlation, self._numbers[corr]
            elif scale and (covariance := self._size(cov)) is not None:
                correlations[first, second] = covariance / (sds[first] * sds[second])
                value = self._numbers[cov] / scale
            else:
                continue
            matrix[position[second], position[first]] = value
        lines = {target: line for target, line in self._lines.items() if len(target) == 3}
        for target, line in lines.items():
            if target not in self._numbers and (target in self._estimated or self.file.sizes[target].value):
                if ("corr", *target[1:]) in self._numbers:
                    continue  # an estimated correlation replaces a calibrated covariance
                with self.source.at(line):
                    raise Refusal(f"{target[1]} and {target[2]} are correlated, so both need a variance.")
        if np.linalg.eigvalsh(matrix)[0] < -1e-12:
            with self.source.at(max(lines.values())):
                raise Refusal("no shocks can have these correlations: their matrix is not positive semidefinite.")
        return correlations

    def equations(self) -> None:
        timing = Timing(self.file, self.m, self.lookup)
        for name, sides, line in self.file.equations:
            with self.source.at(line):
                try:
                    timing.equation(name, sides)
                except InputError:  # the only number that `Equations` refuses
                    raise Refusal("a constant in this equation is not a finite real number.") from None

    def observables(self) -> None:
        for name in self.file.observed:
            sd = self._size(("stderr", name))
            self.m.observe(name, error_sd=0.0 if sd is None else sd)
        for target, line in self._lines.items():
            if self.file.kinds[target[1]] == "var" and target[1] not in self.file.observed:
                with self.source.at(line):
                    raise Refusal(f"{target[1]} has a measurement error, but is not in varobs.")

    def notice_frozen_parameters(self) -> None:
        for name, behind in self.file.assigned_from.items():
            moving = sorted(behind & self.file.estimated.keys())
            if moving and name in self._used and name not in self.computed | self.file.estimated.keys():
                self.source.notice(
                    name.line or 0,
                    f"{name} is computed once, as in Dynare, and will not follow the estimated "
                    f"{', '.join(moving)}. To make it follow, use a # local or steady_state_model.",
                )


def _real(value: Formula, name: str) -> Formula:
    if isinstance(value, float) and not math.isfinite(value):
        raise Refusal(f"{name} comes to {value}, which is not a finite real number.")
    return value


def _cholesky_row(
    name: str, earlier: dict[str, dict[str, Formula]], correlations: dict[tuple[str, str], Formula]
) -> dict[str, Formula]:
    row: dict[str, Formula] = {}
    for other, above in earlier.items():
        shared = [row[k] * above[k] for k in row if k in above]
        if shared or (other, name) in correlations:
            row[other] = (correlations.get((other, name), 0.0) - sum(shared)) / above[other]
    return row | {name: np.sqrt(1 - sum(loading**2 for loading in row.values()))}


def write(file: ModFile, m: Equations) -> None:
    writer = _Writer(file, m)
    writer.parameters()
    writer.variables()
    writer.shocks()
    writer.equations()
    writer.observables()
    writer.notice_frozen_parameters()
