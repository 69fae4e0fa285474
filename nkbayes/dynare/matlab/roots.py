"""fsolve and its kin. In a model a root becomes one of its unknowns, and among plain numbers it is found at once."""

from collections.abc import Callable

import numpy as np

from nkbayes.dynare.matlab.operators import binary
from nkbayes.dynare.matlab.statements import Follower
from nkbayes.dynare.matlab.values import EMPTY, Outside, Value, column, elements, matrix, plain
from nkbayes.numerics.roots import find_root

# By solver: where the arguments that it passes on to the function begin, and its outputs after the root.
_SUCCESS: tuple[Value, ...] = (matrix(0), matrix(1), {})
SOLVERS: dict[str, tuple[int, tuple[Value, ...]]] = {
    "fsolve": (3, _SUCCESS),
    "fzero": (3, _SUCCESS),
    "csolve": (5, (matrix(0),)),
    "dynare_solve": (3, (matrix(0), matrix(0))),
    "lsqnonlin": (5, (matrix(0), *_SUCCESS)),
}


def _slopes(residuals: Callable[[np.ndarray], np.ndarray], point: np.ndarray) -> np.ndarray:
    steps = np.diag(1e-6 * np.fmax(np.abs(point), 1e-3))
    return np.transpose([(residuals(point + step) - residuals(point - step)) / (2 * step.sum()) for step in steps])


def _root(
    follower: Follower, name: str, function: Callable[[np.ndarray], Value], guess: np.ndarray, far_end: Value = None
) -> np.ndarray:
    def shaped(unknowns: object) -> np.ndarray:
        return matrix(unknowns).reshape(guess.shape, order="F")

    if follower.precomputed:
        return shaped(
            follower.precomputed.root(
                f"{follower.place.portable}: {name}",
                lambda unknowns: elements(function(shaped(unknowns))),
                elements(guess),
                far_end=far_end,
                when=follower.path,
            )
        )

    def residuals(point: np.ndarray) -> np.ndarray:
        return plain(function(shaped(point.copy()))).ravel("F")

    root = find_root(residuals, lambda point: _slopes(residuals, point), plain(guess).ravel("F"), far_end)
    if root is None:
        raise Outside(f"{name} finds no solution")
    residuals(root)  # so that any global variables that it sets are those of the root
    return shaped(root)


def solve(follower: Follower, name: str, function: Value, arguments: list[Value]) -> list[Value]:
    """The outputs of a solver, which are those of success: where it fails, the model has no steady state."""
    start, flags = SOLVERS[name]
    if name == "dynare_solve":  # whose signature has changed between releases
        start = 1 + next((k for k, argument in enumerate(arguments) if isinstance(argument, dict)), 2)
    if name == "lsqnonlin" and any(np.isfinite(plain(bound)).any() for bound in arguments[2:4]):
        raise Outside("lsqnonlin is read only without bounds")
    guess, far_end = arguments[1], None
    if name == "fzero" and guess.size == 2:
        guess, far_end = column(elements(guess)[:1]), elements(guess)[1]
    return [_root(follower, name, lambda x: function([x, *arguments[start:]], 1)[0], guess, far_end), *flags]


def solve_linear(follower: Follower, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left \\ right. For formulas the pivots are not known yet, so it is a root like any other."""

    def times(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return binary("*", first, second, lambda *_: EMPTY)

    if left.dtype != object:
        inverse = np.linalg.inv(left) if len(left) == left.shape[1] else np.linalg.pinv(left)
        return times(inverse, right)
    guess = np.ones((left.shape[1], right.shape[1]))
    return _root(follower, "the linear system", lambda x: binary("-", times(left, x), right, times), guess)
