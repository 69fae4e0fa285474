"""Importance weights, given by their logs: how even they are, and resampling by them."""

import numpy as np
from scipy.special import softmax


def effective_share(log_weights: np.ndarray) -> float:
    return float(1 / np.sum(softmax(log_weights) ** 2) / len(log_weights)) if np.isfinite(log_weights).any() else 0.0


def longest_stride(slopes: np.ndarray, most: float, share: float = 0.6) -> float:
    """The largest factor on these log weights, up to `most`, that keeps a `share` of the finite ones effective."""
    slopes, low, high = slopes[np.isfinite(slopes)], np.log(most) - 60, np.log(most)
    if effective_share(most * slopes) >= share:
        return most
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if effective_share(np.exp(middle) * slopes) >= share else (low, middle)
    return float(np.exp(low))


def resampled(log_weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Systematically, so that copies stand side by side."""
    ends = np.cumsum(softmax(log_weights))
    return np.searchsorted(ends / ends[-1], (np.arange(count) + rng.random()) / count, side="right")
