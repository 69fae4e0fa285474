"""Bayesian estimation of nonlinear DSGE models with bond yields.

The names in `__all__` are the public interface, and keep working in every later release. The modules
behind them are private. Each name is imported on first use, since PyMC takes seconds to load.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nkbayes import models
    from nkbayes.analysis.identification import identify
    from nkbayes.analysis.results import Results
    from nkbayes.bayes.op import ObjectiveOp
    from nkbayes.bayes.pymc_model import pymc_model
    from nkbayes.comparison.ranking import compare
    from nkbayes.comparison.sensitivity import sensitivity
    from nkbayes.core.model import Model
    from nkbayes.core.solution import Solution
    from nkbayes.data import DataWarning, build_us, load_us, read_data
    from nkbayes.dynare import DynareNotice, read_dynare
    from nkbayes.equations.declarations import Equations
    from nkbayes.frequentist.gmm import gmm
    from nkbayes.frequentist.monte_carlo import monte_carlo
    from nkbayes.frequentist.point_estimate import estimate
    from nkbayes.frequentist.sandwich import sandwich
    from nkbayes.objective.objective import Objective
    from nkbayes.runs.saved import load_run, save_run
    from nkbayes.sampling.own_model import EmulatorKernel
    from nkbayes.sampling.route import sample
    from nkbayes.solvers.projection.recipe import Projection
    from nkbayes.support.errors import InputError, SolutionError

_HOMES = {
    "DynareNotice": "dynare",
    "DataWarning": "data",
    "EmulatorKernel": "sampling.own_model",
    "Equations": "equations.declarations",
    "InputError": "support.errors",
    "Model": "core.model",
    "Objective": "objective.objective",
    "ObjectiveOp": "bayes.op",
    "Projection": "solvers.projection.recipe",
    "Results": "analysis.results",
    "Solution": "core.solution",
    "SolutionError": "support.errors",
    "build_us": "data",
    "compare": "comparison.ranking",
    "estimate": "frequentist.point_estimate",
    "gmm": "frequentist.gmm",
    "identify": "analysis.identification",
    "load_run": "runs.saved",
    "load_us": "data",
    "monte_carlo": "frequentist.monte_carlo",
    "pymc_model": "bayes.pymc_model",
    "read_data": "data",
    "read_dynare": "dynare",
    "sample": "sampling.route",
    "sandwich": "frequentist.sandwich",
    "save_run": "runs.saved",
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
