import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import nkbayes as nk
from nkbayes.bayes.priors import with_priors
from nkbayes.numerics.distributions import Prior


@pytest.mark.parametrize("kind", ["normal", "beta", "gamma", "inverse_gamma"])
def test_a_prior_has_the_mean_and_sd_that_describe_it(kind):
    prior = Prior.parse({"distribution": kind, "mean": 0.3, "sd": 0.05}, "p")
    raw = [integrate.quad(lambda x, k=k: x**k * np.exp(prior.log_density(x)), 1e-9, 1 - 1e-9)[0] for k in range(3)]
    assert_allclose(raw, [1, 0.3, 0.3**2 + 0.05**2], rtol=1e-5)


def test_normal_scores_are_the_quantiles_of_the_truncated_prior():
    prior = Prior.parse({"distribution": "normal", "mean": 1, "sd": 2, "lower": -1, "upper": 2}, "p")
    twin, scores = stats.truncnorm(-1, 0.5, 1, 2), np.linspace(-4, 4, 9)
    values = np.array([prior.from_normal(score) for score in scores])
    assert_allclose(values, twin.ppf(stats.norm.cdf(scores)), rtol=1e-9)
    assert_allclose(prior.log_density(values), twin.logpdf(values))
    assert_allclose(prior.to_normal(values), scores, atol=1e-9)


def test_scores_keep_their_digits_far_out_in_a_tail():
    prior = Prior.parse({"distribution": "gamma", "mean": 1, "sd": 0.15}, "p")
    assert prior.to_normal(prior.from_normal(14.0)) == pytest.approx(14.0)


def test_the_shipped_sets_cover_the_model_and_the_papers_bounds(baseline_objective):
    for name in ("default", "flat"):
        problem = with_priors(baseline_objective, name)
        assert list(problem.priors) == baseline_objective.parameter_names
        assert [problem.priors[key].upper for key in ("beta", "eta", "phi_pi", "phi_dc")] == [0.999, 10, 10, 10]
        assert problem.start == {key: baseline_objective.parameters[key] for key in problem.priors}


def test_a_file_fixes_and_frees_parameters_on_top_of_a_set(baseline_objective, tmp_path):
    file = tmp_path / "priors.toml"
    file.write_text('extends = "flat"\nb = { fixed = "0" }\n[rra]\ndistribution = "Gamma"\nmean = 10\nsd = 2\n')
    objective, priors = with_priors(baseline_objective, file)
    assert (objective.parameters["b"], "b" in priors, objective.parameter_names[-1]) == (0, False, "rra")
    assert priors["chi"].entry["distribution"] == "uniform"


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ("flatt", "Did you mean 'flat'"),
        ("missing.toml", "no such file"),
        ({"extends": "flatt"}, "Did you mean 'flat'"),
        ({"betta": {"fixed": 0.9}}, "Did you mean 'beta'"),
        ({"beta": 0.9}, "beta must be a table"),
        ({"beta": {"fixed": 2}}, "beta = 2 is out of its range"),
        ({"beta": {"fixed": 0.9, "sd": 1}}, "no other key"),
        ({"chi": {"mean": 5}}, "chi needs a `distribution`"),
        ({"chi": {"distribution": "gama", "mean": 5, "sd": 1}}, "Did you mean 'gamma'"),
        ({"chi": {"distribution": "gamma", "mean": 5, "std": 1}}, "Did you mean 'sd'"),
        ({"chi": {"distribution": "gamma", "mean": 5}}, "needs `mean` and `sd`"),
        ({"b": {"distribution": "beta", "mean": 0.5, "sd": 0.6}}, "`sd` is 0.6, but must lie between 0 and 0.5"),
        ({"b": {"distribution": "uniform", "lower": 2, "upper": 3}}, "outside the parameter's range"),
        ({"b": {"distribution": "normal", "mean": 0, "sd": 1, "lower": 1, "upper": 0}}, "no mass"),
    ],
)
def test_malformed_priors_are_named(baseline_objective, priors, message):
    with pytest.raises(nk.InputError, match=message):
        with_priors(baseline_objective, priors)


@pytest.mark.parametrize("name", ["K/Y", "draw"])
def test_a_name_that_a_posterior_cannot_hold_is_refused_before_sampling(name):
    def equations(m):
        x = m.variable("x", steady=0)
        m.equation("x", x, m.shock("e", persistence=m.parameter(name, 0.6, "(-1, 1)"), sd=0.5))
        m.observe("seen", x, error_sd=0.2)

    model = nk.Model(equations, solver="perturbation1")
    objective = nk.Objective(model, model.solve().simulate(40, seed=1))
    with pytest.raises(nk.InputError, match=f"Rename the parameter '{name}'"):
        nk.sample(objective, {name: {"distribution": "beta", "mean": 0.5, "sd": 0.2}})
