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


def _two_peaks(m):
    """The data tell a², so a has a peak at each root. The prior makes them unequal, and b's width differs too."""
    a, b = m.parameter("a", 1.0), m.parameter("b", 0.0)
    mean = a**2 + 0.1 * (a + 1.5) * b
    m.equation("x", m.variable("x", steady=mean), mean + m.shock("e", sd=0.3))
    m.observe("x")


two_peaks = nk.Model(
    _two_peaks,
    solver="perturbation1",
    priors={"a": {"distribution": "normal", "mean": 0.4, "sd": 1}, "b": {"distribution": "normal", "mean": 0, "sd": 1}},
)


def peaks_objective(shaped_by):
    """And by quadrature, from SciPy's densities, its log evidence and the weight of the peak at a negative a."""
    data = two_peaks.solve({"a": 1.3}).simulate(40, seed=0)
    options = {
        "moments": {"moments": "means", "shrinkage": 30},
        "likelihood": {"moments": "none", "likelihood_weight": 1},
    }
    objective = nk.Objective(two_peaks, data, presample=0, **options[shaped_by])
    a, b = np.meshgrid(np.linspace(-2.5, 2.5, 2001), np.linspace(-6, 6, 601), sparse=True)
    x, mean = data["x"].to_numpy(), a**2 + 0.1 * (a + 1.5) * b
    log_likelihood = len(x) * (stats.norm.logpdf(x.mean(), mean, 0.3) - x.var() / (2 * 0.3**2))
    distance = objective.evaluate().moments["weight"].sum() * (mean - x.mean()) ** 2
    value = objective.likelihood_weight * log_likelihood - objective.shrinkage * distance
    density = np.exp(value + stats.norm.logpdf(a, 0.4) + stats.norm.logpdf(b))
    return objective, np.log(density.sum() * 0.0025 * 0.02), density[:, a[0] < 0].sum() / density.sum()
