"""From the mode to a trained emulator and a start for each chain. docs/sampling.md has the stages."""

from collections.abc import Sequence

import numpy as np

from nkbayes.bayes.chains import EMULATING, Chains, Settings, typical_starts
from nkbayes.bayes.emulated_chain import Emulated, target_for
from nkbayes.bayes.emulator import Emulator, emulator_in, steep_errors
from nkbayes.bayes.emulator_fit import blank_emulator, excesses, fenced, lessons_at, plausible, trained
from nkbayes.bayes.mode import made_positive
from nkbayes.bayes.priors import Problem
from nkbayes.bayes.proposals import Dynamics, move, tuned
from nkbayes.bayes.warm_up import scouted
from nkbayes.progress import Progress
from nkbayes.tasks import Result, Runner, Task, alone, joined

# How far out the fence stands in each round. Without one, scouts would roam where the networks know nothing.
REACHES = (1.3, 1.7, 2.0, 2.2, 2.4, 2.4)
# Of the density that each party of scouts draws from, so that they reach beyond where chains go
POWERS = (0.55, 0.6, 0.65, 0.7)
# More parties go back to the points of the last round where the emulator was furthest too low.
RETURNING, WORST_SHARE = 2, 0.05
PARTIES = len(POWERS) + RETURNING
# For each parameter and warm-up draw: the points in a round, and the steps of training.
FIRST_POINTS, POINTS, STEPS, LAST_STEPS = 0.8, 0.95, 3.0, 5.0
FIRST_STEP = 0.1
CAUTION = 0.7  # on the last step size, since long chains meet stiffer corners than its tuning did


def _study(problem: Problem, emulator: Emulator, places: Sequence[np.ndarray], seed: Sequence[int]) -> Result:
    return lessons_at(target_for(problem), emulator, places, np.random.default_rng(seed))


def _scout(problem: Problem, sampler: Emulated, power: float, count: int, seed: Sequence[int]) -> Result:
    rng, emulator = np.random.default_rng([*seed, 1]), sampler.emulator._replace(power=power)
    places = [emulator.centre]
    for _ in range(count):
        places.append(move(emulator, sampler.dynamics, places[-1], 1.0, rng).scores)
    return _study(problem, emulator, places[1:], seed)


def _return(problem: Problem, sampler: Emulated, unseen: Result, count: int, seed: Sequence[int]) -> Result:
    """Lessons near the worst of some points that the emulator has not been trained on."""
    rng, emulator, places = np.random.default_rng([*seed, 1]), sampler.emulator, []
    excess = np.where(plausible(unseen), excesses(emulator, unseen), -np.inf)
    for k in np.sort(rng.choice(np.argsort(-excess)[: 1 + int(WORST_SHARE * len(excess))], count)):
        scores = unseen["scores"][k]
        anchored = emulator._replace(anchor=np.nan_to_num(steep_errors(emulator, scores, unseen["gaps"][k])))
        places.append(move(anchored, sampler.dynamics, scores, rng.uniform(0.05, 0.25), rng).scores)
    return _study(problem, emulator, places, seed)


def _learn(
    sampler: Emulated, lessons: Result, reach: float, steps: int, target_accept: float, seed: Sequence[int]
) -> Result:
    rng = np.random.default_rng(seed)
    emulator = fenced(trained(sampler.emulator, lessons, steps, rng), lessons, reach)
    emulator, dynamics = tuned(emulator, sampler.dynamics, target_accept, rng)
    excess = excesses(emulator, lessons)[np.argsort(-lessons["log_density"])[: len(lessons["scores"]) // 2 + 1]]
    return emulator.as_result() | dynamics._asdict() | {"usual_excess": np.median(excess)}


def _sampler_in(result: Result) -> Emulated:
    dynamics = Dynamics(result["root"], float(result["step_size"]), float(result["length"]))
    return Emulated(emulator_in(result), dynamics, float(result["usual_excess"]))


def emulated_warm_up(
    problem: Problem, mode: Result, settings: Settings, runner: Runner, progress: Progress
) -> tuple[Emulated, list[np.ndarray], Result]:
    """The sampler, the chains' starts, and the draws of their trial."""
    n, key = len(mode["scores"]), (settings.seed, EMULATING)
    effort, rng = max(n, 7) * max(settings.tune, 4), np.random.default_rng(key)
    transport, *_ = scouted(problem, mode, settings.seed, 0, runner, progress)
    progress.stage("Training the emulator", len(REACHES) + 2)

    def learning(number: int, reach: float, steps: float) -> Task:
        arguments = (sampler, lessons, reach, int(steps * effort), settings.target_accept, (*key, number, 0))
        return Task(f"emulator{number}", _learn, arguments)

    z = rng.standard_normal((int(FIRST_POINTS * effort), n))
    places = np.array([transport.push(each * rng.uniform(0.5, 1.0))[0] for each in z])
    blank = emulator_in(runner.gather([Task("emulator-blank", blank_emulator, (problem, mode, key))])[0])
    shares = enumerate(np.array_split(places, PARTIES), start=1)
    parts = runner.gather(
        [Task(f"lessons0-{k}", _study, (problem, blank, list(part), (*key, 0, k))) for k, part in shares]
    )
    root = np.linalg.cholesky(np.linalg.inv(made_positive(mode["precision"])))
    sampler, lessons = Emulated(blank, Dynamics(root, FIRST_STEP, 2.0), 0.0), joined(parts)
    sampler = _sampler_in(runner.gather([learning(0, REACHES[0], STEPS / 2)])[0])
    progress.advance(1)

    # While one core trains, the others send out scouts with the emulator of the round before.
    for number, reach in enumerate(REACHES, start=1):
        count = int(POINTS * effort / PARTIES)
        errands = [(_scout, power) for power in POWERS] + [(_return, joined(parts))] * RETURNING
        scouts = [
            Task(f"lessons{number}-{k}", errand, (problem, sampler, detail, count, (*key, number, k)))
            for k, (errand, detail) in enumerate(errands, start=1)
        ]
        learnt, *parts = runner.gather([learning(number, reach, STEPS), *scouts])
        sampler, lessons = _sampler_in(learnt), joined([lessons, *parts])
        progress.advance(1)

    newest = joined(parts)
    starts = typical_starts(newest["scores"], newest["log_density"], mode, settings.chains)
    chains = Chains(problem, sampler, starts, (*key, 0))
    last = alone(learning(len(REACHES) + 1, REACHES[-1], LAST_STEPS))
    learnt, *walks = runner.run([last, *chains.streams(settings.tune // 2 + 1, Progress(False))])
    progress.advance(1)
    learnt["step_size"] = CAUTION * learnt["step_size"]
    return _sampler_in(learnt), [walk["scores"][-1] for walk in walks], joined(walks)
