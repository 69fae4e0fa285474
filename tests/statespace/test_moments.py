"""Closed-form moments of the pruned system, against long simulations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from test_filters import random_system

from nkbayes.numerics.polynomials import basis_of
from nkbayes.statespace.moments import Moments


def assert_within_simulation_error(batches, expected):
    error = batches.std(axis=0, ddof=1) / np.sqrt(len(batches))
    assert (np.abs(batches.mean(axis=0) - expected) < 4.5 * error).all()
    assert error.max() < 0.03 * np.abs(expected).max()  # or the check above would say little


@pytest.mark.parametrize("order", [1, 2, 3])
def test_moments_equal_a_simulation_pruned_by_hand(order):
    pruning, law, impact, series, _, _ = random_system(7, order)
    terms = basis_of((1,) * 4, order).terms
    rng, paths = np.random.default_rng(0), 40_000

    def by_order(coefficients, parts):
        """Expand each monomial in the states' parts, and collect terms by their total order."""
        totals = np.zeros((order + 1, len(coefficients), paths))
        for column, term in zip(coefficients.T, terms, strict=True):
            for picks in np.ndindex(*[order] * len(term)):
                if (total := sum(picks) + len(term)) <= order:
                    factors = [parts[pick, variable] for pick, variable in zip(picks, term, strict=True)]
                    totals[max(total, 1)] += column[:, None] * np.prod(factors, axis=0)
        return totals[1:]

    parts = np.zeros((order, 4, paths))
    parts[0, 3] = 1.0  # σ
    history = []
    for period in range(42):
        parts[:, :3] = by_order(law, parts)
        parts[0, :3] += impact @ rng.standard_normal((2, paths))
        history += [by_order(series, parts).sum(axis=0).T] if period >= 39 else []

    moments, rows = Moments(pruning.state_space(law, impact)), pruning.series(series)
    mean = moments.mean(rows)
    assert_within_simulation_error(history[-1], mean)
    for lag in (0, 2):
        products = (history[-1] - mean)[:, :, None] * (history[-1 - lag] - mean)[:, None, :]
        assert_within_simulation_error(products, moments.covariance(rows, lag))


def test_the_baseline_moments_and_slopes_equal_a_long_simulation(baseline):
    solution = baseline.solve()
    names = [*solution.series, "yield_9y"]
    paths = [solution.simulate(10_000, names, seed=seed) for seed in range(40)]
    mean = solution.mean(names)
    assert_within_simulation_error(np.array([path.mean() for path in paths]), mean.to_numpy())
    squares = np.array([((path - mean) ** 2).mean() for path in paths])
    assert_within_simulation_error(squares, solution.sd(names).to_numpy() ** 2)

    slopes = []
    for path in paths:
        change, spread = (path["yield_9y"].shift(-4) - path["yield_10y"], (path["yield_10y"] - path["yield_1y"]) / 9)
        slopes.append(change.cov(spread) / spread.var())
    assert_allclose(np.mean(slopes), solution.campbell_shiller()[40], atol=4 * np.std(slopes) / np.sqrt(40))
    assert np.std(slopes) / np.sqrt(40) < 0.05
