"""The deterministic steady state: check the closed form, and search for what has none."""

import math
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from nkbayes.equations.system import System
from nkbayes.numerics.autodiff import Array, apply, concatenate, held
from nkbayes.numerics.formulas import Formulas, column, flatten
from nkbayes.numerics.kernel import inner_kernel
from nkbayes.numerics.lapack import routine
from nkbayes.numerics.scalar_code import interpret
from nkbayes.numerics.stages import Call, invoke, python_stage, stage
from nkbayes.solvers.precomputation import with_precomputed
from nkbayes.support.errors import Reason, SolutionError

TOLERANCE = 1e-8  # on a residual, relative to the size of its equation's terms
LOOSEST = 1e-4  # likewise, for a residual that is within the tolerance as it stands
SINGULAR = 1e-13  # in the Jacobian, whose entries are at most one
MOST_STEPS = 40
MOST_MISSES = 10  # that a message lists

dgelsy = routine("lapack", "dgelsy")


class _Gauge(NamedTuple):
    """For judging `values`: the n residuals, the n levels of the variables, and the equations' slopes."""

    at: np.ndarray  # (slopes, 2): the equation and the variable, which is n for a shock
    units: np.ndarray  # (n + 1,)
    sizes: np.ndarray  # (n,): of each equation's terms
    missed: np.ndarray  # (n,)


class _SteadyFormulas:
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

    def gauge(self) -> _Gauge:
        return _Gauge(self._at, np.zeros(self._n + 1), np.zeros(self._n), np.zeros(self._n))


@inner_kernel
def _count_misses(values: np.ndarray, gauge: _Gauge) -> int:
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
def _check(values: np.ndarray, gauge: _Gauge) -> int:
    return _count_misses(values, gauge)


class _Search(NamedTuple):
    constants: np.ndarray  # where the two calls look
    evaluate: Call
    values: np.ndarray
    differentiate: Call
    jacobian: np.ndarray  # (n · searched,)
    searched: np.ndarray
    gauge: _Gauge
    matrices: np.ndarray  # (2, n, n)
    steps: np.ndarray  # (2, searched)
    floats: np.ndarray
    integers: np.ndarray


@inner_kernel
def _invert(search: _Search, inverse: np.ndarray) -> bool:
    """The Jacobian's pseudo-inverse, since a unit root leaves a direction free. False if it is not finite."""
    invoke(search.differentiate)
    (count, n), units, sizes = inverse.shape, search.gauge.units, search.gauge.sizes
    scaled, solved, integers = search.matrices[0], search.matrices[1], search.integers
    for i in range(n):
        integers[i] = 0
        for j in range(n):
            solved[i, j] = i == j
        for j in range(count):
            scaled[j, i] = search.jacobian[i * count + j] * units[search.searched[j]] / sizes[i]
            if not math.isfinite(scaled[j, i]):
                return False
    dgelsy(
        n, count, n, scaled, n, solved, n, integers, SINGULAR, integers[n:], search.floats, 80 * n, integers[n + 1 :]
    )
    for j in range(count):
        for i in range(n):
            inverse[j, i] = units[search.searched[j]] * solved[i, j] / sizes[i]
    return True


@inner_kernel
def _step(search: _Search, inverse: np.ndarray, point: np.ndarray, out: np.ndarray) -> float:
    """Write Newton's step, and return its length relative to the point."""
    length = 0.0
    for j in range(len(out)):
        out[j] = 0.0
        for i in range(inverse.shape[1]):
            out[j] += inverse[j, i] * search.values[i]
        relative = abs(out[j]) / min(max(abs(point[j]), 1e-3), search.gauge.units[search.searched[j]])
        length = max(length, relative) if math.isfinite(relative) else math.inf
    return length


@stage
def _newton(
    given: np.ndarray, guess: np.ndarray, root: np.ndarray, inverse: np.ndarray, search: _Search, otherwise: Call
) -> int:
    """A step is halved until the next one would be shorter, a test that the equations' units do not affect."""
    trial, step = search.constants[len(given) :], search.steps[0]
    for i in range(len(given)):
        search.constants[i] = given[i]
    for j in range(len(root)):
        trial[j] = guess[j]
    invoke(search.evaluate)
    for _ in range(MOST_STEPS):
        for j in range(len(root)):
            root[j] = trial[j]
        misses = _count_misses(search.values, search.gauge)
        length = _step(search, inverse, root, step) if _invert(search, inverse) else math.inf
        if length < 1e-11 and not misses:
            return 0
        share = 1.0
        while share > 2.0**-12:
            for j in range(len(root)):
                trial[j] = root[j] - share * step[j]
            invoke(search.evaluate)
            if _step(search, inverse, root, search.steps[1]) < (1 - share / 2) * length:
                break
            share /= 2
        if share <= 2.0**-12 or length == math.inf:
            break
    for j in range(len(root)):
        trial[j] = guess[j]
    invoke(otherwise)
    invoke(search.evaluate)
    for j in range(len(root)):
        root[j] = trial[j]
    _count_misses(search.values, search.gauge)
    _invert(search, inverse)
    return 0


@python_stage
def _least_squares(search: _Search) -> int:
    """Move the constants from the guess to the best point. It is slower than Newton's method, but needs no root."""
    from scipy.optimize import least_squares

    trial, n = search.constants[-len(search.searched) :], len(search.gauge.sizes)

    def after(call: Call, result: np.ndarray, point: np.ndarray) -> np.ndarray:
        trial[:] = point
        call()
        return result.copy()

    residuals = partial(after, search.evaluate, search.values[:n])
    jacobian = partial(after, search.differentiate, search.jacobian.reshape(n, -1))
    best = trial.copy()
    with suppress(ValueError, np.linalg.LinAlgError):  # not finite at the guess: the check says in which equations
        best = least_squares(
            residuals, best, jacobian, x_scale="jac", xtol=1e-14, ftol=1e-14, gtol=None, max_nfev=2000
        ).x
    trial[:] = best
    return 0


def _search(formulas: _SteadyFormulas, given: Array) -> list[Array]:
    """The best point found, and the inverse Jacobian there."""
    gauge, count = formulas.gauge(), len(formulas.searched)
    n, constants = len(gauge.sizes), np.zeros(len(given) + count)

    def bound(each: Formulas, size: int) -> tuple[Call, np.ndarray]:
        code, out = each.code._replace(registers=each.code.registers.copy()), np.zeros(size)
        return interpret.bound(constants, out, code), out

    search = _Search(
        constants, *bound(formulas.values, 2 * n + len(gauge.at)), *bound(formulas.jacobian, n * count),
        formulas.searched, gauge, np.zeros((2, n, n)), np.zeros((2, count)), np.zeros(80 * n),
        np.zeros(n + 2, np.int32),
    )  # fmt: skip
    inputs = [given, formulas.guesses(held(given))[0]]
    return apply(_newton, None, inputs, [(count,), (count, n)], search, _least_squares.bound(search))


def _failure(system: System, values: np.ndarray, gauge: _Gauge) -> SolutionError:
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


def steady_constants(system: System, parameters: Array) -> Array:
    """The system's constants at these parameters, or an error that says which equations fail."""
    formulas = system.built(_SteadyFormulas)
    constants = given = with_precomputed(system, parameters)
    if len(formulas.searched):
        root, inverse = _search(formulas, given)
        constants = concatenate([given, root])
    (values,) = formulas.values(held(constants))
    apply(_check, None, [values], [], formulas.gauge(), failure=lambda _, *found: _failure(system, *found))
    if len(formulas.searched):  # one more Newton step changes nothing, but its derivative is the implicit function's
        constants = concatenate([given, root - inverse @ formulas.residuals(constants)[0]])
    return constants
