"""The series that a discount factor brings with it, by name: "yield_3m", "term_premium_10y", ...

All are in percent a year, and linear in log bond prices and in expected short rates.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cache

import casadi as ca
import numpy as np

from nkbayes.errors import InputError, unknown
from nkbayes.model.system import System
from nkbayes.numerics.autodiff import Array, concatenate
from nkbayes.solvers.approximation import Approximation, LogKernel

LONGEST = 400  # quarters
FAINT = 1e-5  # log E[exp(FAINT · x)] / FAINT is E[x], to within FAINT times half the variance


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


# Each family, as a weighted sum of a kernel's yields ("price") or average expected short rates ("rate").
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
}


def label(family: str, quarters: int) -> str:
    return f"{family}_{quarters // 4}y" if quarters % 4 == 0 else f"{family}_{3 * quarters}m"


def parse(name: str, families: Iterable[str] = FAMILIES) -> tuple[str, int] | None:
    """A name's family and its maturity in quarters, if it is such a name."""
    match = re.fullmatch(rf"({'|'.join(families)})_(\d{{1,4}})([my])", name) if isinstance(name, str) else None
    if match is None:
        return None
    months = int(match[2]) * (12 if match[3] == "y" else 1)
    if months % 3 or not 0 < months <= 3 * LONGEST:
        raise InputError(f"The maturity of {name!r} must be a whole number of quarters, up to {LONGEST // 4} years.")
    return match[1], months // 3


@cache
def _plan(system: System, names: tuple[str, ...]) -> tuple[tuple[str, ...], np.ndarray, dict[LogKernel, np.ndarray]]:
    """The system's own series among `names`, and all names' loadings on those and on each kernel's curves."""
    own = tuple(name for name in names if name in system.series)
    entries = defaultdict(list)
    for row, name in enumerate(names):
        if name not in own:
            parsed = parse(name)
            if parsed is None:
                curve = [label(family, 40) for family in FAMILIES] if "discount_factor" in system.roles else []
                raise unknown("series", name, [*system.series, *curve])
            for weight, kernel, kind in FAMILIES[parsed[0]]:
                entries[kernel].append((int(kind == "rate"), row, parsed[1], weight))
    loadings = {}
    for kernel, terms in entries.items():
        loadings[kernel] = np.zeros((2, len(names), max(quarters for _, _, quarters, _ in terms)))
        for is_rate, row, quarters, weight in terms:
            loadings[kernel][is_rate, row, 0 if is_rate else quarters - 1 : quarters] -= weight * 400 / quarters
    return own, np.array([[name == other for other in own] for name in names], dtype=float), loadings


def polynomials(solved: Approximation, names: tuple[str, ...]) -> Array:
    """Any series of the model, its own or the yield curve's, as rows on the approximation's basis."""
    own, pick, loadings = _plan(solved.system, names)
    parts = [pick @ solved.series(own)] if own else []
    for kernel, (on_prices, on_rates) in loadings.items():
        maturity = on_prices.shape[1]
        prices = solved.log_prices(kernel, maturity)
        parts.append(on_prices @ prices)
        if on_rates.any():
            expected = [prices[0]]
            for _ in range(maturity - 1):
                expected.append(expected[-1] @ solved.one_period_ahead)
            parts.append(on_rates @ concatenate(expected).reshape(maturity, -1))
    return sum(parts[1:], start=parts[0])
