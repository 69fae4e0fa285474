"""What the tests of several packages share."""

from pathlib import Path

import numpy as np
import xarray as xr
from numpy.testing import assert_allclose

from nkbayes.bayes.priors import with_priors
from nkbayes.numerics.autodiff import gradient, peek, source
from nkbayes.runs.saved import assemble

ROOT = Path(__file__).resolve().parents[1]


def prior_draws(objective, count, seed):
    priors, rng = with_priors(objective).priors, np.random.default_rng(seed)
    return [{name: prior.from_normal(rng.standard_normal()) for name, prior in priors.items()} for _ in range(count)]


def assert_gradient(function, x, seed=0):
    """The gradient of a random weighted sum, traced at a point nearby and replayed, against central differences."""
    rng = np.random.default_rng(seed)
    tracked = source(x * (1 + 1e-3 * rng.normal(size=x.shape)))
    result = function(tracked)
    tracked.block.values[:] = x.ravel()
    tracked.block.record.replay()
    assert_allclose(peek(result), function(x), rtol=1e-9, atol=1e-11)
    weights = rng.normal(size=result.shape)
    found = gradient(tracked, [(result, weights)])
    steps = 1e-6 * np.eye(x.size).reshape(-1, *x.shape)
    differences = [np.sum(weights * (function(x + step) - function(x - step))) / 2e-6 for step in steps]
    assert_allclose(found.ravel(), differences, rtol=1e-6, atol=1e-7)


def posterior_of(objective, **draws):
    problem = with_priors(objective)
    count = len(next(iter(draws.values())))
    columns = {name: draws.get(name, [objective.parameters[name]] * count) for name in problem.priors}
    group = xr.Dataset(
        {name: (("chain", "draw"), [values]) for name, values in columns.items()},
        {"chain": [0], "draw": range(count)},
    )
    return assemble(problem, {"posterior": group}, {})
