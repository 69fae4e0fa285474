"""The plot of how strongly each parameter is identified."""

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from nkbayes.analysis.plots import DATA, MODEL, STYLE, NotebookFigure


def _panel(axes: Axes, point: pd.DataFrame, prior: pd.DataFrame | None, floor: float) -> None:
    """A strength of zero is drawn at the `floor`."""
    rows, identified = np.arange(len(point)), (point["strength"] > 0).to_numpy()
    strength, alone = point["strength"].clip(floor), point["strength_alone"].clip(floor)
    if prior is not None:
        low, high = prior["5%"].clip(floor), prior["95%"].clip(floor)
        axes.barh(rows, high - low, 0.62, low, color=MODEL, alpha=0.18, label="90% of the prior")
    axes.hlines(rows, strength, alone, color="0.55", linewidth=0.7)
    axes.plot(alone, rows, "o", color="0.45", markerfacecolor="white", markersize=4, label="if the others were known")
    axes.plot(strength[identified], rows[identified], "o", color=MODEL, markersize=5, label="at the point")
    if not identified.all():
        axes.plot(strength[~identified], rows[~identified], "X", color=DATA, markersize=7, label="not identified")
    axes.axvline(1, color="0.6", linewidth=0.6, linestyle="--", zorder=0)


def identification_plot(at_point: pd.DataFrame, over_prior: pd.DataFrame, title: str, scale: str) -> Figure:
    """The weakest parameter, by the first source, is at the top."""
    sources = list(at_point.index.unique("source"))
    order = at_point.loc[sources[0], "strength"].sort_values(kind="stable").index
    shown = np.concatenate(
        [at_point["strength"], at_point["strength_alone"], over_prior["5%"], over_prior["95%"], [1.0]]
    )
    floor = shown[shown > 0].min() / (10 if (shown == 0).any() else 1)
    with matplotlib.rc_context(STYLE):
        figure = NotebookFigure((max(7, 1.2 + 2.6 * len(sources)), 1.9 + 0.22 * len(order)), layout="constrained")
        panels = figure.subplots(
            1, len(sources), sharex=True, sharey=True, squeeze=False, gridspec_kw={"wspace": 0.08}
        )[0]
        panels[0].set(xscale="log", xlim=(floor / 2, shown.max() * 2), ylim=(len(order) - 0.4, -0.6))
        panels[0].set_yticks(np.arange(len(order)), list(order))
        panels[0].xaxis.set(major_locator=LogLocator(numticks=6), minor_locator=NullLocator())
        panels[0].xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        entries: dict[str, Artist] = {}
        for axes, source in zip(panels, sources, strict=True):
            prior = over_prior.loc[source].loc[order] if source in over_prior.index else None
            _panel(axes, at_point.loc[source].loc[order], prior, floor)
            axes.set_title(source.capitalize(), loc="left")
            axes.grid(axis="y", color="0.94", linewidth=0.6)
            axes.set_axisbelow(True)
            entries |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
        figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=len(entries), frameon=False)
        figure.suptitle(f"{title}\nStrength: {scale} over the standard error", fontsize=11)
    return figure
