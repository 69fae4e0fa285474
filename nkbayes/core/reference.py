"""The reference solution: choosing its box, and its labelled face."""

from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from nkbayes.core.economy import NamedRows, numerical_guard
from nkbayes.core.solution import Names, SeriesMoments
from nkbayes.equations.definition import number_within
from nkbayes.equations.system import System
from nkbayes.solvers import yield_curve
from nkbayes.solvers.memory import refuse_if_too_large
from nkbayes.solvers.perturbation.perturbed import Perturbed
from nkbayes.solvers.projection.projected import moving_states
from nkbayes.solvers.reference.box import Axis, Shock, interpolation
from nkbayes.solvers.reference.collocated import Collocated
from nkbayes.solvers.reference.equilibrium import equilibrium
from nkbayes.solvers.steady_state import steady_constants
from nkbayes.support.errors import InputError, unknown, whole_number

SHOCK_WIDTH, LAGGED_WIDTH = 5.0, 3.0  # s.d. on each side of a state's mean. A lagged one's is only a start
USUAL_POINTS, USUAL_NODES, USUAL_QUADRATURE = 700, 25, 5
USUAL_LAGGED_NODES = 7
MOST_STATES, MOST_NODES, MOST_QUADRATURE = 4, 500, 20
SECONDS_PER_CUBE = 1.5e-10  # of the unknowns, for some ten factorisations


class _OnTheGrid(NamedRows):
    moments: Collocated

    def __init__(self, solved: Collocated) -> None:
        self.system, self.moments, self.known = solved.system, solved, {}

    def series(self, names: tuple[str, ...]) -> np.ndarray:
        return yield_curve.polynomials(self.moments, names)

    def _price_dividend(self) -> np.ndarray:
        return self.moments.log_price_dividend()


class ReferenceSolution(SeriesMoments):
    """What `Model.solve_reference` returns. Nothing is pruned: moments are those of the model within its bounds.

    Trust a figure once more nodes leave it as it is. If wider bounds move it, it depends on states that far out.

    Attributes:
        parameters: the values that it was solved at.
        series: the names that methods take by default.
        grid: by state, its `lower` and `upper` bounds and its number of `nodes`.
    """

    _economy: _OnTheGrid

    @property
    def grid(self) -> pd.DataFrame:
        states = pd.Index(self._economy.system.state_names, name="state")
        return pd.DataFrame(self._economy.moments.period.axes, states).rename(columns={"size": "nodes"})

    def at(self, states: Any, series: Names = None) -> pd.DataFrame:
        """The series at `states`, a table or a mapping of deviations from the steady state. Any left out are zero."""
        (names, rows), grid = self._rows(series), self.grid
        try:
            table = pd.DataFrame({name: np.atleast_1d(values) for name, values in states.items()}, dtype=float)
        except (AttributeError, TypeError, ValueError):
            raise InputError("Give the states by name, each as a list of numbers of the same length.") from None
        for name, values in table.items():
            if name not in grid.index:
                raise unknown("state", name, grid.index)
            lower, upper = grid.loc[name, ["lower", "upper"]]
            if not values.between(lower, upper).all():
                raise InputError(f"The state {name!r} must lie within its bounds, {lower:g} to {upper:g}.")
        x = table.reindex(columns=grid.index, fill_value=0.0).to_numpy().T
        values = interpolation(self._economy.moments.period.axes, x) @ rows.T
        return pd.DataFrame(values, states.index if isinstance(states, pd.DataFrame) else None, names)

    def euler_errors(self, *, states: int = 200, seed: Any = 0) -> pd.DataFrame:
        """As `Solution.euler_errors`, but at so many states drawn evenly from the whole box."""
        grid, count = self.grid, whole_number("states", states, 1)
        x = np.random.default_rng(seed).uniform(grid["lower"], grid["upper"], (count, len(grid))).T
        with numerical_guard():
            return self._economy.moments.errors(x, self._longest)

    def __repr__(self) -> str:
        return f"Reference solution of {self._economy.system.model.name}\n{self.summary().round(3)}\n\n{self.grid}"


def _by_name(what: str, given: Any, kind: str, names: list[str]) -> Mapping[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"Give the {what} by {kind}, not as {type(given).__name__}.")
    for name in given or {}:
        if name not in names:
            raise unknown(kind, name, names)
    return given or {}


def _counts(what: str, given: Any, kind: str, usual: dict[str, int], most: int) -> list[int]:
    """From one number for all the names, or a mapping for some."""
    if given is not None and not isinstance(given, Mapping):
        given = dict.fromkeys(usual, given)
    counts = [whole_number(what, count, 2) for count in {**usual, **_by_name(what, given, kind, list(usual))}.values()]
    if max(counts) > most:
        raise InputError(f"{what} must be at most {most}.")
    return counts


def _interval(name: str, ends: Any) -> tuple[float, float]:
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise InputError(f"The bounds of {name!r} must be a pair, such as (-1, 2), not {ends!r}.")
    return (
        number_within(f"The lower bound of {name!r}", ends[0], "(-inf, 0)"),
        number_within(f"The upper bound of {name!r}", ends[1], "(0, inf)"),
    )


def _axes(local: Perturbed, bounds: Any, nodes: Any) -> list[Axis]:
    """A shock that does not move has one node. So has a lagged state, unless it is given bounds."""
    system, (mean, covariance, _) = local.system, local.location()
    names, is_lagged = system.state_names, np.arange(len(mean)) < system.lagged
    half = np.where(is_lagged, LAGGED_WIDTH, SHOCK_WIDTH) * np.sqrt(np.abs(np.diag(covariance)))
    given = {name: _interval(name, ends) for name, ends in _by_name("bounds", bounds, "state", names).items()}
    moving = {*moving_states(covariance).tolist(), *(s for s in range(system.lagged) if names[s] in given)}
    if len(moving) > MOST_STATES:
        raise InputError(
            f"The reference solver takes at most {MOST_STATES} states that move, and {system.model.name} has "
            f"{len(moving)}: {', '.join(names[s] for s in sorted(moving))}. Set some shocks' s.d. to zero."
        )
    if not moving:
        raise InputError(f"No state of {system.model.name} moves, so there is nothing to solve but its steady state.")
    most = np.where(is_lagged, USUAL_LAGGED_NODES, USUAL_NODES)
    usual = np.minimum(int(USUAL_POINTS ** (1 / len(moving))), most)
    counts = _counts("nodes", nodes, "state", dict(zip(names, usual, strict=True)), MOST_NODES)
    ends = dict(zip(names, zip(np.minimum(mean, 0) - half, np.maximum(mean, 0) + half, strict=True), strict=True))
    ends |= given
    return [Axis(*ends[name], counts[s]) if s in moving else Axis(0.0, 0.0, 1) for s, name in enumerate(names)]


def _shocks(local: Perturbed, axes: list[Axis], quadrature: Any) -> list[Shock]:
    lagged, motion = local.system.lagged, local.motion
    usual = dict.fromkeys(local.system.model.shocks, USUAL_QUADRATURE)
    counts = _counts("quadrature", quadrature, "shock", usual, MOST_QUADRATURE)
    laws = zip(axes[lagged:], np.diag(motion.transition)[lagged:], np.diag(motion.impact[lagged:]), counts, strict=True)
    return [Shock(rho, sd, count) if axis.size > 1 else Shock(rho, 0.0, 1) for axis, rho, sd, count in laws]


def _check_size(system: System, axes: list[Axis], shocks: list[Shock]) -> None:
    points, nodes, variables = prod(a.size for a in axes), prod(s.size for s in shocks), system.y.numel()
    at_each_node = 4 * (len(axes) + variables + len(shocks) + variables * system.m.numel())
    needed = 8 * points * (points * (2 * variables**2 + 3) + nodes * at_each_node)
    what = f"a reference solution has {points:,} points and {nodes:,} quadrature nodes,"
    advice = "Use fewer nodes, or switch some shocks off."
    refuse_if_too_large(system, needed, what, advice, SECONDS_PER_CUBE * (points * variables) ** 3)


def reference_solution(
    system: System, parameters: dict[str, float], bounds: Any, nodes: Any, quadrature: Any
) -> ReferenceSolution:
    if system.model.regimes:
        raise InputError(f"{system.model.name} has regimes, and the reference solver needs normal shocks.")
    with numerical_guard():
        constants = steady_constants(system, np.array(list(parameters.values())))
        local = Perturbed(system, constants, order=2)
        axes = _axes(local, bounds, nodes)
        shocks = _shocks(local, axes, quadrature)
        _check_size(system, axes, shocks)
        lagged = enumerate(system.state_names[: system.lagged])
        adjustable = [s for s, name in lagged if axes[s].size > 1 and name not in (bounds or {})]
        period = equilibrium(system, constants, axes, shocks, local.policy[:, 1 : 1 + len(axes)], adjustable)
    return ReferenceSolution(_OnTheGrid(Collocated(period)), parameters)
