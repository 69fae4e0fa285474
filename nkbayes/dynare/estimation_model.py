"""The `Model` of a file that has been read: the one that it solves first, or the one that it estimates."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from nkbayes.core.model import Model, OwnEstimation, blueprint_of, model_from
from nkbayes.dynare import estimation_options as options
from nkbayes.dynare.estimation_start import read_mode_file
from nkbayes.dynare.modfile import ModFile
from nkbayes.dynare.options import Command
from nkbayes.dynare.priors import truncate
from nkbayes.dynare.translation import write
from nkbayes.support.errors import InputError

HIGHEST_ORDER = 3


class Plan(NamedTuple):
    """A file's estimation."""

    model: Model  # its defaults are the starting values
    sample: options.Sample
    objective: dict[str, Any]


def _first_order_stated(file: ModFile) -> int:
    """For estimation first. Failing that, Dynare's default."""
    commands = sorted(file.commands, key=lambda command: command.keyword != "estimation")
    stated = next((int(c.options["order"]) for c in commands if c.options.get("order", "").isdecimal()), None)
    return stated or (1 if file.estimation.estimated else 2)


def _solver(file: ModFile, order: int) -> str:
    return f"perturbation{1 if file.is_linear else min(order, HIGHEST_ORDER)}"


def _model(file: ModFile, order: int) -> Model:
    if order > HIGHEST_ORDER:
        file.source.notices.append(f"{file.source.path}: order {order} is not available, so {HIGHEST_ORDER} is used.")
    priors = {key: entry.prior for key, entry in file.estimation.estimated.items() if entry.prior}
    return Model(lambda m: write(file, m), name=Path(file.source.path).stem, priors=priors, solver=_solver(file, order))


def _command(file: ModFile) -> Command:
    """With no `estimation`, as if the file ended in one without options."""
    return options.command_of(file) or Command("estimation", file.estimation.inherited, len(file.source.places) - 1)


def model_of(file: ModFile) -> Model:
    model, command = _model(file, _first_order_stated(file)), _command(file)
    if not file.estimation.estimated:
        return model
    unmet, objective = options.unmet(file, command), {}
    try:
        objective = options.objective_of(file, command) | {"solver": _solver(file, options.order_of(file, command))}
    except InputError as error:  # no obstacle to solving it
        unmet.append(str(error))
    own = OwnEstimation(file.source.path, objective, options.changes_to_data(command), unmet)
    return model_from(replace(blueprint_of(model), estimation=own))


def plan_of(file: ModFile) -> Plan:
    source, command = file.source, _command(file)
    if causes := options.unmet(file, command):
        raise InputError("\n".join(causes))
    if unknown := options.unknown_options(command):
        source.notice(command.line, f"these options of estimation are not applied: {', '.join(unknown)}.")
    if later := [source.brief(c.line) for c in file.commands if c.keyword == "estimation" and c is not command]:
        source.notice(command.line, f"this estimation is the one that is run, and no later one ({', '.join(later)}).")
    if (order := options.order_of(file, command)) > 1 and not file.is_linear:
        source.notice(command.line, "the central difference Kalman filter takes the place of a particle filter.")
    with source.at(command.line):
        if tail := options.number(file, command, "prior_trunc", 0.0):
            truncate(file.estimation.estimated.values(), tail)
    read_mode_file(file, command)
    model = model_from(replace(blueprint_of(_model(file, order)), sampler="nuts"))
    return Plan(model, options.sample_of(file, command), options.objective_of(file, command))
