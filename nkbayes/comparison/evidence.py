"""Ranking runs by their log evidence, log ∫ prior · exp(objective).

It is a number on the objective's own scale. So it compares models and priors, but never two objectives.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import softmax

from nkbayes.bayes import compat
from nkbayes.comparison.table import TITLES, Comparison
from nkbayes.comparison.variants import Variant
from nkbayes.objective.objective import Objective, evaluator_of, options_of
from nkbayes.sampling.findings import problems_of
from nkbayes.support.errors import InputError


def _moments_term(objective: Objective) -> pd.DataFrame:
    """The weights that count, with their factors."""
    prior = evaluator_of(objective).moment_prior
    weights = pd.DataFrame(objective.scale * objective.shrinkage * prior.weights, prior.names, prior.names)
    counted = sorted(weights.index[weights.any()])
    return weights.loc[counted, counted]


def _difference(first: Objective, second: Objective) -> str | None:
    """Given the same data."""
    if options_of(first)["max_reach"] != options_of(second)["max_reach"]:
        return "they cap the reach of pricing differently, and that prior is not normalised"
    a, b = _moments_term(first), _moments_term(second)
    if not a.index.equals(b.index):
        only = a.index.symmetric_difference(b.index)
        return f"they shrink toward different moments: {len(only)} are in only one of them, such as {only[0]}"
    if not np.allclose(a, b, rtol=1e-9, atol=0):
        return "they weigh the moments differently: in λ, the scale or the weights"
    weights = [objective.scale * objective.likelihood_weight for objective in (first, second)]
    if not np.isclose(weights[0], weights[1], rtol=1e-9, atol=0):
        return f"they weigh the likelihood differently: by {weights[0]:.4g} and by {weights[1]:.4g}"
    return None


def by_evidence(variants: Sequence[Variant]) -> Comparison:
    for first, second in itertools.combinations(variants, 2):
        if difference := _difference(first.problem.objective, second.problem.objective):
            raise InputError(
                f"The evidence of {first.name!r} and of {second.name!r} cannot be compared, because {difference}. "
                "Each integrates another objective. Method 'lfo' compares them by their forecasts."
            )
    rows, doubts = {}, {}
    for name, posterior, *_ in variants:
        attributes = compat.groups_of(posterior)["posterior"].attrs
        rows[name] = {key: float(attributes.get(key, np.nan)) for key in ("log_evidence", "log_evidence_error")}
        if not np.isfinite(rows[name]["log_evidence"]):
            raise InputError(f"Run {name!r} has no log evidence. Sample it with method 'emulator', which gives one.")
        doubts[name] = problems_of(posterior)[:1]

    table = pd.DataFrame(rows).T.sort_values("log_evidence", ascending=False, kind="stable")
    evidence, errors, is_other = table["log_evidence"], table["log_evidence_error"], np.arange(len(table)) > 0
    table.insert(0, "rank", np.arange(len(table)))
    table["difference"] = evidence - evidence.iloc[0]
    table["difference_error"] = np.where(is_other, np.hypot(errors, errors.iloc[0]), 0.0)
    table["probability"] = softmax(evidence)
    table["warning"] = [bool(doubts[name]) for name in table.index]

    comparison, quarters = Comparison(table), variants[0].problem.objective.periods
    comparison.title, comparison.by_quarter = f"{TITLES['evidence']}, {quarters[0]} to {quarters[-1]}", pd.DataFrame()
    comparison.notes = [f"{name}: The run has not converged. {doubt}" for name in rows for doubt in doubts[name]]
    close = table.index[is_other & ~(table["difference"].abs() > 2 * table["difference_error"])]
    comparison.notes += [
        f"{name}: Its distance from {table.index[0]} is within the Monte Carlo error." for name in close
    ]
    return comparison
