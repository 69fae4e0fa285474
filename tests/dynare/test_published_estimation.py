"""Smets-Wouters and fs2000, unchanged, against Dynare 5.3.

Its modes are by mode_compute=4. Its means and marginal density, the modified harmonic mean, are from two chains of
30,000 draws, less their first tenth.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import minimize

import nkbayes as nk
from nkbayes.bayes import compat
from nkbayes.bayes.priors import with_priors

DYNARE = json.loads((Path(__file__).parent / "estimation/published.json").read_text())
FS2000 = Path("/usr/share/doc/dynare/examples/fs2000.mod")


@pytest.fixture(scope="module")
def smets_wouters(shared):
    return nk.Objective.from_dynare(shared / "dynare-files/Smets_Wouters_2007/Smets_Wouters_2007.mod")


@pytest.fixture(scope="module")
def fs2000():
    if not FS2000.exists():
        pytest.skip("needs Debian's dynare-doc")
    return nk.Objective.from_dynare(FS2000)


def log_priors(priors, values):
    """Dynare does not rescale a prior that its bounds cut."""
    return np.array(
        [prior.log_density(x) + np.log(prior.mass) for prior, x in zip(priors.values(), values, strict=True)]
    )


def test_smets_wouters_likelihoods(smets_wouters, shared):
    initial = json.loads((shared / "dynare-files/Smets_Wouters_2007/initial-values.json").read_text())
    assert smets_wouters.evaluate().log_likelihood == approx(-1738.513893, rel=1e-8)
    assert smets_wouters.evaluate(initial).log_likelihood == approx(-2023.508511, rel=1e-8)
    stationary = smets_wouters.replace(filter_start="stationary")
    assert stationary.evaluate(initial).log_likelihood == approx(-2062.700269, rel=1e-8)
    problem = with_priors(smets_wouters)
    assert log_priors(problem.priors, problem.start.values()).sum() == approx(-23.994070, abs=1e-6)


def test_fs2000_likelihood(fs2000):
    problem = with_priors(fs2000)
    assert fs2000.evaluate().log_likelihood == approx(996.114947, rel=1e-8)
    assert log_priors(problem.priors, problem.start.values()).sum() == approx(31.438189, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", DYNARE)
def test_the_mode_is_dynares(request, name):
    objective, priors = problem = with_priors(request.getfixturevalue(name))

    def values(scores):
        return np.array([prior.from_normal(score) for prior, score in zip(priors.values(), scores, strict=True)])

    def loss(scores):
        value, gradient = objective.value_and_grad(dict(zip(priors, values(scores), strict=True)))
        low, high = values(scores - 1e-5), values(scores + 1e-5)
        change = gradient.to_numpy() * (high - low) + log_priors(priors, high) - log_priors(priors, low)
        return min(-value - log_priors(priors, values(scores)).sum(), 1e10), -change / 2e-5

    start = [prior.to_normal(value) for prior, value in zip(priors.values(), problem.start.values(), strict=True)]
    found = minimize(loss, start, jac=True, method="BFGS", options={"gtol": 1e-3})
    assert -found.fun == approx(DYNARE[name]["log_posterior_at_mode"], abs=1e-4)
    assert dict(zip(priors, values(found.x), strict=True)) == approx(DYNARE[name]["mode"], rel=1e-3)


@pytest.mark.slow
def test_fs2000_posterior_is_dynares(fs2000):
    posterior, expected = nk.sample(fs2000, seed=3, cores=1, progress=False), DYNARE["fs2000"]
    gaps = (compat.summary(posterior)["mean"] - pd.Series(expected["mean"])) / pd.Series(expected["sd"])
    evidence = compat.groups_of(posterior)["posterior"].attrs["log_evidence"]
    assert (gaps.abs() < 0.2).all()
    assert evidence == approx(expected["log_marginal_density"], abs=1)
