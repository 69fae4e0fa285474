import io
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT
from matplotlib.image import imread

import nkbayes as nk
from nkbayes.cli import main
from nkbayes.runs.saved import problem_of, record_of

SCRIPT = """
import nkbayes as nk

@nk.Model
def odd(m):
    x = m.variable("x", steady=0)
    sd = m.parameter("=cmd($\\\\bad$)", 1, "(0, inf)")
    m.equation("x", x, m.shock("e", sd=sd, persistence=m.parameter("rho", 0.5)))
    m.observe("x")
"""


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        with pytest.raises(SystemExit) as end:
            main([str(argument) for argument in arguments])
        return end.value.code, *capsys.readouterr()

    return command


def test_solve_and_evaluate_print_json_keyed_like_the_reference(run, shared, reference):
    expected = reference["moments_only"]
    Path("p.json").write_text(json.dumps(expected["parameters"]))
    solved = json.loads(run("solve", "--json", "--params", "p.json")[1])
    assert list(solved) == ["mean", "sd", "campbell_shiller"]
    for key, values in solved.items():
        assert values == pytest.approx(expected[key], abs=1e-4)
    data = shared / "data" / "us-1961q2-2019q3.csv"
    evaluated = json.loads(run("evaluate", "--json", "--params", "p.json", "--data", data)[1])
    assert list(evaluated) == ["log_likelihood", "moment_distance", "objective", "gradient"]
    for key, value in evaluated.items():
        assert value == pytest.approx(expected[key], rel=1e-3)


def test_tables_for_people_show_the_same_numbers(run, baseline, baseline_objective):
    assert f"{baseline.solve().sd()['labor']:.4f}" in run("solve")[1]
    assert f"{baseline_objective.replace(shrinkage=3).evaluate().objective:.6f}" in run("evaluate", "--lambda", 3)[1]


def test_data_prints_the_shipped_set_and_reads_it_back(run, us):
    text = run("data")[1]
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(text), index_col=0).set_axis(us.index), us, atol=1e-6)
    Path("mine.csv").write_text(text.replace("wage", "Lohn"))
    assert run("data", "mine.csv", "--column", "Lohn=wage")[1] == text
    assert len(run("data", "mine.csv", "--start", "2019Q1")[1].splitlines()) == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve --modle x", "--model"),
        ("sovle", "solve"),
        ("solve --model andreasen2042", "Did you mean 'andreasen2024'"),
        ("solve --model absent.py", "no such file"),
        ("solve --model broken.py", "broken.py, line 2: ZeroDivisionError"),
        ("solve --params typo.toml", "Did you mean 'phi_pi'"),
        ("solve --params passive.toml", "indeterminacy"),
        ("evaluate --data passive.toml", "passive.toml"),
        ("evaluate --start 1900Q1", "1900Q1"),
        ("fit --priors typo.toml", "typo.toml: Unknown parameter 'phi_py'"),
        ("fit --fix b", "NAME=VALUE"),
        ("fit --fix b=2", "out of its range"),
        ("fit --chains 0", "chains must be"),
        ("fit --resume", "no run to resume"),
        ("fit --out typo.toml", "typo.toml"),
        ("data typo.toml --from .", "one source"),
    ],
)
def test_a_mistake_gets_a_message_and_status_2(run, arguments, message):
    Path("typo.toml").write_text("phi_py = 2")
    Path("passive.toml").write_text("phi_pi = 0.5")
    Path("broken.py").write_text("import nkbayes\n1 / 0\n")
    status, out, err = run(*arguments.split())
    assert (status, out) == (2, "")
    assert message in err
    assert not Path("nkbayes-run").exists()


def test_fit_saves_a_run_of_a_users_model_and_keeps_it(run, small_objective):
    Path("odd.py").write_text(SCRIPT)
    Path("priors.toml").write_text("""'=cmd($\\bad$)' = { distribution = "gamma", mean = 1, sd = 0.5 }""")
    (small_objective.data - 1).to_csv("x.csv")
    fit = "fit --model odd.py --data x.csv --priors priors.toml --fix rho=0.4 --out run".split()
    fit += "--draws 15 --tune 4 --cores 1".split()
    status, out, err = run(*fit, "--seed", 7)
    assert status == 0, err
    assert err.startswith("[0:00] Loading")
    assert "have NOT converged" in out and "r_hat" in out
    assert Path("run/summary.csv").read_text().splitlines()[1].startswith("'=cmd(")
    assert all(imread(f"run/{name}.png").std() > 0 for name in ("trace", "prior-posterior", "fit"))
    posterior = nk.load_run("run")
    assert (record_of(posterior)["sampler"]["seed"], problem_of(posterior).objective.parameters["rho"]) == (7, 0.4)

    assert "already holds a run" in run(*fit)[2]
    assert "other parameters" in run("fit", "--resume", "--out", "run", "--fix", "rho=0.5")[2]
    assert run(*fit, "--seed", 7, "--resume")[0] == 0
    assert run(*fit, "--overwrite")[0] == 0
    assert record_of(nk.load_run("run"))["sampler"]["seed"] == 1


def test_the_lower_layers_and_the_command_line_load_no_pymc():
    program = (
        "import sys, nkbayes.cli; assert 'numba' not in sys.modules;"
        "import nkbayes as nk; nk.Objective, nk.models; assert not {'pymc', 'arviz', 'pytensor'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


@pytest.mark.slow
def test_installed_from_a_wheel_and_from_git_it_fits(tmp_path):
    root = ROOT
    if not (root / ".git").exists():
        pytest.skip("needs a git checkout")
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, root], check=True)
    for name, source in {"wheel": next(tmp_path.glob("*.whl")), "git": f"git+{root.as_uri()}"}.items():
        target = tmp_path / name
        subprocess.run([*pip, "install", "--no-deps", "--target", target, source], check=True)
        # From inside the target, Python finds this copy before any other.
        where = subprocess.check_output(
            [sys.executable, "-c", "import nkbayes; print(nkbayes.__file__)"], cwd=target, text=True
        )
        assert where.startswith(str(target))
        fit = ["-m", "nkbayes", "fit", "--draws", "2", "--tune", "0", "--chains", "2", "--cores", "1", "--out", "run"]
        subprocess.run([sys.executable, *fit], cwd=target, check=True)
        assert len(problem_of(nk.load_run(target / "run")).priors) == 21
