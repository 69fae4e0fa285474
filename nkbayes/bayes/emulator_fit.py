"""Fitting the emulator to lessons: points at which the model was solved.

An emulator that is too high somewhere wastes a proposal there, but one that is too low would hide that place from
the chains. So every choice here leans toward too high.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.special import expit, logit

from nkbayes.bayes.emulator import SPANS, Emulator, emulate, parts_of, seen
from nkbayes.bayes.mode import made_positive
from nkbayes.bayes.priors import Problem
from nkbayes.bayes.target import Target
from nkbayes.numerics.network import Examples, Loss, blank_network, forward, train
from nkbayes.tasks import Result

GAP_LAYERS, GAP_DECAY = (80, 80, 80, 80), 0.03
LIKELIHOOD_LAYERS, LIKELIHOOD_DECAY = (64, 64, 64), 0.3
NUDGE = 1e-5
# A gap is steep if it changes by this much in a posterior s.d. The emulator widens such ridges, which it knows least.
STEEP, WIDENING = 20.0, 0.85
# Of ½ r′r, above the mode's. Such points mostly lie near a fold, and a network would wall off good ground for them.
WILD = 40.0
ENVELOPE = 7.0  # how much more it costs to put a span of the likelihood too low than too high
# Where pits are the rule the network still misses the odd plateau. So its value has a floor, which is set as high
# as it can be while no more than this share of the emulator's draws rest on it.
ON_THE_FLOOR = 0.06
POWER = 0.93  # since the networks err most in the tails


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


def plausible(lessons: Result) -> np.ndarray:
    """Which points are not far below any draw; and at least the better half."""
    density = lessons["log_density"]
    return density >= min(density.max() - lessons["scores"].shape[1] - 6, np.sort(density)[len(density) // 2])


def tame(emulator: Emulator, lessons: Result) -> np.ndarray:
    """Which points have a value, and gaps that are not wild."""
    excess = ((lessons["gaps"] ** 2).sum(axis=1) - emulator.central_gaps @ emulator.central_gaps) / 2
    return (excess < WILD) & np.isfinite(lessons["log_density"])


def excesses(emulator: Emulator, lessons: Result) -> np.ndarray:
    """The model's log density less the emulator's."""
    return lessons["log_density"] - [emulate(emulator, scores)[0] for scores in lessons["scores"]]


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
    x, gaps, sizes = seen(emulator, lessons["scores"]), lessons["gaps"], emulator.sizes
    usable = tame(emulator, lessons)
    if emulator.rotation.any():
        columns = (x, gaps / sizes, lessons["probes"] * sizes, lessons["gradients"] * emulator.spread)
        examples = Examples(*(column[usable] for column in columns))
        emulator = emulator._replace(gaps=train(emulator.gaps, examples, _gap_loss(emulator), steps, rng))
    spans = (lessons["spans"] - emulator.central_spans) * SPANS**0.5
    spans[~usable] = np.quantile(spans[usable], 0.1, axis=0) if usable.any() else 0.0
    loss = Loss(_high_quantile, decay=LIKELIHOOD_DECAY)
    return emulator._replace(likelihood=train(emulator.likelihood, Examples(x, spans), loss, steps // 2, rng))


def fenced(emulator: Emulator, lessons: Result, reach: float) -> Emulator:
    """Around the newer plausible points, at a squared distance in s.d. of `reach` times their dimension plus ten."""
    n, known = len(emulator.centre), lessons["scores"][plausible(lessons)]
    known = known[-max(len(known) // 3, 10 * n) :]
    covariance = np.atleast_2d(np.cov(known.T))
    precision = np.linalg.inv(covariance + np.diag((0.01 * emulator.spread) ** 2))
    return emulator._replace(middle=known.mean(axis=0), fence=precision / (reach * (n + 10)))


def with_new_floor(emulator: Emulator, draws: np.ndarray) -> Emulator:
    """From its own draws. The density is a sum of two parts, and the floor's is in proportion to exp(floor)."""
    raw = np.array([forward(emulator.likelihood, each)[0].sum() for each in seen(emulator, draws)]) * SPANS**-0.5
    share = np.clip(expit(emulator.floor - raw).mean(), 0.005, 0.999)
    return emulator._replace(floor=emulator.floor + float(logit(ON_THE_FLOOR) - logit(share)))
