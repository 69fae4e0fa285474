"""How far a solution's polynomials, unpruned, miss the model's equations at given states."""

import casadi as ca
import numpy as np
import pandas as pd

from nkbayes.errors import InputError
from nkbayes.model.system import System
from nkbayes.numerics.formulas import Formulas, column
from nkbayes.solvers.approximation import Approximation
from nkbayes.solvers.quadrature import RULES, rule_named
from nkbayes.solvers.scaling import sides
from nkbayes.solvers.yield_curve import nominal

BONDS = "bond prices"
USUAL_NODES, MOST_NODES = 250, 1_000_000
AT_ONCE = 4000  # pairs of a state and a node


def _formulas(system: System) -> tuple[Formulas, Formulas, Formulas]:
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


def _misses(
    solved: Approximation, prices: np.ndarray, x: np.ndarray, nodes: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Stacked, at each state: the residuals, their right-hand sides, and each bond's relative error."""
    integrands, equations, log_kernel = solved.system.built(_formulas)

    def monomials(states: np.ndarray) -> np.ndarray:
        return solved.basis.at(np.vstack([states, np.ones(states.shape[1])]))

    def at_nodes(values: np.ndarray) -> np.ndarray:
        return np.repeat(values, len(nodes), axis=1)

    def expect(values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), x.shape[1], len(nodes)) @ weights

    motion, now, shocks = solved.motion, monomials(x), np.tile(nodes.T, x.shape[1])
    y = solved.policy @ now
    ahead = monomials(at_nodes(motion.transition @ x + motion.control @ y) + motion.impact @ shocks)
    both_periods = np.vstack([at_nodes(x), at_nodes(y), solved.policy @ ahead, shocks])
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


def euler_errors(solved: Approximation, states: np.ndarray, quadrature: str | None, maturity: int) -> pd.DataFrame:
    """By equation, at `states` (n, N). Bonds up to `maturity` share one more row."""
    system = solved.system
    nodes, weights = _rule(quadrature, system.innovations.numel())
    prices = np.zeros((1, len(solved.basis)))
    if "discount_factor" in system.roles:
        prices = np.vstack([prices, solved.log_prices(nominal, maturity)])
    batch = max(AT_ONCE // len(nodes), 1)
    parts = np.split(states, range(batch, states.shape[1], batch), axis=1)
    misses = np.hstack([_misses(solved, prices, part, nodes, weights) for part in parts])
    residuals, rights, bonds = np.split(misses, [system.y.numel(), 2 * system.y.numel()])

    rows = []
    for name, residual, right in zip(system.model.equations, residuals, rights, strict=True):
        keeps_its_sign = not (right <= 0).any() or not (right >= 0).any()
        rows.append((name, (residual / right if keeps_its_sign else residual)[None]))
    if len(bonds):
        rows.append((BONDS, bonds))
    index = pd.Index([name for name, _ in rows], name="equation")
    columns = ["log10_mean", "log10_rms", "log10_max", "undefined"]
    return pd.DataFrame([_statistics(errors) for _, errors in rows], index, columns)
