"""The formulas that a model declares, such as its discount factor, evaluated under its solution."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from nkbayes.core.economy import Economy
from nkbayes.equations.system import System
from nkbayes.numerics.formulas import Formulas, column
from nkbayes.solvers.quadrature import monomial_rule
from nkbayes.solvers.yield_curve import role
from nkbayes.statespace.simulation import series_at, simulate_states


@dataclass(frozen=True)
class _LogOf:
    name: str

    def __call__(self, system: System) -> ca.SX:
        return ca.log(role(system, self.name))


def log_row(economy: Economy, name: str) -> np.ndarray:
    """The log of a formula's expected value, as a row: the log price of a bond that it discounts."""
    return economy.pruning.series(economy.approximation.log_prices(_LogOf(name), 1))[0]


def _formulas(system: System, names: tuple[str, ...] | None) -> tuple[Formulas, bool]:
    """Of these roles or, given None, of the integrands; and whether they use today's expectations."""
    outputs = system.integrands if names is None else column([role(system, name) for name in names])
    inputs = column([system.x, system.y, system.next_y, system.innovations, system.m])
    return Formulas(system.constants, [outputs], inputs), bool(ca.depends_on(outputs, system.m))


def _evaluate(economy: Economy, names: tuple[str, ...] | None, path: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    system, space = economy.system, economy.space
    space.require_constant_variances()
    formulas, uses_expectations = system.built(_formulas, names)
    periods, _, paths = shocks.shape
    y = series_at(space, economy.pruning.series(economy.approximation.policy), path)
    m = np.zeros((periods, system.m.numel(), paths))
    if uses_expectations:
        nodes, weights = monomial_rule(shocks.shape[1])
        m = np.array([np.tensordot(weights, _one_step(economy, None, states, nodes), 1) for states in path[:-1]])
    parts = economy.pruning.total @ path[:-1], y[:-1], y[1:], shocks, m
    points = np.concatenate([part.swapaxes(0, 1) for part in parts]).reshape(-1, periods * paths)
    return formulas(economy.constants, points)[0].reshape(-1, periods, paths).swapaxes(0, 1)


def _one_step(economy: Economy, names: tuple[str, ...] | None, states: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    start, shocks = np.tile(states, len(nodes)), np.repeat(nodes.T, states.shape[1], axis=1)[None]
    path = np.concatenate([start[None], simulate_states(economy.space, start, shocks)])
    return _evaluate(economy, names, path, shocks).reshape(-1, len(nodes), states.shape[1]).swapaxes(0, 1)


def along(economy: Economy, names: Sequence[str], path: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """The formulas (T, names, paths) along a `path` (T + 1, n, paths) and its `shocks` (T, ·, paths)."""
    return _evaluate(economy, tuple(names), path, shocks)


def at_nodes(economy: Economy, name: str, states: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The formula (nodes, N) from `states` (n, N), when next period's shocks are `nodes` (nodes, shocks)."""
    return _one_step(economy, (name,), states, nodes)[:, 0]
