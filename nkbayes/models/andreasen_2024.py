"""Andreasen (2024), "The New Keynesian Model and Bond Yields"."""

from numpy import exp, log

from nkbayes import Equations, Model

# The fourth column of the paper's Table 1. The first gives the defaults below.
STANDARD_EPSTEIN_ZIN = {
    "alpha": -16.488, "beta": 0.993, "b": 0.866, "varphi": 0.209, "chi": 1.948, "calvo": 0.772,
    "kappa_w": 0.867, "eta": 8.208, "phi_pi": 2.982, "phi_dc": 2.344, "rho_mu": 0.770, "rho_d": 0.978,
    "rho_n": 0.967, "rho_pi": 0.997, "rho_a": 0.990, "pi_ss": 1.018, "sigma_mu": 0.00297, "sigma_d": 0.033,
    "sigma_n": 0.035, "sigma_pi": 0.00083, "sigma_a": 0.00395,
}  # fmt: skip
# The fifth
THIRD_ORDER = {
    "alpha": -14.25, "beta": 0.948, "b": 0.625, "varphi": 0.169, "chi": 15.633, "calvo": 0.396,
    "kappa_w": 0.945, "eta": 9.774, "phi_pi": 10.0, "phi_dc": 2.94, "rho_mu": 0.218, "rho_d": 0.998,
    "rho_n": 0.98, "rho_pi": 0.987, "rho_a": 0.996, "pi_ss": 1.024, "sigma_mu": 0.00609, "sigma_d": 0.053,
    "sigma_n": 0.108, "sigma_pi": 0.00086, "sigma_a": 0.00148,
}  # fmt: skip


def andreasen2024(*, standard_epstein_zin: bool = False) -> Model:
    """The New Keynesian model with recursive preferences, at the published estimates.

    A constant u0 in utility holds relative risk aversion at `rra`. Standard Epstein-Zin preferences
    have u0 = 0, so that risk aversion follows from the other parameters.
    """
    model = Model(
        lambda m: _equations(m, standard_epstein_zin),
        name="andreasen2024-standard-ez" if standard_epstein_zin else "andreasen2024",
        priors="andreasen2024",
    )
    return model.with_parameters(STANDARD_EPSTEIN_ZIN) if standard_epstein_zin else model


def andreasen2024_third_order() -> Model:
    """The equations and priors of `andreasen2024`, with the third-order solver and the estimates under it."""
    model = Model(
        lambda m: _equations(m, standard_epstein_zin=False),
        name="andreasen2024_third_order",
        priors="andreasen2024",
        solver="perturbation3",
    )
    return model.with_parameters(THIRD_ORDER)


def _equations(m: Equations, standard_epstein_zin: bool) -> None:
    E, lead, lag = m.expect, m.lead, m.lag

    alpha = m.parameter("alpha", -11.46, "(-inf, 1)")  # attitude to the timing of uncertainty
    beta = m.parameter("beta", 0.991, "(0, 1)")
    b = m.parameter("b", 0.653, "[0, 1)")  # habit
    varphi = m.parameter("varphi", 0.098, "(0, 1)")  # elasticity of leisure
    chi = m.parameter("chi", 5.828, "(0, inf)")  # curvature in consumption
    calvo = m.parameter("calvo", 0.438, "[0, 1)")  # the price stickiness, as a Calvo probability
    kappa_w = m.parameter("kappa_w", 0.917, "[0, 1)")  # wage stickiness
    eta = m.parameter("eta", 8.848, "(1, inf)")  # elasticity of substitution between goods
    phi_pi = m.parameter("phi_pi", 3.957, "[0, inf)")
    phi_dc = m.parameter("phi_dc", 1.096, "[0, inf)")
    rho_mu = m.parameter("rho_mu", 0.491, "(-1, 1)")
    rho_d = m.parameter("rho_d", 0.984, "(-1, 1)")
    rho_n = m.parameter("rho_n", 0.986, "(-1, 1)")
    rho_pi = m.parameter("rho_pi", 0.995, "(-1, 1)")
    rho_a = m.parameter("rho_a", 0.983, "(-1, 1)")
    pi_ss = m.parameter("pi_ss", 1.021, "(0, inf)")
    sigma_mu = m.parameter("sigma_mu", 0.0033, "[0, inf)")
    sigma_d = m.parameter("sigma_d", 0.127, "[0, inf)")
    sigma_n = m.parameter("sigma_n", 0.044, "[0, inf)")
    sigma_pi = m.parameter("sigma_pi", 0.00043, "[0, inf)")
    sigma_a = m.parameter("sigma_a", 0.00236, "[0, inf)")
    mu_ss = m.parameter("mu_ss", exp(0.0191 / 4), "(0, inf)", from_data=exp(m.sample_mean("consumption_growth") / 400))
    theta = m.parameter("theta", 0.4, "(0, 1)", estimate=False)
    delta = m.parameter("delta", 0.025, "[0, 1]", estimate=False)
    capital_output = m.parameter("capital_output", 2.5, "(0, inf)", estimate=False)  # to a year's output
    l_ss = m.parameter("l_ss", 1 / 3, "(0, 1)", estimate=False)

    # The steady state
    h = 1 - b / mu_ss
    beta_tilde = beta * mu_ss ** (1 - chi)
    k = l_ss * (4 * capital_output) ** (1 / (1 - theta))
    y_ss = k**theta * l_ss ** (1 - theta)
    c_ss = y_ss - delta * k
    w_ss = (eta - 1) / eta * (1 - theta) * y_ss / l_ss
    phi0 = w_ss * (c_ss * h) ** -chi * (1 - l_ss) ** (1 / varphi)
    R_ss = pi_ss * mu_ss**chi / beta
    xi = (1 - theta + eta * theta) * (eta - 1) * calvo / ((1 - calvo) * (1 - theta) * (1 - calvo * beta_tilde))
    u_bar = (c_ss * h) ** (1 - chi) / (1 - chi) + phi0 * (1 - l_ss) ** (1 - 1 / varphi) / (1 - 1 / varphi)
    static_rra = chi / (h + chi * varphi * w_ss * (1 - l_ss) / c_ss)
    timing = alpha * c_ss * (c_ss * h) ** -chi
    if standard_epstein_zin:
        u0 = 0.0
    else:
        u0 = timing / (m.parameter("rra", 10, "(0, inf)", estimate=False) - static_rra) - u_bar
    V_ss = (u0 + u_bar) / (1 - beta_tilde)

    # Log deviations from it
    mu_hat = m.shock("mu", persistence=rho_mu, sd=sigma_mu)  # productivity growth
    d_hat = m.shock("d", persistence=rho_d, sd=sigma_d)  # demand
    n_hat = m.shock("n", persistence=rho_n, sd=sigma_n)  # labor supply
    target = m.shock("pi_star", persistence=rho_pi, sd=sigma_pi)  # the inflation target
    a_hat = m.shock("a", persistence=rho_a, sd=sigma_a)  # transitory productivity
    c_hat = m.variable("c", steady=0)
    pi_hat = m.variable("pi", steady=0)
    e = m.variable("e", steady=0)  # the log of the expectation in the value function

    # Within the period
    c, p, mu, d, n = c_ss * exp(c_hat), exp(pi_hat), mu_ss * exp(mu_hat), exp(d_hat), exp(n_hat)
    s = c - b * lag(c) / mu
    y = (c + delta * k) / (1 - xi / 2 * (p - 1) ** 2)
    l = (y / (exp(a_hat) * k**theta)) ** (1 / (1 - theta))
    w = kappa_w * w_ss + (1 - kappa_w) * n * phi0 * (1 - l) ** (-1 / varphi) * s**chi
    mc = w * l / ((1 - theta) * y)
    u = u0 + d * (s ** (1 - chi) / (1 - chi) + n * phi0 * (1 - l) ** (1 - 1 / varphi) / (1 - 1 / varphi))
    v = u / V_ss + beta_tilde * exp(e / (1 - alpha))  # V / V_ss, which is positive though V is not

    # Between periods
    next_v = lead(v * exp((1 - chi) * mu_hat))
    M = beta * (exp(e / (1 - alpha)) / next_v) ** alpha * lead(d) / d * (lead(s * mu) / s) ** -chi / lead(pi_ss * p)
    growth_gap = c_hat - lag(c_hat) + mu_hat
    R = R_ss * E(exp(lead(phi_pi * (pi_hat - target) + phi_dc * growth_gap)))
    future_cost = E(xi * M * lead(pi_ss * p * (p - 1) * p * y * mu) / y)

    # The scale of each equation is part of the paper's recipe: the first is in levels, not unit-free.
    m.equation("value", E(next_v ** (1 - alpha)), exp(e))
    m.equation("Euler", E(M) * R, 1)
    m.equation("Phillips", (xi * (p - 1) * p - (1 - eta) - future_cost) / (eta * mc), 1)

    m.discount_factor(M)
    m.inflation(lead(pi_ss * p))
    m.dividend_growth(lead(c * mu) / c)  # equity is a claim to consumption
    m.trending("consumption_level", c, growth=mu)
    m.trending("wage_level", w, growth=mu)

    # Leisure follows consumption along its first-order condition, which gives its term's degree.
    from_goods = u0 + d * s ** (1 - chi) / (1 - chi)
    terms = [(from_goods, 1 - chi), (u - from_goods, chi * (varphi - 1))]
    m.utility(terms, value=V_ss * v, discount=beta * lead(mu) ** (1 - chi), alpha=alpha)

    m.derived("u0", u0)
    m.derived("rra", static_rra + timing / (u0 + u_bar))
    m.derived("xi", xi)
    m.derived("ies", h / chi)
    m.derived("frisch", varphi * (1 / l_ss - 1))

    m.observe("labor", 100 * log(l / l_ss), error_sd=0.58, match_mean=False)
    m.observe("wage", 100 * log(w / w_ss), error_sd=0.44, match_mean=False)
    m.observe("consumption_growth", 400 * (growth_gap + log(mu_ss)), error_sd=0.35)
    m.observe("inflation", 400 * (pi_hat + log(pi_ss)), error_sd=0.24)
    for maturity in ("3m", "1y", "3y", "5y", "7y", "10y"):
        m.observe(f"yield_{maturity}", error_sd=0.25)
    m.measurement_error("yield_3m", 1.00, first="1979Q4", last="1982Q4")  # the Fed targeted money, not rates
    m.measurement_error("yield_3m", 0.05, below=0.5)  # the zero lower bound
