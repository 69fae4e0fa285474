"""The 2021 version of Andreasen's "The New Keynesian Model and Bond Yields"."""

from numpy import exp, log

from nkbayes import Equations, Model


def andreasen2021() -> Model:
    """The New Keynesian model whose demand is more volatile when it is high, at the published estimates.

    Risk moves over time only from the third order, so that is its default solver.
    """
    return Model(_equations, name="andreasen2021", priors="andreasen2021", solver="perturbation3")


def _equations(m: Equations) -> None:
    E, lead, lag = m.expect, m.lead, m.lag

    # The first column of the paper's Table 1
    beta = m.parameter("beta", 0.9995, "(0, 1)")
    b = m.parameter("b", 0.214, "[0, 1)")  # habit
    chi = m.parameter("chi", 4.193, "(0, inf)")  # curvature in consumption
    calvo = m.parameter("calvo", 0.747, "[0, 1)")  # the price stickiness, as a Calvo probability
    phi_pi = m.parameter("phi_pi", 5.846, "[0, inf)")
    phi_dc = m.parameter("phi_dc", 0.227, "[0, inf)")
    persistences = {"mu": 0.965, "d": 0.954, "n": 0.987, "pi": 0.988, "a": 0.988}
    rho = {name: m.parameter(f"rho_{name}", value, "(-1, 1)") for name, value in persistences.items()}
    pi_ss = m.parameter("pi_ss", 1.015, "(0, inf)")
    sds = {"mu": 0.00033, "d": 0.051, "n": 0.042, "pi": 0.00078, "a": 0.003}
    sigma = {name: m.parameter(f"sigma_{name}", value, "[0, inf)") for name, value in sds.items()}
    omega_d = m.parameter("omega_d", 0.653, "[0, inf)")  # how the demand shock's size rises with its level

    # Its calibration
    mu_ss = m.parameter("mu_ss", 1.0055, "(0, inf)", from_data=exp(m.sample_mean("consumption_growth") / 400))
    alpha = m.parameter("alpha", -40, "(-inf, 1)", estimate=False)  # attitude to the timing of uncertainty
    rra = m.parameter("rra", 10, "(0, inf)", estimate=False)
    varphi = m.parameter("varphi", 0.075, "(0, 1)", estimate=False)  # elasticity of leisure
    l_ss = m.parameter("l_ss", 1 / 3, "(0, 1)", estimate=False)
    eta = m.parameter("eta", 6, "(1, inf)", estimate=False)  # elasticity of substitution between goods
    theta = m.parameter("theta", 0.4, "(0, 1)", estimate=False)
    delta = m.parameter("delta", 0.025, "[0, 1]", estimate=False)
    capital_output = m.parameter("capital_output", 2.5, "(0, inf)", estimate=False)  # to a year's output

    # Log deviations from the steady state
    mu_hat = m.shock("mu", persistence=rho["mu"], sd=sigma["mu"])  # productivity growth
    d_news = m.shock("d", sd=sigma["d"])  # the innovation to demand, before it is scaled
    n_hat = m.shock("n", persistence=rho["n"], sd=sigma["n"])  # labor supply
    target = m.shock("pi_star", persistence=rho["pi"], sd=sigma["pi"])  # the inflation target
    a_hat = m.shock("a", persistence=rho["a"], sd=sigma["a"])  # transitory productivity
    c_hat, pi_hat, d_hat = (m.variable(name, steady=0) for name in ("c", "pi", "demand"))
    e = m.variable("e", steady=0)  # the log of the expectation in the value function

    # Quantities
    y_ss = l_ss * (4 * capital_output) ** (theta / (1 - theta))
    investment = delta * 4 * capital_output * y_ss
    beta_tilde = beta * mu_ss ** (1 - chi)
    xi = (eta - 1) * (1 + eta * theta / (1 - theta)) * calvo / ((1 - calvo) * (1 - calvo * beta_tilde))
    c, p, mu, d = (y_ss - investment) * exp(c_hat), exp(pi_hat), mu_ss * exp(mu_hat), exp(d_hat)
    s = c - b * lag(c) / mu
    y = (c + investment) / (1 - xi / 2 * (p - 1) ** 2)
    l = l_ss * (y / y_ss / exp(a_hat)) ** (1 / (1 - theta))

    # The wage is flexible, so it is the marginal rate of substitution.
    c_ss, s_ss, w_ss = m.steady(c), m.steady(s), (eta - 1) / eta * (1 - theta) * y_ss / l_ss
    w = w_ss * exp(n_hat) * ((1 - l) / (1 - l_ss)) ** (-1 / varphi) * (s / s_ss) ** chi
    mc = w * l / ((1 - theta) * y)

    # Utility. The constant u0 holds risk aversion at `rra`, and the demand shock scales it too.
    goods, leisure = s ** (1 - chi) / (1 - chi), w * s**-chi * (1 - l) / (1 - 1 / varphi)
    u_ss = alpha * c_ss * s_ss**-chi / (rra - chi * c_ss / (s_ss + chi * varphi * w_ss * (1 - l_ss)))
    u0 = u_ss - m.steady(goods + leisure)
    v = (1 - beta_tilde) * d * (goods + leisure + u0) / u_ss + beta_tilde * exp(e / (1 - alpha))  # V / V_ss

    # Between periods
    surprise = lead(v * exp((1 - chi) * mu_hat)) / exp(e / (1 - alpha))  # V′ over its certainty equivalent
    inflation = lead(pi_ss * p)
    real_M = beta * surprise**-alpha * lead(d) / d * (lead(s * mu) / s) ** -chi
    growth_gap = c_hat - lag(c_hat) + mu_hat
    R = pi_ss * mu_ss**chi / beta * exp(phi_pi * (pi_hat - target) + phi_dc * growth_gap)

    m.equation("demand", d_hat, rho["d"] * lag(d_hat) + (1 + omega_d * lag(d_hat)) * d_news)
    m.equation("value", E(surprise ** (1 - alpha)), 1)
    m.equation("Euler", E(real_M / inflation) * R, 1)
    m.equation("Phillips", xi * ((p - 1) * p - E(real_M * lead((p - 1) * p * y * mu) / y)) / eta, mc - 1 + 1 / eta)

    m.discount_factor(real_M / inflation)
    m.inflation(inflation)
    m.dividend_growth(lead(c * mu) / c)  # equity is a claim to consumption
    m.trending("consumption_level", c, growth=mu)
    terms = [(d * (goods + u0), 1 - chi), (d * leisure, chi * (varphi - 1))]
    m.utility(terms, value=v * u_ss / (1 - beta_tilde), discount=beta * lead(mu) ** (1 - chi), alpha=alpha)

    derived = {"u0": u0, "xi": xi, "ies": s_ss / c_ss / chi, "frisch": varphi * (1 / l_ss - 1)}
    for name, formula in derived.items():
        m.derived(name, formula)

    m.observe("labor", 100 * log(l / l_ss), error_sd=0.27, match_mean=False)
    m.observe("consumption_growth", 400 * (growth_gap + log(mu_ss)), error_sd=0.17)
    m.observe("inflation", 400 * (pi_hat + log(pi_ss)), error_sd=0.27)
    for maturity in ("3m", "1y", "3y", "5y", "7y", "10y"):
        m.observe(f"yield_{maturity}", error_sd=0.13)
