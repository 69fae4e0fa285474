"""A cheap stand-in for the log density, learnt from the model's values. It only proposes; it never decides.

In normal scores u, with r the gaps of the moments scaled so that their term of the objective is −½ r′r,

    log density = likelihood(u) − ½ r(u)′r(u) − ½ u′u.

The gaps make the thin ridge, but are themselves smooth, so one network learns them. Another learns the
likelihood's term. An emulator that is too high somewhere wastes a proposal there, but one that is too low would
hide that place from the chains. So every choice here leans toward too high.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from nkbayes.bayes.mode import made_positive
from nkbayes.bayes.priors import Problem
from nkbayes.bayes.target import Point, Target
from nkbayes.numerics.autodiff import value_of
from nkbayes.numerics.kernel import kernel
from nkbayes.numerics.network import Examples, Loss, Network, backward, blank_network, forward, train
from nkbayes.tasks import Result

GAP_LAYERS, GAP_DECAY = (80, 80, 80, 80), 0.03
LIKELIHOOD_LAYERS, LIKELIHOOD_DECAY = (48, 48), 0.1
NUDGE = 1e-5
# A gap is steep if it changes by this much in a posterior s.d. The emulator widens such ridges, which it knows least.
STEEP, WIDENING = 20.0, 0.85
# Of ½ r′r, above the mode's. Such points mostly lie near a fold, and a network would wall off good ground for them.
WILD = 40.0
# The filter's cliffs are the edges of pits, each in a few years of the sample. So the likelihood is learnt by spans
# of time, and in each it costs ten times more to be too low than too high.
SPANS, ENVELOPE = 8, 10.0
# Where pits are the rule the network still misses the odd plateau. So its value has a floor, which is set as high
# as it can be while no more than this share of the emulator's draws rest on it.
ON_THE_FLOOR = 0.2
POWER = 0.9  # since the networks err most in the tails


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
        layers = {f"{name}{k}": layer for name in self._fields[-2:] for k, layer in enumerate(arrays.pop(name))}
        return arrays | layers


def emulator_in(result: Result) -> Emulator:
    def network(name: str) -> Network:
        return tuple(result[key] for key in sorted(result) if key.startswith(name))

    arrays: dict[str, Any] = {name: result[name] for name in Emulator._fields[:-2]}
    arrays |= {name: float(arrays[name]) for name in ("floor", "power")}
    return Emulator(**arrays, gaps=network("gaps"), likelihood=network("likelihood"))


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


def steep_errors(emulator: Emulator, scores: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The anchor that would make the steep r right at a point, where the model's are `gaps`."""
    guess = forward(emulator.gaps, (scores - emulator.centre) / emulator.spread)[0] * emulator.sizes
    return (gaps - guess) * (emulator.widening < 1)


def plausible(lessons: Result) -> np.ndarray:
    """Which points are not far below any draw; and at least the better half."""
    density = lessons["log_density"]
    return density >= min(density.max() - lessons["scores"].shape[1] - 6, np.sort(density)[len(density) // 2])


def excesses(emulator: Emulator, lessons: Result) -> np.ndarray:
    """The model's log density less the emulator's."""
    return lessons["log_density"] - [emulate(emulator, scores)[0] for scores in lessons["scores"]]


def fenced(emulator: Emulator, lessons: Result, reach: float) -> Emulator:
    """Around the newer plausible points, at a squared distance in s.d. of `reach` times their dimension plus ten."""
    n, known = len(emulator.centre), lessons["scores"][plausible(lessons)]
    known = known[-max(len(known) // 3, 10 * n) :]
    covariance = np.atleast_2d(np.cov(known.T))
    precision = np.linalg.inv(covariance + np.diag((0.01 * emulator.spread) ** 2))
    return emulator._replace(middle=known.mean(axis=0), fence=precision / (reach * (n + 10)))


def with_new_floor(emulator: Emulator, draws: np.ndarray) -> Emulator:
    """From its own draws. The density is a sum of two parts, and the floor's is in proportion to exp(floor)."""
    x = (draws - emulator.centre) / emulator.spread
    raw = np.array([forward(emulator.likelihood, each)[0].sum() for each in x]) * SPANS**-0.5
    share = np.clip(expit(emulator.floor - raw).mean(), 0.02, 0.999)
    return emulator._replace(floor=emulator.floor + float(logit(ON_THE_FLOOR) - logit(share)))


def parts_of(target: Target, point: Point) -> tuple[np.ndarray, np.ndarray]:
    """The moments' gaps, and the likelihood's term by span. NaN where there is no value."""
    objective = target.objective
    if point.terms is None:
        return np.full(len(objective._targets), np.nan), np.full(SPANS, np.nan)
    counted = objective.scale * objective.likelihood_weight * point.terms.by_period.value[objective.presample :]
    spans = np.array([span.sum() for span in np.array_split(counted, SPANS)])
    return value_of(point.terms.model_moments) - objective._targets, spans


def blank_emulator(problem: Problem, mode: Result, seed: Sequence[int]) -> Result:
    """Scaled to the posterior's shape at its mode, but untrained."""
    target, centre = Target(problem), mode["scores"]
    objective, n, rng = target.objective, len(centre), np.random.default_rng(seed)
    sd = np.sqrt(np.diag(np.linalg.inv(made_positive(mode["precision"]))))
    weights, axes = np.linalg.eigh(2 * objective.scale * objective.shrinkage * objective._weight_matrix)
    root = (axes * np.sqrt(np.maximum(weights, 0))).T if len(weights) else np.zeros((1, 0))
    gaps, spans = parts_of(target, target.value(centre))
    changes = np.array([parts_of(target, target.value(centre + step))[0] - gaps for step in NUDGE * np.diag(sd)])
    directions, slopes, _ = np.linalg.svd(root @ np.nan_to_num(changes).T / NUDGE)
    slopes, rotation = np.pad(slopes, (0, len(root) - len(slopes))), directions.T @ root
    return Emulator(
        centre=centre,
        spread=2 * sd,
        rotation=rotation,
        sizes=np.maximum(0.12 * slopes, 1.0),
        widening=np.where(slopes > STEEP, WIDENING, 1.0),
        probing=(slopes / max(slopes[0], 1.0)) ** 0.3,
        central_gaps=rotation @ gaps,
        central_spans=spans,
        middle=centre,
        fence=np.zeros((n, n)),
        floor=-3.0,
        power=POWER,
        anchor=np.zeros(len(root)),
        gaps=blank_network((n, *GAP_LAYERS, len(root)), rng),
        likelihood=blank_network((n, *LIKELIHOOD_LAYERS, SPANS), rng),
    ).as_result()


def lessons_at(target: Target, emulator: Emulator, places: Iterable[np.ndarray], rng: np.random.Generator) -> Result:
    """The model's values there, and one gradient each: of the gaps along themselves, and along the steep ones."""
    rows = []
    for scores in places:
        point = target.value(scores)
        gaps, spans = parts_of(target, point)
        gaps, gradient = emulator.rotation @ gaps, np.zeros(len(scores))
        probe = 2 * gaps / max(float(np.linalg.norm(gaps)), 1.0) + emulator.probing * rng.choice((-1, 1), len(gaps))
        if point.terms is not None and emulator.rotation.any():
            gradient = target.objective._gradient(point.terms, 0.0, 0.0, probe @ emulator.rotation) * point.slopes
        rows.append((scores, point.log_density, gaps, spans, probe, gradient))
    names = ("scores", "log_density", "gaps", "spans", "probes", "gradients")
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))


def _robust(errors: np.ndarray, scale: float) -> np.ndarray:
    """The slope of a loss that is a square for errors below `scale`, then their size, and at last its logarithm."""
    squares = (errors**2).sum(axis=1, keepdims=True)
    return errors / np.sqrt((scale**2 + squares) * (1 + squares / (10 * scale) ** 2))


def _gap_loss(emulator: Emulator) -> Loss:
    """An error along the gaps themselves counts for more, since it changes r′r in proportion to them."""
    gaps = emulator.central_gaps
    stress = np.eye(len(gaps)) + np.outer(gaps, gaps) / max(float(np.linalg.norm(gaps)), 1.0)
    metric = (emulator.sizes[:, None] * stress).astype(np.float32)
    return Loss(
        lambda errors: _robust(errors @ metric, 0.4) @ metric.T, lambda errors: _robust(errors, 0.8) / 2, GAP_DECAY
    )


def _high_quantile(errors: np.ndarray) -> np.ndarray:
    return np.clip(errors / 0.3, -1, 1) * np.where(errors < 0, np.float32(ENVELOPE), np.float32(1))


def trained(emulator: Emulator, lessons: Result, steps: int, rng: np.random.Generator) -> Emulator:
    """Further. A point that is wild, or has no value, only teaches that the likelihood is low there."""
    x, gaps, sizes = (lessons["scores"] - emulator.centre) / emulator.spread, lessons["gaps"], emulator.sizes
    excess = ((gaps**2).sum(axis=1) - emulator.central_gaps @ emulator.central_gaps) / 2
    tame = (excess < WILD) & np.isfinite(lessons["log_density"])
    if emulator.rotation.any():
        columns = (x, gaps / sizes, lessons["probes"] * sizes, lessons["gradients"] * emulator.spread)
        examples = Examples(*(column[tame] for column in columns))
        emulator = emulator._replace(gaps=train(emulator.gaps, examples, _gap_loss(emulator), steps, rng))
    spans = (lessons["spans"] - emulator.central_spans) * SPANS**0.5
    spans[~tame] = np.quantile(spans[tame], 0.1, axis=0) if tame.any() else 0.0
    loss = Loss(_high_quantile, decay=LIKELIHOOD_DECAY)
    return emulator._replace(likelihood=train(emulator.likelihood, Examples(x, spans), loss, steps // 2, rng))
