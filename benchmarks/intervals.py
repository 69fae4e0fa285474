"""How often 90% intervals around the point estimate hold the truth, in the design of monte_carlo.py.

    python benchmarks/intervals.py --out runs/intervals --write docs/findings/coverage.md

Each replication is saved as it arrives, so the same command resumes.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from arch.bootstrap import CircularBlockBootstrap
from arch.covariance.kernel import Bartlett
from monte_carlo import PANELS, PERIODS, markdown, model, publish
from scipy.special import ndtri

import nkbayes as nk
from nkbayes.analysis.calibrated import probes_of
from nkbayes.frequentist.ascent import ascend
from nkbayes.frequentist.calibration import surface_of
from nkbayes.frequentist.covariance import Fit, fits_around, mean_covariance
from nkbayes.frequentist.monte_carlo import template_for, true_values
from nkbayes.frequentist.point_estimate import bounds_of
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


def _variance_of_premium(names: list[str], fit: Fit) -> float:
    """By its slopes at that fit, as `nk.Results` takes them."""
    at = dict(zip(names, fit.theta, strict=True))
    slopes = np.array([_slope_of_premium(at, name) for name in names])
    return slopes @ np.nan_to_num(fit.covariance) @ slopes


def _replicate(template: nk.Objective, panel: str, seed: int, number: int) -> Arrays:
    """The parameters and the premium as `nk.estimate` finds them from the truth, with their errors by method."""
    objective = template.replace(data=sample_of(template, PANELS[panel][1], seed, number)[0])
    evaluator, bounds = evaluator_of(objective), bounds_of(model, None)
    surfaces = [kind(evaluator, bounds) for kind in (Surface, Prewhitened, Bootstrapped)]
    surfaces.append(surface_of(objective, True, bounds))
    summit = ascend(surfaces[0], surfaces[0](surfaces[0].start))
    errors, premium = [], _premium(dict(zip(evaluator.names, summit.point.theta, strict=True)))
    for surface in surfaces:
        fits = fits_around(surface, summit, NEWEY_WEST_LAGS)
        of_premium = np.nanmean([_variance_of_premium(evaluator.names, fit) for fit in fits])
        errors.append(np.sqrt(np.append(np.diag(mean_covariance(fits)), of_premium)))
    return {"estimate": np.append(summit.point.theta, premium), "se": errors, "converged": summit.converged}


def study(out: Path, name: str, replications: int, seed: int, cores: int | None) -> list[str]:
    panel, shrinkage = STUDIES[name]
    about, persistence = PANELS[panel]
    template = template_for(model, None, PERIODS, {"moments": "M"}).replace(shrinkage=shrinkage)
    template.evaluate()  # or each worker would compile
    tasks = [Task(f"{seed}-{k:06}", _replicate, (template, panel, seed, k)) for k in range(replications)]
    with workers(None, cores, len(tasks)) as pool:
        results = Runner(pool, out / name).gather(tasks)

    truth = pd.concat([true_values(template, persistence), pd.Series({PREMIUM: _premium({})})])
    gaps = np.array([result["estimate"] for result in results]) - truth.to_numpy()
    reach = ndtri(0.95) * np.array([result["se"] for result in results])
    table = pd.DataFrame(100 * (np.abs(gaps[:, None]) <= reach).sum(axis=0).T / replications, truth.index, METHODS)
    table["at 99%"] = 100 * (np.abs(gaps) <= reach[:, -1] * ndtri(0.995) / ndtri(0.95)).sum(axis=0) / replications
    table["none"] = 100 - 100 * np.isfinite(reach[:, -1]).sum(axis=0) / replications
    widths = np.nanquantile(reach[:, -1], [0.5, 0.9], axis=0) / np.quantile(np.abs(gaps), 0.9, axis=0)
    table["width"], table["widest tenth"] = widths
    table["bias"], table["s.d."] = gaps.mean(axis=0), gaps.std(axis=0, ddof=1)
    table = table[truth.notna()]

    forms = ["{:.1f}"] * (len(table.columns) - 2) + ["{:.2g}"] * 2
    rows = {f"`{row}`": list(map(str.format, forms, figures)) for row, figures in table.iterrows()}
    medians = table.drop(PREMIUM).median().loc[:"at 99%"]
    rows["**median parameter**"] = [f"**{median:.1f}**" for median in medians] + [""] * 5
    converged = sum(result["converged"] for result in results)
    caption = f"**Panel {panel}, {about}, λ = {shrinkage}.** {replications} replications; {converged} converged."
    return [caption, markdown("", rows, list(table))]


def link(run: Path) -> pd.DataFrame:
    """A run's calibrated 90% bands, beside normal intervals around its mode, as the study has them."""
    posterior = nk.load_run(run)
    problem = problem_of(posterior)
    probes = probes_of(problem, parameter_draws(posterior))
    near = pd.DataFrame(probes.points)
    near[PREMIUM] = [nk.Results(problem.objective, at).moments(PREMIUM).values[0].item() for at in probes.points]
    reach = ndtri(0.95) * np.sqrt(probes.variances(xr.DataArray(near, dims=("draw", "figure")))[1].to_series())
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
