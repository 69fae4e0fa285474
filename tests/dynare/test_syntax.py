"""What the reader takes, skips and refuses, each shown as a change to one small file."""

import warnings

import pytest
from pytest import approx

import nkbayes as nk
from nkbayes.core.model import blueprint_of
from nkbayes.dynare.macros import expand

pytestmark = pytest.mark.filterwarnings("ignore::nkbayes.DynareNotice")

BASE = """\
var x y;
varexo e;
parameters rho a;
rho = 0.6;
a = 2;
model;
x = rho*x(-1) + e;
y = a*x;
end;
shocks; var e; stderr 0.8; end;
"""


@pytest.fixture
def read(tmp_path):
    def read(old="", new="", *, then="", encoding="utf-8", newline="\n"):
        assert old in BASE
        (tmp_path / "small.mod").write_text(BASE.replace(old, new, 1) + then, encoding, newline=newline)
        return nk.read_dynare(tmp_path / "small.mod")

    return read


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
    ],
)
def test_other_ways_to_write_the_same_model(read, old, new):
    assert read(old, new).solve().sd().to_dict() == approx({"x": 1, "y": 2})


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


def test_notices(read, tmp_path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read()
        assert not caught
        commands = f"estimation(prefilter=1);\nsystem('touch {tmp_path}/ran')\nrho = 0.1;"
        read("a = 2;", "a = 2*rho;", then="estimated_params; rho, 0.5; end;\n" + commands)
    assert {notice.category for notice in caught} == {nk.DynareNotice}
    text = "\n".join(str(notice.message) for notice in caught)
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
        ("isempty([]) && !defined(M) && (N > 9 || 2 in L)", "true"),
    ],
)
def test_macro_expressions(tmp_path, expression, text):
    (tmp_path / "m.mod").write_text(f"@{{{expression}}}")
    assert expand(tmp_path / "m.mod", {"N": 5, "L": [1, 2]}).lines == [text]
