"""Writing a model."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_models import growth
from statsmodels.tsa.arima_process import arma_acovf

import nkbayes as nk
from nkbayes.core.model import definition_of
from nkbayes.equations.definition import Definition


@pytest.mark.parametrize("solver", ["projection", "perturbation1", "perturbation3"])
def test_long_lags_of_variables_and_shocks_give_the_arma_autocovariances(solver):
    @nk.Model
    def arma(m):
        x, e = m.variable("x", steady=2), m.shock("e", sd=0.5)
        m.equation("x", x - 2, 0.6 * (m.lag(x) - 2) - 0.3 * m.lag(m.lag(x - 2)) + e + 0.4 * m.lag(e))

    solution = arma.solve(solver=solver)
    expected = arma_acovf([1, -0.6, 0.3], [1, 0.4], 4, sigma2=0.25)
    assert_allclose([solution.covariance("x", lag).iloc[0, 0] for lag in range(4)], expected, rtol=1e-9)
    assert solution.mean()["x"] == pytest.approx(2)


def test_a_shock_whose_size_depends_on_the_state():
    @nk.Model
    def heteroskedastic(m):
        d = m.variable("d", steady=0)
        m.equation("d", d, 0.5 * m.lag(d) + 0.2 * (1 + 0.7 * m.lag(d)) * m.shock("e", sd=1))

    first_order = 0.2**2 / (1 - 0.5**2)
    variance = first_order + (0.2 * 0.7) ** 2 * first_order / (1 - 0.5**2)
    assert heteroskedastic.solve(solver="perturbation2").sd()["d"] == pytest.approx(math.sqrt(variance))


def test_a_model_is_plain_data():
    definition = definition_of(growth)
    assert Definition.from_json(definition.to_json()).fingerprint == definition.fingerprint
    changed = pickle.loads(pickle.dumps(growth.with_parameters({"rho": 0.1})))
    assert changed.solve().sd().equals(growth.solve({"rho": 0.1}).sd())
    assert growth.parameters["rho"] == 0.8


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m, x, e: None, "1 variables.*0 equations"),
        (lambda m, x, e: m.equation("x", x, m.lead(x) + e), "'x' uses next period's values outside an expectation"),
        (lambda m, x, e: m.equation("x", x, m.expect(m.lead(m.lead(x)))), "2 periods ahead"),
        (lambda m, x, e: m.equation("x", x, m.lag(m.expect(m.lead(x)))), "cannot be led or lagged"),
        (lambda m, x, e: m.equation("x", x, math.exp(e)), "Use NumPy's exp"),
        (lambda m, x, e: m.equation("x", x == e), "two sides"),
        (lambda m, x, e: m.equation("x", x, np.maximum(e, 0)), "cannot use maximum"),
        (lambda m, x, e: m.equation("x", x, m.shock("f", sd=x)), "s.d. of 'f' may depend on parameters"),
        (lambda m, x, e: m.parameter("x", 1), "'x' is declared twice"),
        (lambda m, x, e: m.parameter("p", 2, "[0, 1]"), "nearest valid value is 1"),
        (lambda m, x, e: m.parameter("p", 2, "positive"), "not an interval"),
        (lambda m, x, e: m.variable("y"), "either its `steady` state or a `guess`"),
    ],
)
def test_mistakes_are_explained(mistake, message):
    with pytest.raises(nk.InputError, match=message):
        nk.Model(lambda m: mistake(m, m.variable("x", steady=0), m.shock("e", sd=1)))


def test_unknown_series_and_missing_declarations_are_named(baseline):
    with pytest.raises(nk.InputError, match="Did you mean 'labor'"):
        baseline.solve().mean("labour")
    with pytest.raises(nk.InputError, match="discount factor"):
        growth.solve().mean("yield_1y")


def test_names_stay_text_in_a_notebook():
    def write(m):
        x = m.variable("<b>x", steady=0)
        m.equation("x", x, m.parameter("<i>p", 1) * m.shock("<u>e", sd=1))

    model = nk.Model(write, name="<script>")
    page = model._repr_html_() + model.solve()._repr_html_()
    assert "&lt;script&gt;" in page
    assert not any(tag in page for tag in ("<script>", "<b>", "<i>", "<u>"))
