"""The runs under comparison, and the check that they predict the same data."""

import itertools
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nkbayes.bayes import compat
from nkbayes.bayes.compat import Posterior
from nkbayes.bayes.priors import Problem
from nkbayes.comparison.scores import efficiency
from nkbayes.objective.objective import Objective
from nkbayes.runs import saved
from nkbayes.runs.tasks import Arrays, Runner, Task
from nkbayes.sampling.findings import problems_of
from nkbayes.support.errors import InputError

DRAWS_PER_TASK = 125


class Sample(NamedTuple):
    """Some of a posterior's draws, evenly spaced within each chain."""

    theta: np.ndarray  # (chain, draw, parameter)
    positions: np.ndarray  # of those draws in their chains
    efficiency: float
    doubts: list[str]  # about the whole posterior's convergence

    @classmethod
    def of(cls, posterior: Posterior, most: int | None) -> "Sample":
        draws = compat.groups_of(posterior)["posterior"][list(saved.record_of(posterior)["priors"])]
        chains, length = draws.sizes["chain"], draws.sizes["draw"]
        count = length if most is None else min(length, max(most // chains, 1))
        positions = np.linspace(0, length - 1, count).round().astype(int)
        theta = draws.to_dataarray().transpose("chain", "draw", ...).to_numpy()[:, positions]
        efficiencies = [efficiency(each) for each in np.moveaxis(theta, -1, 0)]
        return cls(theta, positions, float(np.mean(efficiencies)), problems_of(posterior))

    @property
    def flat(self) -> np.ndarray:
        return self.theta.reshape(-1, self.theta.shape[-1])

    def map(self, runner: Runner, name: str, function: Callable[..., Arrays], *arguments: Any) -> Arrays:
        """`function(draws, *arguments)` in tasks. Its arrays (draws, n) come back as (n, chain, draw)."""
        firsts = range(0, len(self.flat), DRAWS_PER_TASK)
        tasks = [Task(f"{name}-{i}", function, (self.flat[i : i + DRAWS_PER_TASK], *arguments)) for i in firsts]
        parts = runner.gather(tasks)
        shape = (-1, *self.theta.shape[:2])
        return {key: np.concatenate([part[key] for part in parts]).T.reshape(shape) for key in parts[0]}


class Variant(NamedTuple):
    name: str
    posterior: Posterior
    problem: Problem
    folder: Path | None  # the run's, if it was given as one


def _named(sources: Any) -> dict[str, saved.RunSource]:
    """A folder is named by its last part or, where two share that, by its path."""
    is_one_run = isinstance(sources, str | os.PathLike) or hasattr(sources, "groups")
    if is_one_run or not isinstance(sources, Iterable):
        raise InputError("Give two or more runs: a mapping from names to posteriors or folders, or a list of folders.")
    if isinstance(sources, Mapping):
        names, sources = [str(name) for name in sources], list(sources.values())
    else:
        sources = list(sources)
        if not all(isinstance(source, str | os.PathLike) for source in sources):
            raise InputError('Posteriors need names. Give them as a mapping, such as {"baseline": posterior, ...}.')
        paths = [Path(os.path.abspath(source)) for source in sources]
        short = [path.parent.name if path.name == saved.FILE else path.name for path in paths]
        names = [name if short.count(name) == 1 else str(source) for name, source in zip(short, sources, strict=True)]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"The run {name!r} is given twice.")
    if len(names) < 2:
        raise InputError(f"A comparison needs two or more runs, not {len(names)}.")
    return dict(zip(names, sources, strict=True))


def _difference(first: Objective, second: Objective) -> str | None:
    """What keeps two objectives' scores from being comparable."""
    observed = [set(objective.model.observables) for objective in (first, second)]
    if observed[0] != observed[1]:
        extra = {"first": observed[0] - observed[1], "second": observed[1] - observed[0]}
        parts = [f"only the {which} observes {', '.join(sorted(names))}" for which, names in extra.items() if names]
        return f"their observables differ: {'; '.join(parts)}"
    for what, a, b in (
        ("data cover different quarters", first.data.index, second.data.index),
        ("likelihoods count different periods", first.periods, second.periods),
    ):
        if not a.equals(b):
            return f"their {what}: {a[0]} to {a[-1]}, and {b[0]} to {b[-1]}"
    shared = [name for name in first.data if name in second.data]  # with the series that only the moments use
    x, y = first.data[shared].to_numpy(), second.data[shared].to_numpy()
    differing = np.argwhere(~np.isclose(x, y, rtol=1e-12, atol=0, equal_nan=True))
    if not len(differing):
        return None
    row, column = differing[0]
    values = " and ".join(
        "missing" if np.isnan(value) else repr(float(value)) for value in (x[row, column], y[row, column])
    )
    return (
        f"their data differ in {len(differing)} of {x.size} values, "
        f"first in {shared[column]} in {first.data.index[row]}: {values}"
    )


def variants_in(sources: Any) -> list[Variant]:
    variants = []
    for name, source in _named(sources).items():
        try:
            posterior = saved.load_run(source)
            problem = saved.problem_of(posterior)
        except InputError as error:
            raise InputError(f"Run {name!r}: {error}") from None
        path = Path(source) if isinstance(source, str | os.PathLike) else None
        variants.append(Variant(name, posterior, problem, path if path is None or path.is_dir() else path.parent))
    for first, second in itertools.combinations(variants, 2):
        if difference := _difference(first.problem.objective, second.problem.objective):
            raise InputError(f"The runs {first.name!r} and {second.name!r} cannot be compared, because {difference}.")
    return variants
