"""The data as a model needs them: at a frequency that it can take, and with a column for each series."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from nkbayes.data.columns import as_spelt, matching_names, require_columns
from nkbayes.data.quarters import frequency_of, is_year
from nkbayes.data.reader import data_of, table_in
from nkbayes.data.table import Table
from nkbayes.equations.definition import Definition
from nkbayes.support.errors import InputError


def names_in(model: Definition) -> set[str]:
    """Of all its series."""
    return {*model.variables, *model.reports, *model.shocks, *model.observables}


def read_for(model: Definition, source: Any, renames: Mapping[str, str] | None = None) -> pd.DataFrame:
    """Like `read_data`."""
    return data_for(model, table_in(source, renames or {}, model.observables))


def data_for(model: Definition, table: Table) -> pd.DataFrame:
    """Where the model counts maturities in quarters, periods that are only numbered are taken to be quarters."""
    has_dated_errors = any(rule.first or rule.last for rule in model.errors)
    counts_quarters = has_dated_errors or "discount_factor" in model.roles
    if table.dates is None or isinstance(table.dates, range):
        if has_dated_errors:
            raise InputError(
                f"Found no dates in {table.source}, and {model.name} has measurement errors that change at a date. "
                "Name their column 'quarter' or 'date', and write them as 1961Q2 or 1961-06-30."
            )
    elif counts_quarters and (all(map(is_year, table.dates)) or frequency_of(table.dates) == "M"):
        raise InputError(
            f"{model.name} counts {'its dates' if has_dated_errors else 'maturities'} in quarters, but {table.source} "
            f"has a row for each {'year' if is_year(table.dates[0]) else 'month'}. Give it quarterly data."
        )
    return as_spelt(data_of(table, "Q" if counts_quarters else None), names_in(model))


def columns_for(model: Definition, data: pd.DataFrame, series: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
    """A column for each of the `series`, and the optional ones among them that the data lack."""
    present, names = list(data.dropna(axis="columns", how="all")), names_in(model)
    lacking = [name for name in model.optional if not matching_names(name, present, names)]
    given = require_columns(data, [name for name in series if name not in lacking], names)
    return given.reindex(columns=list(series)), lacking
