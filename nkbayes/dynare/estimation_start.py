"""Where an estimation starts: at a mode file's values, at stated ones, or at the priors' means."""

import math
import re

import numpy as np

from nkbayes.dynare.estimation_options import beside, unquoted
from nkbayes.dynare.estimation_setup import Estimated, Target
from nkbayes.dynare.modfile import ModFile
from nkbayes.dynare.options import Command
from nkbayes.dynare.source import Refusal
from nkbayes.support.mat_files import variables_in


def start_of(file: ModFile, entry: Estimated, calibrated: float | None) -> float:
    """A model that is only solved keeps its calibration. NaN if there is no value at all."""
    setup, calibration = file.estimation, math.nan if calibrated is None else calibrated
    if not setup.is_wanted:
        choices = [calibration, entry.initial, entry.prior_mean]
    else:
        is_impossible = entry.target[0] == "stderr" and calibration == 0 and entry.shape is not None
        prefers_calibration = (setup.use_calibration or entry.shape is None) and not is_impossible
        in_mode_file = setup.starts.get(file.parameter_name(entry.target), math.nan)
        choices = [in_mode_file, entry.initial, *[calibration] * prefers_calibration, entry.prior_mean]
    return next((value for value in choices if not math.isnan(value)), math.nan)


def _in_dynares_order(file: ModFile) -> list[str]:
    """Standard deviations, correlations and then parameters, with shocks' before measurement errors'."""

    def rank(name: str) -> tuple[int, bool]:
        kind, first, *_ = file.estimation.estimated[name].target
        return ("stderr", "corr", "parameter").index(kind), file.kinds[first] == "var"

    return sorted(file.estimation.estimated, key=rank)


def _target(file: ModFile, label: str) -> Target:
    """Of "rho", "e" or "corr e, u"."""
    if pair := re.fullmatch(r"corr (\w+), ?(\w+)", label):
        return ("corr", *sorted(pair.groups()))
    return ("parameter" if file.kinds.get(label) == "parameters" else "stderr", label.removeprefix("stderr "))


def read_mode_file(file: ModFile, command: Command) -> None:
    if not (name := unquoted(command.options, "mode_file")):
        return
    path = beside(file, name if name.lower().endswith(".mat") else f"{name}.mat")
    if not path.is_file():
        file.source.notice(command.line, f"there is no mode file {path}, so the initial values are the start.")
        return
    variables, names = variables_in(path), _in_dynares_order(file)
    values, labels = variables.get("xparam1"), variables.get("parameter_names")
    with file.source.at(command.line):
        if not isinstance(values, np.ndarray) or not np.isfinite(values).all():
            raise Refusal(f"{path} is not a mode file: it has no finite xparam1.")
        if isinstance(labels, str | list):
            targets = [_target(file, label) for label in ([labels] if isinstance(labels, str) else labels)]
            names = list(map(file.parameter_name, targets))
        if len(names) != values.size:
            raise Refusal(f"{path} has {values.size} values for {len(names)} parameters.")
    file.estimation.starts = dict(zip(names, values.ravel().tolist(), strict=True))
    if absent := [name for name in file.estimation.estimated if name not in names]:
        file.source.notice(command.line, f"{path} lacks {', '.join(absent)}, which start at their initial values.")
