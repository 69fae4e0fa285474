"""What next period's shocks do to a series, in closed form, from any state and at any order.

Next period's monomials Z′ are polynomials in this period's Z and the shocks. Fixing one shock and
integrating out the rest gives E[Z′ | εᵢ = ν] = Aᵢ Z, where integrating out all gives E[Z′] = A Z.
"""

from functools import cache

import numpy as np

from nkbayes.numerics.polynomials import Term, normal_moment
from nkbayes.statespace.moments import Moments


def _by_shock_term(moments: Moments, series: np.ndarray) -> tuple[list[Term], np.ndarray]:
    """The monomials in the shocks, and next period's series' loadings (rows, those, K) on each times Z."""
    wide = moments.wide
    terms = {term: s for s, term in enumerate(dict.fromkeys(wide.shock_terms))}
    loadings = np.zeros((len(series), len(terms), len(wide.states)))
    of_shocks = [terms[term] for term in wide.shock_terms]
    of_states = [wide.states.position[term] for term in wide.state_terms]
    loadings[:, of_shocks, of_states] = series @ moments.next_monomials
    return list(terms), loadings


def expected_ahead(moments: Moments, series: np.ndarray, periods: int) -> np.ndarray:
    """(periods, rows, K): the series' expected values 0, 1, ... periods on, as rows on today's Z."""
    ahead = [series]
    for _ in range(periods - 1):
        ahead.append(ahead[-1] @ moments.one_period_ahead)
    return np.array(ahead)


def impulse_responses(moments: Moments, series: np.ndarray, shock: int, size: float, periods: int) -> np.ndarray:
    """(periods, rows, K): series · Aʰ (Aᵢ − A), the response at horizon h, on Z before the shock."""
    terms, loadings = _by_shock_term(moments, np.eye(series.shape[1]))
    given = [size ** term.count(shock) * normal_moment(tuple(j for j in term if j != shock)) for term in terms]
    surprise = np.array(given) - [normal_moment(term) for term in terms]
    on_impact, regimes = surprise @ loadings, moments.space.regimes
    if regimes is not None and moments.space.basis.order > 1:  # the shock's own variance is 1 only on average
        own = regimes.loadings * (np.arange(len(regimes.loadings)) == shock)[:, None]
        on_impact -= moments.through_variances(moments.next_monomials, own)
    return expected_ahead(moments, series, periods) @ on_impact


def conditional_variance(moments: Moments, series: np.ndarray, monomials: np.ndarray) -> np.ndarray:
    """(rows, N): the variance of next period's series, given today's `monomials` (K, N)."""
    moments.space.require_constant_variances()
    terms, loadings = _by_shock_term(moments, series)
    exposures = loadings @ monomials
    return np.sum(exposures * (_covariance_of(tuple(terms)) @ exposures), axis=1)


@cache
def _covariance_of(terms: tuple[Term, ...]) -> np.ndarray:
    means = np.array([normal_moment(term) for term in terms], dtype=float)
    return np.array([[normal_moment(a + b) for b in terms] for a in terms]) - np.outer(means, means)
