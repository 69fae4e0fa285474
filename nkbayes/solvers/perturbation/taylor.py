"""Taylor expansions of a system's formulas around the steady state."""

from collections import Counter
from math import factorial, prod

import casadi as ca
import numpy as np

from nkbayes.equations.system import System
from nkbayes.numerics.autodiff import Array, assemble, primitive, value_of
from nkbayes.numerics.formulas import Formulas, column
from nkbayes.numerics.kernel import kernel
from nkbayes.numerics.polynomials import Basis, Term, Tree


def arguments_of(system: System) -> ca.SX:
    """What formulas are expanded in: (x, y, m, y′, ε′)."""
    return column([system.x, system.y, system.m, system.next_y, system.innovations])


@kernel
def _combine(entries: np.ndarray, coefficients: np.ndarray, monomials: np.ndarray, formulas: int) -> np.ndarray:
    out = np.zeros((formulas, monomials.shape[1]))
    for k in range(len(entries)):
        total, monomial = out[entries[k, 0]], monomials[entries[k, 1]]
        for i in range(len(total)):
            total[i] += coefficients[k] * monomial[i]
    return out


@kernel
def _combine_adjoint(
    entries: np.ndarray, coefficients: np.ndarray, monomials: np.ndarray, bar: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    coefficients_bar, monomials_bar = np.zeros_like(coefficients), np.zeros_like(monomials)
    for k in range(len(entries)):
        seed, monomial_bar = bar[entries[k, 0]], monomials_bar[entries[k, 1]]
        coefficients_bar[k] = np.dot(seed, monomials[entries[k, 1]])
        for i in range(len(seed)):
            monomial_bar[i] += coefficients[k] * seed[i]
    return coefficients_bar, monomials_bar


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
        entries = sorted(derivatives, key=lambda key: (position[key[1]], key[0]))
        values = [derivatives[key] / prod(map(factorial, Counter(key[1]).values())) for key in entries]
        self._tree, self._formulas = Tree.of(terms), formulas.numel()
        self._entries = np.array([(row, position[term]) for row, term in entries], dtype=np.uint32)
        # By degree, how many monomials and entries there are up to it
        self._monomial_ends = [sum(len(term) <= degree for term in terms) for degree in range(order + 1)]
        self._entry_ends = np.searchsorted(self._entries[:, 1], self._monomial_ends).tolist()
        self._coefficients = Formulas(system.constants, [system.at_rest(column(values))])

    def coefficients(self, constants: Array) -> Array:
        """Those that can differ from zero."""
        return self._coefficients(constants)[0]

    def linear(self, coefficients: Array) -> Array:
        """(formulas, 1 + arguments): the values and the Jacobian."""
        count = self._entry_ends[1]
        return assemble(
            (self._formulas, self._monomial_ends[1]), (tuple(self._entries[:count].T), coefficients[:count])
        )

    def at(self, coefficients: Array, basis: Basis, arguments: Array) -> Array:
        """The formulas on a `basis`, when the arguments are these polynomials, which have no constant."""
        monomials = basis.products(self._tree.first(self._monomial_ends[basis.order]), arguments, centred=True)
        given = (
            self._entries[: self._entry_ends[basis.order]],
            np.ascontiguousarray(value_of(coefficients)),
            value_of(monomials),
        )
        return primitive(
            _combine(*given, self._formulas),
            (coefficients, monomials),
            lambda bar: _combine_adjoint(*given, np.ascontiguousarray(bar)),
        )


def equilibrium_expansion(system: System, order: int) -> Taylor:
    """Of the equations, with each expectation as one more variable, so that all are linear in E."""
    return Taylor(system, column([system.residuals, system.integrands - system.m]), order)


def argument_slices(system: System) -> tuple[slice, slice, slice]:
    """Where x, (y, m) and y′ stand among an expansion's monomials."""
    ends = np.cumsum([1, system.x.numel(), system.y.numel() + system.m.numel(), system.y.numel()]).tolist()
    return slice(*ends[0:2]), slice(*ends[1:3]), slice(*ends[2:4])
