"""The least-squares problem of a projection, and its derivatives.

Policies are y = G φ(ξ), where φ are monomials in the standardised states ξ, and x = centre + spread · ξ.
The spread is diagonal for a box, and upper triangular for ergodic points, whose lagged states move with the rest.
The grid is fixed in ξ, so one pseudo-inverse serves every regression, and the loadings G change slowly
with the parameters.

With r(G) the weighted residuals on the grid and J their Jacobian, a minimum of r′r solves J′ρ = 0 and
ρ = r. Newton's method is run on that pair, with the `multipliers` ρ as unknowns of their own. Equations of
very different scale make the sum of squares a narrow, curved valley, and a step along it leaves large
residuals behind. In place of ρ they would spoil the next Hessian, and Newton's method would creep.
"""

from functools import cached_property
from math import comb

import casadi as ca
import numpy as np

from nkbayes.equations.system import System
from nkbayes.numerics.autodiff import Array, concatenate
from nkbayes.numerics.formulas import Formulas, column, flatten, padded_points, symbols
from nkbayes.numerics.polynomials import basis_of, binomial
from nkbayes.numerics.simd import aligned_zeros
from nkbayes.numerics.stages import Call
from nkbayes.solvers.memory import bytes_for_moments, refuse_if_too_large
from nkbayes.solvers.projection.hessian import Pieces, Products, bound_hessian
from nkbayes.solvers.projection.recipe import Projection, grid_size, standard_grid
from nkbayes.solvers.projection.scaling import scaled_residuals
from nkbayes.solvers.quadrature import rule_named
from nkbayes.support.errors import InputError

BYTES_PER_OPERATION, SECONDS_PER_OPERATION = 3500, 1.5e-4  # of a symbolic derivative, while it is being compiled


def _check_size(system: System, recipe: Projection, states: int) -> None:
    terms, points = comb(states + recipe.order, states), grid_size(recipe, states)
    nodes = rule_named(recipe.quadrature).size(system.innovations.numel())
    variables, derivatives = system.y.numel(), system.y.numel() + system.m.numel()
    unknowns = variables * terms
    at_each_point = 4 * unknowns * derivatives + nodes * (4 * terms + variables**2 + 80)  # 80 for the bonds
    operations = (nodes + derivatives) * unknowns * derivatives
    symbolic = BYTES_PER_OPERATION * operations
    needed = 8 * (points * at_each_point + 4 * unknowns**2) + symbolic + bytes_for_moments(system, recipe.order)
    what = f"a projection of order {recipe.order} has {unknowns:,} unknowns, {points:,} points and {nodes:,} nodes,"
    advice = "Use a lower order, a smaller grid or rule, or perturbation."
    refuse_if_too_large(system, needed, what, advice, SECONDS_PER_OPERATION * operations)


class Collocation:
    """The problem for one recipe and one set of `active` states, those that move.

    Its methods take `setting` = (constants, centre, spread, risk), where `risk` scales all shocks.
    """

    def __init__(self, system: System, recipe: Projection, active: tuple[int, ...]) -> None:
        _check_size(system, recipe, len(active))
        self.system = system
        self.active = list(active)
        self.basis = basis_of((1,) * len(active), recipe.order)
        self.grid = standard_grid(recipe, len(active))
        self.padded_grid = np.ascontiguousarray(padded_points(self.grid))
        self.monomials = aligned_zeros(len(self.basis), self.padded_grid.shape[1])  # like all rows, zero past the grid
        self.monomials[:, : self.grid.shape[1]] = self.basis.at(self.grid)
        if np.linalg.matrix_rank(self.monomials) < len(self.basis):
            raise InputError(
                f"A grid of {self.grid.shape[1]} points cannot tell apart the {len(self.basis)} terms of order "
                f"{recipe.order}. Raise its `level` or `points`, or leave that out."
            )
        self.regression = np.ascontiguousarray(np.linalg.pinv(self.monomials))  # values @ regression = loadings
        self.nodes, self.weights = rule_named(recipe.quadrature).build(system.innovations.numel())
        self.shape = (system.y.numel(), len(self.basis))

        entries = np.eye(len(active), dtype=bool)
        if recipe.grid == "ergodic":
            entries |= np.triu(np.outer(np.array(active) < system.lagged, np.ones(len(active), dtype=bool)))
        self.spread_entries = np.nonzero(entries)  # those that `setting` holds

        centre, spread, risk = symbols(system.x.numel()), symbols(int(entries.sum())), symbols(1)
        self._spread = ca.SX(len(active), len(active))
        for entry, (i, j) in enumerate(np.argwhere(entries).tolist()):
            self._spread[i, j] = spread[entry]
        self._xi = symbols(len(active))
        self._loadings = symbols(self.shape[0] * self.shape[1])
        self._shared = column([system.constants, centre, spread, risk, self._loadings])
        loadings = ca.reshape(self._loadings, self.shape[::-1]).T
        self._x = ca.SX(centre)
        self._x[self.active] += self._spread @ self._xi
        self._policy = loadings @ self._monomials_of(self._xi)

        # Today's variables stay symbols, system.y, until the end, so that derivatives can treat them apart.
        self._shocks = [risk * node for node in self.nodes]
        calm = self._at(system.next_x, system.next_y, ca.SX.zeros(system.innovations.shape))
        impact = ca.densify(ca.jacobian(system.next_x, system.innovations))
        self._expected = self._standardise(calm - centre)
        self._moves = [self._standardise(impact @ shock) for shock in self._shocks]
        self._products = Products.of(
            self.basis, [{v for v in range(len(active)) if not move[v].is_zero()} for move in self._moves]
        )
        # Expanded about where the states go without shocks. A node moves few of them, so it needs few of the terms.
        expansion = loadings @ self._shift(self._expected)
        self._next_policy = [expansion @ ca.sparsify(self._monomials_of(move)) for move in self._moves]
        self._expectations = self._expect(self._next_policy)
        self._residuals = ca.substitute(scaled_residuals(system, recipe), system.x, self._x)
        self._multipliers = symbols(system.y.numel())

        residuals = self._complete(self._residuals)
        pull = ca.gradient(ca.dot(self._multipliers, residuals), self._loadings)
        self.conditions = Formulas(self._shared, [residuals, pull], column([self._multipliers, self._xi]))

    def _standardise(self, deviation: ca.SX) -> ca.SX:
        """ξ, by back substitution."""
        xi = ca.SX(len(self.active), 1)
        for i in reversed(range(len(self.active))):
            xi[i] = (deviation[self.active[i]] - self._spread[i, :] @ xi) / self._spread[i, i]
        return xi

    def _monomials_of(self, point: ca.SX) -> ca.SX:
        monomials = [ca.SX(1)]
        for parent, variable in zip(*(indices[1:].tolist() for indices in self.basis.tree), strict=True):
            monomials.append(monomials[parent] * point[variable])
        return column(monomials)

    def _shift(self, point: ca.SX) -> ca.SX:
        """The matrix that takes the monomials of δ to those of point + δ."""
        basis, monomials = self.basis, self._monomials_of(point)
        matrix = ca.SX(len(basis), len(basis))
        for k, part in enumerate(basis.terms):
            for u, rest in enumerate(basis.terms[: basis.count(basis.order - len(part))]):
                whole = tuple(sorted(part + rest))
                matrix[basis.position[whole], k] = binomial(whole, part) * monomials[u]
        return matrix

    def _at(self, formula: ca.SX, next_y: ca.SX, shock: ca.SX) -> ca.SX:
        system = self.system
        return ca.substitute(
            formula, column([system.x, system.next_y, system.innovations]), column([self._x, next_y, shock])
        )

    def _at_nodes(self, formula: ca.SX, next_policy: list[ca.SX]) -> list[ca.SX]:
        return [self._at(formula, y, shock) for y, shock in zip(next_policy, self._shocks, strict=True)]

    def _expect(self, next_policy: list[ca.SX]) -> ca.SX:
        return ca.cse(ca.horzcat(*self._at_nodes(self.system.integrands, next_policy)) @ self.weights)

    def _complete(self, formula: ca.SX) -> ca.SX:
        """Write out the expectations and today's variables, leaving a function of the shared inputs and ξ."""
        formula = ca.substitute(formula, self.system.m, self._expectations)
        return ca.cse(ca.substitute(formula, self.system.y, self._policy))

    def _formulas(self, outputs: list[ca.SX], *more_inputs: ca.SX) -> Formulas:
        ends = np.cumsum([0] + [output.numel() for output in outputs]).tolist()
        completed = ca.vertsplit(self._complete(column(outputs)), ends)
        return Formulas(self._shared, completed, column([*more_inputs, self._xi]))

    def series_formulas(self, series: ca.SX) -> Formulas:
        """Today's `series` at each grid point."""
        return self._formulas([ca.substitute(series, self.system.x, self._x)])

    def node_formulas(self, formula: ca.SX) -> Formulas:
        """A formula of today and tomorrow at each node and grid point, and tomorrow's monomials (K, nodes) there."""
        monomials = flatten(ca.horzcat(*(self._monomials_of(self._expected + move) for move in self._moves)))
        return self._formulas([column(self._at_nodes(formula, self._next_policy)), monomials])

    def evaluate(self, formulas: Formulas, setting: Array, loadings: Array) -> list[Array]:
        values = formulas.padded(concatenate([setting, loadings]), self.padded_grid, self.grid.shape[1])
        return [values[rows] for rows in formulas.slices]

    @cached_property
    def _second_order(self) -> Formulas:
        """The `Pieces` of the Hessian."""
        y, m = self.system.y, self.system.m
        # With offsets = ρ − r held fixed, this loss has the Hessian that is wanted.
        offsets = symbols(y.numel())
        loss = ca.sumsqr(self._residuals + offsets) / 2
        loss_y = ca.gradient(ca.substitute(loss, m, self._expectations), y)
        next_ys, loss_m = [symbols(y.numel()) for _ in self.nodes], symbols(m.numel())
        weighted = ca.dot(loss_m, self._expect(next_ys))
        by_node = [ca.hessian(weighted, next_y)[0] for next_y in next_ys]
        at_nodes = ca.substitute(
            column([block[a, b] for block in by_node for a in range(y.numel()) for b in range(a + 1)]),
            column([loss_m, *next_ys]),
            column([ca.gradient(loss, m), *self._next_policy]),
        )
        reverse = {"allow_forward": False}
        r_y = ca.jacobian(ca.substitute(self._residuals, m, self._expectations), y)
        m_g = ca.jacobian(self._expectations, self._loadings, reverse)
        y_g = ca.jacobian(self._policy, self._loadings)
        pieces = [
            (r_y @ y_g + ca.jacobian(self._residuals, m) @ m_g).T,
            m_g.T,
            (ca.hessian(loss, m)[0] @ m_g).T,
            ca.jacobian(loss_y, self._loadings, reverse) + ca.jacobian(loss_y, y) / 2 @ y_g,
            at_nodes,
            self._expected,
            ca.horzcat(*self._moves),
        ]
        pieces = ca.substitute([flatten(piece) for piece in pieces], [offsets], [self._multipliers - self._residuals])
        return self._formulas(pieces, self._multipliers)

    def bound_derivatives(self, shared: np.ndarray, points: np.ndarray) -> tuple[Call, np.ndarray, np.ndarray]:
        """A call for J′ and the exact Hessian J′J + Σ ρ ∇²r. Gauss-Newton's would be slow and, for gradients, wrong."""
        formulas = self._second_order
        values = aligned_zeros(formulas.size, points.shape[1])
        find_pieces = formulas.bound(shared, points, values, self.grid.shape[1])
        pieces = Pieces(*(values[rows] for rows in formulas.slices))
        return bound_hessian(find_pieces, pieces, self.monomials, self._products, self.shape[0])
