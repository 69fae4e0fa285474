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
from nkbayes.frequentist.covariance import fits_around, mean_covariance
from nkbayes.frequentist.surface import Surface
from nkbayes.numerics.threads import one_blas_thread
from nkbayes.objective.objective import Objective, checked_objective
from nkbayes.objective.scale_check import check_scale
from nkbayes.objective.weights import NEWEY_WEST_LAGS
from nkbayes.support.errors import InputError, unknown, whole_number
from nkbayes.support.files import as_number
from nkbayes.support.phrases import leading

HESSIANS = ("exact", "gauss_newton")


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """What `nk.estimate` returns.

    Attributes:
        parameters: the estimates of the free parameters.
        covariance: their sandwich covariance, with NaN for those not identified or, unless calibrated, at a bound.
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
        point, fits = summit.point, fits_around(surface, summit, lags, hessian == "exact")
        notes = _search_notes(surface, summit) + fits[0].notes
    return Estimate(
        dict(zip(surface.names, np.clip(point.theta, *surface.limits).tolist(), strict=True)),
        pd.DataFrame(mean_covariance(fits), surface.names, surface.names),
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
            data need, and average the errors over eight refits nearby. The estimates stay the same, and `lags` then
            concern the likelihood's scores alone.

    Raises `SolutionError` if the model has no value at the start. Any later trouble is told in the result's notes.
    """
    start, limits = checked_search(objective, start, bounds)
    lags = checked_sandwich(objective, lags, hessian)
    check_scale(objective)
    found = maximum(surface_of(objective, calibrated, limits, start), lags, hessian)
    if calibrated:
        found.notes.append("The standard errors are calibrated, by simulating the fitted model.")
    return found
