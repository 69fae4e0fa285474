"""What a .mod file says about its estimation."""

from dataclasses import dataclass, field
from typing import Any

# What a number in `shocks` or `estimated_params` is: ("parameter", p), ("stderr", e), or "corr" or "cov"
# and two shocks in alphabetical order.
Target = tuple[str, ...]


@dataclass
class Estimated:
    target: Target
    line: int
    initial: float
    bounds: tuple[float, float]
    shape: str | None = None
    hyperparameters: tuple[float, ...] = ()
    prior: dict[str, Any] | None = None


@dataclass
class Estimation:
    observed: list[str] = field(default_factory=list)
    estimated: dict[str, Estimated] = field(default_factory=dict)  # by the name of the model's parameter
