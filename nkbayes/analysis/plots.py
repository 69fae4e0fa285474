"""The two kinds of plot: paths over time with their bands, and intervals by label."""

import io
import math
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nkbayes.analysis.labelled import HORIZON, PATHS, Layout
from nkbayes.data import recessions
from nkbayes.data.periods import UNITS, unit_of

MODEL, DATA, RECESSION = "#1f5fa8", "#c4501b", "0.9"
STYLE: Any = {
    "text.parse_math": False,  # users' names may hold a $
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # to find a title's height, matplotlib would lay out every tick again at each pass
    "font.size": 9,
}

Tables = dict[float, pd.DataFrame]  # by the probability of their bands, widest first


def png_of(figure: Figure, dpi: int = 110) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=dpi)
    return image.getvalue()


class NotebookFigure(Figure):
    """Shows itself in a notebook, and is not kept alive by pyplot."""

    def _repr_png_(self) -> bytes:
        return png_of(self, 100)


def years_of(periods: pd.Index) -> np.ndarray:
    """Where to draw them: quarters and months at their middle, and anything else at its number."""
    if not isinstance(periods, pd.PeriodIndex):
        return periods.to_numpy()
    a_year = {"quarter": 4, "month": 12}.get(unit_of(periods))
    return 1970 + (periods.asi8 if a_year is None else (periods.asi8 + 0.5) / a_year)


def shade_recessions(axes: Axes, periods: pd.Index) -> None:
    left, right = axes.get_xlim()
    shift = 0.5 * (unit_of(periods) == "year")
    for quarters in recessions() if isinstance(periods, pd.PeriodIndex) else ():
        start, end = years_of(pd.PeriodIndex(quarters)) - shift
        if start < right and end > left:
            axes.axvspan(start, end, color=RECESSION, linewidth=0, zorder=0, label="NBER recession")
    axes.set_xlim(left, right)


def _path(axes: Axes, tables: Tables, context: pd.Series | None) -> None:
    table = next(iter(tables.values()))
    x = years_of(table.index)
    if "lower" in table:
        for depth, (probability, band) in enumerate(tables.items()):
            shade = (0.25 + 0.5 * depth / len(tables)) * (np.array(matplotlib.colors.to_rgb(MODEL)) - 1) + 1
            axes.fill_between(x, band["lower"], band["upper"], color=shade, linewidth=0, label=f"{probability:.0%}")
    axes.plot(x, table["model"], color=MODEL, linewidth=1.4, label="model", marker="o" if len(x) == 1 else "")
    data = table.get("data") if context is None else context
    if data is not None and data.notna().any():
        axes.plot(years_of(data.index), data, color=DATA, linewidth=0.9, label="data")
        if context is None and min(table[["model", "data"]].dropna().nunique()) > 2:
            axes.set_title(f"correlation {table['model'].corr(data):.2f}", loc="right", fontsize=8, color="0.35")
    axes.margins(x=0)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 4, 5, 10]))
    if table.index.name in UNITS:
        shade_recessions(axes, table.index)
    else:
        axes.axhline(0, color="0.4", linewidth=0.6)


def _intervals(axes: Axes, tables: Tables) -> None:
    table = next(iter(tables.values()))
    rows = np.arange(len(table))
    gap = 0.15 if "data" in table else 0.0
    for name, prefix, colour, y in (("model", "", MODEL, rows - gap), ("data", "data_", DATA, rows + gap)):
        if name in table:
            axes.plot(table[name], y, "o" if name == "model" else "D", color=colour, markersize=4, label=name)
        if f"{prefix}lower" in table:
            for depth, (probability, band) in enumerate(tables.items()):
                ends = band[f"{prefix}lower"], band[f"{prefix}upper"]
                axes.hlines(y, *ends, color=colour, linewidth=1 + depth, label=f"{name}, {probability:.0%}")
    axes.set_yticks(rows, [str(label) for label in table.index])
    axes.set_ylim(len(table) - 0.5, -0.5)
    left, right = axes.get_xlim()
    if right - left < 1e-4 * abs(left):  # all equal but for rounding, which ticks would spell out
        axes.set_xlim(left - 0.05 * abs(left), right + 0.05 * abs(left))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.grid(axis="x", color="0.92")


def _panels(tables: Tables, own_scales: bool) -> list[tuple[tuple[Any, ...], Tables]]:
    """The tables cut up by all their labels but the last."""
    index = next(iter(tables.values())).index
    if not isinstance(index, pd.MultiIndex):
        parts = [[row] for row in range(len(index))] if own_scales else [list(range(len(index)))]
        return [((), {p: table.iloc[part] for p, table in tables.items()}) for part in parts]
    size = index.get_level_values(-1).nunique()
    outer: list[Any] = list(range(index.nlevels - 1))
    return [
        (index[i][:-1], {p: table.iloc[i : i + size].droplevel(outer) for p, table in tables.items()})
        for i in range(0, len(index), size)
    ]


def _arrangement(panels: int, within: pd.Index, own_scales: bool) -> tuple[int, float]:
    """The number of columns, and a row's height in inches."""
    evenly = math.ceil(panels / math.ceil(panels / 4))
    if within.name in PATHS:
        columns = evenly if within.name == HORIZON else 1 if panels <= 3 else 2
        return columns, 3.0 if panels == 1 else 1.9
    return (1, 0.6) if own_scales else (evenly, 0.7 + 0.22 * len(within))


def plot(tables: Tables, layout: Layout, intervals: str | None) -> Figure:
    panels = _panels(tables, layout.own_scales)
    within = next(iter(panels[0][1].values())).index
    is_path = within.name in PATHS
    columns, height = _arrangement(len(panels), within, layout.own_scales)
    rows = math.ceil(len(panels) / columns)
    width = 10 if columns > 1 or within.name in UNITS else 6.5
    with matplotlib.rc_context(STYLE):
        figure = NotebookFigure((width, 0.8 + rows * height), layout="constrained")
        legend: dict[str, Any] = {}
        for number, (labels, panel) in enumerate(panels):
            alike = figure.axes[0] if layout.adds_up and number else None
            axes = figure.add_subplot(rows, columns, number + 1, sharey=alike)
            axes.set_title(", ".join(map(str, labels)), loc="left")
            if is_path:
                _path(axes, panel, None if layout.context is None else layout.context.loc[labels].to_series())
                if within.name == HORIZON and number >= len(panels) - columns:
                    axes.set_xlabel("periods after impact")
            else:
                _intervals(axes, panel)
                axes.tick_params(labelleft=number % columns == 0)
            handles, names = axes.get_legend_handles_labels()
            legend |= dict(zip(names, handles, strict=True))
        figure.suptitle(f"{layout.title} ({layout.units})" if layout.units else layout.title, fontsize=11)
        if len(legend) > 1:
            entries = list(legend.values()), list(legend)
            kind = intervals and f"The model's bands are {intervals} intervals"
            figure.legend(*entries, loc="outside lower center", ncols=len(legend), frameon=False, title=kind)
    return figure
