"""Which variant predicts the data best."""

import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from nkbayes.comparison.evidence import by_evidence
from nkbayes.comparison.leave_future_out import Cost, LeaveFutureOut
from nkbayes.comparison.leave_one_out import leave_one_out, stored_log_likelihood
from nkbayes.comparison.scores import Scores
from nkbayes.comparison.table import TITLES, Comparison, comparison_of
from nkbayes.comparison.variants import Variant, variants_in
from nkbayes.runs.saved import RunSource
from nkbayes.runs.side_by_side import side_by_side
from nkbayes.runs.tasks import Runner, workers
from nkbayes.support.errors import InputError, unknown, whole_number
from nkbayes.support.progress import Progress

QUARTERS, DRAWS = 40, 1000  # of leave-future-out, by default
WORKERS_PER_VARIANT = 8  # as many as the default draws make tasks


def _compile(variants: Iterable[Variant], progress: Progress) -> None:
    progress.stage("Compiling (slow only the first time)")
    for variant in variants:
        variant.problem.compile()


def _loo_scores(
    variants: Sequence[Variant], draws: int | None, cores: int | None, executor: Executor | None, progress: Progress
) -> dict[str, Scores]:
    unsolved = [variant for variant in variants if stored_log_likelihood(variant) is None]
    if unsolved:
        _compile(unsolved, progress)
    progress.stage("Leaving out each quarter" + ", after solving the draws" * bool(unsolved), len(variants))
    scores = {}
    with workers(executor, cores, WORKERS_PER_VARIANT if unsolved else 1) as pool:
        for variant in variants:
            scores[variant.name] = leave_one_out(variant, draws, Runner(pool))
            progress.advance(1)
    return scores


def _forecast_of_cost(walks: Sequence[LeaveFutureOut], costs: Sequence[Cost]) -> str:
    table = pd.DataFrame([cost.in_minutes() for cost in costs], [walk.variant.name for walk in walks])
    quarters = len(walks[0].windows) - 1
    lines = [
        f"Leave-future-out over {quarters} quarters should take roughly {table['in all'].sum():.1f} core-minutes:",
        table.to_string(float_format="{:.1f}".format),
        f"At worst every quarter needs a refit: {quarters * table['core-minutes each'].sum():.1f} core-minutes.",
    ]
    for walk in walks:
        fate = f"is kept in {walk.folder}" if walk.folder else "is lost if interrupted, since no `folder` is given"
        lines.append(f"The work for {walk.variant.name} {fate}.")
    return "\n".join(lines)


def _walks(
    variants: Sequence[Variant], quarters: int | None, draws: int | None, sampling: Any, folder: Any
) -> list[LeaveFutureOut]:
    counted = len(variants[0].problem.objective.periods)
    quarters = min(QUARTERS, max(counted // 2, 1)) if quarters is None else whole_number("quarters", quarters, 1)
    if quarters >= counted:
        raise InputError(f"The runs count {counted} quarters, so at most {counted - 1} can be scored, not {quarters}.")
    if not isinstance(sampling, Mapping | None):
        raise InputError(f'`sampling` must be a mapping, such as {{"draws": 500}}, not {type(sampling).__name__}.')
    root = None if folder is None else Path(folder)
    return [LeaveFutureOut(variant, quarters, draws or DRAWS, sampling or {}, root) for variant in variants]


def _lfo_scores(
    walks: Sequence[LeaveFutureOut], executor: Executor, progress: Progress, say: Callable[[str], None], dry_run: bool
) -> dict[str, Scores]:
    distinct = {walk.identity: walk for walk in walks}  # one run under two names must not race itself to a folder
    _compile((walk.variant for walk in distinct.values()), progress)
    progress.stage("Solving each run's draws once, to forecast the cost")
    costs = side_by_side([walk.cost for walk in distinct.values()], executor)
    say(_forecast_of_cost(list(distinct.values()), costs))
    if dry_run:
        return {}
    seconds = sum(cost.refits * cost.each + cost.reweighting for cost in costs)
    progress.stage("Scoring quarters", seconds, "forecast core-seconds")
    jobs = [
        partial(walk.run, cost=cost, say=say, progress=progress)
        for walk, cost in zip(distinct.values(), costs, strict=True)
    ]
    scores = dict(zip(distinct, side_by_side(jobs, executor), strict=True))
    return {walk.variant.name: scores[walk.identity] for walk in walks}


def compare_or_forecast(
    runs: Any,
    *,
    method: str,
    draws: int | None,
    quarters: int | None,
    sampling: Mapping[str, Any] | None,
    folder: str | os.PathLike[str] | None,
    cores: int | None,
    executor: Executor | None,
    progress: bool,
    dry_run: bool,
) -> Comparison | None:
    """`compare`, but a dry run stops once it has told the cost."""
    if not isinstance(method, str) or method not in TITLES:
        raise unknown("method", method, TITLES)
    for name, value in {"quarters": quarters, "sampling": sampling or None, "folder": folder}.items():
        if method != "lfo" and value is not None:
            raise InputError(
                f"{TITLES[method]} takes no `{name}`: it scores every quarter, with no refit. Use method 'lfo'."
            )
    if method == "evidence" and draws is not None:
        raise InputError("Log evidence takes no `draws`: each run has its own already.")
    draws = None if draws is None else whole_number("draws", draws, 1)
    cores = None if cores is None else whole_number("cores", cores, 1)
    variants = variants_in(runs)
    if method == "evidence":
        return by_evidence(variants)

    def say(text: str) -> None:
        if progress:
            print(text, file=sys.stderr, flush=True)

    with Progress(progress) as display:
        if method == "loo":
            scores = _loo_scores(variants, draws, cores, executor, display)
        else:
            walks = _walks(variants, quarters, draws, sampling, folder)
            with workers(executor, cores, WORKERS_PER_VARIANT * len(walks)) as pool:
                scores = _lfo_scores(walks, pool, display, say, dry_run)
    return comparison_of(scores, method) if scores else None


def compare(
    runs: Mapping[str, RunSource] | Iterable[str | os.PathLike[str]],
    *,
    method: str = "loo",
    draws: int | None = None,
    quarters: int | None = None,
    sampling: Mapping[str, Any] | None = None,
    folder: str | os.PathLike[str] | None = None,
    cores: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> Comparison:
    """Rank runs on the same data by their log predictive scores, or by their log evidence.

    Returns the DataFrame of `az.compare`, which `az.plot_compare` takes. It has more columns, on the scores'
    Monte Carlo error, and also `by_quarter`, `notes` and `plot()`.

    Args:
        runs: posteriors or runs' folders by name, or a list of folders.
        method: "loo" leaves out one quarter's term of the likelihood at a time, and takes seconds. "lfo"
            predicts each quarter from the data before it alone. It samples new posteriors where it has to,
            and first says what that should cost. "evidence" is for runs with the same moments and weights too. Its
            table has the `log_evidence`, the `difference` from the best, their errors, and each `probability`.
        draws: the most to use of each posterior. By default all for "loo", and 1,000 for "lfo".
        quarters: for "lfo", how many of the last quarters to score. By default 40, or half of a short sample.
        sampling: for "lfo", the refits' `draws`, `tune`, `chains`, `target_accept`, `method` or `seed`.
            By default the run's.
        folder: for "lfo", where to keep the work, so that the same call resumes it. By default in each run's
            folder, and nowhere for a posterior in memory.
        cores: as for `nk.sample`.
        executor: likewise. The result is the same on any.
        progress: whether to show progress and the cost on standard error.
    """
    comparison = compare_or_forecast(
        runs, method=method, draws=draws, quarters=quarters, sampling=sampling, folder=folder,
        cores=cores, executor=executor, progress=progress, dry_run=False,
    )  # fmt: skip
    assert comparison is not None
    return comparison
