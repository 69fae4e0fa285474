"""Moving the transport's stiffest coordinates onto the ridge, by asking the model where it is.

In the tails a polynomial misses a thin ridge by many times its width, and chains stick there. So at each point the
model is solved once more, where the transport expects the ridge's crest, and the stiff coordinates are shifted by
a Gauss-Newton step on the moments' gaps there:

    z_stiff ← z_stiff + gain · (model moments − sample moments at (z_loose, 0))

The shift depends on the loose coordinates alone. Whatever it is, the map stays one to one, with the same Jacobian.
"""

from collections.abc import Callable

import numpy as np

from nkbayes.bayes.priors import Problem
from nkbayes.bayes.target import Target
from nkbayes.bayes.transport import Transport
from nkbayes.errors import SolutionError
from nkbayes.numerics.autodiff import value_of
from nkbayes.tasks import Result

THIN = 0.1  # a layer's conditional s.d. over its marginal one
LEAST_PRECISION = 0.25  # that the moments give a corrected coordinate. With less, the ridge is the likelihood's
NUDGE = 1e-3

Pullback = Callable[[np.ndarray], np.ndarray]


def _moment_gaps(target: Target, transport: Transport, z: np.ndarray) -> tuple[np.ndarray, Pullback]:
    """Also the function from weights on the gaps to their gradient in z."""
    objective = target.objective
    scores, _, pull = transport.push(z)
    theta, slopes = target.parameters(scores)
    terms = objective._run(objective._with_free(theta), with_likelihood=False)

    def pullback(weights: np.ndarray) -> np.ndarray:
        gradient = objective._gradient(terms, 0.0, 0.0, weights) * slopes
        return pull(gradient) - pull(np.zeros(len(z)))  # without the log Jacobian's part

    return value_of(terms.model_moments) - objective._targets, pullback


def find_gain(problem: Problem, transport: Transport) -> Result:
    """A row for each of the last coordinates that are to be corrected, which may be none."""
    target, n = Target(problem), len(transport.order)
    objective = target.objective
    weights = 2 * objective.scale * objective.shrinkage * objective._weight_matrix
    gain, jacobian = np.zeros((0, len(weights))), np.zeros((0, len(weights)))
    for k in range(n - 1, 0, -1):
        if transport.log_scale[k, -1] > np.log(THIN) or not weights.any():
            break
        try:
            low, high = (_moment_gaps(target, transport, step * np.eye(n)[k])[0] for step in (-NUDGE, NUDGE))
        except SolutionError:
            break
        jacobian = np.vstack([(high - low) / (2 * NUDGE), jacobian])
        precision = jacobian @ weights @ jacobian.T
        if np.linalg.eigvalsh(precision)[0] < LEAST_PRECISION:
            break
        gain = -np.linalg.solve(precision, jacobian @ weights)
    return {"gain": gain}


def correction(target: Target, transport: Transport, gain: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, Pullback]:
    """What to add to z, and the function from a gradient at the shifted point to the gradient in z."""
    shift, loose = np.zeros(len(z)), np.arange(len(z)) < len(z) - len(gain)
    if not len(gain):
        return shift, np.copy
    try:
        gaps, pullback = _moment_gaps(target, transport, z * loose)
    except SolutionError:
        return shift, np.copy
    shift[~loose] = gain @ gaps
    return shift, lambda gradient: gradient + loose * pullback(gradient[~loose] @ gain)
