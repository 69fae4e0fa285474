"""The sample's side of the moment prior: its moments, their long-run variances and their weights."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nkbayes.core.model_moments import Combination, Moment, series_in
from nkbayes.support.errors import InputError, unknown
from nkbayes.support.files import as_number

NEWEY_WEST_LAGS = 3
DYNARE_LAGS = 2
WEIGHTINGS = ("inverse_variance", "inverse_se")


def long_run_covariance(series: np.ndarray, lags: int, centre: np.ndarray | None = None) -> np.ndarray:
    """Newey and West's estimate for the columns of `series`, about their means or another `centre`.

    A gap (NaN) adds nothing, and keeps its date.
    """
    from statsmodels.stats.sandwich_covariance import S_hac_simple  # slow to import, and workers never need it

    counts = np.sum(~np.isnan(series), axis=0)
    deviations = np.nan_to_num(series - (np.nanmean(series, axis=0) if centre is None else centre))
    return S_hac_simple(deviations, nlags=lags) / np.sqrt(np.outer(counts, counts))


def sample_series(moment: Moment, data: pd.DataFrame) -> np.ndarray:
    """The series whose average is the sample moment, with NaN at gaps. A name may have a column for each sample."""

    def combine(weights: Combination) -> np.ndarray:
        return np.sum([weight * data[name].shift(-ahead) for (name, ahead), weight in weights.items()], axis=0)

    if moment.as_observed:
        data = data - data.mean()
    series = combine(moment.left)
    if moment.right is not None:
        right = combine(moment.right)
        series = series * (right - np.nanmean(right, axis=0) if moment.centred and not np.isnan(right).all() else right)
    return series[: max(len(series) - moment.window, 0)]


def by_period(moments: Mapping[str, Moment], data: pd.DataFrame) -> np.ndarray:
    """(periods, moments): the series whose averages are the sample's moments, with NaN where there is none."""
    table = np.full((len(data), len(moments)), np.nan)
    for column, moment in enumerate(moments.values()):
        series = sample_series(moment, data)
        table[: len(series), column] = series
    return table


def inverse_of(covariance: np.ndarray) -> np.ndarray | None:
    """By way of the correlations, which tell whether there is one."""
    sd = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    if not sd.all() or np.linalg.eigvalsh(correlation := covariance / np.outer(sd, sd))[0] < 1e-12:
        return None
    inverse = np.linalg.inv(correlation) / np.outer(sd, sd)
    return (inverse + inverse.T) / 2


def _separately(moments: Mapping[str, Moment], data: pd.DataFrame, weights: str | Mapping[str, float]) -> pd.DataFrame:
    """By moment: its `sample` value, its `long_run_variance`, and its `weight` in the distance."""
    if isinstance(weights, str) and weights not in WEIGHTINGS:
        raise unknown("weighting", weights, WEIGHTINGS)
    for name in () if isinstance(weights, str) else weights:
        if name not in moments:
            raise unknown("moment", name, moments)

    rows = []
    for name, moment in moments.items():
        series = sample_series(moment, data)
        present = np.count_nonzero(~np.isnan(series))
        variance = long_run_covariance(series[:, None], NEWEY_WEST_LAGS).item() if present > NEWEY_WEST_LAGS else 0.0
        if not variance > 1e-24 * np.nansum(series**2):
            raise InputError(f"The data are too few, or do not vary, for the moment {name}: it has {present} periods.")
        if weights == "inverse_se":  # with the data as fractions, not in percent
            weight = (0.01 if moment.right is None else 0.0001) / np.sqrt(variance / len(data))
        elif not isinstance(weights, str) and name in weights:
            weight = as_number(weights[name], f"The weight of {name}")
            if not 0 <= weight < np.inf:
                raise InputError(f"The weight of {name} is {weight:g}. It must be finite, and at least 0.")
        else:
            weight = 1 / variance
        rows.append((np.nanmean(series), variance, weight * present / len(series)))
    index = pd.Index(list(moments), name="moment")
    return pd.DataFrame(rows, index, ["sample", "long_run_variance", "weight"], dtype=float)


def _jointly(moments: Mapping[str, Moment], data: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The table of `_separately` and a full matrix of weights, as in Dynare's `endogenous_prior`.

    It uses the periods after the last gap. Its Bartlett estimate divides each lag's sum by its own number of terms.
    """
    gaps = np.flatnonzero(data.isna().any(axis=1))
    complete = data.iloc[gaps[-1] + 1 :] if len(gaps) else data
    periods = len(complete)
    if periods <= max(len(moments), NEWEY_WEST_LAGS):
        raise InputError(
            f"Dynare's moment prior uses the periods after the last gap in the data, and there are only {periods}. "
            "End the sample earlier, or use the moments 'variances'."
        )
    table = _separately(moments, complete, "inverse_variance")
    series = by_period(moments, complete)
    series -= series.mean(axis=0)
    covariance = series.T @ series / periods
    for lag in range(1, DYNARE_LAGS + 1):
        lagged = series[lag:].T @ series[:-lag] / (periods - lag)
        covariance += (1 - lag / (DYNARE_LAGS + 1)) * (lagged + lagged.T)
    if (inverse := inverse_of(covariance)) is None:
        raise InputError("The sample variances have a singular covariance. Use the moments 'variances' instead.")
    matrix = inverse * periods / len(data)
    return table.assign(long_run_variance=np.diag(covariance), weight=np.diag(matrix)), matrix


def as_plain(weights: Any) -> str | dict[str, Any]:
    """Weights as a run records them. A matrix is a mapping of mappings."""
    if isinstance(weights, pd.DataFrame):
        return {str(name): row for name, row in weights.to_dict("index").items()}
    if not isinstance(weights, str) and not hasattr(weights, "items"):
        raise InputError(f"Weights are a name, numbers by moment or a DataFrame, not {type(weights).__name__}.")
    return weights if isinstance(weights, str) else dict(weights)


def _given_matrix(names: list[str], weights: Mapping[str, Any]) -> np.ndarray:
    if set(weights) != set(names) or any(not isinstance(r, Mapping) or set(r) != set(names) for r in weights.values()):
        raise InputError(f"A matrix of weights needs a row and a column for each moment: {', '.join(names)}.")
    matrix = np.array([[as_number(weights[a][b], f"The weight of {a} with {b}") for b in names] for a in names])
    with np.errstate(all="ignore"):
        sizes = np.sqrt(np.abs(np.diag(matrix))) + (np.diag(matrix) == 0)
        scaled = matrix / np.outer(sizes, sizes)
        if not np.abs(scaled - scaled.T).max() < 1e-8 or np.linalg.eigvalsh(scaled)[0] < -1e-10:
            raise InputError("A matrix of weights must be finite, symmetric and positive semidefinite.")
    return (matrix + matrix.T) / 2


def weighted_sample(
    moments: Mapping[str, Moment], data: pd.DataFrame, weights: str | Mapping[str, Any]
) -> tuple[pd.DataFrame, np.ndarray]:
    """By moment, its `sample` value, `long_run_variance` and own `weight`; and the whole matrix of weights."""
    if not isinstance(weights, str) and any(isinstance(row, Mapping) for row in weights.values()):
        matrix = _given_matrix(list(moments), weights)
        return _separately(moments, data, "inverse_variance").assign(weight=np.diag(matrix)), matrix
    joint = {name: moment for name, moment in moments.items() if moment.joint}
    if joint and (weights == "inverse_se" or (not isinstance(weights, str) and set(weights) & set(joint))):
        raise InputError("The 'dynare' moments have their own weights. To choose them, use 'variances'.")
    table = _separately({name: moment for name, moment in moments.items() if not moment.joint}, data, weights)
    table = table.reindex(pd.Index(list(moments), name="moment"))
    matrix, block = np.diag(table["weight"]), table.index.isin(list(joint))
    if joint:
        table[block], matrix[np.ix_(block, block)] = _jointly(joint, data[series_in(joint)])
    return table, matrix
