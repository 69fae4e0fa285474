"""The data command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import nkbayes as nk
from nkbayes.cli import options as o
from nkbayes.cli.inputs import DataSource, ModelSource, own_estimation
from nkbayes.support.errors import InputError


def data(
    file: Annotated[Path | None, Argument(help="CSV, TSV, Excel, .mat or .m. [default: the shipped U.S. data]")] = None,
    data: o.DataFile = None,
    model: Annotated[
        str | None, Option(metavar="NAME|FILE", help="Print this model's shipped data, or a .mod file's own.")
    ] = None,
    column: o.Columns = None,
    start: o.Start = None,
    end: o.End = None,
    download: Annotated[
        bool, Option("--download", help="Build the data from FRED and the Federal Reserve Board.")
    ] = False,
    folder: Annotated[
        Path | None, Option("--from", metavar="DIR", help="Build them from such files, saved here.")
    ] = None,
) -> None:
    """Print data as they are read, as CSV. With --download or --from, --end latest goes up to today."""
    from nkbayes.data import to_csv

    building = download or folder is not None
    if (file is not None) + (data is not None) + (model is not None) + building > 1:
        raise InputError("Give one source: a file, --model, or --download and --from.")
    if building:
        sample = o.given(start=start, end=end) | ({"end": None} if end == "latest" else {})
        table = nk.build_us(**sample, folder=folder, download=download)
    else:
        chosen, source = ModelSource(model), DataSource(file or data, column, start, end)
        own = own_estimation(chosen, source, as_dynare=False)
        table = own["data"] if own else source.data(chosen.model() if model else None)
    print(to_csv(table), end="")
