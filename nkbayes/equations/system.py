"""A model in the one form that every solver takes.

With states x and variables y as deviations from the steady state, and ′ for next period:

    residuals(x, y, m) = 0,    m = E[integrands(x, y, y′, ε′)],    x′ = transition·x + control·y + impact·ε′

The lagged states come first in x, then the shocks. All of it depends on `constants`: the parameters, what is
precomputed from them, and the steady states that have no closed form.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import casadi as ca
import numpy as np

from nkbayes.equations.definition import Definition
from nkbayes.equations.lowering import Lowering
from nkbayes.numerics.autodiff import Array, apply
from nkbayes.numerics.formulas import Formulas, column, flatten
from nkbayes.numerics.regimes import Regimes
from nkbayes.numerics.stages import stage
from nkbayes.support.errors import InputError, Reason, SolutionError

Built = TypeVar("Built")
TREND = "observation_trend:"  # with an observable's name, the role of its slope


class Motion(NamedTuple):
    transition: Array  # (states, states)
    control: np.ndarray  # (states, variables)
    impact: Array  # (states, shocks)
    regimes: Regimes | None


@stage
def _first_improper(table: np.ndarray) -> int:
    """Counted from one: the first regime whose share and persistence give no proper chances of leaving."""
    for r in range(len(table)):
        share, fading = table[r, 0], 1 - table[r, 1]
        if not (0 < fading * share < 1 and 0 < fading * (1 - share) < 1):
            return r + 1
    return 0


class System:
    def __init__(self, model: Definition) -> None:
        self.model = model
        lower = Lowering(model)
        self.parameters = column(list(lower.parameters.values()))
        self.searched = column(list(lower.searched.values()))
        self.y = column([lower.today[name] for name in model.variables])
        self.next_y = column(list(lower.next_variables.values()))
        self.innovations = column(list(lower.innovations.values()))

        self.residuals = column([self._today(lower(i), f"Equation {name!r}") for name, i in model.equations.items()])
        self.series = {name: lower.today[name] for name in model.shocks}
        for position, (kind, name, *_) in enumerate(model.nodes):
            if kind == "variable":
                self.series[name] = lower(position)
        self.series |= {name: self._today(lower(i), f"Series {name!r}") for name, i in model.reports.items()}
        self.roles = {name: lower(position) for name, position in model.roles.items()}
        slopes = [self.roles.get(TREND + name) for name in model.observables]
        self.has_trends = any(slope is not None for slope in slopes)
        self._slopes = column([ca.SX(0) if slope is None else slope for slope in slopes])
        self.m = column([symbol for symbol, _ in lower.expectations])
        self.integrands = column([integrand for _, integrand in lower.expectations])

        self.state_names = [f"{name}(-{lag})" for name, lag in lower.lags] + list(model.shocks)
        self.lagged = len(lower.lags)
        self.x = column([*lower.lags.values(), *(lower.today[name] for name in model.shocks)])
        self.next_x = column(
            [lower.lags.get((name, lag - 1), lower.today[name]) for name, lag in lower.lags]
            + [
                lower.constant(shock.persistence, f"The persistence of {name!r}") * lower.today[name]
                + lower.constant(shock.sd, f"The s.d. of {name!r}") * lower.innovations[name]
                for name, shock in model.shocks.items()
            ]
        )
        numbered = {name: v for v, name in enumerate(model.variables)}
        # By state: the variable that it is a lag of, or −1 if it is exogenous
        self.sources = [numbered.get(name, -1) for name, _ in lower.lags] + [-1] * len(model.shocks)
        self.white = tuple(
            state
            for state, shock in enumerate(model.shocks.values(), self.lagged)
            if lower(shock.persistence, None).is_zero()
        )
        self._regime_constants = [
            [
                lower.constant(position, f"The regime {name!r}") if position is not None else ca.SX(0)
                for position in (regime.share, model.shocks[name].persistence, *map(regime.loadings.get, model.shocks))
            ]
            for name, regime in model.regimes.items()
        ]
        self.guesses = column([lower(v.steady, None) for v in model.variables.values() if v.is_guess])
        self.derived = column([lower(position, None) for position in model.derived.values()])
        self.error_sds = column([lower.constant(rule.sd, "A measurement error") for rule in model.errors])
        self.from_data = {
            name: lower.constant(parameter.from_data, f"The calibration of {name!r}")
            for name, parameter in model.parameters.items()
            if parameter.from_data is not None
        }
        self.error_correlations = column(
            [lower.constant(position, "A correlation of errors") for *_, position in model.error_correlations]
        )
        self.sample_means = lower.sample_means
        self.precomputed = lower.precomputed  # by node: the symbols of roots and branches in the parameters
        self.given = column([self.parameters, *self.precomputed.values()])
        self.constants = column([self.given, self.searched])
        self._built: dict[tuple[Any, ...], Any] = {}

    def _today(self, formula: ca.SX, what: str) -> ca.SX:
        if ca.depends_on(formula, column([self.next_y, self.innovations])):
            raise InputError(f"{what} uses next period's values outside an expectation. Wrap them in `expect`.")
        return formula

    def built(self, build: Callable[..., Built], *options: Any) -> Built:
        """`build(self, *options)`, made once. Solvers keep their generated derivatives here."""
        key = (build, *options)
        if key not in self._built:
            self._built[key] = build(self, *options)
        return self._built[key]

    def at_rest(self, formula: ca.SX) -> ca.SX:
        """The formula in the steady state."""
        moving = column([self.x, self.y, self.next_y, self.innovations])
        return ca.substitute(ca.substitute(formula, self.m, self.integrands), moving, ca.SX.zeros(moving.shape))

    @cached_property
    def _motion(self) -> tuple[Formulas, np.ndarray]:
        matrices = [flatten(ca.jacobian(self.next_x, symbol)) for symbol in (self.x, self.innovations)]
        return Formulas(self.constants, matrices), np.array(ca.evalf(ca.jacobian(self.next_x, self.y)))

    def motion(self, constants: Array) -> Motion:
        formulas, control = self._motion
        transition, impact = formulas(constants)
        regimes = self._regimes(constants) if self.model.regimes else None
        return Motion(transition.reshape(len(control), -1), control, impact.reshape(len(control), -1), regimes)

    @cached_property
    def _regime_formulas(self) -> Formulas:
        return Formulas(self.constants, [column([entry for row in self._regime_constants for entry in row])])

    def _regimes(self, constants: Array) -> Regimes:
        table = self._regime_formulas(constants)[0].reshape(len(self.model.regimes), -1)

        def failure(number: int, _: np.ndarray) -> SolutionError:
            name = list(self.model.regimes)[number - 1]
            return SolutionError(Reason.OUT_OF_RANGE, f"the chances of staying in {name!r} are not between 0 and 1")

        apply(_first_improper, None, [table], [], failure=failure)
        shocks = [list(self.model.shocks).index(name) for name in self.model.regimes]
        return Regimes([self.lagged + shock for shock in shocks], shocks, table[:, 0], table[:, 1], table[:, 2:].T)

    @cached_property
    def _scalars(self) -> Formulas:
        return Formulas(
            self.constants, [self.derived, self.error_sds, self.error_correlations, self.at_rest(self._slopes)]
        )

    def derived_values(self, constants: np.ndarray) -> np.ndarray:
        return self._scalars(constants)[0]

    def error_sd_values(self, constants: Array) -> Array:
        """The s.d. that each of the model's measurement-error rules gives."""
        return self._scalars(constants)[1]

    def error_correlation_values(self, constants: Array) -> Array:
        return self._scalars(constants)[2]

    def trend_slopes(self, constants: Array) -> Array:
        """By observable: what it gains each period, beyond the model's series."""
        return self._scalars(constants)[3]

    def calibrate(self, parameters: np.ndarray, means: dict[str, float]) -> dict[str, float]:
        """The parameters that follow from the data's `means`."""
        inputs = column([self.parameters, *self.sample_means.values()])
        formulas = Formulas(inputs, [column(list(self.from_data.values()))])
        (values,) = formulas(np.append(parameters, [means[name] for name in self.sample_means]))
        return dict(zip(self.from_data, values.tolist(), strict=True))


_SYSTEMS: dict[str, System] = {}


def system_of(model: Definition) -> System:
    """Models with the same equations share a system, and so its derivatives."""
    if model.fingerprint not in _SYSTEMS:
        _SYSTEMS[model.fingerprint] = System(model)
    return _SYSTEMS[model.fingerprint]
