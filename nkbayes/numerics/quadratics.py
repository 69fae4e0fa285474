"""The values and Jacobians of quadratic polynomials at a few points at once, and their adjoint.

The values are linear in the points' monomials, and the Jacobians in the points. All is padded to whole tiles.
"""

from typing import NamedTuple

import numpy as np

from nkbayes.numerics.autodiff import Array, assemble, held
from nkbayes.numerics.fours import four, put
from nkbayes.numerics.kernel import inner_kernel
from nkbayes.numerics.polynomials import Term, Tree
from nkbayes.numerics.simd import aligned_zeros
from nkbayes.numerics.small import multiply, scale, transpose, whole_fours
from nkbayes.numerics.vectors import add_row, row_dot


class Quadratics(NamedTuple):
    values: np.ndarray  # (monomials, polynomials)
    linear: np.ndarray  # (1, variables · polynomials): the transposed Jacobian at zero
    slopes: np.ndarray  # (the first variables, the same · polynomials): of its first rows, which alone can change
    flipped_slopes: np.ndarray


class Monomials(NamedTuple):
    """Room for those of the points, and for more."""

    tree: Tree
    points: np.ndarray  # (variables, points)
    values: np.ndarray  # (monomials, points)
    changes: np.ndarray  # (points, as many as `slopes` has columns)
    first_bar: np.ndarray  # (points, the first variables)


def _first_variables(terms: tuple[Term, ...]) -> int:
    """How many, up to the last that is in any product."""
    return max((term[1] + 1 for term in terms if len(term) == 2), default=1)


def quadratics(terms: tuple[Term, ...], coefficients: Array, rows: int, variables: int) -> Quadratics:
    """From `coefficients` on the monomials `terms`, with zeros added up to so many rows and variables."""
    first, count, by_term = _first_variables(terms), len(coefficients), coefficients.T
    singles, pairs = ([m for m, term in enumerate(terms) if len(term) == degree] for degree in (1, 2))
    a, b = np.array([terms[m] for m in pairs], dtype=int).reshape(-1, 2).T
    shape = whole_fours(first), first, rows
    slopes = assemble(shape, (np.s_[a, b, :count], by_term[pairs])) + assemble(
        shape, (np.s_[b, a, :count], by_term[pairs])
    )
    return Quadratics(
        assemble((whole_fours(len(terms)), rows), (np.s_[: len(terms), :count], by_term)),
        assemble((variables, rows), (np.s_[[terms[m][0] for m in singles], :count], by_term[singles])).reshape(1, -1),
        slopes.reshape(shape[0], -1),
        held(slopes).reshape(shape[0], -1).T,
    )


def room_for(given: Quadratics, terms: tuple[Term, ...], points: int, variables: int) -> Monomials:
    shapes = (
        (variables, points),
        (len(given.values), points),
        (points, given.slopes.shape[1]),
        (points, len(given.slopes)),
    )
    return Monomials(Tree.of(terms), *(aligned_zeros(*shape) for shape in shapes))


@inner_kernel
def _fill(work: Monomials, points: np.ndarray) -> None:
    (parent, variable), at, out = work.tree, work.points, work.values
    transpose(at, points)
    for j in range(0, len(points), 4):
        put(out, 0, j, 1.0)
        for m in range(1, len(parent)):
            put(out, m, j, four(out, parent[m], j) * four(at, variable[m], j))


@inner_kernel
def tangents(given: Quadratics, work: Monomials, points: np.ndarray, values: np.ndarray, jacobians: np.ndarray) -> None:
    """For each row of `points`, add a row to `values`, and write one of `jacobians`, which is transposed and flat."""
    _fill(work, points)
    multiply(values, work.values.T, given.values, True)
    changes = work.changes
    multiply(changes, work.points[: len(given.slopes)].T, given.slopes, False)
    for i in range(len(points)):
        scale(jacobians[i : i + 1], given.linear, 1.0)
        for j in range(0, changes.shape[1], 4):
            put(jacobians, i, j, four(jacobians, i, j) + four(changes, i, j))


@inner_kernel
def tangents_adjoint(
    given: Quadratics, work: Monomials, points: np.ndarray, jacobians: np.ndarray,
    bar: Quadratics, points_bar: np.ndarray, values_bar: np.ndarray, jacobians_bar: np.ndarray,
) -> None:  # fmt: skip
    """Add to `bar` and `points_bar`. Here `jacobians` is not flat."""
    _fill(work, points)
    multiply(bar.values, work.values, values_bar, True)
    for i in range(len(points)):
        add_row(bar.linear, 0, jacobians_bar, i, 1.0)
        scale(work.changes[i : i + 1], jacobians_bar[i:], 1.0)
    multiply(bar.slopes, work.points[: len(given.slopes)], work.changes, True)
    multiply(work.first_bar, work.changes, given.flipped_slopes, False)
    for i in range(len(points)):
        for v in range(points.shape[1]):
            points_bar[i, v] += row_dot(jacobians[i], v, values_bar, i)
        for v in range(len(given.slopes)):
            points_bar[i, v] += work.first_bar[i, v]
