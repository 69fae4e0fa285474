"""The moments that the objective shrinks toward: the sample's, their weights, and the model's."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nkbayes.core.economy import Economy
from nkbayes.core.model_moments import ModelMoments, Moment
from nkbayes.equations.definition import Definition
from nkbayes.numerics.autodiff import Array
from nkbayes.objective.weights import by_period, weighted_sample


def _error_loadings(model: Definition, moments: Mapping[str, Moment]) -> np.ndarray:
    """What each rule's variance adds to each moment. Errors are independent, so only variances have any."""
    loadings, usual = np.zeros((len(moments), len(model.errors))), model.usual_errors
    for row, moment in enumerate(moments.values()):
        if moment.as_observed and moment.left == moment.right:
            for (name, _), weight in moment.left.items():
                loadings[row, usual[name]] = weight**2
    return loadings


class MomentPrior:
    def __init__(
        self, model: Definition, moments: Mapping[str, Moment], data: pd.DataFrame, weights: str | Mapping[str, Any]
    ) -> None:
        self.names = list(moments)
        table, self.weights = weighted_sample(moments, data, weights)
        self.sample, self.long_run_variance = table[["sample", "long_run_variance"]].to_numpy().T.copy()
        self.by_period = by_period(moments, data)
        self._error_loadings = _error_loadings(model, moments)
        self._model_moments = ModelMoments(moments, list(data))

    def in_model(self, economy: Economy, series: Array) -> Array:
        """`series` has a row for each column of the data."""
        moments = self._model_moments(economy.moments, series)
        if self._error_loadings.any():
            moments += self._error_loadings @ economy.system.error_sd_values(economy.constants) ** 2
        return moments
