"""How the estimates move with λ and with the priors' strength, by reweighting a run's draws."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from nkbayes.bayes import compat
from nkbayes.comparison.scores import good_k, smoothed
from nkbayes.comparison.variants import Sample
from nkbayes.equations.definition import number_within
from nkbayes.objective.evaluator import Evaluator
from nkbayes.objective.objective import evaluator_of, options_of
from nkbayes.runs import saved
from nkbayes.support.errors import InputError


def _log_moment_prior(
    posterior: compat.Posterior, evaluator: Evaluator, draws: np.ndarray, is_capped: bool
) -> np.ndarray:
    """The draws are solved again if another sampler has not kept it, or if what is kept includes a cap on the reach."""
    kept = compat.groups_of(posterior).get("sample_stats", xr.Dataset()).get("log_moment_prior")
    if kept is not None and not is_capped:
        return kept.transpose("chain", "draw").to_numpy().ravel()
    return np.array([terms.log_moment_prior if terms else -np.inf for terms in map(evaluator.terms_or_none, draws)])


def sensitivity(run: saved.RunSource, factors: Iterable[float] = (0.8, 1.25)) -> pd.DataFrame:
    """The estimates with λ multiplied by each factor, and with the priors' density raised to it. Nothing is refitted.

    Returns a table by `change` ("shrinkage" or "priors"), `factor` and `parameter`. Its columns are the new `mean`
    and `sd`, the mean's `shift` in the run's own s.d., the `pareto_k` of the importance weights, and whether that
    is low enough for the row to be `reliable`. A cap on the reach stays as it is.

    Args:
        run: a posterior, or a run's folder.
        factors: positive numbers. The further from one, the sooner the weights fail.
    """
    if isinstance(factors, str) or not isinstance(factors, Iterable) or not (factors := list(factors)):
        raise InputError("`factors` must be a list of positive numbers, such as [0.8, 1.25].")
    factors = [number_within("factor", factor, "(0, inf)") for factor in factors]
    posterior = saved.load_run(run)
    (objective, priors), sample = saved.problem_of(posterior), Sample.of(posterior, None)
    is_capped, draws, terms = options_of(objective)["max_reach"] is not None, sample.flat, {}
    evaluator = evaluator_of(objective.replace(max_reach=None) if is_capped else objective)
    if objective.shrinkage and evaluator.moment_prior.weights.any():
        terms["shrinkage"] = objective.scale * _log_moment_prior(posterior, evaluator, draws, is_capped)
    terms["priors"] = sum(prior.log_density(column) for prior, column in zip(priors.values(), draws.T, strict=True))

    tables = {}
    for change, term in terms.items():
        for factor in factors:
            with np.errstate(invalid="ignore", divide="ignore"):
                log_ratios = np.where(np.isfinite(term), (factor - 1) * term, -np.inf)
                log_weights, pareto_k = smoothed(log_ratios, sample.efficiency)
                mean = np.exp(log_weights) @ draws
                columns = {
                    "mean": mean,
                    "sd": np.sqrt(np.exp(log_weights) @ (draws - mean) ** 2),
                    "shift": (mean - draws.mean(axis=0)) / draws.std(axis=0),
                    "pareto_k": pareto_k,
                    "reliable": not pareto_k > good_k(len(draws)),
                }
            tables[change, factor] = pd.DataFrame(columns, list(priors))
    return pd.concat(tables, names=["change", "factor", "parameter"])
