"""The two-step generalised method of moments, and Hansen's J test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.stats import chi2

from nkbayes.frequentist.point_estimate import Estimate, checked_sandwich, checked_search, maximum
from nkbayes.frequentist.surface import Shape, Surface
from nkbayes.objective.evaluator import Evaluator
from nkbayes.objective.objective import Objective, evaluator_of, options_of
from nkbayes.objective.scale_check import check_scale
from nkbayes.objective.weights import inverse_of, long_run_covariance
from nkbayes.support.errors import InputError, unknown

CENTRES = ("model", "sample")


@dataclass(frozen=True, repr=False, eq=False)
class GmmEstimate(Estimate):
    """What `nk.gmm` returns: the second step's `Estimate`, whose objective is −J/2, and more.

    Attributes:
        j_statistic: the number of periods times the second step's moment distance.
        degrees_of_freedom: the number of moments less that of free parameters.
        p_value: of the J test, or NaN with no degree of freedom. A small one rejects the model.
        weights: the second step's matrix, as `Objective` takes it.
        first_step: the estimate under diagonal weights. Those are the same for all models, so its objective
            compares them.
    """

    j_statistic: float
    degrees_of_freedom: int
    p_value: float
    weights: pd.DataFrame
    first_step: Estimate

    def _lines(self) -> list[str]:
        outcome, *notes = super()._lines()
        test = f"J = {self.j_statistic:.4g} on {self.degrees_of_freedom} degrees of freedom: p = {self.p_value:.3f}."
        return [outcome, *[test] * (self.degrees_of_freedom > 0), *notes]


class _Efficient(Surface):
    def gradient_variance(self, shape: Shape, lags: int) -> np.ndarray:
        """The weights are the inverse of the moments' variance, so the sandwich is (G′WG)⁻¹/T."""
        return shape.jacobian.T @ self.stiffness @ shape.jacobian


def _moments_alone(objective: Objective, weights: pd.DataFrame) -> Evaluator:
    alone = objective.replace(weights=weights, likelihood_weight=0, shrinkage=len(objective.data) / 2, scale=1)
    return replace(evaluator_of(alone), filters=False)


def gmm(
    objective: Objective,
    *,
    start: Mapping[str, float] | None = None,
    bounds: Mapping[str, Sequence[float]] | None = None,
    lags: int = 10,
    centre: str = "model",
) -> GmmEstimate:
    """Two-step GMM on the objective's moments. Its likelihood, weights and shrinkage play no part.

    The first step weighs each moment by one over its long-run variance. The second uses the inverse of their
    long-run covariance about the model's moments at the first estimate.

    Args:
        start: as for `estimate`.
        bounds: likewise.
        lags: of those Newey-West estimates.
        centre: "sample" takes that covariance about the sample's moments, which gives the J test more power.
    """
    if centre not in CENTRES:
        raise unknown("centre", centre, CENTRES)
    start, limits = checked_search(objective, start, bounds)
    if options_of(objective)["max_reach"] is not None:
        raise InputError("GMM has no prior, and so cannot cap the reach. Give it an objective without `max_reach`.")
    lags, prior = checked_sandwich(objective, lags), evaluator_of(objective).moment_prior
    names, series = prior.names, prior.by_period
    freedom = len(names) - len(objective.parameter_names)
    if freedom < 0:
        raise InputError(f"{len(names)} moments cannot identify {len(objective.parameter_names)} parameters.")
    check_scale(objective)
    shares = np.sqrt(np.mean(~np.isnan(series), axis=0))  # a moment with gaps is known less well

    def weights_about(point: np.ndarray | None, pattern: np.ndarray | float) -> pd.DataFrame:
        inverse = inverse_of(long_run_covariance(series, lags, point) * pattern)
        if inverse is None:
            raise InputError("The moments have a singular covariance. Leave out those that repeat others, or add data.")
        return pd.DataFrame(inverse * np.outer(shares, shares), names, names)

    weights = weights_about(None, 1.0)  # now, so as to refuse before the search
    diagonal = _moments_alone(objective, weights_about(None, np.eye(len(names))))
    first = maximum(Surface(diagonal, limits, start), lags, "gauss_newton")
    if centre == "model":
        weights = weights_about(diagonal.terms(np.array(list(first.parameters.values()))).moments, 1.0)
    second = maximum(_Efficient(_moments_alone(objective, weights), limits, first.parameters), lags, "gauss_newton")
    if not first.converged:
        second = replace(second, notes=[*second.notes, "The first step did not converge: see `first_step`."])
    # About the model's moments, the covariance grows by (lags + 1) times the square of the very gaps that it weighs.
    if centre == "model" and freedom and (most := len(series) / (lags + 1)) < chi2.isf(0.05, freedom):
        note = (
            f"J cannot go much above {most:.1f} here, so the test can never reject. Use centre='sample', or fewer lags."
        )
        second = replace(second, notes=[*second.notes, note])
    j = -2 * second.objective
    return GmmEstimate(
        **vars(second),
        j_statistic=j,
        degrees_of_freedom=freedom,
        p_value=float(chi2.sf(j, freedom)),
        weights=weights,
        first_step=first,
    )
