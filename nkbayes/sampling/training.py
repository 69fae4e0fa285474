"""Fitting the emulator to lessons: points at which the model was solved.

An emulator that is too high somewhere wastes a proposal there, but one that is too low would hide that place. So
every choice here leans toward too high. The networks carry over from round to round, and are trained in units in
which the newest lessons have unit spread and an error of one is worth one in the tempered log density.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logsumexp

from nkbayes.numerics.network import Examples, Loss, Network, blank_network, forward, rescaled, train
from nkbayes.runs.tasks import Arrays, rows_of
from nkbayes.sampling.emulator import Emulator, emulate, emulated_gaps, missed_in_gaps
from nkbayes.sampling.target import SPANS

GAP_DEPTH, GAP_DECAY = 4, 0.02
REST_DEPTH, SQUARES_DECAY, SPAN_DECAY = 3, 0.03, 0.35
MOST_SPAN_STEPS = 1000  # with more, the network would learn single pits
VOID_LAYERS, VOID_DECAY, MOST_VOID_STEPS = (24, 24, 1), 0.1, 300
JUMP = 10.0  # in ½ r′r. Past a fold that throws the gaps so far, a point is as good as one without a value
STEEP = 20.0  # a gap that changes by so much in one s.d. of the scores makes a thin ridge
REACH = 2.4  # of the fence, in squared s.d. for each of the scores and ten more
WILD = 40.0  # of ½ r′r, above the usual. Such points would take the network's care from those that matter
ENVELOPE = 5.0  # how much more it costs to put a span of the likelihood too low than too high
HEADROOM = 2.0  # of the ceiling over the highest lesson


def blank_emulator(scores: int, gaps: int, slight: bool, rng: Generator) -> Emulator:
    """The prior. A `slight` likelihood has a term for each span. Any other can make ridges, and so has squares."""
    width, terms, squares = int(np.clip(4 * scores, 24, 80)), 1 + SPANS * slight, 0 if slight else scores
    return Emulator(
        gaps=blank_network((scores, *[width] * GAP_DEPTH, gaps), rng),
        rest=blank_network((scores, *[min(width, 64) if slight else width] * REST_DEPTH, terms + squares), rng),
        void=blank_network((scores, *VOID_LAYERS), rng),
        terms=terms,
        ceiling=0.0,
        floor=-np.inf,
        middle=np.zeros(scores),
        precision=np.eye(scores),
        reach=REACH * (scores + 10),
        probing=np.eye(gaps) * 2 / np.sqrt(gaps),
        steep=np.zeros((0, gaps)),
        anchor=np.zeros(gaps),
        power=0.0,
    )


def _robust(errors: np.ndarray, scale: float) -> np.ndarray:
    """The slope of a loss that is a square for errors below `scale`, then their size, and at last its logarithm."""
    squares = np.minimum((errors**2).sum(axis=1, keepdims=True), 1e15)
    return errors / np.sqrt((scale**2 + squares) * (1 + squares / (10 * scale) ** 2))


def _in_units(
    network: Network, units: Sequence[np.ndarray], examples: Examples, loss: Loss, steps: int, rng: Generator
) -> Network:
    """Trained on x, and toward y, where scores = x @ root + middle and outputs = y @ sizes + level."""
    root, middle, sizes, level = units
    whiten, shrink = np.linalg.inv(root), np.linalg.inv(sizes)
    gradients = None if examples.gradients is None else np.clip(examples.gradients @ root.T, -1e6, 1e6)
    examples = examples._replace(inputs=(examples.inputs - middle) @ whiten, gradients=gradients)
    network = train(rescaled(network, root, middle, shrink, -level @ shrink), examples, loss, steps, rng)
    return rescaled(network, whiten, -middle @ whiten, sizes, level)


def _with_gaps(emulator: Emulator, lessons: Arrays, root: np.ndarray, steps: int, rng: Generator) -> Emulator:
    unit, newer = emulator.power**-0.5, rows_of(lessons, np.s_[-max(len(lessons["gaps"]) // 4, 100) :])
    level, usual = np.median(newer["gaps"], axis=0), np.median((newer["gaps"] ** 2).sum(axis=1))
    nudges = 0.01 * rng.standard_normal((200, len(root))) @ root
    near = newer["scores"][rng.integers(len(newer["scores"]), size=200)]
    changes = (emulated_gaps(emulator, near + nudges) - emulated_gaps(emulator, near)) / (0.02 * unit)
    squares, axes = np.linalg.eigh(changes.T @ changes / 200)
    slopes = np.sqrt(np.maximum(squares, 1e-6))
    sizes = np.maximum(0.12 * slopes, 1.0)[:, None] * axes.T

    above = ((lessons["gaps"] ** 2).sum(axis=1) - usual) / 2 - unit**2 * WILD
    is_made_up = (above < missed_in_gaps(emulator, lessons)) & ~lessons["at_fold"]  # at a fold no network can be right
    lessons = rows_of(lessons, (above < 0) | is_made_up)
    count, shrink = lessons["probes"].shape[1], np.linalg.inv(sizes)
    examples = Examples(
        np.repeat(lessons["scores"], count, axis=0),
        np.repeat((lessons["gaps"] - level) / unit @ shrink, count, axis=0),
        np.concatenate(lessons["probes"]) @ sizes.T,
        np.concatenate(lessons["gradients"][:, :-1]) / unit,
    )
    # An error along the gaps themselves counts for more, since it changes r′r in proportion to them.
    stress = np.eye(len(level)) + np.outer(level, level) / unit / max(float(np.linalg.norm(level)), unit)
    metric = (sizes @ stress).astype(np.float32)
    loss = Loss(
        lambda fitted, wanted: _robust((fitted - wanted) @ metric, 0.4) @ metric.T,
        lambda errors: _robust(errors, 0.8) / 6,
        GAP_DECAY,
    )
    return emulator._replace(
        gaps=_in_units(emulator.gaps, (root, emulator.middle, unit * sizes, level), examples, loss, steps, rng),
        probing=((slopes / slopes.max()) ** 0.3)[:, None] * axes.T,
        steep=np.ascontiguousarray(axes.T[slopes > STEEP]),
    )


def _with_void(emulator: Emulator, lessons: Arrays, root: np.ndarray, steps: int, rng: Generator) -> Emulator:
    is_lost = lessons["at_fold"] & (emulator.power * missed_in_gaps(emulator, lessons) > JUMP)
    is_void, network = is_lost | ~np.isfinite(lessons["log_density"]), emulator.void
    if not is_void.any():
        return emulator._replace(void=(*network[:-1], 0 * network[-1]))
    loss = Loss(lambda fitted, wanted: expit(fitted) - wanted, decay=VOID_DECAY)
    units, examples = (root, emulator.middle, np.eye(1), np.zeros(1)), Examples(lessons["scores"], is_void[:, None])
    return emulator._replace(void=_in_units(network, units, examples, loss, min(steps, MOST_VOID_STEPS), rng))


def _high_quantile(fitted: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return np.clip((fitted - wanted) / 0.3, -1, 1) * np.where(fitted < wanted, np.float32(ENVELOPE), np.float32(1))


def _rest_of(lessons: Arrays) -> np.ndarray:
    return lessons["log_density"] + ((lessons["scores"] ** 2).sum(axis=1) + (lessons["gaps"] ** 2).sum(axis=1)) / 2


def _with_spans(emulator: Emulator, lessons: Arrays, root: np.ndarray, steps: int, rng: Generator) -> Emulator:
    """The filter's cliffs are the edges of pits, each in a few years of the sample. Each span keeps to their rim."""
    terms = np.column_stack([lessons["spans"], _rest_of(lessons) - lessons["spans"].sum(axis=1)])
    terms[:, :-1] *= emulator.power == 1  # so far from the posterior, a rough likelihood would only mislead
    level = np.quantile(terms, 0.75, axis=0)
    examples, network = Examples(lessons["scores"], (terms - level) * SPANS**0.5), emulator.rest
    loss = Loss(_high_quantile, lambda errors: 3 * _robust(errors, 1.0), SPAN_DECAY)
    if not lessons["gaps"].any():  # where moments have pinned the smooth directions, gradients tell only of pits
        examples = examples._replace(probes=np.full(terms.shape, SPANS**-0.5), gradients=lessons["gradients"][:, -1])
    offset = level - np.median([forward(network, each)[0] for each in lessons["scores"][-200:]], axis=0)
    network = (*network[:-1], network[-1] + np.eye(len(network[-1]))[:, -1:] * offset)
    units = (root, emulator.middle, np.eye(len(level)) / SPANS**0.5, level)
    network = _in_units(network, units, examples, loss, steps, rng)
    return emulator._replace(rest=network, ceiling=float(terms.sum(axis=1).max() + HEADROOM))


def _above(floor: float, fitted: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Below the floor, one value is as good as another."""
    return np.clip(fitted - wanted, np.float32(-3) * (wanted > np.float32(floor)), 1)


def _with_squares(emulator: Emulator, lessons: Arrays, root: np.ndarray, steps: int, rng: Generator) -> Emulator:
    rest, network, n = _rest_of(lessons), emulator.rest, len(root)
    level = float(rest[lessons["log_density"].argmax()])
    floor = np.quantile(rest[plausible(lessons)], 0.1) - level - 2 * n - 20  # where the density is negligible
    wanted = np.maximum(rest - level, floor)[:, None]
    counts = wanted > floor
    examples = Examples(lessons["scores"], wanted, counts, counts * lessons["gradients"][:, -1])
    if not network[-1].any():  # start at the right level, and off the saddle where all squares are zero
        last = rng.normal(0, 0.1, network[-1].shape) * (np.arange(n + 1) > 0)
        last[-1, 0] = level
        whiten = np.linalg.inv(root)
        network = rescaled((*network[:-1], last), whiten, -emulator.middle @ whiten, np.eye(n + 1), np.zeros(n + 1))
    loss = Loss(partial(_above, floor), lambda errors: _robust(errors, 1.0), SQUARES_DECAY, squares=True)
    units = (root, emulator.middle, np.eye(n + 1), level * np.eye(n + 1)[0])
    network = _in_units(network, units, examples, loss, steps, rng)
    return emulator._replace(rest=network, ceiling=float(rest[plausible(lessons)].max() + HEADROOM))


def with_even_floor(new: Emulator, old: Emulator, draws: np.ndarray) -> Emulator:
    """The density is a sum of two parts. The floor's is made as heavy as the network's, judging by the old draws."""
    if new.terms == 1:  # a sum of squares extrapolates well, and its peak is known
        return new
    before, after = (
        np.array([emulate(emulator, each)[2] for each in draws]) for emulator in (old, new._replace(floor=-np.inf))
    )
    return new._replace(floor=float(logsumexp(after - old.strength * before) - logsumexp(-old.strength * before)))


def plausible(lessons: Arrays) -> np.ndarray:
    """Which points are not far below any draw; and at least the better third of those with a value."""
    density = lessons["log_density"]
    third = np.quantile(density[np.isfinite(density)], 2 / 3)
    return density >= min(density.max() - lessons["scores"].shape[1] - 6, third)


def trained(emulator: Emulator, lessons: Arrays, region: np.ndarray, steps: int, seed: Sequence[int]) -> Arrays:
    """Further, for the `region` that some points cover."""
    rng, middle = np.random.default_rng(seed), region.mean(axis=0)
    covariance = np.atleast_2d(np.cov(region.T))
    covariance = covariance + np.diag(1e-6 * np.diag(covariance) + 1e-14)
    emulator = emulator._replace(middle=middle, precision=np.ascontiguousarray(np.linalg.inv(covariance)))
    is_near = ((lessons["scores"] - middle) ** 2 / np.diag(covariance)).sum(axis=1) < 2 * emulator.reach
    lessons = rows_of(lessons, is_near)
    solved = rows_of(lessons, np.isfinite(lessons["log_density"]))
    if not len(solved["scores"]):
        return emulator.as_arrays()
    # The model is simple in each parameter, not in their principal axes. But squares need the axes' scales.
    by_score, by_axis = np.diag(2 * np.sqrt(np.diag(covariance))), 2 * np.linalg.cholesky(covariance).T
    if solved["gaps"].any():
        emulator = _with_gaps(emulator, solved, by_score, steps, rng)
    emulator = _with_void(emulator, lessons, by_score, steps, rng)
    if emulator.terms == 1:
        return _with_squares(emulator, solved, by_axis, steps, rng).as_arrays()
    return _with_spans(emulator, solved, by_score, min(steps, MOST_SPAN_STEPS), rng).as_arrays()
