"""Which variables a model's equations use, and how. None of it depends on the parameters."""

from functools import cached_property

import casadi as ca
import numpy as np
from scipy.sparse import csgraph, csr_array

from nkbayes.equations.system import System
from nkbayes.numerics.formulas import column


def arguments_of(system: System) -> ca.SX:
    """What formulas are expanded in: (x, y, m, y′, ε′)."""
    return column([system.x, system.y, system.m, system.next_y, system.innovations])


def equilibrium_of(system: System) -> ca.SX:
    """The equations, with each expectation as one more variable, so that all are linear in E."""
    return column([system.residuals, system.integrands - system.m])


class Structure:
    """Get it from `system.built`. Here the variables are (y, m), and there are as many equations."""

    def __init__(self, system: System) -> None:
        self._system = system
        states, ys = system.x.numel(), system.y.numel()
        self.size = size = ys + system.m.numel()
        self.x, self.today = slice(states), slice(states, states + size)  # among the arguments
        rows, arguments = map(
            np.array, ca.jacobian_sparsity(equilibrium_of(system), arguments_of(system)).get_triplet()
        )
        self._uses = rows, arguments
        self.next_y = np.intersect1d(arguments, np.arange(ys) + self.today.stop)
        self.forward = self.next_y - self.today.stop  # the variables that are looked ahead to

        roles = column(list(system.roles.values()))
        priced = np.flatnonzero(ca.which_depends(roles, system.next_y, 1, False)) if system.roles else self.forward
        self.led = np.union1d(self.forward, priced)  # with those that only a role looks ahead to

        source = np.array([*system.sources, *range(size), *range(ys), *[-1] * system.innovations.numel()])
        self.endogenous = np.flatnonzero(source[:states] >= 0)  # the states that are lags of variables
        self.lag_of = source[self.endogenous]
        counted = source[arguments] >= 0
        self.entries = rows[counted], arguments[counted]  # of the Jacobian, in a variable at any date
        self.pairs = np.column_stack([rows[counted], source[arguments[counted]]])  # their equations and variables

    @cached_property
    def curved(self) -> np.ndarray:
        """By state and then by variable: whether it can reach an argument in which a formula is not linear.

        Each variable depends on all that stands in the equation that it is matched with.
        """
        system, (rows, used), both = self._system, self._uses, self.today.stop
        states, arguments = self.x.stop, arguments_of(system)
        pattern = csr_array((np.ones(len(self.pairs)), tuple(self.pairs.T.astype(np.int32))), (self.size,) * 2)
        matched = csgraph.maximum_bipartite_matching(pattern, perm_type="column")
        if (matched < 0).any():
            return np.ones(both, dtype=bool)
        node = np.r_[:both, states : states + system.y.numel(), system.lagged : states]  # of each argument
        needs = np.zeros((both, both), dtype=bool)
        needs[states + matched[rows], node[used]] = True
        needs[tuple(ca.jacobian_sparsity(system.next_x, column([system.x, system.y])).get_triplet())] = True

        formulas = column([equilibrium_of(system), *system.series.values()])
        bent = np.array(ca.which_depends(formulas, arguments, 2, False))
        if system.roles:  # prices are their exponentials
            bent |= ca.which_depends(column(list(system.roles.values())), arguments, 1, False)
        reached = np.zeros(both, dtype=bool)
        reached[node[bent]] = reached[system.lagged : states] = True
        while (further := needs[reached].any(axis=0) & ~reached).any():
            reached |= further
        return reached


def linear_states(system: System) -> frozenset[int]:
    """The lagged states that the solution should be linear in, at any order."""
    return frozenset(np.flatnonzero(~system.built(Structure).curved[: system.lagged]).tolist())
