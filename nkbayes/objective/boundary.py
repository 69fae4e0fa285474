"""Working against the boundary of determinacy.

There the objective drops to −∞ at once, which stops a search and ends a trajectory in a divergence. So both may use
a wider objective, whose perturbation carries on smoothly past the boundary, less the penalty

    (largest root of the feedback − 1)² / (2 · softness²)

beyond it, which turns them back. Inside the boundary the two objectives are the same. So a sampler that drops its
draws beyond it is left with draws from the posterior exactly.
"""

import numpy as np
from scipy.linalg import eig

from nkbayes.numerics.stein import dies_out


def largest_roots(feedback: np.ndarray, count: int) -> list[tuple[float, np.ndarray]]:
    """Their sizes, each with its gradient in the matrix. A complex pair counts once."""
    if not feedback.size:
        return []
    roots, left, right = eig(feedback, left=True, check_finite=False)
    found = []
    for k in [k for k in np.argsort(-np.abs(roots)) if roots[k].imag >= 0 and roots[k]][:count]:
        dual = left[:, k].conj()
        gradient = np.real(np.outer(dual, right[:, k]) * np.abs(roots[k]) / roots[k] / (dual @ right[:, k]))
        found.append((float(np.abs(roots[k])), gradient))
    return found


def penalty(feedback: np.ndarray, softness: float) -> tuple[float, np.ndarray | None]:
    """The penalty, and minus its gradient in the feedback."""
    if dies_out(feedback):  # which costs less than any root
        return 0.0, None
    for size, gradient in largest_roots(feedback, 1):
        if size > 1:
            return (size - 1) ** 2 / (2 * softness**2), (1 - size) / softness**2 * gradient
    return 0.0, None
