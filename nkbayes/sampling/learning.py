"""From the prior to a trained emulator, in rounds.

Each round solves the model at part of a population, trains on what is known, and moves the population on the new
emulator. Tempering, or climbing, brings it to the posterior. Then the rounds go on to where the emulator is too low.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.threads import one_blas_thread
from nkbayes.runs.tasks import Arrays, Runner, Task, joined, rows_of
from nkbayes.sampling.emulator import Emulator, emulated_gaps, excesses
from nkbayes.sampling.frame import Frame, gap_scaling, likelihood_is_slight
from nkbayes.sampling.mode import covariance_root, find_mode
from nkbayes.sampling.moves import Dynamics, glide
from nkbayes.sampling.target import Target
from nkbayes.sampling.tempering import Population, carried, effective_share, fresh_population, longest_stride, resampled
from nkbayes.sampling.training import blank_emulator, plausible, trained, with_even_floor
from nkbayes.support.errors import Reason, SolutionError
from nkbayes.support.progress import Progress

# For each score and each unit of `tune`: the population's size, and the lessons and the training steps in a round.
PARTICLES = 0.6
RISING_LESSONS, RISING_STEPS = 0.2, 0.35
FULL_LESSONS, FULL_STEPS, LAST_STEPS = 1.0, 1.1, 2.5
MOST_RISING, FULL_ROUNDS, MOST_PRIOR_TRIES = 60, 6, 10
WITHOUT_GAPS = 2  # times as many lessons, where a rough likelihood alone shapes the posterior
LESSONS_PER_TASK = 12
GOOD_ENOUGH = 0.6  # the effective share of lessons that the emulator had not seen
# The emulator is widened until its draws lie as far out as they would with so many more dimensions: for lessons, to
# reach beyond where the walkers go, and for the walkers, since the networks err most in the tails.
LESSONS_WIDTH, WALKERS_WIDTH = 7.0, 0.9
LESSONS_FLOOR, WALKERS_FLOOR = 1.0, 1.7  # the log odds of the network against its floor: 73% and 85%
TUNE_PER_CLIMB, NEGLIGIBLE = 6, 8.0  # a peak is left out if its log mass is so far below the best


def _study(frame: Frame, probing: np.ndarray, scores: np.ndarray, seed: Sequence[int]) -> Arrays:
    return Target(frame).lessons(scores, probing, np.random.default_rng(seed))


def _dig(frame: Frame, emulator: Emulator, dynamics: Dynamics, starts: Arrays, seed: Sequence[int]) -> Arrays:
    """A short way from each start, along the ridge as the model has it there."""
    rng, errors = np.random.default_rng(seed), starts["gaps"] - emulated_gaps(emulator, starts["scores"])
    places = [
        glide(emulator._replace(anchor=error), dynamics, scores, rng.uniform(0.05, 0.4), rng).scores
        for scores, error in zip(starts["scores"], errors, strict=True)
    ]
    return Target(frame).lessons(np.array(places), emulator.probing, rng)


def _peak(frame: Frame, start: np.ndarray | None, seed: Sequence[int]) -> Arrays:
    return find_mode(frame, start)


class Learnt(NamedTuple):
    emulator: Emulator
    lessons: Arrays
    is_good: bool  # whether it predicted its last lessons well


class _School:
    def __init__(self, frame: Frame, effort: int, seed: int, runner: Runner) -> None:
        self._frame, self._effort, self._seed, self._runner = frame, effort, seed, runner
        self._rng, self._tasks = np.random.default_rng([seed, 0]), 0
        n, gaps = len(frame.names), len(gap_scaling(frame))
        blank = blank_emulator(n, gaps, likelihood_is_slight(frame), self._rng)
        self.emulator = blank._replace(strength=n / (n + LESSONS_WIDTH))
        self._more = 1 if gap_scaling(frame).any() or not likelihood_is_slight(frame) else WITHOUT_GAPS
        self._size = max(int(PARTICLES * effort * self._more), 4 * n, 100)
        self.population = Population(self._rng.standard_normal((self._size, n)), Dynamics(np.eye(n), 0.3, 2.0))
        self.rounds: list[Arrays] = []
        self.set_aside: list[Arrays] = []  # the tops of peaks that do not count, for the verdict

    def count(self, share: float) -> int:
        return max(int(share * self._effort * self._more), 2 * LESSONS_PER_TASK)

    def _task(self, function: Callable[..., Arrays], *arguments: object, work: int = 0) -> Task:
        self._tasks += 1
        return Task(f"learning-{self._tasks}", function, (*arguments, (self._seed, 1, self._tasks)), work)

    def _parts(self, count: int) -> list[np.ndarray]:
        return [np.arange(count)[first : first + LESSONS_PER_TASK] for first in range(0, count, LESSONS_PER_TASK)]

    def _studies(self, scores: np.ndarray) -> list[Task]:
        given = (self._frame, self.emulator.probing)
        return [self._task(_study, *given, scores[part], work=len(part)) for part in self._parts(len(scores))]

    def _some(self, count: int) -> np.ndarray:
        distinct = np.unique(self.population.scores, axis=0)
        return distinct[self._rng.permutation(len(distinct))[:count]]

    def _digs(self, unseen: Arrays, count: int) -> list[Task]:
        """From lessons in proportion to their importance weights, but for the few that would take all."""
        excess = excesses(self.emulator, unseen)
        excess = np.minimum(excess, np.sort(excess)[-max(len(excess) // 30, 1)])
        starts = rows_of(unseen, resampled(excess, count, self._rng))
        given = (self._frame, self.emulator, self.population.dynamics)
        return [self._task(_dig, *given, rows_of(starts, part), work=len(part)) for part in self._parts(count)]

    def _train(self, region: np.ndarray, steps: float, meanwhile: list[Task]) -> Emulator:
        given = (self.emulator, joined(self.rounds), region, int(steps * self._effort))
        result, *more = self._runner.gather([self._task(trained, *given), *meanwhile])
        self.rounds += more
        new = with_even_floor(Emulator.of(result), self.emulator, self.population.scores)
        return new._replace(floor=new.floor - LESSONS_FLOOR)

    def _learn_at(self, scores: np.ndarray) -> Arrays:
        self.rounds.append(joined(self._runner.gather(self._studies(scores))))
        return self.rounds[-1]

    def _move(self, function: Callable[..., Arrays], *arguments: object) -> None:
        self.population = Population.of(self._runner.here(self._task(function, *arguments, self._runner.executor)))

    def survey_the_prior(self, count: int) -> Arrays:
        """Those of its draws that have a value."""
        for _ in range(MOST_PRIOR_TRIES):
            self._learn_at(self._rng.standard_normal((count, len(self._frame.names))))
            lessons = joined(self.rounds)
            solved = np.isfinite(lessons["log_density"])
            if solved.sum() >= count // 4:
                break
        if not solved.any():
            reason = list(Reason)[np.bincount(lessons["failure"] % len(Reason)).argmax()]
            raise SolutionError(reason, f"all {len(solved)} draws from the prior fail, most of them for this reason")
        return rows_of(lessons, solved)

    def temper(self, progress: Progress, later: int) -> None:
        """Raise the power of the moments' term to one. `later` is how many solves come after that."""
        count = self.count(RISING_LESSONS)
        first = longest_stride(-(self.survey_the_prior(count)["gaps"] ** 2).sum(axis=1) / 2, 1.0)
        old, self.emulator = self.emulator, self.emulator._replace(power=first)
        meanwhile = self._some(count // 2)
        for _ in range(MOST_RISING):
            progress.expect(int(1 - 0.8 * np.log(self.emulator.power)) * count + later)
            new = self._train(self.population.scores, RISING_STEPS, self._studies(meanwhile))
            self._move(carried, self.population._replace(level=new.power), old, new)
            old = self.emulator = new._replace(power=self.population.level)
            if self.emulator.power == 1:
                break
            now, meanwhile = np.array_split(self._some(count), [2 * count // 3])
            self._learn_at(now)
        self.emulator = self.emulator._replace(power=1.0)

    def climb(self, count: int, progress: Progress) -> None:
        """From the usual start and from draws of the prior. The population is from the normals of the peaks found."""
        found = self.survey_the_prior(2 * LESSONS_PER_TASK)
        starts = [None, *found["scores"][np.argsort(-found["log_density"])[: 2 * (count - 1) : 2]]]
        progress.stage("Climbing from draws of the prior", len(starts), "starts")
        peaks = self._runner.gather([self._task(_peak, self._frame, start, work=1) for start in starts])
        roots = [covariance_root(peak["precision"]) for peak in peaks]
        masses = np.array([peak["log_density"] for peak in peaks]) + np.linalg.slogdet(roots)[1]
        counts = masses > masses.max() - NEGLIGIBLE
        chosen = self._rng.choice(np.flatnonzero(counts), self._size)
        radii = self._rng.uniform(0.4, self.emulator.strength**-0.5, (self._size, 1))
        steps = radii * self._rng.standard_normal(self.population.scores.shape)
        scores = np.array([peaks[k]["scores"] + roots[k] @ step for k, step in zip(chosen, steps, strict=True)])
        self.emulator = self.emulator._replace(power=1.0)
        tops = joined(self._runner.gather(self._studies(np.array([peak["scores"] for peak in peaks]))))
        self.rounds, self.set_aside = [rows_of(tops, counts)], [rows_of(tops, ~counts)]
        self.population = self.population._replace(scores=scores)

    def refine(self, is_first: bool, is_last: bool) -> float:
        """Returns the effective share of the new lessons, before it has learnt from them."""
        count = self.count(FULL_LESSONS) // 2
        newest, digs, share = self._learn_at(self._some(count)), [], 0.0
        if not is_first and np.isfinite(newest["log_density"]).any():
            share = effective_share(excesses(self.emulator._replace(strength=1.0), newest))
            digs = [] if is_last or share >= GOOD_ENOUGH else self._digs(newest, count)
        known = joined(self.rounds)
        if not np.isfinite(known["log_density"]).any():
            raise SolutionError(list(Reason)[known["failure"][0]], "no point near the posterior's peak has a value")
        newer = known["scores"][plausible(known)][-max(3 * count, self._size) :]
        region = self.population.scores if is_first else newer
        self.emulator = self._train(region, LAST_STEPS if is_last else FULL_STEPS, digs)
        if not is_last:
            self._move(fresh_population, self.emulator, self._size)
        return share


@one_blas_thread()
def learn(frame: Frame, tune: int, seed: int, runner: Runner, progress: Progress) -> Learnt:
    school = _School(frame, max(len(frame.names), 7) * max(tune, 4), seed, runner)
    full = school.count(FULL_LESSONS)
    if not likelihood_is_slight(frame):
        school.climb(2 + tune // TUNE_PER_CLIMB, progress)
    progress.stage("Training the emulator", FULL_ROUNDS * full, "solves")
    if likelihood_is_slight(frame):
        school.temper(progress, FULL_ROUNDS * full)
    for number in range(FULL_ROUNDS):
        progress.expect((FULL_ROUNDS - number) * full - full // 2)
        share = school.refine(number == 0, number == FULL_ROUNDS - 1)
        if share >= GOOD_ENOUGH:
            break
    n, floor = len(frame.names), school.emulator.floor + LESSONS_FLOOR - WALKERS_FLOOR
    emulator = school.emulator._replace(strength=n / (n + WALKERS_WIDTH), floor=floor)
    return Learnt(emulator, joined(school.set_aside + school.rounds), share >= GOOD_ENOUGH)
