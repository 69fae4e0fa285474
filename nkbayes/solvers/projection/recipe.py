"""The choices that define a projection."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from math import comb
from typing import Any

import numpy as np

from nkbayes.equations.definition import number_within
from nkbayes.solvers.projection import grids
from nkbayes.solvers.quadrature import rule_named
from nkbayes.support.errors import InputError, unknown, whole_number
from nkbayes.support.files import FilePath, read_mapping

GRIDS = ("smolyak", "ergodic")
SCALINGS = ("written", "log")
POINTS_PER_TERM = 8
USUAL_BOX = 1.5  # s.d. on each side of the centre


def _count(name: str, value: object, most: int) -> int:
    if whole_number(name, value, 1) > most:
        raise InputError(f"{name} must be at most {most:,}.")
    return whole_number(name, value, 1)


def _positive(name: str, value: object) -> float:
    return number_within(name, value, "(0, inf)")


def _weights(given: Any) -> tuple[tuple[str, float], ...]:
    try:
        by_name = dict(given)
    except (TypeError, ValueError):
        raise InputError(f"Give weights by equation, as in {{'Euler': 2}}, not as {given!r:.80}.") from None
    return tuple(sorted((str(name), _positive(f"The weight of {name!r}", w)) for name, w in by_name.items()))


@dataclass(frozen=True, kw_only=True)
class Projection:
    """A recipe for a projection, to give as `solver`. The defaults are Andreasen's, but he names no quadrature rule.

    Args:
        order: the total degree of the polynomials.
        grid: "smolyak", a sparse grid on a box, or "ergodic", points that fill the states' normal distribution.
        level: of a Smolyak grid. By default the order, and at least 2.
        points: of an ergodic grid. By default eight for each term of the polynomial.
        width: in standard deviations of the states: half the box's side, by default 1.5, or the s.d. of the
            ergodic points, by default 1.
        quadrature: "monomial3" (2n nodes for n shocks), "monomial5" (2n² + 1), or Gauss-Hermite with so many
            points for each shock: "hermite3", "hermite5", "hermite7" or "hermite9".
        scaling: "written" takes left − right. "log" takes log(left / right) where a side is an exponential.
        weights: factors on the residuals, by the equation's name. They are kept as pairs.
        damping: whether residuals are divided by 1 + x′x, so that far states count for less.
    """

    order: int = 2
    grid: str = "smolyak"
    level: int | None = None
    points: int | None = None
    width: float | None = None
    quadrature: str = "monomial3"
    scaling: str = "written"
    weights: Mapping[str, float] | tuple[tuple[str, float], ...] = ()
    damping: bool = True

    def __post_init__(self) -> None:
        for kind, choice, choices in (("grid", self.grid, GRIDS), ("scaling", self.scaling, SCALINGS)):
            if choice not in choices:
                raise unknown(kind, choice, choices)
        rule_named(self.quadrature)
        if not isinstance(self.damping, bool):
            raise InputError(f"damping must be true or false, not {self.damping!r}.")
        own, other = ("level", "points") if self.grid == "smolyak" else ("points", "level")
        if getattr(self, other) is not None:
            raise InputError(f"The {self.grid} grid takes `{own}`, not `{other}`. Set that, or choose the other grid.")
        plain = {
            "order": _count("order", self.order, 12),
            "level": None if self.level is None else _count("level", self.level, 12),
            "points": None if self.points is None else _count("points", self.points, 10**9),
            "width": None if self.width is None else _positive("width", self.width),
            "weights": _weights(self.weights),
        }
        for name, value in plain.items():  # in one form, so that equal recipes compare, hash and save alike
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        changed = {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) != f.default}
        if self.weights:
            changed["weights"] = dict(self.weights)
        return f"Projection({', '.join(f'{name}={value!r}' for name, value in changed.items())})"


def read_recipe(path: FilePath) -> Projection:
    """From a TOML or JSON file of `Projection`'s arguments."""
    options, names = read_mapping(path), [field.name for field in fields(Projection)]
    try:
        for name in options:
            if name not in names:
                raise unknown("option", name, names)
        return Projection(**options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def width_of(recipe: Projection) -> float:
    return recipe.width or (USUAL_BOX if recipe.grid == "smolyak" else 1.0)


def _level(recipe: Projection) -> int:
    return recipe.level or max(recipe.order, 2)


def grid_size(recipe: Projection, states: int) -> int:
    if recipe.grid == "smolyak":
        return grids.smolyak_size(states, _level(recipe))
    return recipe.points or POINTS_PER_TERM * comb(states + recipe.order, states)


def standard_grid(recipe: Projection, states: int) -> np.ndarray:
    if recipe.grid == "smolyak":
        return grids.smolyak(states, _level(recipe))
    return grids.normal_points(states, grid_size(recipe, states))
