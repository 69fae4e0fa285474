"""PyMC's NUTS step for a log density given as a Python function, with a unit metric and no tuning of its own."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pytensor import tensor as pt
from pytensor.graph import Apply, Op

from nkbayes.bayes.compat import imported

pm = imported("pymc")
Density = Callable[[np.ndarray], tuple[float, np.ndarray]]


class _DensityOp(Op):
    """A log density and its gradient from one call."""

    def __init__(self, density: Density) -> None:
        self.density = density

    def make_node(self, z: Any) -> Apply:
        return Apply(self, [z], [pt.dscalar(), z.type()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        value, outputs[1][0] = self.density(inputs[0])
        outputs[0][0] = np.array(value)

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        return [cotangents[0] * outputs[1]]

    L_op = pullback


def _jittered(step_size: float, rng: np.random.Generator) -> float:
    """Where the posterior is stiffer than the metric expects, a chain would stick without some shorter steps."""
    return step_size * rng.uniform(0.6, 1.2)


def nuts(density: Density, z: np.ndarray, step_size: float, depth: int, rng: np.random.Generator) -> Any:
    """Its `step({"z": z})` gives the next position and the statistics."""
    with pm.Model(model=None):
        pm.Potential("density", _DensityOp(density)(pm.Flat("z", shape=len(z)))[0])
        step = pm.NUTS(
            potential=pm.step_methods.hmc.quadpotential.QuadPotentialDiag(np.ones(len(z)), rng=rng.spawn(1)[0]),
            step_scale=step_size * len(z) ** 0.25,
            adapt_step_size=False,
            step_rand=_jittered,
            max_treedepth=depth,
            initial_point={"z": z},
            rng=rng,
            compile_kwargs={"mode": "FAST_COMPILE"},  # the graph is one call to Python: nothing to compile
        )
    step.stop_tuning()
    return step
