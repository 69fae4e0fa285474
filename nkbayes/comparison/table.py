"""ArviZ's comparison table for our own scores, with what it takes to judge them."""

import html
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from nkbayes.bayes import compat
from nkbayes.comparison.scores import Scores, good_k
from nkbayes.support.errors import InputError
from nkbayes.support.phrases import listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TITLES = {"loo": "Leave-one-out", "lfo": "Leave-future-out", "evidence": "Log evidence"}


class Comparison(pd.DataFrame):
    """What `nk.compare` returns: the table of `az.compare`, best variant first, with more columns.

    Attributes:
        by_quarter: each score and its diagnostics, by variant and quarter. Empty for the evidence.
        notes: the reasons to doubt the table.
    """

    _metadata = ["title", "by_quarter", "notes"]
    title: str
    by_quarter: pd.DataFrame
    notes: list[str]

    def plot(self) -> "Figure":  # type: ignore[override]
        """A matplotlib figure of each variant's distance from the best, and of how it builds up over time."""
        from nkbayes.comparison.plots import comparison_plot, evidence_plot

        if "log_evidence" in self:
            return evidence_plot(self["difference"], self["difference_error"], self.title)
        return comparison_plot(self.by_quarter["elpd"].unstack("variant")[self.index], self["dse"], self.title)

    def __repr__(self) -> str:
        return "\n".join([self.title, self.to_string(float_format="{:.2f}".format), *self.notes])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        table = self.to_html(float_format="{:.2f}".format)
        return f'<div class="tex2jax_ignore mathjax_ignore"><b>{html.escape(self.title)}</b>{table}{notes}</div>'


def _arviz_table(scores: Mapping[str, Scores], frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    # Differences and stacking weights are the same if each quarter's scores are taken relative to its best.
    # ArviZ exponentiates them, and ten series can have a log density too low for that.
    best = np.max([frame["elpd"] for frame in frames.values()], axis=0)
    elpds = {}
    for name, frame in frames.items():
        total = float(frame["elpd"].sum())
        elpds[name] = compat.elpd_data(
            xr.DataArray(frame["elpd"].to_numpy() - best, dims="quarter"),
            xr.DataArray(frame["pareto_k"].to_numpy(), dims="quarter"),
            elpd=total,
            se=float(np.sqrt(len(frame)) * frame["elpd"].std(ddof=0)),
            p=scores[name].in_sample - total,
            draws=scores[name].draws,
            good_k=good_k(scores[name].draws),
        )
    with np.errstate(all="ignore"):  # the search for the weights tries zeros
        return compat.compare(elpds)


def _reliability(scores: Scores, frame: pd.DataFrame) -> tuple[dict[str, float], list[str]]:
    limit, notes = good_k(scores.draws), list(scores.notes)
    high, high_score = (frame.index[frame[name] > limit] for name in ("pareto_k", "score_k"))
    drift = float(frame["drift"].sum())
    if len(high):
        notes.append(
            f"Pareto k is above {limit:.2f} in {len(high)} of {len(frame)} quarters ({listed(high)}), "
            "so their importance weights are unreliable."
        )
    if len(high_score):
        notes.append(
            f"In {len(high_score)} of {len(frame)} quarters the score rests on a few draws, so it is likely too low "
            f"and mcse too small. The total rose by {drift:.1f} from half of the {scores.draws} draws to all."
        )
    columns = {"mcse": np.sqrt(scores.variance), "drift": drift, "high_k": len(high), "high_score_k": len(high_score)}
    return columns, notes


def _too_close_to_call(table: pd.DataFrame) -> list[str]:
    """`dse` is the noise in the data alone. Other draws could reverse a gap that it calls significant."""
    best, others = table.iloc[0], table.iloc[1:]
    noise = 2 * np.hypot(best["mcse"], others["mcse"]) + np.maximum(best["drift"], others["drift"])
    close = others.index[others["elpd_diff"].abs() <= noise]
    return [f"{name}: Its distance from {table.index[0]} is within the Monte Carlo error." for name in close]


def comparison_of(scores: Mapping[str, Scores], method: str) -> Comparison:
    frames = {name: each.by_quarter for name, each in scores.items()}
    for name, frame in frames.items():
        if len(impossible := frame.index[~np.isfinite(frame["elpd"])]):
            raise InputError(
                f"Run {name!r} cannot be scored: none of its draws has a density for {listed(impossible)}."
            )
    table = _arviz_table(scores, frames)
    judged = {name: _reliability(scores[name], frames[name]) for name in table.index}
    table = table.join(pd.DataFrame.from_dict({name: columns for name, (columns, _) in judged.items()}, orient="index"))
    if method == "lfo":
        table["refits"] = [len(scores[name].refits) for name in table.index]
        frames = {
            name: frame.assign(refit=(frame.index - 1).isin(scores[name].refits)) for name, frame in frames.items()
        }
    table["warning"] = [bool(notes) for _, notes in judged.values()]

    comparison, quarters = Comparison(table), next(iter(frames.values())).index
    comparison.title = f"{TITLES[method]} log scores, {quarters[0]} to {quarters[-1]}"
    comparison.by_quarter = pd.concat(frames, names=["variant"])
    comparison.notes = [f"{name}: {note}" for name, (_, notes) in judged.items() for note in notes]
    comparison.notes += _too_close_to_call(table)
    return comparison
