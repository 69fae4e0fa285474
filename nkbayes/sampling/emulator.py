"""A cheap stand-in for the log density, learnt from the model. It only proposes; it never decides.

The moments' gaps make a thin ridge, but are themselves smooth, so one network learns them. Another learns the rest.
A third learns the void, where the model has no value: no lesson holds the other two there, so they can make up peaks.
`target` has the terms. The networks take scores and give their terms as they are, with no scaling around them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nkbayes.numerics.kernel import inner_kernel, kernel
from nkbayes.numerics.network import Network, backward, forward
from nkbayes.numerics.vectors import dot
from nkbayes.runs.tasks import Arrays

NETWORKS = ("gaps", "rest", "void")
SHARPNESS = 3.0  # of the bend under the ceiling
DOUBT, WALL = 3.0, 5.0  # the log odds of the void from which a point pays, and the price of each unit beyond


class Emulator(NamedTuple):
    """strength · (rest − power · ½ r′r − ½ u′u − wall − (d² / reach)³) − slack · ½ d², where d is from `middle`."""

    gaps: Network
    rest: Network
    void: Network  # its log odds
    terms: int  # the rest is the sum of so many outputs, less half the others' squares
    ceiling: float  # on the rest, a little above the highest seen, so that the network cannot invent a peak
    floor: float  # under it, so that the network cannot hide one
    middle: np.ndarray  # of the lessons
    precision: np.ndarray  # their inverse covariance, which measures d
    reach: float  # the d² of a fence, beyond which the networks know nothing
    probing: np.ndarray  # directions of r, each as long as it deserves gradients
    steep: np.ndarray  # those few, of unit length, that make the ridge thin
    anchor: np.ndarray  # added to r
    power: float  # of the moments' term
    strength: float = 1.0
    slack: float = 0.0

    def as_arrays(self) -> Arrays:
        fields = self._asdict()
        return {f"{name}{k}": layer for name in NETWORKS for k, layer in enumerate(fields.pop(name))} | fields

    @classmethod
    def of(cls, result: Arrays) -> "Emulator":
        fields: dict[str, Any] = {name: result[name] for name in cls._fields if name not in NETWORKS}
        fields |= {name: value.item() for name, value in fields.items() if value.ndim == 0}
        fields |= {name: tuple(result[key] for key in sorted(result) if key[:-1] == name) for name in NETWORKS}
        return cls(**fields)


@inner_kernel
def _log_sum(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


@kernel
def emulate(emulator: Emulator, scores: np.ndarray) -> tuple[float, np.ndarray, float]:
    """The log density, up to a constant; its gradient; and the second network's term, within its floor and ceiling."""
    (outputs, slopes), raw = forward(emulator.rest, scores), 0.0
    for i in range(len(outputs)):
        raw += outputs[i] if i < emulator.terms else -0.5 * outputs[i] * outputs[i]
        outputs[i] = 1.0 if i < emulator.terms else -outputs[i]
    bend = _log_sum(0.0, SHARPNESS * (raw - emulator.ceiling))
    rest = _log_sum(raw - bend / SHARPNESS, emulator.floor)
    share, uphill = math.exp(raw - bend / SHARPNESS - rest - bend), backward(emulator.rest, slopes, outputs)

    odds, slopes = forward(emulator.void, scores)
    wall = _log_sum(0.0, odds[0] - DOUBT)
    odds[0] = WALL * math.exp(odds[0] - DOUBT - wall)
    outward = backward(emulator.void, slopes, odds)

    (gaps, slopes), inward, gradient = forward(emulator.gaps, scores), np.empty(len(scores)), np.empty(len(scores))
    for i in range(len(gaps)):
        gaps[i] += emulator.anchor[i]
    for i in range(len(scores)):
        inward[i] = emulator.middle[i] - scores[i]
    for i in range(len(scores)):
        gradient[i] = dot(emulator.precision[i], inward)
    square, widening = dot(gradient, inward), backward(emulator.gaps, slopes, gaps)
    fence, strength, slack = square / emulator.reach, emulator.strength, emulator.slack
    value = rest - 0.5 * (emulator.power * dot(gaps, gaps) + dot(scores, scores)) - WALL * wall - fence * fence * fence
    pull = strength * 6 * fence * fence / emulator.reach + slack
    for i in range(len(scores)):
        downhill = emulator.power * widening[i] + scores[i] + outward[i]
        gradient[i] = strength * (share * uphill[i] - downhill) + pull * gradient[i]
    return strength * value - 0.5 * slack * square, gradient, rest


def emulated(emulator: Emulator, scores: np.ndarray) -> np.ndarray:
    """The log density at each row."""
    return np.array([emulate(emulator, each)[0] for each in scores])


def emulated_gaps(emulator: Emulator, scores: np.ndarray) -> np.ndarray:
    return np.array([forward(emulator.gaps, each)[0] for each in scores])


def missed_in_gaps(emulator: Emulator, solved: Arrays) -> np.ndarray:
    """The model's ½ r′r less the emulator's."""
    return ((solved["gaps"] ** 2).sum(axis=1) - (emulated_gaps(emulator, solved["scores"]) ** 2).sum(axis=1)) / 2


def excesses(emulator: Emulator, solved: Arrays) -> np.ndarray:
    """The model's log density less the emulator's."""
    return solved["log_density"] - emulated(emulator, solved["scores"])
