"""Splitting a linear law of motion into the directions that have a unit root, and the rest."""

import numpy as np
from scipy.linalg import matrix_balance, schur

from nkbayes.numerics.autodiff import Array, apply, held
from nkbayes.numerics.stages import python_stage
from nkbayes.numerics.stein import stein
from nkbayes.support.errors import Reason, SolutionError

MARGIN = 1e-6  # as in Dynare, a root this close to the unit circle is on it
SOON = 256  # periods, a power of two


@python_stage
def _split(law: np.ndarray, first_order: np.ndarray, onto: np.ndarray, back: np.ndarray) -> int:
    """A projection `onto` the directions with a unit root, and the law's inverse on those."""
    sizes = np.abs(np.linalg.eigvals(first_order)) if np.isfinite(law).all() else np.array([np.inf])
    if sizes.max() > 1 + MARGIN:
        return 1
    # Higher orders repeat the unit roots, and rounding scatters those. No other root is above the first order's.
    radius = (1 + sizes[sizes < 1 - MARGIN].max(initial=0.0)) / 2
    _, (units, _) = matrix_balance(np.abs(law) + np.eye(len(law)), permute=False, separate=True)
    triangle, vectors, count = schur(law * units / units[:, None], sort=lambda re, im: np.hypot(re, im) > radius)
    right, left = vectors[:, :count] * units[:, None], vectors[:, :count].T / units
    onto[:], back[:] = right @ left, right @ np.linalg.solve(triangle[:count, :count], left)
    return 0


def unit_root_part(law: Array, first_order: Array) -> Array:
    """A projection onto the directions in which z′ = law · z never dies out. Stationary series do not load on them.

    The law is that of the states, `first_order`, or of their monomials.
    """

    def failure(*_: object) -> SolutionError:
        return SolutionError(Reason.UNSTABLE, "the states have a root outside the unit circle")

    onto, back = apply(_split, None, [law, first_order], [law.shape] * 2, failure=failure)
    # One Newton step polishes the directions, and its derivative is theirs.
    rest = np.eye(len(law)) - onto
    return onto + stein(rest @ held(law), back, rest @ law @ back)


@python_stage
def _mark(rows: np.ndarray, growth: np.ndarray, variances: np.ndarray, marks: np.ndarray) -> int:
    rounding = np.sum(np.abs(rows) @ np.abs(growth) * np.abs(rows), axis=1) + rows**2 @ variances
    marks[:] = np.where(np.sum(rows @ growth * rows, axis=1) > 1e-13 * rounding + 1e-26, np.nan, 0.0)
    return 0


def marks_of(rows: Array, growth: Array, variances: Array) -> Array:
    """NaN for each row with a variance under `growth`, judged beside the usual `variances`, and zero for the rest."""
    return apply(_mark, None, [rows, growth, variances], [(len(rows),)])[0]


def variances_soon(law: Array, innovation: Array) -> Array:
    """Of z′ = law · z + u, SOON periods after a known start. They are the states' own units, unit roots or none."""
    for _ in range(SOON.bit_length() - 1):
        innovation, law = innovation + law @ innovation @ law.T, law @ law
    return innovation[np.diag_indices(len(law))]
