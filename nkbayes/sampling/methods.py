"""The two ways to draw, behind one face: warm up, then give each chain as many draws as are asked for."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logsumexp

from nkbayes.bayes.compat import imported
from nkbayes.runs.tasks import Arrays, Runner, Task, joined
from nkbayes.sampling import findings, peaks, search
from nkbayes.sampling.frame import Frame
from nkbayes.sampling.learning import learn
from nkbayes.sampling.mode import find_mode
from nkbayes.sampling.nuts import warmed_up
from nkbayes.support.progress import Progress

LEAST_TUNE = 20  # a shorter warm-up cannot train an emulator well


@dataclass(frozen=True)
class Settings:
    chains: int
    tune: int
    target_accept: float
    seed: int
    method: str = "auto"


class Emulated:
    """Populations, under `pm.sample_smc`. Its model holds the priors' scores, and the kernel has the objective."""

    name, unit = "emulator", "moves"

    def __init__(self, frame: Frame, settings: Settings, runner: Runner, progress: Progress) -> None:
        self._settings, self._runner = settings, runner
        emulator, self._lessons, is_good, self._doubts = learn(frame, settings.tune, settings.seed, runner, progress)
        from nkbayes.sampling.populations import Course  # which loads PyMC

        self._course = Course(frame, emulator, is_good, settings.tune, settings.target_accept)
        self.round, self.fewest = self._course.walkers, 2 * self._course.walkers

    def work(self, draws: int) -> int:
        return self._settings.chains * self._course.moves(draws)

    def run(self, draws: int) -> list[Arrays]:
        from nkbayes.sampling.populations import Populations

        pm, finished, logger = imported("pymc"), list[Arrays](), logging.getLogger("pymc.smc.sampling")
        logger.addFilter(hush := logging.Filter("nothing"))  # of its chains being sequential: their solves are not
        try:
            with pm.Model(model=None):
                pm.Normal("scores", shape=len(self._course.frame.names))
                pm.sample_smc(
                    draws, Populations, chains=self._settings.chains, cores=1, random_seed=self._settings.seed,
                    progressbar=False, compute_convergence_checks=False, return_inferencedata=False,
                    course=self._course, runner=self._runner, finished=finished,
                )  # fmt: skip
        finally:
            logger.removeFilter(hush)
        return finished

    def findings(self, chains: list[Arrays]) -> dict[str, Any]:
        names, draws = self._course.frame.names, joined(chains)
        evidence = np.array([chain["log_evidence"][0] for chain in chains])
        return {
            "problems": findings.population_problems(names, self._course.emulator, self._lessons, draws),
            "doubts": self._doubts,
            "notes": findings.emulator_notes(names, self._lessons, draws),
            "warm_up_solves": len(self._lessons["scores"]) + self.work(0),
            "log_evidence": float(logsumexp(evidence) - np.log(len(chains))),
            "log_evidence_error": float(evidence.std(ddof=1) / np.sqrt(len(chains))) if len(chains) > 1 else np.nan,
        }


class Nuts:
    name, unit, round, fewest = "NUTS", "draws", 50, 50

    def __init__(self, frame: Frame, settings: Settings, runner: Runner, progress: Progress) -> None:
        self._runner, self._seed = runner, settings.seed
        self._searches = settings.tune >= LEAST_TUNE and frame.evaluator.method in (1, "risk-adjusted")  # it is smooth
        if self._searches:
            self._tops = peaks.climbs(frame, settings.seed, runner, progress)
        else:
            progress.stage("Finding the mode")
            self._tops = runner.gather([Task("mode", find_mode, (frame,))])
        given = (settings.chains, settings.tune, settings.target_accept, settings.seed)
        self._chains, self._mixture = warmed_up(frame, self._tops, *given, runner, progress)

    def work(self, draws: int) -> int:
        return draws * len(self._chains.starts)

    def run(self, draws: int) -> list[Arrays]:
        return self._chains.run(draws, self._runner)

    def findings(self, chains: list[Arrays]) -> dict[str, Any]:
        frame, found = self._chains.frame, dict[str, Any](notes=[], log_evidence=np.nan, log_evidence_error=np.nan)
        if self._searches:
            found = peaks.findings(frame, self._mixture, chains, self._seed, self._runner)
            found["doubts"] = search.doubts(self._tops)
        scores = joined(chains)["scores"]
        near = scores[self._mixture.log_parts(scores).argmax(axis=1) == 0]
        notes = findings.mode_notes(frame.names, peaks.distinct(self._tops)[0], near if len(near) else scores)
        return found | {"problems": [], "notes": found["notes"] + notes}


def method_for(settings: Settings) -> type[Emulated] | type[Nuts]:
    is_emulated = settings.method == "emulator" or (settings.method == "auto" and settings.tune >= LEAST_TUNE)
    return Emulated if is_emulated else Nuts
