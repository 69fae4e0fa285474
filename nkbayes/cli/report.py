"""The report command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import nkbayes as nk
from nkbayes.cli import options as o
from nkbayes.support.errors import InputError, whole_number
from nkbayes.support.progress import Progress
from nkbayes.support.storage import write_atomically

SIGNATURE = b'<meta name="generator" content="nkbayes">'


def report(
    run: Annotated[Path, Argument(metavar="DIR", help="A run's folder, or its posterior.nc.")],
    out: Annotated[Path | None, Option(metavar="FILE", help="[default: DIR/report.html]")] = None,
    draws: Annotated[int, Option(min=1, help="How many draws the results are computed at.")] = 400,
    benchmarks: Annotated[Path | None, Option(metavar="FILE", help="More series to set beside the model's.")] = None,
    calibrated: Annotated[
        bool, Option("--calibrated", help="Show bands that follow the sampling error, not the quasi-posterior's.")
    ] = False,
    cores: o.Cores = None,
) -> None:
    """Write a run's estimates, results and diagnostics as one HTML page."""
    out = out or (run if run.is_dir() else run.parent) / "report.html"
    if out.suffix.lower() not in (".html", ".htm") or out.is_dir():
        raise InputError(f"--out must name an HTML file, such as report.html, not {out}.")
    if out.exists() and SIGNATURE not in out.read_bytes():
        raise InputError(f"{out} exists, and is not an earlier report. Choose another file with --out.")
    cores = None if cores is None else whole_number("cores", cores, 1)
    with Progress() as progress:
        progress.stage("Loading the run")
        from nkbayes.report.contents import Report

        contents = Report(nk.load_run(run), draws, benchmarks, calibrated)
        out.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(out, contents.html(progress.stage, cores).encode())
    print(f"Saved {out}.")
