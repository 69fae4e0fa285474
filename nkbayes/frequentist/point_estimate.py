"""The paper's point estimator: the objective's maximum, with sandwich standard errors."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nkbayes.bayes.priors import flat_limits
from nkbayes.core.model import Model, definition_of
from nkbayes.frequentist.ascent import MOST_ROUNDS, Summit, ascend
from nkbayes.frequentist.calibration import surface_of
from nkbayes.frequentist.surface import Shape, Surface
from nkbayes.numerics.threads import one_blas_thread
from nkbayes.objective.objective import Objective, checked_objective
from nkbayes.objective.scale_check import check_scale
from nkbayes.objective.weights import NEWEY_WEST_LAGS
from nkbayes.statespace.simulation import square_root
from nkbayes.support.errors import InputError, unknown, whole_number
from nkbayes.support.files import as_number
from nkbayes.support.phrases import leading

HESSIANS = ("exact", "gauss_newton")
NEAR = 0.01  # to an end, as a share of the range
FLAT = 1e-6  # a singular value below which differences cannot tell a direction from no effect at all


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """What `nk.estimate` returns.

    Attributes:
        parameters: the estimates of the free parameters.
        covariance: their sandwich covariance, with NaN for those at a bound or not identified.
        objective: its value at the estimates.
        converged: whether the search ended at a maximum.
        notes: anything else that a reader of the table should know.
    """

    parameters: dict[str, float]
    covariance: pd.DataFrame
    objective: float
    converged: bool
    notes: list[str]

    def table(self) -> pd.DataFrame:
        """By parameter: its `estimate` and standard error, `se`."""
        columns = {"estimate": list(self.parameters.values()), "se": np.sqrt(np.diag(self.covariance))}
        return pd.DataFrame(columns, self.covariance.index.rename("parameter"))

    def _lines(self) -> list[str]:
        outcome = "converged" if self.converged else "has NOT converged"
        return [f"The search {outcome}. The objective is {self.objective:.6g}.", *(f"Note: {n}" for n in self.notes)]

    def __repr__(self) -> str:
        return "\n".join([self.table().to_string(float_format="{:.4g}".format, na_rep="–"), *self._lines()])

    def _repr_html_(self) -> str:
        table = self.table().to_html(float_format="{:.4g}".format, na_rep="–")
        return table + "".join(f"<p>{html.escape(line)}</p>" for line in self._lines())


def bounds_of(model: Model, given: Mapping[str, Sequence[float]] | None) -> dict[str, tuple[float, float]]:
    """The limits of the model's flat priors, if it has a set of them, and the user's on top."""
    bounds = flat_limits(model)
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"Give bounds by name, as in {{'eta': (1, 10)}}, not as {type(given).__name__}.")
    for name, pair in (given or {}).items():
        if name not in model.parameters:
            raise unknown("parameter", name, model.parameters)
        if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
            raise InputError(f"The bounds of {name} must be a pair (lower, upper), not {pair!r}.")
        lower, upper = (as_number(end, f"A bound of {name}") for end in pair)
        interval = definition_of(model).intervals[name]
        if not max(lower, interval.lower) < min(upper, interval.upper):
            raise InputError(f"The bounds ({lower:g}, {upper:g}) leave {name} no room in its range {interval.text}.")
        bounds[name] = (lower, upper)
    return bounds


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


def sandwich_at(surface: Surface, shape: Shape, inside: np.ndarray, lags: int) -> tuple[np.ndarray, list[str]]:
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


def _search_notes(surface: Surface, summit: Summit) -> list[str]:
    point, notes = summit.point, []
    if point.terms is not None and point.terms.past_fold:
        notes.append("The estimate lies beyond a fold of the solver, where its solution jumps.")
    if summit.across is not None:
        notes.append(
            f"The estimate lies on the boundary of determinacy, toward {leading(surface.names, summit.across, True)}. "
            "The standard errors take no account of that."
        )
    if not summit.converged:
        toward = leading(surface.names, summit.onward, signed=True)
        beyond = surface(point.z + summit.onward * min(1.0, 0.01 / np.abs(summit.onward).max()))
        if summit.rounds == MOST_ROUNDS:
            cause = f"took all of its {MOST_ROUNDS} rounds"
        elif summit.across is not None:
            cause = "stalled along that boundary"
        elif beyond.terms is None or beyond.terms.past_fold:
            cause = "ran into a fold of the solver, or another edge of its solutions"
        else:
            cause = "stopped at a cliff in the objective"
        notes.append(f"The search {cause}, on its way toward {toward}, with about {summit.gain:.2g} still to gain.")
    return notes


def maximum(surface: Surface, lags: int, hessian: str) -> Estimate:
    """`estimate`, once its arguments are checked."""
    with one_blas_thread():
        start = surface(surface.start)
        if start.terms is None:
            surface.evaluator.terms(start.theta)  # to raise the reason
        summit = ascend(surface, start)
        point, held_at = summit.point, _at_bounds(surface, summit)
        shape = surface.shape(point, central=True, exact=hessian == "exact")
        covariance, notes = sandwich_at(surface, shape, np.isnan(held_at), lags)
        notes = _search_notes(surface, summit) + notes
    held = [f"{name} ({bound:g})" for name, bound in zip(surface.names, held_at, strict=True) if not np.isnan(bound)]
    if held:
        notes.append(f"At a bound, and so without a standard error and held fixed in the others': {', '.join(held)}.")
    return Estimate(
        dict(zip(surface.names, np.clip(point.theta, *surface.limits).tolist(), strict=True)),
        pd.DataFrame(covariance * np.outer(point.slopes, point.slopes), surface.names, surface.names),
        point.value,
        summit.converged,
        notes,
    )


def checked_sandwich(objective: Objective, lags: Any, hessian: Any = "exact") -> int:
    """The number of lags, once the sandwich's options are known to be right."""
    if hessian not in HESSIANS:
        raise unknown("Hessian", hessian, HESSIANS)
    if whole_number("lags", lags, 0) >= len(objective.data):
        raise InputError(f"lags is {lags}, but the data allow at most {len(objective.data) - 1}.")
    return int(lags)


def checked_search(
    objective: Objective, start: Mapping[str, float] | None, bounds: Mapping[str, Sequence[float]] | None
) -> tuple[dict[str, float], dict[str, tuple[float, float]]]:
    """The start and the bounds, once they are known to be right."""
    if not checked_objective(objective).parameter_names:
        raise InputError("Every parameter is fixed, so there is nothing to estimate.")
    start = definition_of(objective.model).checked(start)
    for name in start:
        if name not in objective.parameter_names:
            raise InputError(f"{name} is not free, so it has no start. Set it with the objective's `parameters`.")
    return start, bounds_of(objective.model, bounds)


def estimate(
    objective: Objective,
    *,
    start: Mapping[str, float] | None = None,
    bounds: Mapping[str, Sequence[float]] | None = None,
    lags: int = NEWEY_WEST_LAGS,
    hessian: str = "exact",
    calibrated: bool = False,
) -> Estimate:
    """The local maximum of the objective, with no prior on the parameters, and its sandwich standard errors.

    Args:
        start: free parameters' starting values, in place of the objective's own.
        bounds: (lower, upper) by parameter. By default the limits of the model's "flat" priors, or else each
            parameter's range.
        lags: of the Newey-West variance of the gradient.
        hessian: "exact", or "gauss_newton", which leaves out the moments' curvature as the paper's appendix does.
        calibrated: take the moments' sampling error from samples that the fitted model simulates, as persistent
            data need. The estimates stay the same, and `lags` then concern the likelihood's scores alone.

    Raises `SolutionError` if the model has no value at the start. Any later trouble is told in the result's notes.
    """
    start, limits = checked_search(objective, start, bounds)
    lags = checked_sandwich(objective, lags, hessian)
    check_scale(objective)
    found = maximum(surface_of(objective, calibrated, limits, start), lags, hessian)
    if calibrated:
        found.notes.append("The standard errors are calibrated, by simulating the fitted model.")
    return found
