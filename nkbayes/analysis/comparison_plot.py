"""The plot of a comparison between variants."""

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nkbayes.analysis.plots import STYLE, NotebookFigure, _shade_recessions, _years


def comparison_plot(scores: pd.DataFrame, standard_errors: pd.Series, title: str) -> Figure:
    """`scores` are by quarter and variant, the best variant first. The errors are of the differences from it."""
    gaps = scores.sub(scores.iloc[:, 0], axis="index")
    years = _years(gaps.index)
    with matplotlib.rc_context(STYLE):
        figure = NotebookFigure((10, max(3.2, 1.2 + 0.35 * gaps.shape[1])), layout="constrained")
        totals, paths = figure.subplots(1, 2, width_ratios=(2, 3))
        for row, name in enumerate(gaps):
            colour = f"C{row - 1}" if row else "0.3"
            totals.errorbar(gaps[name].sum(), row, xerr=standard_errors[name], fmt="o", color=colour, markersize=5)
            paths.plot(years, gaps[name].cumsum(), color=colour, linewidth=1.3, marker="o" if len(years) == 1 else "")
        totals.axvline(0, color="0.6", linewidth=0.6, zorder=0)
        totals.set_yticks(np.arange(gaps.shape[1]), list(gaps))
        totals.set_ylim(gaps.shape[1] - 0.5, -0.5)
        totals.xaxis.set_major_locator(MaxNLocator(4))
        totals.set_title("Less the best, ± one standard error", loc="left")
        paths.set_title("The same difference, summed over time", loc="left")
        paths.margins(x=0)
        paths.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 4, 5, 10]))
        _shade_recessions(paths)
        figure.suptitle(title, fontsize=11)
    return figure
