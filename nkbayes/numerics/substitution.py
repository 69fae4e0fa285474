"""Substituting x′ = h x into polynomials whose terms are all of one degree: their rows P become P T.

T is never formed, since 15 variables have 680 cubic terms. Each row is spread over a symmetric tensor instead, and h
acts on one axis at a time. Each such product moves the last axis to the front, so in the end they are in order again.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.autodiff import Array, apply
from nkbayes.numerics.kernel import inner_kernel
from nkbayes.numerics.lapack import AS_IS, FLIPPED, dgemm
from nkbayes.numerics.stages import stage


class Tensor(NamedTuple):
    """How a flat symmetric tensor in some of the variables corresponds to the terms in all of them."""

    terms: np.ndarray  # by entry: its term
    shares: np.ndarray  # by entry: one over the number of that term's entries
    firsts: np.ndarray  # one entry for each term

    def spread(self, rows: Array) -> Array:
        return rows[:, self.terms] * self.shares

    def gathered(self, tensors: Array) -> Array:
        """The coefficients of the terms `terms[firsts]`."""
        return tensors[:, self.firsts] / self.shares[self.firsts]


@cache
def tensor_of(count: int, degree: int, variables: tuple[int, ...]) -> Tensor:
    position = {term: m for m, term in enumerate(combinations_with_replacement(range(count), degree))}
    terms = np.array([position[tuple(sorted(entry))] for entry in product(variables, repeat=degree)], np.uint32)
    firsts = np.unique(terms, return_index=True)[1].astype(np.uint32)
    return Tensor(terms, 1.0 / np.bincount(terms)[terms], firsts)


class _Plan(NamedTuple):
    before: Tensor
    after: Tensor
    degree: int
    is_chained: bool
    turned: np.ndarray  # (2, the larger tensor's size), written in turn
    almost: np.ndarray  # by row: its tensor before the last axis's turn


@inner_kernel
def _turn(out: np.ndarray, tensor: np.ndarray, size: int, h: np.ndarray, flip: int) -> int:
    """Multiply the last axis by h or, given FLIPPED, by its transpose. Returns the new size."""
    old, new = (h.shape[1], len(h)) if flip == FLIPPED else (len(h), h.shape[1])
    rest = size // old
    dgemm(FLIPPED, AS_IS + FLIPPED - flip, rest, new, old, 1.0, tensor, old, h, h.shape[1], 0.0, out, rest)
    return rest * new


@stage
def _substitute(rows: np.ndarray, h: np.ndarray, out: np.ndarray, plan: _Plan) -> int:
    before, after, degree, is_chained, turned, almost = plan
    for k in range(len(rows)):
        for m in range(out.shape[1]):
            out[k, m] = rows[k, m] if is_chained else 0.0
        if k or not is_chained:
            row, size = out[k - 1] if is_chained else rows[k], len(before.terms)
            tensor = turned[0] if degree > 1 else almost[k]
            for e in range(size):
                tensor[e] = row[before.terms[e]] * before.shares[e]
            for axis in range(1, degree + 1):
                into = almost[k] if axis == degree - 1 else turned[axis % 2]
                size, tensor = _turn(into, tensor, size, h, np.int64(AS_IS)), into
            for m in range(out.shape[1]):
                out[k, m] += tensor[after.firsts[m]] / after.shares[after.firsts[m]]
    return 0


@stage
def _substitute_adjoint(
    rows: np.ndarray,
    h: np.ndarray,
    out: np.ndarray,
    plan: _Plan,
    rows_bar: np.ndarray,
    h_bar: np.ndarray,
    bar: np.ndarray,
) -> int:
    before, after, degree, is_chained, turned, almost = plan
    old, new = h.shape
    for k in range(len(rows) - 1, -1, -1):
        for m in range(out.shape[1] if is_chained else 0):
            rows_bar[k, m] += bar[k, m]
        if k or not is_chained:
            row_bar, tensor, size = bar[k - 1] if is_chained else rows_bar[k], turned[0], len(after.terms)
            for e in range(size):
                tensor[e] = bar[k, after.terms[e]]
            # Both tensors are symmetric, so each axis adds the same.
            dgemm(AS_IS, FLIPPED, new, old, size // new, 1.0 * degree, tensor, new, almost[k], old, 1.0, h_bar, new)
            for axis in range(1, degree + 1):
                size, tensor = _turn(turned[axis % 2], tensor, size, h, np.int64(FLIPPED)), turned[axis % 2]
            for e in before.firsts:
                row_bar[before.terms[e]] += tensor[e]
    return 0


def _apply(rows: Array, h: Array, degree: int, moving: Sequence[int] | None, is_chained: bool) -> Array:
    n = len(h)
    moving = range(n) if moving is None else moving
    before, after = (tensor_of(n, degree, tuple(variables)) for variables in (moving, range(n)))
    work = np.zeros((2, n**degree)), np.zeros((len(rows), n ** (degree - 1) * len(moving)))
    plan = _Plan(before, after, degree, is_chained, *work)
    return apply(_substitute, _substitute_adjoint, [rows, h[list(moving)]], [rows.shape], plan)[0]


def substituted(rows: Array, h: Array, degree: int, moving: Sequence[int] | None = None) -> Array:
    """P T. Only the rows of h that are `moving` can differ from zero: by default, all."""
    return _apply(rows, h, degree, moving, False)


def carry(sources: Array, h: Array, degree: int = 1, moving: Sequence[int] | None = None) -> Array:
    """The rows x[k] = x[k − 1] T + sources[k]."""
    return _apply(sources, h, degree, moving, True)
