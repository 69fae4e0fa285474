"""The moments that the objective shrinks toward: the sample's, their weights, and the model's."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from nkbayes.core.economy import Economy
from nkbayes.core.model_moments import ModelMoments, Moment, series_in
from nkbayes.equations.definition import Definition
from nkbayes.numerics.autodiff import Array
from nkbayes.numerics.traces import ByContent
from nkbayes.objective.weights import by_period, weighted_sample


def _error_loadings(model: Definition, moments: Mapping[str, Moment]) -> np.ndarray:
    """What each entry of the errors' covariance adds to each moment. Errors are independent over time."""
    names = list(model.observables)
    loadings = np.zeros((len(moments), len(names), len(names)))
    for row, moment in enumerate(moments.values()):
        if moment.as_observed:
            for ((first, ahead), left), ((second, _), right) in product(
                moment.left.items(), (moment.right or {}).items()
            ):
                if not ahead and first in names and second in names:
                    loadings[row, names.index(first), names.index(second)] += left * right
    return loadings.reshape(len(moments), len(names) ** 2)


class MomentPrior(ByContent):
    def __init__(
        self, model: Definition, moments: Mapping[str, Moment], data: pd.DataFrame, weights: str | Mapping[str, Any]
    ) -> None:
        self.names = list(moments)
        table, self.weights = weighted_sample(moments, data, weights)
        self.sample, self.long_run_variance = table[["sample", "long_run_variance"]].to_numpy().T.copy()
        self.by_period = by_period(moments, data)
        self._error_loadings = _error_loadings(model, moments)
        self._used = [name for name in data if name in series_in(moments)]
        self._rows = [list(data).index(name) for name in self._used]
        self._model_moments = ModelMoments(moments, self._used)

    def in_model(self, economy: Economy, series: Array) -> Array:
        """`series` has a row for each column of the data."""
        if not self.names:
            return np.zeros(0)
        series, model = series[self._rows], economy.system.model
        economy.require_stationary(self._used, series, "so there are no moments to match. Choose others, or none")
        moments = self._model_moments(economy.moments, series)
        if self._error_loadings.any():
            names = list(model.observables)
            sds = economy.system.error_sd_values(economy.constants)[[model.usual_errors[name] for name in names]]
            moments += self._error_loadings @ (sds.reshape(-1, 1) * economy.error_correlations(names) * sds).reshape(-1)
        return moments
