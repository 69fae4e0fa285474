"""How far pricing takes the states, against the region where a solution was fitted.

Prices are expectations under the risk-neutral measure, where each innovation has a mean: its price of risk λ(x). With
the states' law h and λ linearised at the region's centre, that moves the states' expected path by

    δ′ = (h_x + impact · λ_x) δ + impact · λ,    from δ = 0.

A state's reach is its δ after a century, in its standard deviations. A bond's life would be too short: a recursive
value function looks further ahead, and sets the price of every bond. This is array code, so it has a gradient.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nkbayes.core.economy import Economy, Method, numerical_guard
from nkbayes.equations.definition import Definition
from nkbayes.numerics.autodiff import Array, assemble
from nkbayes.numerics.polynomials import basis_of
from nkbayes.numerics.substitution import carry
from nkbayes.solvers.projection.projected import Projected, moving_states
from nkbayes.solvers.projection.recipe import USUAL_BOX, Projection, width_of
from nkbayes.solvers.yield_curve import LONGEST, nominal
from nkbayes.support.errors import InputError

WORTH_A_WARNING = 0.05  # of the draws


def has_pricing(model: Definition) -> bool:
    return "discount_factor" in model.roles


def require_pricing(model: Definition) -> None:
    if not has_pricing(model):
        raise InputError(f"{model.name} declares no discount factor, so it has no pricing whose reach to measure.")


def limit_of(method: Method) -> float:
    """In s.d.: half a box's side, or as many of the ergodic points' own. A perturbation gets the usual box's."""
    if not isinstance(method, Projection):
        return USUAL_BOX
    return width_of(method) * (1.0 if method.grid == "smolyak" else USUAL_BOX)


def _location(economy: Economy) -> tuple[Array, Array]:
    """The centre and the covariance that set a projection's grid, or else those of the solution itself."""
    if isinstance(solved := economy.approximation, Projected):
        return solved.centre, solved.covariance
    states = economy.pruning.series(solved.basis.variables[:-1])
    return economy.pruning.total @ economy.moments.state_mean, economy.moments.covariance(states)


def reach(economy: Economy) -> tuple[list[str], Array]:
    """The states that move and have no unit root, and the reach of each, with its sign."""
    solved, motion, (centre, covariance) = economy.approximation, economy.approximation.motion, _location(economy)
    n = len(centre)
    near_centre = assemble((n + 1, n + 1), (np.s_[:n, 0], centre), (np.s_[n, 0], 1.0), (np.s_[:n, 1:], np.eye(n)))
    tangents = basis_of((1,) * n, 1).products(solved.basis.tree, near_centre)  # each monomial's value and slopes
    push = motion.impact @ (solved.prices_of_risk(nominal) @ tangents)
    law = motion.transition + motion.control @ solved.policy @ tangents[:, 1:] + push[:, 1:]
    shift = carry(np.ones((LONGEST, 1)) * push[:, 0], law.T)[-1]
    moving = moving_states(covariance)
    return [economy.system.state_names[s] for s in moving], shift[moving] / covariance[moving, moving] ** 0.5


def reach_table(economy: Economy) -> pd.DataFrame:
    require_pricing(economy.system.model)
    with numerical_guard():
        states, found = reach(economy)
    found, limit = np.where(np.isnan(found), np.inf, found), limit_of(economy.method)  # NaN where the path overflows
    return pd.DataFrame({"reach": found, "limit": limit, "too_far": abs(found) > limit}, pd.Index(states, name="state"))


def in_a_line(tables: Sequence[pd.DataFrame]) -> str:
    """The verdict on one solution's table, or on those of some draws."""
    sizes = pd.concat([table["reach"].abs() for table in tables], axis=1).median(axis=1)
    if sizes.empty:
        return "Pricing moves no state."
    size = f"{sizes.max():.1f}" if sizes.max() < 100 else "over 100"
    line = f"Pricing takes {sizes.idxmax()} furthest, {size} s.d. from its mean"
    limit = f"the {tables[0]['limit'].max():g} s.d. that the solution is made for"
    share = np.mean([table["too_far"].any() for table in tables])
    if len(tables) > 1:
        line += f" (the median); at {share:.0%} of {len(tables)} draws a state goes beyond {limit}."
    else:
        line += f", {'beyond' if share else 'within'} {limit}."
    return line + " Mean yields and term premia may depend on the solver." * bool(share >= WORTH_A_WARNING)
