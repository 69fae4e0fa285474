"""One result, as an array, a table or a plot."""

import base64
import html
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from nkbayes.data.periods import UNITS
from nkbayes.equations.definition import number_within

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DRAW, SAMPLE = "draw", "sample"
TIME, HORIZON = "time", "horizon"  # a result names the first after the data's periods: "quarter", "year", ...
PATHS = (*UNITS, HORIZON)
BANDS = {
    None: "Bands cover 90%.",
    "quasi-posterior": "Bands cover 90% of the quasi-posterior.",
    "calibrated": "Bands are calibrated 90% intervals.",
}


@dataclass(frozen=True)
class Layout:
    """How a result is drawn. Its last dimension runs within a panel, the others across panels."""

    title: str
    units: str = ""
    adds_up: bool = False  # then the posterior's centre is its mean, since medians would not add up
    own_scales: bool = False  # whether each figure of a single list needs an axis of its own
    context: xr.DataArray | None = None  # data that the plot shows in place of the result's own


def _quantiles(array: xr.DataArray, levels: Sequence[float]) -> np.ndarray:
    """Over draws and samples, with the remaining dimensions flattened."""
    pooled = int(np.prod([array.sizes.get(dim, 1) for dim in (DRAW, SAMPLE)]))
    values = array.to_numpy().reshape(pooled, -1)
    quantile = np.nanquantile if np.isnan(values).any() else np.quantile  # the first loops over columns in Python
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of entries that have no value in any draw
        return quantile(values, levels, axis=0)


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """What every method of `Results` returns.

    Attributes:
        values: the model's figures. From a posterior, their first dimension is "draw".
        samples: where bands cover more than the parameters, the states, paths or bootstrap samples behind
            them, along a dimension "sample".
        data: the same figures in the data, where there are any.
        notes: what a reader should know, such as how many draws were left out.
    """

    values: xr.DataArray
    _layout: Layout
    samples: xr.DataArray | None = None
    data: xr.DataArray | None = None
    _data_samples: xr.DataArray | None = None
    notes: list[str] = field(default_factory=list)
    _is_calibrated: bool = False

    @property
    def title(self) -> str:
        """Of its table and its plot."""
        return self._layout.title

    @property
    def units(self) -> str:
        """Of its figures, or empty where those are each series' own."""
        return self._layout.units

    @property
    def intervals(self) -> str | None:
        """What the bands over a posterior are: "quasi-posterior" or "calibrated". None at a point."""
        return "calibrated" if self._is_calibrated else "quasi-posterior" if DRAW in self.values.dims else None

    def table(self, *, probability: float = 0.9) -> pd.DataFrame:
        """A row for each figure, with equal-tailed bands of this probability.

        The columns are "model" and, where they apply, "lower", "upper", "data", "data_lower", "data_upper".
        Its `attrs` hold `intervals`.
        """
        probability = number_within("probability", probability, "(0, 1)")
        tails = (1 - probability) / 2, (1 + probability) / 2
        labels = [self.values.indexes[dim] for dim in self.values.dims if dim != DRAW]
        table = pd.DataFrame(index=pd.MultiIndex.from_product(labels) if len(labels) > 1 else labels[0])
        table["model"], table.attrs["intervals"] = centre_of(self).to_numpy().ravel(), self.intervals
        if self.samples is not None or DRAW in self.values.dims:
            spread = self.values if self.samples is None else self.samples
            table["lower"], table["upper"] = _quantiles(spread, tails)
        if self.data is not None:
            table["data"] = self.data.to_numpy().ravel()
        if self._data_samples is not None:
            table["data_lower"], table["data_upper"] = _quantiles(self._data_samples, tails)
        return table

    def plot(self, *, probability: float | Sequence[float] | None = None) -> "Figure":
        """A matplotlib figure, with a band per probability: by default 0.9, and for fans 0.3 and 0.6."""
        from nkbayes.analysis.plots import plot

        if probability is None:
            probability = (0.3, 0.6, 0.9) if self.samples is not None and self._is_path else 0.9
        levels = np.ravel(probability).tolist() or [0.9]
        tables = {level: self.table(probability=level) for level in levels}
        return plot(dict(sorted(tables.items(), reverse=True)), self._layout, self.intervals)

    @property
    def _is_path(self) -> bool:
        return self.values.dims[-1] in PATHS

    def _remarks(self, table: pd.DataFrame) -> list[str]:
        has_bands = "lower" in table or "data_lower" in table
        units = [f"In {self._layout.units}."] if self._layout.units else []
        return [*units, *[BANDS[self.intervals]] * has_bands, *self.notes]

    def __repr__(self) -> str:
        table = self.table()
        return "\n".join(
            [self.title, table.to_string(max_rows=60, float_format="{:.3f}".format), *self._remarks(table)]
        )

    def _repr_html_(self) -> str:
        """A plot of what runs over time, and a table of the rest."""
        if self._is_path:
            from nkbayes.analysis.plots import png_of

            image = base64.b64encode(png_of(self.plot(), 100)).decode()
            body = f'<img src="data:image/png;base64,{image}" alt="{html.escape(self.title)}">'
            remarks = self.notes
        else:
            table = self.table()
            body = f"<b>{html.escape(self.title)}</b>" + table.to_html(float_format="{:.3f}".format, na_rep="")
            remarks = self._remarks(table)
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}<p>{html.escape(" ".join(remarks))}</p></div>'


def centre_of(result: Result) -> xr.DataArray:
    """Over the draws: the median or, where parts add up, the mean."""
    values = result.values
    if DRAW not in values.dims:
        return values
    mean = values.mean(DRAW)
    return mean if result._layout.adds_up else mean.copy(data=_quantiles(values, [0.5]).reshape(mean.shape))  # noqa: SLF001


def joined(parts: Sequence[Result], draws: int) -> Result:
    """One result from those over parts of so many draws."""
    values, samples = (
        None if arrays[0] is None else xr.concat(arrays, DRAW).sortby(DRAW)
        for arrays in zip(*((part.values, part.samples) for part in parts), strict=True)
    )
    assert values is not None
    missing = draws - values.sizes[DRAW]
    notes = [f"{missing} of {draws} draws have no value, and are left out."] * bool(missing)
    return replace(parts[0], values=values, samples=samples, notes=notes)
