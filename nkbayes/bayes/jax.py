"""The Op under JAX, which calls back into the same compiled evaluation. It is imported when a graph first needs it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from pytensor.link.jax.dispatch import jax_funcify

from nkbayes.bayes.op import GradientOp, ObjectiveOp, Solver, solver_of


def _on_host(compute: Callable[..., Any], shapes: list[tuple[int, ...]], *inputs: Any) -> Any:
    """Results of these shapes, in JAX's precision. Under `vmap`, `compute` gets the whole batch at once."""
    precision = jnp.result_type(float)

    def callback(*arrays: Any) -> list[np.ndarray]:
        return [np.asarray(each, precision) for each in compute(*(np.array(each, float) for each in arrays))]

    results = [jax.ShapeDtypeStruct(shape, precision) for shape in shapes]
    return jax.pure_callback(callback, results, *inputs, vmap_method="broadcast_all")


def _gradient(solver: Solver, theta: Any, *weights: Any) -> Any:
    return _on_host(lambda *inputs: [solver.gradient(*inputs)], [theta.shape], theta, *weights)[0]


@jax_funcify.register(ObjectiveOp)
def _values_for_jax(op: ObjectiveOp, **options: Any) -> Callable[..., Any]:
    solver, periods = solver_of(op), len(op.objective.periods)

    @jax.custom_vjp
    def values(theta: Any) -> Any:
        batch = theta.shape[:-1]
        return _on_host(solver.values, [(*batch, periods), batch], theta)

    values.defvjp(lambda theta: (values(theta), theta), lambda theta, weights: (_gradient(solver, theta, *weights),))
    return values


@jax_funcify.register(GradientOp)
def _gradient_for_jax(op: GradientOp, **options: Any) -> Callable[..., Any]:
    return lambda *inputs: _gradient(op.solver, *inputs)
