"""One block of one chain: PyMC's NUTS, run in the transport's coordinates z."""

import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from nkbayes.bayes.correction import correction
from nkbayes.bayes.priors import Problem
from nkbayes.bayes.target import Point, Target
from nkbayes.bayes.transport import Transport
from nkbayes.errors import Reason, SolutionError
from nkbayes.numerics.autodiff import value_of
from nkbayes.solvers.continuation import TOLERANCE
from nkbayes.tasks import Result

# ArviZ's names for PyMC's statistics
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "acceptance_rate": "mean_tree_accept",
    "n_steps": "tree_size",
    "tree_depth": "depth",
    "step_size": "step_size",
}
# In z. A tree stops doubling at this length, even before its U-turn: on the baseline, one more doubling
# gives fewer effective draws for each gradient.
TRAJECTORY = 3.4
GRADIENTS_PER_BLOCK = 800  # the most that a killed run loses in each chain
BLOCK_SIZES = (1, 2, 5, 10, 25, 50)
MOST_BEYOND = 500  # draws in a row beyond a softened boundary
CLIFF_FORCE = 8.0  # in z, where a posterior s.d. is about 1, so the whole likelihood rarely pulls harder than 3


def likelihood_is_slight(problem: Problem) -> bool:
    """Whether the whole of it counts for less than two observations."""
    objective = problem.objective
    return objective.scale * objective.likelihood_weight * len(objective.periods) < 2


def first_point(target: Target, scores: np.ndarray) -> Point:
    """A block's start is solved from zero risk, and was by the block before from a warm start."""
    point = target.value(scores)
    target.at_folds.clear()
    if point.terms is None:
        raise SolutionError(
            Reason.NO_CONVERGENCE, "a chain stands on the very edge of the model's solutions; try another seed"
        )
    return point


def kept_of(target: Target, point: Point) -> dict[str, Any]:
    """What is saved of a draw."""
    assert point.terms is not None
    return {
        "scores": point.scores,
        "theta": point.theta,
        "log_density": point.log_density,
        "log_likelihood": point.terms.by_period.value[target.objective.presample :],
        "log_moment_prior": -target.objective.shrinkage * value_of(point.terms.distance),
    }


def block_of(first: Point, rows: Sequence[dict[str, Any]]) -> Result:
    """The draws by column, and the log density at both ends, to compare with the neighbouring blocks'."""
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return columns | {"ends": np.array([[first.log_density, rows[-1]["log_density"]]])}


class Visit(NamedTuple):
    log_density: float
    force: np.ndarray
    kept: dict[str, Any]  # what is saved if the point becomes a draw


class Walk:
    """The target in z. It notes every point that it is asked about."""

    def __init__(self, problem: Problem, transport: Transport, gain: np.ndarray) -> None:
        self.target = Target(problem, TOLERANCE)  # gradients good to five digits are plenty here, and cheaper
        self.transport, self._gain = transport, gain
        self.recent: dict[bytes, Visit] = {}
        self._visited: list[np.ndarray] = []  # scores, gradient, log density
        self._likelihood_is_slight = likelihood_is_slight(problem)

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        if z.tobytes() not in self.recent:
            self.recent[z.tobytes()] = self._visit(z)
        log_density, force, _ = self.recent[z.tobytes()]
        return log_density, force.copy()

    def position_of(self, scores: np.ndarray) -> np.ndarray:
        shifted = self.transport.whiten(scores)
        return shifted - correction(self.target, self.transport, self._gain, shifted)[0]

    def _visit(self, z: np.ndarray) -> Visit:
        shift, unshift = correction(self.target, self.transport, self._gain, z)
        scores, log_jacobian, pull = self.transport.push(z + shift)
        point = self.target(scores)
        if point.terms is None:
            return Visit(-np.inf, np.zeros(len(z)), {})
        gradient = point.gradient
        if self._likelihood_is_slight and np.linalg.norm(pull(gradient) + z) > 2 * CLIFF_FORCE:
            gradient = self._over_cliff(point, pull)
        self._visited.append(np.concatenate([scores, gradient, [point.log_density]]))
        kept = kept_of(self.target, point) | {"is_beyond": point.terms.pull is not None}
        return Visit(point.log_density + log_jacobian, unshift(pull(gradient)), kept)

    def _over_cliff(self, point: Point, pull: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The gradient with the likelihood's part limited.

        A nonlinear filter can switch between two paths of the states within a hundredth of a posterior s.d.
        A leapfrog step that lands on such a cliff would be thrown far off. With any force that depends on the
        position alone, leapfrog steps are reversible and keep volume, so with exact densities the draws stay exact.
        """
        smooth = self.target.gradient_without_likelihood(point)
        force = float(np.linalg.norm(pull(point.gradient) - pull(smooth)))
        return smooth + (point.gradient - smooth) * CLIFF_FORCE / max(force, CLIFF_FORCE)

    def notes(self) -> Result:
        return {"visited": np.array(self._visited).reshape(-1, 2 * len(self.target.names) + 1)} | self.target.troubles()


def scout(problem: Problem, transport: Transport, radius: float, count: int, seed: Sequence[int]) -> Result:
    """Gradients at points from the transport's own normal distribution, scaled by `radius`."""
    walk, rng = Walk(problem, transport, gain=np.zeros((0, 0))), np.random.default_rng(seed)
    z = rng.standard_normal(len(transport.order))
    for _ in range(count):
        z = 0.6 * z + 0.8 * rng.standard_normal(len(z))  # near enough to the last for a warm start
        walk(radius * z)
    return walk.notes()


class Nuts(NamedTuple):
    """The `Sampler` that follows the model's own gradients."""

    transport: Transport
    gain: np.ndarray  # of its correction
    step_size: float
    deepest: int  # tree
    keep_visited: bool = False

    @property
    def gradients_per_step(self) -> int:
        return 2 if len(self.gain) else 1

    @property
    def depth(self) -> int:
        return int(np.clip(np.ceil(np.log2(1 + TRAJECTORY / self.step_size)), 3, self.deepest))

    @property
    def block(self) -> int:
        gradients = (2**self.depth - 1) * self.gradients_per_step
        return max(size for size in BLOCK_SIZES if size * gradients <= GRADIENTS_PER_BLOCK)

    def run_block(self, problem: Problem, start: np.ndarray, draws: int, seed: Sequence[int]) -> Result:
        from nkbayes.bayes.nuts import nuts  # only workers need PyMC

        walk = Walk(problem, self.transport, self.gain)
        first = first_point(walk.target, start)
        z = walk.position_of(start)
        # PyMC's graph lingers until a full garbage collection, and would keep every block's solutions with it.
        step = nuts(weakref.proxy(walk), z, self.step_size, self.depth, np.random.default_rng(seed))
        rows: list[dict[str, Any]] = []
        dropped: list[dict[str, Any]] = []
        while len(rows) < draws:
            before = len(walk.target.at_folds)
            position, (statistics,) = step.step({"z": z})
            del walk.target.at_folds[before + 1 :]  # one for each trajectory
            z = position["z"]
            walk.recent = {z.tobytes(): walk.recent[z.tobytes()]}
            row = {name: statistics[key] for name, key in STATISTICS.items()} | walk.recent[z.tobytes()].kept
            dropped.append(row)
            if not row.pop("is_beyond"):  # the draw answers for the work and the trouble of those dropped before it
                totals = {
                    "n_steps": sum(r["n_steps"] for r in dropped),
                    "diverging": any(r["diverging"] for r in dropped),
                }
                rows.append(row | totals)
                dropped = []
            elif len(dropped) > MOST_BEYOND:
                raise SolutionError(Reason.INDETERMINACY, "a chain has crossed into it, and does not come back")
        notes = {name: value for name, value in walk.notes().items() if self.keep_visited or name != "visited"}
        return block_of(first, rows) | notes
