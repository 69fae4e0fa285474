import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import prior_draws
from numpy.testing import assert_allclose
from scipy import stats

import nkbayes as nk
from nkbayes.bayes.compat import groups_of
from nkbayes.bayes.priors import with_priors
from nkbayes.sampling.frame import PriorFrame
from nkbayes.sampling.target import Target

QUIET = {"progressbar": False, "random_seed": 1}


def defaults(objective):
    return np.array([objective.parameters[name] for name in objective.parameter_names])


def compiled(objective, mode=None):
    theta = pt.dvector()
    log_likelihood, log_moment_prior = nk.ObjectiveOp(objective)(theta)
    gradient = pytensor.grad(log_likelihood.mean() + log_moment_prior, theta)
    return pytensor.function([theta], [log_likelihood, log_moment_prior, gradient], mode=mode)


@pytest.mark.filterwarnings("error:Numba will use object mode")
@pytest.mark.parametrize("mode", [None, "NUMBA"])
def test_the_op_gives_the_objectives_parts_and_gradient(baseline_objective, mode):
    function, expected = compiled(baseline_objective, mode), baseline_objective.evaluate()
    log_likelihood, log_moment_prior, gradient = function(defaults(baseline_objective))
    assert_allclose(log_likelihood, expected.log_likelihood_by_period[4:])
    assert log_moment_prior == pytest.approx(-117 * expected.moment_distance)
    assert_allclose(gradient, expected.gradient, rtol=1e-6)

    for nonsense in (np.nan, np.inf, -1.0):
        log_likelihood, log_moment_prior, gradient = function(np.full(21, nonsense))
        assert (set(log_likelihood), log_moment_prior, set(gradient)) == ({-np.inf}, -np.inf, {0})


@pytest.mark.parametrize("output", [0, 1])
def test_each_output_alone_has_its_own_gradient(small_objective, output):
    op = nk.ObjectiveOp(small_objective.replace(moments="M"))
    pytensor.gradient.verify_grad(
        lambda theta: op(theta)[output], [np.array([0.8, 0.5, 0.6])], rng=np.random.default_rng(0)
    )


def test_two_objectives_in_one_graph_stay_apart(small_objective):
    theta = pt.dvector()
    objectives = [small_objective, small_objective.replace(data=small_objective.data + 1)]
    sums = pytensor.function([theta], [nk.ObjectiveOp(each)(theta)[0].sum() for each in objectives], mode="NUMBA")
    assert_allclose(sums(defaults(small_objective)), [each.evaluate().log_likelihood for each in objectives])


def test_a_theta_of_the_wrong_length_is_refused(small_objective):
    with pytest.raises(nk.InputError, match="2 elements.*mean, rho, sigma"):
        nk.ObjectiveOp(small_objective)(np.ones(2))


def values_in_a_new_process(op, theta):
    outputs = [[None], [None]]
    op.perform(None, [theta], outputs)
    return outputs[0][0]


@pytest.mark.slow
def test_the_op_survives_pickling_under_spawn(baseline_objective):
    op, theta = nk.ObjectiveOp(baseline_objective), defaults(baseline_objective)
    here = values_in_a_new_process(op, theta)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_allclose(pool.submit(values_in_a_new_process, op, theta).result(), here, rtol=1e-9)


@pytest.mark.parametrize("count", [25, pytest.param(500, marks=pytest.mark.slow)])
def test_prior_draws_give_a_value_or_a_counted_reason(baseline_objective, count):
    objective = baseline_objective.replace()
    function, unsolved = compiled(objective), 0
    for draw in prior_draws(objective, count, seed=count):
        log_likelihood, log_moment_prior, gradient = function(np.array(list(draw.values())))
        assert np.isfinite(gradient).all()
        if log_moment_prior == -np.inf:
            unsolved += 1
            assert (log_likelihood == -np.inf).all()
        else:
            assert np.isfinite(log_likelihood).all() and np.isfinite(log_moment_prior)
    print(dict(objective.failures))
    assert 0 < unsolved == objective.failures.total() < count / 2
    assert set(objective.failures) <= {
        "no steady state",
        "indeterminacy",
        "no convergence",
        "unstable",
        "filter failure",
    }


def test_the_pymc_model_and_the_samplers_target_are_one_density(baseline_objective):
    objective = baseline_objective.replace(scale=2.0)
    model, target = nk.pymc_model(objective), Target(PriorFrame(with_priors(objective)))
    log_density = model.compile_logp(mode="FAST_COMPILE")
    parameters = model.compile_fn(
        model.replace_rvs_by_values(model.free_RVs), inputs=model.value_vars, mode="FAST_COMPILE"
    )
    rng, gaps = np.random.default_rng(0), []
    start = model.initial_point()
    assert_allclose(parameters(start), defaults(objective))
    for _ in range(3):
        point = {name: value + 0.3 * rng.normal() for name, value in start.items()}
        theta = np.array(parameters(point))
        up, down = (np.array(parameters({name: value + h for name, value in point.items()})) for h in (1e-4, -1e-4))
        ours = target(target.frame.scores(theta))
        # Both as densities of the parameters themselves.
        gaps.append(
            log_density(point)
            - np.log((up - down) / 2e-4).sum()
            - ours.log_density
            + np.log(np.diag(ours.slopes)).sum()
        )
    assert_allclose(gaps, 21 * stats.norm.logpdf(0), atol=1e-4)


def test_find_map_finds_the_known_mode(known_posterior):
    model, _, mean, _ = known_posterior
    assert pm.find_MAP(model=model, progressbar=False)["mean"] == pytest.approx(mean, abs=1e-3)


SAMPLERS = {
    "nuts": lambda: pm.sample(400, tune=200, chains=1, nuts_sampler="pymc", **QUIET),
    "metropolis": lambda: pm.sample(2000, tune=500, chains=1, step=pm.DEMetropolisZ(), **QUIET),
    "smc": lambda: pm.sample_smc(200, chains=2, cores=1, **QUIET),
}


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_pymcs_samplers_find_the_known_posterior_and_their_results_save(
    known_posterior, small_objective, sampler, tmp_path
):
    model, priors, mean, sd = known_posterior
    with model:
        posterior = SAMPLERS[sampler]()
    nk.save_run(posterior, tmp_path, small_objective, priors)
    draws = groups_of(nk.load_run(tmp_path))["posterior"]["mean"]
    assert float(draws.mean()) == pytest.approx(mean, abs=0.3 * sd)
    assert float(draws.std()) == pytest.approx(sd, rel=0.2)


def test_pymc_computes_the_unweighted_log_likelihood_by_period(small_objective):
    objective = small_objective.replace(likelihood_weight=0.1, moments="M")
    with nk.pymc_model(objective):
        posterior = pm.sample(3, tune=0, chains=1, step=pm.DEMetropolisZ(), compute_convergence_checks=False, **QUIET)
        pm.compute_log_likelihood(posterior, progressbar=False)
    groups = groups_of(posterior)
    last = {name: float(values[0, -1]) for name, values in groups["posterior"].items()}
    assert_allclose(groups["log_likelihood"]["observables"][0, -1], objective.evaluate(last).log_likelihood_by_period)


@pytest.mark.slow
def test_pymcs_samplers_run_on_the_baseline(baseline_objective):
    """In processes started by spawn, as on macOS and Windows."""
    checks = {"compute_convergence_checks": False, **QUIET}
    with nk.pymc_model(baseline_objective) as model:
        nuts = pm.sample(
            4, tune=4, chains=2, cores=2, mp_ctx="spawn", step=pm.NUTS(max_treedepth=3, early_max_treedepth=3), **checks
        )
        metropolis = pm.sample(20, tune=20, chains=1, step=pm.DEMetropolisZ(), **checks)
        found = pm.find_MAP(maxeval=30, progressbar=False, model=model)
    assert np.isfinite(groups_of(nuts)["sample_stats"]["lp"]).all()
    assert groups_of(metropolis)["posterior"]["chi"].shape == (1, 20)
    best = {name: float(found[name]) for name in baseline_objective.parameter_names}
    assert baseline_objective.value_and_grad(best)[0] > baseline_objective.value_and_grad()[0]
