"""nutpie's chains are threads of one process, which share the Op."""

import threading

import pymc as pm
import pytest

from nkbayes.bayes.compat import groups_of
from nkbayes.objective.evaluator import Evaluator


@pytest.mark.slow
def test_nutpie_finds_the_known_posterior_on_two_threads(known_posterior, monkeypatch):
    pytest.importorskip("nutpie", reason="needs nutpie")
    model, _, mean, sd = known_posterior
    threads, evaluate = set(), Evaluator.terms_and_pullback

    def noted(evaluator, theta):
        threads.add(threading.get_ident())
        return evaluate(evaluator, theta)

    monkeypatch.setattr(Evaluator, "terms_and_pullback", noted)
    posterior = pm.sample(
        500, tune=300, chains=2, cores=2, nuts_sampler="nutpie", random_seed=1, progressbar=False, model=model
    )
    draws = groups_of(posterior)["posterior"]["mean"]
    assert len(threads - {threading.get_ident()}) >= 2
    assert float(draws.mean()) == pytest.approx(mean, abs=0.2 * sd)
    assert float(draws.std()) == pytest.approx(sd, rel=0.15)
