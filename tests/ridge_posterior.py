"""Curved posteriors of a small model, for the samplers' tests."""

import numpy as np
from scipy import stats
from small_models import ridge

import nkbayes as nk


def ridge_objective(parameters=None, seed=0):
    data = ridge.solve(parameters).simulate(20, seed=seed)
    return nk.Objective(ridge, data, moments="none", likelihood_weight=1, presample=0)


def by_quadrature(objective):
    """Means and s.d. of the posterior, on a grid, from SciPy's densities alone."""
    x = objective.data["x"].to_numpy()
    a, b, sigma = np.meshgrid(
        np.linspace(0.2, 3, 250), np.linspace(0.2, 2, 250), np.linspace(0.08, 0.45, 50), sparse=True
    )
    log_density = (
        -len(x) * np.log(sigma)
        - len(x) * (x.var() + (x.mean() - a * b) ** 2) / (2 * sigma**2)
        + stats.gamma.logpdf(a, 1 / 0.09, scale=0.09)
        + stats.norm.logpdf(b, 1, 0.3)
        + stats.lognorm.logpdf(sigma, 0.3, scale=0.2)
    )
    weights = np.exp(log_density - log_density.max())
    means = np.array([(weights * value).sum() for value in (a, b, sigma)]) / weights.sum()
    squares = np.array([(weights * value**2).sum() for value in (a, b, sigma)]) / weights.sum()
    return means, np.sqrt(squares - means**2)


def thin_objective():
    """The mean's moment pins a·b some fifty times more tightly than the priors do."""
    return ridge_objective().replace(moments="means", shrinkage=400)
