"""The files that Dynare takes beside CSV: old and new workbooks, .mat and .m."""

import datetime

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from scipy.io import savemat

import nkbayes as nk
from nkbayes.data.reader import data_of, table_in
from nkbayes.data.workbooks import Choice

pytestmark = pytest.mark.filterwarnings("error::nkbayes.data.columns.DataWarning")

SERIES = {"y": [0.5, np.nan, 2.0], "R": [0.01, 0.02, 0.03]}
EXPECTED = pd.DataFrame(SERIES, pd.Index([1, 2, 3], name="period"))
ROWS = [["date", "y", "r"], *([datetime.datetime(1961, 3 * n, 30), n + 0.5, n / 100] for n in (1, 2, 3))]


@pytest.fixture(params=["xls", "xlsx"])
def workbook(request, tmp_path):
    """Notes, and then a sheet whose last column is shown in percent."""
    path = tmp_path / f"mine.{request.param}"
    if request.param == "xls":
        book = xlwt.Workbook()
        book.add_sheet("Notes").write(0, 0, "From the BEA")
        sheet = book.add_sheet("Data")
        styles = [xlwt.easyxf(num_format_str=form) for form in ("YYYY-MM-DD", "General", "0.0%")]
        for row, column in np.ndindex(4, 3):
            sheet.write(row, column, ROWS[row][column], styles[column])
    else:
        book = openpyxl.Workbook()
        book.active.append(["From the BEA"])
        sheet = book.create_sheet("Data")
        for row in ROWS:
            sheet.append(row)
            sheet.cell(sheet.max_row, 3).number_format = "0.0%"
    book.save(path)
    return path


def test_a_workbook_is_read_as_it_is_shown(workbook):
    data = nk.read_data(workbook)
    assert data.to_dict("list") == {"y": [1.5, 2.5, 3.5], "r": [1, 2, 3]}
    assert str(data.index[0]) == "1961Q1"


@pytest.mark.parametrize("sheet", ["Data", "2"])
def test_a_chosen_range_is_read_as_it_is_stored(workbook, sheet):
    data = data_of(table_in(workbook, {}, choice=Choice(sheet, "B1:C3")))
    assert data.to_dict("list") == {"y": [1.5, 2.5], "r": [0.01, 0.02]}


@pytest.mark.parametrize(
    ("choice", "message"),
    [(Choice("Dta"), "Did you mean 'Data'"), (Choice("Data", "B1-C3"), "not a range"), (Choice(), "no observations")],
)
def test_a_wrong_choice_is_named(workbook, choice, message):
    with pytest.raises(nk.InputError, match=message):
        table_in(workbook, {}, choice=choice)


def save_as_hdf5(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            file[name] = np.atleast_2d(values)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize("save", [savemat, save_as_hdf5])
def test_the_vectors_of_a_mat_file(tmp_path, save):
    save(tmp_path / "mine.mat", SERIES | {"scale": 100.0, "table": np.eye(3)})
    pd.testing.assert_frame_equal(nk.read_data(tmp_path / "mine.mat"), EXPECTED, check_like=True)


def test_a_mat_file_may_have_dates_and_vectors_of_other_lengths(tmp_path):
    savemat(path := tmp_path / "mine.mat", SERIES | {"INIT__": "1961M11", "level": np.arange(4.0)})
    with pytest.warns(nk.DataWarning, match="were left out: level"):
        assert str(nk.read_data(path).index[-1]) == "1962-01"
    assert list(data_of(table_in(path, {}, ["level"]))) == ["level"]
    with pytest.raises(nk.InputError, match="y has 3, level has 4"):
        table_in(path, {}, ["y", "level"])


def test_a_damaged_mat_file(tmp_path):
    (tmp_path / "mine.mat").write_text("# Created by Octave\n")
    with pytest.raises(nk.InputError, match="mine.mat is not a readable .mat file"):
        nk.read_data(tmp_path / "mine.mat")
