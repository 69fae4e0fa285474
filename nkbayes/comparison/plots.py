"""The plot of a comparison between variants."""

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nkbayes.analysis.plots import STYLE, NotebookFigure, shade_recessions, years_of


def _colour(rank: int) -> str:
    return f"C{rank - 1}" if rank else "0.3"


def _totals(axes: Axes, gaps: pd.Series, standard_errors: pd.Series) -> None:
    for row, name in enumerate(gaps.index):
        axes.errorbar(gaps[name], row, xerr=standard_errors[name], fmt="o", color=_colour(row), markersize=5)
    axes.axvline(0, color="0.6", linewidth=0.6, zorder=0)
    axes.set_yticks(np.arange(len(gaps)), list(gaps.index))
    axes.set_ylim(len(gaps) - 0.5, -0.5)
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.set_title("Less the best, ± one standard error", loc="left")


def evidence_plot(gaps: pd.Series, standard_errors: pd.Series, title: str) -> Figure:
    with matplotlib.rc_context(STYLE):
        figure = NotebookFigure((6, 1.4 + 0.35 * len(gaps)), layout="constrained")
        _totals(figure.subplots(), gaps, standard_errors)
        figure.suptitle(title, fontsize=11)
    return figure


def comparison_plot(scores: pd.DataFrame, standard_errors: pd.Series, title: str) -> Figure:
    """`scores` are by quarter and variant, the best variant first. The errors are of the differences from it."""
    gaps = scores.sub(scores.iloc[:, 0], axis="index")
    years = years_of(gaps.index)
    with matplotlib.rc_context(STYLE):
        figure = NotebookFigure((10, max(3.2, 1.2 + 0.35 * gaps.shape[1])), layout="constrained")
        totals, paths = figure.subplots(1, 2, width_ratios=(2, 3))
        _totals(totals, gaps.sum(), standard_errors)
        marker = "o" if len(years) == 1 else ""
        for row, name in enumerate(gaps):
            paths.plot(years, gaps[name].cumsum(), color=_colour(row), linewidth=1.3, marker=marker)
        paths.set_title("The same difference, summed over time", loc="left")
        paths.margins(x=0)
        paths.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 4, 5, 10]))
        shade_recessions(paths, gaps.index)
        figure.suptitle(title, fontsize=11)
    return figure
