"""The compare command."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from nkbayes.cli import options as o
from nkbayes.support.errors import InputError
from nkbayes.support.storage import inert, write_atomically

if TYPE_CHECKING:
    from nkbayes.comparison.table import Comparison


def _save(comparison: "Comparison", out: Path, method: str) -> list[str]:
    """Returns the names of the files."""
    from nkbayes.analysis.plots import png_of

    table = comparison.rename(index=inert).rename_axis("variant")
    files = {f"{method}.csv": table.to_csv(lineterminator="\n").encode()}
    if not comparison.by_quarter.empty:
        by_quarter = comparison.by_quarter.rename(index=inert, level="variant")
        files[f"{method}-by-quarter.csv"] = by_quarter.to_csv(lineterminator="\n").encode()
    files[f"{method}.png"] = png_of(comparison.plot())
    out.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        write_atomically(out / name, content)
    return list(files)


def compare(
    runs: Annotated[list[Path], Argument(metavar="DIR...", help="Two or more runs on the same data.")],
    method: Annotated[
        str, Option(metavar="NAME", help="loo (leave one out), lfo (leave the future out) or evidence.")
    ] = "loo",
    out: Annotated[Path, Option(metavar="DIR", help="Where the tables and the plot go.")] = Path("nkbayes-comparison"),
    draws: Annotated[int | None, Option(help="The most to use of each run. [default: all; for lfo, 1000]")] = None,
    quarters: Annotated[int | None, Option(help="lfo: how many of the last quarters to score. [default: 40]")] = None,
    refit_draws: Annotated[
        int | None, Option(min=1, help="lfo: in each chain of a refit. [default: the run's]")
    ] = None,
    seed: Annotated[int | None, Option(help="lfo: of the refits. [default: the run's]")] = None,
    folder: Annotated[
        Path | None, Option(metavar="DIR", help="lfo: where refits are kept. [default: in each run's folder]")
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="lfo: say what it should cost, and stop.")] = False,
    cores: o.Cores = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Rank runs by how well they predict the data, or by their evidence, as a table and a plot."""
    if method in ("loo", "evidence") and (
        dry_run or o.given(quarters=quarters, draws=refit_draws, seed=seed, folder=folder)
    ):
        raise InputError("--quarters, --refit-draws, --seed, --folder and --dry-run need --method lfo.")
    if out.exists() and not out.is_dir():
        raise InputError(f"--out must name a folder, but {out} is a file.")
    try:
        from nkbayes.comparison.ranking import compare_or_forecast

        with o.executor_at(scheduler) as executor:
            comparison = compare_or_forecast(
                runs, method=method, draws=draws, quarters=quarters, sampling=o.given(draws=refit_draws, seed=seed),
                folder=folder, cores=cores, executor=executor, progress=True, dry_run=dry_run,
            )  # fmt: skip
    except KeyboardInterrupt:
        if method == "lfo":
            print("Stopped. What was done is kept. To carry on, give the same command again.", file=sys.stderr)
        raise Exit(o.INTERRUPTED) from None
    if comparison is not None:
        print(repr(comparison), end="\n\n")
        print(f"Saved in {out}: {', '.join(_save(comparison, out, method))}.")
