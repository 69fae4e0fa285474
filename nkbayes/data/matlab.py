"""MATLAB's .mat and .m files as tables: each vector is a series. A .m file is read as text, and never run."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from nkbayes.data.columns import Column, matching_names, renamed, warn
from nkbayes.data.periods import starting_at
from nkbayes.data.quarters import is_date, is_year, parse_periods
from nkbayes.data.table import Table
from nkbayes.support.errors import InputError
from nkbayes.support.files import FilePath, read_text
from nkbayes.support.mat_files import Variable, variables_in

_FIRST_PERIOD = "INIT__"  # where Dynare's dseries keeps it


def is_matlab(path: FilePath) -> bool:
    return Path(path).suffix.lower() in (".m", ".mat")


def _variables(path: FilePath) -> Mapping[str, Variable]:
    if Path(path).suffix.lower() == ".mat":
        return variables_in(path)
    from nkbayes.dynare.matlab import numbers_in

    first = re.search(rf"^\s*{_FIRST_PERIOD}\s*=\s*'(\w+)'", read_text(path), re.MULTILINE)
    return {**numbers_in(path), **({_FIRST_PERIOD: first[1]} if first else {})}


def _dates(first: Variable | None, count: int, source: str) -> list[object] | None:
    if not isinstance(first, str) or not is_date(first):
        return None
    frequency = "Y" if is_year(first) else "M" if "m" in first.lower() else "Q"
    return list(starting_at(parse_periods([first], [source], frequency)[0], count))


def table_of_matlab(path: FilePath, renames: Mapping[str, str], needed: Collection[str]) -> Table:
    """The vectors that are as long as those `needed` or, failing that, as most are."""
    variables = _variables(path)
    arrays = {name: value for name, value in variables.items() if isinstance(value, np.ndarray) and value.size > 1}
    for name in needed:
        if name in arrays and arrays[name].size not in arrays[name].shape:
            raise InputError(f"{path}: {name} is {' by '.join(map(str, arrays[name].shape))}, but must be a vector.")
    vectors = [Column(name, value.ravel().tolist()) for name, value in arrays.items() if value.size in value.shape]
    if not vectors:
        raise InputError(f"{path} holds no vector. Each series must be a variable of its own, under its name.")
    columns = renamed(vectors, renames)
    lengths = {column.name: len(column.cells) for column in columns}
    wanted = {match: lengths[match] for name in needed for match in matching_names(name, list(lengths))}
    if len(set(wanted.values())) > 1:
        sizes = ", ".join(f"{name} has {length}" for name, length in wanted.items())
        raise InputError(f"{path}: the series must have the same length, but {sizes}.")
    counts = Counter((wanted or lengths).values())
    count = max(counts, key=lambda length: (counts[length], length))
    if not wanted and (others := [str(name) for name, length in lengths.items() if length != count]):
        warn(f"{path}: vectors that do not have {count} values were left out: {', '.join(others)}.")
    rows, kept = [f"value {n}" for n in range(1, count + 1)], [c for c in columns if len(c.cells) == count]
    return Table(str(path), rows, _dates(variables.get(_FIRST_PERIOD), count, str(path)), kept, origin=str(path))
