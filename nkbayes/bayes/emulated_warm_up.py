"""From the mode to a trained emulator and a start for each chain. docs/sampling.md has the stages."""

from collections.abc import Sequence

import numpy as np

from nkbayes.bayes.chains import EMULATING, Chains, Settings, typical_starts
from nkbayes.bayes.emulated_chain import Emulated, scout, study
from nkbayes.bayes.emulator import blank_emulator, emulator_in, trained
from nkbayes.bayes.mode import made_positive
from nkbayes.bayes.priors import Problem
from nkbayes.bayes.proposals import Dynamics, tuned
from nkbayes.bayes.warm_up import scouted
from nkbayes.progress import Progress
from nkbayes.tasks import Result, Runner, Task, alone

# The precision of the leash in each round, as a share of that of the points so far. It lets the scouts out slowly.
# Without any, they would roam where the networks know nothing.
LEASHES = (0.3, 0.2, 0.12, 0.07, 0.05, 0.03, 0.02)
POWER = 0.7  # of the density that scouts draw from, so that they reach beyond where chains go
# For each parameter and warm-up draw: the points in a round, and the steps of training.
FIRST_POINTS, POINTS, STEPS, LAST_STEPS = 1.0, 0.9, 3.0, 6.0
PARTS = 6  # of a round's points, to fill the cores that are not training
FIRST_STEP = 0.1


def _learn(
    sampler: Emulated, lessons: Result, leash: float, steps: int, target_accept: float, seed: Sequence[int]
) -> Result:
    rng = np.random.default_rng(seed)
    precision = np.linalg.pinv(np.atleast_2d(np.cov(lessons["scores"].T)))
    emulator = trained(sampler.emulator, lessons, steps, rng)._replace(leash=leash * precision)
    return emulator.as_result() | tuned(emulator, sampler.dynamics, target_accept, rng)._asdict()


def _sampler_in(result: Result) -> Emulated:
    return Emulated(emulator_in(result), Dynamics(result["root"], float(result["step_size"]), float(result["length"])))


def _joined(parts: Sequence[Result]) -> Result:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def emulated_warm_up(
    problem: Problem, mode: Result, settings: Settings, runner: Runner, progress: Progress
) -> tuple[Emulated, list[np.ndarray], float]:
    """The sampler, the chains' starts, and the share of their last moves that were kept."""
    n, key = len(mode["scores"]), (settings.seed, EMULATING)
    effort, rng = max(n, 7) * max(settings.tune, 4), np.random.default_rng(key)
    transport, *_ = scouted(problem, mode, settings.seed, 0, runner, progress)
    progress.stage("Training the emulator", len(LEASHES) + 2)

    def learning(number: int, leash: float, steps: float) -> Task:
        arguments = (sampler, lessons, leash, int(steps * effort), settings.target_accept, (*key, number, 0))
        return Task(f"emulator{number}", _learn, arguments)

    z = rng.standard_normal((int(FIRST_POINTS * effort), n))
    places = np.array([transport.push(each * rng.uniform(0.5, 1.0))[0] for each in z])
    blank = emulator_in(runner.gather([Task("emulator-blank", blank_emulator, (problem, mode, key))])[0])
    shares = enumerate(np.array_split(places, PARTS), start=1)
    parts = runner.gather([Task(f"lessons0-{k}", study, (problem, blank, part, (*key, 0, k))) for k, part in shares])
    root = np.linalg.cholesky(np.linalg.inv(made_positive(mode["precision"])))
    sampler, lessons = Emulated(blank, Dynamics(root, FIRST_STEP, 2.0)), _joined(parts)
    sampler = _sampler_in(runner.gather([learning(0, LEASHES[0], STEPS / 2)])[0])
    progress.advance(1)

    # While one core trains, the others send out scouts with the emulator of the round before.
    for number, leash in enumerate(LEASHES, start=1):
        count = int(POINTS * effort / PARTS)
        scouts = [
            Task(f"lessons{number}-{k}", scout, (problem, *sampler, POWER, count, (*key, number, k)))
            for k in range(1, PARTS + 1)
        ]
        learnt, *parts = runner.gather([learning(number, leash, STEPS), *scouts])
        sampler, lessons = _sampler_in(learnt), _joined([lessons, *parts])
        progress.advance(1)

    newest = _joined(parts)
    starts = typical_starts(newest["scores"], newest["log_density"], mode, settings.chains)
    chains = Chains(problem, sampler, starts, (*key, 0))
    last = alone(learning(len(LEASHES) + 1, LEASHES[-1], LAST_STEPS))
    learnt, *walks = runner.run([last, *chains.streams(max(settings.tune, 1), Progress(False))])
    progress.advance(1)
    kept = float(np.mean([walk["acceptance_rate"] for walk in walks]))
    return _sampler_in(learnt), [walk["scores"][-1] for walk in walks], kept
