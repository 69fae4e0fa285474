"""The data as the filter sees them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nkbayes.core.economy import Economy
from nkbayes.equations.definition import Definition
from nkbayes.numerics.autodiff import Array
from nkbayes.statespace import smoother
from nkbayes.statespace.filters.cdkf import cdkf
from nkbayes.statespace.filters.kalman import kalman
from nkbayes.statespace.filters.kim import kim
from nkbayes.support.errors import InputError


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


def lack_of_noise(model: Definition, lacking: Sequence[str]) -> str | None:
    """Why the likelihood of data `lacking` these observables is singular, if it is."""
    shocks = len(model.shocks) - len(model.regimes)
    observed = set(model.observables) - set(lacking)
    noisy = observed & {rule.observable for rule in model.errors if model.nodes[rule.sd] != ("number", 0.0)}
    if len(observed) > shocks + len(noisy):
        return (
            f"{model.name} has {len(observed)} observables, but only {shocks} shocks and "
            f"{len(noisy)} measurement errors, so its likelihood is singular. Observe fewer series, add errors, "
            "or match moments alone, with likelihood_weight=0."
        )
    return None


class Measurement:
    def __init__(self, model: Definition, data: pd.DataFrame) -> None:
        if not model.observables:
            raise InputError(
                f"{model.name} observes nothing. Name the data's columns with `m.observe`, or `varobs` in a .mod file."
            )
        self.names = tuple(model.observables)
        self.values = data[list(self.names)].to_numpy(dtype=float, copy=True)
        self._rules = error_rules(model, data)

    def error_variance(self, economy: Economy) -> Array:
        """(periods, observables)"""
        return (economy.system.error_sd_values(economy.constants) ** 2).take(self._rules)

    def log_likelihood(self, economy: Economy, observables: Array) -> Array:
        """By period. For a linear solution the Kalman filter gives the same, at half the cost in large models."""
        space, given = economy.space, (economy.moments, observables, self.error_variance(economy), self.values)
        if space.regimes is not None:
            return kim(*given).log_likelihood
        return kalman(*given) if space.basis.order == 1 else cdkf(*given).log_likelihood

    def estimates(self, economy: Economy, observables: np.ndarray) -> tuple[smoother.Estimates, smoother.Estimates]:
        """Of the states: filtered, and smoothed."""
        space, given = economy.space, (economy.moments, observables, self.error_variance(economy), self.values)
        if (regimes := space.regimes) is not None:
            return smoother.over_regimes(kim(*given), regimes)
        history, n = cdkf(*given).history, len(space.transition)
        return smoother.filtered(history, n), smoother.smoothed(history, n)
