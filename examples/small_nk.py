"""A small New Keynesian model with a yield curve. Try: nkbayes solve --model examples/small_nk.py"""

from numpy import exp, log

import nkbayes as nk


def equations(m: nk.Equations) -> None:
    E, lead = m.expect, m.lead
    beta = m.parameter("beta", 0.995, "(0, 1)", estimate=False)
    pi_ss = m.parameter("pi_ss", 1.008, "(0, inf)", estimate=False)  # gross, a quarter
    gamma = m.parameter("gamma", 2.0, "(0, inf)", estimate=False)  # risk aversion
    kappa = m.parameter("kappa", 0.05, "(0, inf)")  # the Phillips curve's slope in marginal cost
    phi = m.parameter("phi", 1.8, "(1, inf)")  # the policy rate's response to inflation
    rho = m.parameter("rho", 0.85, "[0, 1)")
    sigma = m.parameter("sigma", 0.015, "[0, inf)")

    demand = m.shock("demand", persistence=rho, sd=sigma)
    cost = m.shock("cost", persistence=0.9, sd=0.01)
    policy = m.shock("policy", sd=0.002)
    y = m.variable("y", steady=0)  # output and inflation, as log deviations
    pi = m.variable("pi", steady=0)

    M = beta * exp(lead(demand) - demand - gamma * (lead(y) - y)) / (pi_ss * exp(lead(pi)))
    R = pi_ss / beta * exp(phi * pi + policy)
    marginal_cost = exp((1 + gamma) * y + cost)
    m.equation("Euler", E(M) * R, 1)
    m.equation("Phillips", pi, beta * E(lead(pi)) + kappa * (marginal_cost - 1))

    m.discount_factor(M)  # this alone gives yields and term premia at every maturity
    m.inflation(pi_ss * exp(lead(pi)))
    m.observe("output", 100 * y, error_sd=0.2)
    m.observe("inflation", 400 * (pi + log(pi_ss)), error_sd=0.3)
    m.observe("yield_3m", error_sd=0.2)
    m.observe("yield_5y", error_sd=0.2)


priors = {
    "kappa": {"distribution": "lognormal", "median": 0.1, "log_sd": 0.7},
    "phi": {"distribution": "normal", "mean": 1.5, "sd": 0.5, "lower": 1},
    "rho": {"distribution": "beta", "mean": 0.7, "sd": 0.15},
    "sigma": {"distribution": "lognormal", "median": 0.01, "log_sd": 0.7},
}
model = nk.Model(equations, name="small_nk", priors=priors, solver="perturbation2")
