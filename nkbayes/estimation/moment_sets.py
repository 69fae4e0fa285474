"""Which moments the prior matches. Each has a series by period in the data, and a value in the model."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from nkbayes.errors import InputError, unknown
from nkbayes.model.definition import Definition
from nkbayes.numerics.autodiff import Array
from nkbayes.solvers.yield_curve import label, parse
from nkbayes.statespace.moments import Moments

HOLDING = 4  # quarters that the Campbell-Shiller regressions look ahead

Combination = dict[tuple[str, int], float]  # weights on (series, periods ahead)


class Moment(NamedTuple):
    """E[left], E[left · right] or, if `centred`, Cov(left, right). `right` is dated today."""

    left: Combination
    right: Combination | None = None
    centred: bool = False
    window: int = 0  # the data's last periods that it leaves out


def campbell_shiller_moments(maturities: Sequence[int]) -> dict[str, Moment]:
    """The covariance and the variance whose ratio, times (k − 4)/4, is the slope at k quarters."""
    covariances, variances = {}, {}
    for k in maturities:
        long, aged, short = (label("yield", quarters) for quarters in (k, k - HOLDING, HOLDING))
        slope = {(long, 0): 1.0, (short, 0): -1.0}
        change = {(aged, HOLDING): 1.0, (long, 0): -1.0}
        covariances[label("cs_covariance", k)] = Moment(change, slope, centred=True, window=HOLDING)
        variances[label("cs_variance", k)] = Moment(slope, slope, centred=True, window=HOLDING)
    return covariances | variances


def longest_observed_yield(model: Definition) -> int:
    """In quarters, or 0 if the model observes none."""
    parsed = [parse(name) for name in model.observables if name not in model.reports]
    return max((entry[1] for entry in parsed if entry and entry[0] == "yield"), default=0)


def _means_and_squares(model: Definition) -> dict[str, Moment]:
    today = {name: {(name, 0): 1.0} for name in model.observables}
    means = {f"mean({name})": Moment(today[name]) for name in today if model.observables[name].match_mean}
    return means | {f"square({name})": Moment(series, series) for name, series in today.items()}


def _campbell_shiller(model: Definition) -> dict[str, Moment]:
    longest = longest_observed_yield(model)
    if longest < 2 * HOLDING:
        raise InputError("The 'CS' moments need a model that observes a yield of two years or more.")
    return campbell_shiller_moments(range(2 * HOLDING, longest + 1, HOLDING))


SETS = {"M": _means_and_squares, "CS": _campbell_shiller, "none": lambda model: {}}


def default_moments(model: Definition) -> str:
    return "M+CS" if longest_observed_yield(model) >= 2 * HOLDING else "M"


def moments_named(model: Definition, specification: str) -> dict[str, Moment]:
    """From names joined by +, such as "M+CS"."""
    moments: dict[str, Moment] = {}
    for name in map(str.strip, specification.split("+")):
        if name not in SETS:
            raise unknown("moment set", name, [*SETS, "M+CS"])
        moments |= SETS[name](model)
    return moments


def series_in(moments: Mapping[str, Moment]) -> list[str]:
    names = [name for moment in moments.values() for name, _ in (*moment.left, *(moment.right or ()))]
    return list(dict.fromkeys(names))


def sample_series(moment: Moment, data: pd.DataFrame) -> np.ndarray:
    """The series whose average is the sample moment, with NaN at gaps."""

    def combine(weights: Combination) -> np.ndarray:
        return np.sum([weight * data[name].shift(-ahead) for (name, ahead), weight in weights.items()], axis=0)

    series = combine(moment.left)
    if moment.right is not None:
        right = combine(moment.right)
        present = ~np.isnan(right)
        series = series * (right - right[present].mean() if moment.centred and present.any() else right)
    return series[: max(len(series) - moment.window, 0)]


class ModelMoments:
    """The model's side of a set of moments, as linear maps of the means and autocovariances of `names`."""

    def __init__(self, moments: Mapping[str, Moment], names: Sequence[str]) -> None:
        shape = (len(moments), len(names))
        self._mean_left, self._mean_right, self._alone = (np.zeros(shape), np.zeros(shape), np.zeros(len(moments)))
        self._on_covariance: dict[int, np.ndarray] = {}
        for row, moment in enumerate(moments.values()):
            self._alone[row] = moment.right is None
            right = np.zeros(len(names))
            for (name, _), weight in (moment.right or {}).items():
                right[names.index(name)] += weight
            self._mean_right[row] = 0.0 if moment.centred else right
            for (name, ahead), weight in moment.left.items():
                self._mean_left[row, names.index(name)] += weight
                loading = self._on_covariance.setdefault(ahead, np.zeros((*shape, len(names))))
                loading[row, names.index(name)] += weight * right

    def __call__(self, moments: Moments, series: Array) -> Array:
        mean = moments.mean(series)
        values = (self._mean_left @ mean) * (self._mean_right @ mean + self._alone)
        for lag, loading in self._on_covariance.items():
            values = values + loading.reshape(len(loading), -1) @ moments.covariance(series, lag).reshape(-1)
        return values
