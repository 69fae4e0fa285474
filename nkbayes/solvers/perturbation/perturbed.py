"""Perturbation: the Taylor series of the policies in the states and the scale of risk σ.

Each order is found by substituting the lower ones into the equations. What is left over at that order,
R, is removed by the X that solves the linear equation

    (f_y + f_y′ g_x control) X + f_y′ X T = −R,

where T takes that order's monomials to their expected values next period.

Switching variances show at the second order alone. With u a regime's indicator less its mean, a shock's square has
the mean σ² + c·uσ, so a regime moves the intercepts through the coefficients on uσ.
"""

from functools import cache, cached_property

import numpy as np

from nkbayes.equations.system import System
from nkbayes.numerics.autodiff import Array, assemble, concatenate, require_finite, solve
from nkbayes.numerics.formulas import column
from nkbayes.numerics.polynomials import WithShocks
from nkbayes.numerics.product_sums import sums_of_products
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
        self._step: Array = None  # the highest grade's terms, which the last substitution went without
        for grade in range(min(order, 2), order + 1):
            self._substitute(grade)
            if grade > 1:
                block = self.basis.of_grade(grade)
                left_over = self._expect(grade, expansion.at(coefficients, self._wide[grade].basis, self._arguments))
                self._step = first.feedback.solve(
                    first.feedback.undo @ left_over[:, block], self._grade(grade).solved_ahead
                )
                self._all = self._all + assemble(self._all.shape, (np.s_[:, block], self._step))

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

    def _grade(self, grade: int) -> Grade:
        if grade not in self._grades:
            wide, block, impact = self._wide[grade], self.basis.of_grade(grade), self.motion.impact
            expected = (
                self._expect(grade, self._next_monomials[block, : len(wide.basis)])[:, block]
                if grade < 3
                else (impact * impact) @ np.ones(impact.shape[1])
            )
            self._grades[grade] = Grade(self.basis, grade, self.system.white, self._first.law, expected)
        return self._grades[grade]

    def _substitute(self, grade: int) -> None:
        """Find, in (x, σ, σε′), the arguments (x, y, m, y′, σε′), and next period's (x, σ) and its lower monomials."""
        wide, low, led = self._wide[grade], self._wide[min(grade, 2)], self.system.built(Structure).led
        x, sigma = np.split(wide.basis.variables[: len(wide.states.grades)], [-1])
        today = wide.widen(self._all[:, : len(wide.states)])
        next_x = self.motion.transition @ x + self.motion.impact @ wide.shocks + self._first.control @ today
        self._next_x = concatenate([next_x, sigma])
        self._next_monomials = low.basis.products(low.states.tree, self._next_x[:, : len(low.basis)], centred=True)
        next_y = self._next(grade, self._all[led, : len(low.states)])
        every_next_y = assemble((self._variables, len(wide.basis)), (led, next_y))
        self._arguments = concatenate([x, today, every_next_y, wide.shocks])

    def _next(self, grade: int, rows: Array) -> Array:
        """Next period's values, up to a grade, of polynomials that have no cubic terms.

        A quadratic's third grade is its gradient at the states' first grade, times their second.
        """
        basis, low = self._wide[grade].basis, len(self._wide[min(grade, 2)].basis)
        lower = rows @ self._next_monomials[: rows.shape[1], :low]
        if grade < 3:
            return lower
        first, curved = basis.count(1), [v for v in range(len(self._next_x)) if v not in basis.linear]
        bent = [v for v in curved if v < self.system.lagged]  # the only ones with a second grade
        cubic = rows[:, 1 : 1 + self.system.lagged] @ self._next_x[: self.system.lagged, low:]
        if bent and len(rows):
            columns = [[self.basis.position[min(v, w), max(v, w)] for w in curved] for v in bent]
            hessians = rows[:, np.array(columns)] * (1.0 + np.equal.outer(bent, curved))
            gradients = hessians.reshape(-1, len(curved)) @ self._next_x[curved, 1:first]
            seconds = (self._next_x[:, :low] * (np.arange(low) >= first))[bent * len(rows)]
            sums = np.arange(len(rows)).repeat(len(bent))
            cubic = cubic + sums_of_products(basis, gradients, seconds, sums, len(rows))[:, low:]
        return concatenate([lower, cubic], axis=1)

    @cached_property
    def _solved_arguments(self) -> Array:
        """With the highest grade's terms, which pass through linearly."""
        order, at, step = self.basis.order, self.system.built(Structure), self._step
        if step is None:
            return self._arguments
        wide, block, states = self._wide[order], self.basis.of_grade(order), at.x.stop
        columns, next_y = wide.positions[block], at.today.stop + at.led
        through_states = self._all[at.led, 1 : 1 + states] @ (self._first.control @ step)
        shape, today = self._arguments.shape, (np.s_[at.today, columns], step)
        if order == 3:  # only the expected value of their own change can matter
            moved = through_states + self._grade(order).ahead(step[at.led])
            return self._arguments + assemble(shape, today, (np.ix_(next_y, columns), moved))
        own = assemble(shape, (next_y, step[at.led] @ self._next_monomials[block]))
        return self._arguments + assemble(shape, today, (np.ix_(next_y, columns), through_states)) + own

    def _expand(self, expansion: Taylor) -> Array:
        coefficients = expansion.coefficients(self.constants)
        return expansion.at(coefficients, self._wide[self.basis.order].basis, self._solved_arguments)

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

    def _half_variance(self, grade: int, w: Array) -> Array:
        """This grade of log E[exp(w)] − E[w], which depends on w's lower grades alone.

        Shocks are symmetric, so it is half the variance: for w = Σ (a + b·x) σε + ..., it is Σ (a²/2 + a b·x) σ².
        """
        wide, block, sigma = self._wide[grade], self.basis.of_grade(grade), len(self.motion.control)
        position, shocks = wide.basis.position, range(sigma + 1, len(wide.basis.grades))
        a = w[:, [position[(s,)] for s in shocks]]
        if grade == 2:
            squares = np.equal.outer([position[s, s] for s in shocks], range(len(wide.basis))) * 1.0
            return a * a * 0.5 @ self._expect(grade, squares)[:, block]
        states = [v for v in range(sigma) if v not in self.basis.linear]
        b = w[:, np.array([[position[v, s] for s in shocks] for v in states])]
        slopes = (b * a.reshape(len(a), 1, -1)).reshape(-1, len(shocks)) @ np.ones(len(shocks))
        columns = [self.basis.position[v, sigma, sigma] - block.start for v in states]
        return assemble((len(a), block.stop - block.start), (np.s_[:, columns], slopes.reshape(len(a), -1)))

    def _iterate(self, start: Array, count: int, kernel: Array | None = None) -> Array:
        """The row `start` and `count` more, without their constants. After a row p comes log E[exp(kernel + p′)].

        Without a kernel it is E[p′]. A row's highest grade passes through linearly, so each grade is found for all
        rows at once.
        """
        rows = np.zeros((count + 1, 1))
        for grade, wide in self._wide.items():
            block = self.basis.of_grade(grade)
            w = self._next(grade, rows[:-1])
            w = w if kernel is None else w + kernel[: len(wide.basis)]
            sources = self._expect(grade, w)[:, block]
            if kernel is not None and grade > 1:
                sources = sources + self._half_variance(grade, w)
            if grade == self.basis.order > 1:
                lagged = self.system.lagged
                sources = sources + rows[:-1, 1 : 1 + lagged] @ (self._first.control[:lagged] @ self._step)
            sources = concatenate([start[block].reshape(1, -1), sources])
            rows = concatenate([rows, self._grade(grade).carry(sources)], axis=1)
        return rows

    def log_prices(self, log_kernel: LogKernel | Array, maturity: int, start: Array | None = None) -> Array:
        order = self.basis.order
        if callable(log_kernel):
            kernel = self._expand(self.system.built(_kernel_expansion, log_kernel, order))[0]
        else:
            kernel = self._wide[order].widen(log_kernel.reshape(1, -1))[0]
        start = np.zeros(len(self.basis)) if start is None else start
        levels = kernel[:1] * np.arange(1.0, maturity + 1).reshape(-1, 1) + start[:1]
        return concatenate([levels, self._iterate(start, maturity, kernel)[1:, 1:]], axis=1)

    def prices_of_risk(self, log_kernel: LogKernel) -> Array:
        """To first order in the states, or constant in a linear solution."""
        order, states = self.basis.order, len(self.motion.control)
        wide, kernel = self._wide[order].basis, self._expand(self.system.built(_kernel_expansion, log_kernel, order))[0]
        shocks = range(states + 1, len(wide.grades))
        terms = [term for term in self.basis.terms[: 1 + states] if (*term, shocks[0]) in wide.position]
        loadings = kernel[np.array([[wide.position[*term, shock] for term in terms] for shock in shocks])]
        columns = [self.basis.position[term] for term in terms]
        return assemble((len(shocks), len(self.basis)), (np.s_[:, columns], loadings))

    def expected(self, row: Array, periods: int) -> Array:
        moving = self._iterate(row, max(periods - 1, 1))[:periods, 1:]
        return concatenate([row[:1] * np.ones((periods, 1)), moving], axis=1)
