"""Chains of PyMC's NUTS on the model's own gradients. They start at the mode, and grow in blocks that are saved."""

import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from nkbayes.bayes.priors import Problem
from nkbayes.errors import Reason, SolutionError
from nkbayes.numerics.autodiff import value_of
from nkbayes.progress import Progress
from nkbayes.sampling.mode import covariance_root
from nkbayes.sampling.moves import LONGEST_STEP, reshaped
from nkbayes.sampling.target import Target
from nkbayes.solvers.continuation import TOLERANCE
from nkbayes.tasks import Result, Runner, Stream, Task, joined

# ArviZ's names for PyMC's statistics
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "acceptance_rate": "mean_tree_accept",
    "n_steps": "tree_size",
    "tree_depth": "depth",
    "step_size": "step_size",
}
DEEPEST_TREE, TUNING_DEPTH = 7, 5
FIRST_STEP, TUNING_SHARES = 0.23, (0.15, 0.25, 0.25, 0.35)  # of the warm-up draws, in each round
GRADIENTS_PER_BLOCK, BLOCK_SIZES = 800, (5, 10, 25, 50)  # about the most that a killed run loses in each chain
MOST_BEYOND = 500  # draws in a row beyond a softened boundary


class _Whitened:
    """The target in z, where the scores are root · z. It remembers what to save of each point."""

    def __init__(self, problem: Problem, root: np.ndarray) -> None:
        self.target, self._root = Target(problem, TOLERANCE), root  # gradients good to five digits are plenty
        self.recent: dict[bytes, dict[str, Any]] = {}
        self.folds: list[np.ndarray] = []

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        if z.tobytes() not in self.recent:
            self.recent[z.tobytes()] = self._visit(self._root @ z)
        row = self.recent[z.tobytes()]
        return row["log_density"], row["gradient"] @ self._root

    def _visit(self, scores: np.ndarray) -> dict[str, Any]:
        objective = self.target.objective
        unsolved, point = objective.failures[Reason.NO_CONVERGENCE], self.target(scores)
        if objective.failures[Reason.NO_CONVERGENCE] > unsolved or (point.terms and self.target.solver.past_fold):
            self.folds.append(scores)
        row = {name: getattr(point, name) for name in ("scores", "theta", "log_density", "gradient")}
        if point.terms is not None:
            row["log_likelihood"] = point.terms.by_period.value[objective.presample :]
            row["log_moment_prior"] = -objective.shrinkage * value_of(point.terms.distance)
            row["is_beyond"] = point.terms.pull is not None
        return row


class Chains(NamedTuple):
    problem: Problem
    root: np.ndarray  # of the metric
    step_size: float
    depth: int
    starts: list[np.ndarray]  # in normal scores
    key: tuple[int, int]  # the seed and the round

    def _block(self, start: np.ndarray, draws: int, seed: Sequence[int]) -> Result:
        from nkbayes.sampling.nuts_step import nuts  # only workers need PyMC

        density, z = _Whitened(self.problem, self.root), np.linalg.solve(self.root, start)
        if not np.isfinite(density(z)[0]):
            raise SolutionError(Reason.NO_CONVERGENCE, "a chain stands on the very edge of the model's solutions")
        # PyMC's graph lingers until a full garbage collection, and would keep every block's solutions with it.
        step = nuts(weakref.proxy(density), z, self.step_size, self.depth, np.random.default_rng(seed))
        rows: list[dict[str, Any]] = []
        dropped: list[dict[str, Any]] = []
        while len(rows) < draws:
            position, (statistics,) = step.step({"z": z})
            z = position["z"]
            density.recent = {z.tobytes(): density.recent[z.tobytes()]}
            dropped.append({name: statistics[key] for name, key in STATISTICS.items()} | density.recent[z.tobytes()])
            if not dropped[-1]["is_beyond"]:  # it answers for the work and the trouble of those dropped before it
                failures, folds = density.target.objective.failures, density.folds
                totals = {
                    "n_steps": sum(row["n_steps"] for row in dropped),
                    "diverging": any(row["diverging"] for row in dropped),
                    "failures": [failures.pop(reason, 0) for reason in Reason],
                    "folds": len(folds),
                    "fold_sum": np.sum([0 * z, *folds], axis=0),
                }
                rows.append(dropped[-1] | totals)
                dropped, density.folds = [], []
            elif len(dropped) > MOST_BEYOND:
                raise SolutionError(Reason.INDETERMINACY, "a chain has crossed into it, and does not come back")
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def _stream(self, number: int, draws: int) -> Stream:
        steps = min(np.pi / self.step_size, 2**self.depth)
        size, blocks = max(size for size in BLOCK_SIZES if size * steps <= GRADIENTS_PER_BLOCK), list[Result]()
        for first in range(0, draws, size):
            count, start = min(size, draws - first), blocks[-1]["scores"][-1] if blocks else self.starts[number]
            arguments = (start, count, (*self.key, number, first))
            blocks.append((yield Task(f"nuts{self.key[1]}-{number}-{first}-{count}", self._block, arguments, count)))
        return joined(blocks)

    def run(self, draws: int, runner: Runner) -> list[Result]:
        """Each chain. A longer run has a shorter one's draws, and more."""
        return runner.run([self._stream(number, draws) for number in range(len(self.starts))])


def _next_step_size(step_size: float, accepted: float, target: float) -> float:
    """In a normal distribution the acceptance rate is 2Φ(−c · step²)."""
    ratio = ndtri(target / 2) / ndtri(np.clip(accepted, 0.01, 0.999) / 2)
    return min(float(step_size * np.clip(np.sqrt(ratio), 0.3, 2.0)), LONGEST_STEP)


def warmed_up(
    problem: Problem, mode: Result, count: int, tune: int, aim: float, seed: int, runner: Runner, progress: Progress
) -> Chains:
    """The metric is the curvature at the mode, until there are enough draws to do better."""
    problem = problem._replace(softness=float(mode["softness"]))  # the mode may lie just past the boundary
    root = covariance_root(mode["precision"])
    chains, walks = Chains(problem, root, FIRST_STEP, TUNING_DEPTH, [mode["scores"]] * count, (seed, 1)), []
    lengths = [max(round(share * tune), 1) for share in TUNING_SHARES]
    progress.stage("Warming up", count * sum(lengths), "draws")
    for number, length in enumerate(lengths, start=2):
        walks += chains.run(length, runner)
        accepted, walked = float(joined(walks[-count:])["acceptance_rate"].mean()), joined(walks)
        if number < len(lengths) and len(np.unique(walked["scores"], axis=0)) > 2 * len(root) + 10:
            root = reshaped(root, walked["scores"], walked["gradient"])
        step_size, starts = _next_step_size(chains.step_size, accepted, aim), [w["scores"][-1] for w in walks[-count:]]
        chains = Chains(problem, root, step_size, TUNING_DEPTH, starts, (seed, number))
    return chains._replace(depth=DEEPEST_TREE, key=(seed, 0))
