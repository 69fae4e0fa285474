"""Fitting the transport to points where the gradient of the log density is known.

If z were standard normal, the gradient in z would be −z. The fit minimises the gap, ∇log p(z) + z, which is
Fisher's divergence. A gradient gives n equations where a draw gives one, and the points need not be draws.
Given the other layers, the gap is linear in a layer's location, so each layer is a regression.
"""

import numpy as np
from scipy.linalg import blas, lapack

from nkbayes.bayes.transport import Transport, layers, products, saturate
from nkbayes.numerics.kernel import kernel

CHUNK = 200  # points at a time, to bound the design matrix
MOST_POINTS = 2500
STIFF, VERY_STIFF = 0.4, 0.05  # a layer's conditional s.d. over its marginal one
MOST_TERMS = {2: 600, 3: 1300, 4: 2000}  # by degree, since a regression costs their square
RIDGE_SQUARES, RIDGE_CUBES, RIDGE_SCALE = 1.0, 3.0, 10.0


@kernel
def _state(transport: Transport, x: np.ndarray, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By point: z, the gradient in z, and ∂x/∂z."""
    z, pulled, jacobians = np.empty_like(x), np.empty_like(x), np.zeros((len(x), x.shape[1], x.shape[1]))
    for p in range(len(x)):
        whitened, _, jacobian_gradient, slopes = layers(transport, x[p], False)
        for k in range(x.shape[1]):
            z[p, k] = whitened[k]
            jacobians[p, k, k] = 1.0 / slopes[k, k]
            for j in range(k):
                total = 0.0
                for i in range(j, k):
                    total -= slopes[k, i] * jacobians[p, i, j]
                jacobians[p, k, j] = total / slopes[k, k]
        for j in range(x.shape[1]):
            total = 0.0
            for k in range(j, x.shape[1]):
                total += (gradients[p, k] + jacobian_gradient[k]) * jacobians[p, k, j]
            pulled[p, j] = total
    return z, pulled, jacobians


@kernel
def _design(
    x: np.ndarray,
    z: np.ndarray,
    pulled: np.ndarray,
    jacobians: np.ndarray,
    weights: np.ndarray,
    k: int,
    terms: np.ndarray,
) -> np.ndarray:
    """How the gaps 0..k move with layer k's parameters: (parameters, points · (k + 1))."""
    count = len(terms) + 2 * (k + 1)  # the terms, the linear part, the log scale
    design = np.zeros((count, len(x), k + 1))
    # Rows −1 stand for the constant 1.
    saturated, slopes = np.ones(k + 1), np.zeros((k + 1, k))
    for p in range(len(x)):
        for i in range(k):
            saturated[i], damping = saturate(x[p, i])
            for j in range(k):
                slopes[i, j] = damping * jacobians[p, i, j]
        on_value = -weights[p] / jacobians[p, k, k]
        on_slope = -pulled[p, k] * on_value
        for m in range(len(terms)):
            a, b, c = terms[m, 0], terms[m, 1], terms[m, 2]
            bc, ac, ab = saturated[b] * saturated[c], saturated[a] * saturated[c], saturated[a] * saturated[b]
            design[m, p, k] = on_value * saturated[a] * bc
            for j in range(k):
                design[m, p, j] = on_slope * (slopes[a, j] * bc + slopes[b, j] * ac + slopes[c, j] * ab)
        for i in range(k + 1):
            linear, scale = len(terms) + i, len(terms) + k + 1 + i
            design[linear, p, k] = on_value * (x[p, i] if i < k else 1.0)
            design[scale, p, k] = weights[p] * (pulled[p, k] - z[p, k]) * saturated[i]
            for j in range(k if i < k else 0):
                design[linear, p, j] = on_slope * jacobians[p, i, j]
                design[scale, p, j] = weights[p] * (1.0 + pulled[p, k] * z[p, k]) * slopes[i, j]
    return design.reshape(count, -1)


def _with_room(transport: Transport, points: int, highest: int) -> Transport:
    """The same map with more terms, the more the stiffer a layer. A degree's terms follow the lower one's."""
    terms = []
    for k, relative_sd in enumerate(np.exp(transport.log_scale[:, -1])):
        wanted = min(highest, 4 if relative_sd < VERY_STIFF else 3 if relative_sd < STIFF else 2)
        present = transport.starts[k + 1] - transport.starts[k]
        degrees = [
            degree
            for degree in MOST_TERMS
            if (count := len(products(k, degree))) <= present
            or (degree <= wanted and count <= min(MOST_TERMS[degree], points * (k + 1) / 2))
        ]
        terms.append(products(k, max(degrees, default=1)))
    starts = np.cumsum([0, *map(len, terms)])
    coefficients = np.zeros(starts[-1])
    for k, start in enumerate(starts[:-1]):
        old = transport.coefficients[transport.starts[k] : transport.starts[k + 1]]
        coefficients[start : start + len(old)] = old
    return transport._replace(starts=starts, terms=np.concatenate(terms), coefficients=coefficients)


def _squared_gaps(state: tuple[np.ndarray, ...]) -> np.ndarray:
    return ((state[0] + state[1]) ** 2).sum(axis=1)


def _step(transport: Transport, k: int, x: np.ndarray, state: tuple[np.ndarray, ...], typical: float) -> Transport:
    """A Gauss-Newton step in layer k. Points with a gap far above the `typical` square count for little."""
    own, used = slice(*transport.starts[k : k + 2]), [*range(k), -1]
    terms = transport.terms[own]
    weights = (1 + _squared_gaps(state) / (2 * typical)) ** -0.5
    gaps = (state[0] + state[1])[:, : k + 1] * weights[:, None]

    # Nonlinear terms and the scale's slopes are shrunk toward zero; the rest of the ridge only damps the step.
    precision = min(np.exp(-2 * transport.log_scale[k, -1]), 10.0)
    on_terms = np.where(terms[:, 2] < 0, RIDGE_SQUARES, RIDGE_CUBES) * precision * typical
    ridge = np.concatenate([on_terms, np.full(k + 1, precision), np.full(k + 1, RIDGE_SCALE * typical)])
    slope = ridge * np.concatenate([transport.coefficients[own], np.zeros(k + 1), transport.log_scale[k, :k], [0.0]])
    normal = np.asfortranarray(np.diag(ridge))
    for first in range(0, len(x), CHUNK):
        rows = slice(first, first + CHUNK)
        design = _design(x[rows], *(array[rows] for array in state), weights[rows], k, terms)
        normal = blas.dsyrk(1.0, design.T, beta=1.0, c=normal, trans=1, overwrite_c=1)
        slope += design @ gaps[rows].ravel()
    *_, step, failed = lapack.dposv(normal, -slope)
    if failed:
        return transport
    linear, log_scale, coefficients = (
        transport.linear.copy(),
        transport.log_scale.copy(),
        transport.coefficients.copy(),
    )
    coefficients[own] += step[: len(terms)]
    linear[k, used] += step[len(terms) : -k - 1]
    log_scale[k, used] += np.clip(step[-k - 1 :], -0.5, 0.5)
    return transport._replace(linear=linear, log_scale=log_scale, coefficients=coefficients)


def refit(
    transport: Transport, points: np.ndarray, gradients: np.ndarray, highest_degree: int, sweeps: int
) -> Transport:
    """Improve each layer in turn, stiffest first. A step that does not lower the loss is dropped."""
    if not len(points):
        return transport
    chosen = np.unique(np.linspace(0, len(points) - 1, MOST_POINTS).astype(int))
    x = np.ascontiguousarray(transport.standardised(points[chosen]))
    gradients = np.ascontiguousarray(gradients[chosen][:, transport.order] * transport.spread)
    transport = _with_room(transport, len(x), highest_degree)
    state = _state(transport, x, gradients)
    with np.errstate(all="ignore"):
        for k in [*reversed(range(x.shape[1]))] * sweeps:
            typical = float(np.median(_squared_gaps(state))) + 1e-6
            candidate = _step(transport, k, x, state, typical)
            new_state = _state(candidate, x, gradients)
            old, new = (np.log1p(_squared_gaps(each) / (2 * typical)).mean() for each in (state, new_state))
            if new < old:
                transport, state = candidate, new_state
    return transport
