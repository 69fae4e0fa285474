"""Bayesian estimation of nonlinear DSGE models with bond yields.

The names in `__all__` are the public interface, and keep working in every later release. The modules
behind them are private. Each name is imported on first use, since PyMC takes seconds to load.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nkbayes import models
    from nkbayes.analysis.results import Results
    from nkbayes.bayes.gmm import gmm
    from nkbayes.bayes.monte_carlo import monte_carlo
    from nkbayes.bayes.op import ObjectiveOp
    from nkbayes.bayes.point_estimate import estimate
    from nkbayes.bayes.pymc_model import pymc_model
    from nkbayes.bayes.runs import load_run, save_run
    from nkbayes.bayes.sandwich import sandwich
    from nkbayes.comparison.ranking import compare
    from nkbayes.comparison.sensitivity import sensitivity
    from nkbayes.data import DataWarning, build_us, load_us, read_data
    from nkbayes.dsge import Model
    from nkbayes.dynare import DynareNotice, read_dynare
    from nkbayes.errors import InputError, SolutionError
    from nkbayes.estimation.objective import Objective
    from nkbayes.model.equations import Equations
    from nkbayes.sampling.own_model import EmulatorKernel
    from nkbayes.sampling.route import sample
    from nkbayes.solution import Solution
    from nkbayes.solvers.recipe import Projection

_HOMES = {
    "DynareNotice": "dynare",
    "DataWarning": "data",
    "EmulatorKernel": "sampling.own_model",
    "Equations": "model.equations",
    "InputError": "errors",
    "Model": "dsge",
    "Objective": "estimation.objective",
    "ObjectiveOp": "bayes.op",
    "Projection": "solvers.recipe",
    "Results": "analysis.results",
    "Solution": "solution",
    "SolutionError": "errors",
    "build_us": "data",
    "compare": "comparison.ranking",
    "estimate": "bayes.point_estimate",
    "gmm": "bayes.gmm",
    "load_run": "bayes.runs",
    "load_us": "data",
    "monte_carlo": "bayes.monte_carlo",
    "pymc_model": "bayes.pymc_model",
    "read_data": "data",
    "read_dynare": "dynare",
    "sample": "sampling.route",
    "sandwich": "bayes.sandwich",
    "save_run": "bayes.runs",
    "sensitivity": "comparison.sensitivity",
}
__all__ = [*_HOMES, "models"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'nkbayes' has no attribute {name!r}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"nkbayes.{_HOMES[name]}"), name)
    return importlib.import_module(f"nkbayes.{name}")


def __dir__() -> list[str]:
    return sorted(__all__)
