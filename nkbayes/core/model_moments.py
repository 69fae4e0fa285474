"""What a moment is, and its value in a solved model."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.autodiff import Array
from nkbayes.solvers.yield_curve import HOLDING, label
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
