"""The objective in coordinates that stretch each parameter's range over the whole line, and its shape at a point.

The gradient is exact. One more evaluation for each parameter gives, by differences, everything else that a search
or a sandwich needs: the Hessian, each period's score, and the Jacobian of the model's moments.
"""

import copy
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from nkbayes.errors import SolutionError
from nkbayes.estimation.objective import Objective
from nkbayes.estimation.terms import Terms
from nkbayes.estimation.weights import by_period, long_run_covariance
from nkbayes.numerics.autodiff import value_of

Bounds = Mapping[str, tuple[float, float]]

STEP = 1e-5
INSIDE = 1e-3  # how far from an end of its range a parameter starts, if it is given at the end
NEAREST = 1e-10  # and how near it may come


class Coordinates:
    """A logit where the range has two ends, a log where it has one, and otherwise a multiple of the start."""

    def __init__(self, ranges: np.ndarray, start: np.ndarray) -> None:
        self.ranges = lower, upper = ranges
        below, above = np.isfinite(ranges)
        self._kinds = [below & above, below, above]
        self._size = np.where(self._kinds[0], upper - lower, np.maximum(np.abs(start), 1.0))

    def of(self, theta: np.ndarray, margin: float = NEAREST) -> np.ndarray:
        """A value at an end of the range, which has no coordinate, is moved `margin` inside."""
        with np.errstate(invalid="ignore"):
            gaps = (theta - self.ranges[0], self.ranges[1] - theta)
            up, down = (np.log(np.where(gap > 0, gap, margin * self._size)) for gap in gaps)
            return np.select(self._kinds, [up - down, up, -down], theta / self._size)

    def parameters(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """θ, its slope θ′, and its bend θ″/θ′."""
        lower, upper = self.ranges
        with np.errstate(all="ignore"):
            share, up, down = expit(z), np.exp(z), np.exp(-z)
            return (
                np.select(self._kinds, [lower + self._size * share, lower + up, upper - down], self._size * z),
                np.select(self._kinds, [self._size * share * expit(-z), up, down], self._size),
                np.select(self._kinds, [1 - 2 * share, 1.0, -1.0], 0.0),
            )


class Point(NamedTuple):
    z: np.ndarray
    theta: np.ndarray
    slopes: np.ndarray
    bends: np.ndarray
    value: float  # −inf where the model has none
    terms: Terms | None

    @property
    def moments(self) -> np.ndarray:
        assert self.terms is not None
        return value_of(self.terms.model_moments)


class Shape(NamedTuple):
    """Derivatives in the parameters, each multiplied by the slopes of the coordinates."""

    gradient: np.ndarray
    curvature: np.ndarray  # minus the Hessian
    scores: np.ndarray  # (counted periods, parameters), unweighted
    jacobian: np.ndarray  # (moments, parameters)


class Surface:
    def __init__(
        self, objective: Objective, bounds: Bounds | None = None, start: Mapping[str, float] | None = None
    ) -> None:
        self.objective = objective = objective._afresh()
        self.names = objective.parameter_names
        intervals = [objective._definition.intervals[name] for name in self.names]
        ranges = np.array([(interval.lower, interval.upper) for interval in intervals]).T
        limits = np.array([(bounds or {}).get(name, (-np.inf, np.inf)) for name in self.names]).T
        self.limits = np.clip(limits, *ranges)
        theta = np.clip(objective._vector(start)[objective._free], *self.limits)
        self.coordinates = Coordinates(ranges, theta)
        self.box = np.where(np.isfinite(self.limits), [self.coordinates.of(end) for end in self.limits], self.limits)
        self.start = np.clip(self.coordinates.of(theta, INSIDE), *self.box)
        self.stiffness = 2 * objective.scale * objective.shrinkage * objective._weight_matrix  # in the moments
        # What one point of log-likelihood, or its like in the moments, adds to the objective.
        self.unit = objective.scale * (
            objective.likelihood_weight or 2 * objective.shrinkage / len(objective.data) or 1
        )

    def softened(self, softness: float) -> "Surface":
        """With the boundary of determinacy so soft that a root `softness` beyond it costs half a `unit`."""
        surface = copy.copy(self)
        surface.objective = self.objective._afresh(softness / np.sqrt(self.unit))
        return surface

    def __call__(self, z: np.ndarray) -> Point:
        theta, slopes, bends = self.coordinates.parameters(z)
        terms = self.objective._terms(self.objective._with_free(theta))
        return Point(z, theta, slopes, bends, -np.inf if terms is None else self.objective._value(terms), terms)

    def _gradient(self, point: Point, pull: np.ndarray) -> np.ndarray:
        """Of the likelihood's term plus pull · moments, in the parameters."""
        objective = self.objective
        assert point.terms is not None
        weights = (
            objective.scale * objective.likelihood_weight * (np.arange(len(objective.data)) >= objective.presample)
        )
        try:
            gradient = point.terms.gradient(weights, 0.0, pull, point.terms.pull)[objective._free]
        except SolutionError:
            return np.zeros(len(point.z))
        return np.nan_to_num(gradient, nan=0.0, posinf=0.0, neginf=0.0)

    def gradient(self, point: Point) -> np.ndarray:
        assert point.terms is not None
        return self.objective._total(point.terms)[1] * point.slopes

    def shape(self, point: Point, *, central: bool = False, exact: bool = True) -> Shape:
        """Differences are one-sided where the other side has no value or lies over a cliff.

        The Gauss-Newton term 2λ G′WG is formed from the Jacobian, and only the rest is differenced: errors in so
        stiff a term would swamp the flat directions. Unless `exact`, the moments' own curvature is left out.
        """
        objective = self.objective
        assert point.terms is not None
        held = self.stiffness @ (objective._targets - point.moments) * exact

        def measure(at: Point) -> tuple[np.ndarray, ...]:
            assert at.terms is not None
            return self._gradient(at, held), at.terms.by_period.value[objective.presample :], at.moments

        here, rows = measure(point), []
        for i, shift in enumerate(STEP * np.eye(len(point.z))):
            smooth: list[list[np.ndarray]] = []
            rough: list[list[np.ndarray]] = []
            for sign in (1, -1):
                near = self(point.z + sign * shift)
                if near.terms is None:
                    continue
                there, width = measure(near), near.theta[i] - point.theta[i]
                changes = [new - old for new, old in zip(there, here, strict=True)]
                rise = objective.scale * objective.likelihood_weight * changes[1].sum() + held @ changes[2]
                rise -= near.terms.penalty - point.terms.penalty
                ends = width * np.array([here[0][i], there[0][i]])
                jumps = abs(rise - ends.mean()) > 0.01 * np.abs(ends).sum() + 1e-10 * (1 + abs(point.value))
                (rough if jumps else smooth).append([sign * change / STEP for change in changes])
                if smooth and not central:
                    break
            sides = smooth or rough or [[0 * part for part in here]]
            rows.append([np.mean(parts, axis=0) for parts in zip(*sides, strict=True)])

        rest, scores, jacobian = (np.column_stack(parts) for parts in zip(*rows, strict=True))
        rest = point.slopes[:, None] * rest
        curvature = jacobian.T @ self.stiffness @ jacobian - (rest + rest.T) / 2
        return Shape(here[0] * point.slopes if exact else self.gradient(point), curvature, scores, jacobian)

    def gradient_variance(self, shape: Shape, lags: int) -> np.ndarray:
        """The sampling variance of the gradient: Newey and West's, of what each period adds through both terms."""
        objective = self.objective
        series = by_period(objective._moments, objective.data)
        shares = np.nan_to_num(series - np.nanmean(series, axis=0)) / np.sum(~np.isnan(series), axis=0)
        added = shares @ self.stiffness @ shape.jacobian
        scores = shape.scores - shape.scores.mean(axis=0)
        added[objective.presample :] += objective.scale * objective.likelihood_weight * scores
        return len(added) * long_run_covariance(added, lags)
