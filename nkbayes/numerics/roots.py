"""Roots of small systems that users have written, from the guesses that served them in other programs."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]

MOST_STEPS = 60
REACH = 0.5  # of one step, as a share of the unknown


def solve_linear(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """By least squares where the matrix is singular, or not square."""
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return np.linalg.lstsq(matrix, right)[0] if np.isfinite(matrix).all() else np.full(matrix.shape[1], np.nan)


def _newton(residuals: Function, jacobian: Function, point: np.ndarray) -> np.ndarray | None:
    """The root to the last digits, by short steps that lower the residuals."""
    gap = residuals(point)
    for _ in range(MOST_STEPS):
        if not gap.any():
            return point
        slopes, scale = jacobian(point), np.fmax(np.abs(point), 1e-4)
        step = solve_linear(slopes, gap)
        length = np.abs(step / scale).max()
        if not np.isfinite(length):
            return None
        if length < 1e-10:  # which is also so where too many equations miss by as little as they can
            return point - step if (np.abs(gap) <= 1e-8 * np.abs(slopes) @ scale + 1e-13).all() else None
        longest = min(REACH / np.abs(step / np.fmax(scale, 0.1)).max(), 1.0)
        if longest < 1 and np.abs(residuals(point - step)).max() < 1e-9 * np.abs(gap).max():
            longest = 1.0  # the equations are linear
        for share in longest * 0.5 ** np.arange(20):
            new_gap = residuals(point - share * step)
            if new_gap @ new_gap < gap @ gap or length < 1e-7:  # so near, rounding may hide the gain
                break
        else:
            return None
        point, gap = point - share * step, new_gap
    return None


def _brackets(residual: Callable[[float], float], guess: float) -> Iterator[tuple[float, float]]:
    """Intervals over which the sign changes, the nearest to the guess first."""
    last = dict.fromkeys((-1, 1), (guess, residual(guess)))
    for width in (abs(guess) or 1.0) / 50 * np.sqrt(2) ** np.arange(80):
        for side, (near, at_near) in last.items():
            last[side] = far, at_far = guess + side * width, residual(guess + side * width)
            if at_near * at_far <= 0:
                yield near, far


def _starts(
    residuals: Function, jacobian: Function, guess: np.ndarray, far_end: float | None
) -> Iterator[Callable[[], np.ndarray]]:
    """Ways to come near a root. Short steps come first, so that of several roots the nearest tends to be found."""
    from scipy import optimize

    def walled(point: np.ndarray) -> np.ndarray:
        return np.nan_to_num(residuals(point), nan=1e20, posinf=1e20, neginf=-1e20)

    def single(x: float) -> float:
        return residuals(np.array([x]))[0]

    def bisection(*ends: float) -> np.ndarray:
        return np.array([optimize.brentq(single, *ends, xtol=1e-300, rtol=1e-12)])

    def dogleg(radius: float) -> np.ndarray:
        return optimize.root(walled, guess, jac=jacobian, options={"factor": radius}).x

    if far_end is not None and len(guess) == 1:
        yield partial(bisection, guess[0], far_end)
        return
    yield guess.copy
    if len(residuals(guess)) == len(guess):
        yield from (partial(dogleg, radius) for radius in (0.1, 100.0))
    yield lambda: optimize.least_squares(residuals, guess, jacobian, x_scale="jac", gtol=None).x
    if len(residuals(guess)) == len(guess) == 1:
        yield from (partial(bisection, *ends) for ends in _brackets(single, guess[0]))


def find_root(
    residuals: Function, jacobian: Function, guess: np.ndarray, far_end: float | None = None
) -> np.ndarray | None:
    """A root near the guess or, for one unknown, between it and the far end. None if there seems to be none."""
    with np.errstate(all="ignore"):
        for start in _starts(residuals, jacobian, guess, far_end):
            with suppress(ValueError, RuntimeError):  # not finite, or no change of sign
                root = _newton(residuals, jacobian, start())
                if root is not None and (far_end is None or (root[0] - guess[0]) * (root[0] - far_end) <= 1e-12):
                    return root
    return None
