"""One block of one chain: PyMC's NUTS, run in the transport's coordinates z."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op

from nkbayes.bayes.compat import imported
from nkbayes.bayes.priors import Problem
from nkbayes.bayes.target import Point, Target
from nkbayes.bayes.transport import Transport
from nkbayes.errors import Reason
from nkbayes.numerics.autodiff import value_of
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
import os
CLIP=float(os.environ.get("CLIP",15))

class _Density(Op):
    """A log density and its gradient from one call."""

    def __init__(self, function: Callable[[np.ndarray], tuple[float, np.ndarray]]) -> None:
        self.function = function

    def make_node(self, z: Any) -> Apply:
        return Apply(self, [z], [pt.dscalar(), z.type()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        value, outputs[1][0] = self.function(inputs[0])
        outputs[0][0] = np.array(value)

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        return [cotangents[0] * outputs[1]]

    L_op = pullback


class Walk:
    """The target in z. It notes every point that it is asked about."""

    def __init__(self, problem: Problem, transport: Transport) -> None:
        self.target = Target(problem)
        self.transport = transport
        self.recent: dict[bytes, tuple[Point, float, np.ndarray]] = {}
        self.visited: list[np.ndarray] = []  # scores, gradient, log density
        self.unsolved: list[np.ndarray] = []

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        if z.tobytes() not in self.recent:
            scores, log_jacobian, pull = self.transport.push(z)
            folds = self.target.objective.failures[Reason.NO_CONVERGENCE]
            point = self.target(scores)
            force = np.zeros(len(z))
            if point.terms is not None:
                gradient = point.gradient
                force = pull(gradient)
                if CLIP and np.linalg.norm(force + z) > CLIP:
                    smooth = self.target.gradient_without_likelihood(point)
                    share = min(1.0, 0.5 * CLIP / (np.linalg.norm(force - pull(smooth)) + 1e-300))
                    gradient = smooth + share * (gradient - smooth)
                    force = pull(gradient)
                self.visited.append(np.concatenate([scores, gradient, [point.log_density]]))
                # Only the values are needed from here on, and the record is megabytes.
                point = point._replace(terms=point.terms._replace(**{k: value_of(v) for k, v in point.terms._asdict().items()}))
            elif self.target.objective.failures[Reason.NO_CONVERGENCE] > folds:
                self.unsolved.append(scores)
            self.recent[z.tobytes()] = (point, point.log_density + log_jacobian, force)
        _, log_density, force = self.recent[z.tobytes()]
        return log_density, force.copy()

    def notes(self) -> Result:
        n = len(self.target.names)
        failures = self.target.objective.failures
        return {
            "visited": np.array(self.visited).reshape(-1, 2 * n + 1),
            "unsolved": np.array(self.unsolved).reshape(-1, n),
            "failures": np.array([[failures[reason] for reason in Reason]]),
        }


def scout(problem: Problem, transport: Transport, radius: float, count: int, seed: Sequence[int]) -> Result:
    """Gradients at independent points of the transport's own normal distribution, shrunk by `radius`."""
    walk = Walk(problem, transport)
    for z in radius * np.random.default_rng(seed).standard_normal((count, len(transport.order))):
        walk(z)
    return walk.notes()


def _nuts(walk: Walk, z: np.ndarray, step_size: float, depth: int, rng: np.random.Generator) -> Any:
    pm = imported("pymc")
    from pymc.step_methods.hmc.quadpotential import QuadPotentialDiag

    with pm.Model():
        pm.Potential("density", _Density(walk)(pm.Flat("z", shape=len(z)))[0])
        step = pm.NUTS(
            potential=QuadPotentialDiag(np.ones(len(z)), rng=rng.spawn(1)[0]),
            step_scale=step_size * len(z) ** 0.25,
            adapt_step_size=False,
            max_treedepth=depth,
            initial_point={"z": z},
            rng=rng,
            compile_kwargs={"mode": "FAST_COMPILE"},  # the graph is one call to Python, so there is nothing to compile
        )
    step.stop_tuning()
    return step


def run_block(
    problem: Problem,
    transport: Transport,
    start: np.ndarray,
    step_size: float,
    depth: int,
    draws: int,
    seed: Sequence[int],
    keep_visited: bool,
) -> Result:
    walk = Walk(problem, transport)
    objective = walk.target.objective
    z = transport.whiten(start)
    step = _nuts(walk, z, step_size, depth, np.random.default_rng(seed))
    rows = []
    for _ in range(draws):
        position, (statistics,) = step.step({"z": z})
        z = position["z"]
        walk.recent = {z.tobytes(): walk.recent[z.tobytes()]}
        point = walk.recent[z.tobytes()][0]
        assert point.terms is not None
        rows.append(
            {name: statistics[key] for name, key in STATISTICS.items()}
            | {
                "scores": point.scores,
                "theta": point.theta,
                "log_likelihood": point.terms.by_period[objective.presample :],
                "log_moment_prior": -objective.shrinkage * point.terms.distance,
            }
        )
    notes = walk.notes()
    if not keep_visited:
        del notes["visited"]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]} | notes
