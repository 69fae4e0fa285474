"""Amisano and Tristani (2019), "Uncertainty Shocks, Monetary Policy and Long-Term Interest Rates"."""

from numpy import exp, log

from nkbayes import Equations, Model


def amisano_tristani2019() -> Model:
    """The New Keynesian model whose productivity and policy shocks switch between two variances.

    The calibration is ILLUSTRATIVE. The paper's appendix, which this follows, gives no parameter values or data.
    """
    return Model(
        _equations,
        name="amisano_tristani2019",
        priors="amisano_tristani2019",
        solver="perturbation2",
        objective={"moments": "none", "likelihood_weight": 1},
        paper="amisano_tristani2019",
    )


def _equations(m: Equations) -> None:
    E, lead, lag, steady = m.expect, m.lead, m.lag, m.steady

    # Illustrative values, not the authors': round numbers that give moments of about the U.S. size
    beta = m.parameter("beta", 0.998, "(0, 1)")
    gamma = m.parameter("gamma", 5, "(1, inf)")  # risk aversion
    psi = m.parameter("psi", 1.3, "(1, inf)")  # one over the long-run elasticity of intertemporal substitution
    h = m.parameter("h", 0.93, "[0, 1)")  # external habit
    zeta = m.parameter("zeta", 50, "[0, inf)")  # cost of changing prices
    iota = m.parameter("iota", 0.4, "[0, 1]")  # indexation
    psi_pi = m.parameter("psi_pi", 0.5, "[0, inf)")
    psi_y = m.parameter("psi_y", 0.05, "[0, inf)")
    rho_r = m.parameter("rho_r", 0.88, "[0, 1)")
    pi_ss = m.parameter("pi_ss", 1.009, "(0, inf)")
    rho = {name: m.parameter(f"rho_{name}", x, "(-1, 1)") for name, x in {"z": 0.97, "g": 0.92, "markup": 0.5}.items()}
    sds = {"z": 0.004, "z_volatile": 0.01, "m": 0.001, "m_volatile": 0.005, "g": 0.02, "markup": 0.015, "growth": 0.005}
    sigma = {name: m.parameter(f"sigma_{name}", value, "[0, inf)") for name, value in sds.items()}
    stays = {"z_calm": 0.97, "z_volatile": 0.95, "m_calm": 0.97, "m_volatile": 0.9}
    stay = {name: m.parameter(f"stay_{name}", value, "(0, 1)") for name, value in stays.items()}
    errors = {"yield_3y": 0.25, "yield_10y": 0.15}
    error_sd = {name: m.parameter(f"error_{name}", value, "[0, inf)") for name, value in errors.items()}
    growth_ss = m.parameter("growth_ss", 1.005, "(0, inf)", from_data=exp(m.sample_mean("consumption_growth") / 400))
    phi = m.parameter("phi", 0.6, "(0, inf)", estimate=False)  # Frisch elasticity
    theta = m.parameter("theta", 6, "(1, inf)", estimate=False)  # elasticity of substitution between goods
    alpha = m.parameter("alpha", 0.7, "(0, 1]", estimate=False)  # labor's share in production
    markup_ss = m.parameter("markup_ss", 1.2, "[1, inf)", estimate=False)  # of wages
    g_share = m.parameter("g_share", 0.3, "(0, 1)", estimate=False)  # all output that is not consumed

    for name in ("z", "m"):
        m.regime(f"{name}_regime", stay_calm=stay[f"{name}_calm"], stay_volatile=stay[f"{name}_volatile"])
    z = m.shock("z", persistence=rho["z"], sd=sigma["z"], regime="z_regime", volatile_sd=sigma["z_volatile"])
    surprise = m.shock("m", sd=sigma["m"], regime="m_regime", volatile_sd=sigma["m_volatile"])
    g = g_share * exp(m.shock("g", persistence=rho["g"], sd=sigma["g"]))
    markup = markup_ss * exp(m.shock("markup", persistence=rho["markup"], sd=sigma["markup"]))
    trend = m.shock("growth", sd=sigma["growth"])  # permanent productivity

    # Output and hours are 1 in the steady state, which sets the weight of labor in utility, eta.
    r_ss, beta_tilde = log(pi_ss * growth_ss**psi / beta), beta * growth_ss ** (1 - psi)
    wage_to_surplus = (1 - 1 / theta) * alpha / markup_ss / ((1 - g_share) * (1 - h))
    eta = wage_to_surplus / (psi * (1 + 1 / phi) + (1 - psi) * wage_to_surplus)

    c, y, pi = (exp(m.variable(name, steady=log(x))) for name, x in {"c": 1 - g_share, "y": 1, "pi": pi_ss}.items())
    j, ce = m.variable("j", steady=0), m.variable("ce", steady=0)  # log(J / J_ss), and its certainty equivalent
    r = m.variable("r", steady=r_ss)

    growth, surplus, n = growth_ss * exp(trend), c - h * lag(c), (y / exp(z)) ** (1 / alpha)
    toil = 1 - eta * (1 - psi) * n ** (1 + 1 / phi)
    wage = markup * eta * psi * (1 + 1 / phi) * surplus * n ** (1 / phi) / toil
    lam, news = (toil / surplus) ** psi, lead(j + trend) - ce
    M = beta * exp((psi - gamma) * news) * lead(lam * growth**-psi) / lam
    gap = pi - pi_ss ** (1 - iota) * lag(pi) ** iota
    flow = surplus * lam / steady(surplus * lam)

    m.equation("value", exp((1 - psi) * j), (1 - beta_tilde) * flow + beta_tilde * exp((1 - psi) * ce))
    m.equation("certainty equivalent", E(exp((1 - gamma) * news)), 1)
    m.equation("Euler", E(M / lead(pi)) * exp(r), 1)
    m.equation(
        "Phillips", theta - 1 + zeta * (gap * pi - E(M * lead(gap * pi * y * growth)) / y), theta / alpha * wage * n / y
    )
    m.equation("resources", y, c + g + zeta / 2 * gap**2 * y)
    m.equation("policy", r, (1 - rho_r) * r_ss + rho_r * lag(r) + psi_pi * log(pi / pi_ss) + psi_y * log(y) + surprise)

    m.discount_factor(M / lead(pi))
    m.inflation(lead(pi))
    m.derived("ies", 1 / psi)
    m.derived("short_run_ies", (1 - h) / (1 + h) / psi)

    m.observe("output_growth", 400 * (log(y) - log(lag(y)) + log(growth)), error_sd=0.5)
    m.observe("consumption_growth", 400 * (log(c) - log(lag(c)) + log(growth)), error_sd=0.5)
    m.observe("inflation", 400 * log(pi), error_sd=0.3)
    m.observe("yield_3m", error_sd=0.1)
    for name, sd in error_sd.items():
        m.observe(name, error_sd=sd)
