"""The Stein equation X = A X B + C. Covariances and perturbations need it.

With a `power` above one, B stands for its Kronecker power, which is never formed: each row of X is a tensor,
flattened, and B acts on one axis at a time.
"""

from typing import NamedTuple

import numpy as np

from nkbayes.numerics.autodiff import Array, Tracked, apply, assemble, held
from nkbayes.numerics.guards import found_by
from nkbayes.numerics.kernel import inner_kernel
from nkbayes.numerics.lapack import AS_IS, FLIPPED, dgemm
from nkbayes.numerics.stages import stage
from nkbayes.numerics.vectors import copy, dot
from nkbayes.support.errors import Reason, SolutionError

# The n-th doubling sums 2ⁿ terms, so a root closer to one than about 1e-9 counts as a unit root.
MOST_DOUBLINGS = 35
NEGLIGIBLE = 1e-15  # the squared size of a power whose own square is lost in rounding


class _Work(NamedTuple):
    """Two of each, written in turn."""

    a: np.ndarray  # (2, m²)
    b: np.ndarray  # (2, n²), or (2, 0) where B is A′
    x: np.ndarray  # (2, the size of X)


@inner_kernel
def _square(powers: np.ndarray, now: int, n: int) -> None:
    dgemm(AS_IS, AS_IS, n, n, n, 1.0, powers[now], n, powers[now], n, 0.0, powers[1 - now], n)


@inner_kernel
def _double(x: np.ndarray, a: np.ndarray, b: np.ndarray, m: int, n: int, power: int, flip: int, work: _Work) -> int:
    """X += A X B, with A and B squared each time. Given FLIPPED, it takes their transposes.

    Each product moves X's last axis to the front, so after one for every axis they are in order again.
    """
    copy(work.a[0], a)
    copy(work.b[0], b)
    rights, flip_right = (work.b, AS_IS + FLIPPED - flip) if len(b) else (work.a, flip)
    for doubling in range(MOST_DOUBLINGS):
        now, turned = doubling % 2, x
        for axis in range(power):
            into = work.x[axis % 2]
            dgemm(FLIPPED, flip_right, len(x) // n, n, n, 1.0, turned, n, rights[now], n, 0.0, into, len(x) // n)
            turned = into
        dgemm(FLIPPED, flip, len(x) // m, m, m, 1.0, turned, m, work.a[now], m, 1.0, x, len(x) // m)
        if dot(work.a[now], work.a[now]) * dot(rights[now], rights[now]) ** power < NEGLIGIBLE:
            return 0
        _square(work.a, now, m)
        if len(b):
            _square(work.b, now, n)
    return 1


@stage
def _solve(a: np.ndarray, b: np.ndarray, c: np.ndarray, x: np.ndarray, m: int, n: int, power: int, work: _Work) -> int:
    copy(x, c)
    return _double(x, a, b, m, n, power, np.int64(AS_IS), work)


@stage
def _fixed_point(
    a: np.ndarray, b: np.ndarray, x: np.ndarray, again: np.ndarray, out: np.ndarray,
    m: int, n: int, power: int, work: _Work,
) -> int:  # fmt: skip
    copy(out, x)
    return 0


@stage
def _fixed_point_adjoint(
    a: np.ndarray, b: np.ndarray, x: np.ndarray, again: np.ndarray, out: np.ndarray,
    m: int, n: int, power: int, work: _Work,
    a_bar: np.ndarray, b_bar: np.ndarray, x_bar: np.ndarray, again_bar: np.ndarray, bar: np.ndarray,
) -> int:  # fmt: skip
    status = _double(bar, a, b, m, n, power, np.int64(FLIPPED), work)
    for i in range(len(bar)):
        again_bar[i] += bar[i]
    return status


def _diverges(*_: object) -> SolutionError:
    return SolutionError(Reason.UNSTABLE, "the states have a root on or outside the unit circle")


def _stein(left: Array, right: Array | None, constant: Array, power: int) -> Array:
    if 0 in constant.shape:
        return constant
    m, n, size = len(left), len(left if right is None else right), constant.shape[0] * constant.shape[1]
    a, b = held(left).reshape(-1), np.zeros(0) if right is None else held(right).reshape(-1)
    fixed = m, n, power, _Work(np.zeros((2, len(a))), np.zeros((2, len(b))), np.zeros((2, size)))
    (x,) = apply(_solve, None, [a, b, constant.reshape(-1)], [(size,)], *fixed, failure=_diverges)
    if any(type(given) is Tracked and given.block.bars is not None for given in (left, right, constant)):
        # X's derivative solves the same equation, for the derivative of one more step with X held.
        again = left @ _times(x.reshape(m, -1), left.T if right is None else right, power) + constant
        (x,) = apply(_fixed_point, _fixed_point_adjoint, [a, b, x, again.reshape(-1)], [(size,)], *fixed)
    return x.reshape(m, -1)


def stein(left: Array, right: Array, constant: Array, power: int = 1) -> Array:
    """X = Σ Aʲ C Bʲ, for A = `left` (m, m), B = `right` (n, n) and C = `constant` (m, n to the `power`)."""
    return _stein(left, right, constant, power)


def stationary_covariance(transition: Array, innovation_covariance: Array, apart: int = 0) -> Array:
    """The X in X = A X A′ + C, for a symmetric C. It costs less if the first few, `apart`, move without the rest."""
    if not apart:
        return _stein(transition, None, innovation_covariance, 1)
    first, rest, c = slice(apart), slice(apart, None), innovation_covariance
    a, b, d = transition[first, first], transition[rest, first], transition[rest, rest]
    top = stationary_covariance(a, c[first, first])
    passed = b @ top
    side = stein(d, a.T, c[rest, first] + passed @ a.T)
    both = d @ side @ b.T
    corner = stationary_covariance(d, c[rest, rest] + passed @ b.T + both + both.T)
    return assemble(
        c.shape, ((first, first), top), ((rest, first), side), ((first, rest), side.T), ((rest, rest), corner)
    )


@stage
def _lasts(a: np.ndarray, answer: np.ndarray, n: int, powers: np.ndarray) -> int:
    copy(powers[0], a)
    answer[0] = 1.0
    for doubling in range(MOST_DOUBLINGS):
        if dot(powers[doubling % 2], powers[doubling % 2]) ** 2 < NEGLIGIBLE:
            answer[0] = 0.0
            break
        _square(powers, doubling % 2, n)
    return 0


def dies_out(matrix: Array) -> bool:
    """Whether its powers do, soon enough for a stationary covariance."""
    n = len(matrix)
    return not found_by(_lasts, [matrix.reshape(-1)], (1,), n, np.zeros((2, n * n)))[0]


def _times(rows: Array, right: Array, power: int) -> Array:
    """X B."""
    if power == 1:
        return rows @ right
    count = len(rows)
    for _ in range(power):
        rows = right.T @ rows.reshape(-1, len(right)).T  # the last axis becomes the first
    return rows.reshape(len(right) ** power, count).T
