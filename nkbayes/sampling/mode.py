"""The posterior's mode in normal scores, and its curvature there. They only tell the sampler where to begin."""

import numpy as np
from scipy.optimize import minimize

from nkbayes.runs.tasks import Arrays
from nkbayes.sampling.frame import Frame
from nkbayes.sampling.target import Point, Target
from nkbayes.support.errors import InputError, SolutionError

PRIOR_TRIES = 200
MOST_SEARCHES = 4
LEAST_CURVATURE, MOST_CURVATURE = 0.5, 1e12  # the prior alone gives 1, and more than the most is a cliff
NEAR = 3.0  # posterior s.d. of a root, within which the boundary of determinacy is softened
SHARE = 0.2  # of that s.d., the softness. Less would need shorter steps, and more would drop more draws
CANDIDATES = 4  # of the largest roots, since some never move


def _first_point(target: Target) -> Point:
    """The usual start or, if the model has no value there, a draw from the prior."""
    rng, start = np.random.default_rng(0), target.frame.start
    for tried in range(PRIOR_TRIES):
        point = target(rng.standard_normal(len(start)) * min(1.0, tried / 20) if tried else start)
        if point.pullback is not None:
            return point
    try:
        target.frame.evaluator.terms(target.frame.parameters(start[None])[0])
    except SolutionError as error:
        detail = f"{error.detail}. That is at the starting values; {PRIOR_TRIES} draws from the prior fail too"
        raise SolutionError(error.reason, detail) from None
    raise InputError(f"The density is zero at the starting values, and at {PRIOR_TRIES} draws from the prior.")


def curvature(target: Target, point: Point, step: float = 1e-5) -> np.ndarray:
    """Minus the Hessian, by differences of the exact gradient, one-sided where the other side has no value."""
    rows = []
    for shift in step * np.eye(len(point.scores)):
        low, high = (
            near if near.pullback else point for near in (target(point.scores - shift), target(point.scores + shift))
        )
        width = (high.scores - low.scores).sum()
        rows.append((low.gradient - high.gradient) / width if width else shift / step)
    return (np.array(rows) + np.array(rows).T) / 2


def positive_inverse(precision: np.ndarray) -> np.ndarray:
    """Axis by axis: with a cliff's curvature, the rounding of a general inverse would make it indefinite."""
    values, vectors = np.linalg.eigh(precision)
    return (vectors / np.clip(np.abs(values), LEAST_CURVATURE, MOST_CURVATURE)) @ vectors.T


def covariance_root(precision: np.ndarray) -> np.ndarray:
    """Lower triangular, of the normal with about this precision."""
    return np.ascontiguousarray(np.linalg.cholesky(positive_inverse(precision)))


def climb(target: Target, best: Point) -> Point:
    """BFGS from the local curvature, begun again when a cliff or a hole in the objective ends its line search."""

    def loss(scores: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best
        point = target(scores)
        best = point if point.log_density > best.log_density else best
        if point.pullback is None:  # finite and uphill, so that the line search backs away
            return abs(best.log_density) * 2 + 10.0, best.gradient
        return -point.log_density, -point.gradient

    for _ in range(MOST_SEARCHES):
        before = best.log_density
        inverse = positive_inverse(curvature(target, best))
        options = {"hess_inv0": (inverse + inverse.T) / 2, "gtol": 1e-2, "maxiter": 300}
        converged = minimize(loss, best.scores, jac=True, method="BFGS", options=options).success
        if converged or best.log_density - before < 0.01:
            break
    return best


def _at_edge(target: Target, point: Point) -> bool:
    uphill = point.gradient / max(float(np.linalg.norm(point.gradient)), 1e-300)
    return target(point.scores + 1e-3 * uphill).pullback is None


def _softness(frame: Frame, scores: np.ndarray) -> tuple[float, np.ndarray]:
    """For a posterior that peaks here, or 0 if it is clear of the boundary. Also the direction that leads across."""
    target = Target(frame, np.inf, fine=True)
    point, nearest, found = target(scores), NEAR, (0.0, np.zeros(len(scores)))
    if point.pullback is None:
        return found
    covariance = positive_inverse(curvature(target, point))
    for size, gradient in point.pullback.of_roots(CANDIDATES):
        across = gradient @ point.slopes
        sd = float(np.sqrt(across @ covariance @ across))
        if sd > 1e-9 and (1 - size) / sd < nearest:
            nearest, found = (1 - size) / sd, (SHARE * sd, across * np.sqrt(np.diag(covariance)))
    return found


def find_mode(frame: Frame, start: np.ndarray | None = None) -> Arrays:
    """Uphill from a `start` that has a value, or else from the frame's."""
    target, softness = Target(frame, fine=True), 0.0
    mode = climb(target, _first_point(target) if start is None else target(start))
    across = np.zeros(len(mode.scores))
    for _ in range(2 * frame.evaluator.can_soften):  # the second is at the softened mode
        found, direction = _softness(frame, mode.scores)
        if not found:
            break
        target, softness, across = Target(frame, found, fine=True), found, direction
        mode = climb(target, target(mode.scores))
    # Fixing a parameter can leave the others' starting values beside a fold, far below any peak.
    if (
        start is None
        and _at_edge(target, mode)
        and (medians := target(np.zeros(len(mode.scores)))).pullback is not None
    ):
        mode = max(mode, climb(target, medians), key=lambda point: point.log_density)
    return {
        "scores": mode.scores,
        "log_density": np.array(mode.log_density),
        "gradient": mode.gradient,
        "precision": curvature(target, mode),
        "softness": np.array(softness),
        "across": across,
        "at_edge": np.array(_at_edge(target, mode)),
    }
