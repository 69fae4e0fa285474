import pytest

import nkbayes as nk
from nkbayes.core.solution import economy_of
from nkbayes.solvers import memory


def with_lags(curved, linear):
    """Two series, of which only the first has its lag in a product."""

    def write(m):
        for name, count, curvature in (("x", curved, 0.1), ("y", linear, None)):
            now = past = m.variable(name, steady=0)
            for _ in range(count):
                past = m.lag(past)
            law = 0.5 * past + m.shock(f"e_{name}", sd=0.1)
            m.equation(name, now, law if curvature is None else law + curvature * past**2)

    return nk.Model(write)


def test_a_perturbation_past_half_the_memory_is_refused_and_a_lower_order_is_not(monkeypatch):
    monkeypatch.setattr(memory, "_installed_memory", lambda: 2e9)
    with pytest.raises(
        nk.InputError, match=r"18 states, .* order 3 .* about 1\.\d GB of memory\. The limit is 1\.0 GB"
    ):
        with_lags(15, 1).solve(solver="perturbation3")
    assert with_lags(15, 1).solve(solver="perturbation2").sd()["y"] == pytest.approx(0.1 * 0.75**-0.5)


@pytest.mark.parametrize("order", [2, 3])
def test_long_work_is_announced_with_the_terms_that_it_really_has(monkeypatch, order):
    monkeypatch.setattr(memory, "LONG", 0.0)
    with pytest.warns(UserWarning, match="The first solve may take") as caught:
        solution = with_lags(2, 10 + order).solve(solver=f"perturbation{order}")
    assert f"has {len(economy_of(solution).space.basis)} terms" in str(caught[0].message)


@pytest.mark.filterwarnings("error")
def test_linear_states_cost_too_little_to_be_announced():
    assert with_lags(1, 60).solve(solver="perturbation3").sd()["y"] == pytest.approx(0.1 * 0.75**-0.5)
