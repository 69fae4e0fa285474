"""Dynare's .mod files as models. The text is parsed and never executed.

text ─ macros ─▶ Source ─ reader ─▶ ModFile ─ translation ─▶ Equations
"""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from nkbayes.core.model import Model
from nkbayes.dynare.estimation_model import Plan, model_of, plan_of
from nkbayes.dynare.estimation_options import command_of
from nkbayes.dynare.estimation_setup import Estimation, Pricing
from nkbayes.dynare.macros import expand
from nkbayes.dynare.modfile import ModFile
from nkbayes.dynare.reader import notices_of, read
from nkbayes.support.errors import InputError
from nkbayes.support.files import FilePath


class DynareNotice(UserWarning):
    """Part of a .mod file was skipped, or may not mean what it seems to. The message stands alone."""


@contextmanager
def _reading(path: FilePath, defines: Mapping[str, Any] | None, setup: Estimation) -> Iterator[ModFile]:
    """The notices come last, since writing the model adds to them."""
    try:
        source = expand(path, defines or {})
        yield read(source, setup)
    except RecursionError:
        raise InputError(f"{path}: an expression or a macro is nested too deeply.") from None
    for notice in notices_of(source):
        warnings.warn(notice, DynareNotice, stacklevel=4)


def read_dynare(
    path: FilePath,
    *,
    defines: Mapping[str, Any] | None = None,
    discount_factor: str | None = None,
    inflation: str | None = None,
    observe: Mapping[str, float] | None = None,
) -> Model:
    """The model that a Dynare file solves first, with `estimated_params` as its priors and its order as its solver.

    What is skipped is reported as a `DynareNotice`. What would change the model, and cannot be honoured,
    raises `InputError` with the file, the line and the cause. For the file's estimation, see `Objective.from_dynare`.

    Args:
        defines: macro variables, as numbers, strings, booleans or lists of them, like Dynare's -D.
        discount_factor: the nominal one, from this quarter to the next, in the file's own terms, such as
            "beta*c/c(+1)/pie(+1)". It gives the yield curve.
        inflation: gross, likewise, such as "pie(+1)". It gives real yields.
        observe: yields to observe beside `varobs`, with the s.d. of their errors, such as {"yield_10y": 0.2}.
    """
    with _reading(path, defines, Estimation(pricing=Pricing(discount_factor, inflation, observe))) as file:
        return model_of(file)


def read_estimation(path: FilePath, *, defines: Mapping[str, Any] | None = None, **pricing: Any) -> Plan:
    """The model that the file estimates, and on what. It takes the arguments of `read_dynare`."""
    with _reading(path, defines, Estimation(is_wanted=True, pricing=Pricing(**pricing))) as file:
        return plan_of(file)


def names_data(path: FilePath) -> bool:
    """Whether the file has an estimation with data of its own."""
    with warnings.catch_warnings(action="ignore"), _reading(path, None, Estimation()) as file:
        command = command_of(file)
        return command is not None and ("datafile" in command.options or file.estimation.data is not None)
