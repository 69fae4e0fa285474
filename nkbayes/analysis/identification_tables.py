"""What `identify` returns, and how it reads."""

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from nkbayes.numerics.collinearity import COLLINEAR, NEARLY_COLLINEAR, NO_EFFECT, Diagnosis, Group

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OFTEN = 0.5  # the share of the prior's draws from which a nearly collinear group is listed
MOST_PRINTED = 4  # of a source's nearly collinear groups
QUANTILES = {"5%": 0.05, "median": 0.5, "95%": 0.95}


class Source(NamedTuple):
    at_point: Diagnosis
    over_prior: list[Diagnosis]


@dataclass(frozen=True, repr=False)
class Identification:
    """What `identify` returns. Printed, it is a summary.

    A source is "autocovariances", "moments", "likelihood" or "objective". A parameter's strength is its scale over its
    standard error, and is zero if it is not identified. Its scale is its prior's spread or, without priors, its size.

    Attributes:
        at_point: by source and parameter: its `value`, `standard_error` and `strength`, its `strength_alone` if the
            others were known, its `collinearity` with all of them, and the `partners` that come closest to it.
        over_prior: likewise, the share of draws in which it is `identified`, and quantiles of its strength.
        groups: each `source`'s `parameters` that are of the `kind` "no effect", "collinear" or "nearly collinear", how
            many of them are `to_fix`, whether that is so `at_point`, and in what share `of_prior`.
        notes: on whatever was left out.
    """

    at_point: pd.DataFrame
    over_prior: pd.DataFrame
    groups: pd.DataFrame
    notes: list[str]
    _title: str
    _scale: str

    def plot(self) -> "Figure":
        """For each source, every parameter's strength at the point and over the prior."""
        from nkbayes.analysis.identification_plot import identification_plot

        return identification_plot(self.at_point, self.over_prior, self._title, self._scale)

    def _verdict(self, source: str) -> list[str]:
        strength = self.at_point.loc[source, "strength"]
        lines = [f"{source}: {np.count_nonzero(strength)} of {len(strength)} parameters are identified at the point."]
        groups = self.groups[self.groups["source"] == source]
        unprinted = groups.index[groups["kind"] == NEARLY_COLLINEAR][MOST_PRINTED:]
        together: dict[tuple[str, str, str], list[str]] = {}  # so that those with no effect share a line
        for group in groups.drop(unprinted).itertuples():
            where = ["at the point"] * group.at_point + [f"in {group.of_prior:.0%} of the draws"] * (group.of_prior > 0)
            remedy = f" Fix {group.to_fix} of them." * (group.kind == COLLINEAR)
            key = group.kind, f"({' and '.join(where)}).{remedy}", "" if group.kind == NO_EFFECT else str(group.Index)
            together.setdefault(key, []).extend(group.parameters)
        lines += [f"  {kind}: {', '.join(names)} {ending}" for (kind, ending, _), names in together.items()]
        return lines + [f"  and {len(unprinted)} more nearly collinear groups."] * bool(len(unprinted))

    def __repr__(self) -> str:
        sources = list(self.at_point.index.unique("source"))
        table = self.at_point.loc[sources[0], ["value"]].assign(
            **{source: self.at_point.loc[source, "strength"] for source in sources}
        )
        heading = f"Strength at the point: {self._scale} over the standard error"
        strengths = table.rename_axis(None).to_string(
            formatters={"value": "{:.6g}".format}, float_format="{:.3g}".format
        )
        parts = [self._title, *("\n".join(self._verdict(source)) for source in sources), f"{heading}\n{strengths}"]
        return "\n\n".join(filter(None, [*parts, "\n".join(self.notes)]))


def _at_point(point: pd.DataFrame, found: Diagnosis) -> pd.DataFrame:
    return point[["value"]].assign(
        standard_error=point["scale"] / found.strength,
        strength=found.strength,
        strength_alone=found.alone,
        collinearity=found.collinearity,
        partners=[tuple(point.index[partners]) for partners in found.partners],
    )


def _over_prior(names: pd.Index, draws: list[Diagnosis]) -> pd.DataFrame:
    strengths = pd.DataFrame([draw.strength for draw in draws], columns=names)
    quantiles = {label: strengths.quantile(level) for label, level in QUANTILES.items()}
    return pd.DataFrame({"identified": (strengths > 0).mean(), **quantiles})


def _groups(names: pd.Index, source: Source) -> list[tuple[object, ...]]:
    here, draws = source.at_point.groups, source.over_prior
    counts = Counter[Group](group for draw in draws for group in draw.groups)
    shares = {group: counts[group] / len(draws) if draws else np.nan for group in [*here, *dict(counts.most_common())]}
    return [
        (group.kind, tuple(names[list(group.members)]), group.lacking, group in here, share)
        for group, share in shares.items()
        if group in here or group.kind != NEARLY_COLLINEAR or share >= OFTEN
    ]


def tables_of(
    title: str, point: pd.DataFrame, sources: dict[str, Source], has_priors: bool, notes: list[str]
) -> Identification:
    """`point` has each parameter's `value` and `scale`."""
    at_point = pd.concat({name: _at_point(point, each.at_point) for name, each in sources.items()}, names=["source"])
    drawn = {name: _over_prior(point.index, each.over_prior) for name, each in sources.items() if each.over_prior}
    undrawn = pd.DataFrame(index=at_point.index[:0], columns=["identified", *QUANTILES], dtype=float)
    groups = pd.DataFrame(
        [(name, *row) for name, each in sources.items() for row in _groups(point.index, each)],
        columns=["source", "kind", "parameters", "to_fix", "at_point", "of_prior"],
    )
    over_prior = pd.concat(drawn, names=["source"]) if drawn else undrawn
    return Identification(
        at_point, over_prior, groups, notes, title, "the prior's spread" if has_priors else "the value"
    )
