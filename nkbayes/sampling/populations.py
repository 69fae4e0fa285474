"""A kernel for `pm.sample_smc`, in which each of PyMC's chains is a population of walkers.

A population starts as draws from the emulator q. PyMC then tempers it to the model p, with q in the place of the
prior and p / q in that of the likelihood, and adds up the evidence on the way. At the end each walker makes as many
draws as are needed. They are laid out walker by walker, with copies of one ancestor side by side, so that ArviZ
sees all their correlation.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from nkbayes.bayes.compat import imported
from nkbayes.numerics.threads import one_blas_thread
from nkbayes.runs.tasks import Arrays, Runner, Stream, Task, joined, rows_of
from nkbayes.sampling.emulator import Emulator, emulated
from nkbayes.sampling.frame import Frame
from nkbayes.sampling.target import Target
from nkbayes.sampling.tempering import Population, fresh_population, moved
from nkbayes.sampling.walkers import Walk, usual_excess
from nkbayes.support.errors import Reason, SolutionError

WALKERS_PER_TUNE, FEWEST_WALKERS, WALKERS_PER_TASK = 3.2, 32, 4
PARTICLES_PER_WALKER = 4  # draws from the emulator that are solved, to choose the walkers from
MOVES_PER_DRAW, ON_A_GOOD_EMULATOR = 4, 2  # long ones
THRESHOLD = 0.4  # the effective particles that each stage keeps, as a share of the walkers
MOST_STAGES = 40
SmcKernel: Any = imported("pymc.smc.kernels").SMC_KERNEL


class Course(NamedTuple):
    """What the populations of one run share."""

    frame: Frame
    emulator: Emulator
    is_good: bool
    tune: int
    target_accept: float

    @property
    def walkers(self) -> int:
        """In each population."""
        return max(WALKERS_PER_TASK * round(WALKERS_PER_TUNE * self.tune / WALKERS_PER_TASK), FEWEST_WALKERS)

    @property
    def moves_per_draw(self) -> int:
        return ON_A_GOOD_EMULATOR if self.is_good else MOVES_PER_DRAW

    def moves(self, draws: int) -> int:
        """The long ones of a population, if it takes one stage."""
        return self.walkers * (PARTICLES_PER_WALKER + self.moves_per_draw * -(-draws // self.walkers))


def _start(course: Course, executor: Executor, seed: Sequence[int]) -> Arrays:
    """Short steps cost little here, so the emulator's test fails a quarter as often as `target_accept` allows."""
    count, rng = PARTICLES_PER_WALKER * course.walkers, np.random.default_rng([*seed, 1])
    population = Population.of(fresh_population(course.emulator, count, executor, seed))
    return moved(population, course.emulator, 2, executor, rng, 1 - (1 - course.target_accept) / 4).as_arrays()


def _solve(frame: Frame, scores: np.ndarray) -> Arrays:
    return Target(frame).solve(scores)


class Populations(SmcKernel):
    """Each population's draws, in full, are appended to `finished`."""

    def __init__(self, draws: int, *, course: Course, runner: Runner, finished: list[Arrays], **options: Any) -> None:
        # PyMC compiles the model's densities here. They are never called, so let it do so as fast as it can.
        options = {"threshold": THRESHOLD} | options | {"compile_kwargs": {"mode": "FAST_COMPILE"}}
        super().__init__(course.walkers, **options)
        self._wanted, self.course, self.runner, self.finished = draws, course, runner, finished
        self._threshold: float = options["threshold"]

    def _stand_at(self, walkers: Arrays) -> None:
        self._walkers, self.tempered_posterior = walkers, self.course.frame.values(walkers["scores"])
        self.draws = len(self.tempered_posterior)
        self.prior_logp = emulated(self.course.emulator, walkers["scores"])
        self.likelihood_logp = walkers["log_density"] - self.prior_logp

    @one_blas_thread()
    def initialize(self, start: Any, rng: np.random.Generator) -> None:
        self.rng, self._key, course = rng, int(rng.integers(2**48)), self.course
        task = Task(f"start-{self._key:x}", _start, (course, self.runner.executor, (self._key, 0)))
        population = Population.of(self.runner.here(task))
        parts = enumerate(np.split(population.scores, course.walkers // WALKERS_PER_TASK))
        tasks = [Task(f"solve-{self._key:x}-{k}", _solve, (course.frame, part), len(part)) for k, part in parts]
        self._stand_at(joined(self.runner.gather(tasks)))
        if not np.isfinite(self.likelihood_logp).any():
            reason = list(Reason)[self._walkers["failure"][0]]
            raise SolutionError(reason, "no draw from the emulator has a value. Try a larger `tune`, or method 'nuts'")
        self._walk = Walk(course.frame, course.emulator, population, usual_excess(course.emulator, self._walkers), 0.0)
        self.beta, self.iteration, self.log_marginal_likelihood = 0.0, 0, population.log_mass

    def update_beta_and_weights(self) -> None:
        """After very many stages the last is taken whole. The walkers' draws then show that all is not well."""
        usable = min(np.isfinite(self.likelihood_logp).sum(), self.course.walkers)
        self.threshold = self._threshold * usable / self.draws * (self.iteration < MOST_STAGES)
        super().update_beta_and_weights()

    def _stream(self, group: slice, walkers: Arrays, draws: int, moves: int) -> Stream:
        walk, rows = self._walk._replace(beta=float(self.beta)), [rows_of(walkers, group)]
        for draw in range(draws):
            key = (self._key, self.iteration, group.start, draw)
            name = "walk-{:x}-{}-{}-{}".format(*key)
            rows.append((yield Task(name, walk.advance, (rows[-1], moves, key), moves * WALKERS_PER_TASK)))
        by_draw = np.arange(draws * WALKERS_PER_TASK).reshape(draws, -1)
        return rows_of(joined(rows[1:]), by_draw.T.ravel())

    @one_blas_thread()
    def mutate(self) -> None:
        count, is_last = self.course.walkers, self.beta == 1
        stride = self.draws // count
        walkers = rows_of(self._walkers, self.resampling_indexes[self.rng.integers(stride) :: stride])
        draws, moves = (-(-self._wanted // count), self.course.moves_per_draw) if is_last else (1, 1)
        groups = [slice(first, first + WALKERS_PER_TASK) for first in range(0, count, WALKERS_PER_TASK)]
        walked = joined(self.runner.run([self._stream(group, walkers, draws, moves) for group in groups]))
        if is_last:
            walked["age"] = np.arange(count * draws) % draws
            walked = rows_of(walked, np.linspace(0, count * draws - 1, self._wanted).round().astype(int))
            self.finished.append(walked | {"log_evidence": np.full(self._wanted, self.log_marginal_likelihood)})
        self._stand_at(walked)

    def sample_stats(self) -> dict[str, float]:
        log_evidence = self.log_marginal_likelihood if self.beta == 1 else np.nan
        return {"log_marginal_likelihood": log_evidence, "beta": self.beta}

    def sample_settings(self) -> dict[str, float]:
        return {"_n_draws": self._wanted, "_n_tune": self.iteration, "threshold": self._threshold}
