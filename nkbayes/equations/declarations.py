"""The page on which a model is written."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from nkbayes.equations.definition import (
    Definition,
    Interval,
    MeasurementError,
    Observable,
    Parameter,
    Regime,
    Shock,
    Variable,
)
from nkbayes.equations.expression import Expression, Formula, Graph
from nkbayes.support.errors import InputError, unknown, whole_number

BOND_EQUATION = "bond prices: "  # and the maturity


class Equations:
    """What `nk.Model` hands to the function that defines a model. A period is a quarter.

    Declare parameters, shocks and variables, and combine them with arithmetic and NumPy's `exp` and `log`.
    Whatever follows from them within the period is just a Python variable. Give one equation per variable.
    """

    def __init__(self, name: str) -> None:
        self._graph = Graph()
        self._model = Definition(name, self._graph.nodes)
        self._log_bond_prices: list[Formula] = []

    def _declare(self, kind: str, name: str) -> Formula:
        if not isinstance(name, str) or not name:
            raise InputError(f"A {kind} needs a name, not {name!r}.")
        if any(name in names for names in (self._model.parameters, self._model.variables, self._model.shocks)):
            raise InputError(f"{name!r} is declared twice.")
        return self._graph.node(kind, name)

    def _name(self, table: dict[str, int], name: str, formula: Formula) -> None:
        if name in table:
            raise InputError(f"{name!r} is given twice.")
        table[name] = self._graph.position(formula)

    def parameter(
        self,
        name: str,
        default: float,
        within: str = "(-inf, inf)",
        *,
        estimate: bool = True,
        from_data: Formula | None = None,
    ) -> Formula:
        """A parameter, with its valid range in interval notation, such as "[0, 1)".

        With `estimate=False` it is calibrated. `from_data`, a formula in `sample_mean`s, calibrates it
        to the data in estimation, unless the user sets it.
        """
        symbol = self._declare("parameter", name)
        self._model.parameters[name] = Parameter(
            Interval.parse(within).check(name, float(default)),
            within,
            estimate and from_data is None,
            None if from_data is None else self._graph.position(from_data),
        )
        return symbol

    def sample_mean(self, observable: str) -> Formula:
        """The mean of a column of the data, for a parameter's `from_data`."""
        return self._graph.node("sample_mean", observable)

    def _formula(self, position: int) -> Expression:
        return Expression(self._graph, position)

    def regime(self, name: str, *, stay_calm: Formula, stay_volatile: Formula) -> None:
        """A two-state Markov chain for the variances of shocks, with its chances of staying in each state.

        Everyone sees today's state, which sets the size of next period's shocks. Chains are independent.
        """
        calm, volatile = (self._formula(self._graph.position(chance)) for chance in (stay_calm, stay_volatile))
        share, persistence = (1 - calm) / (2 - calm - volatile), calm + volatile - 1
        self.shock(name, sd=np.sqrt((1 - persistence**2) * share * (1 - share)), persistence=persistence)
        self._model.regimes[name] = Regime(self._graph.position(share), {})

    def shock(
        self,
        name: str,
        *,
        sd: Formula,
        persistence: Formula = 0.0,
        regime: str | None = None,
        volatile_sd: Formula | None = None,
    ) -> Formula:
        """An exogenous state: x′ = persistence · x + sd · ε′, with ε′ independent standard normal.

        While its `regime`, if it names one, is in the volatile state, `volatile_sd` takes the place of `sd`.
        """
        if (regime is None) != (volatile_sd is None):
            raise InputError(f"Shock {name!r} needs both a `regime` and a `volatile_sd`, or neither.")
        if regime is not None and regime not in self._model.regimes:
            raise unknown("regime", regime, self._model.regimes)
        symbol = self._declare("shock", name)
        if regime is not None:
            chain = self._model.regimes[regime]
            extra = self._formula(self._graph.position(volatile_sd)) ** 2 - sd**2
            variance = sd**2 + self._formula(chain.share) * extra + 1e-300  # so that a shock can be switched off
            sd, chain.loadings[name] = np.sqrt(variance), self._graph.position(extra / variance)
        self._model.shocks[name] = Shock(self._graph.position(persistence), self._graph.position(sd))
        return symbol

    def variable(self, name: str, *, steady: Formula | None = None, guess: Formula | None = None) -> Formula:
        """A variable to solve for, with its `steady` state in closed form or a `guess` to search from.

        The solution is a polynomial for the variable as declared, so declare its log to approximate in logs.
        """
        if (steady is None) == (guess is None):
            raise InputError(f"Variable {name!r} needs either its `steady` state or a `guess` at it.")
        symbol = self._declare("variable", name)
        value = self._graph.position(guess if steady is None else steady)
        self._model.variables[name] = Variable(value, is_guess=steady is None)
        return symbol

    def lag(self, formula: Formula) -> Formula:
        """The formula's value last period. The variables in it become states."""
        return self._graph.apply("lag", formula)

    def lead(self, formula: Formula) -> Formula:
        """The formula's value next period. In an equation it belongs inside `expect`."""
        return self._graph.apply("lead", formula)

    def expect(self, formula: Formula) -> Formula:
        """The expectation given this period's information."""
        return self._graph.apply("expect", formula)

    def steady(self, formula: Formula) -> Formula:
        """The formula's value in the deterministic steady state."""
        return self._graph.apply("steady", formula)

    def equation(self, name: str, left: Formula, right: Formula = 0.0) -> None:
        """Require left = right. A projection minimises the squares of left − right, so scale matters."""
        self._name(self._model.equations, name, self._graph.apply("subtract", left, right))

    def derived(self, name: str, formula: Formula) -> None:
        """Name a function of the parameters, for `Solution.derived`."""
        self._name(self._model.derived, name, formula)

    def report(self, name: str, formula: Formula) -> None:
        """Name a series, so that solutions give its moments, responses and history."""
        self._name(self._model.reports, name, formula)

    def observe(
        self,
        name: str,
        formula: Formula | None = None,
        *,
        error_sd: Formula = 0.0,
        match_mean: bool = True,
        optional: bool = False,
        trend: Formula | None = None,
    ) -> None:
        """Match a series to the data's column of that name, up to a normal error with s.d. `error_sd`.

        Leave out `formula` for a series that exists already: a variable, a report, or a yield such as
        "yield_3m" or "yield_10y". `match_mean=False` keeps a detrended series' mean out of the moment prior.
        The data may lack an `optional` column, and no set of moments includes it.
        With a `trend`, the data are the series plus that much for each period, the first counting as 1.
        """
        if name in self._model.observables:
            raise InputError(f"{name!r} is observed twice.")
        if formula is not None:
            self.report(name, formula)
        self._model.observables[name] = Observable(match_mean)
        if optional:
            self._model.optional.append(name)
        if trend is not None:
            self._name(self._model.roles, f"observation_trend:{name}", trend)
        self.measurement_error(name, error_sd)

    def measurement_error(
        self,
        observable: str,
        sd: Formula,
        *,
        first: str | None = None,
        last: str | None = None,
        below: float | None = None,
    ) -> None:
        """Another error s.d. from quarter `first` to `last`, or where the observable is `below` a level."""
        if observable not in self._model.observables:
            raise unknown("observable", observable, self._model.observables)
        try:
            first, last = (None if end is None else str(pd.Period(end, "Q")) for end in (first, last))
        except ValueError:
            raise InputError(f"Write quarters like '1979Q4', not {first!r} and {last!r}.") from None
        self._model.errors.append(MeasurementError(observable, self._graph.position(sd), first, last, below))

    def error_correlation(self, first: str, second: str, correlation: Formula) -> None:
        """The correlation between the measurement errors of two observables, in any one period."""
        for observable in (first, second):
            if observable not in self._model.observables:
                raise unknown("observable", observable, self._model.observables)
        if first == second or any({first, second} == {*pair} for *pair, _ in self._model.error_correlations):
            raise InputError(f"A correlation is between two observables, and is given once: {first!r}, {second!r}.")
        self._model.error_correlations.append((first, second, self._graph.position(correlation)))

    def discount_factor(self, formula: Formula, *, short_rate: Formula | None = None) -> None:
        """The nominal stochastic discount factor from this period to the next. It gives the yield curve.

        Where the discount factor does not price the one-period bond, give that bond's log return as `short_rate`.
        """
        self._name(self._model.roles, "discount_factor", formula)
        if short_rate is not None:
            self._name(self._model.roles, "short_rate", short_rate)

    def log_bond_price(self, quarters: int) -> Formula:
        """The log price of a nominal zero-coupon bond, for equations that it feeds back into, or to lag it.

        This adds a variable and an equation for each maturity up to this one. Yields alone need none.
        """
        roles, prices = self._model.roles, self._log_bond_prices
        if "discount_factor" not in roles:
            raise InputError("Declare the discount factor before asking for a bond's price.")
        if whole_number("The maturity", quarters, 1) > 400:
            raise InputError(f"The maturity must be at most 400 quarters, not {quarters}.")
        discount = self._formula(roles["discount_factor"])
        if not prices and "short_rate" in roles:
            prices.append(-self._formula(roles["short_rate"]))
        for k in range(len(prices) + 1, quarters + 1):
            payoff = discount * np.exp(self.lead(prices[-1])) if prices else discount
            prices.append(self.variable(f"log_bond_price_{k}", steady=self.steady(np.log(payoff))))
            self.equation(f"{BOND_EQUATION}{k}", np.log(self.expect(payoff)), prices[-1])
        return prices[quarters - 1]

    def inflation(self, formula: Formula) -> None:
        """Gross inflation from this period to the next: 1 in a model without money. It gives real yields."""
        self._name(self._model.roles, "inflation", formula)

    def dividend_growth(self, formula: Formula) -> None:
        """The gross growth of real dividends from this period to the next. It gives the price of equity."""
        self._name(self._model.roles, "dividend_growth", formula)

    def trending(self, name: str, detrended: Formula, *, growth: Formula) -> None:
        """Name a series with a stochastic trend, for impulse responses of its level, in percent.

        `detrended` is its ratio to the trend, and `growth` the trend's gross growth since last period.
        """
        self._name(self._model.roles, f"detrended:{name}", detrended)
        self._name(self._model.roles, f"trend_growth:{name}", growth)

    def utility(
        self, terms: Sequence[tuple[Formula, Formula]], *, value: Formula, discount: Formula, alpha: Formula
    ) -> None:
        """For the timing premium: value = Σ terms + E[(discount · value′)^(1−α)]^(1/(1−α)).

        A negative value keeps its sign outside the powers. `discount` runs from this period to the next,
        and includes any trend in utility. Each of this period's `terms` is a pair (formula, degree):
        scaling consumption by s scales that term by s^degree.
        """
        if not terms or not all(isinstance(term, tuple | list) and len(term) == 2 for term in terms):
            raise InputError("The terms of utility are a list of pairs: (formula, degree).")
        roles = {"utility": value, "utility_discount": discount, "utility_alpha": alpha}
        for number, (term, degree) in enumerate(terms):
            roles |= {f"utility_term:{number}": term, f"utility_degree:{number}": degree}
        for name, formula in roles.items():
            self._name(self._model.roles, name, formula)


def define(write: Callable[[Equations], object], name: str) -> Definition:
    page = Equations(name)
    write(page)
    model = page._model  # noqa: SLF001  (its own module)
    if len(model.equations) != len(model.variables) or not model.variables:
        raise InputError(
            f"{name} has {len(model.variables)} variables ({', '.join(model.variables)}) and "
            f"{len(model.equations)} equations. It needs one equation for each variable, and at least one."
        )
    for regime, chain in model.regimes.items():
        if not chain.loadings:
            raise InputError(
                f"No shock follows the regime {regime!r}. Give one `regime={regime!r}` and a `volatile_sd`."
            )
    if not model.shocks:
        raise InputError(f"{name} has no shock.")
    return model
