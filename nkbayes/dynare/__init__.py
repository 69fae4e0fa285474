"""Dynare's .mod files as models. The text is parsed and never executed.

text ─ macros ─▶ Source ─ reader ─▶ ModFile ─ translation ─▶ Equations
"""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nkbayes.core.model import Model
from nkbayes.dynare.estimation_model import model_of
from nkbayes.dynare.macros import expand
from nkbayes.dynare.reader import read
from nkbayes.support.errors import InputError
from nkbayes.support.files import FilePath


class DynareNotice(UserWarning):
    """Part of a .mod file was skipped, or may not mean what it seems to. The message stands alone."""


def read_dynare(path: FilePath, *, defines: Mapping[str, Any] | None = None) -> Model:
    """The model in a Dynare file, with `estimated_params` as its priors and the file's order as its solver.

    `defines` sets macro variables to numbers, strings, booleans or lists of them, like Dynare's -D.
    What is skipped is reported as a `DynareNotice`. What would change the model, and cannot be honoured,
    raises `InputError` with the file, the line and the cause.
    """
    name = Path(path).stem
    try:
        source = expand(path, defines or {})
        script = Path(path).expanduser().with_name(f"{name}_steadystate.m")
        if script.exists():
            raise InputError(
                f"{path}: Dynare would run {script.name} for the steady state, and MATLAB is never run here. "
                "Move its formulas to a steady_state_model block, and remove the file."
            )
        model = model_of(read(source))
    except RecursionError:
        raise InputError(f"{path}: an expression or a macro is nested too deeply.") from None
    for notice in source.notices:
        warnings.warn(notice, DynareNotice, stacklevel=2)
    return model
