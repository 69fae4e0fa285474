"""The objective as a PyTensor Op."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify

from nkbayes.errors import InputError
from nkbayes.estimation.objective import Objective
from nkbayes.numerics.autodiff import value_of


def _check_length(objective: Objective, length: int | None) -> None:
    names = objective.parameter_names
    if length is not None and length != len(names):
        raise InputError(f"theta has {length} elements, but the objective has {len(names)}: {', '.join(names)}.")


class ObjectiveOp(Op):
    """`log_likelihood, log_moment_prior = op(theta)`, with exact gradients.

    `theta` is ordered as `objective.parameter_names`. `log_likelihood` is unweighted, with an element for
    each of `objective.periods`, and `log_moment_prior` is −shrinkage · moment_distance. Where the model has no
    value both are −inf, the gradient is zero, and `objective.failures` counts the reason.
    """

    # No __props__: two of these are equal only if they are the same object, and none is cached on disk.

    def __init__(self, objective: Objective) -> None:
        if not isinstance(objective, Objective):
            raise InputError(f"Expected an nk.Objective, not {type(objective).__name__}.")
        self.objective = objective

    def make_node(self, theta: Any) -> Apply:
        theta = pt.as_tensor_variable(theta).astype("float64")
        if theta.type.ndim != 1:
            raise InputError("theta must be a vector, ordered as the objective's `parameter_names`.")
        _check_length(self.objective, theta.type.shape[0])
        return Apply(self, [theta], [pt.tensor(dtype="float64", shape=(len(self.objective.periods),)), pt.dscalar()])

    def _values(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        objective = self.objective
        _check_length(objective, len(theta))
        terms = objective._terms(objective._with_free(theta))
        if terms is None:
            return np.full(len(objective.periods), -np.inf), np.array(-np.inf)
        log_moment_prior = -objective.shrinkage * value_of(terms.distance)
        return terms.by_period.value[objective.presample :].copy(), np.array(log_moment_prior)

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        outputs[0][0], outputs[1][0] = self._values(inputs[0])

    def infer_shape(self, *args: Any) -> list[tuple[int, ...]]:
        return [(len(self.objective.periods),), ()]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        weights = [
            pt.zeros(output.type.shape) if isinstance(cotangent.type, DisconnectedType) else cotangent
            for output, cotangent in zip(outputs, cotangents, strict=True)
        ]
        return [_GradientOp(self.objective)(inputs[0], *weights)]

    L_op = pullback  # PyTensor 2's name for it


class _GradientOp(Op):
    """The objective remembers its last point, so after the value this costs the backward pass alone."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(value).astype("float64") for value in inputs]
        return Apply(self, tensors, [tensors[0].type()])

    def _gradient(self, theta: np.ndarray, by_period: np.ndarray, log_moment_prior: np.ndarray) -> np.ndarray:
        terms = self.objective._terms(self.objective._with_free(theta))
        if terms is None:
            return np.zeros(len(theta))
        return self.objective._gradient(terms, by_period, float(log_moment_prior))

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self._gradient(*inputs)

    def infer_shape(self, *args: Any) -> list[Any]:
        return [args[-1][0]]


# The kernels are compiled already, and release the GIL. These only call back to the Python between them.

_VECTOR, _SCALAR = numba.types.float64[::1], numba.types.Array(numba.types.float64, 0, "C")


@numba_funcify.register(ObjectiveOp)
def _values_for_numba(op: ObjectiveOp, node: Apply | None = None, **options: Any) -> Callable[..., Any]:
    compute = op._values

    @numba.njit
    def values(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with numba.objmode(log_likelihood=_VECTOR, log_moment_prior=_SCALAR):
            log_likelihood, log_moment_prior = compute(theta)
        return log_likelihood, log_moment_prior

    return values


@numba_funcify.register(_GradientOp)
def _gradient_for_numba(op: _GradientOp, node: Apply | None = None, **options: Any) -> Callable[..., Any]:
    compute = op._gradient

    @numba.njit
    def gradient(theta: np.ndarray, by_period: np.ndarray, log_moment_prior: np.ndarray) -> np.ndarray:
        with numba.objmode(result=_VECTOR):
            result = compute(theta, by_period, log_moment_prior)
        return result

    return gradient
