"""The numbers that may be estimated: parameters, and the sizes of shocks and of measurement errors."""

import math
from collections.abc import Callable
from itertools import combinations

import numpy as np
from lark import Token

from nkbayes.dynare.arithmetic import Arithmetic, evaluate, names_in
from nkbayes.dynare.estimation_setup import Target
from nkbayes.dynare.estimation_start import start_of
from nkbayes.dynare.modfile import ModFile
from nkbayes.dynare.source import Refusal
from nkbayes.equations.declarations import Equations
from nkbayes.equations.expression import Formula
from nkbayes.support.errors import InputError

_RANGES = {"stderr": "[0, inf)", "corr": "[-1, 1]", "cov": "(-inf, inf)"}


class Sizes:
    """`lookup` gives what a declared name stands for. The steady state sets the `computed` parameters."""

    def __init__(self, file: ModFile, m: Equations, lookup: Callable[[Token], Formula], computed: set[str]) -> None:
        self.file, self.m, self.source, self.lookup, self.computed = file, m, file.source, lookup, computed
        self._estimated = {entry.target: entry for entry in file.estimation.estimated.values()}
        self._lines = {target: size.line for target, size in file.sizes.items()}
        self._lines |= {target: entry.line for target, entry in self._estimated.items()}
        self._numbers: dict[Target, float] = {}  # the shocks' sizes at the defaults

    def parameter(self, target: Target, calibrated: float | None, within: str = "(-inf, inf)") -> Formula:
        name, entry = self.file.parameter_name(target), self._estimated.get(target)
        default = start_of(self.file, entry, calibrated) if entry else calibrated
        if default is None or math.isnan(default):
            return None
        self._numbers[target] = default
        try:
            return self.m.parameter(name, default, within, estimate=entry is not None)
        except InputError as error:
            raise Refusal(str(error)) from None

    def _size(self, target: Target, calibrated: float | None = None) -> Formula:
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
            if size is not None:
                calibrated = abs(size.value) if target[0] == "stderr" else size.value
            symbol = self.parameter(target, calibrated, _RANGES[target[0]])
            if symbol is None:
                raise Refusal(f"{' '.join(target)} is estimated, but has no initial value.")
            return symbol

    def _implied(self, covariance: Target) -> float | None:
        """The correlation that a calibrated covariance stands for, where `use_calibration` may ask for it."""
        sizes = [self.file.sizes.get(target) for target in (covariance, *(("stderr", name) for name in covariance[1:]))]
        values = [size.value for size in sizes if size is not None]
        if self.file.estimation.is_wanted and len(values) == 3 and values[1] * values[2]:
            return values[0] / abs(values[1] * values[2])
        return None

    def shocks(self) -> dict[str, Formula]:
        """Correlated shocks are Cholesky's factor times standard ones, as in Dynare's responses."""
        file = self.file
        sds = {name: sd for name in file.declared("varexo") if (sd := self._size(("stderr", name))) is not None}
        if not sds:
            raise InputError(f"{self.source.path}: no shock has a variance. Give one in a shocks block.")
        silent = [name for name in file.declared("varexo") if name not in sds]
        if silent:
            self.source.notices.append(f"{self.source.path}: with no variance, {', '.join(silent)} will not move.")
        correlations = self._correlations(sds, "varexo")
        correlated = {name for pair in correlations for name in pair}
        factor: dict[str, dict[str, Formula]] = {}
        symbols: dict[str, Formula] = {}
        standard: dict[str, Formula] = {}
        for name in file.declared("varexo"):
            if name in correlated:
                standard[name] = self.m.shock(name, sd=1.0)
                factor[name] = _cholesky_row(name, factor, correlations)
                surprise = sds[name] * sum(loading * standard[other] for other, loading in factor[name].items())
            else:
                surprise = self.m.shock(name, sd=sds[name]) if name in sds else np.float64(0)
            symbols[name] = surprise + file.initval.get(name, 0.0)
        return symbols

    def _correlations(self, sds: dict[str, Formula], kind: str) -> dict[tuple[str, str], Formula]:
        """By pair of shocks ("varexo") or of measurement errors ("var"), the earlier declared first."""
        correlations = {}
        matrix, position = np.eye(len(sds)), {name: k for k, name in enumerate(sds)}
        for first, second in combinations(sds, 2):
            corr, cov = ((measure, *sorted((first, second))) for measure in ("corr", "cov"))
            scale = self._numbers["stderr", first] * self._numbers["stderr", second]
            if (correlation := self._size(corr, self._implied(cov))) is not None:
                correlations[first, second], value = correlation, self._numbers[corr]
            elif scale and (covariance := self._size(cov)) is not None:
                correlations[first, second] = covariance / (sds[first] * sds[second])
                value = self._numbers[cov] / scale
            else:
                continue
            matrix[position[second], position[first]] = value
        lines = {t: line for t, line in self._lines.items() if len(t) == 3 and self.file.kinds[t[1]] == kind}
        for target, line in lines.items():
            if self.file.kinds[target[2]] != kind:
                with self.source.at(line):
                    raise Refusal("a shock cannot be correlated with a measurement error.")
            if target not in self._numbers and (target in self._estimated or self.file.sizes[target].value):
                if ("corr", *target[1:]) in self._numbers:
                    continue  # an estimated correlation replaces a calibrated covariance
                with self.source.at(line):
                    raise Refusal(f"{target[1]} and {target[2]} are correlated, so both need a variance.")
        if sds and np.linalg.eigvalsh(matrix)[0] < -1e-12:
            with self.source.at(max(lines.values())):
                raise Refusal("no shocks can have these correlations: their matrix is not positive semidefinite.")
        return correlations

    def observables(self) -> None:
        setup = self.file.estimation
        named = [(name, line, "measurement error") for target, line in self._lines.items() for name in target[1:]]
        for name, line, what in named + [(name, line, "trend") for name, (_, line) in setup.trends.items()]:
            if self.file.kinds[name] == "var" and name not in setup.observed:
                with self.source.at(line):
                    raise Refusal(f"{name} has a {what}, but is not in varobs.")
        sds = {name: sd for name in setup.observed if (sd := self._size(("stderr", name))) is not None}
        for name in setup.observed:
            self.m.observe(name, error_sd=sds.get(name, 0.0), trend=self._trend(name))
        for pair, correlation in self._correlations(sds, "var").items():
            self.m.error_correlation(*pair, correlation)

    def _trend(self, name: str) -> Formula | None:
        if name not in self.file.estimation.trends:
            return None
        slope, line = self.file.estimation.trends[name]
        with self.source.at(line):
            for used in names_in(slope):
                self.file.require(used, "parameters")
            return Arithmetic(self.lookup)(slope)


def _cholesky_row(
    name: str, earlier: dict[str, dict[str, Formula]], correlations: dict[tuple[str, str], Formula]
) -> dict[str, Formula]:
    row: dict[str, Formula] = {}
    for other, above in earlier.items():
        shared = [row[k] * above[k] for k in row if k in above]
        if shared or (other, name) in correlations:
            row[other] = (correlations.get((other, name), 0.0) - sum(shared)) / above[other]
    return row | {name: np.sqrt(1 - sum(loading**2 for loading in row.values()))}
