"""Perturbation: the Taylor series of the policies in the states and the scale of risk σ.

Each order is found by substituting the lower ones into the equations. What is left over at that order,
R, is removed by the X that solves the linear equation

    (f_y + f_y′ g_x control) X + f_y′ X T = −R,

where T takes that order's monomials to their expected values next period.

Switching variances show at the second order alone. With u a regime's indicator less its mean, a shock's square has
the mean σ² + c·uσ, so a regime moves the intercepts through the coefficients on uσ.
"""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from nkbayes.equations.system import System
from nkbayes.numerics.autodiff import Array, assemble, concatenate, require_finite, solve
from nkbayes.numerics.formulas import column
from nkbayes.numerics.polynomials import WithShocks
from nkbayes.numerics.stein import dies_out, stationary_covariance
from nkbayes.solvers.approximation import LogKernel, policy_basis
from nkbayes.solvers.perturbation.first_order import FirstOrder
from nkbayes.solvers.perturbation.grades import Grade
from nkbayes.solvers.perturbation.structure import Structure
from nkbayes.solvers.perturbation.taylor import Taylor, equilibrium_expansion
from nkbayes.support.errors import Reason, SolutionError


@cache
def _wide(states: int, shocks: int, order: int, linear: frozenset[int]) -> WithShocks:
    """Polynomials in (x, σ, σε′). Those of a lower order are the first columns of those of a higher one."""
    return WithShocks(policy_basis(states, order, linear), shocks, scale=(states,), lean=order == 3)


def _no_derivatives() -> SolutionError:
    return SolutionError(Reason.NO_STEADY_STATE, "the equations have no derivatives at the steady state")


def _series_expansion(system: System, names: tuple[str, ...], order: int) -> Taylor:
    return Taylor(system, column([system.series[name] for name in names]), order)


def _kernel_expansion(system: System, log_kernel: LogKernel, order: int) -> Taylor:
    return Taylor(system, log_kernel(system), order)


class Perturbed:
    """An `Approximation` by perturbation. A `lenient` one carries on into indeterminacy: see `stable_rule`."""

    def __init__(self, system: System, constants: Array, order: int, lenient: bool = False) -> None:
        expansion = system.built(equilibrium_expansion, order)
        self.system = system
        self.constants = constants
        self.motion = system.motion(constants)
        states, self._variables = self.motion.control.shape
        coefficients = expansion.coefficients(constants)
        require_finite(coefficients, _no_derivatives)
        self._first = first = FirstOrder(system, expansion.jacobian(coefficients), self.motion, lenient)

        linear = first.linear_states() if order > 1 else frozenset()
        self.basis = policy_basis(states, order, linear)
        self._wide = {grade: _wide(states, system.innovations.numel(), grade, linear) for grade in range(1, order + 1)}
        self._all: Array = assemble((len(first.policy), len(self.basis)), (np.s_[:, 1 : 1 + states], first.policy))
        self._grades: dict[int, Grade] = {}
        self._next_squares: dict[int, Array] = {}
        for grade in range(2, order + 1):
            block = self.basis.of_grade(grade)
            arguments, next_monomials = self._substitute(grade)
            left_over = self._expect(grade, expansion.at(coefficients, self._wide[grade].basis, arguments))
            solved_ahead = self._grade(grade, next_monomials).solved_ahead
            step = first.feedback.solve(first.feedback.undo @ left_over[:, block], solved_ahead)
            self._all = self._all + assemble(self._all.shape, (np.s_[:, block], step))

    @property
    def feedback(self) -> Array:
        """The solution is unique if this matrix's roots are all inside the unit circle."""
        return self._first.feedback.loop

    def _expect(self, grade: int, polynomials: Array) -> Array:
        wide, regimes = self._wide[grade], self.motion.regimes
        expected = wide.expect(polynomials)
        if regimes is None or grade == 1:
            return expected
        sigma = len(self.motion.control)
        columns = [self.basis.position[state, sigma] for state in regimes.states]
        return expected + assemble(expected.shape, (np.s_[:, columns], wide.squares(polynomials) @ regimes.loadings))

    def _grade(self, grade: int, next_monomials: Array) -> Grade:
        if grade not in self._grades:
            wide, block, impact = self._wide[grade], self.basis.of_grade(grade), self.motion.impact
            expected = (
                self._expect(grade, next_monomials[block, : len(wide.basis)])[:, block]
                if grade < 3
                else (impact * impact) @ np.ones(impact.shape[1])
            )
            self._grades[grade] = Grade(self.basis, grade, self.system.white, self._first.law, expected)
        return self._grades[grade]

    def _substitute(self, grade: int) -> tuple[Array, Array]:
        """The arguments (x, y, m, y′, σε′), and next period's monomials below the third grade, in (x, σ, σε′)."""
        wide, lower, led = self._wide[grade], self.basis.count(min(grade, 2)), self.system.built(Structure).led
        x, sigma = np.split(wide.basis.variables[: len(wide.states.grades)], [-1])
        today = wide.widen(self._all if grade == self.basis.order else self._all[:, : len(wide.states)])
        next_x = self.motion.transition @ x + self.motion.impact @ wide.shocks + self._first.control @ today
        linear = concatenate([np.eye(1, len(wide.basis)), next_x, sigma])
        if grade not in self._next_squares:  # this grade's own terms in the policy cannot change them
            monomials = wide.basis.products(self.basis.tree.first(lower), linear[1:], centred=True)
            self._next_squares[grade] = monomials[len(linear) :]
        next_monomials = concatenate([linear, self._next_squares[grade]])
        next_y = self._all[led, :lower] @ next_monomials
        if grade == 3 and grade in self._grades:  # of the cubic terms, only the expected value can matter
            ahead = self._grades[grade].ahead(self._all[led, lower:])
            next_y = next_y + wide.widen(concatenate([np.zeros((len(ahead), lower)), ahead], axis=1))
        every_next_y = assemble((self._variables, len(wide.basis)), (led, next_y))
        return concatenate([x, today, every_next_y, wide.shocks]), next_monomials

    @cached_property
    def _solved(self) -> tuple[Array, Array]:
        return self._substitute(self.basis.order)

    def _expand(self, expansion: Taylor) -> Array:
        return expansion.at(expansion.coefficients(self.constants), self._wide[self.basis.order].basis, self._solved[0])

    @property
    def policy(self) -> Array:
        return self._all[: self._variables]

    def location(self) -> tuple[Array, Array, Array]:
        """The states' pruned mean at second order, their covariance at first, and the means of the second grade."""
        transition, impact = self._first.law, self.motion.impact
        states, squares, tree = len(transition), self.basis.of_grade(2), self.basis.tree
        if not dies_out(transition):
            raise SolutionError(
                Reason.UNSTABLE,
                "a state has a unit root, so the states have no mean for this solver to work around. "
                "Use perturbation1, perturbation2 or perturbation3",
            )
        covariance = stationary_covariance(transition, impact @ impact.T)
        with_sigma = assemble((states + 1, states + 1), (np.s_[:states, :states], covariance), (np.s_[-1, -1], 1.0))
        mean_squares = with_sigma[tree.parent[squares] - 1, tree.variable[squares]]
        drift = self.motion.control @ (self.policy[:, squares] @ mean_squares)
        return solve(np.eye(states) - transition, drift), covariance, mean_squares

    def series(self, names: tuple[str, ...]) -> Array:
        order = self.basis.order
        return self._wide[order].expect(self._expand(self.system.built(_series_expansion, names, order)))

    def _iterate(self, start: Array, count: int, step: Callable[[int, Array], Array]) -> Array:
        """The row `start` and `count` more, without their constants. Each is step(grade, the one before it)′.

        A row's highest grade passes through a step linearly, so each grade is found for all rows at once.
        """
        next_monomials, rows = self._solved[1], np.zeros((count + 1, 1))
        for grade, wide in self._wide.items():
            block = self.basis.of_grade(grade)
            sources = step(grade, rows[:-1] @ next_monomials[: block.start, : len(wide.basis)])[:, block]
            sources = concatenate([start[block].reshape(1, -1), sources])
            rows = concatenate([rows, self._grade(grade, next_monomials).carry(sources)], axis=1)
        return rows

    def log_prices(self, log_kernel: LogKernel | Array, maturity: int, start: Array | None = None) -> Array:
        order = self.basis.order
        if callable(log_kernel):
            kernel = self._expand(self.system.built(_kernel_expansion, log_kernel, order))[0]
        else:
            kernel = self._wide[order].widen(log_kernel.reshape(1, -1))[0]
        moving = kernel * (np.arange(len(kernel)) > 0)

        def step(grade: int, next_prices: Array) -> Array:
            wide = self._wide[grade]
            return wide.states.log1p(self._expect(grade, wide.basis.expm1(next_prices + moving[: len(wide.basis)])))

        start = np.zeros(len(self.basis)) if start is None else start
        levels = kernel[:1] * np.arange(1.0, maturity + 1).reshape(-1, 1) + start[:1]
        return self._iterate(start, maturity, step)[1:] + levels * np.eye(1, len(self.basis))

    def expected(self, row: Array, periods: int) -> Array:
        return self._iterate(row, max(periods - 1, 1), self._expect)[:periods] + row[:1] * np.eye(1, len(self.basis))
