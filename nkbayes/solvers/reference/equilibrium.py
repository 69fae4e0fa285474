"""The variables' values on a grid at which the model's equations hold exactly, by Newton's method."""

from collections.abc import Sequence
from itertools import product

import casadi as ca
import numpy as np
from scipy.linalg import lu_factor, lu_solve

from nkbayes.equations.system import System
from nkbayes.numerics.formulas import Formulas, column, flatten
from nkbayes.solvers.projection.scaling import in_logs
from nkbayes.solvers.reference.box import Axis, Shock, Step, grid_of, interpolation
from nkbayes.support.errors import Reason, SolutionError

MOST_STEPS = 40
ROUGH, EXACT = 1e-4, 1e-8  # Newton's last step, relative to the values: on the way, and at the end
FIRST_STRIDE, LEAST_STRIDE = 0.2, 0.002
WIDENINGS = 4


def _formulas(system: System) -> dict[str, Formulas]:
    residuals = column([in_logs(residual) for residual in ca.vertsplit(system.residuals)])
    today = column([system.x, system.y, system.m])
    both = column([system.x, system.y, system.next_y, system.innovations])
    outputs = {
        "integrands": ([system.integrands], both),
        "integrands' slopes": ([flatten(ca.jacobian(system.integrands, v)) for v in (system.y, system.next_y)], both),
        "residuals": ([residuals, *(flatten(ca.jacobian(residuals, v)) for v in (system.y, system.m))], today),
    }
    return {name: Formulas(system.constants, *entry) for name, entry in outputs.items()}


class Period:
    """The model at states x (states, P), when its variables follow `policy` (variables, N) on the grid of `axes`."""

    def __init__(
        self, system: System, constants: np.ndarray, axes: Sequence[Axis], shocks: Sequence[Shock], x: np.ndarray
    ) -> None:
        self.system, self.constants, self.axes, self.shocks, self.x = system, constants, axes, shocks, x
        self.step, self._formulas = Step(axes, shocks, x), system.built(_formulas)
        motion = system.motion(constants)
        self._carried, self._control = motion.transition[: system.lagged] @ x, motion.control[: system.lagged]

    def follow(self, policy: np.ndarray, y: np.ndarray) -> None:
        """`y` is the policy at x."""
        self.policy, self.y, self.next_lagged = policy, y, self._carried + self._control @ y
        self.lagged = interpolation(self.axes[: self.system.lagged], self.next_lagged)
        today = self.at_nodes(np.vstack([self.x, y]))
        self.both_periods = np.vstack([today, self.step.ahead(policy, self.lagged), self.step.innovations])
        self.m = self.expect(self.evaluate(self._formulas["integrands"], self.both_periods)[0])
        self.today = np.vstack([self.x, y, self.m])
        self.residuals, *self._slopes = self.evaluate(self._formulas["residuals"], self.today)

    def at_nodes(self, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values[:, :, None], (len(values), *self.step.weights.shape))

    def expect(self, values: np.ndarray) -> np.ndarray:
        return np.sum(values * self.step.weights, axis=-1)

    def evaluate(self, formulas: Formulas, points: np.ndarray) -> list[np.ndarray]:
        results = formulas(self.constants, points.reshape(len(points), -1))
        return [result.reshape(len(result), *points.shape[1:]) for result in results]

    def jacobian(self) -> np.ndarray:
        """Of the residuals in the policy, where x is the grid itself."""
        (variables, points), expectations = self.y.shape, len(self.m)
        r_y, r_m = self._slopes[0].reshape(variables, -1, points), self._slopes[1].reshape(variables, -1, points)
        g_y, g_next = (
            slopes.reshape(expectations, variables, *self.step.weights.shape)
            for slopes in self.evaluate(self._formulas["integrands' slopes"], self.both_periods)
        )
        m_y = self.expect(g_y)
        for state, control in enumerate(self._control):  # today's variables also move next period's lagged states
            slopes = interpolation(self.axes[: len(self._control)], self.next_lagged, state)
            moved = self.step.ahead(self.policy, slopes)
            m_y = m_y + self.expect((g_next * moved).sum(axis=1))[:, None] * control[:, None]
        jacobian, each = np.empty((variables, points, variables, points)), np.arange(points)
        for i, j in product(range(variables), repeat=2):
            jacobian[i, :, j] = self.step.expectation(np.einsum("ap,apq->pq", r_m[i], g_next[:, j]), self.lagged)
            jacobian[i, each, j, each] += r_y[i, j] + (r_m[i] * m_y[:, j]).sum(axis=0)
        return jacobian.reshape(self.y.size, -1)


def _newton(period: Period, policy: np.ndarray, tolerance: float) -> bool:
    """Whether every step was shorter than the last, down to the tolerance. A Jacobian is kept while it does well."""
    factors, last = None, np.inf
    for _ in range(MOST_STEPS):
        period.follow(policy, policy)
        if not np.isfinite(period.residuals).all():
            return False
        step = None if factors is None else lu_solve(factors, period.residuals.ravel(), 1, check_finite=False)
        if step is not None and not np.abs(step).max() < last:
            return False
        if step is None or np.abs(step).max() > 0.4 * last:
            factors = lu_factor(period.jacobian().T, overwrite_a=True, check_finite=False)  # so, it needs no copy
            step = lu_solve(factors, period.residuals.ravel(), 1, check_finite=False)
        if (last := np.abs(step).max()) <= tolerance * np.abs(policy).max() + 1e-13:
            return True
        policy = policy - step.reshape(policy.shape)
    return False


def _grown(
    system: System, constants: np.ndarray, axes: Sequence[Axis], shocks: Sequence[Shock], slopes: np.ndarray
) -> Period:
    """The box and the shocks grow together from nothing, where the model is linear, with about these `slopes`."""
    sizes, per_size, stride = [0.0], [slopes @ grid_of(axes)], FIRST_STRIDE
    while stride >= LEAST_STRIDE:
        size = min(sizes[-1] + stride, 1.0)
        box, smaller = [axis.scaled(size) for axis in axes], [shock._replace(sd=size * shock.sd) for shock in shocks]
        period = Period(system, constants, box, smaller, grid_of(box))
        last = min(len(sizes), 3)
        trend = np.polyfit(np.subtract(sizes[-last:], size), np.reshape(per_size[-last:], (last, -1)), last - 1)
        if not _newton(period, size * trend[-1].reshape(len(slopes), -1), ROUGH):
            stride = (size - sizes[-1]) / 2
        elif size == 1:
            return period
        else:
            sizes, per_size, stride = [*sizes, size], [*per_size, period.policy / size], 1.3 * stride
    raise _no_solution(f"once the bounds and the shocks pass {sizes[-1]:.0%} of their size")


def _no_solution(when: str) -> SolutionError:
    advice = "Try narrower bounds, or other numbers of nodes"
    return SolutionError(Reason.NO_CONVERGENCE, f"collocation finds no solution {when}. {advice}")


def _moved(solved: Period, axes: Sequence[Axis], tolerance: float) -> Period | None:
    period = Period(solved.system, solved.constants, axes, solved.shocks, grid_of(axes))
    return period if _newton(period, solved.policy @ interpolation(solved.axes, period.x).T, tolerance) else None


def equilibrium(
    system: System,
    constants: np.ndarray,
    axes: Sequence[Axis],
    shocks: Sequence[Shock],
    slopes: np.ndarray,
    adjustable: Sequence[int],
) -> Period:
    """A lagged state can leave its bounds, and there a high degree would magnify every error.

    So the first solution is linear in those states. The `adjustable` ones' bounds then widen to where it takes them,
    and only then does the degree rise.
    """

    def with_at_most(count: int, box: Sequence[Axis]) -> list[Axis]:
        counts = [min(axis.size, count) if s < system.lagged else axis.size for s, axis in enumerate(axes)]
        return [axis._replace(size=n) for axis, n in zip(box, counts, strict=True)]

    period = _grown(system, constants, with_at_most(2, axes), shocks, slopes)
    for _ in range(WIDENINGS if adjustable else 0):
        box = [axis.covering(period.next_lagged[s]) if s in adjustable else axis for s, axis in enumerate(period.axes)]
        period = _moved(period, box, ROUGH) or period
    period = _moved(period, with_at_most(3, period.axes), ROUGH) or period
    if solved := _moved(period, with_at_most(max(axis.size for axis in axes), period.axes), EXACT):
        return solved
    raise _no_solution("with so many nodes")
