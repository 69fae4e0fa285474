"""Pruning, after Andreasen, Fernández-Villaverde and Rubio-Ramírez.

A state is split into parts of first, second, ... order, and each part's law keeps only the terms of its
own order. The result is stable whenever the first-order part is. Shocks are linear, so only the lagged
states have higher parts. A constant in the law belongs to the first-order part, a term in σ² to the second.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.autodiff import Array, concatenate
from nkbayes.numerics.polynomials import Basis, basis_of
from nkbayes.numerics.regimes import Regimes
from nkbayes.support.errors import InputError


class StateSpace(NamedTuple):
    """z′ = transition · basis(z) + impact · ε′, where z stacks the parts of the states, first-order first.

    Any series is a row of coefficients on the same basis.
    """

    basis: Basis
    transition: Array  # (n, K)
    impact: Array  # (n, shocks)
    regimes: Regimes | None = None  # which switch the variances of ε′ about 1
    lagged: int = 0  # so many of the first states are known a period ahead, and the others do not depend on them
    white: tuple[int, ...] = ()  # the shocks among those others that have no persistence
    is_symmetric: bool = False  # turning every shock round would turn just the monomials of odd grade

    def require_constant_variances(self) -> None:
        if self.regimes is not None:
            raise InputError("This takes the shocks to be normal, so it is not available for a model with regimes.")


class Pruning:
    """Takes polynomials in (x, σ), whose first `lagged` states are endogenous, to polynomials in z."""

    def __init__(self, policies: Basis, lagged: int) -> None:
        states, order = len(policies.grades) - 1, policies.order
        grades = (1,) * states + tuple(grade for grade in range(2, order + 1) for _ in range(lagged))
        parts = (states + k * lagged + v for k in range(order - 1) for v in policies.linear)
        linear = policies.linear.union(parts)
        self.basis = basis_of(grades, order, linear=linear)
        self._lagged = lagged
        self.total = np.hstack([np.eye(states), *[np.eye(states, lagged)] * (order - 1)])  # x = total · z

        with_sigma = basis_of((*grades, 1), order, linear=linear)
        sums = np.vstack([self.total @ with_sigma.variables[:-1], with_sigma.variables[-1]])
        expanded = with_sigma.products(policies.tree, sums)
        self._by_order = np.zeros((order, len(policies), len(self.basis)))
        for m, term in enumerate(with_sigma.terms):
            without_sigma = self.basis.position[tuple(v for v in term if v < len(grades))]
            self._by_order[max(with_sigma.grade(term), 1) - 1, :, without_sigma] += expanded[:, m]
        self._all_orders = self._by_order.sum(axis=0)

    def series(self, polynomials: Array) -> Array:
        return polynomials @ self._all_orders

    def unpruned(self, polynomials: np.ndarray) -> np.ndarray:
        """The polynomials in (x, σ) whose pruned form is `series`."""
        return polynomials

    def state_space(self, law: Array, impact: Array) -> StateSpace:
        """From x′ = law · monomials(x, σ) + impact · ε′."""
        higher = [law[: self._lagged] @ part for part in self._by_order[1:]]
        first_order_part = np.eye(len(self.basis.grades), len(law))
        return StateSpace(self.basis, concatenate([law @ self._by_order[0], *higher]), first_order_part @ impact)


pruning_of = cache(Pruning)
