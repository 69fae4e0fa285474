"""The objective's maximum within bounds: damped Newton steps, bent to follow the ridge that the moments make.

A Hessian costs a gradient for each parameter. So each one serves for a round of steps, with secant updates on top.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from nkbayes.frequentist.surface import Point, Shape, Surface
from nkbayes.support.errors import Reason

MOST_ROUNDS, MOST_STEPS, MOST_TRIALS, MOST_CORRECTIONS = 30, 30, 14, 4
LONGEST_STEP = 1.0  # in a log or a logit
# In the surface's units, where a distance of d standard errors is worth about d²/2.
CONVERGED, CLOSE_ENOUGH, LEAST_DAMPING = 1e-4, 1e-2, 1e-4
SOFTNESS = (1e-2, 3e-3)  # of the boundary of determinacy, in turn, for a search that it has stopped


class Summit(NamedTuple):
    point: Point
    shape: Shape
    converged: bool
    rounds: int
    onward: np.ndarray  # the step still due
    gain: float  # and what it promises
    across: np.ndarray | None = None  # if the boundary of determinacy holds the point, the way over it


class _Quadratic:
    """The objective near a point, in the coordinates, with any upward curvature turned down."""

    def __init__(
        self, surface: Surface, point: Point, gradient: np.ndarray, curvature: np.ndarray, jacobian: np.ndarray
    ) -> None:
        self._surface, self.point, self.gradient, self._jacobian = surface, point, gradient, jacobian
        values, self._vectors = np.linalg.eigh(curvature)
        self._values = np.abs(values)
        longest = np.where(np.isfinite(surface.coordinates.ranges).any(axis=0), LONGEST_STEP, np.inf)
        self._room = np.clip(surface.box - point.z, -longest, longest)

    def step(self, damping: float, correction: np.ndarray | float = 0.0) -> np.ndarray:
        root = np.sqrt(self._values + damping)
        target = self._vectors.T @ (self.gradient - correction) / root
        return lsq_linear(root[:, None] * self._vectors.T, target, tuple(self._room), method="bvls", tol=1e-14).x

    def gain(self, step: np.ndarray) -> float:
        return float(self.gradient @ step - self._values @ (step @ self._vectors) ** 2 / 2)

    def _strayed(self, to: Point) -> np.ndarray:
        """How far the moments there are from their tangent here."""
        return to.moments - self.point.moments - self._jacobian @ (to.z - self.point.z)

    def attempt(self, damping: float) -> tuple[Point, float]:
        """A step's end, and the share of its promise that it keeps. Where the moments stray, aim again."""
        surface, origin, step = self._surface, self.point, self.step(damping)
        best, gain = surface(np.clip(origin.z + step, *surface.box)), max(self.gain(step), 1e-300)
        for _ in range(MOST_CORRECTIONS):
            if best.terms is None or best.value - origin.value > 0.7 * gain:
                break
            correction = self._jacobian.T @ (surface.stiffness @ self._strayed(best))
            step = self.step(damping, correction)
            if correction @ (best.z - origin.z - step) < 0.1 * gain:
                break
            corrected = surface(np.clip(origin.z + step, *surface.box))
            if corrected.value <= best.value:
                break
            best = corrected
        return best, (best.value - origin.value) / gain

    def moved(self, to: Point) -> "_Quadratic":
        """With Broyden's update of the Jacobian, and the BFGS update of the curvature, damped as Powell's is."""
        step, gradient = to.z - self.point.z, self._surface.gradient(to)
        curvature = self._vectors * self._values @ self._vectors.T
        expected, change = curvature @ step, self.gradient - gradient
        if (bend := step @ expected) > 0:
            if step @ change < 0.2 * bend:
                change = expected + 0.8 * bend / (bend - step @ change) * (change - expected)
            curvature += np.outer(change, change) / (step @ change) - np.outer(expected, expected) / bend
        jacobian = self._jacobian + np.outer(self._strayed(to), step) / (step @ step)
        return _Quadratic(self._surface, to, gradient, curvature, jacobian)


def _round(local: _Quadratic, damping: float, worth: float) -> tuple[Point, float]:
    """Steps from a fresh Hessian until it is stale, and the damping that last worked."""
    least, worked = LEAST_DAMPING * worth, damping
    for taken in range(MOST_STEPS):
        for _ in range(3 if taken else MOST_TRIALS):
            point, share = local.attempt(damping)
            if point.value > local.point.value:
                break
            damping = max(8 * damping, local.gain(step := local.step(damping)) / (step @ step + 1e-300) / 4)
        else:
            break
        worked = damping = max(damping / (8 if share > 0.7 else 2 if share > 0.25 else 0.5), least)
        local = local.moved(point)
        if local.gain(local.step(least)) < 0.1 * CONVERGED * worth:
            break
    return local.point, worked


def climb(surface: Surface, point: Point, most_rounds: int = MOST_ROUNDS) -> Summit:
    damping, stalled = 0.0, False
    for rounds in range(most_rounds + 1):
        worth = surface.unit + 1e-5 * abs(point.value)  # a large objective has fewer digits to spare
        shape = surface.shape(point)
        curvature = shape.curvature - np.diag(shape.gradient * point.bends)
        local = _Quadratic(surface, point, shape.gradient, curvature, shape.jacobian)
        onward = local.step(LEAST_DAMPING * worth)
        gain = local.gain(onward)
        if gain < CONVERGED * worth or stalled or rounds == most_rounds:
            break
        better, damping = _round(local, damping or max(gain, worth), worth)
        if better is point:
            break
        point, stalled = better, better.value - point.value < CONVERGED * worth
    return Summit(point, shape, gain < CLOSE_ENOUGH * worth, rounds, onward, gain)


def _along_boundary(surface: Surface, stopped: Summit) -> Summit:
    """Climb with the boundary of determinacy softened. A summit beyond it is brought back by the cheapest way."""
    summit = stopped
    for soft in map(surface.softened, SOFTNESS):
        summit = climb(soft, soft(summit.point.z))
    point, across = summit.point, None
    values, vectors = np.linalg.eigh(summit.shape.curvature)
    for _ in range(MOST_TRIALS):
        if point.terms is None or point.pullback is None or not point.terms.penalty:
            break
        ((size, gradient),) = point.pullback.of_roots(1)
        across = gradient * point.slopes
        way = vectors @ (across @ vectors / (np.abs(values) + surface.unit))
        point = soft(np.clip(point.z - (size - 1 + 1e-8) / (across @ way) * way, *surface.box))
    inside = surface(point.z)
    return (
        summit._replace(point=inside, across=across)
        if inside.value >= stopped.point.value - surface.unit * CONVERGED
        else stopped
    )


def ascend(surface: Surface, point: Point) -> Summit:
    """From a point that has a value."""
    summit = climb(surface, point)
    if not summit.converged and surface.evaluator.can_soften and Reason.INDETERMINACY in surface.failures:
        return _along_boundary(surface, summit)
    return summit
