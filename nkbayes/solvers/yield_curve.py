"""The series that a discount factor brings with it, by name: "yield_3m", "term_premium_10y", ...

All are in percent a year, and linear in log bond prices and in expected short rates.
"""

import re
from collections import defaultdict
from collections.abc import Container
from functools import cache

import casadi as ca
import numpy as np

from nkbayes.equations.definition import Definition
from nkbayes.equations.system import System
from nkbayes.numerics.autodiff import Array, concatenate
from nkbayes.solvers.approximation import LogKernel, Priced
from nkbayes.support.errors import InputError, unknown

LONGEST = 400  # quarters
HOLDING = 4  # quarters that the Campbell-Shiller regressions look ahead
FAINT = 1e-5  # log E[exp(FAINT · x)] / FAINT is E[x], to within FAINT times half the variance
_NAME = re.compile(r"(.+)_(\d{1,4})([my])")


def role(system: System, name: str) -> ca.SX:
    if name not in system.roles:
        raise InputError(f"This needs the model's {name.replace('_', ' ')}: declare it with `m.{name}(...)`.")
    return system.roles[name]


def nominal(system: System) -> ca.SX:
    return ca.log(role(system, "discount_factor"))


def real(system: System) -> ca.SX:
    return nominal(system) + ca.log(role(system, "inflation"))


def faint_inflation(system: System) -> ca.SX:
    return FAINT * ca.log(role(system, "inflation"))


def _one_period_bond(system: System) -> ca.SX:
    return -role(system, "short_rate")


# Each family is a weighted sum of a kernel's yields ("price"), its average expected short rates ("rate"), the yields of
# bonds discounted at its short rate ("neutral"), and its short rate as expected so far ahead ("forecast").
FAMILIES: dict[str, list[tuple[float, LogKernel, str]]] = {
    "yield": [(1, nominal, "price")],
    "expected_rate": [(1, nominal, "rate")],
    "term_premium": [(1, nominal, "price"), (-1, nominal, "rate")],
    "real_yield": [(1, real, "price")],
    "real_term_premium": [(1, real, "price"), (-1, real, "rate")],
    "inflation_premium": [
        (1, nominal, "price"),
        (-1, nominal, "rate"),
        (-1, real, "price"),
        (1, real, "rate"),
    ],
    "expected_inflation": [(-1 / FAINT, faint_inflation, "price")],
    "rate_forecast": [(1, nominal, "forecast")],
}
FAMILIES |= {
    f"neutral_{family}": [
        (weight, kernel, kind.replace("rate", "neutral")) for weight, kernel, kind in FAMILIES[family]
    ]
    for family in ("term_premium", "real_term_premium", "inflation_premium")
}
Loadings = dict[LogKernel, dict[str, np.ndarray]]  # by kind: (names, maturities)


def label(family: str, quarters: int) -> str:
    return f"{family}_{quarters // 4}y" if quarters % 4 == 0 else f"{family}_{3 * quarters}m"


def parse(name: str, families: Container[str] = FAMILIES) -> tuple[str, int] | None:
    """A name's family and its maturity in quarters, if it is such a name."""
    match = _NAME.fullmatch(name) if isinstance(name, str) else None
    if match is None or match[1] not in families:
        return None
    months = int(match[2]) * (12 if match[3] == "y" else 1)
    if months % 3 or not 0 < months <= 3 * LONGEST:
        raise InputError(f"The maturity of {name!r} must be a whole number of quarters, up to {LONGEST // 4} years.")
    return match[1], months // 3


def longest_observed_yield(model: Definition) -> int:
    """In quarters, or 0 if the model observes none."""
    parsed = [parse(name) for name in model.observables if name not in model.reports]
    return max((entry[1] for entry in parsed if entry and entry[0] == "yield"), default=0)


def usual_maturity(model: Definition) -> int:
    """The longest that it observes, or else ten years."""
    return longest_observed_yield(model) or 40


def years_from_two(longest: int) -> range:
    """The maturities of the Campbell-Shiller regressions."""
    return range(2 * HOLDING, max(longest, 2 * HOLDING) + 1, HOLDING)


@cache
def _plan(system: System, names: tuple[str, ...]) -> tuple[tuple[str, ...], np.ndarray, Loadings]:
    """The system's own series among `names`, and all names' loadings on those and on each kernel's curves."""
    own = tuple(name for name in names if name in system.series)
    entries = defaultdict(list)
    for row, name in enumerate(names):
        if name not in own:
            parsed = parse(name)
            if parsed is None:
                curve = [label(family, 40) for family in FAMILIES] if "discount_factor" in system.roles else []
                raise unknown("series", name, [*system.series, *curve])
            family, k = parsed
            for weight, kernel, kind in FAMILIES[family]:
                if kind == "forecast":
                    entries[kernel, "rate"].append((row, slice(k, k + 1), 400 * weight))
                else:
                    entries[kernel, kind].append((row, slice(0 if kind == "rate" else k - 1, k), 400 * weight / k))
    loadings: Loadings = defaultdict(dict)
    for (kernel, kind), terms in entries.items():
        loadings[kernel][kind] = on_curve = np.zeros((len(names), max(span.stop for _, span, _ in terms)))
        for row, span, weight in terms:
            on_curve[row, span] -= weight
    return own, np.array([[name == other for other in own] for name in names], dtype=float), loadings


def log_prices(solved: Priced, kernel: LogKernel, maturity: int) -> Array:
    """Of the bonds up to this maturity. A model may set the shortest nominal one's price itself."""
    if kernel is not nominal or "short_rate" not in solved.system.roles:
        return solved.log_prices(kernel, maturity)
    first = solved.log_prices(_one_period_bond, 1)
    return concatenate([first, solved.log_prices(kernel, maturity - 1, first[0])]) if maturity > 1 else first


def polynomials(solved: Priced, names: tuple[str, ...]) -> Array:
    """Any series of the model, its own or the yield curve's, as rows on the approximation's basis."""
    own, pick, loadings = _plan(solved.system, names)
    parts = [pick @ solved.series(own)] if own else []
    for kernel, by_kind in loadings.items():
        prices = log_prices(solved, kernel, by_kind["price"].shape[1] if "price" in by_kind else 1)
        for kind, on_curve in by_kind.items():
            if kind == "price":
                parts.append(on_curve @ prices)
            else:
                curve = solved.expected if kind == "rate" else solved.log_prices
                parts.append(on_curve @ curve(prices[0], on_curve.shape[1]))
    return sum(parts[1:], start=parts[0])
