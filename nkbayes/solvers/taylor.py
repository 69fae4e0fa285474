"""Taylor expansions of a system's formulas around the steady state."""

from collections import Counter
from math import factorial, prod

import casadi as ca
import numpy as np

from nkbayes.model.system import System
from nkbayes.numerics.autodiff import Array
from nkbayes.numerics.formulas import Formulas, column, flatten
from nkbayes.numerics.polynomials import Term, Tree
from nkbayes.solvers.memory import bytes_for_moments, pruned_terms, refuse_if_too_large


def arguments_of(system: System) -> ca.SX:
    """What formulas are expanded in: (x, y, m, y′, ε′)."""
    return column([system.x, system.y, system.m, system.next_y, system.innovations])


class Taylor:
    """Coefficients of `formulas` on monomials in the deviations of the arguments.

    The monomials are 1, every argument, and of the higher ones only those that occur.
    """

    def __init__(self, system: System, formulas: ca.SX, order: int) -> None:
        arguments = arguments_of(system)
        derivatives: dict[tuple[int, Term], ca.SX] = {(i, ()): formulas[i] for i in range(formulas.numel())}
        newest = derivatives.copy()
        for _ in range(order):
            keys = list(newest)
            jacobian = ca.jacobian(column(list(newest.values())), arguments)
            newest = {
                (keys[row][0], (*keys[row][1], argument)): entry
                for row, argument, entry in zip(*jacobian.sparsity().get_triplet(), jacobian.nonzeros(), strict=True)
                if (argument,) >= keys[row][1][-1:]  # each mixed derivative once
            }
            derivatives |= newest

        linear: set[Term] = {(), *((argument,) for argument in range(arguments.numel()))}
        terms = sorted(linear | {term for _, term in derivatives}, key=lambda term: (len(term), term))
        position = {term: m for m, term in enumerate(terms)}
        entries = sorted(derivatives, key=lambda key: (position[key[1]], key[0]))  # CasADi's order
        pattern = ca.Sparsity.triplet(
            formulas.numel(), len(terms), [row for row, _ in entries], [position[term] for _, term in entries]
        )
        values = [derivatives[key] / prod(map(factorial, Counter(key[1]).values())) for key in entries]
        self.tree = Tree.of(terms)
        self._coefficients = Formulas(system.constants, [flatten(ca.SX(pattern, system.at_rest(column(values))))])

    def coefficients(self, constants: Array) -> Array:
        """(formulas, monomials)"""
        return self._coefficients(constants)[0].reshape(-1, len(self.tree.parent))


def equilibrium_expansion(system: System, order: int) -> Taylor:
    """Of the equations, with each expectation as one more variable, so that all are linear in E."""
    what = f"a perturbation of order {order} has {pruned_terms(system, order):,} terms"
    refuse_if_too_large(system, bytes_for_moments(system, order), what, "Use a lower order, or fewer lags and shocks.")
    return Taylor(system, column([system.residuals, system.integrands - system.m]), order)


def argument_slices(system: System) -> tuple[slice, slice, slice]:
    """Where x, (y, m) and y′ stand among an expansion's monomials."""
    ends = np.cumsum([1, system.x.numel(), system.y.numel() + system.m.numel(), system.y.numel()]).tolist()
    return slice(*ends[0:2]), slice(*ends[1:3]), slice(*ends[2:4])
