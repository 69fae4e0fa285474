"""What an objective's parts say about its free parameters, from exact Jacobians.

Each function gives a matrix R, (rows, parameters), whose R′R is an information matrix. A row costs a backward pass.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from nkbayes.core.economy import Economy
from nkbayes.equations.definition import Definition
from nkbayes.numerics.autodiff import Array, concatenate
from nkbayes.objective.evaluator import Evaluator, Pullback
from nkbayes.objective.moment_prior import MomentPrior
from nkbayes.support.errors import Reason, SolutionError

SINGULAR = 1e-10  # an eigenvalue of the observables' correlations
STAND_IN_ERROR = 0.1  # of each observable's s.d., where they would be singular without it


def _jacobian(pullback: Pullback, combinations: np.ndarray) -> np.ndarray:
    return np.array([pullback(moments=weights) for weights in combinations])


def in_likelihood(evaluator: Evaluator, theta: np.ndarray) -> np.ndarray:
    """Each period's score. It is unweighted."""
    pullback = evaluator.terms_and_pullback(theta)[1]
    return np.array([pullback(weights) for weights in np.eye(evaluator.periods)])


def in_moments(evaluator: Evaluator, theta: np.ndarray) -> np.ndarray:
    """The curvature of the scaled moment prior where its gaps are zero: 2 · scale · λ · J′WJ."""
    weights = 2 * evaluator.scale * evaluator.shrinkage * evaluator.moment_prior.weights
    units = np.sqrt(np.diag(weights)) + (np.diag(weights) == 0)  # or small weights would be lost beside large ones
    sizes, vectors = np.linalg.eigh(weights / np.outer(units, units))
    pullback = replace(evaluator, filters=False).terms_and_pullback(theta)[1]
    return _jacobian(pullback, (vectors * np.sqrt(np.maximum(sizes, 0.0))).T * units)


class _FirstTwoMoments(MomentPrior):
    """The observables' means, and their covariances at each lag with the usual measurement errors. It has no weight."""

    def __init__(self, model: Definition, names: tuple[str, ...], lags: int) -> None:
        count = len(names) * (1 + len(names) * (1 + lags))
        self.names = [str(position) for position in range(count)]
        self.sample, self.weights = np.zeros(count), np.zeros((count, count))
        self._lags, self._observed, self._rules = lags, names, [model.usual_errors[name] for name in names]

    def in_model(self, economy: Economy, series: Array) -> Array:
        economy.require_stationary(self._observed, series, "so it has no autocovariances")
        covariances = [economy.moments.covariance(series, lag) for lag in range(1 + self._lags)]
        sds = economy.system.error_sd_values(economy.constants)[self._rules]
        covariances[0] = covariances[0] + sds.reshape(-1, 1) * economy.error_correlations(self._observed) * sds
        return concatenate([economy.moments.mean(series), *(each.reshape(-1) for each in covariances)])


class Autocovariances:
    """Iskrev's (2010) Jacobian of the observables' means and autocovariances, in units of their sampling error.

    R has that Jacobian's null space. R′R is the Fisher information in a sample of a normal process with those moments,
    in which each period depends on the last `lags`. It needs no data.
    """

    def __init__(self, evaluator: Evaluator, names: tuple[str, ...], lags: int) -> None:
        moments, n = _FirstTwoMoments(evaluator.definition, names, lags), len(names)
        self._evaluator = replace(evaluator, series=names, moment_prior=moments, filters=False)
        # Among the moments, the positions of the mean and the covariance of 1 + lags periods, the oldest first
        at = n + np.arange((1 + lags) * n * n).reshape(-1, n, n)
        at[0] = np.minimum(at[0], at[0].T)
        self._mean = np.tile(np.arange(n), 1 + lags)
        self._covariance = np.block(
            [[at[t - s] if t >= s else at[s - t].T for s in range(1 + lags)] for t in range(1 + lags)]
        )
        # The first periods count once, and then each further one given the `lags` before it.
        self._repeats = np.where(np.arange(len(self._mean)) < lags * n, 1, evaluator.periods - lags)

    def jacobian(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The moments, and their derivatives (parameters, moments). Of two equal covariances, one has zeros there."""
        terms, pullback = self._evaluator.terms_and_pullback(theta)
        distinct, each_alone = np.union1d(self._mean, self._covariance), np.eye(len(terms.moments))
        jacobian = np.zeros((len(theta), len(terms.moments)))
        jacobian[:, distinct] = _jacobian(pullback, each_alone[distinct]).T
        return terms.moments, jacobian

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        moments, jacobian = self.jacobian(theta)
        whiten = _whitening(moments[self._covariance])
        of_means = jacobian[:, self._mean] @ whiten.T * np.sqrt(self._repeats)
        of_covariances = whiten @ jacobian[:, self._covariance] @ whiten.T
        later, earlier = np.tril_indices(len(whiten))
        weights = self._repeats[later] * np.where(later == earlier, 0.5, 1.0)
        return np.hstack([of_means, of_covariances[:, later, earlier] * np.sqrt(weights)]).T


def _whitening(covariance: np.ndarray) -> np.ndarray:
    """The inverse of its Cholesky factor."""
    variances, identity = np.diag(covariance), np.eye(len(covariance))
    if not (variances > 0).all():
        raise SolutionError(Reason.FILTER_FAILURE, "an observable does not vary")
    correlation = covariance / np.sqrt(np.outer(variances, variances))
    if np.linalg.eigvalsh(correlation)[0] < SINGULAR:
        correlation += STAND_IN_ERROR**2 * identity
    return solve_triangular(np.linalg.cholesky(correlation), identity, lower=True) / np.sqrt(variances)
