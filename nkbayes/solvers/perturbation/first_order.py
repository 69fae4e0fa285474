"""The stable solution of f_x x + f_y y + f_next E[y′] = 0, where E[x′] = transition x + control y."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from nkbayes.equations.system import Motion, System
from nkbayes.numerics.autodiff import Array, assemble, concatenate, held, inverse
from nkbayes.numerics.guards import found_by
from nkbayes.numerics.stages import stage
from nkbayes.numerics.stein import stein
from nkbayes.solvers.perturbation.balance import balance
from nkbayes.solvers.perturbation.schur import stable_rule
from nkbayes.solvers.perturbation.structure import Structure, linear_states


class Feedback:
    """Solves (f_y + f_next g control) X + f_next X T = −R, for the X that removes what is left over, R.

    With `undo` as minus the first matrix's inverse, X = undo R + `matrix` X T. Only the rows of X that are looked
    ahead to feed back.
    """

    def __init__(self, impact: Array, f_next: Array, forward: np.ndarray, row_scales: Array) -> None:
        scales = row_scales.reshape(-1, 1)  # pivoting goes by size
        self.undo, self.forward = -inverse(scales * impact) * scales.T, forward
        self.matrix = self.undo @ f_next
        self.loop = self.matrix[forward]  # the solution is unique if its roots are all inside the unit circle

    def solve(self, constant: Array, solved_ahead: Callable[[Array, Array], Array]) -> Array:
        """X = matrix X T + constant, where solved_ahead(F, C) is Y T for the Y in Y = F Y T + C."""
        if not len(self.forward):
            return constant
        return constant + self.matrix @ solved_ahead(self.loop, constant[self.forward])

    def solve_for(self, constant: Array, law: Array) -> Array:
        """With T as a matrix."""
        return self.solve(constant, lambda loop, rows: stein(loop, law, rows) @ law)


@stage
def _any_large(values: np.ndarray, answer: np.ndarray) -> int:
    answer[0] = 0.0
    for i in range(len(values)):
        if abs(values[i]) > 1e-11:
            answer[0] = 1.0
    return 0


class FirstOrder:
    """`policy` is the g in y = g x, where y includes the expectations, and `law` the h in E[x′] = h x."""

    def __init__(self, system: System, jacobian: Array, motion: Motion, lenient: bool) -> None:
        self._system, self._structure = system, system.built(Structure)
        at, transition = self._structure, motion.transition
        self.control = motion.control @ np.eye(motion.control.shape[1], at.size)
        f_x, self._f_y, self._f_next = jacobian[:, at.x], jacobian[:, at.today], jacobian[:, at.next_y]
        self._row_scales, self._units = balance(jacobian[at.entries], at.pairs, at.size)

        rough = self._unpolished(held(jacobian), held(transition), lenient)
        feedback = self._feedback(held(self._f_y), held(self._f_next), rough)
        direct = feedback.undo @ held(f_x) + feedback.matrix @ (rough @ held(transition))
        is_exogenous = np.ones((len(transition), 1))
        is_exogenous[at.endogenous] = 0.0
        g = feedback.solve_for(direct, held(transition) * is_exogenous)

        # One Newton step polishes the result, and its derivative is that of the implicit function.
        law = transition + self.control @ g
        left_over = f_x + self._f_y @ g + self._f_next @ (g[at.forward] @ law)
        self.policy = g + feedback.solve_for(feedback.undo @ left_over, held(law))
        self.law = transition + self.control @ self.policy

    def _unpolished(self, jacobian: Array, transition: Array, lenient: bool) -> Array:
        """The rows of g that are looked ahead to, with zeros for the exogenous states."""
        at, lags, forward = self._structure, self._structure.endogenous, self._structure.forward
        n, states, size = at.size, len(lags), len(lags) + len(forward)
        others = np.setdiff1d(np.arange(n), forward)
        place = np.argsort(np.r_[others, n : n + states, forward])  # of the variables, and then the states
        equations = assemble(
            (n + states, n + states + size),
            (np.s_[:n, place[:n]], jacobian[:, at.today]),
            (np.s_[:n, place[n:]], jacobian[:, lags]),
            (np.s_[:n, n + 2 * states :], jacobian[:, at.next_y]),
            (np.s_[n:, place[:n]], self.control[lags]),
            (np.s_[n:, place[n:]], transition[np.ix_(lags, lags)]),
            (np.s_[n:, n + states : n + 2 * states], -np.eye(states)),
        )
        row_scales = concatenate([self._row_scales, self._units[at.lag_of] ** -1.0])
        units = self._units[np.r_[others, at.lag_of, forward, at.lag_of, forward]]
        exogenous = np.setdiff1d(np.arange(len(transition)), lags)
        rule = stable_rule(
            equations, row_scales, units, transition[exogenous, exogenous], len(forward), states, lenient
        )
        return assemble((len(forward), len(transition)), (np.s_[:, lags], rule))

    def _feedback(self, f_y: Array, f_next: Array, forward_rows: Array) -> Feedback:
        return Feedback(f_y + f_next @ forward_rows @ self.control, f_next, self._structure.forward, self._row_scales)

    @cached_property
    def feedback(self) -> Feedback:
        return self._feedback(self._f_y, self._f_next, self.policy[self._structure.forward])

    def linear_states(self) -> frozenset[int]:
        """Those that the equations suggest, unless the need for stability makes the rest of the model depend on them.

        So it does in the fiscal theory of the price level, where inflation must keep a debt from exploding.
        """
        at, linear = self._structure, linear_states(self._system)
        among = np.isin(at.endogenous, list(linear))
        curved = np.flatnonzero(at.curved[at.today])
        if not (among.any() and len(curved)):
            return linear
        slopes = held(self.policy)[np.ix_(curved, at.endogenous[among])]
        slopes = slopes * self._units[at.lag_of[among]] / self._units[curved].reshape(-1, 1)
        return frozenset() if found_by(_any_large, [slopes.reshape(-1)], (1,))[0] else linear
