"""Block-bootstrap moments. Every statistic of the data here is a function of means and covariances."""

from functools import lru_cache

import numpy as np

REPLICATIONS = 10_000
FEWEST_PERIODS = 8


@lru_cache(maxsize=16)
def _counts(periods: int, block: int, seed: int) -> np.ndarray:
    """How often each period occurs: in the sample itself, then in each bootstrap sample."""
    from arch.bootstrap import CircularBlockBootstrap

    # A block as long as the sample would only rotate it, and give bands of no width.
    bootstrap = CircularBlockBootstrap(min(block, periods // 3), np.arange(periods), seed=seed)
    counts = [np.bincount(bootstrap.update_indices(), minlength=periods) for _ in range(REPLICATIONS)]
    return np.array([np.ones(periods), *counts], dtype=np.uint8)


def resampled(
    columns: np.ndarray, block: int, seed: int, replications: int = REPLICATIONS, first: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Means (1 + replications, p) and covariances (1 + replications, p, p) of `columns` (T, p).

    The sample's own come first. Periods with a gap are dropped; if too few remain, all is NaN. The
    bootstrap samples are numbered from `first`, so that posterior draws can each take others.
    """
    complete = columns[np.isfinite(columns).all(axis=1)]
    periods, p = complete.shape
    if periods < FEWEST_PERIODS:
        return np.full((1 + replications, p), np.nan), np.full((1 + replications, p, p), np.nan)
    chosen = np.append(0, 1 + (first + np.arange(replications)) % REPLICATIONS)
    weights = _counts(periods, block, seed)[chosen] / periods
    centred = complete - complete.mean(axis=0)
    mean = weights @ centred
    products = weights @ (centred[:, :, None] * centred[:, None, :]).reshape(periods, -1)
    return mean + complete.mean(axis=0), products.reshape(-1, p, p) - mean[:, :, None] * mean[:, None, :]


def regression(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slopes (..., p − 1) and R² of the first variable on the others and a constant."""
    is_known = np.isfinite(covariance).all(axis=(-2, -1), keepdims=True)
    inverse = np.linalg.pinv(np.where(is_known, covariance, 0.0)[..., 1:, 1:], rtol=1e-12, hermitian=True)
    slopes = (inverse @ covariance[..., 1:, :1])[..., 0]
    with np.errstate(invalid="ignore", divide="ignore"):
        return slopes, np.sum(slopes * covariance[..., 0, 1:], axis=-1) / covariance[..., 0, 0]


def led(series: np.ndarray, periods: int) -> np.ndarray:
    """The series (T, ...) so many periods later, with NaN past its end."""
    later = np.full(series.shape, np.nan)
    later[: max(len(series) - periods, 0)] = series[periods:]
    return later
