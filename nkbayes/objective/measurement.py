"""The data as the filter sees them."""

from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np
import pandas as pd

from nkbayes.core.economy import Economy
from nkbayes.equations.definition import Definition
from nkbayes.equations.system import System
from nkbayes.numerics.autodiff import Array, apply
from nkbayes.numerics.formulas import column
from nkbayes.numerics.stages import python_stage
from nkbayes.numerics.traces import ByContent
from nkbayes.statespace import smoother
from nkbayes.statespace.filters.cdkf import cdkf
from nkbayes.statespace.filters.kalman import kalman
from nkbayes.statespace.filters.kim import kim
from nkbayes.statespace.filters.linear_form import WIDE, LinearForm, Start
from nkbayes.statespace.moments import Moments
from nkbayes.statespace.simulation import square_root
from nkbayes.support.errors import InputError, Reason, SolutionError, unknown

FILTER_STARTS = ("stationary", "wide", "diffuse", "steady")  # Dynare's lik_init 1 to 3, and conditional_likelihood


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


def _twins(system: System, form: LinearForm, names: Sequence[str]) -> np.ndarray:
    """(observables, the filter's states): one where the two are the same variable, apart from a constant."""
    carried = column([system.next_x[: system.lagged], system.x[form.persistent]])
    own = column([system.series.get(name, ca.SX(0)) for name in names])
    slopes = ca.jacobian(column([own, carried]), column([system.x, system.y]))
    numbers = np.zeros(slopes.shape)
    numbers[tuple(slopes.sparsity().get_triplet())] = [1.0 if entry.is_one() else np.nan for entry in slopes.nonzeros()]
    return (numbers[: len(names), None] == numbers[len(names) :]).all(axis=2) * 1.0


@python_stage
def _is_improper(correlations: np.ndarray) -> int:
    return int(not np.isfinite(correlations).all() or np.linalg.eigvalsh(correlations)[0] < -1e-12)


class Measurement(ByContent):
    """The first period's time, for trends in the observables, is `trend_start`."""

    def __init__(
        self, model: Definition, data: pd.DataFrame, filter_start: str = "stationary", trend_start: float = 1.0
    ) -> None:
        if not model.observables:
            raise InputError(
                f"{model.name} observes nothing. Name the data's columns with `m.observe`, or `varobs` in a .mod file."
            )
        if filter_start not in FILTER_STARTS:
            raise unknown("filter start", filter_start, FILTER_STARTS)
        self.names, self.filter_start = tuple(model.observables), filter_start
        self.values = data[list(self.names)].to_numpy(dtype=float, copy=True)
        self.time = trend_start + np.arange(len(data))
        self._rules = error_rules(model, data)

    def error_variance(self, economy: Economy) -> Array:
        """(periods, observables)"""
        return (economy.system.error_sd_values(economy.constants) ** 2).take(self._rules)

    def _error_covariance(self, economy: Economy) -> Array:
        """(periods, observables, observables)"""
        correlations = economy.error_correlations(self.names)
        if economy.system.model.error_correlations:
            detail = "no measurement errors can have these correlations"
            apply(_is_improper, None, [correlations], [], failure=lambda *_: SolutionError(Reason.OUT_OF_RANGE, detail))
        cases, of_period = np.unique(self._rules, axis=0, return_inverse=True)
        sds, p = economy.system.error_sd_values(economy.constants).take(cases), len(self.names)
        return (sds.reshape(-1, p, 1) * sds.reshape(-1, 1, p) * correlations)[of_period.ravel()]

    def draw_errors(self, economy: Economy, rng: np.random.Generator, paths: int) -> np.ndarray:
        """(periods, observables, paths)"""
        standard = square_root(economy.error_correlations(self.names)) @ rng.standard_normal(
            (*self.values.shape, paths)
        )
        return np.sqrt(self.error_variance(economy))[:, :, None] * standard

    def trend_slopes(self, economy: Economy) -> Array:
        """By observable: what it gains each period, beyond the model's series."""
        return economy.system.trend_slopes(economy.constants)

    def _detrended(self, economy: Economy) -> Array:
        if not economy.system.has_trends:
            return self.values
        return self.values - self.time[:, None] * self.trend_slopes(economy)

    def _is_linear(self, economy: Economy, observables: Array) -> bool:
        """Whether the Kalman filter applies, once it is known that some filter does."""
        system, is_linear = economy.system, economy.space.basis.order == 1 and economy.space.regimes is None
        special = {
            f"a {self.filter_start} start of the filter": self.filter_start != "stationary",
            "correlated measurement errors": bool(system.model.error_correlations),
            "trends in the observables": system.has_trends,
        }
        if not is_linear and any(special.values()):
            raise InputError(
                f"With {' and '.join(what for what in special if special[what])}, the model must have no regimes, "
                "and its solver must be perturbation1 or risk-adjusted."
            )
        if self.filter_start == "stationary":
            advice = 'so the filter has no stationary start. Use filter_start="diffuse" (diffuse_filter in a .mod file)'
            economy.require_stationary(self.names, observables, advice)
        return is_linear

    def log_likelihood(self, economy: Economy, observables: Array) -> Array:
        """By period."""
        if not self._is_linear(economy, observables):
            given = economy.moments, observables, self.error_variance(economy), self.values
            return (cdkf(*given) if economy.space.regimes is None else kim(*given)).log_likelihood
        form = LinearForm(economy.moments, observables)
        starts: dict[str, Callable[[], Start]] = {
            "stationary": form.stationary,
            "wide": lambda: form.wide(_twins(economy.system, form, self.names)),
            "diffuse": form.diffuse,
            "steady": form.steady,
        }
        return kalman(form, starts[self.filter_start](), self._error_covariance(economy), self._detrended(economy))

    def _states_before(self, moments: Moments) -> smoother.Estimates:
        """The smoother's start, in the period before the data."""
        mean, covariance = moments.state_mean, moments.state_covariance
        if self.filter_start == "steady":
            return smoother.Estimates(0 * mean, 0 * covariance)
        if self.filter_start == "wide":
            covariance = WIDE * np.eye(len(mean))
        return smoother.Estimates(mean, covariance)

    def estimates(self, economy: Economy, observables: np.ndarray) -> tuple[smoother.Estimates, smoother.Estimates]:
        """Of the states: filtered, and smoothed."""
        space, moments = economy.space, economy.moments
        if self._is_linear(economy, observables):
            errors, data = self._error_covariance(economy), self._detrended(economy)
            diffuse = moments.unit_directions()[:, : None if self.filter_start == "diffuse" else 0]
            return smoother.linear(space, self._states_before(moments), diffuse, observables, errors, data)
        given = moments, observables, self.error_variance(economy), self.values
        if space.regimes is not None:
            return smoother.over_regimes(kim(*given), space.regimes)
        history, n = cdkf(*given).history, len(space.transition)
        return smoother.filtered(history, n), smoother.smoothed(history, n)
