"""The objective in coordinates that stretch each parameter's range over the whole line, and its shape at a point.

The gradient is exact. One more evaluation for each parameter gives, by differences, everything else that a search
or a sandwich needs: the Hessian, each period's score, and the Jacobian of the model's moments.
"""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from nkbayes.objective.evaluator import Evaluator, Pullback, Terms
from nkbayes.objective.weights import long_run_covariance
from nkbayes.support.errors import Reason, SolutionError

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
    pullback: Pullback | None

    @property
    def moments(self) -> np.ndarray:
        assert self.terms is not None
        return self.terms.moments


class Shape(NamedTuple):
    """Derivatives in the parameters, each multiplied by the slopes of the coordinates."""

    point: Point
    gradient: np.ndarray
    curvature: np.ndarray  # minus the Hessian
    scores: np.ndarray  # (counted periods, parameters), unweighted
    jacobian: np.ndarray  # (moments, parameters)


class Surface:
    frees_bounds = False  # whether a parameter that ends at a bound still counts as estimated, in the errors

    def __init__(
        self, evaluator: Evaluator, bounds: Bounds | None = None, start: Mapping[str, float] | None = None
    ) -> None:
        self.evaluator, self.names, self.failures = evaluator, evaluator.names, set[Reason]()
        intervals = [evaluator.definition.intervals[name] for name in self.names]
        ranges = np.array([(interval.lower, interval.upper) for interval in intervals]).T
        limits = np.array([(bounds or {}).get(name, (-np.inf, np.inf)) for name in self.names]).T
        self.limits = np.clip(limits, *ranges)
        usual = dict(zip(self.names, evaluator.parameters[evaluator.free], strict=True))
        theta = np.clip(list((usual | dict(start or {})).values()), *self.limits)
        self.coordinates = Coordinates(ranges, theta)
        self.box = np.where(np.isfinite(self.limits), [self.coordinates.of(end) for end in self.limits], self.limits)
        self.start = np.clip(self.coordinates.of(theta, INSIDE), *self.box)
        self.stiffness = 2 * evaluator.scale * evaluator.shrinkage * evaluator.moment_prior.weights  # in the moments
        # What one point of log-likelihood, or its like in the moments, adds to the objective.
        in_moments = 2 * evaluator.shrinkage / len(evaluator.measurement.values)
        self.unit = evaluator.scale * (evaluator.likelihood_weight or in_moments or 1)

    def softened(self, softness: float) -> "Surface":
        """With the boundary of determinacy so soft that a root `softness` beyond it costs half a `unit`."""
        surface = copy.copy(self)
        surface.evaluator = replace(self.evaluator, softness=softness / np.sqrt(self.unit))
        return surface

    def neighbours(self, point: Point) -> list["Surface"]:
        """Those of other samples, at whose peaks errors are taken too."""
        return []

    def __call__(self, z: np.ndarray) -> Point:
        theta, slopes, bends = self.coordinates.parameters(z)
        try:
            terms, pullback = self.evaluator.terms_and_pullback(theta)
        except SolutionError as error:
            self.failures.add(error.reason)
            return Point(z, theta, slopes, bends, -np.inf, None, None)
        return Point(z, theta, slopes, bends, terms.value, terms, pullback)

    def gradient(self, point: Point) -> np.ndarray:
        assert point.pullback is not None
        return point.pullback.of_value() * point.slopes

    def shape(self, point: Point, *, central: bool = False, exact: bool = True) -> Shape:
        """Differences are one-sided where the other side has no value or lies over a cliff.

        The Gauss-Newton term 2λ G′WG is formed from the Jacobian, and only the rest is differenced: errors in so
        stiff a term would swamp the flat directions. Unless `exact`, the moments' own curvature is left out.
        """
        assert point.terms is not None
        weight = self.evaluator.weights[0]
        held = self.stiffness @ (self.evaluator.sample_moments - point.moments) * exact

        def measure(at: Point) -> tuple[np.ndarray, ...]:
            assert at.terms is not None and at.pullback is not None
            return at.pullback(weight, moments=held), at.terms.log_likelihood, at.moments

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
                rise = weight * changes[1].sum() + held @ changes[2]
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
        return Shape(point, here[0] * point.slopes if exact else self.gradient(point), curvature, scores, jacobian)

    def through_likelihood(self, shape: Shape) -> np.ndarray:
        """(periods, parameters): what each period adds to the gradient, less the mean."""
        scores = self.evaluator.weights[0] * (shape.scores - shape.scores.mean(axis=0))
        return np.pad(scores, ((self.evaluator.presample, 0), (0, 0)))

    def through_both(self, shape: Shape) -> np.ndarray:
        """The same, with what it adds through the sample's moments."""
        series = self.evaluator.moment_prior.by_period
        shares = np.nan_to_num(series - np.nanmean(series, axis=0)) / np.sum(~np.isnan(series), axis=0)
        return shares @ self.stiffness @ shape.jacobian + self.through_likelihood(shape)

    def gradient_variance(self, shape: Shape, lags: int) -> np.ndarray:
        """Over samples, by Newey and West's estimate."""
        added = self.through_both(shape)
        return len(added) * long_run_covariance(added, lags)
