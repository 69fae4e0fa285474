"""The values and Jacobians of quadratic polynomials at a point, and their adjoint."""

from functools import cache
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.autodiff import Array, assemble
from nkbayes.numerics.kernel import inner_kernel
from nkbayes.numerics.polynomials import Term
from nkbayes.numerics.vectors import copy, dot


class Quadratics(NamedTuple):
    """At x their Jacobian is J = slopes[0] + Σ x[k] slopes[1 + k], their values constant + (slopes[0] + J) x / 2."""

    constant: np.ndarray  # (rows,)
    slopes: np.ndarray  # (1 + the variables up to the last in any product, rows · variables)


@cache
def _derivatives(terms: tuple[Term, ...]) -> np.ndarray:
    """Columns of: a monomial, a variable in it, and the other factor, counted from one, or zero for none."""
    found = {(m, term[k], term[1 - k] + 1 if term[1:] else 0) for m, term in enumerate(terms) for k in range(len(term))}
    return np.array(sorted(found)).T


def quadratics(terms: tuple[Term, ...], coefficients: Array, rows: int, variables: int) -> Quadratics:
    """From `coefficients` on the monomials `terms`, with zeros added up to so many rows and variables."""
    (monomial, variable, other), count = _derivatives(terms), len(coefficients)
    slopes = coefficients.T[monomial] * np.where(other == variable + 1, 2.0, 1.0)[:, None]
    return Quadratics(
        assemble((rows,), (np.s_[:count], coefficients[:, 0])),
        assemble((other.max() + 1, rows, variables), (np.s_[other, :count, variable], slopes)).reshape(
            -1, rows * variables
        ),
    )


@inner_kernel
def tangent(given: Quadratics, point: np.ndarray, values: np.ndarray, jacobian: np.ndarray) -> None:
    """Write the values and the Jacobian, which is flat."""
    n, linear = len(point), given.slopes[0]
    copy(jacobian, linear)
    for k in range(1, len(given.slopes)):
        x, slopes = point[k - 1], given.slopes[k]
        for i in range(len(jacobian)):
            jacobian[i] += x * slopes[i]
    for i in range(len(values)):
        row = slice(i * n, i * n + n)
        values[i] = given.constant[i] + 0.5 * (dot(linear[row], point) + dot(jacobian[row], point))


@inner_kernel
def tangent_adjoint(
    given: Quadratics, point: np.ndarray, jacobian: np.ndarray,
    bar: Quadratics, point_bar: np.ndarray, values_bar: np.ndarray, jacobian_bar: np.ndarray,
) -> None:  # fmt: skip
    """Add to `bar` and `point_bar`. This uses up `jacobian_bar`."""
    n = len(point)
    for i in range(len(values_bar)):
        bar.constant[i] += values_bar[i]
        half, row = 0.5 * values_bar[i], slice(i * n, i * n + n)
        linear, linear_bar, whole, whole_bar = (
            given.slopes[0][row],
            bar.slopes[0][row],
            jacobian[row],
            jacobian_bar[row],
        )
        for j in range(n):
            point_bar[j] += half * (linear[j] + whole[j])
            whole_bar[j] += half * point[j]
            linear_bar[j] += whole_bar[j] + half * point[j]
    for k in range(1, len(given.slopes)):
        x, slopes_bar = point[k - 1], bar.slopes[k]
        point_bar[k - 1] += dot(given.slopes[k], jacobian_bar)
        for i in range(len(jacobian_bar)):
            slopes_bar[i] += x * jacobian_bar[i]
