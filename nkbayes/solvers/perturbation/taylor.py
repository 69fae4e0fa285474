"""Taylor expansions of a system's formulas around the steady state, and substituting polynomials into them.

Write a₁ and a₂ for the parts of first and second grade of an argument a. Up to the third grade,

    a b = a₁ (b₁ + b₂) + b₁ a₂,    a b c = a₁ (b c)₂.

So no cubic monomial of the arguments is ever formed. A formula is its linear part plus, for each argument, a₁ times a
polynomial of lower order, its cofactor.
"""

from collections import Counter
from math import factorial, prod

import casadi as ca
import numpy as np

from nkbayes.equations.system import System
from nkbayes.numerics.autodiff import Array, apply, assemble, concatenate
from nkbayes.numerics.formulas import Formulas, column
from nkbayes.numerics.polynomials import Basis, Term, Tree, basis_of
from nkbayes.numerics.product_sums import sums_of_products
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


def _combined(coefficients: Array, rows: Array, entries: np.ndarray, count: int) -> Array:
    """So many sums of the `rows`. An entry is a sum and a row, and has a coefficient."""
    return apply(_combine, _combine_adjoint, [coefficients, rows], [(count, rows.shape[1])], entries)[0]


class _Cofactors:
    """Their parts are: the constant, the arguments, the products of two, and the arguments' second grades."""

    def __init__(self, entries: list[tuple[int, Term]], arguments: int, order: int) -> None:
        used = [(k, row, term) for k, (row, term) in enumerate(entries) if 1 < len(term) <= order]
        terms = [(), *((a,) for a in range(arguments)), *sorted({term[1:] for *_, term in used if len(term) == 3})]
        position = {term: m for m, term in enumerate(terms)}
        found = [((row, term[0]), position[term[1:]], k) for k, row, term in used]
        if order == 3:
            found += [((row, term[1]), len(terms) + term[0], k) for k, row, term in used if len(term) == 2]
        pairs = {pair: p for p, pair in enumerate(sorted({pair for pair, *_ in found}))}
        self.tree = Tree.of(terms)
        self.formulas, self.arguments = np.array(list(pairs), np.int64).reshape(-1, 2).T
        self.entries = np.array([(pairs[pair], part) for pair, part, _ in found], np.uint32)
        self.coefficients = [k for *_, k in found]


class Taylor:
    """Coefficients of `formulas` on the monomials that occur, in the deviations of the arguments."""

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

        entries = sorted(derivatives, key=lambda key: (len(key[1]), key))
        values = [derivatives[key] / prod(map(factorial, Counter(key[1]).values())) for key in entries]
        self._coefficients = Formulas(system.constants, [system.at_rest(column(values))])
        self._shape = formulas.numel(), arguments.numel()
        slopes = [(row, term[0]) for row, term in entries if len(term) == 1]
        self._slopes, self._of_slopes = (
            np.array(slopes, np.uint32).reshape(-1, 2),
            np.arange(len(slopes)) + self._shape[0],
        )
        self._cofactors = {grade: _Cofactors(entries, self._shape[1], grade) for grade in range(2, order + 1)}

    def coefficients(self, constants: Array) -> Array:
        """Those that can differ from zero."""
        return self._coefficients(constants)[0]

    def jacobian(self, coefficients: Array) -> Array:
        """(formulas, arguments)"""
        return assemble(self._shape, (tuple(self._slopes.T), coefficients[self._of_slopes]))

    def at(self, coefficients: Array, basis: Basis, arguments: Array) -> Array:
        """The formulas on a `basis`, when the arguments are these polynomials, which have no constant."""
        count, cofactors = self._shape[0], self._cofactors.get(basis.order)
        total = _combined(coefficients[self._of_slopes], arguments, self._slopes, count)
        total = total + assemble(total.shape, (np.s_[:, 0], coefficients[:count]))
        if cofactors is None or not len(cofactors.entries):
            return total
        lower, first = basis_of(basis.grades, basis.order - 1, linear=basis.linear), basis.count(1)
        parts = lower.products(cofactors.tree, arguments[:, : len(lower)], centred=True)
        if basis.order == 3:
            parts = concatenate([parts, arguments[:, : len(lower)] * (np.arange(len(lower)) >= first)])
        right = _combined(coefficients[cofactors.coefficients], parts, cofactors.entries, len(cofactors.arguments))
        return total + sums_of_products(
            basis, arguments[cofactors.arguments, 1:first], right, cofactors.formulas, count
        )


def equilibrium_expansion(system: System, order: int) -> Taylor:
    return Taylor(system, equilibrium_of(system), order)
