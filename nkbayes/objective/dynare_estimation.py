"""A .mod file's estimation as the arguments of an `Objective`: its model, its own data and the ordinary posterior."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nkbayes.core.model import Model, OwnEstimation, definition_of
from nkbayes.data.columns import folded, warn
from nkbayes.data.periods import NUMBERED, as_period, between, starting_at
from nkbayes.data.quarters import frequency_of, is_date, parse_periods
from nkbayes.data.reader import index_of, table_in
from nkbayes.data.table import Table
from nkbayes.data.workbooks import Choice
from nkbayes.equations.system import TREND
from nkbayes.objective.sample import columns_for, data_for
from nkbayes.support.errors import InputError, SolutionError
from nkbayes.support.files import FilePath

if TYPE_CHECKING:
    from nkbayes.dynare.estimation_options import Sample

READING_OPTIONS = ("defines", "discount_factor", "inflation", "observe")
_ZERO = 1e-9  # for a steady state, as in Dynare


def _own_file(sample: "Sample") -> Path:
    found = sample.found()
    if sample.file is None:
        raise InputError(f"{sample.place}: no datafile is named, so give the data: --data FILE, or data=.")
    if not found:
        raise InputError(f"{sample.place}: there is no data file {sample.file}. Put it there, or give --data FILE.")
    if len(found) > 1:
        raise InputError(f"{sample.place}: datafile may be {' or '.join(p.name for p in found)}. Add its suffix.")
    return found[0]


def _refuse_undated_rows(table: Table) -> None:
    """Among dated rows, such a row holds totals, units or a slip."""
    undated = [row for row, cell in zip(table.rows, table.dates or [], strict=False) if not is_date(cell)]
    if 0 < 2 * len(undated) < len(table.rows):
        raise InputError(
            f"{table.source}, {undated[0]}: it has no date, unlike most rows. Give it one, or remove the row."
        ) from None


def _row_by_row(table: Table, first_period: str | None) -> Table:
    """Dynare takes the rows as they come. So dates serve only if they say the same."""
    try:
        index = index_of(table)
        if index.name != NUMBERED and not index.equals(starting_at(index[0], len(index))):
            warn(f"{table.source}: the dates skip or go back. As in Dynare, each row is taken as the next period.")
            table = table._replace(dates=None)
    except InputError:  # days, weeks, or mere labels
        _refuse_undated_rows(table)
        table = table._replace(dates=None)
    if first_period and is_date(first_period) and index_of(table).name == NUMBERED:
        frequency = "M" if "m" in first_period.lower() else frequency_of([first_period])
        first = parse_periods([first_period], ["set_time"], frequency)[0]
        table = table._replace(dates=list(starting_at(first, len(table.rows))))
    return table


def _cut(data: pd.DataFrame, sample: "Sample", source: str) -> pd.DataFrame:
    first = sample.first
    if isinstance(first, str):
        first = 1 + int((data.index < as_period(first, data.index, "first_obs")).sum())
        between(data, sample.first, None, source)
    if first - 1 + (sample.length or 1) > len(data):
        wanted = f"first_obs={sample.first}" + f" and nobs={sample.length}" * bool(sample.length)
        raise InputError(f"{sample.place}: {source} has {len(data)} periods, too few for {wanted}.")
    return between(data.iloc[first - 1 :].iloc[: sample.length], None, sample.last, source)


def _logs(data: pd.DataFrame, source: str) -> pd.DataFrame:
    for row, column in np.argwhere((data <= 0).to_numpy())[:1]:
        raise InputError(
            f"{source}: loglinear takes logs of the data, but {data.columns[column]} is {data.iloc[row, column]:g} "
            f"in {data.index.name} {data.index[row]}. If they are logs already, add the option logdata."
        )
    return data.apply(np.log)


def _require_zero_means(model: Model, names: list[str], place: str) -> None:
    try:
        means = model.solve(solver="perturbation1").mean(names)
    except SolutionError:  # which is for the sampler to say
        return
    if len(off := means[means.abs() > _ZERO]):
        raise InputError(
            f"{place}: prefilter demeans the data, but the steady state of {off.index[0]} is {off.iloc[0]:g}. "
            "Centre the observed variables in the model block, or drop prefilter."
        )


def arguments_for(
    path: FilePath,
    reading: Mapping[str, Any],
    data: Any = None,
    renames: Mapping[str, str] | None = None,
    start: object = None,
    end: object = None,
) -> dict[str, Any]:
    """`reading` holds the options of `read_dynare`. Any `data` replace the datafile. `start` and `end` cut further."""
    from nkbayes.dynare import read_estimation

    model, sample, arguments = read_estimation(path, **reading)
    definition = definition_of(model)
    source = _own_file(sample) if data is None else data
    table = table_in(source, renames or {}, model.observables, Choice(sample.sheet, sample.cells))
    wanted = {folded(name) for name in model.observables}
    table = table._replace(columns=[c for c in table.columns if folded(c.name) in wanted] or table.columns)
    whole = data_for(definition, _row_by_row(table, sample.first_period) if data is None else table)
    chosen = between(_cut(whole, sample, table.source), start, end, table.source)
    chosen = columns_for(definition, chosen, model.observables)[0]

    own = [name for name in model.observables if name in definition.reports]  # yields are taken as they are
    if sample.takes_logs:
        chosen[own] = _logs(chosen[own], table.source)
    if sample.demeans:
        _require_zero_means(model, own, sample.place)
        chosen[own] -= chosen[own].mean()
    if any(role.startswith(TREND) for role in definition.roles):
        row = 1 + int((whole.index < chosen.index[0]).sum())
        arguments["trend_start"] = (1 - len(chosen)) / 2 if sample.demeans else float(row)
    return {"model": model, "data": chosen, **arguments}


def point_out_differences(own: OwnEstimation, options: Mapping[str, Any]) -> None:
    """For an objective on a .mod file's model that is not the one of its estimation."""
    from nkbayes.dynare import DynareNotice

    differing = [name for name, value in own.objective.items() if options[name] != value] + own.changes_to_data
    if differing:
        warnings.warn(
            f"This is not Dynare's objective for {own.path}: it differs in {', '.join(differing)}. "
            "For Dynare's, add --as-dynare, or use nk.Objective.from_dynare.",
            DynareNotice,
            stacklevel=3,
        )
    for cause in own.unmet:
        warnings.warn(f"Not applied: {cause}", DynareNotice, stacklevel=3)
