"""What can be learnt from a file's steady state at its own parameter values, before the model is solved."""

import math
from contextlib import suppress

import numpy as np
from lark import Token

from nkbayes.dynare.modfile import ModFile
from nkbayes.dynare.source import Refusal
from nkbayes.dynare.steady_state import Block, Script
from nkbayes.dynare.timing import Certain
from nkbayes.support.errors import InputError

DYNARES_TOLERANCE = 1e-5  # for the residuals in a steady state


class Checks:
    def __init__(self, file: ModFile, steady: Block | Script, defaults: dict[str, float]) -> None:
        self._file, self._steady = file, steady
        self._found: dict[str, float] = {}
        with suppress(InputError):  # solving will say why it fails there
            self._found = defaults | steady.numbers(defaults)

    def require_positive_logs(self) -> None:
        file = self._file
        logged = file.declared("var") if file.is_loglinear else sorted(file.logged)
        if names := ", ".join(name for name in logged if self._found.get(name, 1.0) <= 0):
            raise InputError(f"{file.source.path}: logs are taken of {names}, whose steady state is not positive.")

    def notice_drifting_parameters(self) -> None:
        """Dynare runs the steady state's code again for each command, on the parameters that it has left."""
        file, steady = self._file, self._steady
        first = {name: value for name, value in self._found.items() if file.kinds[name] == "parameters"}
        second = dict(first)
        if first and steady.computed & steady.reads:
            with suppress(InputError):
                second |= steady.numbers(first)
        if names := ", ".join(name for name in first if not math.isclose(first[name], second[name])):
            file.source.notices.append(
                f"{file.source.path}: {steady.name} changes {names} anew each time that it is run. "
                "Here it is run once, where Dynare runs it for each command."
            )

    def is_rounded(self) -> bool:
        """Whether the given steady state is near enough for Dynare, but not for us. It then starts a search."""
        file, variables, touched = self._file, self._file.declared("var"), [1.0]
        levels = dict.fromkeys(file.declared("var", "varexo"), 0.0) | file.initval | self._found
        given = self._found.keys() & variables
        if not given or any(levels[name] for name in variables if name not in given):
            return False

        def at(name: Token, lead: int) -> float:
            touched.append(abs(levels[name]))
            return np.float64(levels[name])

        try:
            gaps = np.abs([Certain(file, at, file.values.foreign).residual(e.sides) for e in file.equations])
        except (Refusal, KeyError, RecursionError):  # which is named when the equation is written
            return False
        if is_rounded := max(1e-9, 1e-12 * max(touched)) < gaps.max() < DYNARES_TOLERANCE:
            miss = f"{self._steady.name} misses this equation by {gaps.max():.1g}"
            file.source.notice(file.equations[gaps.argmax()].line, f"{miss}, so it is only the start of a search.")
        return is_rounded
