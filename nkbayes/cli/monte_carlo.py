"""The monte-carlo command."""

from pathlib import Path
from typing import Annotated

from typer import Option

import nkbayes as nk
from nkbayes.cli import options as o
from nkbayes.cli.inputs import ModelSource
from nkbayes.support.storage import inert, write_atomically


def monte_carlo(
    out: Annotated[Path, Option(metavar="DIR", help="Where the study is saved.")] = Path("nkbayes-study"),
    seed: o.Seed = None,
    model: o.ModelName = None,
    params: o.Params = None,
    fix: o.Fix = None,
    bound: o.Bound = None,
    periods: Annotated[int, Option(help="In each sample.")] = 250,
    replications: Annotated[int, Option(help="How many samples.")] = 1000,
    minutes: Annotated[float | None, Option(help="Begin no replication after this long.")] = None,
    shrinkage: Annotated[
        list[float] | None, Option("--shrinkage", "--lambda", help="Repeatable. [default: half the periods]")
    ] = None,
    persistence: Annotated[
        list[str] | None, Option(metavar="SHOCK=VALUE", help="Simulate with this autocorrelation. Repeatable.")
    ] = None,
    solver: o.Solver = None,
    moments: o.Moments = None,
    weights: o.Weights = None,
    likelihood_weight: o.LikelihoodWeight = None,
    presample: o.Presample = None,
    lags: Annotated[int | None, Option(help="Of the sandwich's Newey-West variance. [default: 3]")] = None,
    calibrated: Annotated[bool, Option("--calibrated", help="Test the calibrated standard errors.")] = False,
    cores: o.Cores = None,
    scheduler: o.Scheduler = None,
    resume: Annotated[bool, Option("--resume", help="Carry on the study in --out, given the same options.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the study in --out.")] = False,
) -> None:
    """Measure the point estimator's bias and spread on simulated samples."""
    from nkbayes.core.model import definition_of
    from nkbayes.frequentist.monte_carlo import PLAN

    chosen, fixed = ModelSource(model).model(), o.fixed_values(fix)
    free = [name for name, entry in definition_of(chosen).parameters.items() if entry.estimate and name not in fixed]
    options = o.given(
        solver=solver, moments=moments, weights=weights, likelihood_weight=likelihood_weight, presample=presample,
        lags=lags, shrinkage=shrinkage or None, persistence=o.pairs(persistence, "--persistence"),
        bounds=o.bounds(bound), seed=o.DEFAULT_SEED if seed is None and not resume else seed,
    )  # fmt: skip
    with o.resumable(out / PLAN, "repeat the command with --resume."), o.executor_at(scheduler) as executor:
        study = nk.monte_carlo(
            chosen, (o.parameters_in(params) or {}) | fixed, estimate=free, periods=periods,
            replications=replications, minutes=minutes, cores=cores, executor=executor, folder=out,
            resume=resume, overwrite=overwrite, calibrated=calibrated, **options,
        )  # fmt: skip

    tables = {
        "parameters.csv": study.table().rename(index=inert, level="parameter"),
        "overall.csv": study.summary(),
        "estimates.csv": study.estimates.join(study.standard_errors.add_prefix("se_")).join(study.fits, rsuffix="_"),
    }
    for name, table in tables.items():
        write_atomically(out / name, table.rename(columns=inert).to_csv(lineterminator="\n").encode())
    print(study, end="\n\n")
    print(f"Saved in {out}: {', '.join(tables)}.\nFor more replications, repeat the command with --resume.")
