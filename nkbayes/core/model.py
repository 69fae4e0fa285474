"""The public model: a thin front over its definition and the solvers."""

import copy
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from nkbayes.core.economy import method_of
from nkbayes.core.reference import ReferenceSolution, reference_solution
from nkbayes.core.solution import Solution, default_series
from nkbayes.core.solving import solved_economy
from nkbayes.equations.declarations import Equations, define
from nkbayes.equations.definition import Definition
from nkbayes.equations.system import system_of
from nkbayes.solvers.projection.recipe import Projection
from nkbayes.support.errors import InputError, unknown

OWN_OPTIONS = ("moments", "shrinkage", "weights", "likelihood_weight", "presample")


@dataclass(frozen=True)
class OwnEstimation:
    """How a model's .mod file would have it estimated, so that another objective can say where it differs."""

    path: str
    objective: Mapping[str, Any]
    changes_to_data: list[str]
    unmet: list[str]


@dataclass(frozen=True)
class Blueprint:
    """All that a `Model` holds."""

    definition: Definition
    priors: Any
    solver: str | Projection
    objective: Mapping[str, Any] = field(default_factory=dict)
    paper: str | None = None
    set_by_user: frozenset[str] = frozenset()  # parameters that the data must not recalibrate
    estimation: OwnEstimation | None = None
    sampler: str = "auto"  # for its ordinary linear posterior

    def __post_init__(self) -> None:
        method_of(self.solver)
        system_of(self.definition)  # so that mistakes in the equations show at once
        for option in self.objective.keys() - OWN_OPTIONS:
            raise unknown("default of the objective", option, OWN_OPTIONS)


class Model:
    """A DSGE model, written once. It also works as a decorator on the function that writes it.

    Args:
        write: a function that takes an `Equations` and declares everything on it.
        name: by default the function's.
        priors: its default priors: a TOML file, a mapping laid out like one, or the name of a shipped set.
        solver: its default solver.
        objective: its defaults for `Objective`'s moments, shrinkage, weights, likelihood_weight and presample.
        paper: whose shipped data the commands give it by default, as in `load_us`.
    """

    def __init__(
        self,
        write: Callable[[Equations], object],
        *,
        name: str | None = None,
        priors: str | os.PathLike[str] | Mapping[str, Any] | None = None,
        solver: str | Projection = "projection",
        objective: Mapping[str, Any] | None = None,
        paper: str | None = None,
    ) -> None:
        definition = define(write, name or getattr(write, "__name__", "model"))
        if not isinstance(objective, Mapping | None):
            raise InputError(f"Give the objective's defaults by name, not as {type(objective).__name__}.")
        self._blueprint = Blueprint(definition, priors, solver, dict(objective or {}), paper)

    @property
    def _definition(self) -> Definition:
        return self._blueprint.definition

    @property
    def name(self) -> str:
        """As tables and reports show it."""
        return self._definition.name

    @property
    def parameters(self) -> dict[str, float]:
        """The default value of every parameter, calibrated ones included."""
        return {name: parameter.default for name, parameter in self._definition.parameters.items()}

    @property
    def observables(self) -> list[str]:
        """The columns that its data need."""
        return list(self._definition.observables)

    @property
    def shocks(self) -> list[str]:
        """Their names, with those of any regimes."""
        return list(self._definition.shocks)

    def with_parameters(self, parameters: Mapping[str, float]) -> "Model":
        """The same model with other defaults."""
        values = self._definition.checked(parameters)
        table = self._definition.parameters
        changed = {name: replace(table[name], default=value) for name, value in values.items()}
        model, definition = copy.copy(self), replace(self._definition, parameters=table | changed)
        set_by_user = self._blueprint.set_by_user | set(values)
        model._blueprint = replace(self._blueprint, definition=definition, set_by_user=set_by_user)  # noqa: SLF001
        return model

    def solve(
        self, parameters: Mapping[str, float] | None = None, *, solver: str | Projection | None = None
    ) -> Solution:
        """Solve the model. Parameters that are not named keep their defaults.

        `solver` is "projection", "accurate", "perturbation1" to "perturbation3", "risk-adjusted" or an `nk.Projection`.
        Raises `SolutionError`, which names the reason, where there is no solution.
        """
        values = self.parameters | self._definition.checked(parameters)
        method = method_of(solver or self._blueprint.solver)
        system, names = system_of(self._definition), tuple(default_series(self._definition))
        return Solution(solved_economy(system, np.array(list(values.values())), method, names), values)

    def solve_reference(
        self,
        parameters: Mapping[str, float] | None = None,
        *,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        nodes: int | Mapping[str, int] | None = None,
        quadrature: int | Mapping[str, int] = 5,
    ) -> ReferenceSolution:
        """Solve it by collocation on a box, which converges as it is refined. It is for up to four states.

        The states are the shocks, and lagged variables such as "k(-1)". Those that do not move do not count, so set
        some shocks' s.d. to zero in a larger model. Each shock stops at its bounds.

        Args:
            bounds: by state, its least and greatest deviation from the steady state. By default 5 s.d. each way for a
                shock. A lagged variable's start at 3, and widen to where the solution takes it.
            nodes: for each state, or by state. By default up to 25 for a shock, 7 for a lag and 700 points in all.
            quadrature: how many nodes each shock's expectation has, or that by shock.
        """
        values = self.parameters | self._definition.checked(parameters)
        return reference_solution(system_of(self._definition), values, bounds, nodes, quadrature)

    def __repr__(self) -> str:
        model = self._definition
        return (
            f"<Model {model.name}: {len(model.variables)} equations, {len(model.shocks)} shocks, "
            f"{len(model.parameters)} parameters, {len(model.observables)} observables>"
        )

    def _repr_html_(self) -> str:
        model = self._definition
        table = pd.DataFrame(
            [(p.default, p.within, "estimated" if p.estimate else "calibrated") for p in model.parameters.values()],
            list(model.parameters),
            ["default", "range", ""],
        )
        parts: dict[str, Mapping[str, Any]] = {
            "variables": model.variables,
            "shocks": model.shocks,
            "observables": model.observables,
        }
        heading = pd.DataFrame({model.name: {part: ", ".join(names) for part, names in parts.items()}})
        return heading.to_html() + table.to_html(float_format="{:.6g}".format)


def blueprint_of(model: Model) -> Blueprint:
    """For the rest of the package. As a member of `Model` it would be part of the public interface."""
    if not isinstance(model, Model):
        raise InputError(f"Expected a model, such as nk.models.andreasen2024(), not {type(model).__name__}.")
    return model._blueprint  # noqa: SLF001


def definition_of(model: Model) -> Definition:
    return blueprint_of(model).definition


def model_from(blueprint: Blueprint) -> Model:
    model = Model.__new__(Model)
    model._blueprint = blueprint  # noqa: SLF001
    return model


def without_own_estimation(model: Model) -> Model:
    """For objectives made from one that has said where it differs."""
    blueprint = blueprint_of(model)
    return model if blueprint.estimation is None else model_from(replace(blueprint, estimation=None))
