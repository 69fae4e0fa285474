"""Files as people save them give one table, or a message with row and cause."""

import datetime
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

from nkbayes.data import read_data, require_columns, to_csv
from nkbayes.data.columns import DataWarning
from nkbayes.data.workbooks import MAX_ROWS
from nkbayes.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::nkbayes.data.columns.DataWarning")

CLEAN = "quarter,labor,yield_3m\n1961Q2,-4.25,2.33\n1961Q3,,2.125\n1961Q4,0.5,2.6\n"
EXPECTED = pd.DataFrame(
    {"labor": [-4.25, np.nan, 0.5], "yield_3m": [2.33, 2.125, 2.6]},
    index=pd.period_range("1961Q2", periods=3, freq="Q", name="quarter"),
)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        path = tmp_path / "mine.csv"
        path.write_bytes(text.encode(encoding))
        return read_data(path, **options)

    return read


@pytest.fixture
def workbook(tmp_path):
    """The clean table on the second sheet, under a title; `read` saves and reads it."""
    book = openpyxl.Workbook()
    book.active.append(["Notes on the data"])
    sheet = book.create_sheet("Data")
    sheet.append(["U.S. data"])
    sheet.append([None, "Date", "Labor", "Yield 3m"])
    sheet.append([None, datetime.datetime(1961, 6, 30), -4.25, 0.0233])
    sheet.append([None, datetime.datetime(1961, 9, 30), "#N/A", 0.02125])
    sheet.append([None, datetime.datetime(1961, 12, 31), "0.5", 0.026])
    for cell in sheet["D"]:
        cell.number_format = "0.00%"

    def read():
        book.save(tmp_path / "mine.xlsx")
        return read_data(tmp_path / "mine.xlsx")

    return sheet, read


def assert_expected(data):
    pd.testing.assert_frame_equal(data, EXPECTED, check_exact=True)


def with_dates(dates):
    text = CLEAN
    for quarter, date in zip(["1961Q2", "1961Q3", "1961Q4"], dates.split("|"), strict=True):
        text = text.replace(f"\n{quarter},", f'\n"{date}",')
    return text


LAYOUTS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"(-?\d)\.(\d+)", r'"\1,\2"', CLEAN),
    "titles and notes": f"U.S. data; final\nDate,2024-01-31\n\n{CLEAN}\n,,\nSource: BLS, 2024\n1) revised",
    "comment and empty rows": CLEAN.replace("1961Q3", ",,\n# a strike, 1961\n1961Q3"),
    "untidy headers": CLEAN.replace("quarter,labor,yield_3m", " Quarter , LABOR\N{NO-BREAK SPACE},Yield 3M"),
    "unnamed dates": CLEAN.removeprefix("quarter"),
    "dates last, shuffled": "labor,yield_3m,when\n0.5,2.6,1961Q4\n-4.25,2.33,1961Q2\n,2.125,1961Q3",
    "year and quarter": CLEAN.replace("quarter", "year,quarter").replace("Q", ","),
    "decimal years": with_dates("1961.25|1961.5|1961.75").replace("quarter", "t"),
    "row numbers": ",quarter,labor,yield_3m\n0,1961Q2,-4.25,2.33\n1,1961Q3,,2.125\n2,1961Q4,0.5,2.6",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "percent signs": CLEAN.replace("2.33", "2.33%").replace("2.6", "2.6 %"),
    "typeset minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "brackets for a minus": CLEAN.replace("-4.25", "(4.25)"),
    **{f"missing as {mark}": CLEAN.replace(",,", f",{mark},") for mark in [".", "NA", "#N/A", "NaN", " "]},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout):
    assert_expected(read(LAYOUTS[layout]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_own_names(read, encoding):
    text = CLEAN.replace("quarter,labor", "Période,Beschäftigung").replace("\n", "\r\n")
    assert_expected(read(text, encoding, columns={"Période": "quarter", "BESCHÄFTIGUNG": "labor"}))


@pytest.mark.parametrize(
    "dates",
    [
        "1961-Q2|1961 q3|1961Q4",
        "Q2 1961|Q3-1961|4Q1961",
        "1961:2|1961:3|1961:04",
        "1961:02:00|1961:03:00|1961:04:00",
        "1961.25|1961.50|1961,75",
        "1961-04-01|1961-08-15 00:00:00|1961-12-31T23:59:59-05:00",
        "19610630|1961-09|1961M12",
        "6/30/1961|9/30/1961|12/31/1961",
        "30.06.1961|01.07.1961|31.12.1961",
        "4/1/1961|7/1/1961|10/1/1961",
        "1/4/1961|1/7/1961|1/10/1961",
        "Apr 1961|30-Sep-1961|December 31, 1961",
        "22372|22463|22646",
    ],
)
def test_ways_to_write_a_quarter(read, dates):
    assert_expected(read(with_dates(dates)))


@pytest.mark.parametrize("encoding", ["cp1250", "cp1251", "cp932"])
def test_a_title_in_another_code_page(read, encoding):
    title = {"cp1250": "Štvrťročné údaje", "cp1251": "Ѓ данные", "cp932": "米国データ、四半期"}[encoding]
    assert_expected(read(f"{title}\n{CLEAN}", encoding))


def test_thousands_separators_that_leave_no_doubt(read):
    assert list(read('date,gdp\n1961Q2,"3,440.9"\n1961Q3,"1,234,567"')["gdp"]) == [3440.9, 1234567]
    assert list(read("date;gdp\n1961Q2;3.440,9\n1961Q3;1 234")["gdp"]) == [3440.9, 1234]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (with_dates("1/4/1961|1/7/1962|1/10/1963"), "row 2: the date '1/4/1961' is ambiguous"),
        (with_dates("6/30/1961|30/9/1961|1961Q4"), "row 3: .* different orders"),
        (with_dates("6/30/61|9/30/61|12/31/61"), "row 2: .* four digits"),
        (with_dates("1961.2|1961.3|1961.4"), "row 2: the date '1961.2' is ambiguous"),
        (with_dates("1961Q5|1961Q3|1961Q4"), "row 2: '1961Q5' is not a quarter"),
        (with_dates("1961Q2||1961Q4"), "row 3: the date is missing"),
        (with_dates("1961Q2|1961Q3|#REF!"), "row 4: '#REF!' is not a quarter"),
        (with_dates("1961Q2|1961Q3|1961Q2"), "row 4: duplicate quarter 1961Q2, which is also in row 2"),
        (with_dates("1961-04-13|1961-04-14|1961-04-15"), "row 3: duplicate quarter .* daily"),
        ("date,labor\nJan 1961,1\nApirl 1961,2", "row 3: 'Apirl 1961' is not a quarter"),
        (CLEAN + "Mean,1.0,2.0", "row 5: 'Mean' is not a quarter"),
        ("Title\n\n" + CLEAN.replace("0.5", "0.5p"), "row 6, column 'labor': '0.5p' is not a number"),
        (CLEAN.replace("0.5", "1e999"), "row 4, column 'labor': '1e999' is not a finite number"),
        (CLEAN.replace("2.125", '"2,125"'), "row 3, column 'yield_3m': '2,125' is ambiguous"),
        ("date;jobs\n1961Q2;52.726\n1961Q3;53.517", "row 2, column 'jobs': '52.726' is ambiguous"),
        (CLEAN.replace("2.6", '"2,6"'), "row 4, column 'yield_3m': '2,6' does not use the decimal mark"),
        (CLEAN.replace("2.6", "2,6"), r"row 4: 4 cell.*, but the header \(row 1\) has 3"),
        (CLEAN.replace("0.5,", ""), "row 4: 2 cell"),
        (CLEAN + "1962Q1", "row 5: 1 cell"),
        ("date,,labor\n1961Q2,52726,1\n1961Q3,53517,2", "row 2: '52726' is in a column that has no name"),
        (CLEAN.replace("1961Q3", '"note\n1961Q3'), "row 3: a quotation mark is never closed"),
        (CLEAN.replace("labor", "yield 3m"), "2 columns named 'yield_3m'"),
        (CLEAN.replace("labor", ""), "row 2: '-4.25' is in a column that has no name"),
        (CLEAN.partition("\n")[2], "row 1: there is no header"),
        ("quarter,labor\n", "no observations"),
        ("", "no observations"),
        (CLEAN + "\n" * MAX_ROWS, "larger than the limit"),
    ],
    ids=lambda value: value[-30:],
)
def test_refusals_name_file_row_and_cause(read, text, message):
    with pytest.raises(InputError, match=message) as error:
        read(text)
    assert "mine.csv" in str(error.value)


def test_a_skipped_quarter_becomes_a_gap(read):
    with pytest.warns(DataWarning, match="mine.csv has no row for 1961Q3"):
        data = read(CLEAN.replace("1961Q3,,2.125\n", ""))
    np.testing.assert_array_equal(data["yield_3m"], [2.33, np.nan, 2.6])


@pytest.mark.parametrize("label", ["USA", "2024-01-31"])
def test_a_column_of_labels_is_left_out(read, label):
    with pytest.warns(DataWarning, match="column 'note' holds no numbers"):
        assert_expected(read(CLEAN.replace("\n", f",{label}\n").replace(label, "note", 1)))


def test_a_missing_value_code_is_pointed_out(read):
    with pytest.warns(DataWarning, match="row 3, column 'labor': -999 was read as a number"):
        read(CLEAN.replace(",,", ",-999,"))


def test_a_misspelt_own_name_gets_the_nearest(read):
    with pytest.raises(InputError, match="'labour'. Did you mean 'labor'"):
        read(CLEAN, columns={"labour": "hours"})


def test_a_workbook_is_read_as_it_is_shown(workbook):
    _, read = workbook
    assert_expected(read())


def test_quarters_that_excel_took_for_durations(workbook):
    sheet, read = workbook
    for row, quarter in zip((3, 4, 5), (2, 3, 4), strict=True):
        sheet.cell(row, 2, datetime.timedelta(hours=1961, minutes=quarter)).number_format = "[h]:mm:ss"
    assert_expected(read())


def test_an_oversized_workbook_is_refused_before_it_is_parsed(workbook, monkeypatch):
    monkeypatch.setattr("nkbayes.data.workbooks.MAX_CELLS", 10)
    monkeypatch.delattr(openpyxl, "load_workbook")
    with pytest.raises(InputError, match="mine.xlsx is larger than the limit"):
        workbook[1]()


def test_a_formula_without_a_result_is_not_a_missing_value(workbook):
    sheet, read = workbook
    sheet["C4"] = "=C3/2"
    with pytest.raises(InputError, match="sheet 'Data', row 4, column 'labor': '=C3/2' is not a number"):
        read()


def test_further_sheets_of_numbers_are_pointed_out(workbook):
    sheet, read = workbook
    sheet.parent.copy_worksheet(sheet)["C3"] = 99
    with pytest.warns(DataWarning, match="sheet 'Data' was read"):
        assert_expected(read())


@pytest.mark.parametrize(("content", "message"), [("PK\x03\x04cut", "not a readable"), ("ÐÏ\x11à", r"\.xls\)")])
def test_damaged_and_old_workbooks(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, "latin-1")


def test_a_clean_frame_keeps_its_values_and_names():
    values = np.random.default_rng(0).normal(size=(40, 4))
    values[:3, 0] = values[:, 3] = np.nan
    quarters = pd.period_range("1990Q1", periods=40, freq="Q", name="quarter")
    frame = pd.DataFrame(values, index=quarters, columns=["R", "r", " Time", "empty"])
    pd.testing.assert_frame_equal(read_data(frame), frame, check_exact=True)


FRAMES = {
    "timestamps": EXPECTED.to_timestamp(how="end").tz_localize("America/New_York"),
    "last months": EXPECTED.asfreq("M"),
    "fiscal quarters": EXPECTED.asfreq("Q-SEP"),
    "text index": EXPECTED.rename(index=str).rename_axis(None),
    "dates in a column": EXPECTED.reset_index().iloc[::-1],
    "two levels": EXPECTED.set_index(pd.MultiIndex.from_product([[1961], [2, 3, 4]], names=["year", "quarter"])),
    "nullable": EXPECTED.astype("Float64"),
    "text": EXPECTED.astype(str),
}


@pytest.mark.parametrize("form", FRAMES)
def test_frames(form):
    assert_expected(read_data(FRAMES[form]))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (EXPECTED.iloc[:0], "no rows"),
        (EXPECTED.iloc[[0, 1, 1]], "row 3: duplicate quarter 1961Q3"),
        (EXPECTED.fillna(np.inf), "row 2, column 'labor': 'inf' is not a finite number"),
        (EXPECTED.set_axis(pd.period_range("1961-03-28", periods=3, freq="W")), "not within one calendar quarter"),
        (EXPECTED.to_numpy(), "not ndarray"),
    ],
)
def test_bad_frames(source, message):
    with pytest.raises(InputError, match=message):
        read_data(source)


def test_required_columns_come_in_order_whatever_their_case():
    data = require_columns(EXPECTED.rename(columns=str.upper).assign(spare=1.0), ["yield_3m", "labor"])
    pd.testing.assert_frame_equal(data, EXPECTED[["yield_3m", "labor"]])
    assert list(require_columns(EXPECTED.assign(R=1.0, r=2.0), ["r", "R"]).iloc[0]) == [2.0, 1.0]


def test_required_columns_must_be_there_with_values():
    with pytest.raises(InputError, match="'yield_1y'.*'yield_3m'"):
        require_columns(EXPECTED, ["labor", "yield_1y"])
    with pytest.raises(InputError, match="'labor' has no values"):
        require_columns(EXPECTED.assign(labor=np.nan), ["labor"])
    with pytest.raises(InputError, match="several columns that may be 'Labor'"):
        require_columns(EXPECTED.assign(LABOR=1.0), ["Labor"])


def test_a_missing_column_names_the_file_even_after_a_second_reading(read):
    with pytest.raises(InputError, match=r"mine.csv \(header in row 2\) have no column 'wage'"):
        require_columns(read_data(read("Title\n" + CLEAN).iloc[1:]), ["wage"])


def test_csv_layout():
    assert to_csv(EXPECTED.iloc[:2]) == "quarter,labor,yield_3m\n1961Q2,-4.250000,2.330000\n1961Q3,,2.125000\n"


def test_headers_stay_text_in_a_spreadsheet_and_come_back(read):
    data = EXPECTED.set_axis(["=1+1", "-a,b"], axis="columns")
    assert to_csv(data).startswith("quarter,'=1+1,\"'-a,b\"\n")
    pd.testing.assert_frame_equal(read(to_csv(data)), data)
