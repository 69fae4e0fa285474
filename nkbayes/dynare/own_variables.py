"""Dynare's own MATLAB structures, as far as files use them to read and set values."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from lark import Token

from nkbayes.dynare.arithmetic import Foreign, no_function
from nkbayes.dynare.matlab.evaluation import Frame
from nkbayes.dynare.matlab.interpreter import Interpreter
from nkbayes.dynare.matlab.statements import MISFITS
from nkbayes.dynare.matlab.values import EMPTY, Outside, Value, cell_of, column, known, matrix, scalar, stored, text_of
from nkbayes.dynare.modfile import ModFile
from nkbayes.dynare.source import Refusal
from nkbayes.equations.expression import Formula
from nkbayes.equations.precomputed import Precomputed

_OPTIONS = {
    **dict.fromkeys(("solve_tolf", "solve_tolx"), matrix(1e-6)),
    **dict.fromkeys(("ramsey_policy", "discretionary_policy", "debug", "noprint", "TeX"), matrix(False)),
    "steady": {"maxit": matrix(50)},
    "dynatol": {"f": matrix(1e-5), "x": matrix(1e-5)},
}


def covariances(file: ModFile) -> np.ndarray:
    shocks, sizes = file.declared("varexo"), {target: size.value for target, size in file.sizes.items()}
    sds = [abs(sizes.get(("stderr", name), 0.0)) for name in shocks]
    result = np.diag(np.square(sds))
    for i, j in zip(*np.triu_indices(len(shocks), 1), strict=True):
        pair = sorted((shocks[i], shocks[j]))
        result[i, j] = result[j, i] = sizes.get(("cov", *pair), sizes.get(("corr", *pair), 0.0) * sds[i] * sds[j])
    return result


def model_structure(file: ModFile, parameters: Mapping[str, Formula]) -> dict[str, Value]:
    """M_"""
    name = Path(file.source.path).stem
    structure = {"fname": name, "dname": name, "aux_vars": EMPTY, "exo_det_nbr": matrix(0)}
    for prefix, kind in (("param", "parameters"), ("endo", "var"), ("exo", "varexo")):
        names = file.declared(kind)
        structure[f"{prefix}_names"] = cell_of([[name] for name in names], of_names=True)
        structure[f"{prefix}_nbr"] = matrix(len(names))
    params = column([parameters.get(name, math.nan) for name in file.declared("parameters")])
    return structure | {"orig_endo_nbr": structure["endo_nbr"], "params": params, "Sigma_e": covariances(file)}


def initial_values(file: ModFile) -> dict[str, Value]:
    """oo_"""
    kinds = {"steady_state": "var", "exo_steady_state": "varexo"}
    return {key: column([file.initval.get(name, 0.0) for name in file.declared(kind)]) for key, kind in kinds.items()}


def interpreter_for(file: ModFile, precomputed: Precomputed | None = None) -> Interpreter:
    """One that starts from `file.matlab`, and knows Dynare's functions for parameters."""
    interpreter = Interpreter(Path(file.source.path).expanduser().parent, precomputed)
    interpreter.globals = {"options_": _OPTIONS, "M_": {}, "oo_": {}, "estim_params_": EMPTY} | file.matlab.globals
    interpreter.base.variables = dict(file.matlab.variables)
    interpreter.base.global_names = {"M_", "oo_", "options_", "estim_params_"}

    def position(name: Value) -> int:
        if file.kinds.get(text_of(name)) != "parameters":
            raise Outside(f"{text_of(name)} is not a declared parameter")
        return file.declared("parameters").index(text_of(name))

    def get_param_by_name(name: Value) -> Value:
        return known(known(interpreter.globals["M_"])["params"])[[position(name)]]

    def set_param_value(name: Value, value: Value) -> None:
        model = known(interpreter.globals["M_"])
        params = stored(known(model["params"]), [matrix(position(name) + 1)], value)
        interpreter.globals["M_"] = model | {"params": params}
        interpreter.base.variables[text_of(name)] = value

    interpreter.builtins["get_param_by_name"] = get_param_by_name
    interpreter.commands["set_param_value"] = set_param_value
    return interpreter


def foreign_functions(file: ModFile, interpreter: Interpreter, frame: Frame | None = None) -> Foreign:
    """What Dynare's own expressions may call, or index, of MATLAB's."""

    def call(name: Token, arguments: list[Formula], outputs: int) -> list[Formula]:
        first, *fields = name.split(".")
        tree: Value = ("name", first)
        for key in fields:
            tree = ("field", tree, ("text", key))
        if arguments:
            tree = ("index", tree, [("value", matrix([argument])) for argument in arguments])
        with interpreter.within(frame or Frame()), np.errstate(all="ignore"):
            interpreter.place = file.source.places[name.line or 0]
            if not (interpreter.is_variable(first) or interpreter.is_function(first)):
                return no_function(name, arguments, outputs)
            try:
                results = [scalar(known(result)) for result in interpreter.values(tree, outputs)[:outputs]]
            except Outside as why:
                raise Refusal(f"{name} has no value: {why if why.place else f'{why.cause}.'}", name.line) from None
            except MISFITS:
                results = []
        if len(results) < outputs:
            raise Refusal(f"{name} does not give {outputs} single number(s) here.", name.line)
        return results

    return call
