"""Annual, monthly and undated data, and names that only their case tells apart."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import small_models
from scipy import stats

import nkbayes as nk
from nkbayes.data import to_csv
from nkbayes.data.periods import between, from_labels

pytestmark = pytest.mark.filterwarnings("error::nkbayes.data.columns.DataWarning")

HERE = Path(__file__).parent
PLAIN = {"moments": "none", "likelihood_weight": 1, "presample": 0}
YEARS = pd.period_range("1961", periods=3, freq="Y", name="year")
MONTHS = pd.period_range("1961-11", periods=3, freq="M", name="month")
NUMBERS = pd.Index([1, 2, 3], name="period")


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "mine.csv").write_text(text)
        return nk.read_data(tmp_path / "mine.csv")

    return read


@pytest.mark.parametrize(
    ("header", "dates", "index"),
    [
        ("year", "1961|1962|1963", YEARS),
        ("", "1961|1962|1963", YEARS),
        ("", "1961Y|1962Y|1963Y", YEARS),
        ("date", "1961-01-01|1962-01-01|1963-01-01", YEARS),
        ("date", "1/7/1961|1/7/1962|1/7/1963", YEARS),
        ("month", "1961-11|1961-12|1962-01", MONTHS),
        ("", "1961M11|1961M12|1962M1", MONTHS),
        ("obs", "1961:11|1961:12|1962:1", MONTHS),
        ("date", "1/11/1961|1/12/1961|1/1/1962", MONTHS),
        ("year,month", "1961,11|1961,12|1962,01", MONTHS),
        ("year,month", "1961,Nov|1961,Dec|1962,Jan", MONTHS),
        ("", "0|1|2", NUMBERS),
        ("", "1Y|2Y|3Y", NUMBERS),
        ("obs", "5|6|7", NUMBERS + 4),
    ],
)
def test_the_dates_show_their_frequency(read, header, dates, index):
    data = read(f"{header},y\n" + "".join(f"{date},{n}.5\n" for n, date in enumerate(dates.split("|"))))
    pd.testing.assert_frame_equal(data, pd.DataFrame({"y": [0.5, 1.5, 2.5]}, index))
    pd.testing.assert_frame_equal(read(to_csv(data)), data)
    pd.testing.assert_frame_equal(nk.read_data(data), data)
    pd.testing.assert_index_equal(from_labels(data.index.astype(str)), index)


def test_quarters_that_are_a_year_apart_stay_quarters(read):
    with pytest.warns(nk.DataWarning, match="no row for 1962Q1 to 1962Q3"):
        assert len(read("quarter,y\n1961Q4,1\n1962Q4,2")) == 5


@pytest.mark.parametrize(
    "text", ["y\n.5\nNaN\n2", "Title\n\ny\n.5\nNA\n2\n\n", "y;x\n0,5;1\n;2\n2;3", "y\n\n.5\n\n.\n\n2"]
)
def test_rows_without_dates_are_numbered(read, text):
    pd.testing.assert_series_equal(read(text)["y"], pd.Series([0.5, np.nan, 2], NUMBERS, name="y"))


def test_missing_values_at_either_end_keep_their_periods(read):
    np.testing.assert_array_equal(read("y,x\nNaN,NaN\n1,2\nNaN,NaN")["y"], [np.nan, 1, np.nan])


@pytest.mark.parametrize("text", ["y\n1\n\n2", "y,x\n1,1\n,\n2,2\n\n"])
def test_an_empty_row_without_a_date_keeps_its_place(read, text):
    with pytest.warns(nk.DataWarning, match="row 3 is empty"):
        np.testing.assert_array_equal(read(text)["y"], [1, np.nan, 2])


@pytest.mark.parametrize(("index", "start"), [(YEARS, "1962"), (MONTHS, "1961M12"), (NUMBERS, "2")])
def test_a_sample_is_cut_in_the_datas_own_periods(index, start):
    data = pd.DataFrame({"y": [1.0, 2, 3]}, index)
    assert list(between(data, start, None, "mine")["y"]) == [2, 3]
    with pytest.raises(nk.InputError, match="mine runs from"):
        between(data, str(index[2]), start, "mine")


def ar1(series, persistence, sd):
    first = stats.norm.logpdf(series[0], scale=sd / np.sqrt(1 - persistence**2))
    return first + stats.norm.logpdf(series[1:], persistence * series[:-1], sd).sum()


@pytest.fixture(scope="module")
def by_case():
    return nk.read_dynare(HERE / "names-by-case.mod")


def test_an_exact_name_wins_over_a_loose_one(by_case):
    objective = nk.Objective(by_case, HERE / "names-by-case.csv", **PLAIN)
    data = pd.read_csv(HERE / "names-by-case.csv")
    expected = ar1(data["y"].to_numpy(), 0.8, 0.5) + ar1(data["Y"].to_numpy(), 0.25, 0.3)
    assert objective.evaluate().log_likelihood == pytest.approx(expected) == pytest.approx(-33.889378)


def test_one_column_does_not_serve_two_names(by_case):
    with pytest.raises(nk.InputError, match="no column 'Y'"):
        nk.Objective(by_case, HERE / "undated.csv", **PLAIN)


def test_another_variables_column_is_not_taken_in_silence(tmp_path, read):
    (tmp_path / "one.mod").write_text((HERE / "names-by-case.mod").read_text().replace("varobs y Y", "varobs y"))
    model = nk.read_dynare(tmp_path / "one.mod")
    with pytest.warns(nk.DataWarning, match="no column 'y', so 'Y' was taken, which is also another variable"):
        nk.Objective(model, read("Y\n1\n2\n3"), **PLAIN)
    objective = nk.Objective(model, HERE / "undated.csv", **PLAIN)
    assert objective.evaluate().log_likelihood == pytest.approx(ar1(objective.data["y"].to_numpy(), 0.8, 0.5))
    assert nk.Results(objective).history(["y", "Y"]).data.isnull().all("period").to_numpy().tolist() == [False, True]


@pytest.mark.parametrize("index", [YEARS, MONTHS, NUMBERS])
def test_a_model_with_dated_errors_or_yields_needs_quarters(baseline, us, index):
    with pytest.raises(nk.InputError, match="Give it quarterly data|no dates"):
        nk.Objective(baseline, us.iloc[:3].set_axis(index))


@pytest.mark.parametrize("unit", ["year", "month", "period"])
def test_results_are_labelled_by_the_datas_periods(small_objective, unit):
    index = from_labels([{"year": "1961", "month": "1961-04", "period": "1"}[unit]] * 40)
    objective = small_objective.replace(data=small_objective.data.set_axis(index))
    results, quarterly = nk.Results(objective), nk.Results(small_objective)
    np.testing.assert_array_equal(results.history().values, quarterly.history().values)
    forecast = results.forecast(periods=2, origin=str(index[-2]))
    assert list(forecast.values.indexes[unit]) == [index[-1], index[-1] + 1]
    shaded = any(patch.get_label() == "NBER recession" for patch in results.history().plot().axes[0].patches)
    assert shaded == (unit == "year")
    assert forecast.plot().axes


@pytest.mark.slow
@pytest.mark.parametrize("first", ["1961", "1"])
def test_runs_on_such_data_resume_compare_and_report(tmp_path, first):
    from nkbayes.report.contents import Report
    from nkbayes.runs.checkpoint import saved_problem

    model, index = small_models.autoregression, from_labels([first] * 40)
    objective = nk.Objective(
        model, model.solve().simulate(40, seed=1, measurement_errors=True).set_axis(index), **PLAIN
    )
    runs = {"a": tmp_path / "a", "b": tmp_path / "b"}
    for seed, folder in enumerate(runs.values()):
        nk.sample(objective, draws=60, tune=60, chains=2, method="nuts", cores=1, seed=seed, folder=folder)
    pd.testing.assert_index_equal(saved_problem(runs["a"]).objective.periods, index)
    for options in ({}, {"method": "lfo", "quarters": 2}):
        comparison = nk.compare(runs, cores=1, **options)
        assert comparison.title.endswith(f"to {index[-1]}")
        assert comparison.plot().axes
    assert f"40 {index.name}s" in Report(nk.load_run(runs["a"]), 4).html(cores=1)
