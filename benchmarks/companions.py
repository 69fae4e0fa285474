"""Write docs/reference/replication-companions.md. The page's words are in companions.md.j2."""

from collections.abc import Iterable
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from measure import HERE, markdown
from unrounding import closest_point

import nkbayes as nk
from nkbayes.bayes.priors import with_priors
from nkbayes.models.afvrr_2016 import TABLE, VARIANTS
from nkbayes.objective.objective import evaluator_of
from nkbayes.objective.weights import long_run_covariance
from nkbayes.sampling.frame import PriorFrame
from nkbayes.sampling.mode import climb, curvature
from nkbayes.sampling.target import Target

PREMIUM = "neutral_term_premium_10y"
SAMPLES, PERIODS = 2000, 400
# Near the Amisano-Tristani model's posterior mode on U.S. data
CURVED = {"zeta": 150, "psi_pi": 0.33, "rho_z": 0.98, "sigma_z": 0.006, "sigma_z_volatile": 0.016, "sigma_markup": 0.06}

# As printed, by variant. Logs of ratios are multiplied by 100, as the models have them.
AFVRR_DERIVED = {
    "ies": "0.053 0.063 0.058 0.067 0.095",
    "u_ss": "-2.273 -1.670 -1.774 -1.561 -1.565",
    "phi3": "-1466.0 -70.89 -13.36 -43.54 -14.12",
}
AFVRR_MOMENTS = {
    "consumption_growth": ("2.350 2.378 2.337 2.424 2.271", "2.701 2.668 2.633 2.687 2.714"),
    "investment_growth": ("2.847 2.817 2.650 2.943 2.535", "8.687 8.938 8.747 8.873 8.889"),
    "inflation": ("3.404 3.323 3.329 3.323 3.471", "2.669 2.709 2.509 2.709 2.640"),
    "yield_3m": ("5.567 5.495 5.471 5.482 5.596", "2.520 2.547 2.450 2.510 2.572"),
    "yield_10y": ("6.924 6.919 6.808 6.841 6.982", "2.282 2.057 2.171 2.052 2.193"),
    "excess_return_10y": ("2.090 1.492 1.362 1.386 1.422", "12.930 12.683 9.167 12.322 7.977"),
    "government_share": ("-157.8 -157.6 -157.6 -157.6 -157.7", "8.264 9.300 10.449 9.438 9.663"),
    "hours": ("-108.3 -108.3 -108.3 -108.3 -108.3", "2.396 1.892 2.432 1.869 2.124"),
    PREMIUM: ("145.20 150.19 139.82 142.96 142.23", "115.88 114.37 93.39 110.06 131.56"),
}
# Table 2's correlations in the data, of its first six series, by rows of the upper triangle
AFVRR_CORRELATIONS = """
    0.594 -0.362 -0.278 -0.178  0.271
          -0.242 -0.265 -0.153  0.021
                  0.628  0.479 -0.249
                         0.861 -0.233
                               -0.121
"""
AFVRR_RATES = ["yield_3m", "yield_10y", "excess_return_10y"]
KMG_MOMENTS = {
    "output_growth": ("0.540", "0.790"),
    "consumption_growth": ("0.540", "0.545"),
    "investment_growth": ("0.620", "2.253"),
    "inflation": ("2.469", "1.117"),
    "yield_3m": ("5.144", "2.461"),
    "yield_1y": ("5.515", "2.174"),
    "yield_2y": ("5.900", "1.886"),
    "yield_3y": ("6.107", "1.682"),
    "yield_5y": ("6.360", "1.383"),
    "yield_10y": ("7.014", "0.927"),
    "real_yield_10y": ("3.73", "0.72"),
    "neutral_term_premium_1y": ("37.36", "8.83"),
    "neutral_term_premium_5y": ("129.06", "31.37"),
    PREMIUM: ("202.69", "37.85"),
    "neutral_real_term_premium_10y": ("138.88", "26.26"),
    "neutral_inflation_premium_10y": ("63.46", "11.61"),
}


def beside(printed: str, *ours: float, absolute: float = 0.0, relative: float = 0.0) -> str:
    """Ours have the printed digits. With a tolerance, one is bold if it is outside and prints differently."""
    tolerance = absolute + relative * abs(float(printed)) or np.inf
    cells = [printed]
    for value in ours:
        text = f"{value:.{len(printed.partition('.')[2])}f}"
        cells.append(text if text == printed or abs(value - float(printed)) <= tolerance else f"**{text}**")
    return " / ".join(cells)


def _afvrr_moments(solution: nk.Solution) -> np.ndarray:
    """(series, 2), in the paper's units."""
    names = list(AFVRR_MOMENTS)
    return np.column_stack([solution.mean(names), solution.sd(names)]) * [[100 if n == PREMIUM else 1] for n in names]


def _afvrr_unrounded(variant: str) -> nk.Solution:
    """At the point that rounds to the variant's column of Table 1 and is closest to its means and s.d."""
    model, column = nk.models.afvrr2016(variant), VARIANTS.index(variant)
    published = np.array([[float(text.split()[column]) for text in pair] for pair in AFVRR_MOMENTS.values()])
    units = np.column_stack([[0.5 if name == PREMIUM else 0.005 for name in AFVRR_MOMENTS], 0.002 * published[:, 1]])
    half_digits = {name: 5e-5 for name, row in TABLE.items() if not isinstance(row[1 + column], list)}

    def gaps(point: dict[str, float]) -> np.ndarray:
        return ((_afvrr_moments(model.solve(point)) - published) / units).ravel()

    return model.solve(closest_point(gaps, model.parameters, half_digits))


def afvrr() -> dict[str, str]:
    solutions = [nk.models.afvrr2016(variant).solve() for variant in VARIANTS]
    pairs = zip(solutions, map(_afvrr_unrounded, VARIANTS), strict=True)
    moments = np.array([[_afvrr_moments(solution) for solution in pair] for pair in pairs])

    def row(name: str, printed: str, ours: Iterable[Iterable[float]], **tolerance: float) -> list[str]:
        cells = (beside(text, *values, **tolerance) for text, values in zip(printed.split(), ours, strict=True))
        return [f"`{name}`", *cells]

    derived = [row(n, text, ([s.derived[n]] for s in solutions), relative=1e-3) for n, text in AFVRR_DERIVED.items()]
    means, sds = [], []
    for number, (name, (mean, sd)) in enumerate(AFVRR_MOMENTS.items()):
        tolerance = {"relative": 0.1} if name == PREMIUM else {"absolute": 0.15}
        means.append(row(name, mean, moments[:, :, number, 0], **tolerance))
        sds.append(row(name, sd, moments[:, :, number, 1], relative=0.1))

    # Means are of second order, where the printed deposit rate is ours with omega times the steady gross rate.
    feedback = nk.models.afvrr2016("feedback")
    gross_rate = np.exp(feedback.solve(solver="perturbation1").mean("r").item())
    as_printed = feedback.solve({"omega": feedback.parameters["omega"] * gross_rate}).mean("inflation").item()
    tables = {"table_1": derived, "means": means, "sds": sds}
    return {key: markdown(["", *VARIANTS], rows) for key, rows in tables.items()} | {
        "printed_inflation": f"{as_printed:.2f}"
    }


def afvrr_datings() -> dict[str, pd.DataFrame]:
    """The shipped data, whose rates are those of each quarter's end, and the same with those of its start."""
    longer = nk.load_us("1961Q2", paper="afvrr2016")
    return {"end of quarter": longer[1:], "start of quarter": longer.assign(**longer[AFVRR_RATES].shift())[1:]}


def afvrr_dating() -> dict[str, str]:
    model, published = nk.models.afvrr2016(), np.array(AFVRR_CORRELATIONS.split(), dtype=float)
    rows = [
        ["Correlation of `consumption_growth` and `excess_return_10y`", f"{published[4]:.2f}"],
        ["R.m.s. gap in the data's 15 correlations", ""],
        ["T times the first step's distance, at the printed estimates", "about 16.93"],
    ]
    for data in afvrr_datings().values():
        ours = data[list(model.observables[:6])].corr().to_numpy()[np.triu_indices(6, 1)]
        objective = nk.Objective(model, data)
        moments, series = objective.evaluate().moments, evaluator_of(objective).moment_prior.by_period
        variances = np.diag(long_run_covariance(series, 10, None))
        distance = len(data) * ((moments["sample"] - moments["model"]) ** 2 / variances).sum()
        for row, value in zip(rows, (ours[4], np.sqrt(np.mean((ours - published) ** 2)), distance), strict=True):
            row.append(f"{value:.2f}")
    return {"dating": markdown(["", "published", *afvrr_datings()], rows)}


def afvrr_gmm() -> dict[str, str]:
    model = nk.models.afvrr2016()
    found = nk.gmm(nk.Objective(model, afvrr_datings()["start of quarter"]))
    rows = [
        ["T times the first step's distance", "16.93", f"{-2 * found.first_step.objective:.2f}"],
        ["J, on 20 degrees of freedom", "16.5", f"{found.j_statistic:.1f}"],
        ["its p-value", "0.685", f"{found.p_value:.3f}"],
    ]
    for name, (estimate, error) in found.table().iterrows():
        rows.append([f"`{name}` (s.e.)", f"{model.parameters[name]:g}", f"{estimate:.5g} ({error:.2g})"])
    return {
        "gmm": markdown(["", "published", "ours"], rows),
        "gmm_notes": "\n".join(f"- {line}" for line in found.notes),
    }


def kliem_meyer_gohde() -> dict[str, Any]:
    model = nk.models.kliem_meyer_gohde2019()
    paths = model.solve().simulate(100 * SAMPLES, list(KMG_MOMENTS), seed=0)
    rows = []
    for name, (mean, sd) in KMG_MOMENTS.items():
        unit, tolerance = (100, {"relative": 0.1}) if "premium" in name else (1, {"absolute": 0.3})
        samples = paths[name].to_numpy().reshape(SAMPLES, 100) * unit / (4 if "growth" in name else 1)
        ours = np.median(samples.mean(axis=1)), np.median(samples.std(axis=1, ddof=1))
        rows.append([f"`{name}`", beside(mean, ours[0], **tolerance), beside(sd, ours[1], relative=0.15)])

    results = nk.Results(nk.Objective(model, nk.load_us(paper="kliem_meyer_gohde2019")))
    guided = results.forward_guidance("m", [0, 0, 0, 0, -0.5], ["real_yield_3m", "real_yield_10y"])
    short, long = 100 * guided.values[:, 0].to_numpy()
    premium = results.history(PREMIUM, smoothed=True).table()["model"][PREMIUM]["1984Q1":"2005Q4"]
    fit = results.history(model.observables[5:10], smoothed=True).table().groupby("series").corr()
    text = [
        ["A cut of 50 basis points, announced a year ahead: the 3-month real yield", beside("-30", short, short / 4)],
        ["The same: the 10-year real yield", beside("-3", long, long / 4)],
        ["S.d. of the smoothed 10-year premium, 1984–2005, in percent", beside("0.943", premium.std())],
        ["Least correlation of a smoothed yield with the data", beside("0.99", fit.min().min())],
    ]
    return {
        "predictive": markdown(["", "mean", "s.d."], rows),
        "text": markdown(["", ""], text),
        "samples": f"{SAMPLES:,}",
    }


def _recovered(model: nk.Model, solver: str) -> tuple[list[list[str]], str]:
    """By parameter, the truth and the estimate; and how often the regimes are told right."""
    regimes = ["z_regime", "m_regime"]
    data = model.solve(solver=solver).simulate(PERIODS, [*model.observables, *regimes], seed=1, measurement_errors=True)
    problem = with_priors(nk.Objective(model, data, solver=solver))
    target = Target(PriorFrame(problem), fine=True)
    mode = climb(target, target(np.zeros(len(problem.priors))))
    sds = np.diag(mode.slopes) * np.sqrt(np.diag(np.linalg.inv(curvature(target, mode))))
    rows = []
    for name, estimate, sd in zip(problem.priors, mode.solved["theta"][0], sds, strict=True):
        truth, text = model.parameters[name], f"{estimate:.4g} ({sd:.2g})"
        rows.append([f"`{name}`", f"{truth:g}", text if abs(estimate - truth) < 3 * sd else f"**{text}**"])
    results = nk.Results(problem.objective, dict(zip(problem.priors, mode.solved["theta"][0], strict=True)))
    right = (results.regime_probabilities(smoothed=True).values.to_numpy().T > 0.5) == (data[regimes] > 0)
    return rows, " and ".join(f"{share:.0%} (`{name}`)" for name, share in right.mean().items())


def amisano_tristani() -> dict[str, Any]:
    model = nk.models.amisano_tristani2019()
    (usual, regimes), curved = _recovered(model, "perturbation2"), model.with_parameters(CURVED)
    second, first = (_recovered(curved, solver)[0] for solver in ("perturbation2", "perturbation1"))
    rows = [[*a, *b[1:], c[2]] for a, b, c in zip(usual, second, first, strict=True)]
    header = ["", "truth", "mode (s.d.)", "curved truth", "mode (s.d.)", "at first order"]
    return {"recovery": markdown(header, rows), "regimes": regimes, "periods": PERIODS}


if __name__ == "__main__":
    figures = afvrr() | kliem_meyer_gohde() | amisano_tristani() | afvrr_dating() | afvrr_gmm()
    template = jinja2.Template((HERE / "companions.md.j2").read_text("utf-8"), undefined=jinja2.StrictUndefined)
    page = template.render(figures)
    (HERE.parent / "docs" / "reference" / "replication-companions.md").write_text(page + "\n", encoding="utf-8")
