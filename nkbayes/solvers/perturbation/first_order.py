"""The stable solution of the linearised model, by the generalised Schur decomposition."""

import numpy as np
from scipy.linalg import lapack

from nkbayes.support.errors import Reason, SolutionError


def _sorted_schur(today: np.ndarray, tomorrow: np.ndarray, radius: float) -> tuple[int, np.ndarray, np.ndarray, int]:
    """How many roots lie within `radius`; each one's size, as a numerator and a denominator; vectors; and a status."""

    def is_inside(real: float, imaginary: float, denominator: float) -> bool:
        return real * real + imaginary * imaginary < radius * radius * denominator * denominator

    *_, inside, real, imaginary, denominator, _, vectors, _, status = lapack.dgges(
        is_inside, today, tomorrow, jobvsl=0, sort_t=1
    )
    return inside, np.array([np.hypot(real, imaginary), np.abs(denominator)]), vectors, status


def stable_policy(
    f_x: np.ndarray, f_y: np.ndarray, f_next: np.ndarray, transition: np.ndarray, control: np.ndarray, lenient: bool
) -> np.ndarray:
    """The g in y = g x, given f_x x + f_y y + f_next E[y′] = 0 and E[x′] = transition x + control y.

    `f_next` and `control` have columns for the leading variables only; the others do not look ahead or carry over.
    Where there are many stable solutions, `lenient` takes the one with the smallest roots: it continues the unique one.
    """
    variables, states = f_x.shape
    size = states + variables
    today, tomorrow = np.zeros((size, size)), np.eye(size)
    today[:states, :states], today[:states, states : states + control.shape[1]] = transition, control
    today[states:, :states], today[states:, states:] = -f_x, -f_y
    tomorrow[states:, states:] = 0.0
    tomorrow[states:, states : states + f_next.shape[1]] = f_next
    sizes = np.abs(today).max(axis=1, keepdims=True) + np.abs(tomorrow).max(axis=1, keepdims=True)
    if not np.isfinite(sizes).all():
        raise SolutionError(Reason.NO_STEADY_STATE, "the equations have no derivative at the steady state")
    sizes[sizes == 0] = 1.0  # rows of one size, so that no equation's units decide which roots count as zero

    stable, roots, vectors, status = _sorted_schur(today / sizes, tomorrow / sizes, 1.0)
    if roots.sum(axis=0).min() < 1e-12:
        raise SolutionError(Reason.INDETERMINACY, "the linearised equations are not independent of each other")
    if lenient and stable > states:
        between = np.sort(roots[0, :stable] / roots[1, :stable])[states - 1 : states + 1].mean()
        stable, _, vectors, status = _sorted_schur(today / sizes, tomorrow / sizes, between)
    if stable != states:
        reason, outcome = (
            (Reason.INDETERMINACY, "many stable solutions")
            if stable > states
            else (Reason.UNSTABLE, "no stable solution")
        )
        raise SolutionError(
            reason,
            f"the Blanchard-Kahn count fails, with {stable} stable roots for {states} states, so there "
            f"{'are' if stable > states else 'is'} {outcome}",
        )
    if status != 0:
        raise SolutionError(Reason.NO_CONVERGENCE, "stable and unstable roots are too close to be told apart")
    *_, policy, singular = lapack.dgesv(vectors[:states, :states].T, vectors[states:, :states].T)
    if singular or not np.abs(policy).max() < 1e14:
        raise SolutionError(
            Reason.UNSTABLE, "the Blanchard-Kahn rank condition fails: some state cannot be kept stable"
        )
    return policy.T
