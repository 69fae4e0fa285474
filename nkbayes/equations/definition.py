"""A model as plain data. It pickles, hashes and saves as JSON, and holds no code."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from nkbayes.equations.expression import Node
from nkbayes.support.errors import InputError, unknown
from nkbayes.support.files import as_number


@dataclass(frozen=True)
class Interval:
    lower: float
    upper: float
    text: str

    @classmethod
    def parse(cls, text: str) -> "Interval":
        """From mathematical notation, such as "[0, 1)" or "(0, inf)"."""
        match = re.fullmatch(r"[(\[]([^,]+),([^,]+)[)\]]", text)
        try:
            lower, upper = map(float, match.groups() if match else ())
        except ValueError:
            raise InputError(f"{text!r} is not an interval such as '[0, 1)' or '(0, inf)'.") from None
        return cls(lower, upper, text)

    @property
    def closed(self) -> tuple[float, float]:
        """The least and the greatest floating-point number inside."""
        return (
            self.lower if self.text[0] == "[" else float(np.nextafter(self.lower, np.inf)),
            self.upper if self.text[-1] == "]" else float(np.nextafter(self.upper, -np.inf)),
        )

    def check(self, name: str, value: float) -> float:
        least, greatest = self.closed
        if least <= value <= greatest:
            return value
        end, side, is_closed = (
            (self.lower, "above", self.text[0] == "[") if value < least else (self.upper, "below", self.text[-1] == "]")
        )
        nearest = f"{end:g}" if is_closed else f"just {side} {end:g}"
        raise InputError(f"{name} = {value:g} is out of its range {self.text}. The nearest valid value is {nearest}.")


def number_within(name: str, value: object, interval: str = "(-inf, inf)") -> float:
    """A user's number, once it is known to lie in an interval such as "(0, 1)"."""
    return Interval.parse(interval).check(name, as_number(value, name))


# Below, an int is the position of a node in `Definition.nodes`.


@dataclass(frozen=True)
class Parameter:
    default: float
    within: str
    estimate: bool
    from_data: int | None


@dataclass(frozen=True)
class Variable:
    steady: int
    is_guess: bool


@dataclass(frozen=True)
class Shock:
    persistence: int
    sd: int


@dataclass(frozen=True)
class Regime:
    """It is also among the shocks, as its indicator less `share`, u. A shock's variance is sd² (1 + loading · u)."""

    share: int
    loadings: dict[str, int]


@dataclass(frozen=True)
class Observable:
    match_mean: bool


@dataclass(frozen=True)
class MeasurementError:
    """The s.d. of an observable's error, always or in some periods. Of the rules that apply, the last wins."""

    observable: str
    sd: int
    first: str | None = None
    last: str | None = None
    below: float | None = None


@dataclass(frozen=True)
class Root:
    """Equations in the parameters and some unknowns, which are solved before the steady state.

    A single unknown may have a `far_end`, and then lies between that and its guess.
    """

    name: str
    guesses: dict[str, int]  # by unknown. A guess may use the unknowns before it
    residuals: list[int]
    far_end: int | None = None


_LATER_PARTS = ("error_correlations", "roots", "requirements")


@dataclass(frozen=True, eq=False)
class Definition:
    name: str
    nodes: list[Node]
    parameters: dict[str, Parameter] = field(default_factory=dict)
    variables: dict[str, Variable] = field(default_factory=dict)
    shocks: dict[str, Shock] = field(default_factory=dict)
    equations: dict[str, int] = field(default_factory=dict)
    derived: dict[str, int] = field(default_factory=dict)
    reports: dict[str, int] = field(default_factory=dict)
    observables: dict[str, Observable] = field(default_factory=dict)
    errors: list[MeasurementError] = field(default_factory=list)
    roles: dict[str, int] = field(default_factory=dict)  # the discount factor, inflation, ...
    regimes: dict[str, Regime] = field(default_factory=dict)
    optional: list[str] = field(default_factory=list)  # the observables that the data may lack
    error_correlations: list[tuple[str, str, int]] = field(default_factory=list)  # two observables, and a node
    roots: list[Root] = field(default_factory=list)  # in the order in which they are solved
    requirements: dict[str, int] = field(default_factory=dict)  # conditions, by what their failure means

    def _content(self) -> dict[str, Any]:
        """Parts that older runs lack are left out while they are empty, so that those runs can be resumed."""
        return {key: part for key, part in asdict(self).items() if part or key not in _LATER_PARTS}

    def to_json(self) -> str:
        content = self._content()
        return json.dumps({key: part for key, part in content.items() if part or key not in ("regimes", "optional")})

    @classmethod
    def from_json(cls, text: str) -> "Definition":
        saved = json.loads(text)
        kinds = {"parameters": Parameter, "variables": Variable, "shocks": Shock, "observables": Observable}
        for key, kind in (kinds | {"regimes": Regime}).items():
            saved[key] = {name: kind(**entry) for name, entry in saved.get(key, {}).items()}
        saved["errors"] = [MeasurementError(**entry) for entry in saved["errors"]]
        saved["nodes"] = [tuple(node) for node in saved["nodes"]]
        saved["error_correlations"] = [tuple(entry) for entry in saved.get("error_correlations", [])]
        saved["roots"] = [Root(**entry) for entry in saved.get("roots", [])]
        return cls(**saved)

    @cached_property
    def fingerprint(self) -> str:
        """Identifies the equations. Default parameter values are no part of it."""
        content = self._content()
        for parameter in content["parameters"].values():
            del parameter["default"]
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()

    @cached_property
    def intervals(self) -> dict[str, Interval]:
        return {name: Interval.parse(parameter.within) for name, parameter in self.parameters.items()}

    @cached_property
    def limits(self) -> np.ndarray:
        """(2, parameters): the least and the greatest valid values."""
        return np.array([interval.closed for interval in self.intervals.values()]).reshape(-1, 2).T

    @property
    def usual_errors(self) -> dict[str, int]:
        """By observable, which of `errors` holds outside any special periods."""
        always = (None, None, None)
        return {r.observable: number for number, r in enumerate(self.errors) if (r.first, r.last, r.below) == always}

    def checked(self, values: Mapping[str, Any] | None) -> dict[str, float]:
        """The user's parameter values as floats, once their names and ranges are known to be right."""
        if values is None:
            return {}
        if not hasattr(values, "items"):
            raise InputError(f"Give parameters by name, as in {{'beta': 0.99}}, not as {type(values).__name__}.")
        checked = {}
        for name, value in values.items():
            if name not in self.parameters:
                raise unknown("parameter", name, self.parameters)
            checked[name] = self.intervals[name].check(name, as_number(value, f"Parameter {name}"))
        return checked
