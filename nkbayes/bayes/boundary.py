"""Sampling a posterior that leans against the boundary of determinacy.

There the density drops to zero at once, and each trajectory that arrives would end in a divergence. So the chains
sample a wider distribution, whose perturbation carries on smoothly past the boundary, with the penalty

    (largest root of the feedback − 1)² / (2 · softness²)

beyond it, which turns them back. Draws beyond it are dropped. Those that are left are from the posterior exactly,
since inside the boundary the two densities are the same.
"""

import numpy as np
from scipy.linalg import eig

from nkbayes.estimation.objective import Objective, Terms
from nkbayes.numerics.autodiff import value_of

NEAR = 3.0  # posterior s.d. of a root, within which the boundary is softened
SHARE = 0.2  # of that s.d., the softness. Less would need shorter steps, and more would drop more draws
CANDIDATES = 4  # of the largest roots, since some never move, and some move only with a prior that bounds them


def _roots(terms: Terms, count: int) -> list[tuple[float, np.ndarray]]:
    """The sizes of the feedback's largest roots, each with its gradient in that matrix."""
    feedback = value_of(terms.feedback)
    forward = np.ix_(*[feedback.any(axis=0)] * 2)  # the variables that nothing looks ahead to only add zeros
    if not forward[0].size:
        return []
    roots, left, right = eig(feedback[forward], left=True)
    found = []
    for k in [k for k in np.argsort(-np.abs(roots)) if roots[k].imag >= 0 and roots[k]][:count]:
        gradient, dual = np.zeros(feedback.shape), left[:, k].conj()
        gradient[forward] = np.real(np.outer(dual, right[:, k]) * np.abs(roots[k]) / roots[k] / (dual @ right[:, k]))
        found.append((float(np.abs(roots[k])), gradient))
    return found


def penalty(terms: Terms, softness: float) -> tuple[float, np.ndarray | None]:
    """The penalty, and minus its gradient in the feedback."""
    for size, gradient in _roots(terms, 1) if 0 < softness < np.inf else []:
        if size > 1:
            return (size - 1) ** 2 / (2 * softness**2), (1 - size) / softness**2 * gradient
    return 0.0, None


def softness_near(
    objective: Objective, terms: Terms, slopes: np.ndarray, covariance: np.ndarray
) -> tuple[float, np.ndarray]:
    """For a posterior with this `covariance` in normal scores, or 0 if it is clear of the boundary.

    Also the direction in which it crosses.
    """
    nearest, found = NEAR, (0.0, np.zeros(len(slopes)))
    for size, in_feedback in _roots(terms, CANDIDATES):
        with np.errstate(all="ignore"):
            gradient = objective._gradient(terms, 0.0, 0.0, None, in_feedback) * slopes
        sd = float(np.sqrt(gradient @ covariance @ gradient))
        if sd > 1e-9 and (1 - size) / sd < nearest:
            nearest, found = (1 - size) / sd, (SHARE * sd, gradient * np.sqrt(np.diag(covariance)))
    return found
