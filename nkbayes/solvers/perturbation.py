"""Perturbation: the Taylor series of the policies in the states and the scale of risk σ.

Each order is found by substituting the lower ones into the equations. What is left over at that order,
R, is removed by the X that solves the linear equation

    (f_y + f_y′ g_x control) X + f_y′ X T = −R,

where T takes that order's monomials to their expected values next period.
"""

from functools import cache, cached_property
from math import factorial

import numpy as np

from nkbayes.errors import Reason, SolutionError
from nkbayes.model.system import System
from nkbayes.numerics.autodiff import Array, assemble, concatenate, inverse, value_of
from nkbayes.numerics.formulas import column
from nkbayes.numerics.polynomials import WithShocks
from nkbayes.numerics.stein import stein
from nkbayes.solvers.approximation import LogKernel, policy_basis
from nkbayes.solvers.first_order import stable_policy
from nkbayes.solvers.taylor import Taylor, argument_slices, equilibrium_expansion


class _Algebra:
    """The constant matrices for polynomials in (x, σ) and in (x, σ, σε′)."""

    def __init__(self, states: int, shocks: int, order: int) -> None:
        self.wide = WithShocks(policy_basis(states, order), shocks)
        self.expectation = self.wide.expectation(scale=(states,))
        self.x = self.wide.basis.variables[:states]
        self.sigma = self.wide.basis.variables[states : states + 1]


_algebra = cache(_Algebra)


def _series_expansion(system: System, names: tuple[str, ...], order: int) -> Taylor:
    return Taylor(system, column([system.series[name] for name in names]), order)


def _kernel_expansion(system: System, log_kernel: LogKernel, order: int) -> Taylor:
    return Taylor(system, log_kernel(system), order)


class Perturbed:
    """An `Approximation` by perturbation."""

    def __init__(self, system: System, constants: Array, order: int) -> None:
        expansion = system.built(equilibrium_expansion, order)  # first, since it refuses what is too large
        self.system = system
        self.constants = constants
        self.motion = system.motion(constants)
        states, self._variables = self.motion.control.shape
        self.basis = policy_basis(states, order)
        self._algebra = algebra = _algebra(states, system.innovations.numel(), order)
        self._exogenous = self.motion.transition @ algebra.x + self.motion.impact @ algebra.wide.shocks

        coefficients = expansion.coefficients(constants)
        if not np.isfinite(value_of(coefficients)).all():
            raise SolutionError(Reason.NO_STEADY_STATE, "the equations have no derivatives at the steady state")
        f_x, f_y, f_next = (coefficients[:, columns] for columns in argument_slices(system))
        self._pick_y = np.eye(self._variables, len(f_y))  # from (y, m)
        self._control = self.motion.control @ self._pick_y
        g_x = self._first_order(f_x, f_y, f_next @ self._pick_y)
        self.first_order_transition = self.motion.transition + self._control @ g_x

        shape = (len(g_x), len(self.basis))
        self._all: Array = assemble(shape, (np.s_[:, 1 : 1 + states], g_x))  # (y, m)
        if order > 1:
            ahead = f_next @ self._pick_y
            undo = -inverse(f_y + ahead @ g_x @ self._control)
            feedback = undo @ ahead
            for grade in range(2, order + 1):
                block = self.basis.of_grade(grade)
                arguments, next_monomials = self._substitute()
                expect = algebra.expectation[:, block]
                left_over = coefficients @ algebra.wide.basis.products(expansion.tree, arguments) @ expect
                step = stein(feedback, next_monomials[block] @ expect, undo @ left_over)
                self._all = self._all + assemble(shape, (np.s_[:, block], step))

    def _first_order(self, f_x: Array, f_y: Array, ahead: Array) -> Array:
        transition = self.motion.transition
        plain_y, plain_ahead, plain_transition = value_of(f_y), value_of(ahead), value_of(transition)
        g_x = stable_policy(value_of(f_x), plain_y, plain_ahead, plain_transition, self._control)
        # One Newton step polishes the result, and its derivative is that of the implicit function.
        undo = -inverse(plain_y + plain_ahead @ g_x @ self._control)
        left_over = f_x + f_y @ g_x + ahead @ (g_x @ (transition + self._control @ g_x))
        return g_x + stein(undo @ plain_ahead, plain_transition + self._control @ g_x, undo @ left_over)

    def _substitute(self) -> tuple[Array, Array]:
        """The arguments (x, y, m, y′, σε′), and next period's monomials, as polynomials in (x, σ, σε′)."""
        algebra = self._algebra
        today = algebra.wide.widen(self._all)
        next_states = concatenate([self._exogenous + self._control @ today, algebra.sigma])
        next_monomials = algebra.wide.basis.products(self.basis.tree, next_states)
        return concatenate([algebra.x, today, self.policy @ next_monomials, algebra.wide.shocks]), next_monomials

    @cached_property
    def _solved(self) -> tuple[Array, Array]:
        return self._substitute()

    def _expand(self, expansion: Taylor) -> Array:
        monomials = self._algebra.wide.basis.products(expansion.tree, self._solved[0])
        return expansion.coefficients(self.constants) @ monomials

    @property
    def policy(self) -> Array:
        return self._all[: self._variables]

    def series(self, names: tuple[str, ...]) -> Array:
        expansion = self.system.built(_series_expansion, names, self.basis.order)
        return self._expand(expansion) @ self._algebra.expectation

    def log_prices(self, log_kernel: LogKernel, maturity: int) -> Array:
        order, algebra = self.basis.order, self._algebra
        kernel = self._expand(self.system.built(_kernel_expansion, log_kernel, order))[0]
        moving = kernel * (np.arange(len(kernel)) > 0)
        exp_less_one = [0.0, *(1 / factorial(k) for k in range(1, order + 1))]
        log_one_plus = [0.0, *(-((-1) ** k) / k for k in range(1, order + 1))]
        price, prices = np.zeros(len(self.basis)), []
        for _ in range(maturity):
            payoff = algebra.wide.basis.series(exp_less_one, moving + price @ self._solved[1])
            price = self.basis.series(log_one_plus, payoff @ algebra.expectation)
            prices.append(price)
        levels = np.outer(np.arange(1, maturity + 1), np.eye(1, len(self.basis))) * kernel[:1]
        return concatenate(prices).reshape(maturity, -1) + levels

    @cached_property
    def one_period_ahead(self) -> Array:
        return self._solved[1] @ self._algebra.expectation
