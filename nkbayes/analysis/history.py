"""The model through the sample and beyond it: estimated series, their decomposition, and forecasts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from nkbayes.analysis.draws import Draw, Draws
from nkbayes.analysis.labelled import TIME, Layout, Result
from nkbayes.data.periods import starting_at
from nkbayes.equations.system import system_of
from nkbayes.solvers.quadrature import monomial_rule
from nkbayes.statespace.responses import expected_ahead
from nkbayes.statespace.simulation import burn_in, follow_impulses, series_at, simulate_states, square_root
from nkbayes.statespace.smoother import impulses_behind
from nkbayes.support.errors import InputError

STATE_SAMPLES = 1000
CONTEXT = 40  # periods of data before a forecast


def _kind(smoothed: bool) -> str:
    return "Smoothed" if smoothed else "Filtered"


def position_of(draws: Draws, period: Any) -> int:
    """Where a period stands among the estimates of the state, which start before the data."""
    periods = draws.periods
    try:
        is_dated = isinstance(periods, pd.PeriodIndex)
        return 1 + list(periods).index(pd.Period(period, periods.freq) if is_dated else int(str(period)))
    except (ValueError, TypeError):
        raise InputError(f"{period!r} is not a {periods.name} of the data, {periods[0]} to {periods[-1]}.") from None


def _estimated(draw: Draw, rows: np.ndarray, smoothed: bool, samples: int, trend: Any = 0.0) -> Any:
    values = rows @ draw.monomials(smoothed) + trend
    if not samples:
        return values
    mean, covariance = draw.estimates(smoothed)
    noise = square_root(covariance[1:]) @ draw.rng().standard_normal((mean.shape[1], samples))
    return values, series_at(draw.economy.space, rows, mean[1:, :, None] + noise).T + trend


def states(draws: Draws, smoothed: bool, state_uncertainty: bool) -> Result:
    samples = draws.share_of(STATE_SAMPLES) * bool(state_uncertainty)

    def compute(draw: Draw) -> Any:
        return _estimated(draw, draw.economy.pruning.total @ draw.economy.space.basis.variables, smoothed, samples)

    labels = {"state": system_of(draws.definition).state_names, TIME: draws.periods}
    return draws.result(compute, labels, Layout(f"{_kind(smoothed)} states", "deviations from the steady state"))


def series(
    draws: Draws,
    names: Sequence[str],
    smoothed: bool,
    state_uncertainty: bool,
    what: str = "history",
    units: str = "",
) -> Result:
    samples = draws.share_of(STATE_SAMPLES) * bool(state_uncertainty)
    return draws.result(
        lambda draw: _estimated(draw, draw.rows(names), smoothed, samples, draw.trend(names)),
        {"series": names, TIME: draws.periods},
        Layout(f"{_kind(smoothed)} {what}", units),
        draws.observed(names).to_numpy().T,
    )


def innovations(draws: Draws, smoothed: bool) -> Result:
    def compute(draw: Draw) -> np.ndarray:
        shocks, _ = impulses_behind(draw.economy.space, draw.estimates(smoothed).mean)
        if not smoothed:  # the filter's first step finds the initial state, and is no shock
            shocks[0] = np.nan
        return shocks.T

    return draws.result(
        compute,
        {"shock": draws.model.shocks, TIME: draws.periods},
        Layout(f"{_kind(smoothed)} innovations", "standard deviations"),
    )


def measurement_errors(draws: Draws, smoothed: bool) -> Result:
    measurement, names = draws.measurement, draws.measurement.names
    return draws.result(
        lambda draw: measurement.values.T - _estimated(draw, draw.rows(names), smoothed, 0, draw.trend(names)),
        {"series": list(names), TIME: draws.periods},
        Layout(f"{_kind(smoothed)} measurement errors", "the data's units"),
    )


def _components(draw: Draw, name: str, smoothed: bool) -> np.ndarray:
    """(components, T). A cause's contribution is the series less what it would have been without it."""
    space, path = draw.economy.space, draw.estimates(smoothed).mean
    shocks, revisions = impulses_behind(space, path)
    calm = np.zeros((burn_in(space), path.shape[1], 1))
    rest = follow_impulses(space, draw.economy.moments.state_mean[:, None], calm)[-1]

    # One counterfactual path without each shock, one without the initial state, and one without revisions.
    omitted = np.dstack([space.impact * shocks[:, None, :], np.zeros_like(revisions), revisions])
    if not smoothed:  # the filter's first step finds the initial state, and is no shock
        omitted[0] = np.outer(omitted[0].sum(axis=1), np.eye(omitted.shape[2])[-2])
    starts = np.tile(path[0][:, None], omitted.shape[2])
    starts[:, -2] = rest[:, 0]
    counterfactuals = follow_impulses(space, starts, omitted.sum(axis=2, keepdims=True) - omitted)

    row = draw.rows([name])
    total = row @ draw.monomials(smoothed)
    contributions = total - series_at(space, row, counterfactuals)[:, 0].T
    parts = np.vstack([contributions, np.broadcast_to(row @ space.basis.at(rest), total.shape)])
    return np.vstack([total, parts, total - parts.sum(axis=0)])


def decomposition(draws: Draws, name: str, smoothed: bool) -> Result:
    shocks = [f"shock {shock}" for shock in draws.model.shocks]
    components = ["total", *shocks, "initial state", "revisions", "level at rest", "nonlinear remainder"]
    return draws.result(
        lambda draw: _components(draw, name, smoothed),
        {"component": components, TIME: draws.periods},
        Layout(f"{_kind(smoothed)} {name}, by cause", adds_up=True),
    )


def shock_shares(draws: Draws, name: str, smoothed: bool) -> Result:
    shocks = draws.model.shocks
    draws.require_objective()

    def compute(draw: Draw) -> np.ndarray:
        components = _components(draw, name, smoothed)
        by_shock = components[1 : 1 + len(shocks)]
        variation = np.abs(by_shock - by_shock.mean(axis=1, keepdims=True)).mean(axis=1)
        # A series that stands still, like a term premium at first order, has no variation to share out.
        return 100 * variation / (variation.sum() if variation.sum() > 1e-10 else np.nan)

    return draws.result(compute, {"shock": shocks}, Layout(f"Shares of the variation in {name}", "percent", True))


def forecast(draws: Draws, names: Sequence[str], periods: int, origin: Any, paths: int, with_errors: bool) -> Result:
    now = len(draws.periods) if origin is None else position_of(draws, origin)
    ahead = starting_at(draws.periods[now - 1] + 1, periods)
    paths = draws.share_of(paths)

    def compute(draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        space, rows, rng = draw.economy.space, draw.rows(names), draw.rng()
        mean, root = draw.estimates().mean[now][:, None], square_root(draw.estimates().covariance[now])
        nodes, weights = monomial_rule(len(mean))
        monomials = space.basis.at(mean + root @ nodes.T) @ weights
        expected = expected_ahead(draw.economy.moments, rows, periods + 1)[1:] @ monomials
        start = mean + root @ rng.standard_normal((len(mean), paths))
        if (regimes := space.regimes) is not None:
            share = regimes.share[:, None]
            start[regimes.states] = (rng.random((len(share), paths)) < mean[regimes.states] + share) - share
        future = simulate_states(space, start, rng.standard_normal((periods, space.impact.shape[1], paths)))
        samples = series_at(space, rows, future)
        if with_errors:
            errors = square_root(draw.economy.error_correlations(names)) @ rng.standard_normal(samples.shape)
            samples = samples + errors * draw.economy.usual_errors(names)[:, None]
        trend = draw.trend(names, now + np.arange(periods))
        return expected.T + trend, samples.T + trend

    observed = draws.observed(names)
    shown = observed.iloc[max(now - CONTEXT, 0) : now + periods]
    context = xr.DataArray(shown.to_numpy().T, {"series": list(names), shown.index.name: shown.index})
    layout = Layout(f"Forecasts from {ahead[0] - 1}", context=context)
    return draws.result(compute, {"series": names, TIME: ahead}, layout, observed.reindex(ahead).to_numpy().T)
