"""One pass through a model, kept for its gradients, and each thread's memory of its last one."""

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from nkbayes.numerics.autodiff import Tracked
from nkbayes.numerics.threads import one_blas_thread


@dataclass(frozen=True, eq=False)
class Terms:
    """One pass through the model, with the record that gives gradients of any weighted sum of its results."""

    theta: Tracked
    by_period: Tracked  # the log-likelihood, the presample included
    model_moments: Any
    distance: Any
    past_fold: bool  # of the solver
    feedback: Any = None  # of the perturbation, where the boundary of determinacy is softened
    penalty: float = 0.0  # for being beyond it
    pull: np.ndarray | None = None  # minus the penalty's gradient in the feedback

    def gradient(
        self, by_period: Any = 0.0, distance: float = 0.0, model_moments: Any = None, feedback: Any = None
    ) -> np.ndarray:
        seeds = [(self.distance, distance)] + ([] if feedback is None else [(self.feedback, feedback)])
        seeds += [(self.by_period, by_period)] if np.any(by_period) else []
        seeds += [] if model_moments is None else [(self.model_moments, model_moments)]
        with one_blas_thread(), np.errstate(all="ignore"):
            return self.theta.record.gradient(self.theta, seeds)

    def __del__(self) -> None:
        # Pullbacks refer back to their record. Left to the cycle collector, records pile up and slow every step.
        self.theta.record.steps.clear()


@dataclass
class _LastPoint:
    theta: bytes = b""
    terms: Terms | None = None


class Memory(dict[int, _LastPoint]):
    """Chains on threads share an objective, but each has its own last point. A pickled copy starts afresh.

    Not a `threading.local`, which forgets between calls from threads that Python did not start, like nutpie's.
    """

    def mine(self) -> _LastPoint:
        return self.setdefault(threading.get_ident(), _LastPoint())

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()
