"""The statistics of a Monte Carlo study. Each is a function of means, so the delta method gives its error."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

CRITICAL = ndtri(0.975)


def _mean(name: str, values: pd.Series) -> dict[str, float]:
    return {name: values.mean(), f"{name}_error": values.sem()}


def _root_mean(name: str, squares: pd.Series) -> dict[str, float]:
    root = np.sqrt(squares.mean())
    return {name: root, f"{name}_error": squares.sem() / (2 * root) if root else 0.0}


def _root_mean_squared_bias(name: str, gaps: pd.DataFrame) -> dict[str, float]:
    """`gaps` is (replications, parameters)."""
    along_bias = (gaps * gaps.mean()).mean(axis=1)
    # Its mean is the mean squared bias, in which the bias counts twice.
    return _root_mean(name, 2 * along_bias - along_bias.mean())


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """What `nk.monte_carlo` returns. A column named `..._error` is the simulation error of the one before it.

    Attributes:
        truth: the free parameters' true values, with NaN for those that misspecification leaves without one.
        estimates, standard_errors: by shrinkage and replication, with a column for each parameter.
        fits: by the same rows, whether the search `converged`, and the filtered states' root mean squared error.
        replications: how many were finished.
        seed: which gives the same study again.
    """

    truth: pd.Series
    estimates: pd.DataFrame
    standard_errors: pd.DataFrame
    fits: pd.DataFrame
    replications: int
    seed: int

    def table(self) -> pd.DataFrame:
        """By shrinkage and parameter: `bias`, `sd`, `rmse`, and how often a 5% t-test rejects the truth.

        The rejection rate is over the replications that have a standard error, which `tests` counts.
        """
        rows = {}
        for shrinkage in self.estimates.index.unique("shrinkage"):
            for name, true in self.truth.items():
                estimates = self.estimates.loc[shrinkage][name].dropna()
                gaps, count = estimates - true, len(estimates)
                t = (gaps / self.standard_errors.loc[shrinkage][name]).dropna()
                rows[shrinkage, name] = {
                    "true": true,
                    **_mean("bias", gaps),
                    **_root_mean("sd", (estimates - estimates.mean()) ** 2 * count / (count - 1 or np.nan)),
                    **_root_mean("rmse", gaps**2),
                    **_mean("rejection", (t.abs() > CRITICAL).astype(float)),
                    "tests": len(t),
                }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["shrinkage", "parameter"])

    def summary(self) -> pd.DataFrame:
        """By shrinkage: the root mean squared bias, also relative to the truth, the states' error, and counts."""
        rows, truth = {}, self.truth.dropna()
        for shrinkage in self.estimates.index.unique("shrinkage"):
            estimates, fits = self.estimates.loc[shrinkage].dropna(), self.fits.loc[shrinkage]
            gaps = estimates[truth.index] - truth
            rows[shrinkage] = {
                **_root_mean_squared_bias("rmsb", gaps),
                **_root_mean_squared_bias("relative_rmsb", (gaps / truth).loc[:, truth != 0]),
                **_mean("state_rmse", fits["state_rmse"]),
                "estimated": len(estimates),
                "converged": int(fits["converged"].sum()),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("shrinkage")

    def _shown(self) -> list[pd.DataFrame]:
        return [with_errors(self.table()), with_errors(self.summary())]

    def _heading(self) -> str:
        return f"{self.replications} replications from seed {self.seed}, with simulation errors in parentheses."

    def __repr__(self) -> str:
        return "\n\n".join([self._heading(), *(table.to_string() for table in self._shown())])

    def _repr_html_(self) -> str:
        return f"<p>{self._heading()}</p>" + "".join(table.to_html() for table in self._shown())


def with_errors(table: pd.DataFrame) -> pd.DataFrame:
    """As text, with each simulation error in parentheses after its figure."""
    shown = pd.DataFrame(index=table.index)
    for name in (name for name in table if not name.endswith("_error")):
        if f"{name}_error" in table:
            texts = [f"{a:.3g} ({b:.2g})" for a, b in zip(table[name], table[f"{name}_error"], strict=True)]
        else:
            texts = [f"{value:g}" for value in table[name]]
        shown[name] = np.where(table[name].isna(), "–", texts)
    return shown
