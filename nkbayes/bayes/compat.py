"""Where ArviZ 0 (with PyMC 5) and ArviZ 1 (with PyMC 6) differ. A posterior is an InferenceData or a DataTree."""

import importlib
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

Posterior = Any
Groups = dict[str, xr.Dataset]
LIKELIHOOD, PERIOD = "observables", "quarter"  # the variable in its group log_likelihood, and that one's dimension


def imported(name: str) -> Any:
    """A module of ArviZ or PyMC, loaded on first use, and without ArviZ 0's daily notice about its successor."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
        return importlib.import_module(name)


def is_arviz_1() -> bool:
    return not imported("arviz").__version__.startswith("0.")


def from_groups(groups: Mapping[str, xr.Dataset]) -> Posterior:
    return xr.DataTree.from_dict(groups) if is_arviz_1() else imported("arviz").InferenceData(**groups)


def groups_of(posterior: Posterior) -> Groups:
    if isinstance(posterior, xr.DataTree):
        return {name: child.to_dataset() for name, child in posterior.children.items()}
    return {name: posterior[name] for name in posterior.groups()}


def _scalars(draws: xr.Dataset) -> xr.Dataset:
    """A variable for each entry of an array, such as `x[left]`. A user's own PyMC model may have arrays."""
    scalars = {}
    for name, array in draws.data_vars.items():
        array = array.transpose(..., "chain", "draw")
        for index in np.ndindex(array.shape[:-2]):
            labels = ", ".join(str(array[dim].to_numpy()[i]) for dim, i in zip(array.dims, index, strict=False))
            scalars[f"{name}[{labels}]" if index else name] = (("chain", "draw"), array.to_numpy()[index])
    return xr.Dataset(scalars, {dim: draws[dim] for dim in ("chain", "draw")})


def constants(posterior: Posterior) -> list[str]:
    """The rows of its `summary` that are the same in every draw."""
    draws = _scalars(groups_of(posterior)["posterior"])
    return [str(name) for name, values in draws.data_vars.items() if len(np.unique(values)) == 1]


def summary(posterior: Posterior) -> pd.DataFrame:
    """ArviZ's summary, unrounded, with the same columns in both versions."""
    az, draws = imported("arviz"), _scalars(groups_of(posterior)["posterior"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of too few draws or chains, which the NaNs already tell
        table = az.summary(from_groups({"posterior": draws}), round_to="none")
    for label, probability in (("5%", 0.05), ("95%", 0.95)):
        table[label] = [float(draws[name].quantile(probability)) for name in table.index]
    return table[["mean", "sd", "5%", "95%", "mcse_mean", "ess_bulk", "ess_tail", "r_hat"]].astype(float)


def pareto_smoothed(log_ratios: np.ndarray, efficiency: float) -> tuple[np.ndarray, float]:
    """ArviZ's smoothed and normalised log weights for a vector of finite log ratios, and their Pareto k."""
    if is_arviz_1():  # which takes log-likelihoods, and negates them
        log_weights, k = imported("arviz_stats.base").array_stats.psislw(-log_ratios, r_eff=efficiency)
    else:
        log_weights, k = imported("arviz").psislw(log_ratios, reff=efficiency)
    return np.asarray(log_weights), float(k)


def elpd_data(
    pointwise: xr.DataArray, pareto_k: xr.DataArray, *, elpd: float, se: float, p: float, draws: int, good_k: float
) -> Any:
    """What `az.loo` returns, and `az.compare` takes."""
    common: dict[str, Any] = {"n_samples": draws, "n_data_points": pointwise.size, "scale": "log"}
    common |= {"pareto_k": pareto_k, "good_k": good_k, "warning": bool((pareto_k > good_k).any())}
    if is_arviz_1():
        utils, figures = imported("arviz_stats.utils"), {"elpd": elpd, "se": se, "p": p, "elpd_i": pointwise, **common}
        is_by_class = hasattr(utils, "ELPDDataLOO")  # from ArviZ 1.3. Before, the kind was a field
        return utils.ELPDDataLOO(**figures) if is_by_class else utils.ELPDData(kind="loo", **figures)
    entries = {"elpd_loo": elpd, "se": se, "p_loo": p, "loo_i": pointwise, **common}
    return imported("arviz").ELPDData(list(entries.values()), list(entries))


def compare(elpds: Mapping[str, Any]) -> pd.DataFrame:
    """ArviZ's table, unrounded."""
    return imported("arviz").compare(dict(elpds), method="stacking", **({"round_to": "none"} if is_arviz_1() else {}))
