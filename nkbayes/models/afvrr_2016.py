"""Andreasen, Fernández-Villaverde and Rubio-Ramírez, "The Pruned State-Space System...", draft of April 2016."""

from itertools import starmap
from typing import Any

from numpy import exp, log

from nkbayes import Equations, InputError, Model

VARIANTS = ("benchmark", "feedback", "feedback-rra", "feedback-taylor", "feedback-taylor-rra")
# The paper's Table 1: each parameter's range, and its value in each variant. One in brackets is imposed.
TABLE = {
    "beta":     ("(0, 1)",      0.9995, 0.9971, 0.9971, 0.9972, 0.9968),
    "b":        ("[0, 1)",      0.6720, 0.7073, 0.7046, 0.7149, 0.6620),  # internal habit
    "h_ss":     ("(0, 1)",      0.3427, 0.3395, 0.3391, 0.3392, 0.3385),  # hours
    "phi2":     ("(0, inf)",    0.9757, 0.6446, 0.7064, 0.5667, 0.5926),  # curvature in consumption
    "rra":      ("(0, inf)",    615.7,  23.07,  [5],    13.1617, [5]),
    "kappa":    ("[0, inf)",    5.3986, 9.7446, 7.0361, 9.1347, 8.7656),  # cost of adjusting capital
    "calvo":    ("[0, 1)",      0.8101, 0.8002, 0.8560, 0.7978, 0.8055),
    "rho_r":    ("[0, 1)",      0.6491, 0.8582, 0.7626, 0.8680, 0.8362),
    "beta_pi":  ("[0, inf)",    1.2668, 2.1708, 3.3417, 2.2720, 3.0149),
    "beta_y":   ("[0, inf)",    0.0315, 0.2294, 0.2442, 0.2286, 0.1809),
    "mu_ups":   ("(0, inf)",    1.0012, 1.0011, 1.0008, 1.0013, 1.0007),  # the trend that cheapens investment
    "mu_z":     ("(0, inf)",    1.0052, 1.0053, 1.0054, 1.0053, 1.0053),
    "rho_a":    ("(-1, 1)",     0.7450, 0.7847, 0.7733, 0.7843, 0.7059),
    "rho_g":    ("(-1, 1)",     0.8033, 0.8147, 0.9588, 0.8229, 0.8705),
    "g_share":  ("(0, 1)",      0.2062, 0.2071, 0.2060, 0.2083, 0.2209),
    "sigma_a":  ("[0, inf)",    0.0161, 0.0126, 0.0178, 0.0126, 0.0168),
    "sigma_g":  ("[0, inf)",    0.0422, 0.0524, 0.0249, 0.0517, 0.0373),
    "sigma_d":  ("[0, inf)",    0.0131, 0.0087, 0.0089, 0.0078, 0.0068),
    "pi_ss":    ("(0, inf)",    1.0121, 1.0116, 1.0094, 1.0124, 1.0166),
    "omega":    ("[0, 1]",      [0],    0.9104, [1],    0.9915, [1]),  # the share of deposits in 10-year bonds
    "beta_xhr": ("(-inf, inf)", [0],    [0],    [0],    -0.069, -0.519),  # policy's response to their excess return
}  # fmt: skip
CALIBRATION = (("delta", 0.025, "[0, 1]"), ("theta", 0.36, "(0, 1)"), ("eta", 6, "(1, inf)"), ("phi1", 4, "(1, inf)"))
CORRELATED = "consumption_growth, investment_growth, inflation, yield_3m, yield_10y, excess_return_10y"


def afvrr2016(variant: str = "benchmark") -> Model:
    """The New Keynesian model with capital and trend inflation, in which long bonds may feed back into the economy.

    In the "feedback" variants the deposit rate moves with the 10-year bond's expected excess return. With "-taylor"
    the policy rate does too, and with "-rra" risk aversion is held at 5. It is estimated on 39 moments alone.
    """
    if variant not in VARIANTS:
        raise InputError(f"Unknown variant {variant!r}. The choices are: {', '.join(VARIANTS)}.")
    return Model(
        lambda m: _equations(m, VARIANTS.index(variant)),
        name=f"afvrr2016-{variant}".removesuffix("-benchmark"),
        priors="afvrr2016",
        solver="perturbation3",
        objective={"moments": f"M+products({CORRELATED})+autoproducts", "likelihood_weight": 0},
        paper="afvrr2016",
    )


def _equations(m: Equations, column: int) -> None:
    E, lead, lag, steady = m.expect, m.lead, m.lag, m.steady

    def published(name: str, row: Any) -> Any:
        value = row[1 + column]
        imposed = isinstance(value, list)
        return m.parameter(name, value[0] if imposed else value, row[0], estimate=not imposed)

    beta, b, h_ss, phi2, rra, kappa, calvo, rho_r, beta_pi, beta_y, mu_ups, mu_z, *rest = starmap(
        published, TABLE.items()
    )
    rho_a, rho_g, g_share, sigma_a, sigma_g, sigma_d, pi_ss, omega, beta_xhr = rest
    delta, theta, eta, phi1 = (m.parameter(*entry, estimate=False) for entry in CALIBRATION)

    def reset_price(pi: Any) -> Any:
        return ((1 - calvo * pi ** (eta - 1)) / (1 - calvo)) ** (1 / (1 - eta))

    # The steady state. Quantities are divided by their trends, which grow by mu and, for capital, by mu_k.
    mu = mu_ups ** (theta / (1 - theta)) * mu_z
    mu_k, reset_ss = mu * mu_ups, reset_price(pi_ss)
    rk_ss, r_ss = mu_k / beta - 1 + delta, log(pi_ss * mu / beta)
    s_ss = (1 - calvo) * reset_ss**-eta / (1 - calvo * pi_ss**eta)
    mc_ss = (eta - 1) / eta * reset_ss * (1 - calvo * beta * pi_ss**eta) / (1 - calvo * beta * pi_ss ** (eta - 1))
    k_ss = mu_k * h_ss * (theta * mc_ss / rk_ss) ** (1 / (1 - theta))
    y_ss, i_ss = (k_ss / mu_k) ** theta * h_ss ** (1 - theta) / s_ss, k_ss * (1 - (1 - delta) / mu_k)
    c_ss, w_ss = (1 - g_share) * y_ss - i_ss, (1 - theta) * mc_ss * y_ss * s_ss / h_ss
    lam_ss = (c_ss * (1 - b / mu)) ** -phi2 * (1 - beta * b / mu)
    phi0 = lam_ss * w_ss * (1 - h_ss) ** phi1

    # Swanson's risk aversion gives the Epstein-Zin coefficient.
    habit, leisure = (1 - b / mu) / (1 - beta * b), w_ss * (1 - h_ss) / c_ss
    wealth = habit * (1 - (c_ss * (1 - b / mu)) ** (phi2 - 1)) / (1 - phi2) + leisure / (1 - phi1)
    phi3 = (rra - phi2 / (habit + phi2 / phi1 * leisure)) * wealth

    a = exp(m.shock("a", persistence=rho_a, sd=sigma_a))  # productivity
    g = g_share * y_ss * exp(m.shock("g", persistence=rho_g, sd=sigma_g))  # government spending
    d = exp(m.shock("d", sd=sigma_d))  # demand
    levels = {"c": c_ss, "i": i_ss, "k": k_ss, "y": y_ss, "h": h_ss, "pi": pi_ss, "dispersion": s_ss, "lambda": lam_ss}
    levels |= {"mc": mc_ss, "rk": rk_ss, "revenue": y_ss * reset_ss**-eta / (1 - calvo * beta * pi_ss ** (eta - 1))}
    c, i, k, y, h, pi, s, lam, mc, rk, revenue = (exp(m.variable(n, steady=log(x))) for n, x in levels.items())
    v, ce = m.variable("v", steady=0), m.variable("ce", steady=0)  # log(V / V_ss), and its certainty equivalent
    r, usual_xhr = m.variable("r", steady=r_ss), m.variable("usual_xhr", steady=0)

    surplus, capital, reset = c - b * lag(c) / mu, lag(k) / mu_k, reset_price(pi)
    u = d * ((surplus ** (1 - phi2) - 1) / (1 - phi2) + phi0 * (1 - h) ** (1 - phi1) / (1 - phi1))
    gap = i / capital - steady(i / capital)
    q = 1 / (1 - kappa * gap)
    twist = exp(-phi3 * (lead(v) - ce))
    M = beta * twist * lead(lam) / lam / mu
    staying = calvo * M * mu * lead(revenue * (pi * reset) ** eta) / reset**eta  # tomorrow's revenue at today's price

    m.discount_factor(M / lead(pi), short_rate=r)
    m.inflation(lead(pi))
    bond, aged_bond = m.log_bond_price(40), m.log_bond_price(39)
    xhr = m.variable("xhr", steady=0)
    rule = beta_pi * log(pi / pi_ss) + beta_y * log(y / y_ss) + beta_xhr * (xhr - usual_xhr)

    m.equation("value", exp(v), (1 - beta) * u / steady(u) + beta * exp(ce))
    m.equation("certainty equivalent", E(exp((1 - phi3) * (lead(v) - ce))), 1)
    m.equation("marginal utility", lam, d * surplus**-phi2 - beta * b / mu * E(twist * lead(d * surplus**-phi2)))
    m.equation("labor", d * phi0 * (1 - h) ** -phi1 / lam, (1 - theta) * mc * y * s / h)
    # The paper prints exp(r + omega · xhr), which has no solution at its own omega = 1. Its tables fit this form.
    m.equation("Euler", E(M / lead(pi)) * (exp(r) + omega * xhr), 1)
    m.equation("capital", E(M / mu_ups * lead(rk + q * (1 - delta - kappa * gap * (gap / 2 - i / capital)))), q)
    m.equation("accumulation", k, (1 - delta - kappa / 2 * gap**2) * capital + i)
    m.equation("rent", rk, theta * mc * y * s / capital)
    m.equation("production", y * s, a * capital**theta * h ** (1 - theta))
    m.equation("resources", y, c + i + g)
    m.equation("revenue", revenue, y * reset**-eta + E(staying / lead(pi)))
    m.equation("cost", revenue, eta / (eta - 1) * y * mc * reset ** (-eta - 1) + E(staying * lead(reset) / reset))
    m.equation("dispersion", s, (1 - calvo) * reset**-eta + calvo * pi**eta * lag(s))
    m.equation("policy", r, rho_r * lag(r) + (1 - rho_r) * (r_ss + rule))
    m.equation("excess return", xhr + r, E(lead(aged_bond)) - bond)
    m.equation("usual excess return", usual_xhr, 0.0001 * xhr + 0.9999 * E(lead(usual_xhr)))

    m.derived("ies", (1 - b / mu) * (mu - beta * b) / (mu + beta * b + beta * b**2 / mu) / phi2)
    m.derived("u_ss", steady(u))
    m.derived("phi3", phi3)

    # The paper has no measurement errors. These serve the filter alone, and are no part of the 39 moments.
    m.observe("consumption_growth", 400 * (log(c) - log(lag(c)) + log(mu)), error_sd=1.3)
    m.observe("investment_growth", 400 * (log(i) - log(lag(i)) + log(mu_k)), error_sd=4.5)
    m.observe("inflation", 400 * log(pi), error_sd=1.2)
    m.observe("yield_3m", error_sd=0.7)
    m.observe("yield_10y", error_sd=0.6)
    m.observe("excess_return_10y", 400 * (aged_bond - lag(bond + r)), error_sd=12)
    m.observe("government_share", 100 * log(g / y), error_sd=2)
    m.observe("hours", 100 * log(h), error_sd=0.8)
