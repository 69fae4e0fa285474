"""The U.S. data set by the baseline paper's own definitions, from its publishers' files."""

from functools import partial
from pathlib import Path

import pandas as pd

from nkbayes.data.build import (
    TREND_START,
    Sources,
    build_observables,
    check_order,
    last_month,
    quarterly_mean,
)
from nkbayes.data.columns import warn
from nkbayes.data.download import cached, fetch, without_password
from nkbayes.data.publishers import FILES, FRED_FREQUENCIES, YIELD_CURVE, address_of, read_published
from nkbayes.data.quarters import as_quarter
from nkbayes.support.errors import InputError
from nkbayes.support.files import FilePath, read_bytes
from nkbayes.support.phrases import listed
from nkbayes.support.storage import write_atomically

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")

Published = dict[str, pd.DataFrame]  # by the names in FILES


def build_us(
    start: str | pd.Period = "1961Q2",
    end: str | pd.Period | None = "2019Q3",
    *,
    folder: FilePath | None = None,
    download: bool = False,
) -> pd.DataFrame:
    """The columns of `load_us`, by the paper's definitions, from FRED and the Federal Reserve Board.

    Args:
        end: None for the last quarter that has every column. Values not yet published are missing.
        folder: holds the files, named as their publishers name them: PAYEMS.csv, ..., feds200628.csv.
            Without it they come from the cache of earlier downloads.
        download: whether the network may be used: for files that `folder` lacks, which are then saved in
            it, or else for those that have been in the cache for more than a day.
    """
    first, last = as_quarter(start, "start"), None if end is None else as_quarter(end, "end")
    check_order(first, last)
    if not isinstance(download, bool):
        raise InputError(f"download must be True or False, not {download!r}.")
    published = _from_cache(download) if folder is None else _from_folder(Path(folder).expanduser(), download)
    data = build_observables(_sources(published), first, last, ragged=True)
    _point_out_short_trends(published)
    _point_out_gaps(data)
    return data


def _from_cache(download: bool) -> Published:
    published = {}
    for name in FILES:
        copy = (fetch if download else cached)(address_of(name), partial(read_published, name))
        if copy is None:
            raise InputError(
                f"{name} has not been downloaded. Allow that with download=True (--download), "
                "or name a folder of saved files with folder= (--from)."
            )
        published[name] = copy.values
    return published


def _from_folder(folder: Path, download: bool) -> Published:
    try:
        if download:
            folder.mkdir(parents=True, exist_ok=True)
        paths = {name: _saved_file(folder, name) for name in FILES}
        lacking = [name for name, path in paths.items() if path is None]
        if lacking and not download:
            lines = [f"\n  {name}.csv from {without_password(address_of(name))}" for name in lacking]
            raise InputError(f"{folder} lacks these files:{''.join(lines)}")
        published = {}
        for name, path in paths.items():
            if path is None:
                content, published[name] = fetch(address_of(name), partial(read_published, name))
                write_atomically(folder / f"{name}.csv", content)
            else:
                published[name] = read_published(name, read_bytes(path), str(path))
        return published
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be used: {error.strerror}.") from None


def _saved_file(folder: Path, name: str) -> Path | None:
    wanted = {name.lower() + suffix for suffix in _SUFFIXES}
    found = sorted(path for path in folder.iterdir() if path.name.lower() in wanted)
    if len(found) > 1:
        raise InputError(f"{folder} has both {found[0].name} and {found[1].name}. Keep one.")
    return found[0] if found else None


def _sources(published: Published) -> Sources:
    series = {name: published[name][name] for name in FRED_FREQUENCIES}
    return Sources(
        employment=quarterly_mean(series["PAYEMS"]),
        real_wage=series["COMPRNFB"],
        consumption=series["A796RX0Q048SBEA"] + series["A797RX0Q048SBEA"],
        prices=quarterly_mean(series["CPILFESL"]),
        bill_rate=last_month(series["TB3MS"]),
        zero_yields=published[YIELD_CURVE],
    )


def _point_out_short_trends(published: Published) -> None:
    for name in ("PAYEMS", "COMPRNFB"):
        first = published[name].dropna().index[0]
        if first.asfreq("Q") > pd.Period(TREND_START):
            warn(
                f"{name} starts in {first}, so its trend differs from the paper's, which is fitted from "
                f"{TREND_START}. Download the series over its whole range."
            )


def _point_out_gaps(data: pd.DataFrame) -> None:
    columns_by_gap: dict[str, list[str]] = {}
    for name in data.columns[data.isna().any()]:
        columns_by_gap.setdefault(listed(data.index[data[name].isna()]), []).append(name)
    if columns_by_gap:
        gaps = "; ".join(f"{', '.join(names)} in {quarters}" for quarters, names in columns_by_gap.items())
        warn(f"The publishers' files give no value for {gaps}. These are left missing.")
