"""A change of variables that straightens a thin, curved posterior. It knows nothing of any model.

The map is triangular. With the coordinates u sorted from loosest to stiffest, each is

    u[k] = location_k(u[:k]) + exp(log_scale_k(u[:k])) · z[k].

Whatever the two functions are, that is one to one with log Jacobian Σ log_scale_k, so the target in z
is exactly the target in u. Their fit only decides how fast a sampler moves.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.kernel import kernel

SATURATION = 8.0  # in s.d. Nonlinear terms level off beyond it, where no draw has informed them


@cache
def products(count: int, degree: int) -> np.ndarray:
    """The nonlinear terms in `count` coordinates, as rows of three indices, where −1 stands for the factor 1.

    Degree 2 has every pair. Degree 3 adds x²y, and degree 4 every other triple.
    """
    indices = range(count)
    terms = [(i, j, -1) for i in indices for j in indices[i:]] if degree >= 2 else []
    terms += [(i, i, j) for i in indices for j in indices] if degree >= 3 else []
    terms += [(i, j, k) for i in indices for j in indices[i + 1 :] for k in indices[j + 1 :]] if degree >= 4 else []
    return np.array(terms, dtype=np.int64).reshape(-1, 3)


class Transport(NamedTuple):
    """With x = (u − centre) / spread in sorted order, and x̃ its saturated form, layer k has

    location = linear[k] · (x, 1) + Σ coefficient · x̃ᵢ x̃ⱼ x̃ₗ        log_scale = log_scale[k] · (x̃, 1)
    """

    order: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    linear: np.ndarray  # (n, n + 1), strictly lower triangular but for the last column
    log_scale: np.ndarray  # the same
    starts: np.ndarray  # layer k's terms are starts[k]:starts[k + 1]
    terms: np.ndarray
    coefficients: np.ndarray

    def push(self, z: np.ndarray) -> tuple[np.ndarray, float, Callable[[np.ndarray], np.ndarray]]:
        """u, the log Jacobian up to a constant, and the function from ∇log p(u) to the gradient in z."""
        x, log_jacobian, jacobian_gradient, slopes = layers(self, np.array(z, dtype=float), True)
        u = np.empty(len(z))
        u[self.order] = self.centre + self.spread * x

        def pull(gradient: np.ndarray) -> np.ndarray:
            return _back_substitute(slopes, gradient[self.order] * self.spread + jacobian_gradient)

        return u, log_jacobian, pull

    def standardised(self, u: np.ndarray) -> np.ndarray:
        return (u[..., self.order] - self.centre) / self.spread

    def whiten(self, u: np.ndarray) -> np.ndarray:
        """The z that gives u."""
        return layers(self, self.standardised(u), False)[0]


@kernel
def saturate(x: float) -> tuple[float, float]:
    """x̃ and its slope. It is all but x itself until close to the limit."""
    excess = 1.0 + (x / SATURATION) ** 8
    shrink = excess**-0.125
    return x * shrink, shrink / excess


@kernel
def layers(transport: Transport, given: np.ndarray, forward: bool) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
    """x from z if `forward`, else z from x. Also the log Jacobian, its gradient in x, and ∂z/∂x."""
    n = len(given)
    x, z = given.copy(), given.copy()
    saturated, damping = np.ones(n + 1), np.zeros(n)
    log_jacobian, jacobian_gradient, slopes = 0.0, np.zeros(n), np.zeros((n, n))
    for k in range(n):
        location, log_scale, curved = transport.linear[k, n], transport.log_scale[k, n], np.zeros(n + 1)
        for j in range(k):
            location += transport.linear[k, j] * x[j]
            log_scale += transport.log_scale[k, j] * saturated[j]
        for m in range(transport.starts[k], transport.starts[k + 1]):
            i, j, l, coefficient = (
                transport.terms[m, 0],
                transport.terms[m, 1],
                transport.terms[m, 2],
                transport.coefficients[m],
            )
            location += coefficient * saturated[i] * saturated[j] * saturated[l]
            curved[i] += coefficient * saturated[j] * saturated[l]
            curved[j] += coefficient * saturated[i] * saturated[l]
            curved[l] += coefficient * saturated[i] * saturated[j]
        scale = np.exp(log_scale)
        if forward:
            x[k] = location + scale * z[k]
        else:
            z[k] = (x[k] - location) / scale
        saturated[k], damping[k] = saturate(x[k])
        log_jacobian += log_scale
        slopes[k, k] = 1.0 / scale
        for j in range(k):
            widening = transport.log_scale[k, j] * damping[j]
            jacobian_gradient[j] += widening
            slopes[k, j] = -(transport.linear[k, j] + curved[j] * damping[j]) / scale - z[k] * widening
    return (x if forward else z), log_jacobian, jacobian_gradient, slopes


@kernel
def _back_substitute(slopes: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    for k in range(len(gradient) - 1, -1, -1):
        gradient[k] /= slopes[k, k]
        for j in range(k):
            gradient[j] -= slopes[k, j] * gradient[k]
    return gradient


def gaussian_transport(centre: np.ndarray, precision: np.ndarray) -> Transport:
    """The linear map of a normal distribution. The stiffest coordinate given all the others goes last, and so on."""
    n = len(centre)
    spread = np.sqrt(np.diag(np.linalg.inv(precision)))
    left = precision.copy()
    order: list[int] = []
    rows = np.zeros((n, n))
    for k in range(n - 1, -1, -1):
        pivot = max((i for i in range(n) if i not in order), key=lambda i: left[i, i])
        rows[k] = left[pivot] / np.sqrt(left[pivot, pivot])
        left -= np.outer(rows[k], rows[k])
        order.insert(0, pivot)
    slopes = np.tril(rows.take(order, axis=1) * spread[order])
    linear, log_scale = np.zeros((n, n + 1)), np.zeros((n, n + 1))
    linear[:, :n] = -np.tril(slopes, -1) / np.diag(slopes)[:, None]
    log_scale[:, n] = -np.log(np.diag(slopes))
    no_terms = np.zeros(n + 1, dtype=np.int64), products(0, 1), np.zeros(0)
    return Transport(np.array(order), centre[order], spread[order], linear, log_scale, *no_terms)
