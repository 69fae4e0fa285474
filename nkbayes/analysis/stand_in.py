"""An objective for a model that has no data, on a sample that the model itself makes."""

import inspect
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from nkbayes.core.model import Model, blueprint_of, model_from
from nkbayes.core.model_moments import series_in
from nkbayes.equations.definition import MeasurementError, Observable
from nkbayes.equations.system import system_of
from nkbayes.objective.measurement import lack_of_noise
from nkbayes.objective.moment_sets import chosen_moments, moments_named
from nkbayes.objective.objective import Objective
from nkbayes.support.errors import InputError, unknown


def observing(model: Model, names: Sequence[str]) -> Model:
    """The model with these observables. Its own keep their errors, and the others have none."""
    if isinstance(names, str) or not len(names) or not all(isinstance(name, str) for name in names):
        raise InputError(f"Give the observables as a list of names, not as {names!r:.80}.")
    blueprint, wanted = blueprint_of(model), dict.fromkeys(names)
    old = blueprint.definition
    exact = [MeasurementError(name, len(old.nodes)) for name in wanted if name not in old.observables]
    definition = replace(
        old,
        nodes=[*old.nodes, ("number", 0.0)],
        observables={name: old.observables.get(name, Observable(match_mean=True)) for name in wanted},
        errors=[rule for rule in old.errors if rule.observable in wanted] + exact,
        error_correlations=[entry for entry in old.error_correlations if wanted.keys() >= set(entry[:2])],
        optional=[],
    )
    own = {option: value for option, value in blueprint.objective.items() if option not in ("moments", "weights")}
    return model_from(replace(blueprint, definition=definition, objective=own))


def on_simulated_data(model: Model, periods: int, seed: Any, options: dict[str, Any]) -> Objective:
    """`options` are those of `Objective`. A .mod file's estimation gives their defaults."""
    blueprint = blueprint_of(model)
    definition = blueprint.definition
    known = [each.name for each in inspect.signature(Objective).parameters.values() if each.kind is each.KEYWORD_ONLY]
    known.remove("trend_start")  # a simulated sample starts at time 1
    for name in options.keys() - known:
        raise unknown("argument", name, known)
    if not definition.observables:
        raise InputError(
            f"{model.name} observes nothing. Name the series that you would have: --observables a,b or observables=."
        )
    defaults: dict[str, Any] = {"presample": 0, **(blueprint.estimation.objective if blueprint.estimation else {})}
    solution = model.solve(options.get("parameters"), solver=(defaults | options).get("solver"))
    if lack_of_noise(definition, []):
        defaults["likelihood_weight"] = 0.0
    if solution.sd(model.observables).isna().any():  # a unit root
        defaults["moments"] = "none"
        if defaults.get("filter_start", "stationary") == "stationary":
            defaults["filter_start"] = "diffuse"
    # All the parameters are given, so that none is calibrated from this sample.
    options = defaults | options | {"parameters": dict(solution.parameters)}

    moments = moments_named(
        definition, chosen_moments(definition, blueprint.objective, options.get("moments", "default"))
    )
    needed = [*definition.observables, *series_in(moments), *system_of(definition).sample_means]
    data = solution.simulate(periods, list(dict.fromkeys(needed)), seed=seed, measurement_errors=True)
    return Objective(model_from(replace(blueprint, estimation=None)), data, **options)
