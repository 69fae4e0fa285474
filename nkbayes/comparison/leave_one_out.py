"""Each quarter's score under the posterior that lacks that quarter's term of the likelihood.

The term enters the log posterior as w · ℓ, with w = scale · likelihood_weight. So the importance ratio
that removes it is exp(−w · ℓ), while the density that is scored is exp(ℓ). `az.loo` takes w to be 1.
"""

import numpy as np
import xarray as xr

from nkbayes.bayes import compat
from nkbayes.comparison.scores import Scores, log_mean, score
from nkbayes.comparison.variants import Sample, Variant
from nkbayes.objective.evaluator import Evaluator
from nkbayes.objective.objective import evaluator_of
from nkbayes.runs.tasks import Arrays, Runner


def stored_log_likelihood(variant: Variant) -> np.ndarray | None:
    """(quarter, chain, draw), if the run has it."""
    array = compat.groups_of(variant.posterior).get("log_likelihood", xr.Dataset()).get(compat.LIKELIHOOD)
    if array is None or array.ndim != 3:
        return None
    values = array.transpose(..., "chain", "draw").to_numpy()
    return values if len(values) == len(variant.problem.objective.periods) else None


def _log_likelihood(draws: np.ndarray, evaluator: Evaluator) -> Arrays:
    rows = np.full((len(draws), evaluator.periods), -np.inf)
    for row, theta in zip(rows, draws, strict=True):
        if terms := evaluator.terms_or_none(theta):
            row[:] = terms.log_likelihood
    return {"log_likelihood": rows}


def leave_one_out(variant: Variant, draws: int | None, runner: Runner) -> Scores:
    objective, sample = variant.problem.objective, Sample.of(variant.posterior, draws)
    stored = stored_log_likelihood(variant)
    if stored is None:
        log_likelihood = sample.map(runner, "log-likelihood", _log_likelihood, evaluator_of(objective))[
            "log_likelihood"
        ]
    else:
        log_likelihood = stored[..., sample.positions]

    solved = np.isfinite(log_likelihood).all(axis=0)
    log_likelihood = np.where(solved, log_likelihood, -np.inf)
    weight = objective.scale * objective.likelihood_weight
    log_ratios = np.where(solved, -weight * np.where(solved, log_likelihood, 0.0), -np.inf)

    scores = Scores(notes=[f"The run has not converged. {doubt}" for doubt in sample.doubts[:1]])
    if not solved.all():
        scores.notes.append(f"{np.sum(~solved)} of {solved.size} draws have no solution, and are left out.")
    quarters = zip(objective.periods, log_ratios, log_likelihood, strict=True)
    scores.add({quarter: score(ratios, density, sample.efficiency) for quarter, ratios, density in quarters})
    scores.in_sample = sum(log_mean(density[solved]) for density in log_likelihood) if solved.any() else -np.inf
    return scores
