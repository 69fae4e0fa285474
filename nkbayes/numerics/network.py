"""A small neural network for smooth functions: its values, its gradient at one point, and its training.

The network is a tuple of layers. Each is a single-precision matrix (inputs + 1, outputs), whose last row is the
intercept, and all but the last are followed by x / (1 + exp(−x)). At this size a deep-learning library would spend
its time on dispatch.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.elementary import exp
from nkbayes.numerics.kernel import inner_kernel, kernel
from nkbayes.numerics.lapack import FLIPPED, routine
from nkbayes.numerics.vectors import copy

Network = tuple[np.ndarray, ...]
BATCH, RATE, RAMP = 256, 0.01, 50
MOMENTUM, MEMORY, AXES_MEMORY, AXES_EVERY = 0.95, 0.99, 0.97, 40
_ZERO, _ONE = np.zeros(1, np.float32), np.ones(1, np.float32)

sgemv = routine("blas", "sgemv")


def blank_network(sizes: Sequence[int], rng: np.random.Generator) -> Network:
    """Its outputs are all zero, and its first layer is nearly linear for inputs of unit size."""
    gains = [0.5, *[1.0] * (len(sizes) - 3), 0.0]
    return tuple(
        np.vstack([rng.normal(0, gain / np.sqrt(inputs), (inputs, outputs)), np.zeros(outputs)], dtype=np.float32)
        for gain, (inputs, outputs) in zip(gains, pairwise(sizes), strict=True)
    )


@inner_kernel
def _through(out: np.ndarray, units: np.ndarray, layer: np.ndarray) -> None:
    inputs, outputs = len(layer) - 1, layer.shape[1]
    for j in range(outputs):
        out[j] = layer[inputs, j]
    for i in range(inputs % 4):
        for j in range(outputs):
            out[j] += units[i] * layer[i, j]
    for i in range(inputs % 4, inputs, 4):  # four at a time, since storing is the slow part
        a, b, c, d = units[i], units[i + 1], units[i + 2], units[i + 3]
        for j in range(outputs):
            out[j] += a * layer[i, j] + b * layer[i + 1, j] + c * layer[i + 2, j] + d * layer[i + 3, j]


@inner_kernel
def _activate(out: np.ndarray, slopes: np.ndarray, sums: np.ndarray) -> None:
    for i in range(len(slopes)):
        gate = 1.0 / (1.0 + exp(-np.float64(sums[i])))
        out[i], slopes[i] = sums[i] * gate, gate + sums[i] * gate * (1.0 - gate)


@inner_kernel
def _back_through(out: np.ndarray, bar: np.ndarray, layer: np.ndarray) -> None:
    sgemv(FLIPPED, layer.shape[1], len(layer) - 1, _ONE, layer, layer.shape[1], bar, 1, _ZERO, out, 1)


@kernel
def forward(network: Network, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The outputs at one point, and the slope of each hidden unit there."""
    hidden, width, outputs = len(network) - 1, network[0].shape[1], np.empty(network[-1].shape[1])
    slopes, room = np.empty((hidden, width), np.float32), np.empty((2, width + len(x) + len(outputs)), np.float32)
    copy(room[0, : len(x)], x)
    for k in range(hidden + 1):
        _through(room[1], room[0], network[k])
        if k < hidden:
            _activate(room[0], slopes[k], room[1])
    copy(outputs, room[1])
    return outputs, slopes


@kernel
def backward(network: Network, slopes: np.ndarray, bar: np.ndarray) -> np.ndarray:
    """The gradient of bar · outputs in the inputs."""
    gradient = np.empty(len(network[0]) - 1)
    room = np.empty((2, slopes.shape[1] + len(gradient) + len(bar)), np.float32)
    copy(room[0, : len(bar)], bar)
    for k in range(len(slopes), -1, -1):
        _back_through(room[1], room[0], network[k])
        for i in range(slopes.shape[1] if k else 0):
            room[0, i] = room[1, i] * slopes[k - 1, i]
    copy(gradient, room[1])
    return gradient


def rescaled(network: Network, into: np.ndarray, before: np.ndarray, out: np.ndarray, after: np.ndarray) -> Network:
    """The network x ↦ network(x @ into + before) @ out + after."""
    first, *middle, last = (layer.astype(float) for layer in network)
    first = np.vstack([into @ first[:-1], before @ first[:-1] + first[-1]])
    last = np.vstack([last[:-1] @ out, last[-1] @ out + after])
    return tuple(np.ascontiguousarray(layer, np.float32) for layer in (first, *middle, last))


class Examples(NamedTuple):
    """By point. With `gradients`, the network also learns those of probe · outputs in the inputs."""

    inputs: np.ndarray
    outputs: np.ndarray
    probes: np.ndarray | None = None
    gradients: np.ndarray | None = None


class Loss(NamedTuple):
    """Its derivatives: in the outputs, given those and the examples', and in the errors of the gradients.

    With `squares`, what is learnt is one number: the first output, less half the sum of the others' squares. That
    shape can follow a thin, curved ridge. Each probe is then a single factor on that number's gradient.
    """

    in_outputs: Callable[[np.ndarray, np.ndarray], np.ndarray]
    in_gradients: Callable[[np.ndarray], np.ndarray] = np.copy
    decay: float = 0.0  # of the weights, for each unit of the learning rate
    squares: bool = False


def layer_gradients(network: Sequence[np.ndarray], batch: Examples, loss: Loss) -> list[np.ndarray]:
    units, gates, slopes, last = [batch.inputs], [], [], len(network) - 1
    for layer in network[:-1]:
        raw = units[-1] @ layer[:-1] + layer[-1]
        gates.append(0.5 + 0.5 * np.tanh(0.5 * raw))
        units.append(raw * gates[-1])
        slopes.append(gates[-1] + units[-1] * (1 - gates[-1]))
    gradients = [np.zeros_like(layer) for layer in network]
    outputs, probes = units[-1] @ network[-1][:-1] + network[-1][-1], batch.probes
    if loss.squares:
        partials = -outputs
        partials[:, 0] = 1
        values = outputs[:, :1] - (outputs[:, 1:] ** 2).sum(axis=1, keepdims=True) / 2
        bar, probes = partials * loss.in_outputs(values, batch.outputs), None if probes is None else probes * partials
    else:
        bar = loss.in_outputs(outputs, batch.outputs)

    # The loss in the gradients goes forward through the backward pass, and reaches the slopes.
    through_slopes: list[np.ndarray | float] = [0.0] * last
    if probes is not None:
        raw_bars, unit_bars = [probes], list[np.ndarray]()
        for k in range(last, 0, -1):
            unit_bars.insert(0, raw_bars[0] @ network[k][:-1].T)
            raw_bars.insert(0, unit_bars[0] * slopes[k - 1])
        tangent = loss.in_gradients(raw_bars[0] @ network[0][:-1].T - batch.gradients)
        for k in range(last + 1):
            gradients[k][:-1] = tangent.T @ raw_bars[k]
            if k < last:
                tangent = tangent @ network[k][:-1]
                bend = (1 - gates[k]) * (gates[k] * (1 - units[k + 1]) + slopes[k])
                through_slopes[k], tangent = tangent * unit_bars[k] * bend, tangent * slopes[k]
        if loss.squares:
            bar[:, 1:] -= tangent @ network[-1][:-1, 1:] * batch.probes

    for k in range(last, -1, -1):
        gradients[k][:-1] += units[k].T @ bar
        gradients[k][-1] = bar.sum(axis=0)
        if k:
            bar = (bar @ network[k][:-1].T) * slopes[k - 1] + through_slopes[k - 1]
    return gradients


class _Soap:
    """Adam along the principal axes of one layer's recent gradients, which fits far more closely than Adam alone."""

    def __init__(self, layer: np.ndarray) -> None:
        self._mean, self._square = np.zeros_like(layer), np.zeros_like(layer)
        self._products = [np.zeros((size, size), layer.dtype) for size in layer.shape]

    def direction(self, gradient: np.ndarray, step: int) -> np.ndarray:
        if step % 2 == 0:
            for product, side in zip(self._products, (gradient, gradient.T), strict=True):
                product += (1 - AXES_MEMORY) * (side @ side.T - product)
        if step % AXES_EVERY == 0 or step < 10:
            self._axes = [np.linalg.eigh(product)[1] for product in self._products]
        left, right = self._axes
        self._mean += (1 - MOMENTUM) * (gradient - self._mean)
        self._square += (1 - MEMORY) * ((left.T @ gradient @ right) ** 2 - self._square)
        size = np.sqrt(self._square / (1 - MEMORY ** (step + 1))) + 1e-10
        # Just after the axes have turned, the sizes are those of other directions, and may be far too small.
        return left @ np.clip(left.T @ self._mean @ right / size, -1, 1) @ right.T


def train(network: Network, examples: Examples, loss: Loss, steps: int, rng: np.random.Generator) -> Network:
    layers, count = [layer.copy() for layer in network], len(examples.inputs)
    columns = [column.astype(np.float32) for column in examples if column is not None]
    optimisers = [_Soap(layer) for layer in layers]
    for step in range(steps if count else 0):
        chosen = rng.integers(count, size=BATCH)
        gradients = layer_gradients(layers, Examples(*(column[chosen] for column in columns)), loss)
        rate = RATE * min(1, (step + 1) / RAMP) * (1 - step / steps)
        for layer, optimiser, gradient in zip(layers, optimisers, gradients, strict=True):
            layer -= rate * (optimiser.direction(gradient, step) + loss.decay * layer)
    return tuple(layers)
