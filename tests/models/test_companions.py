"""The three companion models, against Dynare and against their papers."""

import json

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import ROOT
from numpy.testing import assert_allclose
from pytest import approx

import nkbayes as nk
from nkbayes.bayes.priors import with_priors
from nkbayes.cli import main
from nkbayes.core.model import blueprint_of
from nkbayes.core.solution import economy_of
from nkbayes.models.catalogue import BY_NAME
from nkbayes.objective.objective import all_data_of, evaluator_of
from nkbayes.statespace.simulation import follow_impulses, series_at

DYNARE = json.loads((ROOT / "tests/dynare/companions/expected.json").read_text())
MODELS = ["afvrr2016", "kliem-meyer-gohde2019", "amisano-tristani2019"]
PREMIA = ["neutral_term_premium_10y", "neutral_real_term_premium_10y", "neutral_inflation_premium_10y"]


def named(name):
    return BY_NAME[name]()


def objective_of(name):
    model = named(name)
    return nk.Objective(model, nk.load_us(paper=blueprint_of(model).paper))


@pytest.mark.parametrize("name", [name for name, case in DYNARE.items() if "shocks" in case])
def test_pruned_paths_equal_dynares(name):
    model, case = named(name), DYNARE[name]
    volatile = [key for key in model.parameters if key.startswith("sigma") and key.endswith("_volatile")]
    solution = model.solve({key: model.parameters[key.removesuffix("_volatile")] for key in volatile})
    space, rows = economy_of(solution).space, economy_of(solution).rows(list(case["series"]))
    shocks = np.array([case["shocks"].get(shock, [0.0] * 6) for shock in model.shocks]).T[:, :, None]
    # Dynare's first period has risk terms in what is chosen, but not yet in the lagged states.
    states = follow_impulses(
        space._replace(transition=0 * space.transition), np.zeros((len(space.impact), 1)), space.impact @ shocks[:1]
    )
    states = np.concatenate([states, follow_impulses(space, states[0], space.impact @ shocks[1:])])
    assert set(model.observables) <= set(case["series"])
    assert_allclose(series_at(space, rows, states)[:, :, 0].T, list(case["series"].values()), rtol=1e-6, atol=1e-6)


def test_the_risk_adjusted_solution_equals_the_one_from_dynares_derivatives():
    expected = DYNARE["kliem-meyer-gohde2019"]["series"]
    solution = nk.models.kliem_meyer_gohde2019().solve()
    assert_allclose(
        np.column_stack([solution.mean(list(expected)), solution.sd(list(expected))]),
        list(expected.values()),
        rtol=1e-6,
    )


@pytest.mark.parametrize(
    ("variant", "ies", "u_ss", "phi3"),
    [
        ("benchmark", 0.053, -2.273, -1466.0),
        ("feedback", 0.063, -1.670, -70.89),
        ("feedback-rra", 0.058, -1.774, -13.36),
        ("feedback-taylor", 0.067, -1.561, -43.54),
        ("feedback-taylor-rra", 0.095, -1.565, -14.12),
    ],
)
def test_afvrr_table_1(variant, ies, u_ss, phi3):
    derived = nk.models.afvrr2016(variant).solve(solver="perturbation1").derived
    assert round(derived["ies"], 3) == ies
    assert (derived["u_ss"], derived["phi3"]) == approx((u_ss, phi3), rel=1e-3)


def test_afvrr_tables_2_and_4():
    model = nk.models.afvrr2016()
    solution, rates = model.solve(), model.observables[:6]
    assert solution.mean(rates).tolist() == approx([2.350, 2.847, 3.404, 5.567, 6.924, 2.090], abs=0.15)
    assert solution.mean(model.observables[6:]).tolist() == approx([-157.8, -108.3], abs=0.15)
    sds = [2.701, 8.687, 2.669, 2.520, 2.282, 12.930, 8.264, 2.396]
    assert solution.sd(model.observables).tolist() == approx(sds, rel=0.1)
    assert (solution.mean(PREMIA[0]).item(), solution.sd(PREMIA[0]).item()) == approx((1.4520, 1.1588), rel=0.1)
    assert model.solve({"pi_ss": 1}).sd(PREMIA[0]).item() == approx(0.0142, rel=0.1)


def test_kliem_meyer_gohde_tables_3_and_e1():
    model = nk.models.kliem_meyer_gohde2019()
    names = [*model.observables[:10], *PREMIA]
    samples = model.solve().simulate(100 * 1000, names, seed=0).to_numpy().reshape(1000, 100, -1)
    samples = samples / [4, 4, 4, *[1] * 10]  # the paper's growth is by the quarter
    mean, sd = samples.mean(axis=(0, 1)), np.median(samples.std(axis=1, ddof=1), axis=0)
    assert mean[:10] == approx([0.540, 0.540, 0.620, 2.469, 5.144, 5.515, 5.900, 6.107, 6.360, 7.014], abs=0.3)
    assert sd[:10] == approx([0.790, 0.545, 2.253, 1.117, 2.461, 2.174, 1.886, 1.682, 1.383, 0.927], rel=0.15)
    assert mean[10:] == approx([2.0269, 1.3888, 0.6346], rel=0.1)


def test_amisano_tristani_has_its_appendixs_excess_returns():
    """Constant within a regime, and higher when productivity is volatile."""
    solution = nk.models.amisano_tristani2019().solve()
    space = economy_of(solution).space
    long, aged, short = economy_of(solution).rows(["yield_10y", "yield_117m", "yield_3m"])
    excess = 40 * long - 39 * aged @ economy_of(solution).moments.one_period_ahead - short
    on_regimes = [space.basis.position[(state,)] for state in space.regimes.states]
    assert np.abs(np.delete(excess, [0, *on_regimes])).max() < 1e-7
    assert excess[on_regimes[0]] > 0.1


@pytest.mark.parametrize("name", MODELS)
def test_the_ops_gradient_equals_central_differences(name):
    objective = objective_of(name).replace(likelihood_weight=1)
    theta = pt.dvector()
    log_likelihood, log_moment_prior = nk.ObjectiveOp(objective)(theta)
    total = log_likelihood.sum() + log_moment_prior
    both = pytensor.function([theta], [total, pytensor.grad(total, theta)], mode="FAST_COMPILE")
    start = np.array([objective.parameters[key] for key in objective.parameter_names])
    gradient = both(start)[1]
    for direction in np.random.default_rng(0).standard_normal((3, len(start))):
        step = 1e-7 * start * direction
        assert gradient @ step == approx((both(start + step)[0] - both(start - step)[0]) / 2, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "moments", "free"),
    [
        ("afvrr2016", 39, 19),
        ("afvrr2016-feedback", 39, 20),
        ("afvrr2016-feedback-rra", 39, 18),
        ("afvrr2016-feedback-taylor", 39, 21),
        ("afvrr2016-feedback-taylor-rra", 39, 19),
        ("kliem-meyer-gohde2019", 9, 32),
        ("amisano-tristani2019", 0, 26),
    ],
)
def test_each_has_priors_and_starts_at_its_defaults(name, moments, free):
    objective = objective_of(name)
    problem = with_priors(objective)
    assert (len(evaluator_of(objective).moment_prior.names), len(problem.priors)) == (moments, free)
    assert problem.start == {key: objective.parameters[key] for key in problem.priors}


@pytest.mark.parametrize(
    ("paper", "quarters", "means", "sds"),
    [
        (
            "afvrr2016",
            186,
            {"consumption_growth": 2.439, "investment_growth": 3.105, "inflation": 3.757, "yield_10y": 6.993,
             "excess_return_10y": 1.724, "government_share": -157.5, "hours": -108.4},
            [2.685, 8.914, 2.481, 2.401, 22.978, 8.546, 1.676],
        ),
        (
            "kliem_meyer_gohde2019",
            100,
            {"output_growth": 2.16, "consumption_growth": 2.44, "investment_growth": 2.48, "inflation": 2.496,
             "yield_3m": 5.034, "yield_10y": 6.975},
            [2.292, 1.644, 8.196, 0.922, 2.222, 2.198],
        ),
    ],
)  # fmt: skip
def test_the_shipped_data_are_near_the_papers(paper, quarters, means, sds):
    data = nk.load_us(paper=paper)[list(means)]
    assert len(data.dropna()) == quarters
    assert data.mean().to_dict() == approx(means, abs=0.25)
    assert data.std().tolist() == approx(sds, rel=0.11)


def test_surveys_are_optional():
    without = objective_of("kliem-meyer-gohde2019")
    surveys = all_data_of(without).assign(rate_forecast_1y=without.data["yield_2y"])
    gradients = [each.evaluate().gradient for each in (without, without.replace(data=surveys))]
    assert [each["error_rate_forecast_1y"] != 0 for each in gradients] == [False, True]
    assert gradients[1]["error_rate_forecast_3m"] == 0


@pytest.mark.parametrize("name", MODELS)
def test_solve_and_evaluate_commands(name, capsys):
    def run(*arguments):
        with pytest.raises(SystemExit, match="0"):
            main([*arguments, "--model", name])
        return capsys.readouterr().out

    assert json.loads(run("evaluate", "--json"))["objective"] == approx(objective_of(name).evaluate().objective)
    printed = run("solve")
    assert "bond prices" in printed and "bond prices:" not in printed and "NaN" not in printed
    assert run("data").splitlines()[-1].startswith("2007Q4")


def test_mistakes():
    with pytest.raises(nk.InputError, match="Unknown variant 'fb'"):
        nk.models.afvrr2016("fb")
    with pytest.raises(nk.InputError, match="Did you mean 'afvrr2016'"):
        nk.load_us(paper="afvrr")
    with pytest.raises(nk.InputError, match="out of range: the series cover 1959Q2"):
        nk.load_us("1950Q1", paper="afvrr2016")
