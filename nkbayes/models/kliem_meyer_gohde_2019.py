"""Kliem and Meyer-Gohde (2019), "(Un)expected Monetary Policy Shocks and Term Premia"."""

from typing import Any

from numpy import exp, log

from nkbayes import Equations, Model

# Their prior on means: the variance of inflation's, and of the yield curve's level, slope and curvature.
MEANS = {
    "mean(inflation)": 0.1,
    "mean(yield_3m/3 + yield_2y/3 + yield_10y/3)": 0.22,
    "mean(yield_3m - yield_10y)": 0.12,
    "mean(2*yield_2y - yield_3m - yield_10y)": 0.09,
}
VARIANCES = "dynare(output_growth, consumption_growth, investment_growth, inflation, yield_3m)"


def kliem_meyer_gohde2019() -> Model:
    """The medium-scale New Keynesian model with real and nominal long-run risk, at the published posterior mode."""
    weights = {name: 1 / variance for name, variance in MEANS.items()}
    return Model(
        _equations,
        name="kliem_meyer_gohde2019",
        priors="kliem_meyer_gohde2019",
        solver="risk-adjusted",
        objective={"moments": [*MEANS, VARIANCES], "weights": weights, "likelihood_weight": 1, "presample": 0},
        paper="kliem_meyer_gohde2019",
    )


def _equations(m: Equations) -> None:
    E, lead, lag, steady = m.expect, m.lead, m.lag, m.steady

    # The paper's Table 2
    rra = m.parameter("rra", 89.86, "(0, inf)")
    calvo = m.parameter("calvo", 0.853, "[0, 1)")
    nu = m.parameter("nu", 1.417, "[0, inf)")  # cost of adjusting investment
    b = m.parameter("b", 0.685, "[0, 1)")  # external habit
    ies = m.parameter("ies", 0.089, "(0, inf)")
    pi_ss = m.parameter("pi_ss", 1.01038, "(0, inf)")
    rho_r = m.parameter("rho_r", 0.754, "[0, 1)")
    eta_pi = m.parameter("eta_pi", 3.124, "[0, inf)")
    eta_y = m.parameter("eta_y", 0.156, "[0, inf)")
    zeta = m.parameter("zeta", 0.0021, "[0, 1)")  # how the inflation target follows inflation
    persistences = {"a": 0.366, "d": 0.82, "i": 0.956, "g": 0.91, "pi": 0.934, "z": 0.63, "omega": 0.928}
    rho = {name: m.parameter(f"rho_{name}", value, "(-1, 1)") for name, value in persistences.items()}
    sds = {"a": 2.333, "d": 4.878, "i": 2.516, "m": 0.561, "g": 2.01, "pi": 0.167, "z": 0.345, "omega": 9.766}
    sigma = {name: m.parameter(f"sigma_{name}", percent / 100, "[0, inf)") for name, percent in sds.items()}
    errors = {"yield_1y": 0.185, "yield_2y": 0.084, "yield_3y": 0.078, "yield_5y": 0.152, "yield_10y": 0.287}
    errors |= {"rate_forecast_3m": 0.456, "rate_forecast_1y": 0.738}
    error_sd = {name: m.parameter(f"error_{name}", value, "[0, inf)") for name, value in errors.items()}

    # Its Table 1
    growth = m.parameter("growth", 0.0054, estimate=False)
    cheapening = m.parameter("cheapening", 0.0008, estimate=False)  # of investment goods
    alpha = m.parameter("alpha", 1 / 3, "(0, 1)", estimate=False)
    delta = m.parameter("delta", 0.025, "[0, 1]", estimate=False)
    theta = m.parameter("theta", 6, "(1, inf)", estimate=False)  # elasticity of substitution between goods
    beta = m.parameter("beta", 0.99, "(0, 1)", estimate=False)
    l_ss = m.parameter("l_ss", 1 / 3, "(0, 1)", estimate=False)
    chi = (1 / l_ss - 1) / m.parameter("frisch", 0.5, "(0, inf)", estimate=False)
    g_share = m.parameter("g_share", 0.19, "(0, 1)", estimate=False)

    def reset_price(pi: Any) -> Any:
        return ((1 - calvo * pi ** (theta - 1)) / (1 - calvo)) ** (1 / (1 - theta))

    # The steady state, in which a fixed cost takes all profit
    mu_k_ss, reset_ss, unspent = exp(growth + cheapening), reset_price(pi_ss), 1 - b / exp(growth)
    rk_ss, r_ss, gamma = mu_k_ss / beta - 1 + delta, log(pi_ss / beta) + growth, unspent / ies
    s_ss = (1 - calvo) * reset_ss**-theta / (1 - calvo * pi_ss**theta)
    mc_ss = reset_ss * (1 - 1 / theta) * (1 - calvo * beta * pi_ss**theta) / (1 - calvo * beta * pi_ss ** (theta - 1))
    k_ss = mu_k_ss * l_ss * (alpha * mc_ss / rk_ss) ** (1 / (1 - alpha))
    gross_ss, i_ss = (k_ss / mu_k_ss) ** alpha * l_ss ** (1 - alpha), k_ss * (1 - (1 - delta) / mu_k_ss)
    y_ss = mc_ss * gross_ss
    c_ss, w_ss = (1 - g_share) * y_ss - i_ss, (1 - alpha) * y_ss / l_ss
    lam_ss, leisure = (c_ss * unspent) ** -gamma, w_ss * (1 - l_ss) / c_ss
    psi = w_ss * lam_ss * (1 - l_ss) ** chi
    wealth = unspent * (1 - (c_ss * unspent) ** (gamma - 1)) / (1 - gamma) + leisure / (1 - chi)
    sigma_ez = (rra - gamma / (unspent + gamma / chi * leisure)) * wealth  # from Swanson's risk aversion

    # Productivity, demand, investment, government, growth and the fixed cost; then policy and its inflation target
    a, d, e_i, g, z, omega = (
        exp(m.shock(n, persistence=rho[n], sd=sigma[n])) for n in ("a", "d", "i", "g", "z", "omega")
    )
    surprise, target_news = m.shock("m", sd=sigma["m"]), m.shock("pi_star", sd=sigma["pi"])
    levels = {"c": c_ss, "investment": i_ss, "k": k_ss, "y": y_ss, "l": l_ss, "pi": pi_ss, "dispersion": s_ss, "q": 1}
    levels |= {"lambda": lam_ss, "mc": mc_ss, "rk": rk_ss, "gross": gross_ss, "mu": exp(growth), "change": mu_k_ss}
    levels |= {"revenue": y_ss * reset_ss**-theta / (1 - calvo * beta * pi_ss ** (theta - 1))}
    c, i, k, y, l, pi, s, q, lam, mc, rk, gross, mu, change, revenue = (
        exp(m.variable(name, steady=log(level))) for name, level in levels.items()
    )
    v, ce = m.variable("v", steady=0), m.variable("ce", steady=0)  # log(V / V_ss), and its certainty equivalent
    r, next_target = m.variable("r", steady=r_ss), m.variable("next_target", steady=0)

    surplus, capital, reset = c - b * lag(c) / mu, lag(k) / mu / exp(cheapening), reset_price(pi)
    u = d * ((surplus ** (1 - gamma) - 1) / (1 - gamma) + psi * (1 - l) ** (1 - chi) / (1 - chi))
    M = beta * exp(-sigma_ez * (lead(v) - ce)) * lead(lam / mu) / lam
    staying = calvo * M * lead(mu * revenue * (pi * reset) ** theta) / reset**theta
    kept, slope = 1 - nu / 2 * (change - mu_k_ss) ** 2, nu * (change - mu_k_ss) * change
    target = lag(next_target) + target_news  # a year's inflation, less its steady state
    rule = log(pi / pi_ss) + eta_y / 4 * log(y / y_ss) + eta_pi * (log(pi / pi_ss) - target / 4)

    m.equation("value", exp(v), (1 - beta) * u / steady(u) + beta * exp(ce))
    m.equation("certainty equivalent", E(exp((1 - sigma_ez) * (lead(v) - ce))), 1)
    m.equation("marginal utility", lam, d * surplus**-gamma)
    m.equation("labor", d * psi * (1 - l) ** -chi / lam, (1 - alpha) * mc * gross / l)
    m.equation("Euler", E(M / lead(pi)) * exp(r), 1)
    m.equation("capital", E(M / exp(cheapening) * lead(rk + (1 - delta) * q)), q)
    m.equation("investment", q * e_i * (kept - slope) + E(M / exp(cheapening) * lead(q * e_i * slope * change)), 1)
    m.equation("investment growth", change, i / lag(i) * mu * exp(cheapening))
    m.equation("accumulation", k, (1 - delta) * capital + e_i * kept * i)
    m.equation("trend", mu, exp(growth) * z)
    m.equation("rent", rk, alpha * mc * gross / capital)
    m.equation("production", gross, a * capital**alpha * l ** (1 - alpha))
    m.equation("output", y * s, gross - (gross_ss - y_ss * s_ss) * omega)
    m.equation("resources", y, c + i + g_share * y_ss * g)
    m.equation("revenue", revenue, y * reset**-theta + E(staying / lead(pi)))
    m.equation("cost", revenue, y * mc * reset ** (-theta - 1) / (1 - 1 / theta) + E(staying * lead(reset) / reset))
    m.equation("dispersion", s, (1 - calvo) * reset**-theta + calvo * pi**theta * lag(s))
    m.equation("policy", r, rho_r * lag(r) + (1 - rho_r) * (r_ss + rule) + surprise / 4)
    m.equation("target", next_target, rho["pi"] * target + 4 * zeta * log(pi / pi_ss))

    m.discount_factor(M / lead(pi))
    m.inflation(lead(pi))
    m.trending("output_level", y, growth=mu)
    m.derived("gamma", gamma)
    m.derived("sigma_ez", sigma_ez)

    m.observe("output_growth", 400 * (log(y) - log(lag(y)) + log(mu)))
    m.observe("consumption_growth", 400 * (log(c) - log(lag(c)) + log(mu)))
    m.observe("investment_growth", 400 * log(change))
    m.observe("inflation", 400 * log(pi))
    m.observe("yield_3m")
    for name, sd in error_sd.items():
        m.observe(name, error_sd=sd, optional=name.startswith("rate_forecast"))
