"""Where uncertainty comes from: the shares of forecast variances, and the chances of volatile regimes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nkbayes.analysis.draws import Draw, Draws
from nkbayes.analysis.history import position_of
from nkbayes.analysis.labelled import TIME, Layout, Result
from nkbayes.numerics.tangents import tangent
from nkbayes.statespace.pruning import StateSpace
from nkbayes.support.errors import InputError


def regime_probabilities(draws: Draws, smoothed: bool) -> Result:
    if not draws.definition.regimes:
        raise InputError(f"{draws.model.name} has no regimes. Declare them with `m.regime(...)`.")

    def compute(draw: Draw) -> np.ndarray:
        regimes = draw.economy.space.regimes
        assert regimes is not None
        return np.clip(draw.estimates(smoothed).mean[1:, regimes.states] + regimes.share, 0.0, 1.0).T

    layout = Layout(f"{'Smoothed' if smoothed else 'Filtered'} chances of the volatile regimes")
    return draws.result(compute, {"regime": list(draws.definition.regimes), TIME: draws.periods}, layout)


def _variances(space: StateSpace, state: np.ndarray, periods: int) -> np.ndarray:
    """(periods, shocks, causes): each coming innovation's variance, by the shock or regime that it is put down to."""
    variances = np.tile(np.eye(space.impact.shape[1]), (periods, 1, 1))
    if (regimes := space.regimes) is None:
        return variances
    share, persistence = regimes.share, regimes.persistence
    volatile = share + persistence ** np.arange(periods)[:, None] * state[regimes.states]
    variances *= 1 - regimes.loadings @ share
    variances[:, :, regimes.shocks] = regimes.loadings * volatile[:, None]
    from_calm, from_volatile = (p * (1 - p) for p in (share + persistence * (s - share) for s in (0, 1)))
    switching = (1 - volatile) * from_calm + volatile * from_volatile
    variances[:, regimes.shocks, regimes.shocks] = switching / ((1 - persistence**2) * share * (1 - share))
    return variances


def variance_decomposition(draws: Draws, names: Sequence[str], horizons: Sequence[int], origin: Any) -> Result:
    now = None if origin is None else position_of(draws, origin)
    causes = [f"{'switches of' if name in draws.definition.regimes else 'shock'} {name}" for name in draws.model.shocks]
    causes += ["measurement error", *["initial state"] * (now is not None)]

    def compute(draw: Draw) -> np.ndarray:
        space = draw.economy.space
        mean = draw.economy.moments.state_mean
        law, loadings = (
            tangent(space.basis.tree, np.ascontiguousarray(rows), mean)[1]
            for rows in (space.transition, draw.rows(names))
        )
        ahead = [loadings]
        for _ in range(max(horizons)):
            ahead.append(ahead[-1] @ law)
        effects = (np.array(ahead) @ space.impact) ** 2
        variances = _variances(space, mean if now is None else draw.estimates().mean[now], max(horizons))
        parts = np.zeros((len(names), len(horizons), len(causes)))
        for k, h in enumerate(horizons):
            parts[:, k, : effects.shape[2]] = np.einsum("tis,tsc->ic", effects[h - 1 :: -1], variances[:h])
            parts[:, k, effects.shape[2]] = draw.economy.usual_errors(names) ** 2
            if now is not None:
                parts[:, k, -1] = np.sum(ahead[h] @ draw.estimates().covariance[now] * ahead[h], axis=1)
        total = parts.sum(axis=2, keepdims=True)
        return 100 * parts / np.where(total > 1e-20, total, np.nan)

    labels = {"series": names, "quarters ahead": horizons, "cause": causes}
    return draws.result(compute, labels, Layout("Shares of the forecast variance", "percent", adds_up=True))
