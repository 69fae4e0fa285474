"""The Monte Carlo study of Andreasen (2024), online appendix 4.7, beside the published figures.

    python benchmarks/monte_carlo.py --minutes 20 --out runs/monte-carlo --write docs/reference/monte-carlo.md

The time is split between the two panels. This file also serves as a model: nkbayes monte-carlo --model FILE.
"""

import argparse
import re
from pathlib import Path

import pandas as pd
from numpy import exp, log

import nkbayes as nk
from nkbayes.cli.options import executor_at
from nkbayes.frequentist.study import Study, with_errors

PERIODS = 250
SHRINKAGES = {"λ = 0": 0.0, "λ = T": float(PERIODS), "λ = 10⁶": 1e6}
PANELS = {"A": ("the true model", {}), "B": ("technology less persistent than its agents believe", {"a": 0.8})}

# The appendix's Table 1: three biases and three standard deviations, or three figures, by shrinkage.
PUBLISHED = {
    "A": {
        "chi": "0.005 0.076 -0.009 0.102 0.230 0.226",
        "calvo": "0.010 0.030 0.013 0.040 0.053 0.057",
        "phi_pi": "0.026 0.092 0.128 0.073 0.147 0.147",
        "phi_dc": "-0.001 0.019 0.053 0.045 0.143 0.145",
        "pi_ss": "0.000 0.001 -0.001 0.002 0.005 0.004",
        "rho_mu": "0.051 -0.141 -0.271 0.106 0.191 0.212",
        "sigma_mu": "0.000 0.001 0.000 0.000 0.001 0.001",
        "rho_a": "-0.001 0.005 0.002 0.004 0.006 0.005",
        "sigma_a": "0.000 -0.001 -0.001 0.001 0.001 0.001",
        "relative_rmsb": "0.041 0.212 0.214",
        "state_rmse": "0.0066 0.0269 0.0327",
    },
    "B": {
        "chi": "-0.339 -0.084 -0.181 0.347 0.192 0.132",
        "calvo": "-0.010 -0.079 -0.043 0.079 0.193 0.141",
        "phi_pi": "0.004 0.175 0.316 0.100 0.217 0.287",
        "phi_dc": "-0.015 0.023 0.148 0.091 0.184 0.279",
        "pi_ss": "0.000 -0.001 -0.002 0.004 0.002 0.002",
        "rho_mu": "0.120 0.035 -0.239 0.151 0.213 0.313",
        "sigma_mu": "0.000 0.000 0.000 0.000 0.001 0.001",
        "relative_rmsb": "0.116 0.087 0.350",
        "state_rmse": "0.0346 0.0159 0.0223",
    },
}


def _reduced(m: nk.Equations) -> None:
    """The 2024 model with two shocks, and without habits or sticky wages. Written out, it has half the states."""
    E, lead, lag = m.expect, m.lead, m.lag
    chi = m.parameter("chi", 2.0, "(0, 50]")
    calvo = m.parameter("calvo", 0.75, "[0, 1)")
    phi_pi = m.parameter("phi_pi", 1.25, "[0, 10]")
    phi_dc = m.parameter("phi_dc", 0.25, "[0, 10]")
    pi_ss = m.parameter("pi_ss", 1.005, "[0.95, 1.1]")
    rho_mu, sigma_mu = m.parameter("rho_mu", 0.5, "(-1, 1)"), m.parameter("sigma_mu", 0.001, "[0, inf)")
    rho_a, sigma_a = m.parameter("rho_a", 0.98, "(-1, 1)"), m.parameter("sigma_a", 0.01, "[0, inf)")
    alpha, beta, varphi, eta, rra, mu_ss, theta, delta, l_ss = -100, 0.9925, 0.075, 6, 10, 1.0055, 0.4, 0.025, 1 / 3

    beta_tilde = beta * mu_ss ** (1 - chi)
    k = l_ss * 10 ** (1 / (1 - theta))
    y_ss = k**theta * l_ss ** (1 - theta)
    c_ss = y_ss - delta * k
    w_ss = (eta - 1) / eta * (1 - theta) * y_ss / l_ss
    phi0 = w_ss * c_ss**-chi * (1 - l_ss) ** (1 / varphi)
    xi = (1 - theta + eta * theta) * (eta - 1) * calvo / ((1 - calvo) * (1 - theta) * (1 - calvo * beta_tilde))
    u_ss = alpha * c_ss ** (1 - chi) / (rra - chi / (1 + chi * varphi * w_ss * (1 - l_ss) / c_ss))

    mu_hat = m.shock("mu", persistence=rho_mu, sd=sigma_mu)
    a_hat = m.shock("a", persistence=rho_a, sd=sigma_a)
    c_hat, pi_hat, e = (m.variable(name, steady=0) for name in ("c", "pi", "e"))

    c, p, mu = c_ss * exp(c_hat), exp(pi_hat), mu_ss * exp(mu_hat)
    y = (c + delta * k) / (1 - xi / 2 * (p - 1) ** 2)
    l = (y / (exp(a_hat) * k**theta)) ** (1 / (1 - theta))
    mc = phi0 * (1 - l) ** (-1 / varphi) * c**chi * l / ((1 - theta) * y)
    leisure = phi0 * ((1 - l) ** (1 - 1 / varphi) - (1 - l_ss) ** (1 - 1 / varphi)) / (1 - 1 / varphi)
    u = u_ss + (c ** (1 - chi) - c_ss ** (1 - chi)) / (1 - chi) + leisure
    v = (1 - beta_tilde) * u / u_ss + beta_tilde * exp(e / (1 - alpha))

    next_v = lead(v * exp((1 - chi) * mu_hat))
    M = beta * (exp(e / (1 - alpha)) / next_v) ** alpha * (lead(c * mu) / c) ** -chi / lead(pi_ss * p)
    growth_gap = c_hat - lag(c_hat) + mu_hat
    R = pi_ss * mu_ss**chi / beta * E(exp(lead(phi_pi * pi_hat + phi_dc * growth_gap)))
    future_cost = E(xi * M * lead(pi_ss * p * (p - 1) * p * y * mu) / y)
    m.equation("value", E(next_v ** (1 - alpha)), exp(e))
    m.equation("Euler", E(M) * R, 1)
    m.equation("Phillips", (xi * (p - 1) * p - (1 - eta) - future_cost) / (eta * mc), 1)
    m.discount_factor(M)

    m.observe("labor", 100 * log(l / l_ss), error_sd=0.58, match_mean=False)
    m.observe("consumption_growth", 400 * (growth_gap + log(mu_ss)), error_sd=0.35)
    m.observe("inflation", 400 * (pi_hat + log(pi_ss)), error_sd=0.24)
    for maturity in ("3m", "1y", "3y", "5y", "7y", "10y"):
        m.observe(f"yield_{maturity}", error_sd=0.25)


model = nk.Model(_reduced, name="andreasen2024-reduced", solver="perturbation3")


def markdown(corner: str, rows: dict[str, list[str]], headings: list[str]) -> str:
    lines = [[corner, *headings], ["---"] * (len(headings) + 1), *([name, *cells] for name, cells in rows.items())]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _panel(panel: str, study: Study) -> list[str]:
    table, summary = with_errors(study.table()), with_errors(study.summary())
    published = {name: text.split() for name, text in PUBLISHED[panel].items()}
    names = list(study.truth.dropna().index)
    headings = [heading for label in SHRINKAGES for heading in (label, "paper")]

    def beside(ours: pd.Series, paper: list[str]) -> list[str]:
        return [cell for pair in zip(ours, paper, strict=True) for cell in pair]

    parts = [f"## Panel {panel}: {PANELS[panel][0]}", f"{study.replications} replications."]
    for title, column, place in (("bias", "bias", slice(3)), ("standard deviation", "sd", slice(3, 6))):
        rows = {
            f"`{name}` = {study.truth[name]:g}": beside(table[column][:, name], published[name][place])
            for name in names
        }
        parts.append(markdown(title, rows, headings))
    overall = {f"`{name}`": beside(summary[name], published.get(name, [""] * 3)) for name in summary}
    rejections = {f"`{name}`": list(table["rejection"][:, name]) for name in names}
    return [*parts, markdown("overall", overall, headings), markdown("5% test rejects", rejections, list(SHRINKAGES))]


def publish(text: str, path: Path | None) -> None:
    """Print it, or put it in the place that a page marks for results."""
    if path is None:
        print(text)
        return
    pattern = r"(?s)(?<=<!-- results -->\n).*(?=<!-- end of results -->)"
    page, found = re.subn(pattern, lambda _: f"{text}\n", path.read_text(encoding="utf-8"))
    if not found:
        raise SystemExit(f"{path} has no place marked for the results. The study is kept.")
    path.write_text(page, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--out", type=Path, required=True, help="a study found there is extended")
    parser.add_argument("--write", type=Path, help="a page whose results are replaced; otherwise they are printed")
    parser.add_argument("--cores", type=int)
    parser.add_argument("--scheduler")
    given = parser.parse_args()

    parts = []
    with executor_at(given.scheduler) as executor:
        for panel, (_, persistence) in PANELS.items():
            resume = (given.out / panel).exists()
            study = nk.monte_carlo(
                model, periods=PERIODS, moments="M", shrinkage=list(SHRINKAGES.values()), persistence=persistence,
                seed=1, minutes=given.minutes / len(PANELS), cores=given.cores, executor=executor,
                folder=given.out / panel, resume=resume,
            )  # fmt: skip
            parts += _panel(panel, study)
    publish("\n\n".join(["Simulation errors are in parentheses.", *parts]), given.write)


if __name__ == "__main__":
    main()
