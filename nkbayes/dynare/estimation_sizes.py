"""The numbers that may be estimated: parameters, and the sizes of shocks and of measurement errors."""

import math
from collections.abc import Callable
from itertools import combinations

import numpy as np
from lark import Token

from nkbayes.dynare.arithmetic import Arithmetic, evaluate, names_in
from nkbayes.dynare.estimation_setup import Target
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
            symbol = self.parameter(target, calibrated, _RANGES[target[0]])
            if symbol is None:
                raise Refusal(f"{' '.join(target)} is estimated, but has no initial value.")
            return symbol

    def shocks(self) -> dict[str, Formula]:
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

    def observables(self) -> None:
        for name in self.file.estimation.observed:
            sd = self._size(("stderr", name))
            self.m.observe(name, error_sd=0.0 if sd is None else sd)
        for target, line in self._lines.items():
            if self.file.kinds[target[1]] == "var" and target[1] not in self.file.estimation.observed:
                with self.source.at(line):
                    raise Refusal(f"{target[1]} has a measurement error, but is not in varobs.")


def _cholesky_row(
    name: str, earlier: dict[str, dict[str, Formula]], correlations: dict[tuple[str, str], Formula]
) -> dict[str, Formula]:
    row: dict[str, Formula] = {}
    for other, above in earlier.items():
        shared = [row[k] * above[k] for k in row if k in above]
        if shared or (other, name) in correlations:
            row[other] = (correlations.get((other, name), 0.0) - sum(shared)) / above[other]
    return row | {name: np.sqrt(1 - sum(loading**2 for loading in row.values()))}
