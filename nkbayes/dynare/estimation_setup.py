"""What a .mod file says about its estimation."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from lark import Tree

from nkbayes.dynare.options import Command

# What a number in `shocks` or `estimated_params` is: ("parameter", p), ("stderr", e), or "corr" or "cov"
# and two shocks or observables in alphabetical order.
Target = tuple[str, ...]


@dataclass
class Estimated:
    target: Target
    line: int
    initial: float  # NaN unless it is stated
    bounds: tuple[float, float]
    shape: str | None = None
    hyperparameters: tuple[float, ...] = ()
    prior: dict[str, Any] | None = None
    prior_mean: float = float("nan")


class Pricing(NamedTuple):
    """The arguments of `read_dynare` by these names."""

    discount_factor: str | None = None
    inflation: str | None = None
    observe: Mapping[str, Any] | None = None


@dataclass
class Estimation:
    is_wanted: bool = False  # then the model is the one that `estimation` sees, not the first that is solved
    pricing: Pricing = field(default_factory=Pricing)
    observed: list[str] = field(default_factory=list)
    estimated: dict[str, Estimated] = field(default_factory=dict)  # by the name of the model's parameter
    trends: dict[str, tuple[Tree, int]] = field(default_factory=dict)  # by observable, the slope and its line
    use_calibration: bool = False
    inherited: dict[str, str] = field(default_factory=dict)  # options that were set before the command
    data: Command | None = None
    first_period: str | None = None  # of data that have no dates
    starts: dict[str, float] = field(default_factory=dict)  # from a mode file
    unmet: list[str] = field(default_factory=list)  # what changes the posterior and is out of reach, with its place
