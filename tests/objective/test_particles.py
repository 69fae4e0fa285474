import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm
from small_models import ridge

import nkbayes as nk
from nkbayes.cli import main


def test_on_a_linear_model_it_agrees_with_the_kalman_filter(small_objective):
    data = small_objective.data.copy()
    data.iloc[[7, 20]] = np.nan
    objective = small_objective.replace(data=data, presample=2)
    check = objective.particle_filter({"rho": 0.7}, particles=10_000)
    assert check.kalman_log_likelihood == pytest.approx(objective.evaluate({"rho": 0.7}).log_likelihood)
    assert abs(check.log_likelihood - check.kalman_log_likelihood) < 3 * check.standard_error < 0.2
    assert_allclose(check.by_period["particle"], check.by_period["kalman"], atol=0.1)
    assert check.collapsed_periods == 0


def test_the_standard_error_is_the_spread_over_seeds(small_objective):
    checks = [small_objective.particle_filter(particles=500, runs=5, seed=seed) for seed in range(30)]
    claimed = np.sqrt(np.mean([check.standard_error**2 for check in checks]))
    assert claimed == pytest.approx(np.std([check.log_likelihood for check in checks]), rel=0.35)


def test_on_a_square_it_finds_the_density_that_the_cdkf_misses():
    def write(m):
        z = m.shock("z", sd=m.parameter("sigma", 1.0))
        m.equation("x", m.variable("x", steady=0), z**2)
        m.observe("x", error_sd=0.5)

    model = nk.Model(write, solver="perturbation2")
    data = model.solve().simulate(30, seed=3, measurement_errors=True)
    z = np.linspace(-8, 8, 4001)
    exact = np.log(norm.pdf(data[["x"]].to_numpy(), z**2, 0.5) @ norm.pdf(z) * (z[1] - z[0])).sum()
    check = nk.Objective(model, data, moments="none", presample=0).particle_filter(particles=5000)
    assert abs(check.log_likelihood - exact) < 3 * check.standard_error < 0.3
    assert abs(check.kalman_log_likelihood - exact) > 2


def test_exact_observations_and_absurd_sizes_are_refused(small_objective):
    with pytest.raises(nk.InputError, match="These have none: x"):
        nk.Objective(ridge, ridge.solve().simulate(20, seed=0)).particle_filter()
    with pytest.raises(nk.InputError, match="GB of memory"):
        small_objective.particle_filter(particles=10**13)


def test_the_command_owns_up_to_a_collapse(capsys):
    arguments = ["evaluate", "--end", "1975Q4", "--particles", "50"]
    with pytest.raises(SystemExit, match="0"):
        main(arguments)
    assert "probably too low" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="0"):
        main([*arguments, "--json"])
    printed = json.loads(capsys.readouterr().out)
    assert printed["particle_filter"]["log_likelihood"] < printed["log_likelihood"]
