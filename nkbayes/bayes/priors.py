"""Sets of priors: the shipped ones, and users' changes to them."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nkbayes.core.model import Model, blueprint_of, definition_of
from nkbayes.core.reach import limit_of
from nkbayes.numerics.distributions import Prior
from nkbayes.objective.objective import Objective, evaluator_of, options_of
from nkbayes.support.errors import InputError, unknown
from nkbayes.support.files import as_number, read_mapping
from nkbayes.support.shipped import shipped

PriorSource = str | os.PathLike[str] | Mapping[str, Any] | None
Entries = dict[str, Prior | float]
CAPPED = "capped"  # every model's default set, with a cap on the reach of pricing


def _named_sets(model: Model) -> dict[str, PriorSource]:
    """The model's "default" and "capped", and each variant of it that ships as NAME-VARIANT.toml."""
    own = blueprint_of(model).priors
    base = shipped("priors") / f"{own}.toml" if isinstance(own, str) else None
    if base is None or not base.is_file():
        return dict.fromkeys(["default", CAPPED], own or {})
    variants = sorted(base.parent.glob(f"{base.stem}-*.toml"))
    return {"default": base, CAPPED: base} | {path.stem.removeprefix(f"{base.stem}-"): path for path in variants}


def _table(source: PriorSource) -> tuple[dict[str, Any], str]:
    if isinstance(source, Mapping):
        return dict(source), "The priors"
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Priors are a file, a mapping or the name of a set, not {type(source).__name__}.")
    return read_mapping(source), str(source)


def _entries(model: Model, table: dict[str, Any], origin: str) -> Entries:
    entries: Entries = {}
    for name, entry in table.items():
        where = f"{origin}: {name}"
        if name not in model.parameters:
            raise InputError(f"{origin}: {unknown('parameter', name, model.parameters)}")
        if not isinstance(entry, Mapping):
            raise InputError(f"{where} must be a table, such as {{ fixed = 0.5 }} or {{ distribution = ... }}.")
        interval = definition_of(model).intervals[name]
        if "fixed" in entry:
            if len(entry) > 1:
                raise InputError(f"{where} is `fixed`, so it takes no other key.")
            entries[name] = interval.check(where, as_number(entry["fixed"], where))
        else:
            entries[name] = prior = Prior.parse(entry, where)
            if prior.upper <= interval.lower or prior.lower >= interval.upper:
                raise InputError(f"{where}: the prior lies outside the parameter's range {interval.text}.")
    return entries


def _layers(model: Model, source: PriorSource) -> tuple[Entries, Entries, str]:
    """A named set, the user's entries on top of it, and the set's name."""
    sets = _named_sets(model)
    if source is None or (isinstance(source, str) and source in sets):
        return _entries(model, *_table(sets[source or "default"])), {}, source or "default"
    if isinstance(source, str) and not Path(source).suffix and not Path(source).exists():
        raise unknown("set of priors", source, sets)
    table, origin = _table(source)
    base = table.pop("extends", "default")
    if not isinstance(base, str) or base not in sets:
        raise InputError(f"{origin}: {unknown('set of priors to extend', base, sets)}")
    return _entries(model, *_table(sets[base])), _entries(model, table, origin), base


def flat_limits(model: Model) -> dict[str, tuple[float, float]]:
    """Of the model's set of flat priors, if it has one."""
    flat = _layers(model, "flat")[0] if "flat" in _named_sets(model) else {}
    return {name: (prior.lower, prior.upper) for name, prior in flat.items() if isinstance(prior, Prior)}


class Problem(NamedTuple):
    """An objective whose free parameters are exactly those with a prior, in the same order."""

    objective: Objective
    priors: dict[str, Prior]

    @property
    def start(self) -> dict[str, float]:
        """The objective's parameters, moved inside the priors' bulk where they are at a limit or far out in a tail."""
        start = {}
        for name, prior in self.priors.items():
            value = self.objective.parameters[name]
            reach = [6.0 if math.isfinite(limit) else 12.0 for limit in (prior.lower, prior.upper)]  # in normal scores
            inside = prior.from_normal(-reach[0]) < value < prior.from_normal(reach[1])
            start[name] = value if inside else prior.from_normal(2.0 if value > prior.from_normal(0.0) else -2.0)
        return start

    def compile(self) -> None:
        evaluator_of(self.objective).compile(np.array(list(self.start.values())))

    def entries(self) -> dict[str, dict[str, Any]]:
        return {name: prior.entry for name, prior in self.priors.items()}


def with_priors(objective: Objective, source: PriorSource = None, fixed: Mapping[str, float] | None = None) -> Problem:
    """The user's own entries, and `fixed` on top of them, can fix a free parameter or free a calibrated one."""
    named, own, base = _layers(objective.model, source)
    if base == CAPPED and options_of(objective)["max_reach"] is None:
        objective = objective.replace(max_reach=limit_of(evaluator_of(objective).method))
    own |= definition_of(objective.model).checked(fixed)
    entries = {name: entry for name, entry in named.items() if name in objective.parameter_names} | own
    missing = [name for name in objective.parameter_names if name not in entries]
    if missing:
        raise InputError(
            f"No prior is given for {', '.join(missing)}. Give each a distribution, or fix it. "
            "For the maximum alone, nk.estimate needs no prior."
        )
    priors = {name: entry for name in objective.model.parameters if isinstance(entry := entries.get(name), Prior)}
    if not priors:
        raise InputError("Every parameter is fixed, so there is nothing to estimate.")
    for name in priors:
        if "/" in name or name in ("chain", "draw"):
            raise InputError(f"Rename the parameter {name!r}: a posterior cannot hold a '/', 'chain' or 'draw'.")
    given = options_of(objective)["parameters"]
    values = given | {name: entry for name, entry in entries.items() if isinstance(entry, float)}
    if list(priors) != objective.parameter_names or values != given:
        objective = objective.replace(estimate=list(priors), parameters=values)
    return Problem(objective, priors)
