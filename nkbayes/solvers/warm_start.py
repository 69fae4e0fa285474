"""Starting a projection from the solutions at nearby parameters. That may save time, but never choose the answer.

So a warm start counts only if Newton's method contracts from it at once, to a strict minimum close to a
known one. Anything else is solved from zero risk, as if nothing had been solved before.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import lapack

from nkbayes.solvers.collocation import Collocation
from nkbayes.solvers.continuation import TOLERANCE
from nkbayes.solvers.newton import Minimum, minimise

# Values are right to the square of the tolerance, but gradients only to the tolerance itself.
FINE_TOLERANCE = 1e-8
REMEMBERED, NEIGHBOURS = 24, 48  # the latest solutions, and the nearest ones in an atlas
ATLAS_SIZE = 3000
REACH = 4.0  # the kriging kernel's length, against the spread of the known settings
NUGGET = 1e-8
CLOSE = 0.5  # the most that a variable's loadings may differ from the nearest known ones, relative to their size


def _is_close(problem: Collocation, found: np.ndarray, known: np.ndarray) -> bool:
    new, old = (problem.split(unknowns)[0].reshape(problem.shape) for unknowns in (found, known))
    return bool((np.abs(new - old).max(axis=1) <= CLOSE * np.abs(old).max(axis=1) + 1e-12).all())


def _kriged(known: np.ndarray, setting: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The unknowns that these solutions predict, and the squared distance to each solution."""
    gaps, unknowns = known[:, : len(setting)] - setting, known[:, len(setting) :]
    gaps /= np.sqrt(np.einsum("ij,ij->j", gaps, gaps) / len(gaps)) + 1e-300
    products = gaps @ gaps.T
    squares = products.diagonal()
    nearest = unknowns[squares.argmin()]
    decay = -0.5 / (REACH**2 * len(setting))
    kernel = np.exp(decay * (squares[:, None] + squares - 2 * products)) + NUGGET * np.eye(len(gaps))
    *_, weights, failed = lapack.dposv(kernel, np.exp(decay * squares))
    return nearest if failed else (1 - weights.sum()) * nearest + weights @ unknowns, squares


def atlas_of(solutions: Sequence[np.ndarray]) -> np.ndarray:
    """The first few thousand, without any of a smaller problem, in which fewer states moved."""
    width = max(map(len, solutions), default=0)
    rows = [row for row in solutions if len(row) == width][:ATLAS_SIZE]
    return np.reshape(rows, (len(rows), width))


class _Atlas:
    """Solutions from elsewhere, for a sampler whose moves go too far for its latest ones to predict the next."""

    def __init__(self, solutions: np.ndarray, setting_size: int) -> None:
        settings = solutions[:, :setting_size]
        self._solutions, self._middle, self._sd = solutions, settings.mean(axis=0), settings.std(axis=0)
        self._sd[self._sd <= 1e-12 * np.abs(self._middle)] = np.inf
        self._places = ((settings - self._middle) / self._sd).astype(np.float32)
        self._half_squares = (self._places**2).sum(axis=1) / 2

    def near(self, setting: np.ndarray) -> np.ndarray:
        distances = self._half_squares - self._places @ ((setting - self._middle) / self._sd).astype(np.float32)
        return self._solutions[np.argpartition(distances, min(NEIGHBOURS, len(distances)) - 1)[:NEIGHBOURS]]


class WarmStart:
    """A solution, as it is kept here and in an `atlas`, is a row: the setting, then the unknowns."""

    def __init__(self, tolerance: float = FINE_TOLERANCE, atlas: np.ndarray | None = None) -> None:
        self._tolerance, self._given = tolerance, atlas
        self.past_fold = False  # of the last solution
        self.solved: list[np.ndarray] = []  # for the next atlas, if there is one now
        self._problem: Collocation | None = None
        self._atlas: _Atlas | None = None
        self._minima: dict[int, Minimum] = {}  # by row of the next, where the newest replaces the oldest
        self._solutions, self._count = np.zeros((0, 0)), 0

    def _begin(self, problem: Collocation, setting: np.ndarray) -> None:
        width = len(setting) + problem.shape[0] * (problem.shape[1] + problem.grid.shape[1])
        self._problem, self._solutions, self._count, self._atlas = problem, np.empty((REMEMBERED, width)), 0, None
        self._minima.clear()
        if self._given is not None and self._given.shape[1] == width:
            self._atlas = _Atlas(self._given, len(setting))

    def _from_known(self, problem: Collocation, setting: np.ndarray) -> Minimum | None:
        known = self._solutions[: len(self._minima)]
        if self._atlas:
            known = np.concatenate([known, self._atlas.near(setting)])
        if not len(known):
            return None
        start, squares = _kriged(known, setting)
        near = self._minima[int(squares[: len(self._minima)].argmin())] if self._minima else None
        found = minimise(problem, setting, start, self._tolerance, near)
        if found is None:  # mostly because wrong multipliers made the first Hessian indefinite
            loadings, multipliers = problem.split(start)
            found = minimise(problem, setting, np.append(loadings, 0 * multipliers), self._tolerance)
        return found if found and _is_close(problem, found.unknowns, known[squares.argmin(), len(setting) :]) else None

    def solve(self, problem: Collocation, setting: np.ndarray, from_zero_risk: Callable[[], Minimum]) -> Minimum:
        if problem is not self._problem:
            self._begin(problem, setting)
        found = self._from_known(problem, setting)
        if found is None:
            found = from_zero_risk()
            if self._tolerance < TOLERANCE:  # rounding can put the finer one out of reach
                finer = minimise(problem, setting, found.unknowns, self._tolerance, found) or found
                found = finer._replace(past_fold=found.past_fold)
        self.past_fold = found.past_fold
        if not found.past_fold:  # beside a fold two minima coexist, and this one may be wrong for its neighbours
            row, self._count = self._count % REMEMBERED, self._count + 1
            self._solutions[row], self._minima[row] = np.concatenate([setting, found.unknowns]), found
            if self._given is not None:
                self.solved.append(self._solutions[row].copy())
        return found
