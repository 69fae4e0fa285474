"""Whether the equations hold in a steady state, judged in their own units."""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from nkbayes.equations.system import System
from nkbayes.numerics.autodiff import Array, apply, held
from nkbayes.numerics.formulas import Formulas, column, flatten
from nkbayes.numerics.kernel import inner_kernel
from nkbayes.numerics.stages import stage
from nkbayes.support.errors import Reason, SolutionError

TOLERANCE = 1e-8  # on a residual, relative to the size of its equation's terms
LOOSEST = 1e-4  # likewise, for a residual that is within the tolerance as it stands
MOST_MISSES = 10  # that a message lists


class Gauge(NamedTuple):
    """For judging `values`: the n residuals, the n levels of the variables, and the equations' slopes."""

    at: np.ndarray  # (slopes, 2): the equation and the variable, which is n for a shock
    units: np.ndarray  # (n + 1,)
    sizes: np.ndarray  # (n,): of each equation's terms
    missed: np.ndarray  # (n,)


class SteadyFormulas:
    def __init__(self, system: System) -> None:
        residuals, n = system.at_rest(system.residuals), system.y.numel()
        # Expectations are opened, since all of an equation's large terms may stand inside one.
        opened = ca.substitute(system.residuals, system.m, system.integrands)
        slopes = ca.jacobian(opened, column([system.x, system.y, system.next_y]))
        rows, arguments = slopes.sparsity().get_triplet()
        variables = np.array([*system.sources, *range(n), *range(n)])[arguments] % (n + 1)
        self._at, self._n = np.column_stack([rows, variables]).astype(np.int64), n
        levels = column([system.series[name] for name in system.model.variables])
        self.values = Formulas(
            system.constants, [column([residuals, system.at_rest(column([levels, *slopes.nonzeros()]))])]
        )
        self.searched = np.flatnonzero([variable.is_guess for variable in system.model.variables.values()])
        if len(self.searched):
            self.residuals = Formulas(system.constants, [residuals])
            self.jacobian = Formulas(system.constants, [flatten(ca.jacobian(residuals, system.searched))])
            self.guesses = Formulas(system.given, [system.guesses])

    def gauge(self) -> Gauge:
        return Gauge(self._at, np.zeros(self._n + 1), np.zeros(self._n), np.zeros(self._n))


@inner_kernel
def count_misses(values: np.ndarray, gauge: Gauge) -> int:
    """A variable's unit is its level, unless that is too small to matter in any equation: it may be a rounded zero."""
    at, units, sizes, missed = gauge
    n, misses = len(sizes), 0
    for i in range(n):
        units[i], sizes[i] = max(abs(values[n + i]), 1.0), 0.0
    units[n] = 1.0
    for k in range(len(at)):
        if at[k, 1] < n and abs(values[2 * n + k] * values[n + at[k, 1]]) >= 1e-3:
            units[at[k, 1]] = abs(values[n + at[k, 1]])
    for k in range(len(at)):
        sizes[at[k, 0]] += abs(values[2 * n + k]) * units[at[k, 1]]
    for i in range(n):
        sizes[i] = sizes[i] if 0.0 < sizes[i] < math.inf else 1.0
        missed[i] = not abs(values[i]) <= max(TOLERANCE * sizes[i], min(TOLERANCE, LOOSEST * sizes[i]))
        misses += missed[i] != 0.0 or not math.isfinite(values[n + i])
    return misses


@stage
def _check(values: np.ndarray, gauge: Gauge) -> int:
    return count_misses(values, gauge)


def _failure(system: System, values: np.ndarray, gauge: Gauge) -> SolutionError:
    residuals, levels = values[: 2 * len(gauge.sizes)].reshape(2, -1)
    if not gauge.missed.any():  # a closed form can cancel out of its own equation
        name = list(system.model.variables)[np.isfinite(levels).argmin()]
        return SolutionError(Reason.NO_STEADY_STATE, f"the steady state of {name!r} cannot be evaluated")
    names = list(system.model.equations)
    by_size = np.argsort(-np.nan_to_num(np.abs(residuals), nan=np.inf), kind="stable")
    worst_first = [k for k in by_size if gauge.missed[k]]
    misses = [
        f"{names[k]!r} " + (f"by {residuals[k]:.3g}" if np.isfinite(residuals[k]) else "(it cannot be evaluated)")
        for k in worst_first[:MOST_MISSES]
    ]
    if len(worst_first) > MOST_MISSES:
        misses.append(f"and {len(worst_first) - MOST_MISSES} more equations")
    tried = "the best point found from the guesses" if system.searched.numel() else "the given steady state"
    return SolutionError(Reason.NO_STEADY_STATE, f"{tried} misses {', '.join(misses)}")


def require_steady(system: System, constants: Array) -> None:
    formulas = system.built(SteadyFormulas)
    (values,) = formulas.values(held(constants))
    apply(_check, None, [values], [], formulas.gauge(), failure=lambda _, *found: _failure(system, *found))
