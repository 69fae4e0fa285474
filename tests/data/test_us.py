"""The shipped data set and its builder."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

from nkbayes.data import load_us, read_data, recessions, to_csv
from nkbayes.data.build import (
    bootstrap_zero_yields,
    hamilton_cycle,
    last_month,
    quarterly_mean,
)
from nkbayes.support.errors import InputError
from nkbayes.support.shipped import shipped

SHARED = ROOT.parent / "shared" / "data"
PAPER_FILE = SHARED / "us-1961q2-2019q3.csv"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="needs third parties' files in ../shared/data")


@pytest.fixture(scope="module")
def us():
    return load_us()


def published(file, frequency):
    return pd.read_csv(SHARED / "publishers" / file, index_col=0, parse_dates=True).to_period(frequency)


def campbell_shiller_slope(data, years):
    long = data[f"yield_{years}y"]
    change = data[f"yield_{years - 1}y"].shift(-4) - long
    spread = (long - data["yield_1y"]) / (years - 1)
    return np.polyfit(spread.iloc[:-4], change.iloc[:-4], 1)[0]


def test_default_sample(us):
    pd.testing.assert_index_equal(us.index, pd.period_range("1961Q2", "2019Q3", freq="Q", name="quarter"))
    yields = [f"yield_{years}y" for years in range(1, 11)]
    assert list(us) == ["labor", "wage", "consumption_growth", "inflation", "yield_3m", *yields]
    assert np.isfinite(us.to_numpy()).all()
    assert us.loc["1961Q2", "yield_3m"] == 2.33
    assert us["consumption_growth"].mean() == pytest.approx(2.23, abs=0.005)
    slopes = [campbell_shiller_slope(us, years) for years in (3, 5, 7, 10)]
    assert slopes == pytest.approx([-1.21, -1.74, -2.12, -2.48], abs=0.005)


def test_only_the_end_of_the_sample_moves_the_trends(us):
    pd.testing.assert_frame_equal(load_us(start="Q1 1990"), us.loc["1990Q1":])
    change = (load_us(end=pd.Period("2007Q4")) - us).dropna().abs().max()
    assert list(change.index[change > 0]) == ["labor", "wage"]


def test_widest_sample_is_complete():
    assert load_us("1959Q2", "2022Q2").notna().to_numpy().all()


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        ({"start": "1959Q1"}, "out of range: the series cover 1959Q2 to 2022Q2"),
        ({"end": "2022Q3"}, "1961Q2 to 2022Q3 is out of range"),
        ({"start": "2000Q1", "end": "1999Q4"}, "starts in 2000Q1, after its end"),
        ({"end": "2019Q5"}, "end: '2019Q5' is not a quarter"),
        ({"end": 2019}, "end must be a quarter"),
    ],
)
def test_bad_samples(sample, message):
    with pytest.raises(InputError, match=message):
        load_us(**sample)


def test_hamilton_cycle_is_the_residual_of_his_regression():
    from statsmodels.regression.linear_model import OLS

    walk = np.random.default_rng(0).normal(size=80).cumsum()
    regressors = [[1, walk[t - 8], walk[t - 9], walk[t - 10], walk[t - 11]] for t in range(11, 80)]
    cycle = hamilton_cycle(pd.Series(walk))
    assert list(cycle.index) == list(range(11, 80))
    np.testing.assert_allclose(cycle, OLS(walk[11:], regressors).fit().resid, atol=1e-10)


def test_bootstrap_recovers_the_curve_that_priced_the_bonds():
    years = np.arange(1, 21) / 2
    zero_yields = 2 + np.sqrt(years)
    prices = np.exp(-zero_yields * years / 100)
    par_yields = pd.DataFrame([200 * (1 - prices) / prices.cumsum()], columns=years)
    np.testing.assert_allclose(bootstrap_zero_yields(par_yields).iloc[0], zero_yields[1::2], atol=1e-10)


def test_bootstrap_bridges_missing_quotes_but_does_not_extend_the_curve():
    quotes = [[3, 4, 12], [3, np.nan, 12], [3, 4, np.nan]]
    full, bridged, short = bootstrap_zero_yields(pd.DataFrame(quotes, columns=[1, 2, 10])).to_numpy()
    np.testing.assert_allclose(bridged, full)
    np.testing.assert_allclose(short, [*full[:2], *[np.nan] * 8])


def test_a_quarter_needs_all_its_months():
    monthly = pd.Series(np.arange(2.0, 9.0), index=pd.period_range("2000-02", "2000-08", freq="M"))
    assert quarterly_mean(monthly).dropna().to_dict() == {pd.Period("2000Q2"): 5.0}
    assert last_month(monthly).to_dict() == {pd.Period("2000Q1"): 3.0, pd.Period("2000Q2"): 6.0}


def test_labor_falls_in_every_recession(us):
    within = [(peak, trough) for peak, trough in recessions() if peak in us.index and trough in us.index]
    assert within[-1] == (pd.Period("2007Q4"), pd.Period("2009Q2"))
    assert len(within) == 7
    assert all(us["labor"][trough] < us["labor"][peak] - 2 for peak, trough in within)


@pytest.mark.skipif(not Path("/usr/share/gretl/db/fedstl.bin").exists(), reason="needs Debian's gretl-data")
def test_the_script_gives_the_shipped_files(tmp_path):
    subprocess.run([sys.executable, shutil.copy(shipped("data") / "extract.py", tmp_path)], check=True)
    for file in ("us-monthly.csv", "us-quarterly.csv"):
        assert (tmp_path / file).read_text() == (shipped("data") / file).read_text()


@needs_shared
def test_the_shipped_data_follow_the_papers(us):
    correlations = us.corrwith(read_data(PAPER_FILE))
    assert correlations.pop("consumption_growth") == pytest.approx(0.97, abs=0.005)
    assert correlations.min() >= 0.997


@needs_shared
def test_the_papers_file_is_written_back_unchanged():
    assert to_csv(read_data(PAPER_FILE)) == PAPER_FILE.read_text()


@needs_shared
def test_recessions_agree_with_the_monthly_indicator():
    changes = published("usrec_monthly.csv", "M")["USREC"].diff()
    turning_months = changes.index[changes.abs() == 1] - 1
    turning_quarters = [quarter for recession in recessions() for quarter in recession]
    # The NBER dates quarters apart from months, and the two may be a quarter apart.
    for month, quarter in zip(turning_months, turning_quarters, strict=True):
        assert abs((month.asfreq("Q") - quarter).n) <= 1


@needs_shared
def test_files_as_downloaded():
    folder = SHARED / "as-downloaded"
    assert read_data(folder / "B230RC0Q173SBEA.csv").loc["1992Q2", "b230rc0q173sbea"] == 256439
    survey = read_data(folder / "mean_tbill_level.xlsx").loc["1981Q3":]
    expected = published("spf_mean_tbill_level.csv", "Q")
    np.testing.assert_allclose(survey, expected, atol=1e-4)
    for daily in ("DTB3.csv", "feds200628_excerpt.csv"):
        with pytest.raises(InputError, match="duplicate quarter .* daily or other finer"):
            read_data(folder / daily)
