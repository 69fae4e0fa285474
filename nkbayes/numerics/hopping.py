"""Hamiltonian moves on a density p whose peaks are nearly normal, with hops between them, and p's integral.

A mixture of normals q = Σ w_k N(m_k, L_k L_k′) only guides them. The chain's state is a peak k and z = L_k⁻¹(u − m_k),
with the density p(u) r_k(u) |L_k|, where r_k is that peak's share of q at u. Summed over k, u has the density p. A
trajectory keeps k, and a hop keeps z. All log densities leave out the normal's (2π)^(n/2).
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logsumexp, softmax

ANGLES = (1.0, 2.2)  # of a trajectory. In a normal peak, π/2 gives an independent draw
JITTER, SHORT_SHARE = (0.7, 1.2), 0.1  # of the step, and the trajectories that take a third of it, for stiff corners
DIVERGENT = 1000.0  # an error in the energy


class Site(Protocol):
    @property
    def scores(self) -> np.ndarray: ...
    @property
    def log_density(self) -> float: ...
    @property
    def gradient(self) -> np.ndarray: ...


class Mixture:
    def __init__(self, weights: Sequence[float], means: Sequence[np.ndarray], roots: Sequence[np.ndarray]) -> None:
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

    def excess(self, site: Site, peak: int) -> tuple[float, np.ndarray]:
        """The log of the chain's density over a standard normal's, which is w_k p/q, and its gradient in z."""
        parts = self.log_parts(site.scores)
        total = np.logaddexp.reduce(parts)
        pull = np.einsum("k,kij,ki->j", np.exp(parts - total), self._inverses, self.whitened(site.scores))
        return site.log_density - total + math.log(self.weights[peak]), (site.gradient + pull) @ self.roots[peak]


def _nearest_root(first: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Of the same covariance, turned to lie along the first, so that a hop keeps what two peaks have in common."""
    left, _, right = np.linalg.svd(np.linalg.solve(first, root))
    return root @ (left @ right).T


def _trajectory(
    density: Callable[[np.ndarray], Any], mixture: Mixture, start: Any, peak: int, step: float, rng: np.random.Generator
) -> tuple[Any, dict[str, Any]]:
    """The normal's part of the motion is a rotation, and exact. Only the excess over it kicks."""
    step *= rng.uniform(*JITTER) / (3 if rng.random() < SHORT_SHARE else 1)
    z, site = mixture.whitened(start.scores)[peak], start
    momentum, (excess, force) = rng.standard_normal(len(z)), mixture.excess(start, peak)
    energy, error = (z @ z + momentum @ momentum) / 2 - excess, 0.0
    for _ in range(math.ceil(rng.uniform(*ANGLES) / step)):
        momentum = momentum + step / 2 * force
        z, momentum = z * math.cos(step) + momentum * math.sin(step), momentum * math.cos(step) - z * math.sin(step)
        site = density(mixture.means[peak] + mixture.roots[peak] @ z)
        if not math.isfinite(site.log_density):
            error = math.inf
            break
        excess, force = mixture.excess(site, peak)
        momentum = momentum + step / 2 * force
        error = (z @ z + momentum @ momentum) / 2 - excess - energy
        if not error < DIVERGENT:
            break
    chance = math.exp(min(-error, 0.0)) if error < DIVERGENT else 0.0
    statistics = {"energy": energy, "acceptance_rate": chance, "step_size": step}
    return site if rng.random() < chance else start, statistics | {"diverging": DIVERGENT <= error < math.inf}


def _hop(density: Callable[[np.ndarray], Any], mixture: Mixture, site: Any, peak: int, rng: np.random.Generator) -> Any:
    def offers(leaving: int) -> np.ndarray:
        chances = np.sqrt(mixture.weights) * (np.arange(len(mixture.weights)) != leaving)
        return chances / chances.sum()

    other = int(rng.choice(len(mixture.weights), p=offers(peak)))
    there = density(mixture.means[other] + mixture.roots[other] @ mixture.whitened(site.scores)[peak])
    if not math.isfinite(there.log_density):
        return site
    gain = mixture.excess(there, other)[0] - mixture.excess(site, peak)[0]
    return there if -rng.exponential() < gain + math.log(offers(other)[peak] / offers(peak)[other]) else site


def move(
    density: Callable[[np.ndarray], Any], mixture: Mixture, site: Any, step: float, rng: np.random.Generator
) -> tuple[Any, dict[str, Any]]:
    """A trajectory and a hop, from one `Site` that `density` gave to the next. The statistics have ArviZ's names."""
    peak = int(rng.choice(len(mixture.weights), p=softmax(mixture.log_parts(site.scores))))
    site, statistics = _trajectory(density, mixture, site, peak, step, rng)
    return _hop(density, mixture, site, peak, rng) if len(mixture.weights) > 1 else site, statistics


def bridge(at_draws: np.ndarray, at_mixture: np.ndarray) -> float:
    """The log of p's integral, by Meng and Wong's bridge, from log(p/q) at draws of p and at draws of q."""
    shift = math.log(len(at_draws) / len(at_mixture))

    def imbalance(guess: float) -> float:
        return float(expit(at_mixture + shift - guess).sum() - expit(guess - shift - at_draws).sum())

    low, high = at_draws.min() - 100, at_draws.max() + 100
    return float(brentq(imbalance, low, high)) if imbalance(low) > 0 > imbalance(high) else math.nan
