"""The public interface as plain data. Run this file to add what is new to released.json. It never removes anything."""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import typer
from small_models import burnside

import nkbayes as nk

RELEASED = Path(__file__).with_name("released.json")


def _signature(function):
    """Each argument's position if it has one, and whether it may be left out."""
    return {
        name: {
            "position": None if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD) else number,
            "optional": each.default is not each.empty,
        }
        for number, (name, each) in enumerate(inspect.signature(function).parameters.items())
    }


def _members(name, thing):
    if not inspect.isclass(thing):
        return {name: _signature(thing) if callable(thing) else {}}
    found = {name: {}}
    for base in (base for base in reversed(thing.__mro__) if base.__module__.startswith("nkbayes")):
        for member, value in vars(base).items():
            if not member.startswith("_") or member == "__init__":
                found[f"{name}.{member}"] = _signature(value) if inspect.isfunction(value) else {}
    return found


def _returned():
    """An instance of each class that has attributes of its own, or that users only get back."""
    model = nk.models.andreasen2024()
    objective = nk.Objective(model, nk.load_us(), solver="perturbation1")
    yield from (objective, nk.ObjectiveOp(objective), model.solve(solver="perturbation1"), objective.evaluate())
    yield nk.Results(objective).derived()
    yield burnside.solve_reference()
    for function in (nk.estimate, nk.gmm, nk.monte_carlo, nk.compare, nk.identify, nk.Objective.particle_filter):
        yield inspect.signature(function).return_annotation


def surface():
    found = {}
    for name in nk.__all__:
        found |= _members(name, getattr(nk, name))
    for module in ("models", "data"):
        module = importlib.import_module(f"nkbayes.{module}")
        for name in module.__all__:
            found |= _members(f"{module.__name__}.{name}", getattr(module, name))
    for thing in _returned():
        kind = thing if inspect.isclass(thing) else type(thing)
        fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else vars(thing)
        found |= {f"{kind.__name__}.{name}": {} for name in fields if not name.startswith("_")}
        found |= {name: each for name, each in _members(kind.__name__, kind).items() if "__init__" not in name}
    for name, command in typer.main.get_command(importlib.import_module("nkbayes.cli").app).commands.items():
        options = {flag: each for each in command.params for flag in each.opts}
        found[f"nkbayes {name}"] = {
            flag: {"position": None, "optional": not each.required} for flag, each in options.items()
        }
    return found


if __name__ == "__main__":
    known = json.loads(RELEASED.read_text()) if RELEASED.exists() else {}
    both = known | {name: arguments | known.get(name, {}) for name, arguments in surface().items()}
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(both[name])}" for name in sorted(both))
    RELEASED.write_text(f"{{\n{lines}\n}}\n")
