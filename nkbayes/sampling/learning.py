"""From the prior to a trained emulator, in rounds.

Each round solves the model at part of a population, trains on what is known, and moves the population on the new
emulator. Tempering, or climbing, brings it to the posterior. Then walkers explore the model itself, to find where
the emulator is too low, while its own draws show where it is too high.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.importance import effective_share, longest_stride
from nkbayes.numerics.threads import one_blas_thread
from nkbayes.runs.tasks import Arrays, Runner, Task, joined, rows_of
from nkbayes.sampling.emulator import Emulator, excesses, missed_in_gaps
from nkbayes.sampling.frame import Frame, gap_scaling, likelihood_is_slight
from nkbayes.sampling.mode import covariance_root
from nkbayes.sampling.moves import Dynamics
from nkbayes.sampling.search import climbs, counted, doubts
from nkbayes.sampling.target import Target
from nkbayes.sampling.tempering import Population, carried, fresh_population
from nkbayes.sampling.training import blank_emulator, plausible, trained, with_even_floor
from nkbayes.sampling.walkers import STATE, Walk, usual_excess
from nkbayes.support.errors import Reason, SolutionError
from nkbayes.support.progress import Progress

# For each score and each unit of `tune`: the population's size, and the lessons and the training steps in a round.
PARTICLES = 0.6
RISING_LESSONS, RISING_STEPS = 0.2, 0.35
FULL_LESSONS, FULL_STEPS, LAST_STEPS = 1.0, 1.1, 4.0
MOST_RISING, FEWEST_ROUNDS, MOST_ROUNDS, MOST_PRIOR_TRIES = 60, 8, 16, 10
MOVES = 3  # of each walker in a round
CALM = 2.5  # the explorers' median excess, below which they need no better emulator
FAITHFUL, MADE_UP = 0.8, 5.0  # the share of its draws at which it must be too high by less than this, in the gaps
WITHOUT_GAPS = 2  # times as many lessons, where a rough likelihood alone shapes the posterior
LESSONS_PER_TASK = 12
GOOD_ENOUGH = 0.6  # the effective share of lessons that the emulator had not seen
# The emulator is widened until its draws lie as far out as they would with so many more dimensions: for lessons, to
# reach beyond where the walkers go, and for the walkers, since the networks err most in the tails.
LESSONS_WIDTH, WALKERS_WIDTH = 7.0, 0.9
LESSONS_FLOOR, WALKERS_FLOOR = 1.0, 1.7  # the log odds of the network against its floor: 73% and 85%
TUNE_PER_CLIMB = 6
# A smaller problem gets the effort of so many scores. A peak that the first networks miss is lost for good, so they
# get more.
FEWEST_SCORES, FEWEST_WHILE_RISING = 7, 21


def _study(frame: Frame, probing: np.ndarray, scores: np.ndarray, seed: Sequence[int]) -> Arrays:
    return Target(frame).lessons(scores, probing, np.random.default_rng(seed))


def _parts(rows: np.ndarray, size: int) -> list[np.ndarray]:
    return np.split(rows, range(size, len(rows), size))


class Learnt(NamedTuple):
    emulator: Emulator
    lessons: Arrays
    is_good: bool  # whether it predicted its last lessons well
    doubts: list[str]  # about the search for peaks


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
        self._walkers: Arrays = {}  # that explore
        self.peaks: list[Arrays] = []
        self.set_aside: list[Arrays] = []  # the tops of peaks that do not count, for the verdict

    def count(self, share: float) -> int:
        return max(int(share * self._effort * self._more), 2 * LESSONS_PER_TASK)

    def _task(self, function: Callable[..., Arrays], *arguments: object, work: int = 0) -> Task:
        self._tasks += 1
        return Task(f"learning-{self._tasks}", function, (*arguments, (self._seed, 1, self._tasks)), work)

    def _studies(self, scores: np.ndarray) -> list[Task]:
        given = (self._frame, self.emulator.probing)
        return [self._task(_study, *given, part, work=len(part)) for part in _parts(scores, LESSONS_PER_TASK)]

    def _some(self, count: int) -> np.ndarray:
        distinct = np.unique(self.population.scores, axis=0)
        return distinct[self._rng.permutation(len(distinct))[:count]]

    def _train(self, region: np.ndarray, steps: float, meanwhile: list[Task]) -> Emulator:
        given = (self.emulator, joined(self.rounds), region, int(steps * self._effort))
        result, *more = self._runner.gather([self._task(trained, *given), *meanwhile])
        self.rounds += map(dict, more)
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
        boost = max(FEWEST_WHILE_RISING / max(len(self._frame.names), FEWEST_SCORES), 1)
        count = self.count(boost * RISING_LESSONS)
        first = longest_stride(-(self.survey_the_prior(count)["gaps"] ** 2).sum(axis=1) / 2, 1.0)
        old, self.emulator = self.emulator, self.emulator._replace(power=first)
        meanwhile = self._some(count // 2)
        for _ in range(MOST_RISING):
            progress.expect(int(1 - 0.8 * np.log(self.emulator.power)) * count + later)
            new = self._train(self.population.scores, boost * RISING_STEPS, self._studies(meanwhile))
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
        self.peaks = peaks = climbs(self._frame, starts, self._seed, self._runner, progress)
        roots, counts = [covariance_root(peak["precision"]) for peak in peaks], counted(peaks)
        chosen = self._rng.choice(np.flatnonzero(counts), self._size)
        radii = self._rng.uniform(0.4, self.emulator.strength**-0.5, (self._size, 1))
        steps = radii * self._rng.standard_normal(self.population.scores.shape)
        scores = np.array([peaks[k]["scores"] + roots[k] @ step for k, step in zip(chosen, steps, strict=True)])
        self.emulator = self.emulator._replace(power=1.0)
        tops = joined(self._runner.gather(self._studies(np.array([peak["scores"] for peak in peaks]))))
        self.rounds, self.set_aside = [rows_of(tops, counts)], [rows_of(tops, ~counts)]
        self.population = self.population._replace(scores=scores)

    def for_walkers(self) -> Emulator:
        n, floor = len(self._frame.names), self.emulator.floor + LESSONS_FLOOR - WALKERS_FLOOR
        return self.emulator._replace(strength=n / (n + WALKERS_WIDTH), floor=floor)

    def _explorations(self, walk: Walk, draws: Arrays) -> list[Task]:
        numbers = np.arange(self.count(FULL_LESSONS) // (2 * MOVES))
        walkers = walk.refreshed(self._walkers or rows_of(draws, numbers % len(draws["gaps"])), draws, self._rng)
        groups = _parts(numbers, LESSONS_PER_TASK // MOVES)
        return [self._task(walk.explore, rows_of(walkers, group), MOVES, work=MOVES * len(group)) for group in groups]

    def _retrain(self, steps: float, explorations: list[Task], region: np.ndarray | None = None) -> None:
        if not np.isfinite((known := joined(self.rounds))["log_density"]).any():
            raise SolutionError(list(Reason)[known["failure"][0]], "no point near the posterior's peak has a value")
        newer = known["scores"][plausible(known)][-max(3 * self.count(FULL_LESSONS) // 2, self._size) :]
        self.emulator = self._train(newer if region is None else region, steps, explorations)
        if explorations:
            explored = self.rounds[-len(explorations) :]
            self._walkers = joined([{name: each.pop(f"end_{name}") for name in STATE} for each in explored])
        self._move(partial(fresh_population, sweeps=1), self.emulator, self._size)

    def refine(self, progress: Progress) -> bool:
        """Returns whether the emulator is good. It always ends on one whose own draws the model has checked."""
        count, is_polished = self.count(FULL_LESSONS) // 2, False
        self._learn_at(self._some(count))
        self._retrain(FULL_STEPS, [], self.population.scores)
        for number in range(2, MOST_ROUNDS + 2):
            progress.expect(count // 3 + (not is_polished) * count * (1 + 2 * max(FEWEST_ROUNDS - number, 1)))
            emulator, draws = self.for_walkers(), self._learn_at(self._some(count // 3 if is_polished else count))
            solved = rows_of(draws, np.isfinite(draws["log_density"]))
            if not len(solved["scores"]):
                self._retrain(FULL_STEPS, [])
                continue
            walk = Walk(self._frame, emulator, self.population, usual_excess(emulator, solved), 1.0)
            is_calm = bool(self._walkers) and np.median(excesses(emulator, self._walkers)) - walk.usual_excess < CALM
            if is_calm and effective_share(excesses(emulator._replace(strength=1.0), draws)) >= GOOD_ENOUGH:
                return True
            is_faithful = np.sum(missed_in_gaps(emulator, solved) < MADE_UP) >= FAITHFUL * len(draws["scores"])
            if number > MOST_ROUNDS or (is_polished and is_faithful):
                break
            if not is_polished and number >= (FEWEST_ROUNDS if is_calm and is_faithful else MOST_ROUNDS - 2):
                self._retrain(LAST_STEPS, [])
                is_polished = True
            else:
                self._retrain(FULL_STEPS, self._explorations(walk, solved))
        return False


@one_blas_thread()
def learn(frame: Frame, tune: int, seed: int, runner: Runner, progress: Progress) -> Learnt:
    school = _School(frame, max(len(frame.names), FEWEST_SCORES) * max(tune, 4), seed, runner)
    full = school.count(FULL_LESSONS)
    if not likelihood_is_slight(frame):
        school.climb(2 + tune // TUNE_PER_CLIMB, progress)
    progress.stage("Training the emulator", FEWEST_ROUNDS * full, "solves")
    if likelihood_is_slight(frame):
        school.temper(progress, FEWEST_ROUNDS * full)
    is_good = school.refine(progress)
    return Learnt(school.for_walkers(), joined(school.set_aside + school.rounds), is_good, doubts(school.peaks))
