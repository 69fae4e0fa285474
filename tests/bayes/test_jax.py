"""The Op under JAX. CI gives this file a process of its own, since JAX's threads make forking unsafe."""

import subprocess
import sys

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import ROOT
from numpy.testing import assert_allclose
from pytensor.graph import vectorize_graph

import nkbayes as nk
from nkbayes.bayes.compat import groups_of

pytestmark = pytest.mark.slow
POINTS = np.array([[0.8, 0.5, 0.6], [1.0, 1.5, 0.5], [1.2, 0.7, 0.4]])  # the second has no value


@pytest.fixture(scope="module")
def jax():
    module = pytest.importorskip("jax", reason="needs the extra `jax`")
    import pymc.sampling.jax  # noqa: F401  (it asks for a device a chain, which it can only before JAX's first work)

    return module


@pytest.fixture(scope="module")
def graph(small_objective):
    """Theta, and a value in which every period has a weight of its own, with its gradient."""
    theta = pt.dvector()
    log_likelihood, log_moment_prior = nk.ObjectiveOp(small_objective.replace(moments="M"))(theta)
    value = (np.linspace(1, 2, 40) * log_likelihood).sum() + 3 * log_moment_prior
    return theta, [value, pytensor.grad(value, theta)]


@pytest.fixture(scope="module")
def expected(graph):
    function = pytensor.function([graph[0]], graph[1], mode="FAST_COMPILE")
    values, gradients = map(np.array, zip(*map(function, POINTS), strict=True))
    assert values[1] == -np.inf and gradients[0].all()
    return values, gradients


def test_the_other_backends_never_import_jax(jax):
    script = """
import sys
import pymc as pm, small_models, nkbayes as nk
model = small_models.autoregression
with nk.pymc_model(nk.Objective(model, model.solve().simulate(20, seed=1))) as mine:
    mine.compile_dlogp(mode="FAST_COMPILE")(mine.initial_point())
assert "jax" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], cwd=ROOT / "tests", check=True)


def test_pytensors_jax_mode_gives_the_same_values_and_gradients(jax, graph, expected):
    theta, outputs = graph
    single, batch = pytensor.function([theta], outputs, mode="JAX"), pt.dmatrix()
    whole = pytensor.function([batch], vectorize_graph(outputs, {theta: batch}), mode="JAX")
    for found in (zip(*map(single, POINTS), strict=True), whole(POINTS)):
        for ours, theirs in zip(found, expected, strict=True):
            assert_allclose(ours, theirs, rtol=1e-12)


@pytest.mark.parametrize("over_points", ["vmap", "pmap", "map"])
def test_jaxs_own_transformations_agree(jax, graph, expected, over_points):
    function = pm.sampling.jax.get_jaxified_graph([graph[0]], graph[1][:1])
    both = jax.value_and_grad(lambda theta: function(theta)[0])
    mapped = {
        "vmap": jax.jit(jax.vmap(both)),
        "pmap": jax.pmap(both),
        "map": jax.jit(lambda points: jax.lax.map(both, points)),
    }
    for ours, theirs in zip(mapped[over_points](POINTS), expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-12)


@pytest.mark.parametrize(
    ("sampler", "chain_method"), [("numpyro", "parallel"), ("blackjax", "parallel"), ("numpyro", "vectorized")]
)
def test_jaxs_samplers_find_the_known_posterior(jax, known_posterior, small_objective, sampler, chain_method, tmp_path):
    pytest.importorskip(sampler, reason="needs the extra `jax`")
    model, priors, mean, sd = known_posterior
    options = {"tune": 150, "chains": 2, "random_seed": 1, "progressbar": False, "model": model}
    if chain_method == "parallel":
        posterior = pm.sample(300, nuts_sampler=sampler, **options)
    else:
        posterior = pm.sampling.jax.sample_jax_nuts(300, nuts_sampler=sampler, chain_method=chain_method, **options)
    nk.save_run(posterior, tmp_path, small_objective, priors)
    draws = groups_of(nk.load_run(tmp_path))["posterior"]["mean"]
    assert draws.shape == (2, 300)
    assert float(draws.mean()) == pytest.approx(mean, abs=0.3 * sd)
    assert float(draws.std()) == pytest.approx(sd, rel=0.2)
