"""MATLAB is read as text. Octave gives the expected values too, but for fzero on a text, which it lacks."""

import numpy as np
import pytest
from pytest import approx
from scipy.io import savemat

import nkbayes as nk
from nkbayes.dynare.matlab import numbers_in

SCRIPTS = [
    ("v = [1 -2, 3 - 4, 5 -6];", [[1, -2, -1, 5, -6]]),
    ("a = 2; v = [a' a']; v = [v (1) -a^2, 2^-1^2];", [[2, 2, 1, -4, 0.25]]),
    ("v = [1 2 % it's\n 3 ...\n 4]';", [[1, 3], [2, 4]]),
    ("%{\nv = 1\n%}\nv = 1./[2 4].^2;", [[0.25, 0.0625]]),
    ("A = [2 1; 1 3]; v = [A\\[1; 2]; ([1 2]/A)'; A^-1*[1; 2]]';", [[0.2, 0.6] * 3]),
    ("A = reshape(1:6, 2, []); v = [A(end, 2:end) A(:)' A(A > 4)'];", [[4, 6, 1, 2, 3, 4, 5, 6, 5, 6]]),
    ("v = []; v(3) = 1; v(end + 1) = 2; v(1) = []; v(2, :) = 7;", [[0, 1, 2], [7, 7, 7]]),
    ("v = 0; for k = [1 2; 3 4], v = v + k(2); end", [[7]]),
    ("v = 0; while true, v = v + 1; if v < 3, continue; elseif v == 5, break; end, end", [[5]]),
    ("switch 'b', case 'a', v = 1; case {'b', 'c'}, v = 2; otherwise, v = 3; end", [[2]]),
    ("try, error('no'); v = 1; catch, v = 2; end", [[2]]),
    ("s.a.b = 1; s.('c') = {2, 'x'}; v = s.a.b + s.c{1} + numel(fieldnames(s));", [[5]]),
    ("a = 1; f = @(x) x + a; a = 5; v = [f(1) feval(f, 2) arrayfun(f, [3 4])];", [[2, 3, 4, 5]]),
    ("eval(['v = ' num2str(pi) ' + ' int2str(2.5) ';']);", [[6.1416]]),
    ("v = [mod(-1, 3) rem(-1, 3) round(-2.5) fix(-1.5) nthroot(-8, 3) norminv(0.5, 1, 2)];", [[2, -1, -3, -1, -2, 1]]),
    ("A = [1 5; 4 2]; v = [max(A) min(A, [], 2)' sum(A(:)) mean(A) norm([3 4])];", [[4, 5, 1, 2, 12, 2.5, 3.5, 5]]),
    ("[r, c] = size(ones(2, 3)); v = [r c any([0 1]) all([0 1]) isempty([]) ~1 == 0];", [[2, 3, 1, 0, 1, 1]]),
    ("v = [detrend([1 2 6], 0) diff([1 4 9]) cumsum([1 2])];", [[-2, -1, 3, 3, 5, 1, 3]]),
    ("v = [fzero(@(x) x^2 - 4, [-5 0]) fzero('x^3 - 8', 1) fsolve(@(x) x.^2 - [1 9], [2 -2])];", [[-2, 2, 1, -3]]),
]


@pytest.mark.parametrize(("script", "expected"), SCRIPTS, ids=lambda case: str(case)[:24])
def test_scripts(tmp_path, script, expected):
    (tmp_path / "script.m").write_text(script)
    assert numbers_in(tmp_path / "script.m")["v"] == approx(np.array(expected))


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("a = 1;\nv = randn(3);", "line 2: randn has no value here"),
        ("v = [1 2; 3];", "line 1: these values have a type or a size"),
        ("v = 1 +* 2;", "line 1: '\\*' is not expected"),
        ("if true\nv = 1;", "line 1: this `if` has no `end`"),
        ("v = zeros(1e5);", "line 1: an array may have at most"),
        ("v = 'ab'; for k = 1:99, v = [v v]; end", "line 1: an array may have at most"),
        ("script", "nested too deeply"),
        ("load absent", "line 1: the file 'absent' is not found"),
        ("v = fzero(@(x) x^2 + 1, 1);", "line 1: fzero finds no solution"),
    ],
)
def test_what_cannot_be_followed_is_named(tmp_path, script, message):
    (tmp_path / "script.m").write_text(script)
    with pytest.raises(nk.InputError, match=rf"script\.m.*{message}"):
        numbers_in(tmp_path / "script.m")


def test_an_endless_loop_ends(tmp_path, monkeypatch):
    monkeypatch.setattr("nkbayes.dynare.matlab.evaluation.MOST_STEPS", 1000)
    (tmp_path / "script.m").write_text("while 1, end")
    with pytest.raises(nk.InputError, match="limit of 1,000 steps"):
        numbers_in(tmp_path / "script.m")


@pytest.mark.parametrize(
    ("new", "files"),
    [
        ("a = 9; set_param_value('a', 2)", {}),
        ("M_.params(strmatch('a', M_.param_names)) = 2;", {}),
        ("set_param_value('a', 1); b = 2*a;\na = b;", {}),
        ("b = figures();\na = 2;", {"figures.m": "function b = figures()\nif rand, return, end\nload absent"}),
        ("b = [1 2];\na = b(2);", {}),
        ("Gamma = [7 2]; gamma = [7 0];\na = Gamma(2) + gamma(2) + floor(cos(pi/2));", {}),
        ("if rho > 0.7\na = 9;\nelseif rho > 0.5\na = 2;\nelse\na = 9;\nend", {}),
        ("a = 0;\nfor k = 1:4\na = a + 0.5;\nend", {}),
        ("for k = 2:9\nset_param_value('a', k);\nshocks; var e = 0.64; end;\nstoch_simul;\nend", {}),
        ("a = twice(1);", {"twice.m": "function y = twice(x)\ny = 2*x;"}),
        ("addpath lib\nsettings\na = b;", {"lib/settings.m": "b = 2;"}),
        ("here = cd;\ncd lib\nload b.txt\ncd(here)\na = b;", {"lib/b.txt": "2"}),
        ("b = 2;\nsave kept b\nclear b\nload kept\na = b;", {}),
        ("b = unread(1);\nc = 1/0;\na = 2;", {}),
        ("load_params_and_steady_state('values.txt');", {"values.txt": "a 2\nx 0\nAUX_1 0"}),
        ("a = 1; homotopy_setup; a, 1, 2; end; steady(homotopy_mode=1);", {}),
    ],
    ids=lambda case: str(case)[:24],
)
def test_other_ways_to_set_a_parameter(read, tmp_path, new, files):
    model = read("a = 2;", new, files=files)
    assert model.parameters == approx({"rho": 0.6, "a": 2, "stderr_e": 0.8})
    assert {str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*.*")} == {"small.mod", *files}


def test_parameters_from_a_mat_file(read, tmp_path):
    savemat(tmp_path / "values.mat", {"rho": 0.1, "more": {"a": 3.0}})
    loop = "names = M_.param_names;\nfor j = 1:M_.param_nbr, set_param_value(names{j}, eval(names{j})); end"
    model = read("a = 2;", "load values; a = more.a;\n" + loop)
    assert model.parameters == {"rho": 0.1, "a": 3, "stderr_e": 0.8}


def test_a_search_that_sets_parameters_on_its_way_is_not_passed_over(read):
    files = {
        "loss.m": "function v = loss(a)\nv = try_out(a);",
        "try_out.m": "function try_out(a)\nset_param_value('a', a)",
    }
    with pytest.raises(nk.InputError, match="line 11: fminsearch has no value"):
        read(then="best = fminsearch(@loss, 1);", files=files)


def test_a_parameter_that_the_model_does_not_use_may_lack_a_value(read):
    assert "b" not in read(then="parameters b; b = unread(1);").parameters
    assert "line 11: b is left without a value: unread is not" in read.notices


def test_matlabs_copy_of_a_parameter_is_not_the_parameter(read):
    assert read(then="b = 1; a = 5;").parameters["a"] == 2
    assert "line 11: As in Dynare, MATLAB's assignment to a" in read.notices


def test_matlab_sets_the_covariances_and_the_options(read):
    model = read(then="M_.Sigma_e = 0.25;\noptions_.order = 3;\noptions_.loglinear = 0;\nstoch_simul;")
    assert model.parameters["stderr_e"] == 0.5 and model._blueprint.solver == "perturbation3"


@pytest.mark.parametrize(
    ("then", "message"),
    [
        ("set_param_value('a', rand)", "line 11: rand has no value"),
        ("set_param_value('b', 1)", "line 11: b is not a declared parameter"),
        ("M_.params(2) = rand;", "line 11: rand has no value"),
        ("parameters pi; a = pi;", "line 11: pi has no value"),
        ("eval(something)", "line 11: something has no value"),
        ("M_.H = 1;", "line 11: this changes M_.H"),
        ("if a > 1, error('too big'); end", "line 11: it stops with the error 'too big'"),
        ("steady;\nb = oo_.steady_state(1);\na = b;", "line 13: b has no value: .*the steady state is not known"),
    ],
)
def test_what_would_change_the_model_is_never_passed_over(read, then, message):
    with pytest.raises(nk.InputError, match=rf"small\.mod.*{message}"):
        read(then=then)
