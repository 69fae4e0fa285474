"""The deterministic steady state: check the closed form, and search for what has none."""

import math
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from nkbayes.equations.system import System
from nkbayes.numerics.autodiff import Array, apply, concatenate, held
from nkbayes.numerics.formulas import Formulas
from nkbayes.numerics.kernel import inner_kernel
from nkbayes.numerics.lapack import routine
from nkbayes.numerics.scalar_code import interpret
from nkbayes.numerics.stages import Call, invoke, python_stage, stage
from nkbayes.solvers.precomputation import with_precomputed
from nkbayes.solvers.steady_check import Gauge, SteadyFormulas, count_misses, require_steady

SINGULAR = 1e-13  # in the Jacobian, whose entries are at most one
MOST_STEPS = 40

dgelsy = routine("lapack", "dgelsy")


class _Search(NamedTuple):
    constants: np.ndarray  # where the two calls look
    evaluate: Call
    values: np.ndarray
    differentiate: Call
    jacobian: np.ndarray  # (n · searched,)
    searched: np.ndarray
    gauge: Gauge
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
        misses = count_misses(search.values, search.gauge)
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
    count_misses(search.values, search.gauge)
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


def _search(formulas: SteadyFormulas, given: Array) -> list[Array]:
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


def steady_constants(system: System, parameters: Array) -> Array:
    """The system's constants at these parameters, or an error that says which equations fail."""
    formulas, given = system.built(SteadyFormulas), with_precomputed(system, parameters)
    if not len(formulas.searched):
        require_steady(system, given)
        return given
    root, inverse = _search(formulas, given)
    require_steady(system, found := concatenate([given, root]))
    # One more Newton step changes nothing, but its derivative is that of the implicit function.
    return concatenate([given, root - inverse @ formulas.residuals(found)[0]])
