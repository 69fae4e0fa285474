"""How often 90% intervals around the point estimate hold the truth, in the design of monte_carlo.py.

    python benchmarks/intervals.py --out runs/intervals --write docs/findings/coverage.md

Each estimate and each set of errors is saved as it arrives, so the same command resumes.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from arch.bootstrap import CircularBlockBootstrap
from arch.covariance.kernel import Bartlett
from monte_carlo import PANELS, PERIODS, markdown, model, publish
from scipy.special import ndtri

import nkbayes as nk
from nkbayes.analysis.calibrated import STEP, probes_of
from nkbayes.frequentist.calibration import surface_of
from nkbayes.frequentist.monte_carlo import template_for
from nkbayes.frequentist.point_estimate import sandwich_at
from nkbayes.frequentist.replication import sample_of
from nkbayes.frequentist.surface import Shape, Surface
from nkbayes.objective.objective import evaluator_of
from nkbayes.objective.weights import NEWEY_WEST_LAGS
from nkbayes.runs.saved import parameter_draws, problem_of
from nkbayes.runs.tasks import Arrays, Runner, Task, workers

SEED = 2  # the method was chosen on 101
STUDIES = {"A": ("A", PERIODS), "B": ("B", PERIODS), "A-0": ("A", 0), "B-0": ("B", 0)}  # by folder: the panel, and λ
METHODS = ("Newey-West", "prewhitened", "bootstrap", "calibrated")
PREMIUM = "term_premium_10y"
BLOCK, LARGEST_ROOT = 50, 0.97


class Prewhitened(Surface):
    def gradient_variance(self, shape: Shape, lags: int) -> np.ndarray:
        """Andrews and Monahan's VAR(1) filter, and then Newey and West's (1994) bandwidth."""
        added = self.through_both(shape)
        sd = np.where(added.any(axis=0), added.std(axis=0), 1.0)
        x = added / sd
        roots, vectors = np.linalg.eig(np.linalg.lstsq(x[:-1], x[1:])[0].T)
        law = (vectors * roots / np.maximum(np.abs(roots) / LARGEST_ROOT, 1) @ np.linalg.inv(vectors)).real
        recolour = sd[:, None] * np.linalg.inv(np.eye(len(law)) - law)
        return len(x) * recolour @ Bartlett(x[1:] - x[:-1] @ law.T).cov.long_run @ recolour.T


class Bootstrapped(Surface):
    def gradient_variance(self, shape: Shape, lags: int) -> np.ndarray:
        bootstrap = CircularBlockBootstrap(BLOCK, self.through_both(shape), seed=0)
        return bootstrap.cov(lambda added: added.sum(axis=0), 500)


def _premium(parameters: dict[str, float]) -> float:
    return model.solve(parameters).mean([PREMIUM]).item()


def _slope_of_premium(at: dict[str, float], name: str) -> float:
    for step in np.array([1e-6, -1e-6]) * max(abs(at[name]), 1e-3):
        try:
            return (_premium(at | {name: at[name] + step}) - _premium(at)) / step
        except (nk.SolutionError, nk.InputError):  # over an edge
            continue
    return np.nan


def errors_at(objective: nk.Objective, estimates: pd.Series, inside: np.ndarray) -> Arrays:
    """The parameters and the premium, with their errors by method. Those not `inside` their bounds have none."""
    evaluator, at = evaluator_of(objective), estimates.to_dict()
    surfaces = [Surface(evaluator), Prewhitened(evaluator), Bootstrapped(evaluator), surface_of(objective, True)]
    point = surfaces[0](surfaces[0].coordinates.of(estimates.to_numpy()))
    shape = surfaces[0].shape(point, central=True)
    slopes = np.vstack([np.eye(len(at)), [_slope_of_premium(at, name) for name in at]]) * point.slopes
    errors = []
    for surface in surfaces:
        covariance = sandwich_at(surface, shape, inside, NEWEY_WEST_LAGS)[0]
        variances = np.diag(slopes @ np.nan_to_num(covariance) @ slopes.T)
        errors.append(np.sqrt(np.where(np.append(np.isnan(np.diag(covariance)), False), np.nan, variances)))
    return {"estimate": np.append(estimates, _premium(at)), "se": np.array(errors)}


def _objective(template: nk.Objective, panel: str, seed: int, number: int) -> nk.Objective:
    return template.replace(data=sample_of(template, PANELS[panel][1], seed, number)[0])


def _errors(replication: tuple[nk.Objective, str, int, int], estimates: pd.Series, errors: pd.Series) -> Arrays:
    return errors_at(_objective(*replication), estimates, errors.notna().to_numpy())


def study(out: Path, name: str, replications: int, seed: int, cores: int | None) -> list[str]:
    (panel, shrinkage), folder = STUDIES[name], out / name
    about, persistence = PANELS[panel]
    estimated = nk.monte_carlo(
        model, periods=PERIODS, moments="M", shrinkage=shrinkage, persistence=persistence, seed=seed,
        replications=replications, cores=cores, folder=folder, resume=folder.exists(),
    )  # fmt: skip
    template = template_for(model, None, PERIODS, {"moments": "M"}).replace(shrinkage=shrinkage)
    tasks = [
        Task(f"{row[1]:06}", _errors, ((template, panel, seed, row[1]), found, estimated.standard_errors.loc[row]))
        for row, found in estimated.estimates.dropna().iterrows()
    ]
    with workers(None, cores, len(tasks)) as pool:
        results = Runner(pool, folder / "errors").gather(tasks)

    truth = pd.concat([estimated.truth, pd.Series({PREMIUM: _premium({})})])
    gaps = np.array([result["estimate"] for result in results]) - truth.to_numpy()
    reach = ndtri(0.95) * np.array([result["se"] for result in results])
    table = pd.DataFrame(100 * (np.abs(gaps[:, None]) <= reach).sum(axis=0).T / replications, truth.index, METHODS)
    table["at 99%"] = 100 * (np.abs(gaps) <= reach[:, -1] * ndtri(0.995) / ndtri(0.95)).sum(axis=0) / replications
    table["none"] = 100 - 100 * np.isfinite(reach[:, -1]).sum(axis=0) / replications
    table["width"] = np.nanmedian(reach[:, -1], axis=0) / np.quantile(np.abs(gaps), 0.9, axis=0)
    table["bias"], table["s.d."] = gaps.mean(axis=0), gaps.std(axis=0, ddof=1)
    table = table[truth.notna()]

    forms = ["{:.1f}"] * (len(table.columns) - 2) + ["{:.2g}"] * 2
    rows = {f"`{row}`": list(map(str.format, forms, figures)) for row, figures in table.iterrows()}
    medians = table.drop(PREMIUM).median().loc[:"at 99%"]
    rows["**median parameter**"] = [f"**{median:.1f}**" for median in medians] + [""] * 4
    converged = int(estimated.fits["converged"].sum())
    caption = f"**Panel {panel}, {about}, λ = {shrinkage}.** {replications} replications; {converged} converged."
    return [caption, markdown("", rows, list(table))]


def link(run: Path) -> pd.DataFrame:
    """A run's calibrated 90% bands, beside normal intervals around its mode, as the study has them."""
    posterior = nk.load_run(run)
    problem = problem_of(posterior)
    probes = probes_of(problem, parameter_draws(posterior))
    near = pd.DataFrame(probes.points)
    near[PREMIUM] = [nk.Results(problem.objective, at).moments(PREMIUM).values[0].item() for at in probes.points]
    reach = ndtri(0.95) * np.sqrt(probes.factors @ (near[1:] - near.loc[0]) ** 2) / STEP
    table = pd.DataFrame({"mode_lower": near.loc[0] - reach, "mode_upper": near.loc[0] + reach})
    table[["lower", "upper"]] = nk.sandwich(posterior, calibrated=True)[["corrected_lower", "corrected_upper"]]
    premium = nk.Results(posterior, draws=400, calibrated=True).moments(PREMIUM).table()
    table.loc[PREMIUM, ["lower", "upper"]] = premium.loc[("mean", PREMIUM), ["lower", "upper"]]
    return table.assign(ratio=(table["upper"] - table["lower"]) / (2 * reach))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    task = parser.add_mutually_exclusive_group(required=True)
    task.add_argument("--out", type=Path, help="the studies' folder")
    task.add_argument("--link", type=Path, metavar="RUN", help="compare this run's calibrated draws with its mode")
    parser.add_argument("--write", type=Path, help="a page whose results are replaced; otherwise they are printed")
    parser.add_argument("--replications", type=int, default=400, help="of the true model with shrinkage")
    parser.add_argument("--others", type=int, default=100, help="replications of each of the other studies")
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--cores", type=int)
    given = parser.parse_args()
    if given.link:
        print(link(given.link).to_string(float_format="{:.4g}".format))
        return
    parts = []
    for name in given.studies:
        replications = given.replications if name == "A" else given.others
        parts += study(given.out, name, replications, given.seed, given.cores)
    publish("\n\n".join(parts), given.write)


if __name__ == "__main__":
    main()
