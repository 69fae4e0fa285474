"""Generalised impulse responses, from one state or from many."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nkbayes.analysis.declared import at_nodes, log_row
from nkbayes.analysis.draws import Draw, Draws
from nkbayes.analysis.history import position_of
from nkbayes.analysis.labelled import HORIZON, Layout, Result
from nkbayes.core.economy import Economy
from nkbayes.equations.definition import number_within
from nkbayes.equations.system import system_of
from nkbayes.solvers.quadrature import monomial_rule
from nkbayes.solvers.yield_curve import label
from nkbayes.statespace.responses import impulse_responses
from nkbayes.statespace.simulation import series_at, stationary_states
from nkbayes.support.errors import InputError, unknown
from nkbayes.support.files import as_number

DISCOUNT_FACTOR = "discount_factor"
MOST_BATCHES = 50  # of draws of the states, in search of those that meet a condition
Ranges = dict[str, tuple[float, float]]


def _trending(draws: Draws) -> list[str]:
    return [name.removeprefix("detrended:") for name in draws.definition.roles if name.startswith("detrended:")]


def default_series(draws: Draws) -> list[str]:
    names = [*draws.series, *_trending(draws)]
    if DISCOUNT_FACTOR in draws.definition.roles:
        names += [label(family, max(draws.longest, 8)) for family in ("spread", "expected_change")]
        names += [DISCOUNT_FACTOR] * (not draws.definition.regimes)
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
        point[names.index(name)] = number_within(f"State {name}", value)
    return point


def ranges_in(given: Any) -> Ranges:
    if not isinstance(given, Mapping | None):
        raise InputError(f"Write `given` as in {{'inflation': (4, None)}}, not as {type(given).__name__}.")
    ranges = {}
    for name, pair in (given or {}).items():
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"The range of {name} must be a pair (lower, upper), with None for no end, not {pair!r}.")
        lower, upper = (
            far if end is None else as_number(end, f"An end of the range of {name}")
            for end, far in zip(pair, (-np.inf, np.inf), strict=True)
        )
        if not lower < upper:
            raise InputError(f"The range of {name}, {lower:g} to {upper:g}, is empty.")
        ranges[name] = (lower, upper)
    return ranges


def _states_given(draw: Draw, ranges: Ranges, count: int) -> np.ndarray:
    """Draws (n, count) from the stationary distribution, at which the series are within their ranges."""
    economy, rng = draw.economy, draw.rng()
    rows, (lower, upper) = draw.rows(list(ranges)), np.array(list(ranges.values())).T
    found = np.zeros((len(economy.space.transition), 0))
    for _ in range(MOST_BATCHES):
        states = stationary_states(economy.moments, max(2 * count, 200), rng)
        values = series_at(economy.space, rows, states[None])[0].T
        found = np.hstack([found, states[:, ((lower <= values) & (values <= upper)).all(axis=1)]])
        if found.shape[1] >= count:
            return found[:, :count]
    share = found.shape[1] / (MOST_BATCHES * states.shape[1])
    raise InputError(f"Only {share:.2%} of the model's states meet the condition on {', '.join(ranges)}. Widen it.")


def responses(
    draws: Draws, shock: str, names: Sequence[str], periods: int, size: float, state: Any, states: int, given: Ranges
) -> Result:
    if given and state is not None:
        raise InputError("Choose either one `state`, or the states that are `given` by a condition.")
    if shock not in draws.model.shocks:
        raise unknown("shock", shock, draws.model.shocks)
    which = draws.model.shocks.index(shock)
    special = {DISCOUNT_FACTOR, *_trending(draws)} - set(system_of(draws.definition).series)

    def compute(draw: Draw) -> Any:
        economy, plain = draw.economy, [name for name in names if name not in special]
        basis = economy.space.basis
        if given:
            starts = _states_given(draw, given, draws.share_of(states))
        elif state is None:
            starts = stationary_states(economy.moments, draws.share_of(states), draw.rng())
        else:
            starts = _chosen_state(draws, draw, state)[:, None]
        # The first column averages over the states: without a condition, in closed form.
        monomials = basis.at(starts)
        monomials = np.column_stack([monomials.mean(axis=1) if given else economy.moments.monomial_mean, monomials])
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
    where += "".join(f", {name} from {lower:g} to {upper:g}" for name, (lower, upper) in given.items())
    layout = Layout(f"Responses to a shock to {shock} of {size:g} s.d.{where}")
    return draws.result(compute, {"series": names, HORIZON: range(periods)}, layout)
