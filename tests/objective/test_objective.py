import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest
from helpers import prior_draws
from numpy.testing import assert_allclose
from small_models import growth

import nkbayes as nk
from nkbayes.bayes.priors import with_priors
from nkbayes.core.model import definition_of
from nkbayes.core.solution import economy_of
from nkbayes.numerics import traces
from nkbayes.objective.measurement import error_rules
from nkbayes.objective.objective import evaluator_of
from nkbayes.sampling.frame import PriorFrame
from nkbayes.sampling.target import Target


def central_differences(objective, point, step):
    def value(name, factor):
        return objective.value_and_grad(point | {name: point[name] * factor})[0]

    return [
        (value(name, 1 + step) - value(name, 1 - step)) / (2 * step * point[name]) for name in objective.parameter_names
    ]


@pytest.mark.parametrize(
    "options", [{}, {"moments": "none", "likelihood_weight": 1}, {"moments": "CS", "likelihood_weight": 0, "scale": 3}]
)
def test_the_baseline_gradient_equals_central_differences(baseline, us, options):
    gappy = us.copy()
    gappy.iloc[:9, 1] = gappy.iloc[100:104] = gappy.iloc[-3:, -1] = np.nan
    objective = nk.Objective(baseline, gappy, **options)
    objective = objective.replace(estimate=[*objective.parameter_names, "mu_ss", "rra", "theta"])
    point = objective.parameters | {"chi": 5.5, "sigma_d": 0.12}
    # Shorter steps lose the differences to rounding, and longer ones to the curvature in rho_d.
    assert_allclose(
        objective.value_and_grad(point)[1], central_differences(objective, point, 2e-6), rtol=2e-4, atol=1e-3
    )  # one is zero


def test_the_gradient_covers_numerical_steady_states_and_estimated_errors():
    objective = nk.Objective(growth, growth.solve().simulate(60, seed=0, measurement_errors=True))
    point = objective.parameters | {"alpha": 0.35}
    assert_allclose(objective.value_and_grad(point)[1], central_differences(objective, point, 1e-6), rtol=1e-5)


def test_the_order_of_points_does_not_matter(baseline_objective):
    """Far-flung points, and a line across the fold on which minima coexist."""
    points = prior_draws(baseline_objective, 12, seed=1) + [{"sigma_a": s} for s in np.linspace(0.0003, 0.00236, 14)]
    alone = [baseline_objective.replace().value_and_grad(point) for point in points]
    assert sum(np.isfinite(value) for value, _ in alone) > 18
    for order in (range(len(points)), reversed(range(len(points))), np.random.default_rng(0).permutation(len(points))):
        objective = baseline_objective.replace()
        for i in order:
            value, gradient = objective.value_and_grad(points[i])
            assert value == pytest.approx(alone[i][0], rel=1e-7)
            assert_allclose(gradient, alone[i][1], rtol=1e-4)


def test_earlier_calls_change_no_bit_where_minima_coexist(us):
    """On this line Newton's method would follow one minimum of standard Epstein-Zin past where it is the solution."""
    problem = with_priors(nk.Objective(nk.models.andreasen2024(standard_epstein_zin=True), us))
    target, rng = Target(PriorFrame(problem)), np.random.default_rng(6)
    start = target.frame.start + 0.2 * rng.normal(size=21)
    line = start + np.arange(6, 14)[:, None] * 0.05 * rng.normal(size=21)
    forward = [target(scores).log_density for scores in line]
    assert np.isfinite(forward).sum() > 3
    assert forward == [target(scores).log_density for scores in line[::-1]][::-1]
    assert forward == [Target(PriorFrame(problem))(scores).log_density for scores in line]


def test_the_objective_is_the_weighted_sum_of_its_parts(baseline, us, baseline_objective):
    default = baseline_objective.evaluate()
    assert default.objective == pytest.approx(default.log_likelihood / 230 - 117 * default.moment_distance)
    assert len(default.moments) == 36
    other = nk.Objective(baseline, us, shrinkage=5, likelihood_weight=0.5, scale=2, presample=0).evaluate()
    assert other.objective == pytest.approx(default.log_likelihood_by_period.sum() - 10 * default.moment_distance)
    parts = [nk.Objective(baseline, us, moments=name).evaluate().moment_distance for name in ("M", "CS", None)]
    assert parts[2] == 0 < min(parts[:2])
    assert sum(parts) == pytest.approx(default.moment_distance)


def test_growth_is_calibrated_to_the_data_unless_the_user_sets_it(baseline, us, baseline_objective):
    assert baseline_objective.parameters["mu_ss"] == pytest.approx(np.exp(us["consumption_growth"].mean() / 400))
    assert nk.Objective(baseline, us, parameters={"mu_ss": 1.004}).parameters["mu_ss"] == 1.004
    assert nk.Objective(baseline.with_parameters({"mu_ss": 1.003}), us).parameters["mu_ss"] == 1.003


def test_measurement_errors_follow_the_period_and_the_level(baseline, us):
    sds = economy_of(baseline.solve()).system.error_sd_values(np.array(list(baseline.parameters.values())))
    table = pd.DataFrame(sds[error_rules(definition_of(baseline), us)], us.index, baseline.observables)
    assert table.loc[["1979Q3", "1979Q4", "1982Q4", "1983Q1", "2012Q1"], "yield_3m"].tolist() == [
        0.25,
        1,
        1,
        0.25,
        0.05,
    ]
    assert table["wage"].unique().tolist() == [0.44]


def test_a_point_without_a_solution_is_counted_by_value_and_grad_and_raised_by_evaluate(baseline_objective):
    objective = pickle.loads(pickle.dumps(baseline_objective.replace()))
    value, gradient = objective.value_and_grad({"phi_pi": 0.5})
    assert (value, gradient.abs().sum(), objective.failures) == (-np.inf, 0, {"indeterminacy": 1})
    with pytest.raises(nk.SolutionError, match="Blanchard-Kahn"):
        objective.evaluate({"phi_pi": 0.5})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"moments": "M+SC"}, "Unknown moment.*'SC'"),
        ({"weights": "inverse_varianse"}, "Did you mean 'inverse_variance'"),
        ({"shrinkage": -1}, r"shrinkage = -1 is out of its range.*nearest valid value is 0\."),
        ({"scale": "big"}, "scale"),
        ({"presample": 234}, "presample"),
        ({"presample": 1.5}, "presample"),
        ({"parameters": {"kappa": 0.5}}, "Did you mean 'kappa_w'"),
        ({"parameters": {"beta": 1.2}}, "beta = 1.2 is out of its range.*just below 1"),
        ({"estimate": ["ro_d"]}, "Did you mean 'rho_d'"),
        ({"solver": "projektion"}, "Did you mean 'projection'"),
    ],
)
def test_bad_options_are_named(baseline, us, options, message):
    with pytest.raises(nk.InputError, match=message):
        nk.Objective(baseline, us, **options)


def test_a_missing_column_is_named_with_the_nearest(baseline, us):
    with pytest.raises(nk.InputError, match="'wage'.*'wages'"):
        nk.Objective(baseline, us.rename(columns={"wage": "wages"}))


def test_a_trace_that_is_no_longer_kept_is_freed_without_the_cycle_collector(baseline_objective):
    gc.disable()
    try:
        evaluator = evaluator_of(baseline_objective)
        record = weakref.ref(evaluator.terms_and_pullback(evaluator.parameters[evaluator.free])[1]._loan.trace.record)
        assert record() is not None
        traces._pool.cache_clear()
        assert record() is None
    finally:
        gc.enable()
