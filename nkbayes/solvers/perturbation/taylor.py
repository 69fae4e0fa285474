"""Taylor expansions of a system's formulas around the steady state."""

from collections import Counter
from math import factorial, prod

import casadi as ca
import numpy as np

from nkbayes.equations.system import System
from nkbayes.numerics.autodiff import Array, apply, assemble
from nkbayes.numerics.formulas import Formulas, column
from nkbayes.numerics.polynomials import Basis, Term, Tree
from nkbayes.numerics.stages import stage
from nkbayes.numerics.vectors import dot
from nkbayes.solvers.perturbation.structure import arguments_of, equilibrium_of


@stage
def _combine(coefficients: np.ndarray, monomials: np.ndarray, out: np.ndarray, entries: np.ndarray) -> int:
    for row in range(len(out)):
        for i in range(out.shape[1]):
            out[row, i] = 0.0
    for k in range(len(entries)):
        total, monomial, coefficient = out[entries[k, 0]], monomials[entries[k, 1]], coefficients[k]
        for i in range(len(total)):
            total[i] += coefficient * monomial[i]
    return 0


@stage
def _combine_adjoint(
    coefficients: np.ndarray, monomials: np.ndarray, out: np.ndarray, entries: np.ndarray,
    coefficients_bar: np.ndarray, monomials_bar: np.ndarray, bar: np.ndarray,
) -> int:  # fmt: skip
    for k in range(len(entries)):
        seed, monomial_bar, coefficient = bar[entries[k, 0]], monomials_bar[entries[k, 1]], coefficients[k]
        coefficients_bar[k] += dot(seed, monomials[entries[k, 1]])
        for i in range(len(seed)):
            monomial_bar[i] += coefficient * seed[i]
    return 0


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

    def jacobian(self, coefficients: Array) -> Array:
        """(formulas, arguments)"""
        count = self._entry_ends[1]
        shape = self._formulas, self._monomial_ends[1]
        return assemble(shape, (tuple(self._entries[:count].T), coefficients[:count]))[:, 1:]

    def at(self, coefficients: Array, basis: Basis, arguments: Array) -> Array:
        """The formulas on a `basis`, when the arguments are these polynomials, which have no constant."""
        monomials = basis.products(self._tree.first(self._monomial_ends[basis.order]), arguments, centred=True)
        entries, shape = self._entries[: self._entry_ends[basis.order]], (self._formulas, len(basis))
        return apply(_combine, _combine_adjoint, [coefficients, monomials], [shape], entries)[0]


def equilibrium_expansion(system: System, order: int) -> Taylor:
    return Taylor(system, equilibrium_of(system), order)
