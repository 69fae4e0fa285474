"""Columns by name: tidy headers, renaming, and the choice of those that a model needs."""

import difflib
import warnings
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from nkbayes.data.cells import text_of
from nkbayes.support.errors import InputError, unknown

# In a DataFrame's `attrs`: its file, for messages, and how that file spelt the headers that were tidied.
ORIGIN, SPELLINGS = "nkbayes.origin", "nkbayes.spellings"


class DataWarning(UserWarning):
    """The data were read, but perhaps not as the user meant them."""


def warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=2)


class Column(NamedTuple):
    name: Hashable
    cells: Sequence[object]


def folded(name: Hashable) -> str:
    return text_of(name).casefold().replace(" ", "_")


def tidy(names: Sequence[str]) -> list[str]:
    """In lower case and without spaces, but for names that only their case tells apart."""
    counts = Counter(map(folded, names))
    return [(name if counts[folded(name)] > 1 else name.lower()).replace(" ", "_") for name in names]


def matching_names(wanted: str, names: Sequence[Hashable], taken: Collection[str] = ()) -> list[Hashable]:
    """The name itself if it is there, or else those not `taken` that differ from it in case and spacing only."""
    exact: list[Hashable] = [name for name in names if name == wanted]
    return exact or [name for name in names if folded(name) == folded(wanted) and name not in taken]


def renamed(columns: list[Column], renames: Mapping[str, str]) -> list[Column]:
    present = [column.name for column in columns]
    new_names = {}
    for old, new in renames.items():
        matches = matching_names(old, present)
        if not matches:
            raise unknown("column", old, [str(name) for name in present if name != ""])
        new_names.update(dict.fromkeys(matches, new))
    return [Column(new_names.get(name, name), cells) for name, cells in columns]


def as_spelt(data: pd.DataFrame, variables: Collection[str]) -> pd.DataFrame:
    """With the file's own headers back, where only case tells a model's variables apart."""
    counts = Counter(map(folded, set(variables)))
    spellings = data.attrs.get(SPELLINGS, {})
    back = {new: old for new, old in spellings.items() if old in variables and counts[folded(old)] > 1}
    return data.rename(columns={new: old for new, old in back.items() if old not in data}) if back else data


def require_columns(data: pd.DataFrame, names: Iterable[str], variables: Collection[str] = ()) -> pd.DataFrame:
    """These columns, in this order and under these names. Case counts only if it tells two apart.

    `variables` are the model's other names: a column that is spelt as one of them may well hold that one.
    """
    names, present = list(names), list(data.columns)
    subject = f"The data from {data.attrs[ORIGIN]}" if ORIGIN in data.attrs else "The data"
    found = []
    for name in names:
        matches = matching_names(name, present, taken=names)
        if not matches:
            # A column that is wanted under its own name cannot be the misspelt one.
            spare = [str(other) for other in present if not matching_names(str(other), names)]
            nearest = difflib.get_close_matches(name, spare or list(map(str, present)), n=1, cutoff=0)
            hint = f" The nearest is {nearest[0]!r}." if nearest else ""
            raise InputError(f"{subject} have no column {name!r}.{hint} The columns needed: {', '.join(names)}.")
        if len(matches) > 1:
            raise InputError(f"{subject} have several columns that may be {name!r}: {matches}.")
        if matches[0] in found:
            raise InputError(f"{subject} have one column, {matches[0]!r}, for both {name!r} and a name like it.")
        if data[matches[0]].isna().all():
            raise InputError(f"{subject} are incomplete: column {matches[0]!r} has no values.")
        if matches[0] != name and matches[0] in variables:
            warn(
                f"{subject} have no column {name!r}, so {matches[0]!r} was taken, which is also another variable "
                f"of the model. If it does hold {name!r}, rename it."
            )
        found.append(matches[0])
    return data[found].set_axis(names, axis="columns")
