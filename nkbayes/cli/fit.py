"""The fit command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import nkbayes as nk
from nkbayes.cli import options as o
from nkbayes.cli.inputs import DataSource, ModelSource, objective_arguments, own_estimation
from nkbayes.support.errors import InputError
from nkbayes.support.progress import Progress

if TYPE_CHECKING:
    from nkbayes.bayes.priors import Problem


def _restated(model: ModelSource, data: DataSource, as_dynare: bool) -> dict[str, Any]:
    """Of a run that is resumed, only what the command line names again."""
    if (arguments := own_estimation(model, data, as_dynare)) is not None:
        return arguments
    chosen = model.model() if model.name or model.pricing else None
    return o.given(model=chosen, data=data.data(chosen) if data else None)


def _problem(
    out: Path, resume: bool, changes: dict[str, Any], priors: str | None, fixed: dict[str, float]
) -> "Problem":
    """When resuming, what the command line leaves out is as it was. The sampler refuses what differs."""
    from nkbayes.bayes.priors import with_priors
    from nkbayes.objective.objective import options_of
    from nkbayes.runs.checkpoint import saved_problem

    if not resume:
        return with_priors(nk.Objective(**changes), priors, fixed)
    saved = saved_problem(out)
    parameters = options_of(saved.objective)["parameters"] | changes.get("parameters", {})
    objective = saved.objective.replace(**changes | {"parameters": parameters})
    if priors is None:
        return with_priors(objective, saved.entries(), fixed)
    return with_priors(objective.replace(estimate=None), priors, fixed)


def fit(
    out: Annotated[Path, Option(metavar="DIR", help="Where the run is saved.")] = Path("nkbayes-run"),
    seed: o.Seed = None,
    model: o.ModelName = None,
    discount_factor: o.DiscountFactor = None,
    inflation: o.Inflation = None,
    observe: o.Observe = None,
    as_dynare: o.AsDynare = False,
    params: o.Params = None,
    priors: Annotated[str | None, Option(metavar="FILE", help="A TOML file, or default, flat or capped.")] = None,
    fix: o.Fix = None,
    data: o.DataFile = None,
    column: o.Columns = None,
    start: o.Start = None,
    end: o.End = None,
    solver: o.Solver = None,
    moments: o.Moments = None,
    shrinkage: o.Shrinkage = None,
    weights: o.Weights = None,
    likelihood_weight: o.LikelihoodWeight = None,
    scale: o.Scale = None,
    presample: o.Presample = None,
    filter_start: o.FilterStart = None,
    draws: Annotated[int | None, Option(help="Kept in each chain. [default: until converged]")] = None,
    tune: Annotated[
        int | None, Option(help="How much to train the emulator, or NUTS's warm-up draws. [default: 40]")
    ] = None,
    chains: Annotated[int | None, Option(help="[default: 4]")] = None,
    target_accept: Annotated[
        float | None, Option(help="Higher is slower, with fewer divergences. [default: 0.8]")
    ] = None,
    method: Annotated[str | None, Option(help="auto, emulator or nuts. [default: auto]")] = None,
    cores: o.Cores = None,
    scheduler: o.Scheduler = None,
    resume: Annotated[
        bool, Option("--resume", help="Carry on the run in --out, or extend it to more --draws.")
    ] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the run in --out.")] = False,
) -> None:
    """Sample the quasi-posterior, and save it with a summary and plots."""
    if resume and overwrite:
        raise InputError("Choose either --resume or --overwrite.")
    with o.resumable(out / "sampler" / "plan.json", f"run: nkbayes fit --resume --out {out}"), Progress() as progress:
        progress.stage("Loading the model and the data")
        from nkbayes.bayes import compat
        from nkbayes.report.about_the_run import reach_lines
        from nkbayes.report.summary_files import save_summary_and_plots
        from nkbayes.sampling import findings
        from nkbayes.sampling.route import sample_problem

        sources = ModelSource(model, discount_factor, inflation, observe), DataSource(data, column, start, end)
        changes = (_restated if resume else objective_arguments)(*sources, as_dynare) | o.given(
            parameters=o.parameters_in(params), solver=solver, moments=moments, shrinkage=shrinkage,
            weights=weights, likelihood_weight=likelihood_weight, scale=scale, presample=presample,
            filter_start=filter_start,
        )  # fmt: skip
        problem = _problem(out, resume, changes, priors, o.fixed_values(fix))
        seed = o.DEFAULT_SEED if seed is None and not resume else seed
        settings = {
            "draws": draws,
            "tune": tune,
            "chains": chains,
            "target_accept": target_accept,
            "seed": seed,
            "method": method,
        }
        with o.executor_at(scheduler) as executor:
            posterior = sample_problem(
                problem,
                settings,
                progress,
                cores=cores,
                executor=executor,
                folder=out,
                resume=resume,
                overwrite=overwrite,
            )
        progress.stage("Plotting")
        files = save_summary_and_plots(posterior, out)
        reach = reach_lines(posterior)

    formats = {
        "ess_bulk": "{:.0f}".format,
        "ess_tail": "{:.0f}".format,
        "r_hat": "{:.3f}".format,
        "mcse_mean": "{:.2g}".format,
    }
    print(repr(problem.objective).strip("<>"), end="\n\n")
    print(compat.summary(posterior).to_string(float_format="{:.4g}".format, formatters=formats), end="\n\n")
    print(findings.verdict(posterior), *reach, sep="\n", end="\n\n")
    print(
        f"Saved in {out}: posterior.nc, {', '.join(files)}.\nFor more draws: nkbayes fit --resume --out {out} --draws N"
    )
