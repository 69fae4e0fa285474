"""One round of timings, printed as JSON. It runs under this checkout and under a release's, on the same inputs."""

import json
import pickle
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from measure import COMPANIONS, typical

import nkbayes as nk
from nkbayes.bayes.priors import with_priors
from nkbayes.core.model import blueprint_of
from nkbayes.models.catalogue import BY_NAME
from nkbayes.sampling.frame import PriorFrame
from nkbayes.sampling.target import Target

GRADIENT, VALUE = "Value and gradient along a chain", "Value alone, at the same points"
PRIOR, SOLVE, SMETS_WOUTERS = "Value at a draw from the prior", "Solve from nothing, with 40 bonds", "Smets-Wouters"


def mean_seconds(action: Callable[[Any], Any], points: Sequence[Any]) -> float:
    start = time.perf_counter()
    for point in points:
        action(point)
    return (time.perf_counter() - start) / len(points)


def _gradient_seconds(objective: nk.Objective, name: str) -> float:
    usual = objective.parameters[name]
    return typical(lambda step: objective.evaluate({name: usual + step / 10}), 30)


def timings(inputs: dict[str, Any]) -> dict[str, float]:
    model = nk.models.andreasen2024()
    target, chain = Target(PriorFrame(with_priors(nk.Objective(model, nk.load_us())))), inputs["chain"]
    mean_seconds(target, chain[:3])
    found = {
        GRADIENT: mean_seconds(target, chain),
        VALUE: mean_seconds(target.solve, chain[:, None]),
        PRIOR: mean_seconds(target.solve, inputs["prior"][:, None]),
        SOLVE: typical(lambda step: model.solve({"b": 0.653 + step}), 20),
    }
    if SMETS_WOUTERS in inputs:
        mod, data, values = inputs[SMETS_WOUTERS]
        options = {"moments": "none", "likelihood_weight": 1, "solver": "perturbation1", "parameters": values}
        found[SMETS_WOUTERS] = _gradient_seconds(nk.Objective(nk.read_dynare(mod), data, **options), "crpi")
    for name in COMPANIONS:
        companion = BY_NAME[name]()
        found[name] = _gradient_seconds(
            nk.Objective(companion, nk.load_us(paper=blueprint_of(companion).paper)), "pi_ss"
        )
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(timings(pickle.loads(Path(sys.argv[1]).read_bytes()))))
