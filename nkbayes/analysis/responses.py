"""Generalised impulse responses, from one state or from many."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nkbayes.analysis.declared import at_nodes, log_row
from nkbayes.analysis.draws import Draw, Draws
from nkbayes.analysis.history import position_of
from nkbayes.analysis.result import HORIZON, Layout, Result
from nkbayes.economy import Economy
from nkbayes.errors import unknown
from nkbayes.files import as_number
from nkbayes.model.definition import Interval
from nkbayes.model.system import system_of
from nkbayes.solvers.grids import monomial_rule
from nkbayes.solvers.yield_curve import label
from nkbayes.statespace.responses import impulse_responses
from nkbayes.statespace.simulation import stationary_states

DISCOUNT_FACTOR = "discount_factor"


def finite(name: str, value: Any) -> float:
    return Interval.parse("(-inf, inf)").check(name, as_number(value, name))


def _trending(draws: Draws) -> list[str]:
    return [name.removeprefix("detrended:") for name in draws.definition.roles if name.startswith("detrended:")]


def default_series(draws: Draws) -> list[str]:
    names = [*draws.series, *_trending(draws)]
    if DISCOUNT_FACTOR in draws.definition.roles:
        names += [label(family, max(draws.longest, 8)) for family in ("spread", "expected_change")]
        names += [DISCOUNT_FACTOR]
    return list(dict.fromkeys(names))


def _discount_factor_on_impact(economy: Economy, states: np.ndarray, shock: int, size: float) -> np.ndarray:
    """100 log(E[M | εᵢ = size] / E[M]), by Gauss-Hermite in that shock and the monomial rule in the rest."""
    others, weights = monomial_rule(economy.space.impact.shape[1])
    sizes, chances = np.polynomial.hermite_e.hermegauss(5)
    nodes = np.tile(others, (1 + len(sizes), 1))
    nodes[:, shock] = np.repeat([size, *sizes], len(others))
    given = weights @ at_nodes(economy, DISCOUNT_FACTOR, states, nodes).reshape(1 + len(sizes), len(others), -1)
    return 100 * np.log(given[0] / (chances @ given[1:] / chances.sum()))


def _chosen_state(draws: Draws, draw: Draw, state: Any) -> np.ndarray:
    if not isinstance(state, Mapping):
        return draw.estimates().mean[position_of(draws, state)]
    names = system_of(draws.definition).state_names
    point = np.zeros(len(draw.economy.space.transition))
    for name, value in state.items():
        if name not in names:
            raise unknown("state", name, names)
        point[names.index(name)] = finite(f"State {name}", value)
    return point


def responses(
    draws: Draws, shock: str, names: Sequence[str], periods: int, size: float, state: Any, states: int
) -> Result:
    if shock not in draws.model.shocks:
        raise unknown("shock", shock, draws.model.shocks)
    which = draws.model.shocks.index(shock)
    special = {DISCOUNT_FACTOR, *_trending(draws)} - set(system_of(draws.definition).series)

    def compute(draw: Draw) -> Any:
        economy, plain = draw.economy, [name for name in names if name not in special]
        basis = economy.space.basis
        if state is None:
            starts = stationary_states(economy.moments, draws.share_of(states), draw.rng())
        else:
            starts = _chosen_state(draws, draw, state)[:, None]
        # The first column averages over states in closed form.
        monomials = np.column_stack([economy.moments.monomial_mean, basis.at(starts)])
        of_monomials = impulse_responses(economy.moments, np.eye(len(basis)), which, size, periods)
        rows = dict(zip(plain, draw.rows(plain), strict=True)) if plain else {}

        def of(row: np.ndarray) -> np.ndarray:
            return row @ of_monomials @ monomials

        def response(name: str) -> np.ndarray:
            if name in rows:
                return of(rows[name])
            if name == DISCOUNT_FACTOR:  # after impact, its expected value is the price of a one-period bond
                later = of(log_row(economy, DISCOUNT_FACTOR))
                on_impact = _discount_factor_on_impact(economy, starts, which, size)
                return np.vstack([np.append(on_impact.mean(), on_impact), 100 * later[:-1]])
            trend = of(log_row(economy, f"trend_growth:{name}")).cumsum(axis=0)
            return 100 * (of(log_row(economy, f"detrended:{name}")) + trend)

        paths = np.array([response(name) for name in names]).transpose(2, 0, 1)
        return (paths[0], paths[1:]) if state is None else paths[1]

    where = "" if state is None else " from a given state" if isinstance(state, Mapping) else f" after {state}"
    layout = Layout(f"Responses to a shock to {shock} of {size:g} s.d.{where}")
    return draws.result(compute, {"series": names, HORIZON: range(periods)}, layout)
