"""Starting a projection from the solutions at nearby parameters. That may save time, but never choose the answer.

So a warm start counts only if Newton's method contracts from it at once, to a strict minimum close to a
known one. Anything else is solved from zero risk, as if nothing had been solved before.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from nkbayes.solvers.collocation import Collocation
from nkbayes.solvers.continuation import TOLERANCE
from nkbayes.solvers.newton import Minimum, minimise

# Values are right to the square of the tolerance, but gradients only to the tolerance itself.
FINE_TOLERANCE = 1e-8
REMEMBERED = 24
REACH = 4.0  # the kriging kernel's length, against the spread of the remembered settings
NUGGET = 1e-8
CLOSE = 0.5  # the most that a variable's loadings may differ from the nearest known ones, relative to their size


def _is_close(problem: Collocation, found: Minimum, known: Minimum) -> bool:
    new, old = (problem.split(minimum.unknowns)[0].reshape(problem.shape) for minimum in (found, known))
    return bool((np.abs(new - old).max(axis=1) <= CLOSE * np.abs(old).max(axis=1) + 1e-12).all())


class WarmStart:
    def __init__(self, tolerance: float = FINE_TOLERANCE, remembered: int = REMEMBERED) -> None:
        self._tolerance = tolerance
        self.past_fold = False  # of the last solution
        self._problem: Collocation | None = None
        self._remembered, self._count = remembered, 0
        self._minima: dict[int, Minimum] = {}  # by row of the next two, where the newest replaces the oldest
        self._settings = self._unknowns = np.zeros((0, 0))

    def _predict(self, setting: np.ndarray) -> tuple[np.ndarray, Minimum]:
        """Kriging through the remembered solutions, which follows a sampler's trajectory; and the nearest of them."""
        gaps = self._settings[: len(self._minima)] - setting
        gaps /= np.sqrt(np.einsum("ij,ij->j", gaps, gaps) / len(gaps)) + 1e-300
        products = gaps @ gaps.T
        squares = products.diagonal()
        nearest = self._minima[int(squares.argmin())]
        decay = -0.5 / (REACH**2 * len(setting))
        kernel = np.exp(decay * (squares[:, None] + squares - 2 * products)) + NUGGET * np.eye(len(gaps))
        *_, weights, failed = lapack.dposv(kernel, np.exp(decay * squares))
        if failed:
            return nearest.unknowns, nearest
        return (1 - weights.sum()) * nearest.unknowns + weights @ self._unknowns[: len(weights)], nearest

    def _remember(self, setting: np.ndarray, found: Minimum) -> None:
        if not self._count:
            self._settings, self._unknowns = (np.empty((self._remembered, len(a))) for a in (setting, found.unknowns))
        row, self._count = self._count % self._remembered, self._count + 1
        self._settings[row], self._unknowns[row], self._minima[row] = setting, found.unknowns, found

    def solve(self, problem: Collocation, setting: np.ndarray, from_zero_risk: Callable[[], Minimum]) -> Minimum:
        if problem is not self._problem:
            self._problem, self._count = problem, 0
            self._minima.clear()
        found = None
        if self._minima:
            start, nearest = self._predict(setting)
            found = minimise(problem, setting, start, self._tolerance, nearest)
        if found is None or not _is_close(problem, found, nearest):
            found = from_zero_risk()
            if self._tolerance < TOLERANCE:  # rounding can put the finer one out of reach
                finer = minimise(problem, setting, found.unknowns, self._tolerance, found) or found
                found = finer._replace(past_fold=found.past_fold)
        self.past_fold = found.past_fold
        if not found.past_fold:  # beside a fold two minima coexist, and this one may be wrong for its neighbours
            self._remember(setting, found)
        return found
