"""A cheap stand-in for the log density, learnt from the model. It only proposes; it never decides.

In normal scores u, with r the gaps of the moments scaled so that their term of the objective is −½ r′r,

    log density = likelihood(u) − ½ r(u)′r(u) − ½ u′u.

The gaps make the thin ridge, but are themselves smooth, so one network learns them. Another learns the
likelihood's term.
"""

from typing import Any, NamedTuple

import numpy as np

from nkbayes.bayes.target import Point, Target
from nkbayes.numerics.autodiff import value_of
from nkbayes.numerics.kernel import kernel
from nkbayes.numerics.network import Network, backward, forward
from nkbayes.tasks import Result

# The filter's cliffs are the edges of pits, each in a few years of the sample. So the likelihood is learnt by spans
# of time, and in each the network keeps to the pits' rim.
SPANS = 8


class Emulator(NamedTuple):
    centre: np.ndarray  # the networks see (scores − centre) / spread
    spread: np.ndarray
    rotation: np.ndarray  # from the moments' gaps to r, steepest first
    sizes: np.ndarray  # r = sizes · the first network's outputs
    widening: np.ndarray  # factors on r in the density
    probing: np.ndarray  # the weight of each r in the gradients that it learns from
    central_gaps: np.ndarray  # r at the centre
    central_spans: np.ndarray  # the likelihood there. The second network gives the change from it, times √SPANS
    middle: np.ndarray  # of what is known. A fence costs d⁶, at a distance d from here
    fence: np.ndarray  # the matrix of d²
    floor: float  # under the likelihood's term
    power: float  # of the density. Below 1 it is wider
    anchor: np.ndarray  # added to r
    gaps: Network
    likelihood: Network

    def as_result(self) -> Result:
        arrays = self._asdict()
        networks = layers_of("gaps", arrays.pop("gaps")) | layers_of("likelihood", arrays.pop("likelihood"))
        return arrays | networks


def layers_of(name: str, network: Network) -> Result:
    return {f"{name}{k}": layer for k, layer in enumerate(network)}


def network_in(result: Result, name: str) -> Network:
    return tuple(result[key] for key in sorted(result) if key.startswith(name))


def emulator_in(result: Result) -> Emulator:
    arrays: dict[str, Any] = {name: result[name] for name in Emulator._fields[:-2]}
    arrays |= {name: float(arrays[name]) for name in ("floor", "power")}
    return Emulator(**arrays, gaps=network_in(result, "gaps"), likelihood=network_in(result, "likelihood"))


def seen(emulator: Emulator, scores: np.ndarray) -> np.ndarray:
    """The networks' inputs."""
    return (scores - emulator.centre) / emulator.spread


@kernel
def emulate(emulator: Emulator, scores: np.ndarray) -> tuple[float, np.ndarray]:
    """The log density, up to a constant, and its gradient."""
    x, inward = (scores - emulator.centre) / emulator.spread, emulator.fence @ (emulator.middle - scores)
    square = inward @ (emulator.middle - scores)
    gaps, gap_slopes = forward(emulator.gaps, x)
    spans, span_slopes = forward(emulator.likelihood, x)
    gaps = (gaps * emulator.sizes + emulator.anchor) * emulator.widening
    raw = spans.sum() * SPANS**-0.5
    likelihood = np.logaddexp(raw, emulator.floor)
    gradient = backward(emulator.likelihood, span_slopes, np.full(SPANS, np.exp(raw - likelihood) * SPANS**-0.5))
    gradient -= backward(emulator.gaps, gap_slopes, gaps * emulator.sizes * emulator.widening)
    value = likelihood - 0.5 * (gaps @ gaps + scores @ scores) - square**3
    return emulator.power * value, emulator.power * (gradient / emulator.spread - scores + 6 * square**2 * inward)


def gap_errors(emulator: Emulator, scores: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The model's r at a point, `gaps`, less the emulator's."""
    return gaps - forward(emulator.gaps, seen(emulator, scores))[0] * emulator.sizes


def steep_errors(emulator: Emulator, scores: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The anchor that would make the steep r right there."""
    return gap_errors(emulator, scores, gaps) * (emulator.widening < 1)


def hardness(emulator: Emulator, scores: np.ndarray, gaps: np.ndarray, excess: float) -> float:
    """The `excess` of the model's log density over the emulator's, averaged across the model's ridge.

    Where the two ridges lie apart, the excess at one point mostly tells which side of them it is on.
    """
    errors, steep = steep_errors(emulator, scores, gaps), gaps * (emulator.widening < 1)
    weights = emulator.power * emulator.widening**2
    return float(excess + (steep @ steep - weights @ (steep - errors) ** 2 + weights @ errors**2) / 2)


def parts_of(target: Target, point: Point) -> tuple[np.ndarray, np.ndarray]:
    """The moments' gaps, and the likelihood's term by span. NaN where there is no value."""
    objective = target.objective
    if point.terms is None:
        return np.full(len(objective._targets), np.nan), np.full(SPANS, np.nan)
    counted = objective.scale * objective.likelihood_weight * point.terms.by_period.value[objective.presample :]
    spans = np.array([span.sum() for span in np.array_split(counted, SPANS)])
    return value_of(point.terms.model_moments) - objective._targets, spans
