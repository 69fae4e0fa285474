"""The options that several commands share, and what they stand for."""

import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Exit, Option

import nkbayes as nk
from nkbayes.support.errors import InputError
from nkbayes.support.files import as_number, read_parameters

INTERRUPTED = 130
DEFAULT_SEED = 1


def _solver(text: str) -> "str | nk.Projection":
    if Path(text).suffix.lower() not in (".toml", ".json"):
        return text
    from nkbayes.solvers.projection.recipe import read_recipe

    try:
        return read_recipe(text)
    except InputError as error:  # the parser would replace its message with the bare value
        raise BadParameter(str(error)) from None


ModelName = Annotated[
    str | None,
    Option("--model", metavar="NAME|FILE", help="A built-in model, FILE.py or FILE.mod. [default: andreasen2024]"),
]
DiscountFactor = Annotated[
    str | None,
    Option(metavar="FORMULA", help="For a .mod file's yield curve: the nominal one, as in 'beta*c/c(+1)/pie(+1)'."),
]
Inflation = Annotated[str | None, Option(metavar="FORMULA", help="For its real yields: gross, as in 'pie(+1)'.")]
Observe = Annotated[
    list[str] | None, Option(metavar="YIELD=SD", help="Observe one of its yields too, with this error. Repeatable.")
]
AsDynare = Annotated[
    bool, Option("--as-dynare", help="Run a .mod file's own estimation, even on --data. [default: without --data]")
]
FilterStart = Annotated[
    str | None, Option(metavar="NAME", help="stationary, wide, diffuse or steady. [default: the file's, or stationary]")
]
Params = Annotated[Path | None, Option("--params", metavar="FILE", help="Parameter values, as flat JSON or TOML.")]
Solver = Annotated[
    Any,
    Option(
        parser=_solver,
        metavar="NAME|FILE",
        help="projection, accurate, perturbation1 to perturbation3, risk-adjusted, or a recipe in FILE.toml. "
        "[default: the model's]",
    ),
]
DataFile = Annotated[
    Path | None,
    Option(
        "--data",
        metavar="FILE",
        help="CSV, TSV, Excel, .mat or .m. [default: a .mod file's own, or the model's U.S. data]",
    ),
]
Columns = Annotated[
    list[str] | None, Option("--column", metavar="YOURS=OURS", help="Rename a column of the file. Repeatable.")
]
Start = Annotated[str | None, Option(metavar="PERIOD", help="The sample's first period, such as 1961Q2, 1961 or 12.")]
End = Annotated[str | None, Option(metavar="PERIOD", help="Its last period.")]
Moments = Annotated[
    str | None,
    Option(
        metavar="SETS", help="The moments to shrink toward: M+CS, none, dynare, means+variances, 'mean(labor)', ..."
    ),
]
Shrinkage = Annotated[float | None, Option("--shrinkage", "--lambda", help="Lambda. [default: half the periods]")]
Weights = Annotated[str | None, Option(metavar="NAME", help="inverse_variance (the default) or inverse_se.")]
LikelihoodWeight = Annotated[float | None, Option(help="Of the summed log-likelihood. [default: the model's, or 1/T]")]
Scale = Annotated[float | None, Option(help="Of the whole objective. [default: 1]")]
Presample = Annotated[int | None, Option(help="Periods filtered but not counted. [default: the model's, or 4]")]
Seed = Annotated[int | None, Option(help=f"One seed gives one result. [default: {DEFAULT_SEED}]")]
Fix = Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="Fix a parameter. Repeatable.")]
Bound = Annotated[list[str] | None, Option(metavar="NAME=LOWER,UPPER", help="Bound an estimate. Repeatable.")]
Cores = Annotated[int | None, Option(help="Local processes. [default: as many as can be used]")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON, not tables.")]


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def pairs(texts: Sequence[str] | None, option: str) -> dict[str, str]:
    found = {}
    for text in texts or ():
        name, equals, value = text.rpartition("=")
        if not (name.strip() and equals and value.strip()):
            raise InputError(f"{option} takes NAME=VALUE, not {text!r}.")
        if name.strip() in found:
            raise InputError(f"{option} names {name.strip()!r} twice.")
        found[name.strip()] = value.strip()
    return found


def fixed_values(texts: Sequence[str] | None) -> dict[str, float]:
    return {name: as_number(value, f"--fix {name}") for name, value in pairs(texts, "--fix").items()}


def bounds(texts: Sequence[str] | None) -> dict[str, list[str]]:
    found = {name: text.split(",") for name, text in pairs(texts, "--bound").items()}
    for name, ends in found.items():
        if len(ends) != 2:
            raise InputError(f"--bound takes NAME=LOWER,UPPER, not {name}={','.join(ends)}.")
    return found


def parameters_in(path: Path | None) -> dict[str, float] | None:
    return None if path is None else read_parameters(path)


@contextmanager
def executor_at(scheduler: str | None) -> Iterator[Executor | None]:
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. In nkbayes's folder, run: pip install '.[dask]'") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler} ({error}).") from None
    with client:
        yield client.get_executor(pure=False)


@contextmanager
def resumable(plan: Path, how: str) -> Iterator[None]:
    """After Ctrl-C or a failed write, say how to carry on, if the job has got as far as saving its `plan`."""
    try:
        yield
    except (KeyboardInterrupt, OSError) as error:
        if plan.exists():
            print(f"Stopped. What was done is kept. To carry on, {how}", file=sys.stderr)
        if isinstance(error, OSError):
            raise
        raise Exit(INTERRUPTED) from None
