"""The `nkbayes` command. Its modules import the numerical ones only when a command runs, so it answers at once."""

import sys
import warnings
from typing import Any

import typer

from nkbayes.cli.compare import compare
from nkbayes.cli.data import data
from nkbayes.cli.estimate import estimate
from nkbayes.cli.evaluate import evaluate
from nkbayes.cli.fit import fit
from nkbayes.cli.identify import identify
from nkbayes.cli.monte_carlo import monte_carlo
from nkbayes.cli.report import report
from nkbayes.cli.solve import solve
from nkbayes.support.errors import InputError, SolutionError

USER_MISTAKE = 2

app = typer.Typer(
    help="Bayesian estimation of nonlinear DSGE models with bond yields.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(fit)
app.command()(report)
app.command()(compare)
app.command()(estimate)
app.command()(solve)
app.command()(evaluate)
app.command()(identify)
app.command()(data)
app.command()(monte_carlo)


def _show_warning(message: Warning | str, *details: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console that lacks a character must not end a run
            stream.reconfigure(errors="replace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning  # type: ignore[assignment]
        try:
            app(arguments, prog_name="nkbayes")
        except (InputError, SolutionError) as error:
            lead = "The model has no value here. Reason: " if isinstance(error, SolutionError) else ""
            print(f"Error: {lead}{error}", file=sys.stderr)
            sys.exit(USER_MISTAKE)
        except OSError as error:
            print(
                f"Error: {error.strerror or error}{f': {error.filename}' if error.filename else ''}.", file=sys.stderr
            )
            sys.exit(USER_MISTAKE)
