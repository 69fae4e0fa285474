"""The likelihood by independent runs of the particle filter, beside the one that estimation uses."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from nkbayes.core.economy import Economy
from nkbayes.objective.measurement import Measurement
from nkbayes.solvers.memory import refuse_if_too_large
from nkbayes.statespace.filters.particles import particle_filter
from nkbayes.support.errors import InputError, whole_number

TOO_FEW = 10  # effective particles


@dataclass(frozen=True, repr=False)
class ParticleCheck:
    """What `Objective.particle_filter` returns. Totals are over the counted periods.

    Attributes:
        log_likelihood: the particle filter's.
        standard_error: its error from simulation.
        kalman_log_likelihood: the one that estimation uses.
        collapsed_periods: how many have fewer than ten effective particles.
        by_period: `particle`, `kalman` and `effective_particles`, the presample included.
    """

    log_likelihood: float
    standard_error: float
    kalman_log_likelihood: float
    collapsed_periods: int
    by_period: pd.DataFrame

    def __repr__(self) -> str:
        text = (
            f"Log-likelihood by particle filter: {self.log_likelihood:.2f}, with a simulation error of "
            f"{self.standard_error:.2f}. By Kalman filter: {self.kalman_log_likelihood:.2f}."
        )
        if self.collapsed_periods:
            text += (
                f"\nIn {self.collapsed_periods} periods fewer than {TOO_FEW} particles carry the weight, so the "
                "estimate is probably too low, by more than its error. Use more particles."
            )
        return text


def _pooled(log_likelihoods: np.ndarray) -> np.ndarray:
    """By period, from (runs, periods). Each run's likelihood is unbiased but its log is not, so levels are averaged."""
    return np.diff(logsumexp(log_likelihoods.cumsum(axis=1), axis=0), prepend=np.log(len(log_likelihoods)))


def particle_check(
    economy: Economy, measurement: Measurement, index: pd.Index, presample: int, particles: int, runs: int, seed: Any
) -> ParticleCheck:
    particles, runs = whole_number("particles", particles, TOO_FEW), whole_number("runs", runs, 2)
    needed = 8 * particles * (64 * len(economy.space.transition) + len(economy.space.basis))  # for the first draws
    refuse_if_too_large(economy.system, needed, f"a filter has {particles:,} particles of them", "Use fewer.")
    variance = measurement.error_variance(economy)
    exact = ((variance == 0) & ~np.isnan(measurement.values)).any(axis=0)
    if exact.any():
        raise InputError(
            "A bootstrap particle filter needs a measurement error on every observable. "
            f"These have none: {', '.join(np.array(measurement.names)[exact])}."
        )
    series = economy.series(measurement.names)
    kalman = measurement.log_likelihood(economy, series)
    results = [
        particle_filter(economy.moments, series, variance, measurement.values, particles, rng)
        for rng in np.random.default_rng(seed).spawn(runs)
    ]
    log_likelihoods, effective = np.swapaxes(results, 0, 1)
    table = pd.DataFrame(
        {"particle": _pooled(log_likelihoods), "kalman": kalman, "effective_particles": effective.mean(axis=0)}, index
    )
    jackknife = [_pooled(np.delete(log_likelihoods, run, axis=0))[presample:].sum() for run in range(runs)]
    counted = table.iloc[presample:]
    return ParticleCheck(
        float(counted["particle"].sum()),
        float(np.sqrt((runs - 1) * np.var(jackknife))),
        float(counted["kalman"].sum()),
        int((counted["effective_particles"] < TOO_FEW).sum()),
        table,
    )
