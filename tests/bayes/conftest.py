import numpy as np
import pytest

import nkbayes as nk


@pytest.fixture(scope="module")
def known_posterior(small_objective):
    """With the other two fixed, the posterior of the mean is normal, and known."""
    priors = {"rho": {"fixed": 0.6}, "sigma": {"fixed": 0.5}}
    lags = np.abs(np.subtract.outer(np.arange(40), np.arange(40)))
    weights = np.linalg.solve(0.5**2 / (1 - 0.6**2) * 0.6**lags + 0.2**2 * np.eye(40), np.ones(40))
    precision = 1 + weights.sum()
    return (
        nk.pymc_model(small_objective, priors),
        priors,
        (1 + weights @ small_objective.data["x"]) / precision,
        precision**-0.5,
    )
