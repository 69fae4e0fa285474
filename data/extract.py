"""Write us-monthly.csv and us-quarterly.csv from the snapshot of FRED that comes with gretl.

Usage: python data/extract.py [FOLDER], where FOLDER holds fedstl.idx and fedstl.bin.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

MONTHLY = [
    *("payems", "cpilfesl", "popthm", "cnp16ov", "awhman"),
    *("tb3ms", "gs1", "gs2", "gs3", "gs5", "gs7", "gs10", "fii5", "fii7", "fii10"),
]
QUARTERLY = [
    *("comprnfb", "hoanbs", "pcnd", "pcesv", "pcdg", "pcectpi", "gdpc1", "gpdic1"),
    *("gdp", "gpdi", "fpi", "gce", "pcecc96"),
]
MISSING = -999
DEBIAN_FOLDER = Path("/usr/share/gretl/db")


def wanted_series(folder: Path) -> Iterator[tuple[str, pd.Series]]:
    """The index has two lines a series: its name, then `M  1939.01 - 2022.09  n = 1005`.

    The binary file holds the values of all series end to end, in the index's order.
    """
    index = (folder / "fedstl.idx").read_text(encoding="latin-1").splitlines()
    lines = [line for line in index if not line.startswith("#")]
    values = np.fromfile(folder / "fedstl.bin", dtype="<f4")
    offset = 0
    for title, span in zip(lines[::2], lines[1::2], strict=True):
        name = title.split()[0]
        frequency, start, *_, count = span.split()
        observations = values[offset : offset + int(count)]
        offset += int(count)
        if name in MONTHLY + QUARTERLY:
            first = start.replace(".", "Q" if frequency == "Q" else "-")
            periods = pd.period_range(first, periods=int(count), freq=frequency)
            yield name, pd.Series(observations, index=periods).mask(observations == MISSING)
    if offset != len(values):
        raise SystemExit(f"fedstl.idx describes {offset} values, but fedstl.bin holds {len(values)}.")


def shortest_decimal(value: object) -> str:
    """The fewest digits that give this float32 back: 2.33, not 2.3299999."""
    return np.format_float_positional(np.float32(str(value)), trim="-")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=DEBIAN_FOLDER)
    series = dict(wanted_series(parser.parse_args().folder))
    for file, label, names in [
        ("us-monthly.csv", "month", MONTHLY),
        ("us-quarterly.csv", "quarter", QUARTERLY),
    ]:
        table = pd.DataFrame({name: series[name] for name in names}).loc["1947":]
        table.to_csv(
            Path(__file__).with_name(file),
            index_label=label,
            float_format=shortest_decimal,
            lineterminator="\n",
        )


if __name__ == "__main__":
    main()
