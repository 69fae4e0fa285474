"""What the reader takes, skips and refuses, each shown as a change to one small file."""

import numpy as np
import pytest
from pytest import approx

import nkbayes as nk
from nkbayes.core.model import blueprint_of
from nkbayes.dynare.macros import expand


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8-sig", "utf-16"])
def test_encodings_and_line_ends(read, encoding):
    model = read("x y;", "x (long_name='Écart') y; // Galí\xa0", encoding=encoding, newline="\r\n")
    assert model.solve().sd()["y"] == approx(2)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("a = 2;", "half = .5; one = 2*half; % plain MATLAB\na = one/half;;"),
        ("a = 2;", "a = /* 3; */ 2; // a = 4;\n% a = 5;\n/*\na = 6;\n*/"),
        ("a = 2;", "a = 2;\nm = [1 2]'; % it's /* no comment\nplot(m, ...\n  rho)"),
        ("a = 2;", "a = 2;\nverbatim;\nfor i = 1:2\n disp(i)\nend\nend;"),
        ("a = 2;", "a = 2;\ndata = load('x');\nif true, disp(1); end\nrho = 0.6;"),
        ("rho a;", "rho, a, never_used;"),
        ("model;", "MODEL(linear, use_dll);"),
        ("y = a*x;", "end; model; y = a(+1)*x(0);"),
        ("y = a*x;", "y = a*x(+2)/rho^2;"),
        ("y = a*x;", "[name='a; b', other] y = sqrt(a^2)*x;"),
        ("y = a*x;\nend;", "y = a*x;\nend;\nsteady_state_model; x = 0; end;"),
        ("shocks;", "shocks; var e = 9; end; shocks(overwrite);"),
        ("stderr 0.8; end;", "stderr 0.8; end; stoch_simul; a = 3; shocks; var e = 1; end;"),
        ("stderr 0.8; end;", "stderr a - 1.2; end; a = 2;"),
        ("varexo e;", "varexo e idle;"),
        ("y = a*x;", "y = max(a, rho)*(a > 1)*abs(-1)*x(2 - 2);"),
        ("a = 2;", "a = 2^-3^2*1024;"),
        ("a = 2;", "a = 2; homotopy_setup; a, 5; end; steady(homotopy_mode=0);"),
        ("y = a*x;", "y = a*sinh(asinh(x));"),
        ("var x y;", "var x; parameters y; change_type(var) y;"),
        ("var x y;", '// --+ options: nolog -DNAMES="x y" +--\nvar @{NAMES};'),
        ("y = a*x;\nend;", "y = a*b|p*x + u|x;\nend;\nb = 1;"),
    ],
)
def test_other_ways_to_write_the_same_model(read, old, new):
    assert read(old, new).solve().sd().to_dict() == approx({"x": 1, "y": 2})


def test_a_later_variance_leaves_the_covariance_as_it_was(read):
    model = read(then="varexo u; shocks; var u = 4; corr e, u = 0.5; end;\nshocks; var u = 9; end;")
    assert model.parameters["cov_e_u"] == approx(0.8) and "line 12: as in Dynare, e and u keep" in read.notices


def test_a_steady_state_that_changes_its_own_inputs_draws_a_notice(read):
    assert read(then="steady_state_model; a = 2*a; x = 0; y = 0; end;").solve().sd()["y"] == approx(4)
    assert "changes a anew each time" in read.notices


def test_a_shock_may_have_a_level(read):
    assert read(then="initval; e = 0.4; end;").solve().mean()["y"] == approx(2)


@pytest.mark.parametrize(
    ("commands", "order"),
    [
        ("", 2),
        ("stoch_simul(irf=0, order = 3) x;", 3),
        ("stoch_simul(order=5);", 3),
        ("estimated_params; a, 1; end; estimation(datafile='order=3');", 1),
        ("stoch_simul(order=3); estimation(order=2);", 2),
    ],
)
def test_the_default_solver(read, commands, order):
    assert blueprint_of(read(then=commands)).solver == f"perturbation{order}"


def test_initial_values_and_bounds(read):
    blocks = """estimated_params; rho, beta_pdf, 0.5, 0.1; a, 1, 0, 5; stderr y, gamma_pdf, 0.3, 0.1; end;
    estimated_params_init; rho, 0.7; end; estimated_params_bounds; rho, 0.1, 0.9; end;"""
    model = read("rho = 0.6;", "", then="varobs y;" + blocks)
    assert model.parameters == {"rho": 0.7, "a": 2, "stderr_e": 0.8, "stderr_y": 0.3}
    assert blueprint_of(model).priors["rho"] == {
        "distribution": "beta",
        "mean": 0.5,
        "sd": 0.1,
        "lower": 0.1,
        "upper": 0.9,
    }
    assert blueprint_of(model).priors["a"] == {"distribution": "uniform", "lower": 0, "upper": 5}


def test_a_plain_file_draws_no_notice(read):
    read(then="resid; steady; check;\nclose all\nstoch_simul(order=1, irf=20) y;\nwrite_latex_dynamic_model;")
    assert not read.notices


def test_notices(read, tmp_path):
    commands = f"estimation(hp_filter=1600);\nsystem('touch {tmp_path}/ran')\nrho = 0.1;"
    read("a = 2;", "a = 2*rho;", then="estimated_params; rho, 0.5; end;\n" + commands)
    text = read.notices
    assert "line 12: hp_filter is not applied" in text
    assert "skipped MATLAB code: line 13" in text and not (tmp_path / "ran").exists()
    assert "after the model is first solved: line 14" in text
    assert "line 5: a is computed once, as in Dynare, and will not follow the estimated rho" in text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rho*x(-1)", "\nrh0*x(-1)", "line 8: rh0 is not declared. Did you mean 'rho'"),
        ("+ e;", "+ e", "line 8: unexpected 'y' .* semicolon"),
        ("x y;", "x y", "line 2: a semicolon is missing before varexo"),
        ("model;", "model", "line 6: a semicolon is missing after model"),
        ("a*x;", "a*(x;", "line 8: the statement ends too early"),
        ("a*x;", "__import__(x);", "line 8: __import__ is not a declared variable or a function"),
        ("a*x;", "exp(x, x);", "line 8: exp takes 1 argument"),
        ("a*x;", "x(-0.5);", "line 8: a lead or a lag must be a whole number"),
        ("a*x;", "x(-1000000);", "line 8: .* at most 100"),
        ("a*x;", "x*log(-1);", "line 8: a constant .* not a finite"),
        ("y = a*x;", "# z = z + 1; y = z;", "line 8: the local z is defined in terms of itself"),
        ("y = a*x;", "", "line 7: the model has 1 equations for 2 variables"),
        ("a = 2;", "", "line 8: a has no value"),
        ("a = 2;", "a = 1/0;", "line 5: a comes to inf"),
        ("a = 2;", "x = 2;", "line 5: x is declared in `var`, but this needs `parameters`"),
        ("a = 2;", "b = 1;\nb = fzero(f, 1);\na = b;", "line 7: b has no value: .*line 6: f has no value"),
        ("a = 2;", "b = 1; a = 2;", "line 8: a has no value. .*MATLAB's assignment to a .line 5"),
        ("a = 2;", "if rand > 0.5\na = 2;\nend", "line 5: rand has no value"),
        ("a = 2;", "a.early.prior(shape=beta);", "line 5: priors for subsamples"),
        ("a = 2;", "/* a = 2;", r"line 5: this comment has no closing \*/"),
        ("a = 2;", "a = 2; observation_trends; y (1); end;", "line 5: y has a trend, but is not in varobs"),
        ("a = 2;", "steady_state_model; [x, y] = f(1); end;", "line 5: f is not a declared variable or a function"),
        ("a = 2;", "steady_state_model; y = x; x = 0; end;", "line 5: x has no value"),
        ("rho a;", "rho a x;", "line 3: x is already declared"),
        ("var e; stderr 0.8;", "var e = -1;", "line 10: a variance cannot be -1"),
        ("var e; stderr 0.8;", "", "no shock has a variance"),
        ("stderr 0.8; end;", "stderr 0.8;", "line 10: the shocks block has no `end;`"),
        ("0.8;", "0.8; var y; stderr 1;", "line 10: y has a measurement error, but is not in varobs"),
        ("0.8;", "0.8; corr x, y = 0.1;", "line 10: x has a measurement error, but"),
        (
            "e;",
            "e u; shocks; corr e, u = 0.1; end;",
            "line 2: e and u are correlated, so both need a variance",
        ),
        ("e;", "e u; shocks; var u = 1; var e, u = 2; end;", "line 2: .* not positive semidefinite"),
        ("a = 2;", "estimated_params; a, betta_pdf, 0.5, 0.1; end;", "line 5: .* Did you mean 'beta_pdf'"),
        ("a = 2;", "estimated_params; a, beta_pdf, 0.5, 0.9; end;", "line 5: the prior of a: `sd` is 0.9"),
        ("a = 2;", "estimated_params; a, uniform_pdf, 1, 1, 0, 2; end;", "line 5: .* not both"),
        ("a = 2;", "estimated_params; a, 1, 2; end;", "line 5: expected NAME"),
        (
            "a = 2;",
            "estimated_params; a, 1; end; steady_state_model; a = 2; end;",
            "line 5: .* overwrites it",
        ),
        ("a*x;", "-" * 3000 + "x;", "nested too deeply"),
        ("a = 2;", "@#if true", "line 5: @#if has no @#endif"),
        ("a = 2;", "@#endfor", "line 5: @#endfor has no @#for"),
        ("a = 2;", "a = @{N};", "line 5: the macro variable N is not defined"),
        ("a = 2;", 'a = @{1 + "a"};', "line 5: .* wrong type"),
        ("a = 2;", "a = @{[1][2]};", "line 5: the index 2 is not between 1 and 1"),
        ("a = 2;", '@#error "stop"', "line 5: the file stops itself with 'stop'"),
        ("a = 2;", '@#include "absent.mod"', "line 5: the included file 'absent.mod' is not found"),
        ("a = 2;", '@#include "small.mod"', "line 5: .* Does a file include itself"),
        ("a = 2;", "@#define f(n) = f(n)\n@{f(1)}", "line 6: .* calls itself"),
        ("a = 2;", "@#for i in 1:1e12\n@#endfor", "line 5: .* limit of 500,000 steps"),
        ("a = 2;", '@#define s = "s"\n@#for i in 1:99\n@#define s = s + s\n@#endfor', "line 7: .* limit"),
        ("a = 2;", "@#define s = 1\n@#for i in 1:99\n@#define s = [s, s]\n@#endfor", "line 7: .* limit"),
    ],
    ids=lambda text: text[:24],
)
def test_refusals_name_the_file_the_line_and_the_cause(read, old, new, message):
    with pytest.raises(nk.InputError, match=rf"small\.mod.*{message}"):
        read(old, new)


def test_all_that_is_out_of_reach_is_named_in_one_message(read):
    later = "planner_objective y;\nendval; e = 1; end;\noccbin_constraints; name 'low'; bind y < 0; end;\nramsey_model;"
    with pytest.raises(nk.InputError) as refusal:
        read("y = a*x;", "[mcp='y > 0'] y = max(x, 0) + (x > 1);", then=later)
    constraints, policy, paths = str(refusal.value).split("\n")[1:]
    assert "`>` (line 8), `max` (line 8), the tag `mcp` (line 8), occbin_constraints (line 13): occ" in constraints
    assert "planner_objective (line 11), ramsey_model (line 14): optimal policy" in policy
    assert "endval (line 12): perfect foresight" in paths


def test_experiments_with_perfect_foresight_are_left_out_with_a_notice(read):
    experiment = "stoch_simul;\nshocks; var e; periods 1:2; values 1; end;\nsimul(periods=9);"
    assert read(then=experiment).solve().sd()["y"] == approx(2)
    assert "a shock with `periods` (line 12), simul (line 13): perfect foresight" in read.notices
    with pytest.raises(nk.InputError, match=r"`periods` \(line 10\): perfect foresight"):
        read("stderr 0.8;", "periods 1; values 1;")


def test_a_model_is_solved_around_its_terminal_values(read):
    assert read(then="endval; e = 0.4; end; stoch_simul;").solve().mean()["y"] == approx(2)


IN_LEVELS = "log(x) = rho*log(x(-1)) + e;\ny = a*x^2;\nend; initval; x = 1; y = 1;"


def test_loglinear_gives_the_moments_of_logs(read):
    solution = read("x = rho*x(-1) + e;\ny = a*x;", IN_LEVELS, then="stoch_simul(order=1, loglinear);").solve()
    assert (solution.mean()["y"], solution.sd()["y"]) == approx((np.log(2), 2))
    with pytest.raises(nk.InputError, match="logs are taken of x, y, whose steady state is not positive"):
        read(then="steady_state_model; x = 0; y = 0; end; stoch_simul(order=1, loglinear);")


def test_a_variable_may_be_declared_in_logs(read):
    model = read("x = rho*x(-1) + e;\ny = a*x;", IN_LEVELS, then="var(log) x y;")
    sd = model.solve(solver="perturbation1").sd()
    assert sd.to_dict() == approx({"LOG_x": 1, "x": 1, "LOG_y": 2, "y": 4})
    assert model.solve(solver="perturbation2").sd()["LOG_y"] == approx(2)  # it is linear in logs


def test_trends_must_be_balanced(read):
    trends = "trend_var(growth_factor=1.01) A; var(deflator=A) y;"
    assert read("a*x;", "a*x*A(-1);", then=trends).solve().sd()["y"] == approx(2 / 1.01)
    with pytest.raises(nk.InputError, match="line 8: this equation has no balanced growth path"):
        read(then=trends)


def test_a_mistake_in_an_included_file_is_placed_there(read, tmp_path):
    (tmp_path / "part.inc").write_text("@#for i in 1:3\n\na = b@{i};\n@#endfor")
    with pytest.raises(nk.InputError, match=r"part\.inc, line 3: b3 has no value"):
        read("a = 2;", '@#include "part.inc"')


@pytest.mark.parametrize(
    ("expression", "text"),
    [
        ("7/2 + -2^2", "-0.5"),
        ("1:2:N", "[1, 3, 5]"),
        ("N:-2:2", "[5, 3]"),
        ('"ab" + (string) N', "ab5"),
        ('"abcd"[2:3]', "bc"),
        ("[1, 2] | [2, 3] & [3]", "[1, 2, 3]"),
        ("[1, 2, 3] - [2]", "[1, 3]"),
        ('[1, 2] * ["a"]', "[(1, a), (2, a)]"),
        ("[i in 1:N when mod(i, 2) == 0]", "[2, 4]"),
        ("[i*j for (i, j) in [(1, 2), (3, 4)]]", "[2, 12]"),
        ("[mod(-1, 3), trunc(-2.7), round(-2.5), gamma(4), lgamma(1), 2^-3^2]", "[-1, -2, -3, 6, 0, 0.001953125]"),
        ("[true == 1, true in [1], [true] != [1], 2 == 2 < 3]", "[false, false, true, false]"),
        ("(1:2)^2", "[(1, 1), (1, 2), (2, 1), (2, 2)]"),
        ('[(array) 5 + (array) (6, 7), (tuple) [3], (real) [5.5], (bool) "0"]', "[[5, 6, 7], (3), 5.5, false]"),
        ("[[1, 1] | [3, 3], [1, 2] & [2, 1], 0:0.1:0.3]", "[[1, 1, 3], [2, 1], [0, 0.1, 0.2]]"),
        ("isempty([]) && !defined(M) && (N > 9 || 2 in L)", "true"),
    ],
)
def test_macro_expressions(tmp_path, expression, text):
    (tmp_path / "m.mod").write_text(f"@{{{expression}}}")
    assert expand(tmp_path / "m.mod", {"N": 5, "L": [1, 2]}).lines == [text]
