"""A file's `estimation` gives Dynare's likelihood, on its own data and from its own start."""

import json
import runpy
import shutil
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import ROOT
from pytest import approx
from scipy import stats
from scipy.io import savemat

import nkbayes as nk
from nkbayes.bayes.priors import with_priors
from nkbayes.cli import main
from nkbayes.objective.objective import evaluator_of, options_of, sampler_for
from nkbayes.runs.saved import describe, parameter_draws, problem_of, rebuild, record_of

pytestmark = pytest.mark.filterwarnings("ignore::nkbayes.DynareNotice")

FOLDER = Path(__file__).parent / "estimation"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
MODEL = (FOLDER / "model.mod").read_text()
text_of = runpy.run_path(str(FOLDER / "freeze.py"))["text_of"]


@pytest.fixture
def write(tmp_path):
    shutil.copy(FOLDER / "observed.m", tmp_path)

    def write(text):
        (tmp_path / "mine.mod").write_text(text)
        return tmp_path / "mine.mod"

    return write


@pytest.fixture
def estimation(write):
    def estimation(options="", before="", datafile="observed", **arguments):
        command = f"estimation({', '.join(filter(None, [f'datafile={datafile}', options]))});"
        return nk.Objective.from_dynare(write(f"{MODEL}{before}\n{command}"), **arguments)

    return estimation


@pytest.fixture(scope="module")
def observed():
    return nk.read_data(FOLDER / "observed.m")


def notices_of(function):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function()
    return "\n".join(str(each.message) for each in caught if each.category is nk.DynareNotice)


QUICK = ("plain", "cut", "demeaned", "wide", "trends")


@pytest.mark.parametrize("case", [c if c in QUICK else pytest.param(c, marks=pytest.mark.slow) for c in EXPECTED])
def test_the_likelihood_is_dynares_even_in_a_reopened_run(write, case):
    objective = nk.Objective.from_dynare(write(text_of(case)))
    reopened = rebuild(describe(with_priors(objective)), objective.data).objective
    # Of Dynare's endogenous prior, which is a normal density.
    constant = np.linalg.slogdet(evaluator_of(objective).moment_prior.weights * objective.shrinkage / np.pi)[1] / 2
    assert objective.evaluate().objective + constant == approx(EXPECTED[case], rel=1e-8)
    assert reopened.evaluate().objective + constant == approx(EXPECTED[case], rel=1e-8)


def test_the_conditional_likelihood_inverts_the_model_from_its_steady_state(write, observed):
    objective = nk.Objective.from_dynare(
        write("""var y; varexo e; parameters rho; model; y = 1 + rho*(y(-1) - 1) + e; end;
        shocks; var e; stderr 0.5; end; varobs y; estimated_params; rho, beta_pdf, 0.7, 0.1; end;
        estimation(datafile=observed, conditional_likelihood);""")
    )
    gaps = np.append(0, observed["y"] - 1)
    assert objective.evaluate().objective == approx(stats.norm.logpdf(gaps[1:], 0.7 * gaps[:-1], 0.5).sum())


def test_results_add_the_trend_back(estimation):
    objective = estimation("first_obs=5", "observation_trends; y (drift); r (-phi/100); end;")
    results, step = nk.Results(objective), 1e-6
    np.testing.assert_allclose(results.history().values.T, objective.data, atol=1e-6)
    np.testing.assert_allclose(results.measurement_errors().values, 0, atol=1e-6)
    far = results.forecast(["y"], periods=100, paths=50)
    assert far.values[0, -1] == approx(0.02 * 124, abs=1e-6)
    assert far.samples[:, 0, -1].mean() == approx(0.02 * 124, abs=0.4)
    low, high = (objective.evaluate({"phi": 0.7 + shift}).objective for shift in (-step, step))
    assert objective.evaluate().gradient["phi"] == approx((high - low) / (2 * step), rel=1e-5)
    with pytest.raises(nk.InputError, match="y has a trend"):
        objective.replace(moments="variance(y)")


def test_the_files_options_apply_and_the_model_that_is_solved_keeps_its_own(tmp_path):
    path = Path(shutil.copy(FOLDER / "estimation-options.mod", tmp_path))
    shutil.copy(FOLDER.parents[1] / "data/names-by-case.csv", tmp_path)
    objective, priors = with_priors(nk.Objective.from_dynare(path))
    assert (options_of(objective)["solver"], options_of(objective)["filter_start"]) == ("perturbation1", "wide")
    assert objective.parameters == {"rho": 0.7, "c": 1.5, "k": 0, "stderr_e": 0.5}
    assert (priors["k"].lower, priors["k"].upper, priors["c"].lower) == (-0.5, 0.5, 1)
    scores, weights = np.polynomial.hermite_e.hermegauss(21)
    assert weights @ list(map(priors["c"].from_normal, scores)) / weights.sum() == approx(1.5, abs=1e-4)
    assert nk.read_dynare(path).parameters["rho"] == 0.3


def test_only_a_files_ordinary_linear_posterior_is_sampled_by_nuts(estimation, observed, tmp_path):
    objective = estimation()
    assert sampler_for(with_priors(objective, fixed={"rho": 0.5}).objective) == "nuts"
    assert (
        sampler_for(objective.replace(moments="M")) == sampler_for(objective.replace(solver="perturbation2")) == "auto"
    )
    plain = nk.Objective(nk.read_dynare(tmp_path / "mine.mod"), observed, moments="none", likelihood_weight=1)
    assert sampler_for(plain) == "auto"


@pytest.mark.slow
def test_the_file_is_all_that_fit_needs(write, tmp_path, capsys):
    path, run = write(text_of("wide")), tmp_path / "run"
    for command in (
        f"fit --model {path} --out {run} --draws 50 --tune 20 --chains 2",
        f"fit --resume --out {run} --draws 60",
        f"report {run} --draws 4",
    ):
        with pytest.raises(SystemExit, match="^0$"):
            main([*command.split(), "--cores", "1"])
    posterior = nk.load_run(run)
    assert (record_of(posterior)["sampler"]["method"], len(parameter_draws(posterior))) == ("NUTS", 120)
    assert problem_of(posterior).objective.evaluate().objective == approx(EXPECTED["wide"])
    assert "The log evidence is" in capsys.readouterr().out and "periods 1–24" in (run / "report.html").read_text()


@pytest.mark.parametrize(
    ("block", "expected"),
    [("", [0.5, 0.7, 0.4]), ("estimated_params_init(use_calibration); stderr e, 0.9; end;", [0.6, 0.7, 0.9])],
)
def test_starting_values(estimation, block, expected):
    assert [estimation(before=block).parameters[name] for name in ("rho", "phi", "stderr_e")] == expected


@pytest.mark.parametrize(
    "content",
    [
        {"xparam1": [0.11, 0.22, 0.33]},
        {"xparam1": [0.33, 9, 0.22, 0.11], "parameter_names": np.array(["phi", "gone", "rho", "e"], dtype=object)},
    ],
)
def test_a_mode_file_gives_the_start(estimation, tmp_path, content):
    savemat(tmp_path / "last_mode.mat", content)
    start = estimation("mode_file=last_mode").parameters
    assert [start[name] for name in ("stderr_e", "rho", "phi")] == [0.11, 0.22, 0.33]


def test_priors_in_the_other_syntax(estimation):
    statements = """estimated_params_remove; phi; end; std(u).prior(shape=inv_gamma, mean=0.2, variance=0.01);
    corr(u, e).prior(shape=beta, mean=0, stdev=0.3, domain=[-1, 1]);
    level.options(init=0.1, bounds=[-1 2]); level.prior(shape=normal, mean=0, stdev=2*rho);"""
    problem = with_priors(estimation(before=statements))
    entries = problem.entries()
    assert set(entries) == {"rho", "level", "stderr_e", "stderr_u", "corr_e_u"}
    assert entries["stderr_u"] == {"distribution": "inverse_gamma1", "mean": 0.2, "sd": 0.1, "lower": 0}
    assert entries["level"] == {"distribution": "normal", "mean": 0, "sd": 1.2, "lower": -1, "upper": 2}
    assert (problem.priors["corr_e_u"].stretch, problem.start["level"]) == (2, 0.1)


def test_prior_trunc(estimation):
    assert with_priors(estimation("prior_trunc=0.05")).priors["phi"].upper == approx(stats.norm.ppf(0.95, 0.5, 0.2))


def test_every_kind_of_datafile_gives_the_same_sample(estimation, observed, tmp_path):
    dated = observed.set_axis(pd.period_range("1990Q1", periods=24, freq="Q"))
    dated.assign(note="revised", junk="1x").to_csv(tmp_path / "a.csv")
    savemat(tmp_path / "b.mat", observed.to_dict("list") | {"other": np.ones(3)})
    book = openpyxl.Workbook()
    for row in [["Title", 1, 2], [], ["z", "y", "r"], *observed.reset_index().to_numpy().tolist(), ["Mean", 2, 2]]:
        (book["Data"] if "Data" in book else book.create_sheet("Data")).append(row)
    book.save(tmp_path / "c.xlsx")
    for datafile, options, before in [
        ("a", "first_obs=3", ""),
        ("'a.csv'", "first_obs=1990Q3", ""),
        ("b", "first_obs=3", ""),
        ("b", "first_obs=1990Q3", "set_time(1990Q1);"),
        ("c", "xls_sheet=Data, xls_range=B3:C27, first_obs=3", ""),
    ]:
        np.testing.assert_array_equal(estimation(options, before, datafile).data, observed.iloc[2:])
    np.testing.assert_array_equal(estimation("nobs=5", data=2 * dated).data, 2 * observed.iloc[:5])


def test_the_data_command(write, observed):
    path = write(f"{MODEL}set_time(1961M1); data(file=observed, first_obs=1961M3, last_obs=1961M8); estimation;")
    np.testing.assert_array_equal(nk.Objective.from_dynare(path).data, observed.iloc[2:8])


def test_rows_are_taken_as_they_come(estimation, observed, tmp_path):
    observed.set_axis(pd.period_range("1990Q1", periods=24, freq="Q")[::-1]).to_csv(tmp_path / "a.csv")
    with pytest.warns(nk.DataWarning, match="dates skip or go back"):
        np.testing.assert_array_equal(estimation(datafile="a").data, observed)


@pytest.mark.parametrize(
    ("options", "before", "message"),
    [
        ("first_obs=20, nobs=10", "", "line 27: .* has 24 periods, too few for first_obs=20 and nobs=10"),
        ("nobs=[10:20]", "", "line 27: nobs takes one number"),
        ("first_obs=0", "", "first_obs must be a whole number, at least 1"),
        ("lik_init=4", "", "line 27: lik_init=4 is not supported"),
        ("lik_init=2, diffuse_filter", "", "contradicts"),
        ("prefilter=1", "level = 1;", "steady state of y is 1"),
        ("datafile=absent", "", "line 27: there is no data file .*absent"),
        ("dsge_var", "irf_calibration; y, e, +; end;", "(?s)line 26: irf_calibration.*line 27: dsge_var"),
        ("", "moment_calibration; y, y, [0, 1]; end;", "line 26: moment_calibration: restrictions on the prior"),
        ("", "shocks; var y; stderr 1; corr y, e = 0.5; end;", "a shock cannot be correlated with a measurement"),
        ("", "observation_trends; y (gap); end;", "line 26: gap is declared in `var`"),
    ],
)
def test_what_cannot_be_honoured_is_refused(estimation, options, before, message):
    with pytest.raises(nk.InputError, match=message):
        estimation(options, before)


def test_a_script_that_restricts_the_prior_is_never_lost(estimation, tmp_path, observed):
    (tmp_path / "mine_prior_restrictions.m").touch()
    with pytest.raises(nk.InputError, match="mine_prior_restrictions.m: it changes the prior"):
        estimation()
    model = nk.read_dynare(tmp_path / "mine.mod")
    assert "mine_prior_restrictions.m" in notices_of(lambda: nk.Objective(model, observed))


def test_only_what_may_matter_draws_a_notice(estimation):
    quiet = "mh_replic=2000, mh_jscale=0.3, mode_compute=6, optim=('MaxIter', 200), nograph, smoother, tex"
    assert not notices_of(lambda: estimation(quiet))
    assert "not applied: qz_criterium" in notices_of(lambda: estimation("qz_criterium=0.99"))
    assert "there is no mode file" in notices_of(lambda: estimation("mode_file=absent"))


def evaluated(capsys, *arguments):
    with warnings.catch_warnings(action="always"), pytest.raises(SystemExit, match="^0$"):
        main(["evaluate", "--json", *map(str, arguments)])
    printed = capsys.readouterr()
    return json.loads(printed.out)["objective"], printed.err


def test_the_command_takes_the_files_estimation_unless_it_is_given_data(write, capsys, observed):
    path, data = write(text_of("cut")), FOLDER / "observed.m"
    assert evaluated(capsys, "--model", path)[0] == approx(EXPECTED["cut"])
    assert evaluated(capsys, "--model", path, "--data", data, "--as-dynare")[0] == approx(EXPECTED["cut"])
    value, said = evaluated(capsys, "--model", path, "--data", data)
    assert value == approx(nk.Objective(nk.read_dynare(path), observed, moments="M", presample=4).evaluate().objective)
    assert said.count("--as-dynare") == 1 and "moments, likelihood_weight, presample, first_obs, nobs" in said


@pytest.mark.parametrize(("row", "text"), [(2, ",-,-,-,-,-"), (9, "Subtotal,1,2,3,4,5"), (94, "Total,1,2,3,4,5")])
def test_a_row_without_a_date_is_no_observation(tmp_path, row, text):
    lines = (ROOT / "examples/bonds_data.csv").read_text().splitlines()
    lines.insert(row - 1, text)
    (tmp_path / "bonds_data.csv").write_text("\n".join(lines))
    (tmp_path / "bonds.mod").write_bytes((ROOT / "examples/bonds.mod").read_bytes())
    with pytest.raises(nk.InputError, match=f"row {row}: it has no date"):
        nk.Objective.from_dynare(tmp_path / "bonds.mod")
