"""Hops between the nearly normal peaks of a density p, and p's integral.

A mixture of normals q = Σ w_k N(m_k, L_k L_k′) only guides them. A chain's state is a peak k and z = L_k⁻¹(u − m_k),
with the density p(u) r_k(u) |L_k|, where r_k is that peak's share of q at u. Summed over k, u has the density p. An
ordinary move keeps k, and a hop keeps z. All log densities leave out the normal's (2π)^(n/2).
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logsumexp, softmax


class Mixture:
    def __init__(self, weights: np.ndarray, means: Sequence[np.ndarray], roots: Sequence[np.ndarray]) -> None:
        self.weights, self.means = np.array(weights) / np.sum(weights), np.array(means)
        self.roots = np.array([_nearest_root(roots[0], root) for root in roots])
        self._inverses, self.log_volumes = np.linalg.inv(self.roots), np.linalg.slogdet(self.roots)[1]

    def whitened(self, points: np.ndarray) -> np.ndarray:
        """(..., peaks, n)"""
        return np.einsum("kij,...kj->...ki", self._inverses, points[..., None, :] - self.means)

    def log_parts(self, points: np.ndarray) -> np.ndarray:
        """(..., peaks): the logs of q's terms."""
        return np.log(self.weights) - self.log_volumes - (self.whitened(points) ** 2).sum(axis=-1) / 2

    def log_ratios(self, points: np.ndarray, log_density: np.ndarray) -> np.ndarray:
        """Of p to q."""
        return log_density - logsumexp(self.log_parts(points), axis=-1)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        peaks = rng.choice(len(self.weights), count, p=self.weights)
        normals = rng.standard_normal((count, self.means.shape[1]))
        return self.means[peaks] + np.einsum("pij,pj->pi", self.roots[peaks], normals)

    def peak_of(self, point: np.ndarray, rng: np.random.Generator) -> int:
        return int(rng.choice(len(self.weights), p=softmax(self.log_parts(point))))

    def point(self, peak: int, z: np.ndarray) -> np.ndarray:
        return self.means[peak] + self.roots[peak] @ z

    def within(
        self, peak: int, point: np.ndarray, log_density: float, gradient: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """The log density of the chain's state and its gradient in z, from p's in u."""
        parts, whitened = self.log_parts(point), self.whitened(point)
        total = np.logaddexp.reduce(parts)
        pull = np.einsum("k,kij,ki->j", np.exp(parts - total), self._inverses, whitened)
        value = log_density + parts[peak] - total + self.log_volumes[peak]
        return value, (gradient + pull) @ self.roots[peak] - whitened[peak]

    def offer(self, peak: int, rng: np.random.Generator) -> tuple[int, float]:
        """Another peak, and the least gain in the state's log density at which Metropolis's test takes the hop."""
        chances = np.sqrt(self.weights) * (1 - np.eye(len(self.weights)))
        chances /= chances.sum(axis=1, keepdims=True)
        other = int(rng.choice(len(chances), p=chances[peak]))
        return other, math.log(chances[peak, other] / chances[other, peak]) - rng.exponential()


def _nearest_root(first: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Of the same covariance, turned to lie along the first, so that a hop keeps what two peaks have in common."""
    left, _, right = np.linalg.svd(np.linalg.solve(first, root))
    return root @ (left @ right).T


def bridge(at_draws: np.ndarray, at_mixture: np.ndarray) -> float:
    """The log of p's integral, by Meng and Wong's bridge, from log(p/q) at draws of p and at draws of q."""
    shift = math.log(len(at_draws) / len(at_mixture))

    def imbalance(guess: float) -> float:
        return float(expit(at_mixture + shift - guess).sum() - expit(guess - shift - at_draws).sum())

    low, high = at_draws.min() - 100, at_draws.max() + 100
    return float(brentq(imbalance, low, high)) if imbalance(low) > 0 > imbalance(high) else math.nan
