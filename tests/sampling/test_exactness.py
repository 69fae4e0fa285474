"""The tuned sampler leaves the target as it is."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from ridge_posterior import by_quadrature, ridge_objective
from scipy import stats

import nkbayes as nk
from nkbayes.bayes import compat
from nkbayes.bayes.priors import with_priors
from nkbayes.runs.saved import parameter_draws, record_of
from nkbayes.sampling import findings, learning
from nkbayes.sampling.frame import PriorFrame
from nkbayes.sampling.mode import find_mode

QUIET = {"cores": 1, "progress": False}
# Whether an emulator loses the far tail of a skewed posterior varies with the seed.
METHODS = pytest.mark.parametrize(
    "method",
    [
        pytest.param({"method": "nuts", "seed": 1}, marks=pytest.mark.slow),
        {"method": "emulator", "tune": 12, "seed": 1},
        *[pytest.param({"method": "emulator", "tune": 12, "seed": seed}, marks=pytest.mark.slow) for seed in (2, 8)],
    ],
    ids=lambda options: f"{options['method']}-{options['seed']}",
)


@pytest.fixture(scope="module", params=["auto", pytest.param("nuts", marks=pytest.mark.slow)])
def posterior(request):
    return nk.sample(ridge_objective(), seed=1, chains=2, method=request.param, **QUIET)


def test_by_default_it_samples_until_it_has_converged_on_the_known_posterior(posterior):
    table, (means, sds) = compat.summary(posterior), by_quadrature(ridge_objective())
    assert (np.abs(table["mean"] - means) < 4 * table["mcse_mean"]).all()
    assert_allclose(table["sd"], sds, rtol=0.1)
    assert findings.verdict(posterior).startswith("The chains have converged")
    assert compat.groups_of(posterior)["sample_stats"]["n_steps"].mean() < 10


def forward_looking(m):
    """The solution x = e/(1 − 0.5 a) is unique only for a below 1, but carries on smoothly beyond."""
    a, x = m.parameter("a", 0.8), m.variable("x", steady=0)
    m.equation("x", x, a * m.expect(m.lead(x)) + m.shock("e", persistence=0.5, sd=m.parameter("sigma", 1.0)))
    m.observe("x")


@METHODS
def test_a_posterior_cut_off_by_indeterminacy_is_sampled_without_divergences(method):
    priors = {
        "a": {"distribution": "normal", "mean": 1, "sd": 0.1},
        "sigma": {"distribution": "lognormal", "median": 1, "log_sd": 0.1},
    }
    model = nk.Model(forward_looking, solver="perturbation1", priors=priors)
    data = model.solve({"a": 0.99, "sigma": 1.2}).simulate(30, seed=0)
    objective = nk.Objective(model, data, moments="none", likelihood_weight=1, presample=1)
    posterior = nk.sample(objective, **method, **QUIET)

    news = data["x"].to_numpy()[1:] - 0.5 * data["x"].to_numpy()[:-1]
    a, sigma = np.meshgrid(np.arange(0.4005, 1, 0.001), np.linspace(0.6, 1.7, 200))
    density = stats.norm.logpdf(news[:, None, None], 0, sigma / (1 - 0.5 * a)).sum(axis=0)
    weights = np.exp(density + stats.norm.logpdf(a, 1, 0.1) + stats.lognorm.logpdf(sigma, 0.1)).ravel()
    grid, table = np.array([a.ravel(), sigma.ravel()]), compat.summary(posterior)
    assert parameter_draws(posterior)["a"].max() < 1
    assert (np.abs(table["mean"] - np.average(grid, axis=1, weights=weights)) < 4 * table["mcse_mean"]).all()
    assert_allclose(table["sd"], np.sqrt(np.diag(np.cov(grid, aweights=weights))), rtol=0.1)
    verdict = findings.verdict(posterior)
    assert verdict.startswith("The chains have converged") and "determinacy, toward higher a" in verdict


def test_a_search_that_ends_at_an_edge_starts_again_from_the_medians():
    """The start is in a pocket: uphill from it lies a gap without solutions, and the peak is beyond."""

    def equations(m):
        a = m.parameter("a", -1.0005, "(-inf, inf)")
        mean = (a + 0.5) * (a - 1)  # it fits at 1, and at -0.5, which is in the gap
        m.observe("x", mean + 1e-6 * np.sqrt((a + 1) * (a + 0.01)) + m.shock("e", sd=0.1), error_sd=0.1)
        m.equation("idle", m.variable("y", steady=0), 0)

    model = nk.Model(equations)
    data = model.solve({"a": 1}).simulate(30, seed=0)
    objective = nk.Objective(model, data, moments="none", likelihood_weight=1)
    found = find_mode(PriorFrame(with_priors(objective, {"a": {"distribution": "normal", "mean": 0.5, "sd": 1}})))
    assert not found["at_edge"]
    assert found["scores"][0] == pytest.approx(0.5, abs=0.1)


def test_a_mode_far_from_the_draws_is_noted():
    scores = 0.3 * np.random.default_rng(0).normal(size=(200, 2))
    mode = {"at_edge": False, "precision": np.eye(2), "scores": np.array([0.0, 1.2])}
    (note,) = findings.mode_notes(["p", "q"], mode, scores)
    assert "left the peak" in note
    assert "toward lower q." in note
    assert not findings.mode_notes(["p", "q"], mode, scores + mode["scores"])


def test_each_draw_keeps_its_own_log_likelihood(posterior):
    groups, objective = compat.groups_of(posterior), ridge_objective()
    expected = objective.evaluate(parameter_draws(posterior).loc[1, 17].to_dict())
    assert_allclose(groups["log_likelihood"]["observables"][1, 17], expected.log_likelihood_by_period)
    assert groups["sample_stats"]["objective"][1, 17] == pytest.approx(expected.objective)


@pytest.mark.parametrize("method", ["nuts", "emulator"])
def test_one_seed_gives_one_result_wherever_it_runs(small_objective, method):
    def draws(seed, **where):
        return parameter_draws(
            nk.sample(small_objective, seed=seed, chains=2, draws=12, tune=6, progress=False, method=method, **where)
        )

    here = draws(3, cores=1)
    assert here.equals(draws(3, cores=2))
    with ThreadPoolExecutor(2) as threads:
        assert here.equals(draws(3, executor=threads))
    assert not here.equals(draws(4, cores=1))


def test_a_start_without_a_solution_and_a_flat_direction_do_not_stop_a_run():
    def write(m):
        root, idle = m.parameter("root", -1.0), m.parameter("idle", 0.0)
        x = m.variable("x", steady=root**0.5)
        m.equation("x", x, root**0.5 + 0 * idle + m.shock("e", sd=0.3))
        m.observe("x")

    normal = {"distribution": "normal", "mean": 0.5, "sd": 1}
    model = nk.Model(write, solver="perturbation1", priors={"root": normal, "idle": normal})
    objective = nk.Objective(model, model.solve({"root": 1}).simulate(30, seed=0), moments="none", likelihood_weight=1)
    posterior = nk.sample(objective, seed=1, chains=2, draws=100, tune=20, **QUIET)
    assert parameter_draws(posterior)["root"].mean() == pytest.approx(objective.data["x"][4:].mean() ** 2, abs=0.05)
    assert "flat in 1 of 2 directions" in findings.verdict(posterior)
    assert "They involve idle." in findings.verdict(posterior)
    with pytest.raises(nk.SolutionError, match="no steady state.*draws from the prior fail"):
        nk.sample(objective, {"root": {"distribution": "uniform", "lower": -2, "upper": -1}}, **QUIET)


def test_notes_name_the_parameters_of_a_fold_and_of_an_indefinite_hessian():
    scores = np.random.default_rng(0).normal(0, 0.3, size=(200, 3))
    mode = {"at_edge": True, "gradient": np.array([0.1, -50.0, 1.0]), "precision": np.diag([5.0, 9.0, -1.0])}
    mode["scores"] = np.zeros(3)
    edge, hessian = findings.mode_notes(["p", "q", "r"], mode, scores)
    folds = np.arange(200) < 20
    draws = {
        "scores": scores,
        "n_steps": np.ones(200),
        "folds": folds,
        "fold_sum": folds[:, None] * (scores + [2, 0, 0]),
    }
    (fold,) = findings.geometry_notes(["p", "q", "r"], draws)
    assert edge.endswith("toward lower q.")
    assert "10% of the solves met a fold of the solver, toward higher p." in fold
    assert "not positive definite, along r." in hessian


def test_every_failed_check_is_named():
    table = pd.DataFrame({"r_hat": [1.0, 1.02], "ess_bulk": [900, 900], "ess_tail": [120, 900]}, ["p", "q"])
    assert findings.convergence_problems(table, 0.01) == [
        "R-hat is above 1.01 for q (1.020).",
        "The effective sample size is below 400 for p (120).",
        "1.0% of the trajectories diverged; a higher target acceptance rate lowers that.",
    ]
    assert "cannot be computed" in findings.convergence_problems(table.assign(r_hat=np.nan), 0)[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws must be"),
        ({"seed": -1}, "seed must be"),
        ({"target_accept": 1}, "target_accept"),
        ({"method": "emulater"}, "Did you mean 'emulator'"),
        ({"resume": True}, "folder"),
    ],
)
def test_bad_settings_are_named(small_objective, options, message):
    with pytest.raises(nk.InputError, match=message):
        nk.sample(small_objective, **options, **QUIET)


def test_an_unseeded_run_records_the_seed_that_repeats_it(small_objective):
    first = nk.sample(small_objective, chains=1, draws=3, tune=0, **QUIET)
    seed = json.loads(json.dumps(record_of(first)))["sampler"]["seed"]
    assert parameter_draws(first).equals(
        parameter_draws(nk.sample(small_objective, chains=1, draws=3, tune=0, seed=seed, **QUIET))
    )


@pytest.mark.slow
def test_both_methods_agree_with_untransformed_nuts():
    objective = ridge_objective().replace(moments="M", shrinkage=1)
    with nk.pymc_model(objective):
        plain = pm.sample(
            600, tune=300, chains=1, nuts_sampler="pymc", target_accept=0.9, progressbar=False, random_seed=5
        )
    for method in ("nuts", "emulator"):
        ours = compat.summary(nk.sample(objective, seed=5, chains=2, draws=700, method=method, **QUIET))
        theirs = compat.summary(plain).loc[ours.index]
        assert (np.abs(ours["mean"] - theirs["mean"]) < 4 * np.hypot(ours["mcse_mean"], theirs["mcse_mean"])).all()
        assert_allclose(ours["sd"], theirs["sd"], rtol=0.25)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "tune"), [("nuts", 12), ("emulator", 6)])
def test_simulation_based_calibration(method, tune, monkeypatch):
    """If the draws are from the posterior, the truth's rank among them is uniform over data from the prior."""
    monkeypatch.setattr(learning, "MOST_ROUNDS", 1)  # so a rough emulator
    rng, priors, ranks = np.random.default_rng(0), with_priors(ridge_objective()).priors, []
    thinning = 2  # the ranks are uniform only among independent draws, and neighbours are correlated
    for replication in range(80):
        truth = {name: prior.from_normal(rng.standard_normal()) for name, prior in priors.items()}
        objective = ridge_objective(truth, seed=replication)
        options = {"chains": 1, "draws": 19 * thinning, "tune": tune, "method": method}
        draws = parameter_draws(nk.sample(objective, seed=replication, **options, **QUIET))[thinning - 1 :: thinning]
        table = pd.concat([pd.DataFrame([truth]), draws]).eval("product = a * b")  # the stiff direction too
        ranks.append((table[1:] < table.iloc[0]).sum())
    for name, values in pd.DataFrame(ranks).items():
        counts = np.bincount(values // 4, minlength=5)
        assert stats.chisquare(counts).pvalue > 0.005, (name, counts)
