"""Working against the boundary of determinacy.

There the objective drops to −∞ at once, which stops a search and ends a trajectory in a divergence. So both may use
a wider objective, whose perturbation carries on smoothly past the boundary, less the penalty

    (largest root of the feedback − 1)² / (2 · softness²)

beyond it, which turns them back. Inside the boundary the two objectives are the same. So a sampler that drops its
draws beyond it is left with draws from the posterior exactly.
"""

import numpy as np
from scipy.linalg import eig


def largest_roots(feedback: np.ndarray, count: int) -> list[tuple[float, np.ndarray]]:
    """Their sizes, each with its gradient in the matrix. A complex pair counts once."""
    forward = np.ix_(*[feedback.any(axis=0)] * 2)  # the variables that nothing looks ahead to only add zeros
    if not forward[0].size:
        return []
    roots, left, right = eig(feedback[forward], left=True, check_finite=False)
    found = []
    for k in [k for k in np.argsort(-np.abs(roots)) if roots[k].imag >= 0 and roots[k]][:count]:
        gradient, dual = np.zeros(feedback.shape), left[:, k].conj()
        gradient[forward] = np.real(np.outer(dual, right[:, k]) * np.abs(roots[k]) / roots[k] / (dual @ right[:, k]))
        found.append((float(np.abs(roots[k])), gradient))
    return found


def penalty(feedback: np.ndarray, softness: float) -> tuple[float, np.ndarray | None]:
    """The penalty, and minus its gradient in the feedback."""
    for size, gradient in largest_roots(feedback, 1):
        if size > 1:
            return (size - 1) ** 2 / (2 * softness**2), (1 - size) / softness**2 * gradient
    return 0.0, None
