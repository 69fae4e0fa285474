"""Sums of linear polynomials times others. Each sum is one matrix product, whose entries then go to their terms."""

from functools import cache
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.autodiff import Array, apply
from nkbayes.numerics.lapack import AS_IS, FLIPPED, product
from nkbayes.numerics.polynomials import Basis
from nkbayes.numerics.stages import stage


class _Plan(NamedTuple):
    starts: np.ndarray  # of each sum's rows, and their end
    entries: np.ndarray  # (entries, 3): a variable, a lower term, and their product
    outer: np.ndarray  # (2, variables, lower terms): the second is for the adjoint, and is zero at other entries


@cache
def _entries(basis: Basis) -> np.ndarray:
    lower = list(enumerate(basis.terms[: basis.count(basis.order - 1)]))
    pairs = (
        (v, m, basis.position.get(tuple(sorted((v, *term))))) for v in range(len(basis.grades)) for m, term in lower
    )
    return np.array([entry for entry in pairs if entry[2] is not None], np.uint32)


@stage
def _sums(linear: np.ndarray, lower: np.ndarray, out: np.ndarray, plan: _Plan) -> int:
    starts, entries, outer = plan.starts, plan.entries, plan.outer[0]
    for k in range(len(out)):
        if starts[k] < starts[k + 1]:
            rows, total = slice(starts[k], starts[k + 1]), out[k]
            product(outer, linear[rows], lower[rows], np.int64(FLIPPED), np.int64(AS_IS), 0.0)
            total.fill(0.0)
            for e in range(len(entries)):
                total[entries[e, 2]] += outer[entries[e, 0], entries[e, 1]]
    return 0


@stage
def _sums_adjoint(
    linear: np.ndarray, lower: np.ndarray, out: np.ndarray, plan: _Plan,
    linear_bar: np.ndarray, lower_bar: np.ndarray, bar: np.ndarray,
) -> int:  # fmt: skip
    starts, entries, outer_bar = plan.starts, plan.entries, plan.outer[1]
    for k in range(len(out)):
        if starts[k] < starts[k + 1]:
            rows, total_bar = slice(starts[k], starts[k + 1]), bar[k]
            for e in range(len(entries)):
                outer_bar[entries[e, 0], entries[e, 1]] = total_bar[entries[e, 2]]
            product(linear_bar[rows], lower[rows], outer_bar, np.int64(AS_IS), np.int64(FLIPPED), 1.0)
            product(lower_bar[rows], linear[rows], outer_bar, np.int64(AS_IS), np.int64(AS_IS), 1.0)
    return 0


def sums_of_products(basis: Basis, linear: Array, lower: Array, sums: np.ndarray, count: int) -> Array:
    """`count` polynomials on a basis whose variables have grade one. Each row's product goes to one of them, in order.

    `linear` has coefficients on the variables, and `lower` on the terms below the highest grade.
    """
    outer = np.zeros((2, linear.shape[1], lower.shape[1]))
    plan = _Plan(np.searchsorted(sums, np.arange(count + 1)), _entries(basis), outer)
    return apply(_sums, _sums_adjoint, [linear, lower], [(count, len(basis))], plan)[0]
