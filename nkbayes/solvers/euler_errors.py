"""How far a solution's polynomials, unpruned, miss the model's equations at given states."""

from collections.abc import Callable

import casadi as ca
import numpy as np
import pandas as pd

from nkbayes.equations.declarations import BOND_EQUATION
from nkbayes.equations.system import System
from nkbayes.numerics.formulas import Formulas, column
from nkbayes.numerics.regimes import Regimes
from nkbayes.solvers.approximation import Approximation
from nkbayes.solvers.projection.scaling import sides
from nkbayes.solvers.quadrature import RULES, rule_named
from nkbayes.solvers.yield_curve import log_prices, nominal
from nkbayes.support.errors import InputError

BONDS = "bond prices"
USUAL_NODES, MOST_NODES = 250, 1_000_000
AT_ONCE = 4000  # pairs of a state and a node


def error_formulas(system: System) -> tuple[Formulas, Formulas, Formulas]:
    """The integrands; the residuals and the right-hand sides; and the log discount factor."""
    today, tomorrow = column([system.x, system.y]), column([system.next_y, system.innovations])
    rights = column([sides(residual)[1] for residual in ca.vertsplit(system.residuals)])
    log_kernel = nominal(system) if "discount_factor" in system.roles else ca.SX(0)
    return (
        Formulas(system.constants, [system.integrands], column([today, tomorrow])),
        Formulas(system.constants, [system.residuals, rights], column([today, system.m])),
        Formulas(system.constants, [log_kernel], column([today, tomorrow, system.m])),
    )


def _rule(name: str | None, shocks: int) -> tuple[np.ndarray, np.ndarray]:
    if name is None:
        name = next((fine for fine in ("hermite5", "hermite3") if RULES[fine].size(shocks) <= USUAL_NODES), "monomial5")
    rule = rule_named(name)
    if rule.size(shocks) > MOST_NODES:
        raise InputError(f"With {shocks} shocks, {name} has {rule.size(shocks):,} nodes. Use monomial5.")
    return rule.build(shocks)


def _at_states(
    regimes: Regimes | None, x: np.ndarray, nodes: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes (N, nodes, shocks) and weights (N, nodes) at each state: the rule's, for each of the next regimes."""
    if regimes is None:
        return np.tile(nodes, (x.shape[1], 1, 1)), weights[None]
    u, volatile = x[regimes.states].T, regimes.combinations
    normals = np.zeros((len(u), len(volatile), len(nodes), len(regimes.loadings)))
    normals[..., np.setdiff1d(range(normals.shape[-1]), regimes.shocks)] = nodes
    shocks = regimes.innovations(u[:, None, None], normals, volatile[:, None])
    return shocks.reshape(len(u), -1, shocks.shape[-1]), np.kron(regimes.chances(u), weights)


def _misses(
    solved: Approximation, policy: np.ndarray, prices: np.ndarray, x: np.ndarray, rule: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """Stacked, at each state: the residuals, their right-hand sides, and each bond's relative error."""
    nodes, weights = _at_states(solved.motion.regimes, x, *rule)
    integrands, equations, log_kernel = solved.system.built(error_formulas)

    def monomials(states: np.ndarray) -> np.ndarray:
        return solved.basis.at(np.vstack([states, np.ones(states.shape[1])]))

    def at_nodes(values: np.ndarray) -> np.ndarray:
        return np.repeat(values, nodes.shape[1], axis=1)

    def expect(values: np.ndarray) -> np.ndarray:
        return np.sum(values.reshape(len(values), *nodes.shape[:2]) * weights, axis=2)

    motion, now, shocks = solved.motion, monomials(x), nodes.reshape(-1, nodes.shape[2]).T
    y = policy @ now
    ahead = monomials(at_nodes(motion.transition @ x + motion.control @ y) + motion.impact @ shocks)
    both_periods = np.vstack([at_nodes(x), at_nodes(y), policy @ ahead, shocks])
    m = expect(integrands(solved.constants, both_periods)[0])
    (discount,) = log_kernel(solved.constants, np.vstack([both_periods, at_nodes(m)]))
    bonds = expect(np.exp(discount + prices[:-1] @ ahead)) / np.exp(prices[1:] @ now) - 1
    return np.vstack([*equations(solved.constants, np.vstack([x, y, m])), bonds])


def _statistics(errors: np.ndarray) -> list[float]:
    """Of errors (equations, states): each statistic is taken over the states, then averaged over the equations."""
    defined = np.isfinite(errors).all(axis=0)
    if not defined.any():
        return [np.nan, np.nan, np.nan, 1.0]
    sizes = np.abs(errors[:, defined])
    figures = [sizes.mean(), np.sqrt((sizes**2).mean(axis=1)).mean(), sizes.max(axis=1).mean()]
    return [*np.log10(np.maximum(figures, np.finfo(float).eps)), 1 - defined.mean()]


def euler_errors(
    solved: Approximation,
    as_used: Callable[[np.ndarray], np.ndarray],
    states: np.ndarray,
    quadrature: str | None,
    maturity: int,
) -> pd.DataFrame:
    """By equation, of the polynomials `as_used`, at `states` (n, N). Bonds up to `maturity` share one more row."""
    system = solved.system
    rule = _rule(quadrature, system.innovations.numel() - len(system.model.regimes))
    prices = np.zeros((1, len(solved.basis)))
    if "discount_factor" in system.roles:
        prices = np.vstack([prices, as_used(log_prices(solved, nominal, maturity))])["short_rate" in system.roles :]
    policy, batch = as_used(solved.policy), max(AT_ONCE // len(rule[0]) >> len(system.model.regimes), 1)
    parts = np.split(states, range(batch, states.shape[1], batch), axis=1)
    misses = np.hstack([_misses(solved, policy, prices, part, rule) for part in parts])
    return error_table(system, *np.split(misses, [system.y.numel(), 2 * system.y.numel()]))


def error_table(system: System, residuals: np.ndarray, rights: np.ndarray, bonds: np.ndarray) -> pd.DataFrame:
    """From the equations' residuals and right-hand sides, and the bonds' relative errors, with a column a state."""
    rows = []
    for name, residual, right in zip(system.model.equations, residuals, rights, strict=True):
        if name.startswith(BOND_EQUATION):
            continue
        keeps_its_sign = not (right <= 0).any() or not (right >= 0).any()
        rows.append((name, (residual / right if keeps_its_sign else residual)[None]))
    if len(bonds):
        rows.append((BONDS, bonds))
    index = pd.Index([name for name, _ in rows], name="equation")
    columns = ["log10_mean", "log10_rms", "log10_max", "undefined"]
    return pd.DataFrame([_statistics(errors) for _, errors in rows], index, columns)
