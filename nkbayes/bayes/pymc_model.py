"""The quasi-posterior as an ordinary PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from scipy.special import logit

from nkbayes.bayes.compat import LIKELIHOOD, PERIOD
from nkbayes.bayes.op import ObjectiveOp
from nkbayes.bayes.priors import PriorSource, with_priors
from nkbayes.numerics.distributions import Prior
from nkbayes.objective.objective import Objective

UNIT = 0.1  # of a prior's s.d.


class _Scaled(Transform):
    """The usual map from the real line to a prior's support, in units of a tenth of the prior's spread.

    PyMC jitters its starts, and takes its first steps, by about one unit. Unscaled, that would be
    hundreds of standard deviations of a parameter such as gross inflation.
    """

    name = "scaled"
    ndim_supp = 0

    def __init__(self, prior: Prior) -> None:
        self.lower, self.upper = prior.lower, prior.upper
        low, self.centre, high = (self._unbounded(prior.from_normal(score), np.log, logit) for score in (-1, 0, 1))
        self.unit = UNIT * (high - low) / 2

    def _unbounded(self, value: Any, log: Any, logit: Any) -> Any:
        if np.isfinite(self.lower) and np.isfinite(self.upper):
            return logit((value - self.lower) / (self.upper - self.lower))
        if np.isfinite(self.lower):
            return log(value - self.lower)
        return -log(self.upper - value) if np.isfinite(self.upper) else value

    def forward(self, value: Any, *inputs: Any) -> Any:
        return (self._unbounded(value, pt.log, pm.math.logit) - self.centre) / self.unit

    def backward(self, value: Any, *inputs: Any) -> Any:
        x = self.centre + self.unit * value
        if np.isfinite(self.lower) and np.isfinite(self.upper):
            return self.lower + (self.upper - self.lower) * pt.sigmoid(x)
        if np.isfinite(self.lower):
            return self.lower + pt.exp(x)
        return self.upper - pt.exp(-x) if np.isfinite(self.upper) else x

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        x = self.centre + self.unit * value
        if np.isfinite(self.lower) and np.isfinite(self.upper):
            return np.log(self.unit * (self.upper - self.lower)) - pt.softplus(x) - pt.softplus(-x)
        sign = float(np.isfinite(self.lower)) - float(np.isfinite(self.upper))
        return np.log(self.unit) + sign * x


def _variable(name: str, prior: Prior, start: float) -> Any:
    """A custom distribution around PyMC's own, so that it can say where chains start.

    An `initval` would do that too, but SMC would put every particle there, and PyMC could no longer
    compute log-likelihoods for the model.
    """
    kind, *keys = prior.family.pymc
    natural, power = dict(zip(keys, prior.natural, strict=True)), prior.family.power

    def logp(value: Any) -> Any:
        z = prior.standardised(value)
        density = pm.logp(getattr(pm, kind).dist(**natural), z if power == 1 else z**power)
        density += 0.0 if power == 1 else pt.log(power * z ** (power - 1))
        inside = (prior.lower <= value) & (value <= prior.upper)
        return pt.switch(inside, density - np.log(prior.stretch * prior.mass), -np.inf)

    def random(rng: np.random.Generator, size: Any) -> Any:
        return np.vectorize(prior.from_normal)(rng.standard_normal(size))

    def support_point(variable: Any, size: Any) -> Any:
        return pt.full_like(variable, np.float64(start))

    return pm.CustomDist(name, logp=logp, random=random, support_point=support_point, default_transform=_Scaled(prior))


def _given(value: Any, log_likelihood: Any) -> Any:
    return log_likelihood


def pymc_model(objective: Objective, priors: PriorSource = None) -> pm.Model:
    """A PyMC model whose log density is the objective plus the log prior, with a variable for each parameter.

    `priors` is "default", "flat", a TOML file, or a mapping laid out like one. Chains start at the
    objective's parameters. On a large model, `nk.sample` and `nk.EmulatorKernel` are far faster than `pm.sample`.
    """
    problem = with_priors(objective, priors)
    objective = problem.objective
    with pm.Model(coords={PERIOD: objective.periods.astype(str)}) as model:
        theta = [_variable(name, prior, problem.start[name]) for name, prior in problem.priors.items()]
        log_likelihood, log_moment_prior = ObjectiveOp(objective)(pt.stack(theta))
        # Observed, because PyMC fills `log_likelihood` only from observed variables. The data are in the Op,
        # so the values just number the periods. It counts the likelihood once, and the potential the rest.
        numbers = np.arange(len(objective.periods), dtype=float)
        pm.CustomDist(LIKELIHOOD, log_likelihood, logp=_given, observed=numbers, dims=PERIOD)
        extra_weight = objective.scale * objective.likelihood_weight - 1
        rest = extra_weight * log_likelihood.sum() + objective.scale * log_moment_prior
        pm.Potential("weight_and_moment_prior", pt.switch(pt.isinf(log_moment_prior), -np.inf, rest))
    return model
