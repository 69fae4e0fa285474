"""The sample's side of the moment prior: its moments, their long-run variances and their weights."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from nkbayes.errors import InputError, unknown
from nkbayes.estimation.moment_sets import Moment, sample_series
from nkbayes.files import as_number

NEWEY_WEST_LAGS = 3
DYNARE_LAGS = 2
WEIGHTINGS = ("inverse_variance", "inverse_se")


def long_run_covariance(series: np.ndarray, lags: int) -> np.ndarray:
    """Newey and West's estimate for the columns of `series`. A gap (NaN) adds nothing, and keeps its date."""
    from statsmodels.stats.sandwich_covariance import S_hac_simple  # slow to import, and workers never need it

    counts = np.sum(~np.isnan(series), axis=0)
    deviations = np.nan_to_num(series - np.nanmean(series, axis=0))
    return S_hac_simple(deviations, nlags=lags) / np.sqrt(np.outer(counts, counts))


def sample_moments(
    moments: Mapping[str, Moment], data: pd.DataFrame, weights: str | Mapping[str, float]
) -> pd.DataFrame:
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


def dynare_moments(moments: Mapping[str, Moment], data: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The table of `sample_moments` and a full matrix of weights, as in Dynare's `endogenous_prior`.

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
    table = sample_moments(moments, complete, "inverse_variance")
    series = np.column_stack([sample_series(moment, complete) for moment in moments.values()])
    series -= series.mean(axis=0)
    covariance = series.T @ series / periods
    for lag in range(1, DYNARE_LAGS + 1):
        lagged = series[lag:].T @ series[:-lag] / (periods - lag)
        covariance += (1 - lag / (DYNARE_LAGS + 1)) * (lagged + lagged.T)
    variances = np.diag(covariance)
    if variances.min() <= 0 or np.linalg.eigvalsh(covariance / np.sqrt(np.outer(variances, variances)))[0] < 1e-12:
        raise InputError("The sample variances have a singular covariance. Use the moments 'variances' instead.")
    matrix = np.linalg.inv(covariance) * periods / len(data)
    return table.assign(long_run_variance=variances, weight=np.diag(matrix)), matrix
