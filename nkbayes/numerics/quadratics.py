"""The values and Jacobians of quadratic polynomials at a few points at once, and their adjoint.

Both are linear in the points' monomials: a Jacobian in the first few of them. All is padded to whole tiles.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.autodiff import Array, assemble, held
from nkbayes.numerics.fours import four, put
from nkbayes.numerics.kernel import inner_kernel
from nkbayes.numerics.polynomials import Term, Tree
from nkbayes.numerics.small import multiply, transpose, whole_fours
from nkbayes.numerics.vectors import row_dot


class Quadratics(NamedTuple):
    values: np.ndarray  # (monomials, polynomials)
    slopes: np.ndarray  # (the first monomials, variables · polynomials): of the transposed Jacobian
    flipped_slopes: np.ndarray


class Monomials(NamedTuple):
    """Room for those of the points."""

    tree: Tree
    points: np.ndarray  # (variables, points)
    values: np.ndarray  # (monomials, points)
    first_bar: np.ndarray  # (points, the first monomials)


@cache
def _derivatives(terms: tuple[Term, ...]) -> np.ndarray:
    """Columns of: a monomial, a variable in it, and the monomial that is left without that, and its power."""
    left = {
        (m, term[k], terms.index(term[:k] + term[k + 1 :])) for m, term in enumerate(terms) for k in range(len(term))
    }
    return np.array([(m, v, rest, terms[m].count(v)) for m, v, rest in sorted(left)]).T


def quadratics(terms: tuple[Term, ...], coefficients: Array, rows: int, variables: int) -> Quadratics:
    """From `coefficients` on the monomials `terms`, with zeros added up to so many rows and variables."""
    (monomial, variable, rest, power), count = _derivatives(terms), len(coefficients)
    shape = whole_fours(rest.max() + 1), variables, rows
    slopes = assemble(shape, (np.s_[rest, variable, :count], coefficients.T[monomial] * (1.0 * power[:, None])))
    values = assemble((whole_fours(len(terms)), rows), (np.s_[: len(terms), :count], coefficients.T))
    return Quadratics(values, slopes.reshape(shape[0], -1), held(slopes).reshape(shape[0], -1).T)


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
    multiply(jacobians, work.values[: len(given.slopes)].T, given.slopes, False)


@inner_kernel
def tangents_adjoint(
    given: Quadratics, work: Monomials, points: np.ndarray, jacobians: np.ndarray,
    bar: Quadratics, points_bar: np.ndarray, values_bar: np.ndarray, jacobians_bar: np.ndarray,
) -> None:  # fmt: skip
    """Add to `bar` and `points_bar`. Here `jacobians` is not flat."""
    _fill(work, points)
    multiply(bar.values, work.values, values_bar, True)
    multiply(bar.slopes, work.values[: len(given.slopes)], jacobians_bar, True)
    multiply(work.first_bar, jacobians_bar, given.flipped_slopes, False)
    for i in range(len(points)):
        for v in range(points.shape[1]):
            points_bar[i, v] += row_dot(jacobians[i], v, values_bar, i)
        for m in range(1, min(len(given.slopes), len(work.tree.variable))):
            points_bar[i, work.tree.variable[m]] += work.first_bar[i, m]
