"""Log predictive scores by Pareto-smoothed importance sampling, and how far each can be trusted.

Arrays over draws are (chain, draw). A log ratio of −inf drops its draw.
"""

import warnings
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from nkbayes.bayes import compat

FEWEST_FOR_A_TAIL = 25  # its largest fifth must hold five ratios


def good_k(draws: int) -> float:
    """The largest Pareto k at which so many draws give a reliable estimate, as in ArviZ."""
    return min(1 - 1 / np.log10(max(draws, 10)), 0.7)


def efficiency(values: np.ndarray) -> float:
    """The effective size of these draws for their mean, as a share of their number."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of chains too short to tell
        ess = compat.imported("arviz").ess(xr.Dataset({"x": (("chain", "draw"), values)}), method="mean")
    share = float(ess["x"]) / values.size
    return share if share > 0 else 1.0


def smoothed(log_ratios: np.ndarray, efficiency: float) -> tuple[np.ndarray, float]:
    """Normalised log weights, and Pareto k: NaN if the ratios are all equal, and inf if no tail can be fitted."""
    kept = np.isfinite(log_ratios)
    if not kept.any():
        return log_ratios, np.inf
    log_weights = log_ratios - logsumexp(log_ratios)
    if np.ptp(log_ratios[kept]) < 1e-12:
        return log_weights, np.nan
    if kept.sum() < FEWEST_FOR_A_TAIL:
        return log_weights, np.inf
    try:
        with np.errstate(all="ignore"):
            smooth, k = compat.pareto_smoothed(log_ratios[kept], efficiency)
    except ValueError:  # a chain that stood still has filled the tail with one value
        return log_weights, np.inf
    if not (np.isfinite(k) and (smooth < np.inf).all()):
        return log_weights, np.inf
    log_weights[kept] = smooth
    return log_weights, k


def log_mean(log_density: np.ndarray) -> float:
    return float(logsumexp(log_density) - np.log(log_density.size))


class Score(NamedTuple):
    """Of one quarter: log Σ weight · density, over the draws."""

    elpd: float
    pareto_k: float  # of the weights: can these draws stand in for the posterior that is wanted?
    score_k: float  # of weight · density: have they explored the region that predicts this quarter?
    score_draws: float  # how many equal terms would make a sum as concentrated as this one
    drift: float  # the score less its average over the two halves of the draws
    influence: np.ndarray  # each draw's term in the score's Monte Carlo error, to first order


def score(log_ratios: np.ndarray, log_density: np.ndarray, efficiency: float) -> Score:
    log_weights, pareto_k = smoothed(log_ratios, efficiency)
    terms = log_weights + log_density
    elpd = float(logsumexp(terms))
    if not np.isfinite(elpd):
        return Score(-np.inf, pareto_k, np.inf, 0.0, np.inf, np.zeros(terms.shape))
    shares = np.exp(terms - elpd)
    halves = zip(np.array_split(terms.ravel(), 2), np.array_split(log_weights.ravel(), 2), strict=True)
    from_halves = [logsumexp(top) - logsumexp(bottom) for top, bottom in halves if np.isfinite(bottom).any()]
    score_k = smoothed(log_ratios + log_density, efficiency)[1]
    drift = elpd - float(np.mean(from_halves))
    return Score(elpd, pareto_k, score_k, 1 / np.sum(shares**2), drift, shares - np.exp(log_weights))


@dataclass
class Scores:
    """A variant's scores, gathered from one posterior after another."""

    rows: dict[pd.Period, dict[str, float]] = field(default_factory=dict)
    variance: float = 0.0  # the Monte Carlo variance of their sum
    in_sample: float = 0.0  # the same sum under the full sample's posterior
    draws: int = 0  # the fewest behind any score
    refits: list[pd.Period] = field(default_factory=list)  # the last quarter of each
    notes: list[str] = field(default_factory=list)

    def add(self, scores: dict[pd.Period, Score]) -> None:
        """Scores from the same draws share their errors, so those are summed by draw before they are squared."""
        if not scores:
            return
        influence = np.sum([each.influence for each in scores.values()], axis=0)
        self.variance += float(np.sum(influence**2)) / efficiency(influence)
        self.draws = min(self.draws or influence.size, influence.size)
        for quarter, each in scores.items():
            self.rows[quarter] = {name: value for name, value in each._asdict().items() if name != "influence"}

    @property
    def by_quarter(self) -> pd.DataFrame:
        return pd.DataFrame.from_dict(self.rows, orient="index").sort_index().rename_axis("quarter")
