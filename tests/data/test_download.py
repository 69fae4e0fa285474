"""The data set by the paper's definitions, from a folder and from a server on loopback."""

import gzip
import os
import socket
import threading
import time
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from requests.utils import default_user_agent
from scipy.integrate import quad

import nkbayes as nk
from nkbayes.cli import main
from nkbayes.data import download, publishers
from nkbayes.data.build import svensson_yields
from nkbayes.data.publishers import FILES, address_of, read_published
from nkbayes.data.us import monthly_series, quarterly_series

pytestmark = pytest.mark.filterwarnings("error::nkbayes.data.columns.DataWarning")

NONDURABLES, SERVICES = "A796RX0Q048SBEA", "A797RX0Q048SBEA"
YIELDS = [f"SVENY{years:02}" for years in range(1, 11)]
PATHS = {f"/graph/fredgraph.csv?id={name}": name for name in FILES[:-1]}
PATHS["/data/yield-curve-tables/feds200628.csv"] = "feds200628"


def fred_file(name, series):
    table = series.loc[series.first_valid_index() : series.last_valid_index()].to_timestamp()
    return table.to_csv(header=[name], index_label="observation_date", lineterminator="\n").encode()


def board_file(table):
    preamble = '"Note: made up, for tests."\n\nSeries,Compounding Convention,Mnemonic(s)\n'
    preamble += "Parameters,N/A,BETA0 to TAU2\n\n"
    return (preamble + table.to_csv(index_label="Date", na_rep="NA", lineterminator="\n")).encode()


def flat_curves(days):
    """At every maturity the yield is the day of the month."""
    days = pd.DatetimeIndex(days)
    table = pd.DataFrame({name: days.day.to_numpy(float) for name in ["BETA0", *YIELDS]}, days)
    table.loc[days < "1971-08-16", YIELDS[7:]] = np.nan
    return table.assign(BETA1=0, BETA2=0, BETA3=0, TAU1=0.5, TAU2=-999.99)


@pytest.fixture(scope="module")
def files():
    """The shipped series in FRED's layout, and a made-up curve in the Board's."""
    monthly, quarterly = monthly_series(), quarterly_series()
    deflator = quarterly["pcectpi"] * monthly["popthm"].groupby(monthly.index.asfreq("Q")).mean() / 1e8
    series = {name: monthly[name.lower()] for name in ("PAYEMS", "CPILFESL", "TB3MS")}
    series["COMPRNFB"] = quarterly["comprnfb"]
    series |= {NONDURABLES: quarterly["pcnd"] / deflator, SERVICES: quarterly["pcesv"] / deflator}
    curve = board_file(flat_curves(pd.date_range("1961-06-01", "2022-09-30", freq="BQE")))
    return {name: fred_file(name, values) for name, values in series.items()} | {"feds200628": curve}


class Publisher(BaseHTTPRequestHandler):
    """Serves `server.files`. A request for PAYEMS first meets the next of `server.faults`."""

    def do_GET(self):
        name = PATHS[self.path]
        self.server.requests[name] += 1
        body = self.server.files[name]
        fault = self.server.faults.pop(0) if name == "PAYEMS" and self.server.faults else None
        if name == "PAYEMS":
            self.server.agents.append(self.headers["User-Agent"])
        half = body[: body.index(b"\n", len(body) // 2) + 1]  # would parse, if it were believed
        match fault:
            case None:
                self.reply(gzip.compress(body), Content_Encoding="gzip")
            case int():
                self.reply(b"", fault, Retry_After=3600)
            case bytes():
                self.reply(fault)
            case "cut":
                self.reply(half, Content_Length=len(body))
            case "cut chunks":
                self.reply(b"%x\r\n%s\r\n" % (len(half), half), Content_Length=None, Transfer_Encoding="chunked")
            case "cut, no length" | "whole, no length":
                self.reply(half if "cut" in fault else body, Content_Length=None)
            case "silence":
                self.server.finished.wait(30)

    def reply(self, body, status=200, **headers):
        self.send_response(status)
        for name, value in ({"Content_Length": len(body)} | headers).items():
            if value is not None:
                self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def server(files, monkeypatch, tmp_path):
    """Every test has one. The addresses, their defaults and name look-up all lead nowhere else."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), Publisher)
    server.files, server.faults, server.requests, server.pauses = dict(files), [], Counter(), []
    server.finished, server.agents = threading.Event(), []
    for name in ("FRED_URL", "BOARD_URL"):
        monkeypatch.setenv(f"NKBAYES_{name}", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setattr(publishers, name, "")
    monkeypatch.setenv("NKBAYES_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "*")
    look_up = socket.getaddrinfo

    def loopback_only(host, *args, **kwargs):
        assert host == "127.0.0.1"
        return look_up(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", loopback_only)
    clock = SimpleNamespace(time=time.time, monotonic=time.monotonic, sleep=server.pauses.append)
    monkeypatch.setattr(download, "time", clock)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.finished.set()
    server.shutdown()
    server.server_close()


@pytest.fixture
def folder(files, tmp_path):
    (folder := tmp_path / "saved").mkdir()
    for name, content in files.items():
        (folder / f"{name}.csv").write_bytes(content)
    return folder


def fetch_payrolls():
    return download.fetch(address_of("PAYEMS"), lambda *file: read_published("PAYEMS", *file)).content


def cache_files(tmp_path):
    return list(tmp_path.glob("cache/downloads/*"))


def test_a_folder_gives_the_series_definitions(folder, server, us):
    data = nk.build_us(folder=folder)
    assert list(data) == list(us)
    pd.testing.assert_frame_equal(data.iloc[:, :5], us.iloc[:, :5], atol=1e-9)
    assert set(data.loc["1961Q3"].iloc[5:]) == {29}  # a Friday
    assert not server.requests


def test_the_command_prints_the_same_from_the_server_and_from_a_folder(folder, server, capsys):
    def printed(*options):
        with pytest.raises(SystemExit, match="0"):
            main(["data", "--start", "2019Q1", *options])
        return capsys.readouterr().out

    assert printed("--download") == printed("--from", str(folder)) != printed()
    assert set(server.requests) == set(FILES)


def test_nothing_is_downloaded_unasked(folder, server):
    with pytest.raises(nk.InputError, match="PAYEMS has not been downloaded.*--download"):
        nk.build_us()
    with pytest.raises(nk.InputError, match="True or False"):
        nk.build_us(download="no")
    with pytest.raises(nk.InputError, match="after its end"):
        nk.build_us("2000Q1", "1999Q1", download=True)
    with pytest.raises(nk.InputError, match="absent cannot be used"):
        nk.build_us(folder=folder / "absent")
    (folder / "TB3MS.csv").unlink()
    with pytest.raises(nk.InputError, match=r"lacks these files:\n  TB3MS.csv from http.*\?id=TB3MS$"):
        nk.build_us(folder=folder)
    assert not server.requests


def test_a_download_is_made_once_and_then_serves_offline(folder, server):
    expected = nk.build_us(folder=folder)
    for allowed in (True, True, False):
        pd.testing.assert_frame_equal(nk.build_us(download=allowed), expected)
    assert server.requests == dict.fromkeys(FILES, 1)


def test_a_download_completes_a_folder_and_overwrites_nothing(folder, server, files):
    (folder / "TB3MS.csv").unlink()
    nk.build_us(folder=folder, download=True)
    assert server.requests == {"TB3MS": 1}
    assert (folder / "TB3MS.csv").read_bytes() == files["TB3MS"]


FAULTS = {
    503: "answered 503",
    429: "answered 429",
    "cut": "cut off",
    "cut chunks": "cut off",
    "hang up": "no connection",
    b"<!DOCTYPE html><p>Down for maintenance": "a web page",
    b"": "no observations",
    b"observation_date,PAYEMS\n2019-08-01,151000\n2019-09-01,15": "row 3: 15 cannot be the level",
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_tried_three_times_and_never_kept(server, files, tmp_path, fault):
    server.faults = [fault] * 5
    with pytest.raises(nk.InputError, match=f"Could not download http.*id=PAYEMS: .*{FAULTS[fault]}"):
        fetch_payrolls()
    assert server.requests["PAYEMS"] == 3
    assert server.pauses == ([30, 30] if isinstance(fault, int) else [1, 4])
    assert not cache_files(tmp_path)
    assert fetch_payrolls() == files["PAYEMS"]


def test_a_reply_of_unstated_length_must_come_twice_alike(server, files):
    server.faults = ["cut, no length", *["whole, no length"] * 3]
    assert fetch_payrolls() == files["PAYEMS"]
    assert server.requests["PAYEMS"] == 4


def test_a_retry_goes_by_the_librarys_own_name(server, files):
    server.faults = [503]
    assert fetch_payrolls() == files["PAYEMS"]
    assert server.agents == [f"nkbayes {default_user_agent()}", default_user_agent()]


def test_a_silent_server_is_given_up(server, monkeypatch):
    monkeypatch.setattr(download, "SILENCE_LIMIT", 0.05)
    server.faults = ["silence"] * 3
    with pytest.raises(nk.InputError, match="silent for 0.05 s"):
        fetch_payrolls()


@pytest.mark.parametrize(
    ("faults", "limits", "message"),
    [([404], {}, "404"), ([], {"MAX_BYTES": 100}, "larger than"), ([], {"TRANSFER_LIMIT": -1}, "took more")],
)
def test_what_will_not_pass_is_tried_once(server, monkeypatch, faults, limits, message):
    server.faults = faults
    for name, limit in limits.items():
        monkeypatch.setattr(download, name, limit)
    with pytest.raises(nk.InputError, match=message):
        fetch_payrolls()
    assert server.requests["PAYEMS"] == 1


def test_an_old_copy_is_renewed_or_else_used_with_a_warning(server, files, tmp_path):
    fetch_payrolls()
    os.utime(*cache_files(tmp_path), (1e9, 1e9))
    server.faults, server.files["PAYEMS"] = [403], files["PAYEMS"] + b"2022-10-01,153000\n"
    with pytest.warns(nk.DataWarning, match="403.* The copy of 2001-09-0. is used"):
        assert fetch_payrolls() == files["PAYEMS"]
    assert fetch_payrolls().endswith(b"153000\n")


def test_a_damaged_or_unwritable_cache_costs_a_download(files, tmp_path, monkeypatch):
    fetch_payrolls()
    (copy,) = cache_files(tmp_path)
    copy.write_bytes(b"\0" * 99)
    assert fetch_payrolls() == files["PAYEMS"] == copy.read_bytes()
    monkeypatch.setenv("NKBAYES_CACHE_DIR", str(copy))
    with pytest.warns(nk.DataWarning, match="could not be kept"):
        assert fetch_payrolls() == files["PAYEMS"]


def test_a_mirrors_address_is_checked_and_its_password_not_shown(server, monkeypatch):
    server.faults = [401]
    monkeypatch.setenv("NKBAYES_FRED_URL", f"http://me:secret@127.0.0.1:{server.server_port}")
    with pytest.raises(nk.InputError, match="download http://127.0.0.1"):
        fetch_payrolls()
    monkeypatch.setenv("NKBAYES_FRED_URL", "")
    with pytest.raises(nk.InputError, match="NKBAYES_FRED_URL must be an address"):
        address_of("PAYEMS")


def test_the_end_of_the_sample(folder):
    pd.testing.assert_frame_equal(nk.build_us(end=None, folder=folder), nk.build_us(end="2022Q2", folder=folder))
    with pytest.warns(nk.DataWarning, match="no value for wage in 2022Q3"):
        assert nk.build_us(end="2022Q3", folder=folder).isna().sum().sum() == 1
    with pytest.raises(nk.InputError, match="out of range: the series cover .* to 2022Q3"):
        nk.build_us(end="2022Q4", folder=folder)


def test_an_unpublished_month_and_a_short_history_are_pointed_out(folder):
    monthly = monthly_series()
    (folder / "CPILFESL.csv").write_bytes(fred_file("CPILFESL", monthly["cpilfesl"].drop(pd.Period("2015-10"))))
    with pytest.warns(nk.DataWarning, match="no value for inflation in 2015Q4, 2016Q4"):
        nk.build_us(folder=folder)
    (folder / "PAYEMS.csv").write_bytes(fred_file("PAYEMS", monthly["payems"].loc["1955":]))
    with pytest.warns(nk.DataWarning, match="PAYEMS starts in 1955-01, so its trend differs"):
        nk.build_us(end="2007Q4", folder=folder)


def test_files_saved_again_by_a_spreadsheet(folder):
    expected = nk.build_us(folder=folder)
    payrolls = pd.read_csv(folder / "PAYEMS.csv", index_col=0, parse_dates=True)
    payrolls.to_csv(folder / "PAYEMS.csv", sep=";", decimal=",", date_format="%d.%m.%Y", encoding="utf-16")
    with pd.ExcelWriter(folder / "tb3ms.xlsx") as book:
        pd.DataFrame([["TB3MS", "Data Updated: 2022-10-03"]]).to_excel(
            book, sheet_name="README", header=False, index=False
        )
        pd.read_csv(folder / "TB3MS.csv", index_col=0, parse_dates=True).to_excel(book, sheet_name="Monthly")
    with pytest.raises(nk.InputError, match="has both"):
        nk.build_us(folder=folder)
    (folder / "TB3MS.csv").unlink()
    pd.testing.assert_frame_equal(nk.build_us(folder=folder), expected)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("PAYEMS", "DATE,PAYEMS_PCH\n2000-01-01,0.2\n2000-02-01,0.1", "row 1: there is no column PAYEMS,"),
        ("PAYEMS", "DATE,PAYEMS\n2000-01-01,-3\n2000-02-01,-3", "row 2: -3 cannot be the level"),
        ("TB3MS", "DATE,TB3MS\n2000-01-01,5\n2000-04-01,5", "a value for each month"),
        ("TB3MS", "DATE,TB3MS\n2000-01-03,5\n2000-01-04,5", "row 3: duplicate month 2000-01"),
        ("TB3MS", "DATE,TB3MS\n2000-01-01,5\n2000-02-01,5x", "row 3, column 'tb3ms': '5x' is not a number"),
        ("feds200628", "Date,SVENY01\n2000-03-31,5", "no column SVENY02"),
        ("feds200628", flat_curves(["2000-03-01"]).to_csv(), "no quarter's last trading day"),
        ("feds200628", flat_curves(["2000-03-31"]).to_csv()[:-20], "row 2: .* but the header"),
    ],
)
def test_wrong_files_are_refused(name, text, message):
    with pytest.raises(nk.InputError, match=f"^saved.csv.*{message}"):
        read_published(name, text.encode(), "saved.csv")


def test_the_last_trading_day():
    def days_taken(until):
        curves = flat_curves(pd.bdate_range("2023-12-01", until))
        curves.loc["2024-03-29":"2024-03-29"] = curves.loc["2024-05-01":"2024-06-30"] = np.nan
        return read_published("feds200628", board_file(curves.iloc[::-1]), "curve")[10].fillna(0).tolist()

    assert days_taken("2024-03-27") == [29]
    assert days_taken("2024-09-27") == [29, 28]  # Good Friday; a quarter without its end; one not yet over
    assert days_taken("2024-09-30") == [29, 28, 0, 30]


def test_svensson_yields_are_averages_of_his_forward_rates():
    def forward(n):
        return 4 + (-1.5 + 2 * n / 0.7) * np.exp(-n / 0.7) - 3 * n / 9 * np.exp(-n / 9)

    curve = pd.DataFrame([{"beta0": 4, "beta1": -1.5, "beta2": 2, "beta3": -3, "tau1": 0.7, "tau2": 9}])
    np.testing.assert_allclose(svensson_yields(curve).iloc[0], [quad(forward, 0, n)[0] / n for n in range(1, 11)])


def test_the_publishers_series_give_the_papers_data(shared, paper_data, server, tmp_path):
    def extract(file, frequency=None):
        table = pd.read_csv(shared / "data" / "publishers" / f"{file}.csv", index_col=0, parse_dates=True)
        return table.to_period(frequency) if frequency else table

    def carried_back(series, earlier):
        first = series.index[0]
        return series.combine_first(earlier.loc[:first] * series[first] / earlier[first])

    def by_month(series):
        return series.resample("M").ffill()

    def by_quarter(series):
        return series.groupby(series.index.asfreq("Q")).mean()

    fred_qd = extract("fredqd_through_2019q3", "Q")
    population = by_quarter(extract("popthm_through_2020m01", "M")["POPTHM"]) / 1e6
    series = {
        "PAYEMS": by_month(carried_back(fred_qd["PAYEMS"], by_quarter(extract("payems_monthly", "M")["PAYEMS"]))),
        "COMPRNFB": carried_back(fred_qd["COMPRNFB"], extract("comprnfb_1947_1960", "Q")["COMPRNFB"]),
        NONDURABLES: fred_qd["PCNDx"] / population,
        SERVICES: fred_qd["PCESVx"] / population,
        "CPILFESL": by_month(fred_qd["CPILFESL"]),
        "TB3MS": extract("tb3ms_monthly", "M")["TB3MS"],
    }
    parameters = extract("gsw_8to10y_1961_1971_recovered").drop(columns=YIELDS[7:]).assign(BETA3=0, TAU2=-999.99)
    server.files = {name: fred_file(name, values) for name, values in series.items()}
    server.files["feds200628"] = board_file(extract("gsw_month_end").join(parameters))
    for allowed in (True, False):
        built = nk.build_us(folder=tmp_path / "new", download=allowed)
        pd.testing.assert_frame_equal(built, paper_data, atol=1e-4, rtol=0)


def test_files_as_their_publishers_serve_them(shared, paper_data, server):
    def served(name, file, column=None):
        content = (shared / "data" / "as-downloaded" / f"{file}.csv").read_bytes()
        server.files[name] = content.replace(column.encode(), name.encode()) if column else content
        return download.fetch(address_of(name), lambda *file: read_published(name, *file)).values

    with pytest.raises(nk.InputError, match="duplicate month 2010-01"):
        served("TB3MS", "DTB3", "DTB3")
    assert served(SERVICES, "B230RC0Q173SBEA", "B230RC0Q173SBEA").loc["1992Q2", SERVICES] == 256439
    curve = served("feds200628", "feds200628_excerpt")
    np.testing.assert_allclose(curve, paper_data.loc[:"1961Q2", "yield_1y":], atol=1e-4)
    yields_only = (shared / "data" / "as-downloaded" / "FED-SVENY_head.csv").read_bytes()
    assert read_published("feds200628", yields_only, "curve").iloc[-1][[1, 10]].tolist() == [4.5352, 3.5217]
