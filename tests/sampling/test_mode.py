"""The normal that stands in for a peak, whatever the curvature found there."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.stats import ortho_group

from nkbayes.sampling.mode import covariance_root


def test_a_peak_on_a_cliff_has_a_normal():
    """Differences across a cliff give huge curvatures of both signs, beside the prior's of about one."""
    for seed in range(50):
        rng = np.random.default_rng(seed)
        axes = ortho_group.rvs(21, random_state=rng)
        curvatures = np.concatenate([[-2e12, 4e12], 10 ** rng.uniform(0, 12, 19)])
        root = covariance_root((axes * curvatures) @ axes.T)
        assert_allclose(((axes.T @ root) ** 2).sum(axis=1), 1 / np.minimum(np.abs(curvatures), 1e12), rtol=2e-3)
