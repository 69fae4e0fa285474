"""The model and the data that a command line names."""

import runpy
import sys
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import nkbayes as nk
from nkbayes.cli.options import given, pairs
from nkbayes.support.errors import InputError, unknown

if TYPE_CHECKING:
    import pandas as pd


def _model_in_script(path: Path) -> "nk.Model":
    if not path.is_file():
        raise InputError(f"{path}: no such file.")
    sys.path.insert(0, str(path.parent))  # as Python does for a script
    try:
        names = runpy.run_path(str(path))
    except Exception as error:  # the user's own code: say where, without a traceback
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        where = f"{path}, line {lines[-1]}" if lines else str(path)
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{where}: {kind}{error}") from None
    finally:
        sys.path.remove(str(path.parent))
    models = {name: value for name, value in names.items() if isinstance(value, nk.Model)}
    if "model" not in models and len(models) != 1:
        raise InputError(f"{path} defines {len(models)} models. It must define one nk.Model, or name one `model`.")
    return models.get("model") or next(iter(models.values()))


def _is_dynare(name: str | None) -> bool:
    return Path(name or "").suffix.lower() in (".mod", ".dyn")


@dataclass(frozen=True)
class ModelSource:
    """--model, and the options that add to a .mod file."""

    name: str | None
    discount_factor: str | None = None
    inflation: str | None = None
    observe: Sequence[str] | None = None

    @property
    def pricing(self) -> dict[str, Any]:
        observe = pairs(self.observe, "--observe") or None
        options = given(discount_factor=self.discount_factor, inflation=self.inflation, observe=observe)
        if options and not _is_dynare(self.name):
            raise InputError(f"--{next(iter(options)).replace('_', '-')} adds to a .mod file, so give one as --model.")
        return options

    def model(self) -> "nk.Model":
        name, pricing = self.name, self.pricing
        if name and _is_dynare(name):
            return nk.read_dynare(name, **pricing)
        if name and Path(name).suffix.lower() == ".py":
            return _model_in_script(Path(name))
        from nkbayes.models.catalogue import BY_NAME

        key = (name or "andreasen2024").replace("_", "-")
        if key not in BY_NAME:
            raise unknown("model", name, BY_NAME)
        return BY_NAME[key]()


@dataclass(frozen=True)
class DataSource:
    """--data, and the options that rename and cut them."""

    path: Path | None = None
    columns: Sequence[str] | None = None
    start: str | None = None
    end: str | None = None

    def __bool__(self) -> bool:
        return bool(self.path or self.columns or self.start or self.end)

    def data(self, model: "nk.Model | None") -> "pd.DataFrame":
        from nkbayes.core.model import blueprint_of, definition_of
        from nkbayes.data.periods import between
        from nkbayes.objective.sample import read_for

        if self.path is None:
            if self.columns:
                raise InputError("--column renames the columns of your own file, but none is given.")
            return nk.load_us(**given(start=self.start, end=self.end, paper=model and blueprint_of(model).paper))
        path, renames = self.path, pairs(self.columns, "--column")
        data = nk.read_data(path, columns=renames) if model is None else read_for(definition_of(model), path, renames)
        return between(data, self.start, self.end, str(path))


def own_estimation(model: ModelSource, data: DataSource, as_dynare: bool) -> dict[str, Any] | None:
    """The arguments of `Objective` for a .mod file's estimation, if it is asked for or has the only data."""
    if model.name is None or not _is_dynare(model.name):
        if as_dynare:
            raise InputError("--as-dynare runs the estimation of a .mod file, so give one as --model.")
        return None
    from nkbayes.dynare import names_data
    from nkbayes.objective.dynare_estimation import arguments_for

    if not as_dynare and (data.path is not None or not names_data(model.name)):
        return None
    return arguments_for(model.name, model.pricing, data.path, pairs(data.columns, "--column"), data.start, data.end)


def objective_arguments(model: ModelSource, data: DataSource, as_dynare: bool) -> dict[str, Any]:
    """The model, the data, and any options that come with them."""
    from nkbayes.data.columns import matching_names

    if (arguments := own_estimation(model, data, as_dynare)) is not None:
        return arguments
    chosen = model.model()
    table = data.data(chosen)
    lacking = [name for name in chosen.observables if not matching_names(name, list(table))]
    if lacking and data.path is None and _is_dynare(model.name):
        raise InputError(f"{model.name} names no datafile. Give --data FILE, with columns for {', '.join(lacking)}.")
    return {"model": chosen, "data": table}
