from typing import NamedTuple

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.special import logsumexp, softmax

from nkbayes.numerics.hopping import Mixture, bridge

WEIGHTS, CENTRES, SCALES = np.array([0.6, 0.3, 0.1]), np.array([[0, 0], [30, 0], [0, -30]]), np.array([1, 0.2, 0.5])
LOG_INTEGRAL = 3.0


class Site(NamedTuple):
    scores: np.ndarray
    log_density: float
    gradient: np.ndarray


def density(point):
    """Three far-apart products of logistics, the first of them cut in half."""
    z = (point - CENTRES) / SCALES[:, None]
    parts = np.log(WEIGHTS * [2, 1, 1] / SCALES**2) - (z + 2 * np.logaddexp(0, -z)).sum(axis=1)
    value = logsumexp(parts) + np.log(2 * np.pi) + LOG_INTEGRAL if point[1] < 0 or point[0] > 15 else -np.inf
    return Site(point, value, softmax(parts) @ (-np.tanh(z / 2) / SCALES[:, None]))


@pytest.mark.slow
def test_a_wrong_mixture_still_gives_the_peaks_weights_shapes_and_integral():
    roots = [np.array([[2.0, 0], [0.5, 1.5]]) * scale for scale in SCALES]
    mixture, rng = Mixture([0.2, 0.3, 0.5], CENTRES - 0.1, roots), np.random.default_rng(0)
    z, peak, visited = np.array([0.0, -1.0]), 0, []

    def state(peak, z):
        return mixture.within(peak, *density(mixture.point(peak, z)))

    for _ in range(4000):
        step = 1.2 * rng.standard_normal(2)
        z = z + step * (state(peak, z + step)[0] - state(peak, z)[0] > -rng.exponential())
        other, least = mixture.offer(peak, rng)
        peak = other if state(other, z)[0] - state(peak, z)[0] > least else peak
        visited.append(mixture.point(peak, z))
    points = np.array(visited)
    peak = np.linalg.norm(points[:, None] - CENTRES, axis=2).argmin(axis=1)
    assert np.bincount(peak) / len(peak) == approx(WEIGHTS, abs=0.04)
    assert points[peak == 0, 1].mean() == approx(-2 * np.log(2), abs=0.12)
    assert points[peak == 1, 0].std() == approx(0.2 * stats.logistic.std(), rel=0.1)
    proposed = mixture.draw(2000, rng)
    ratios = [mixture.log_ratios(each, np.array([density(u).log_density for u in each])) for each in (points, proposed)]
    assert bridge(*ratios) == approx(LOG_INTEGRAL, abs=0.08)


def test_the_states_gradient_where_peaks_overlap():
    mixture = Mixture([0.2, 0.8], [[0, 0], [1, 0]], [np.eye(2), np.array([[2.0, 0], [0.5, 1.5]])])
    z = np.array([-0.3, -0.6])

    def state(z):
        return mixture.within(1, *density(mixture.point(1, z)))

    assert state(z)[1] == approx([(state(z + shift)[0] - state(z - shift)[0]) / 2e-6 for shift in 1e-6 * np.eye(2)])
