"""The emulator's route in a user's own PyMC model, against importance sampling from the prior."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from ridge_posterior import ridge_objective
from scipy import stats
from scipy.special import logsumexp

import nkbayes as nk
from nkbayes.bayes import compat
from nkbayes.sampling import findings
from nkbayes.sampling.own_model import ModelFrame

QUIET = {"kernel": nk.EmulatorKernel, "progress": False, "progressbar": False, "compute_convergence_checks": False}


def own_model(objective, weight):
    """A hyperprior, a vector, bounds, and a survey's opinion as one more likelihood term."""
    with pm.Model() as model:
        spread = pm.HalfNormal("spread", 0.3)
        ab = pm.LogNormal("ab", 0, 0.1 + spread, shape=2)
        sigma = pm.Uniform("sigma", 0.1, 0.4)
        log_likelihood, log_moment_prior = nk.ObjectiveOp(objective)([ab[0], ab[1], sigma])
        pm.Potential("data", weight * log_likelihood.sum() + log_moment_prior)
        pm.Normal("survey", ab[0], 0.2, observed=1.3)
    return model


def from_the_prior(objective, weight):
    rng, count, x = np.random.default_rng(0), 1_000_000, objective.data["x"].to_numpy()
    spread, sigma = np.abs(rng.normal(0, 0.3, count)), rng.uniform(0.1, 0.4, count)
    a, b = rng.lognormal(0, 0.1 + spread, (2, count))
    log_likelihood = len(x) * (stats.norm.logpdf(x.mean(), a * b, sigma) - x.var() / (2 * sigma**2))
    distance = objective.evaluate().moments["weight"].sum() * (a * b - x.mean()) ** 2
    log_weights = weight * log_likelihood - objective.shrinkage * distance + stats.norm.logpdf(1.3, a, 0.2)
    draws, weights = np.array([spread, a, b, sigma]), np.exp(log_weights - log_weights.max())
    means, sds = np.average(draws, axis=1, weights=weights), np.sqrt(np.diag(np.cov(draws, aweights=weights)))
    return means, sds, logsumexp(log_weights) - np.log(count)


@pytest.mark.slow
@pytest.mark.parametrize(("weight", "cores"), [(0.05, 2), (1.0, 1)])
def test_a_hyperprior_and_another_term_get_their_posterior_and_evidence(weight, cores):
    objective = ridge_objective().replace(moments="means", shrinkage=3)
    with own_model(objective, weight):
        posterior = pm.sample_smc(256, chains=4, cores=cores, random_seed=1, **QUIET)
    means, sds, log_evidence = from_the_prior(objective, weight)
    table = compat.imported("arviz").summary(posterior, round_to="none").loc[["spread", "ab[0]", "ab[1]", "sigma"]]
    assert (np.abs(table["mean"] - means) < 4 * table["mcse_mean"]).all()
    assert_allclose(table["sd"], sds, rtol=0.15)
    assert table["ess_bulk"].min() > 400
    by_chain = compat.groups_of(posterior)["sample_stats"]["log_marginal_likelihood"].to_numpy()
    last = [value for cell in by_chain.flat for value in np.ravel(cell) if np.isfinite(value)]
    assert len(last) == 4 and np.mean(last) == pytest.approx(log_evidence, abs=0.1)
    assert not any(np.any(cell) for cell in compat.groups_of(posterior)["sample_stats"]["failed_checks"].data.flat)


@pytest.mark.slow
def test_a_saved_run_keeps_the_checks_that_it_failed(monkeypatch, tmp_path):
    objective = ridge_objective()
    monkeypatch.setattr(findings, "MOST_DRIFT", 0.0)
    with nk.pymc_model(objective), pytest.warns(UserWarning, match="still drifting"):
        posterior = pm.sample_smc(256, chains=4, cores=1, random_seed=1, **QUIET)
    nk.save_run(posterior, tmp_path, objective)
    saved = nk.load_run(tmp_path)
    verdict = findings.verdict(saved)
    assert "may have missed a part" in verdict and "failed a check beyond R-hat" in verdict
    compat.groups_of(saved)["sample_stats"]["failed_checks"].data[:] = 0
    assert findings.verdict(saved).startswith("The chains have converged")


def test_the_frame_has_the_models_density_and_its_weights():
    objective = ridge_objective().replace(moments="means", shrinkage=3)
    model = own_model(objective, 0.3)
    frame, scores = ModelFrame(model, np.random.default_rng(0)), np.array([[0.3, -0.5, 0.8, 0.1]])
    assert frame.names == ["spread", "ab[0]", "ab[1]", "sigma"]
    assert_allclose(frame.weights, (0.3, 1.0))

    (values,), (theta,) = frame.values(scores), frame.parameters(scores)
    at = objective.evaluate(dict(zip(objective.parameter_names, theta, strict=True)))
    terms = at.log_likelihood_by_period.to_numpy()[None], np.array([-3 * at.moment_distance])
    point = {"spread_log__": values[0], "ab_log__": values[1:3], "sigma_interval__": values[3]}
    stretches = (frame.values(scores + 1e-6) - frame.values(scores - 1e-6)) / 2e-6
    expected = model.compile_logp(mode="FAST_COMPILE")(point) + np.log(stretches).sum()
    assert frame.log_ratio(scores, *terms) + stats.norm.logpdf(scores).sum() == pytest.approx(expected)


def test_a_frame_is_unpickled_once_and_threads_can_share_it():
    frame = ModelFrame(own_model(ridge_objective(), 0.3), np.random.default_rng(0))
    first, second = (pickle.loads(pickle.dumps(frame)) for _ in range(2))
    assert first is second and first is not frame

    def density(frame, scores):
        return frame.log_ratio(scores, np.zeros((1, 20)), np.zeros(1)) + frame.parameters(scores)

    points, interval = np.random.default_rng(1).normal(size=(60, 1, 4)), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as threads:
            found = list(threads.map(density, [first] * len(points), points))
    finally:
        sys.setswitchinterval(interval)
    assert_allclose(found, [density(frame, scores) for scores in points])


def test_a_model_can_have_many_variables():
    with pm.Model() as model:
        shares = [pm.Beta(f"share{k}", 2, 3) for k in range(20)]
        pm.Potential("data", nk.ObjectiveOp(ridge_objective())(shares[:3])[0].mean())
    assert_allclose(ModelFrame(model, np.random.default_rng(0)).weights, (1 / 20, 0), atol=1e-9)


@pytest.mark.parametrize(
    ("variable", "calls", "message"),
    [
        (lambda: pm.Flat("a"), 1, "must be proper"),
        (lambda: pm.Poisson("a", 1), 1, "continuous variables only, and not a"),
        (lambda: pm.Normal("a"), 0, "calls one nk.ObjectiveOp"),
        (lambda: pm.Normal("a"), 2, "calls one nk.ObjectiveOp, at one point"),
    ],
)
def test_a_model_that_it_cannot_sample_is_refused(variable, calls, message):
    with pm.Model(), pytest.raises(nk.InputError, match=message):
        a, op = variable(), nk.ObjectiveOp(ridge_objective())
        for call in range(calls):
            pm.Potential(f"data{call}", op([a, 1.0 + call, 0.2])[0].sum())
        pm.sample_smc(10, chains=1, **QUIET)
