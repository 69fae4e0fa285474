"""A cheap stand-in for the log density, learnt from the model. It only proposes; it never decides.

The moments' gaps make a thin ridge, but are themselves smooth, so one network learns them. Another learns the rest.
`target` has the terms. Both networks take scores and give their terms as they are, with no scaling around them.
"""

from typing import Any, NamedTuple

import numpy as np

from nkbayes.numerics.kernel import kernel
from nkbayes.numerics.network import Network, backward, forward
from nkbayes.runs.tasks import Arrays

NETWORKS = ("gaps", "rest")
SHARPNESS = 3.0  # of the bend under the ceiling


class Emulator(NamedTuple):
    """strength · (rest − power · ½ r′r − ½ u′u − (d² / reach)³) − slack · ½ d², with d the distance to `middle`."""

    gaps: Network
    rest: Network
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


@kernel
def rest_at(emulator: Emulator, scores: np.ndarray) -> tuple[float, np.ndarray]:
    """The second network's term, between its floor and its ceiling, and its gradient."""
    outputs, slopes = forward(emulator.rest, scores)
    raw = outputs[: emulator.terms].sum() - 0.5 * np.sum(outputs[emulator.terms :] ** 2)
    over = SHARPNESS * (raw - emulator.ceiling)
    capped = raw - np.logaddexp(0.0, over) / SHARPNESS
    value = np.logaddexp(capped, emulator.floor)
    outputs[: emulator.terms] = -1.0
    return value, backward(emulator.rest, slopes, -outputs * np.exp(capped - value - np.logaddexp(0.0, over)))


@kernel
def emulate(emulator: Emulator, scores: np.ndarray) -> tuple[float, np.ndarray]:
    """The log density, up to a constant, and its gradient."""
    inward = emulator.precision @ (emulator.middle - scores)
    square = inward @ (emulator.middle - scores)
    rest, uphill = rest_at(emulator, scores)
    gaps, slopes = forward(emulator.gaps, scores)
    gaps += emulator.anchor
    uphill -= backward(emulator.gaps, slopes, emulator.power * gaps) + scores
    fence, strength, slack = square / emulator.reach, emulator.strength, emulator.slack
    value = rest - 0.5 * (emulator.power * (gaps @ gaps) + scores @ scores) - fence**3
    pull = strength * 6 * fence**2 / emulator.reach + slack
    return strength * value - 0.5 * slack * square, strength * uphill + pull * inward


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
