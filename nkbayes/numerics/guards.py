"""Choices of structure that are made from values. A record that rests on one is traced again when it changes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nkbayes.numerics.autodiff import Array, apply, peek, retrace
from nkbayes.numerics.stages import Stage, stage


@stage
def _differs(now: np.ndarray, then: np.ndarray) -> int:
    for i in range(len(now)):
        if now[i] != then[i]:
            return 1
    return 0


def found_by(finder: Stage, inputs: Sequence[Array], shape: tuple[int, ...], *fixed: Any) -> np.ndarray:
    """The one result of a stage, as a plain array that code may branch on."""
    (result,) = apply(finder, None, inputs, [shape], *fixed)
    if (found := peek(result)) is not result:
        apply(_differs, None, [result.reshape(-1)], [], found.ravel().copy(), failure=retrace)
    return found
