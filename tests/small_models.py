"""Models whose answers are known by other means."""

from numpy import exp, log

import nkbayes as nk


def _autoregression(m):
    mean = m.parameter("mean", 1.0)
    rho = m.parameter("rho", 0.6, "(-1, 1)")
    sigma = m.parameter("sigma", 0.5, "[0, inf)")
    x = m.variable("x", steady=mean)
    m.equation("x", x, mean + m.shock("z", persistence=rho, sd=sigma))
    m.observe("x", error_sd=0.2)


autoregression = nk.Model(
    _autoregression,
    name="autoregression",
    solver="perturbation1",
    priors={
        "mean": {"distribution": "normal", "mean": 1, "sd": 1},
        "rho": {"distribution": "beta", "mean": 0.5, "sd": 0.2},
        "sigma": {"distribution": "lognormal", "median": 0.5, "log_sd": 0.5},
    },
)


@nk.Model
def burnside(m):
    """Burnside's (1998) tree: log dividend growth is an AR(1), and the price-dividend ratio has a closed form."""
    beta = m.parameter("beta", 0.95, "(0, 1)")
    theta = m.parameter("theta", -1.5)  # one less risk aversion
    mean = m.parameter("mean", 0.0179)
    rho = m.parameter("rho", 0.5, "(-1, 1)")
    sigma = m.parameter("sigma", 0.03, "[0, inf)")
    growth = mean + m.shock("x", persistence=rho, sd=sigma)
    ratio = m.variable("ratio", steady=1 / (exp(-theta * mean) / beta - 1))
    m.equation("price", m.expect(beta * m.lead(exp(theta * growth) * (1 + ratio))), ratio)
    m.discount_factor(beta * exp((theta - 1) * m.lead(growth)))
    m.observe("growth", 100 * growth, error_sd=0.5)
    m.observe("ratio", error_sd=0.1)


@nk.Model
def growth(m):
    """Brock and Mirman's model, with a numerical steady state. In logs, k = log(αβ) + z + α k(−1) exactly."""
    alpha = m.parameter("alpha", 0.33, "(0, 1)")
    beta = m.parameter("beta", 0.96, "(0, 1)")
    z = m.shock("z", persistence=m.parameter("rho", 0.8, "(-1, 1)"), sd=m.parameter("sigma", 0.05, "[0, inf)"))
    k = m.variable("k", guess=-1.5)
    y = exp(z + alpha * m.lag(k))
    c = y - exp(k)
    m.equation("Euler", m.expect(beta * c / m.lead(c) * alpha * m.lead(y) / exp(k)), 1)
    m.observe("output", 100 * log(y), error_sd=m.parameter("noise", 1.0, "[0, inf)"))
    m.observe("capital", 100 * exp(k), error_sd=0.5)  # in levels, so that it is not linear


def _ridge(m):
    """The data pin down a·b, and little else: a thin, curved posterior with a likelihood in closed form."""
    a, b, sigma = m.parameter("a", 1.0), m.parameter("b", 1.0), m.parameter("sigma", 0.2, "[0, inf)")
    x = m.variable("x", steady=a * b)
    m.equation("x", x, a * b + m.shock("e", sd=sigma))
    m.observe("x")


ridge = nk.Model(
    _ridge,
    name="ridge",
    solver="perturbation1",
    priors={
        "a": {"distribution": "gamma", "mean": 1, "sd": 0.3},
        "b": {"distribution": "normal", "mean": 1, "sd": 0.3, "lower": 0.2, "upper": 2},
        "sigma": {"distribution": "lognormal", "median": 0.2, "log_sd": 0.3},
    },
)
