"""The sandwich covariance of a point estimate: inside its bounds, at them, and over neighbouring fits."""

from typing import NamedTuple

import numpy as np

from nkbayes.frequentist.ascent import Summit, climb
from nkbayes.frequentist.surface import Point, Shape, Surface
from nkbayes.statespace.simulation import square_root
from nkbayes.support.phrases import leading

NEAR = 0.01  # to an end, as a share of the range
WITHIN = (0.01, 0.03)  # shares of the way from a bound to the start, at which errors are taken
FLAT = 1e-6  # a singular value below which differences cannot tell a direction from no effect at all
REFIT_ROUNDS = 1  # a neighbour need only come near its peak


class Fit(NamedTuple):
    theta: np.ndarray
    covariance: np.ndarray  # with NaN for the parameters that have no error there
    notes: list[str]


def _at_bounds(surface: Surface, summit: Summit) -> np.ndarray:
    """For each parameter, the bound that holds it, or NaN.

    An end of a range is never reached, since its coordinate is infinite. But it shows: the nearer the search
    comes, the less is left to gain, yet the Newton step in that coordinate stays long.
    """
    point, shape = summit.point, summit.shape
    upward = shape.gradient > 0
    limit = np.where(upward, surface.limits[1], surface.limits[0])
    own_curvature = np.abs(np.diag(shape.curvature) - shape.gradient * point.bends)
    width = np.diff(surface.coordinates.ranges, axis=0)[0]
    near = np.abs(limit - point.theta) < np.minimum(2 * point.slopes, NEAR * width)
    drawn = summit.converged & near & (np.abs(shape.gradient) > 0.2 * own_curvature + 1e-12 * surface.unit)
    low, high = np.abs(surface.box - point.z) < 1e-9
    return np.select([low, high, drawn], [*surface.limits, limit], np.nan)


def _sandwich_at(surface: Surface, shape: Shape, inside: np.ndarray, lags: int) -> tuple[np.ndarray, list[str]]:
    """A⁻¹ V A⁻¹ over the parameters `inside` their bounds, and over the directions in which they matter."""
    notes = []
    effects = np.vstack(
        [
            np.sqrt(surface.evaluator.weights[0] / surface.unit) * shape.scores,
            square_root(surface.stiffness / surface.unit).T @ shape.jacobian,
        ]
    )[:, inside]
    sizes = np.maximum(np.linalg.norm(effects, axis=0), 1.0)
    strengths, directions = np.linalg.eigh((effects / sizes).T @ (effects / sizes))
    flat = strengths < FLAT**2
    known = inside.copy()
    known[inside] = np.linalg.norm(directions[:, flat], axis=1) < 1e-3
    if flat.any():
        lost = ", ".join(np.array(surface.names)[inside & ~known])
        notes.append(
            f"The Hessian is singular: the objective does not identify {lost}. "
            "Other values fit as well, so there is no standard error. Fix one of them, or add data."
        )

    basis = np.eye(len(inside))[:, inside] @ (directions[:, ~flat] / sizes[:, None])
    curvatures, axes = np.linalg.eigh(basis.T @ shape.curvature @ basis)
    axes = basis @ axes
    if (curvatures <= 0).any():
        along = leading(surface.names, axes[:, 0])
        notes.append(f"The Hessian is not negative definite, along {along}, so do not rely on the standard errors.")
    with np.errstate(all="ignore"):
        bread = axes / curvatures @ axes.T
        covariance = bread @ surface.gradient_variance(shape, lags) @ bread
    return np.where(np.outer(known, known), (covariance + covariance.T) / 2, np.nan), notes


def _covariance_at(surface: Surface, summit: Summit, lags: int, exact: bool) -> tuple[np.ndarray, list[str]]:
    point, held_at = summit.point, _at_bounds(surface, summit)

    def at(point: Point, inside: np.ndarray) -> tuple[np.ndarray, list[str]]:
        covariance, notes = _sandwich_at(surface, surface.shape(point, central=True, exact=exact), inside, lags)
        return covariance * np.outer(point.slopes, point.slopes), notes

    is_held = ~np.isnan(held_at)
    if not is_held.any():
        return at(point, ~is_held)
    held = ", ".join(f"{surface.names[i]} ({held_at[i]:g})" for i in np.flatnonzero(is_held))
    # At the end of a range a coordinate has no slope, so differences must be taken a little way in.
    way = surface.coordinates.parameters(surface.start)[0] - held_at
    parts = WITHIN if surface.frees_bounds else ()
    inner = [surface(surface.coordinates.of(np.where(is_held, held_at + part * way, point.theta))) for part in parts]
    if not inner or any(each.terms is None for each in inner):
        covariance, notes = at(point, ~is_held)
        return covariance, [
            *notes,
            f"At a bound, and so without a standard error and held fixed in the others': {held}.",
        ]
    (covariance, notes), (further, _) = (at(each, np.ones_like(is_held)) for each in inner)
    # A parameter whose effect vanishes at its bound, like a shock's s.d., has an error that depends on how far in.
    with np.errstate(all="ignore"):
        known = ~is_held | (np.abs(np.log(np.diag(covariance) / np.diag(further))) < np.log(WITHIN[1] / WITHIN[0]))
    notes.append(f"At a bound: {held}. The errors allow for it to leave the bound. Its own interval is one-sided.")
    return np.where(np.outer(known, known), covariance, np.nan), notes


def fits_around(surface: Surface, summit: Summit, lags: int, exact: bool = True) -> list[Fit]:
    """The estimate itself, and then the surface's neighbours'."""
    others = [(each, climb(each, each(summit.point.z), REFIT_ROUNDS)) for each in surface.neighbours(summit.point)]
    return [Fit(top.point.theta, *_covariance_at(each, top, lags, exact)) for each, top in [(surface, summit), *others]]


def mean_covariance(fits: list[Fit]) -> np.ndarray:
    """Each parameter's variance is its mean over the fits that give it one. It is NaN if none does."""
    covariances = np.array([fit.covariance for fit in fits])
    counts = np.sum(~np.isnan(np.diagonal(covariances, axis1=1, axis2=2)), axis=0)
    return np.nansum(covariances, axis=0) / np.sqrt(
        np.where(np.outer(counts, counts), np.outer(counts, counts), np.nan)
    )
