"""From the mode to a trained emulator and a start for each chain. docs/sampling.md has the stages."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nkbayes.bayes import scouts
from nkbayes.bayes.chains import EMULATING, Chains, Settings, typical_starts
from nkbayes.bayes.emulated_chain import Emulated
from nkbayes.bayes.emulator import Emulator, emulator_in, layers_of, network_in
from nkbayes.bayes.emulator_fit import blank_emulator, excesses, fenced, trained
from nkbayes.bayes.mode import made_positive
from nkbayes.bayes.priors import Problem
from nkbayes.bayes.proposals import Dynamics, tuned
from nkbayes.bayes.warm_up import scouted
from nkbayes.numerics.network import Network, blank_network
from nkbayes.progress import Progress
from nkbayes.solvers.warm_start import atlas_of
from nkbayes.tasks import Result, Runner, Task, alone, joined

# How far out the fence stands in each round. Without one, scouts would roam where the networks know nothing.
REACHES = (1.8, 2.2, *[2.4] * 6)
# The parties of scouts, by the power of the density that they draw from, so that they reach beyond where chains go
DOUBTING, ROAMING, DIGGING = (0.65, 0.7, 0.75, 0.8), (0.65,), 2
PARTIES = len(DOUBTING) + len(ROAMING) + DIGGING
# For each parameter and warm-up draw: the points in a round, and the steps of training.
FIRST_POINTS, POINTS, STEPS, LAST_STEPS = 0.6, 1.4, 2.5, 7.0
FIRST_STEP = 0.1
CAUTION = 0.7  # on the last step size, since long chains meet stiffer corners than its tuning did
HIGHEST = 20  # of the last scouts' points, which stand in for draws until there are some
TRIAL_RATE = 2.0  # of short moves, so that a poor emulator is soon found out


def _learn(
    sampler: Emulated,
    doubt: Network,
    rounds: Sequence[Result],
    typical: float,
    reach: float,
    steps: int,
    target_accept: float,
    seed: Sequence[int],
) -> Result:
    rng, lessons = np.random.default_rng(seed), joined(rounds)
    doubt = scouts.doubted(doubt, sampler.emulator, rounds[-1], typical, rng)
    emulator = fenced(trained(sampler.emulator, lessons, steps, rng), lessons, reach)
    emulator, dynamics = tuned(emulator, sampler.dynamics, target_accept, rng)
    return emulator.as_result() | dynamics._asdict() | layers_of("doubt", doubt)


def _rows(lessons: Result, chosen: Any) -> Result:
    return {name: column[chosen] for name, column in lessons.items()}


def _centred(sampler: Emulated, draws: Result) -> Emulated:
    return sampler._replace(usual_excess=float(np.median(excesses(sampler.emulator, draws))))


class _Schooling:
    """What has been learnt so far, and the tasks that add to it."""

    def __init__(self, problem: Problem, mode: Result, settings: Settings, blank: Emulator) -> None:
        n, self.key = len(mode["scores"]), (settings.seed, EMULATING)
        self._problem, self._target_accept = problem, settings.target_accept
        self.effort = max(n, 7) * max(settings.tune, 4)
        self._typical = float(mode["log_density"]) - n / 2
        root = np.linalg.cholesky(np.linalg.inv(made_positive(mode["precision"])))
        self.sampler = Emulated(blank, Dynamics(root, FIRST_STEP, 2.0), 0.0)
        self._doubt = blank_network((n, *scouts.DOUBT_LAYERS, 1), np.random.default_rng(self.key))
        self.rounds: list[Result] = []

    def errands(self, *errands: tuple[Any, ...]) -> list[Task]:
        """Each is a function of `scouts`, and its own arguments."""
        number = len(self.rounds)
        return [
            Task(f"study{number}-{k}", errand, (self._problem, self.sampler, *own, (*self.key, number, k)))
            for k, (errand, *own) in enumerate(errands, start=1)
        ]

    def scouting(self) -> list[Task]:
        count = int(POINTS * self.effort / PARTIES)
        return self.errands(
            *[(scouts.follow_doubt, self._doubt, power, count) for power in DOUBTING],
            *[(scouts.roam, power, count) for power in ROAMING],
            *[(scouts.dig, _rows(self.rounds[-1], np.s_[k::DIGGING]), self._typical, count) for k in range(DIGGING)],
        )

    def training(self, number: int, reach: float, steps: float) -> Task:
        known = (self.sampler._replace(atlas=atlas_of([])), self._doubt, list(self.rounds), self._typical)
        options = (reach, int(steps * self.effort), self._target_accept, (*self.key, number, 0))
        return Task(f"training{number}", _learn, (*known, *options))

    def take_lessons(self, parts: Sequence[Result]) -> None:
        newer = [row for part in parts for row in part.pop("solutions")]
        self.sampler = self.sampler._replace(atlas=atlas_of([*newer, *self.sampler.atlas]))
        self.rounds.append(joined(parts))

    def take_training(self, result: Result, caution: float = 1.0) -> None:
        dynamics = Dynamics(result["root"], caution * float(result["step_size"]), float(result["length"]))
        self.sampler = self.sampler._replace(emulator=emulator_in(result), dynamics=dynamics)
        self._doubt = network_in(result, "doubt")


def emulated_warm_up(
    problem: Problem, mode: Result, settings: Settings, runner: Runner, progress: Progress
) -> tuple[Emulated, list[np.ndarray], Result]:
    """The sampler, the chains' starts, and the draws of their trial."""
    transport, *_ = scouted(problem, mode, settings.seed, 0, runner, progress)
    progress.stage("Training the emulator", len(REACHES) + 2)
    (blank,) = runner.gather([Task("emulator-blank", blank_emulator, (problem, mode, (settings.seed, EMULATING)))])
    school = _Schooling(problem, mode, settings, emulator_in(blank))

    rng = np.random.default_rng(school.key)
    z = rng.standard_normal((int(FIRST_POINTS * school.effort), len(mode["scores"])))
    places = np.array([transport.push(each * rng.uniform(0.5, 1.0))[0] for each in z])
    school.take_lessons(runner.gather(school.errands(*[(scouts.study, list(p)) for p in np.array_split(places, 4)])))
    school.take_training(runner.gather([school.training(0, REACHES[0], STEPS / 2)])[0])
    progress.advance(1)

    # While one core trains, the others send out scouts with the emulator of the round before.
    for number, reach in enumerate(REACHES, start=1):
        learnt, *parts = runner.gather([school.training(number, reach, STEPS), *school.scouting()])
        school.take_training(learnt)
        school.take_lessons(parts)
        progress.advance(1)

    newest = joined(parts[:-DIGGING])
    starts = typical_starts(newest["scores"], newest["log_density"], mode, settings.chains)
    sampler = _centred(school.sampler, _rows(newest, np.argsort(-newest["log_density"])[:HIGHEST]))
    chains = Chains(problem, sampler._replace(highest_rate=TRIAL_RATE), starts, (*school.key, 0))
    last = alone(school.training(len(REACHES) + 1, REACHES[-1], LAST_STEPS))
    learnt, *walks = runner.run([last, *chains.streams(settings.tune // 2 + 1, Progress(False))])
    school.take_training(learnt, CAUTION)
    progress.advance(1)
    return _centred(school.sampler, joined(walks)), [walk["scores"][-1] for walk in walks], joined(walks)
