"""A moment: its series by period in the data, and its value in the model."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from nkbayes.numerics.autodiff import Array
from nkbayes.statespace.moments import Moments

Combination = dict[tuple[str, int], float]  # weights on (series, periods ahead)


class Moment(NamedTuple):
    """E[left], E[left · right] or, if `centred`, Cov(left, right). `right` is dated today."""

    left: Combination
    right: Combination | None = None
    centred: bool = False
    window: int = 0  # the data's last periods that it leaves out
    as_observed: bool = False  # both factors are demeaned in the data, and the model adds its measurement errors
    joint: bool = False  # it is weighed together with the others so marked, as in Dynare's endogenous prior


def series_in(moments: Mapping[str, Moment]) -> list[str]:
    names = [name for moment in moments.values() for name, _ in (*moment.left, *(moment.right or ()))]
    return list(dict.fromkeys(names))


def sample_series(moment: Moment, data: pd.DataFrame) -> np.ndarray:
    """The series whose average is the sample moment, with NaN at gaps."""

    def combine(weights: Combination) -> np.ndarray:
        return np.sum([weight * data[name].shift(-ahead) for (name, ahead), weight in weights.items()], axis=0)

    if moment.as_observed:
        data = data - data.mean()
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
