"""The data as the filter sees them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from nkbayes.economy import Economy
from nkbayes.errors import InputError
from nkbayes.estimation.moment_sets import Moment
from nkbayes.model.definition import Definition
from nkbayes.numerics.autodiff import Array
from nkbayes.statespace.cdkf import Filtered, cdkf
from nkbayes.statespace.kalman import kalman


def error_rules(model: Definition, data: pd.DataFrame) -> np.ndarray:
    """Which of the model's measurement-error rules holds, by period and observable."""
    rules = np.zeros((len(data), len(model.observables)), dtype=np.intp)
    for number, rule in enumerate(model.errors):
        applies = np.ones(len(data), dtype=bool)
        if rule.first is not None:
            applies &= data.index >= pd.Period(rule.first, "Q")
        if rule.last is not None:
            applies &= data.index <= pd.Period(rule.last, "Q")
        if rule.below is not None:
            applies &= data[rule.observable].to_numpy() < rule.below
        rules[applies, list(model.observables).index(rule.observable)] = number
    return rules


def usual_rules(model: Definition) -> dict[str, int]:
    """By observable, the rule for its measurement error outside any special periods."""
    always = (None, None, None)
    return {r.observable: number for number, r in enumerate(model.errors) if (r.first, r.last, r.below) == always}


def error_loadings(model: Definition, moments: Mapping[str, Moment]) -> np.ndarray:
    """What each rule's variance adds to each moment. Errors are independent, so only variances have any."""
    loadings, usual = np.zeros((len(moments), len(model.errors))), usual_rules(model)
    for row, moment in enumerate(moments.values()):
        if moment.as_observed and moment.left == moment.right:
            for (name, _), weight in moment.left.items():
                loadings[row, usual[name]] = weight**2
    return loadings


def check_enough_noise(model: Definition) -> None:
    noisy: Sequence[str] = list({rule.observable for rule in model.errors if model.nodes[rule.sd] != ("number", 0.0)})
    if len(model.observables) > len(model.shocks) + len(noisy):
        raise InputError(
            f"{model.name} has {len(model.observables)} observables, but only {len(model.shocks)} shocks and "
            f"{len(noisy)} measurement errors, so its likelihood is singular. Observe fewer series, or add errors."
        )


class Measurement:
    def __init__(self, model: Definition, data: pd.DataFrame) -> None:
        if not model.observables:
            raise InputError(
                f"{model.name} observes nothing. Name the data's columns with `m.observe`, or `varobs` in a .mod file."
            )
        check_enough_noise(model)
        self.names = tuple(model.observables)
        self.values = data[list(self.names)].to_numpy(dtype=float, copy=True)
        self._rules = error_rules(model, data)

    def error_variance(self, economy: Economy) -> Array:
        """(periods, observables)"""
        return (economy.system.error_sd_values(economy.constants) ** 2).take(self._rules)

    def log_likelihood(self, economy: Economy, observables: Array) -> Array:
        """By period. For a linear solution the Kalman filter gives the same, at half the cost in large models."""
        if economy.space.basis.order == 1:
            return kalman(economy.moments, observables, self.error_variance(economy), self.values)
        return self.filter(economy, observables).log_likelihood

    def filter(self, economy: Economy, observables: Array) -> Filtered:
        return cdkf(economy.moments, observables, self.error_variance(economy), self.values)
