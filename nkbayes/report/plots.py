"""A run's draws: by chain, and beside their priors."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nkbayes.analysis.plots import MODEL
from nkbayes.bayes import compat
from nkbayes.runs.saved import problem_of


def _panels(names: list[str], title: str, width: float) -> tuple[Figure, dict[str, Axes]]:
    columns = min(len(names), 3 if width > 3.5 else 4)
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(max(width * columns, 6), 1.7 * rows + 0.6), layout="constrained")
    figure.suptitle(title)
    panels = {name: figure.add_subplot(rows, columns, i + 1) for i, name in enumerate(names)}
    for name, axes in panels.items():
        axes.set_title(name, fontsize=10, y=1.0, parse_math=False)
        axes.tick_params(labelsize=8)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def trace_plot(posterior: compat.Posterior) -> Figure:
    groups = compat.groups_of(posterior)
    diverging = groups["sample_stats"].get("diverging") if "sample_stats" in groups else None
    divergent = np.flatnonzero(diverging.any("chain")) if diverging is not None else np.zeros(0)
    title = "Draws by chain" + (", with divergences marked below" if len(divergent) else "")
    figure, panels = _panels(list(problem_of(posterior).priors), title, 4.2)
    for name, axes in panels.items():
        axes.plot(groups["posterior"][name].transpose("draw", "chain"), linewidth=0.5, alpha=0.75)
        axes.plot(divergent, 0 * divergent, "k|", transform=axes.get_xaxis_transform())
    return figure


def prior_posterior_plot(posterior: compat.Posterior) -> Figure:
    priors = problem_of(posterior).priors
    figure, panels = _panels(list(priors), "Prior (line) and posterior (bars)", 3.1)
    for name, axes in panels.items():
        prior, draws = priors[name], compat.groups_of(posterior)["posterior"][name].to_numpy().ravel()
        ends = [prior.from_normal(-2.5), prior.from_normal(2.5), draws.min(), draws.max()]
        grid = np.linspace(min(ends), max(ends), 300)
        axes.hist(draws, bins=25, density=True, color=MODEL, alpha=0.55)
        axes.plot(grid, np.exp(prior.log_density(grid)), color="0.25", linewidth=1.2)
        axes.set_yticks([])
        axes.locator_params(axis="x", nbins=4)
        axes.spines["left"].set_visible(False)
    return figure
