"""Starting a projection from the solutions at nearby parameters. That may save time, but never choose the answer.

Several minima coexist only where risk has carried the solution far from the perturbation's. So a warm start counts
only if Newton's method contracts from it at once, to a strict minimum that is still close to the perturbation.
That is a test of the minimum itself, and not of the way to it. Anything else is solved from zero risk.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from nkbayes.solvers.collocation import Collocation
from nkbayes.solvers.continuation import TOLERANCE, follow_risk
from nkbayes.solvers.newton import Minimum, minimise, step_scale

# Values are right to the square of the tolerance, but gradients only to the tolerance itself.
FINE_TOLERANCE = 1e-8
REMEMBERED = 24
REACH = 4.0  # the kriging kernel's length, against the spread of the known settings
NUGGET = 1e-8
CLOSE = 1.0  # in the units of Newton's steps. docs/solvers.md has the evidence for it


def _is_close(problem: Collocation, found: Minimum, perturbed: np.ndarray) -> bool:
    change = problem.split(found.unknowns - perturbed)[0] * step_scale(problem, found.unknowns)
    return bool(np.linalg.norm(change) < CLOSE)


def _kriged(known: np.ndarray, setting: np.ndarray) -> tuple[np.ndarray, int]:
    """The unknowns that these solutions predict, and which of them is the nearest."""
    gaps, unknowns = known[:, : len(setting)] - setting, known[:, len(setting) :]
    gaps /= np.sqrt(np.einsum("ij,ij->j", gaps, gaps) / len(gaps)) + 1e-300
    products = gaps @ gaps.T
    squares = products.diagonal()
    nearest = int(squares.argmin())
    decay = -0.5 / (REACH**2 * len(setting))
    kernel = np.exp(decay * (squares[:, None] + squares - 2 * products)) + NUGGET * np.eye(len(gaps))
    *_, weights, failed = lapack.dposv(kernel, np.exp(decay * squares))
    return unknowns[nearest] if failed else (1 - weights.sum()) * unknowns[nearest] + weights @ unknowns, nearest


class WarmStart:
    def __init__(self, tolerance: float = FINE_TOLERANCE) -> None:
        self._tolerance = tolerance
        self.past_fold = False  # of the last solution
        self._problem: Collocation | None = None
        self._known: list[tuple[np.ndarray, Minimum]] = []  # the setting and the unknowns in one row; newest first

    def _from_known(self, problem: Collocation, setting: np.ndarray) -> Minimum | None:
        start, nearest = _kriged(np.array([row for row, _ in self._known]), setting)
        found = minimise(problem, setting, start, self._tolerance, self._known[nearest][1])
        if found is None:  # mostly because wrong multipliers made the first Hessian indefinite
            loadings, multipliers = problem.split(start)
            found = minimise(problem, setting, np.append(loadings, 0 * multipliers), self._tolerance)
        return found

    def solve(
        self, problem: Collocation, setting_at: Callable[[float], np.ndarray], start_at: Callable[[float], np.ndarray]
    ) -> Minimum:
        """The arguments are those of `follow_risk`."""
        if problem is not self._problem:
            self._problem, self._known = problem, []
        setting, perturbed = setting_at(1.0), start_at(1.0)
        found = self._from_known(problem, setting) if self._known else None
        if found is None or not _is_close(problem, found, perturbed):
            found = follow_risk(problem, setting_at, start_at)
            if self._tolerance < TOLERANCE:  # rounding can put the finer one out of reach
                finer = minimise(problem, setting, found.unknowns, self._tolerance, found) or found
                found = finer._replace(past_fold=found.past_fold)
        self.past_fold = found.past_fold
        # After one that is far, the next would most likely be refused too.
        known = [(np.concatenate([setting, found.unknowns]), found), *self._known]
        self._known = known[: REMEMBERED * _is_close(problem, found, perturbed)]
        return found
