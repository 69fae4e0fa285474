"""The objective as a PyTensor Op."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify

from nkbayes.objective.evaluator import Pullback, Terms
from nkbayes.objective.objective import Objective, checked_objective, evaluator_of
from nkbayes.support.errors import InputError, SolutionError


def _check_length(objective: Objective, length: int | None) -> None:
    names = objective.parameter_names
    if length is not None and length != len(names):
        raise InputError(f"theta has {length} elements, but the objective has {len(names)}: {', '.join(names)}.")


class _Solver:
    """The values and the gradient of one Op. Each thread's last point is kept, so a gradient needs no second solve."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self._evaluator = objective, evaluator_of(objective)
        # Not a `threading.local`, which forgets between calls from threads that Python did not start, like nutpie's.
        self._last: dict[int, tuple[bytes, tuple[Terms, Pullback] | None]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": {}}

    def _at(self, theta: np.ndarray) -> tuple[Terms, Pullback] | None:
        _check_length(self.objective, len(theta))
        thread, key = threading.get_ident(), theta.tobytes()
        if thread not in self._last or self._last[thread][0] != key:
            try:
                self._last[thread] = key, self._evaluator.terms_and_pullback(theta)
            except SolutionError as error:
                self.objective.failures[error.reason.value] += 1
                self._last[thread] = key, None
        return self._last[thread][1]

    def values(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if (solved := self._at(theta)) is None:
            return np.full(self._evaluator.periods, -np.inf), np.array(-np.inf)
        return solved[0].log_likelihood.copy(), np.array(solved[0].log_moment_prior)

    def gradient(self, theta: np.ndarray, by_period: np.ndarray, log_moment_prior: np.ndarray) -> np.ndarray:
        solved = self._at(theta)
        return np.zeros(len(theta)) if solved is None else solved[1](by_period, float(log_moment_prior))


class ObjectiveOp(Op):
    """`log_likelihood, log_moment_prior = op(theta)`, with exact gradients.

    `theta` is ordered as `objective.parameter_names`. `log_likelihood` is unweighted, with an element for
    each of `objective.periods`, and `log_moment_prior` is −shrinkage · moment_distance. Where the model has no
    value both are −inf, the gradient is zero, and `objective.failures` counts the reason.
    """

    # No __props__: two of these are equal only if they are the same object, and none is cached on disk.

    def __init__(self, objective: Objective) -> None:
        self.objective = checked_objective(objective)
        self._solver = _Solver(objective)

    def make_node(self, theta: Any) -> Apply:
        theta = pt.as_tensor_variable(theta).astype("float64")
        if theta.type.ndim != 1:
            raise InputError("theta must be a vector, ordered as the objective's `parameter_names`.")
        _check_length(self.objective, theta.type.shape[0])
        return Apply(self, [theta], [pt.tensor(dtype="float64", shape=(len(self.objective.periods),)), pt.dscalar()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        outputs[0][0], outputs[1][0] = self._solver.values(inputs[0])

    def infer_shape(self, *args: Any) -> list[tuple[int, ...]]:
        return [(len(self.objective.periods),), ()]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        weights = [
            pt.zeros(output.type.shape) if isinstance(cotangent.type, DisconnectedType) else cotangent
            for output, cotangent in zip(outputs, cotangents, strict=True)
        ]
        return [_GradientOp(self._solver)(inputs[0], *weights)]

    L_op = pullback  # PyTensor 2's name for it


class _GradientOp(Op):
    def __init__(self, solver: _Solver) -> None:
        self.solver = solver

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(value).astype("float64") for value in inputs]
        return Apply(self, tensors, [tensors[0].type()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.solver.gradient(*inputs)

    def infer_shape(self, *args: Any) -> list[Any]:
        return [args[-1][0]]


# The kernels are compiled already, and release the GIL. These only call back to the Python between them.

_VECTOR, _SCALAR = numba.types.float64[::1], numba.types.Array(numba.types.float64, 0, "C")


@numba_funcify.register(ObjectiveOp)
def _values_for_numba(op: ObjectiveOp, node: Apply | None = None, **options: Any) -> Callable[..., Any]:
    compute = op._solver.values  # noqa: SLF001  (its own module)

    @numba.njit
    def values(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with numba.objmode(log_likelihood=_VECTOR, log_moment_prior=_SCALAR):
            log_likelihood, log_moment_prior = compute(theta)
        return log_likelihood, log_moment_prior

    return values


@numba_funcify.register(_GradientOp)
def _gradient_for_numba(op: _GradientOp, node: Apply | None = None, **options: Any) -> Callable[..., Any]:
    compute = op.solver.gradient

    @numba.njit
    def gradient(theta: np.ndarray, by_period: np.ndarray, log_moment_prior: np.ndarray) -> np.ndarray:
        with numba.objmode(result=_VECTOR):
            result = compute(theta, by_period, log_moment_prior)
        return result

    return gradient
