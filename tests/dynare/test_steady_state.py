"""Steady-state scripts and helpers become formulas, which follow the parameters and pass gradients."""

import pickle

import numpy as np
import pytest
from helpers import ROOT, assert_gradient
from pytest import approx

import nkbayes as nk
from nkbayes.core.model import definition_of
from nkbayes.equations.definition import Definition
from nkbayes.equations.system import System, system_of
from nkbayes.solvers.precomputation import with_precomputed
from nkbayes.solvers.steady_state import steady_constants

OLD = """function [ys, check] = small_steadystate(ys, exo)
global M_
for k = 1:size(M_.param_names, 1), eval([deblank(M_.param_names(k, :)) ' = M_.params(k);']); end
check = 0; x = 0;
{}
for k = 1:M_.param_nbr, eval(['M_.params(k) = ' M_.param_names(k, :) ';']); end
ys = [x; y];
"""


@pytest.fixture
def scripted(read):
    """y = a + x, with a script whose fifth line is given."""
    return lambda code, then="": read("a*x;", "a + x;", then=then, files={"small_steadystate.m": OLD.format(code)})


@pytest.mark.parametrize(
    ("code", "a"),
    [
        ("a = 2*rho; y = a;", lambda rho: 2 * rho),
        ("a = fzero(@(v) v^2 - rho, 1); y = a;", np.sqrt),
        ("[a, failed] = csolve(@(v) v^2 - rho, -1, [], 1e-6, 99); check = failed; y = a;", lambda rho: -np.sqrt(rho)),
        (
            "if rho < 0.5, a = log(0.5 - rho); else a = rho^2; end, y = a;",
            lambda r: np.log(0.5 - r) if r < 0.5 else r**2,
        ),
        (
            "a = 1; if rho < 0.5, a = fzero(@(v) v^2 + rho - 0.5, 1); end, y = a;",
            lambda r: np.sqrt(0.5 - r) if r < 0.5 else 1,
        ),
        ("a = max([rho, 0.5, -Inf]) + abs(-rho)*(rho > 0.5); y = a;", lambda rho: max(rho, 0.5) + rho * (rho > 0.5)),
        ("v = inv([0 rho; 1 1])*[1; 0]; a = v(2); y = a;", lambda rho: 1 / rho),
    ],
    ids=lambda case: case[:24] if isinstance(case, str) else "",
)
def test_what_a_script_sets_follows_the_parameters(scripted, code, a):
    model = scripted(code)
    assert "a" not in model.parameters
    system = system_of(definition_of(model))
    for rho in (0.3, 0.6):
        solution = model.solve({"rho": rho}, solver="perturbation1")
        assert (solution.derived["a"], solution.mean()["y"]) == approx((a(rho), a(rho)), rel=1e-12)
        assert_gradient(lambda p: with_precomputed(system, p), np.array([rho, 0.8]))


def test_a_helper_may_return_early(read):
    helper = "function [x, y] = levels(rho)\nx = 0; y = 1;\nif rho > 0.5, return, end\ny = rho;"
    block = "steady_state_model; [x, a] = levels(rho); y = a; end;"
    model = read("a*x;", "a + x;", then=block, files={"levels.m": helper})
    assert [model.solve({"rho": rho}).mean()["y"] for rho in (0.3, 0.6)] == approx([0.3, 1])


def test_an_external_function_in_the_model(read):
    files = {"scaled.m": "function y = scaled(x, a)\nif a > 0, b = a; else, b = 1; end\ny = b*x;"}
    model = read("model;\nx = rho*x(-1) + e;\ny = a*x;", "model; x = rho*x(-1) + e; y = scaled(x, a);", files=files)
    assert model.solve().sd()["y"] == approx(2)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("y = a; if rho > 0.7, check = 1; return; end", "line 5: it returns with check set"),
        ("y = a; check = rho > 0.7;", "returns with check set"),
        ("y = a; if ~isreal(sqrt(0.7 - rho)), error('complex'); end", "line 5: it stops with the error 'complex'"),
        ("y = a; if rho > 0.7, load absent; end", "line 5: the file 'absent' is not found"),
        ("y = a + 0*fsolve(@(v) v^2 + rho - 0.7, 1);", "line 5: fsolve finds no solution"),
    ],
)
def test_where_a_script_fails_there_is_no_steady_state(scripted, code, message):
    model = scripted(code)
    assert model.solve().mean()["y"] == approx(2)
    with pytest.raises(nk.SolutionError, match=f"no steady state: small_steadystate.m.*{message}"):
        model.solve({"rho": 0.8})


def test_an_iteration_gives_the_start_of_a_search(scripted):
    model = scripted("y = 0; while abs(y - a) > 1e-3, y = (y + a)/2; end")
    assert model.solve({"a": 3}).mean()["y"] == approx(3, rel=1e-12)


def test_an_iteration_that_sets_a_parameter_holds_at_the_files_values_alone(scripted, read):
    code = "a = 0; for k = 1:99, a = a + rho; if a > 1, break, end, end, y = a;"
    model = scripted(code)
    assert model.solve().mean()["y"] == approx(1.2) and "line 5: the length of this loop depends" in read.notices
    with pytest.raises(nk.SolutionError, match="line 5: .* holds only at the file's values"):
        model.solve({"rho": 0.7})
    with pytest.raises(nk.InputError, match="line 5: .* cannot follow the estimated"):
        scripted(code, "estimated_params; rho, 0.5; end;")


def test_a_loop_over_a_calibrated_parameter_still_follows_the_estimated_ones(scripted):
    code = "a = 0; for k = 1:terms, a = a + rho^k; end, y = a;"
    model = scripted(code, "parameters terms; terms = 2; estimated_params; rho, 0.5; end;")
    assert model.solve({"rho": 0.3}).mean()["y"] == approx(0.39)
    with pytest.raises(nk.SolutionError, match="holds only at the file's values of the calibrated parameters"):
        model.solve({"terms": 3})


def test_a_script_that_fails_is_blamed_for_the_value_that_it_should_set(scripted):
    with pytest.raises(nk.InputError, match=r"line 11: b has no value .*steadystate\.m, line 5: f has"):
        scripted("y = 2; b = f(1);", "parameters b; steady; shocks; var e; stderr b; end;")


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("y = fminsearch(@(v) (v - a)^2, 0);", "line 5: fminsearch has no value here"),
        ("a = quad(@sin, 0, 1); y = 1;", "line 5: quad has no value here"),
        ("a = log(-1); y = 1;", "a comes to nan"),
        ("", "line 7: y has no value"),
    ],
)
def test_a_line_outside_the_subset_is_named(scripted, code, message):
    with pytest.raises(nk.InputError, match=rf"small_steadystate\.m.*{message}"):
        scripted(code)


def test_one_that_nothing_needs_draws_a_notice(scripted, read):
    assert scripted("y = a; timing = cputime;").solve().mean()["y"] == approx(2)
    assert "small_steadystate.m, line 5" in read.notices


def test_a_rounded_steady_state_starts_a_search(read):
    model = read("a*x;", "a/3 + x;", then="steady_state_model; x = 0; y = 0.666667; end;")
    assert model.solve().mean()["y"] == approx(2 / 3, rel=1e-12) and "line 8: steady_state_model misses" in read.notices


def test_static_equations_pin_down_a_unit_root(read):
    equations = "x = rho*x(-1) + steady_state(y)*e; [dynamic] y = y(-1) + x; [static] y = a^2;"
    solution = read("x = rho*x(-1) + e;\ny = a*x;", equations).solve({"a": 3}, solver="perturbation1")
    assert solution.sd()["x"] == approx(9) and solution.nonstationary == ["y"]


def test_gradients_pass_through_nested_roots_and_the_model_survives_saving():
    model = nk.read_dynare(ROOT / "tests/dynare/scripted.mod", defines={"SIGMA": 1})  # so one branch divides by zero
    definition = definition_of(model)
    reopened = Definition.from_json(definition.to_json())
    assert reopened.fingerprint == definition.fingerprint and "/" not in str(reopened.roots)
    system, values = System(pickle.loads(pickle.dumps(reopened))), np.array(list(model.parameters.values()))
    free = np.eye(len(values))[:, [name != "sigma" for name in model.parameters]]
    assert_gradient(lambda shift: steady_constants(system, values + free @ (0.01 * shift)), np.full(free.shape[1], 0.1))
