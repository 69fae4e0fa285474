"""Where FRED and the Federal Reserve Board keep their files, and how they lay them out."""

import os
from collections.abc import Sequence

import numpy as np
import pandas as pd

from nkbayes.data.build import MATURITIES, svensson_yields
from nkbayes.data.cells import is_missing
from nkbayes.data.columns import Column
from nkbayes.data.reader import numbers_of, periods_of
from nkbayes.data.table import Table, table_of_file
from nkbayes.support.errors import InputError

FRED_URL = "https://fred.stlouisfed.org"
BOARD_URL = "https://www.federalreserve.gov"

FRED_FREQUENCIES = {
    "PAYEMS": "M",
    "COMPRNFB": "Q",
    "A796RX0Q048SBEA": "Q",  # real nondurables per head
    "A797RX0Q048SBEA": "Q",  # real services per head
    "CPILFESL": "M",
    "TB3MS": "M",
}
YIELD_CURVE = "feds200628"
FILES = (*FRED_FREQUENCIES, YIELD_CURVE)

_RATES = {"TB3MS"}  # the other series are levels
_YIELD_COLUMNS = [f"sveny{years:02}" for years in MATURITIES]
_CURVE_COLUMNS = ["beta0", "beta1", "beta2", "beta3", "tau1", "tau2"]
_BOARDS_MISSING_VALUE = -999.99
_LAST_WEEK = 7  # days


def address_of(name: str) -> str:
    """A mirror replaces the part before the path."""
    if name == YIELD_CURVE:
        return f"{_base('NKBAYES_BOARD_URL', BOARD_URL)}/data/yield-curve-tables/{name}.csv"
    return f"{_base('NKBAYES_FRED_URL', FRED_URL)}/graph/fredgraph.csv?id={name}"


def _base(variable: str, default: str) -> str:
    # An empty variable is refused: whoever set it did not mean the publisher to be contacted.
    base = os.environ.get(variable, default).strip()
    if not base.lower().startswith(("http://", "https://")):
        raise InputError(f"{variable} must be an address that starts with https:// or http://, not {base!r}.")
    return base.rstrip("/")


def read_published(name: str, content: bytes, source: str) -> pd.DataFrame:
    """One of FILES, on a gap-free PeriodIndex. `source` names it in messages.

    A series from FRED has one column, `name`. The yield curve is quarterly, with a column for each maturity.
    """
    table = table_of_file(content, source, {})
    return _quarter_end_yields(table) if name == YIELD_CURVE else _fred_series(table, name)


def _fred_series(table: Table, name: str) -> pd.DataFrame:
    table = _with_columns(table, [name.lower()])
    periods = periods_of(table, FRED_FREQUENCIES[name])
    series = pd.Series(numbers_of(table)[name.lower()], periods).sort_index()
    known = series.dropna()
    if len(known) < 2 or np.diff([period.ordinal for period in known.index]).min() > 1:
        raise InputError(
            f"{table.source} must hold a value for each {periods.name}. "
            f"Download {name} again, without changing its frequency."
        )
    if name not in _RATES:
        # No such level has ever halved or doubled at a stroke: the number is cut short, or in other units.
        growth = (known / known.shift()).fillna(1)
        odd = known.index[(known <= 0) | ~growth.between(0.5, 2)]
        if len(odd):
            raise InputError(
                f"{table.source}, {table.rows[periods.tolist().index(odd[0])]}: {known[odd[0]]:g} cannot be "
                f"the level of {name}. Download it again, without changing its units."
            )
    return _gap_free(series.to_frame(name))


def _quarter_end_yields(table: Table) -> pd.DataFrame:
    table = _with_columns(table, _YIELD_COLUMNS, optional=_CURVE_COLUMNS)
    last_days = _last_trading_days(periods_of(table, "D"), table.columns[0].cells)
    if last_days.empty:
        raise InputError(f"{table.source} holds no quarter's last trading day.")
    # Only these rows become numbers: the whole file has over a million.
    rows = last_days.tolist()
    chosen = table._replace(
        rows=[table.rows[row] for row in rows],
        dates=[table.dates[row] for row in rows] if table.dates else None,
        columns=[Column(name, [cells[row] for row in rows]) for name, cells in table.columns],
    )
    values = pd.DataFrame(numbers_of(chosen), last_days.index).replace(_BOARDS_MISSING_VALUE, np.nan)
    yields = values.reindex(columns=_YIELD_COLUMNS).set_axis(list(MATURITIES), axis="columns")
    # Until August 1971 the Board prints yields up to seven years only.
    return _gap_free(yields.fillna(svensson_yields(values.reindex(columns=_CURVE_COLUMNS))))


def _last_trading_days(days: pd.PeriodIndex, one_year_yields: Sequence[object]) -> pd.Series:
    """By quarter, the position of its last day with a curve. Holidays have a row, but no values."""
    positions = pd.Series(range(len(days)), days)[[not is_missing(cell) for cell in one_year_yields]]
    traded = pd.PeriodIndex(positions.index).sort_values()
    traded = traded[~traded.asfreq("Q").duplicated(keep="last")]
    quarter_ends = traded.asfreq("Q").asfreq("D", how="E")
    last_weekdays = np.busday_offset(quarter_ends.strftime("%Y-%m-%d").tolist(), 0, roll="backward")
    # The file is updated weekly, so it may stop a few days short of a quarter's end.
    is_over = last_weekdays <= np.datetime64(str(days.max()))
    traded = traded[is_over & (traded > quarter_ends - _LAST_WEEK)]
    return positions[traded].set_axis(traded.asfreq("Q"))


def _with_columns(table: Table, required: list[str], optional: Sequence[str] = ()) -> Table:
    present = [str(column.name) for column in table.columns]
    for name in required:
        if name not in present:
            raise InputError(
                f"{table.source}, row {table.header_row}: there is no column {name.upper()}, "
                f"only {', '.join(present).upper():.80}. Download the file again, in its own units."
            )
    wanted = [column for name in (*required, *optional) for column in table.columns if column.name == name]
    return table._replace(columns=wanted)


def _gap_free(values: pd.DataFrame) -> pd.DataFrame:
    return values.reindex(pd.period_range(values.index[0], values.index[-1]))
