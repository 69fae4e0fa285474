"""The stable solution of the linearised model, by the generalised Schur decomposition."""

import numpy as np
from scipy.linalg import lapack

from nkbayes.errors import Reason, SolutionError


def _is_stable(real: float, imaginary: float, denominator: float) -> bool:
    return real * real + imaginary * imaginary < denominator * denominator


def stable_policy(
    f_x: np.ndarray, f_y: np.ndarray, f_next: np.ndarray, transition: np.ndarray, control: np.ndarray
) -> np.ndarray:
    """The g in y = g x, given f_x x + f_y y + f_next E[y′] = 0 and E[x′] = transition x + control y.

    `f_next` and `control` have columns for the leading variables only; the others do not look ahead or carry over.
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

    *_, stable, real, imaginary, denominator, _, vectors, _, status = lapack.dgges(
        _is_stable, today / sizes, tomorrow / sizes, jobvsl=0, sort_t=1
    )
    if (np.abs(real) + np.abs(imaginary) + np.abs(denominator)).min() < 1e-12:
        raise SolutionError(Reason.INDETERMINACY, "the linearised equations are not independent of each other")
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
