"""The objective as a PyTensor Op."""

import importlib
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op, node_rewriter
from pytensor.graph.rewriting.basic import in2out
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.tensor.blockwise import Blockwise

from nkbayes.objective.evaluator import Pullback, Terms
from nkbayes.objective.objective import Objective, checked_objective, evaluator_of
from nkbayes.support.errors import InputError, SolutionError

_Outcome = tuple[Terms | SolutionError, Pullback | None]


def _check_length(objective: Objective, length: int | None) -> None:
    names = objective.parameter_names
    if length is not None and length != len(names):
        raise InputError(f"theta has {length} elements, but the objective has {len(names)}: {', '.join(names)}.")


class Solver:
    """The values and the gradient of one Op. Each thread's last point is kept, so a gradient needs no second solve.

    Any axes before theta's last are a batch. The weights and the results have the same ones.
    """

    def __init__(self, objective: Objective) -> None:
        self.objective, self._evaluator = objective, evaluator_of(objective)
        # Not a `threading.local`, which forgets between calls from threads that Python did not start, like nutpie's.
        self._last: dict[int, tuple[bytes, _Outcome]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": {}}

    def _at(self, theta: np.ndarray) -> _Outcome:
        _check_length(self.objective, len(theta))
        thread, key = threading.get_ident(), theta.tobytes()
        if self._last.get(thread, (None,))[0] != key:
            self._last.pop(thread, None)  # which frees its trace for this point
            try:
                self._last[thread] = key, self._evaluator.terms_and_pullback(theta)
            except SolutionError as error:
                self._last[thread] = key, (SolutionError(error.reason, error.detail), None)
        return self._last[thread][1]

    def values(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        batch = theta.shape[:-1]
        log_likelihood, log_moment_prior = np.full((*batch, self._evaluator.periods), -np.inf), np.full(batch, -np.inf)
        _check_length(self.objective, theta.shape[-1])
        rows = theta.reshape(-1, theta.shape[-1])
        found = [self._at(rows[0])[0]] if len(rows) == 1 else self._evaluator.terms_of_each(rows)
        for row, terms in zip(np.ndindex(batch), found, strict=True):
            if isinstance(terms, SolutionError):
                self.objective.failures[terms.reason.value] += 1
            else:
                log_likelihood[row], log_moment_prior[row] = terms.log_likelihood, terms.log_moment_prior
        return log_likelihood, log_moment_prior

    def gradient(self, theta: np.ndarray, by_period: np.ndarray, log_moment_prior: np.ndarray) -> np.ndarray:
        gradient = np.zeros(theta.shape)
        for row in np.ndindex(theta.shape[:-1]):
            if (pullback := self._at(theta[row])[1]) is not None:
                gradient[row] = pullback(by_period[row], float(log_moment_prior[row]))
        return gradient


class ObjectiveOp(Op):
    """`log_likelihood, log_moment_prior = op(theta)`, with exact gradients.

    `theta` is ordered as `objective.parameter_names`. `log_likelihood` is unweighted, with an element for
    each of `objective.periods`, and `log_moment_prior` is −shrinkage · moment_distance. Where the model has no
    value both are −inf, the gradient is zero, and `objective.failures` counts the reason.

    Any axes before theta's last are a batch, which both results then have too.
    """

    # No __props__: two of these are equal only if they are the same object, and none is cached on disk.

    def __init__(self, objective: Objective) -> None:
        self.objective = checked_objective(objective)
        self._solver = Solver(objective)

    def make_node(self, theta: Any) -> Apply:
        theta = pt.as_tensor_variable(theta).astype("float64")
        if theta.type.ndim == 0:
            raise InputError("theta must be a vector, ordered as the objective's `parameter_names`.")
        *batch, length = theta.type.shape
        _check_length(self.objective, length)
        shapes = (*batch, len(self.objective.periods)), batch
        return Apply(self, [theta], [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        outputs[0][0], outputs[1][0] = self._solver.values(inputs[0])

    def infer_shape(self, *args: Any) -> list[tuple[int, ...]]:
        batch = tuple(args[-1][0][:-1])
        return [(*batch, len(self.objective.periods)), batch]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        weights = [
            pt.zeros(output.shape) if isinstance(cotangent.type, DisconnectedType) else cotangent
            for output, cotangent in zip(outputs, cotangents, strict=True)
        ]
        return [GradientOp(self._solver)(inputs[0], *weights)]

    L_op = pullback  # PyTensor 2's name for it


class GradientOp(Op):
    def __init__(self, solver: Solver) -> None:
        self.solver = solver

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(value).astype("float64") for value in inputs]
        return Apply(self, tensors, [tensors[0].type()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.solver.gradient(*inputs)

    def infer_shape(self, *args: Any) -> list[Any]:
        return [args[-1][0]]


def solver_of(op: ObjectiveOp) -> Solver:
    """For the backends. As a member of the Op it would be part of the public interface."""
    return op._solver  # noqa: SLF001


@node_rewriter([Blockwise])
def _one_call_for_a_batch(graph: Any, node: Apply) -> list[Any] | None:
    """PyTensor vectorises an Op by a loop over it. These take the batch whole."""
    if not isinstance(op := node.op.core_op, ObjectiveOp | GradientOp):
        return None
    axes = node.op.batch_ndim(node)
    batch = [
        next((each.shape[axis] for each in node.inputs if not each.type.broadcastable[axis]), 1) for axis in range(axes)
    ]
    return op(*(pt.broadcast_to(each, (*batch, *tuple(each.shape)[axes:])) for each in node.inputs), return_list=True)


@node_rewriter([ObjectiveOp, GradientOp])
def _load_jax_conversion(graph: Any, node: Apply) -> None:
    """It changes nothing. Only a graph on its way to JAX comes here, so nobody else waits for JAX to load."""
    importlib.import_module("nkbayes.bayes.jax")


optdb.register("nkbayes_batch", in2out(_one_call_for_a_batch), "fast_run", "fast_compile", position=0.5)
optdb.register("nkbayes_jax", in2out(_load_jax_conversion), "jax", position=100)


# The evaluation is compiled already, and releases the GIL. These hold it only to hand the arrays over.


def _numba_types(node: Apply) -> list[Any]:
    return [numba.types.Array(numba.types.float64, output.type.ndim, "C") for output in node.outputs]


@numba_funcify.register(ObjectiveOp)
def _values_for_numba(op: ObjectiveOp, node: Apply, **options: Any) -> Callable[..., Any]:
    compute, (first, second) = solver_of(op).values, _numba_types(node)

    @numba.njit
    def values(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with numba.objmode(log_likelihood=first, log_moment_prior=second):
            log_likelihood, log_moment_prior = compute(theta)
        return log_likelihood, log_moment_prior

    return values


@numba_funcify.register(GradientOp)
def _gradient_for_numba(op: GradientOp, node: Apply, **options: Any) -> Callable[..., Any]:
    compute, (like_theta,) = op.solver.gradient, _numba_types(node)

    @numba.njit
    def gradient(theta: np.ndarray, by_period: np.ndarray, log_moment_prior: np.ndarray) -> np.ndarray:
        with numba.objmode(result=like_theta):
            result = compute(theta, by_period, log_moment_prior)
        return result

    return gradient
