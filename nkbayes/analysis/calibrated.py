"""Calibrated bands: each figure's draws, stretched by the ratio of its sampling error to its posterior s.d.

It is `nk.sandwich`'s rule, for any function of the parameters. Both errors come from the figure's slopes, at the
mode and at each refit, which cost one more solution for each parameter. Moving the parameters' draws instead would
throw them off the thin, bent ridge on which the model fits, or even solves.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from nkbayes.analysis.labelled import DRAW, Result, centre_of
from nkbayes.bayes.priors import Problem
from nkbayes.frequentist.sandwich import corrected_table, corrections_of
from nkbayes.objective.weights import NEWEY_WEST_LAGS
from nkbayes.sampling.frame import PriorFrame
from nkbayes.support.errors import InputError

STEP = 1e-4  # in posterior s.d.
FIT, AXIS = "calibration_fit", "calibration_axis"


class Probes(NamedTuple):
    points: list[dict[str, float]]  # for each fit: its mode, and a step from it along each axis
    factors: np.ndarray  # by fit and axis, the sampling variance over the posterior's
    notes: list[str]
    intervals: pd.DataFrame  # the parameters' own 90% ones, as `nk.sandwich` gives them, from the same refits

    def variances(self, figures: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
        """From their values at the points: the posterior's, and the sampling variance over the fits that have one."""
        fits, axes = self.factors.shape
        numbers = xr.DataArray(np.arange(len(self.points)).reshape(fits, 1 + axes), dims=(FIT, AXIS))
        near = figures.reindex({DRAW: numbers.values.ravel()}).drop_vars(DRAW).isel({DRAW: numbers})
        squares = ((near.isel({AXIS: slice(1, None)}) - near.isel({AXIS: 0})) / STEP) ** 2
        actual = (squares * xr.DataArray(self.factors, dims=(FIT, AXIS))).sum(AXIS, skipna=False)
        return squares.isel({FIT: 0}).sum(AXIS, skipna=False), actual.sum(FIT) / actual.count(FIT).clip(min=1)


def probes_of(problem: Problem, draws: pd.DataFrame) -> Probes:
    """Along axes that are uncorrelated both in the posterior and over samples."""
    corrections, frame = corrections_of(problem, draws, NEWEY_WEST_LAGS, calibrated=True), PriorFrame(problem)
    points, factors = [], []
    for mode, claimed, actual, _ in corrections:
        root = np.linalg.cholesky(claimed)
        ratios, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, actual).T))
        factors.append(ratios)
        points.append(frame.parameters(mode[None])[0])
        is_past_fold = frame.evaluator.terms(points[-1]).past_fold
        for step in STEP * (root @ axes).T:
            forward, back = frame.parameters(mode + np.array([step, -step]))
            terms = frame.evaluator.terms_or_none(forward)
            points.append(back if terms is None or terms.past_fold != is_past_fold else forward)
    named = [dict(zip(frame.names, point.tolist(), strict=True)) for point in points]
    intervals = corrected_table(problem, draws, corrections, 0.9)
    return Probes(named, np.maximum(factors, 0.0), corrections[0].doubts, intervals)


def stretched(result: Result, at_probes: Result, probes: Probes) -> Result:
    """Any states or paths behind the bands move with their draw, and keep their own spread."""
    if not np.isin(range(1 + probes.factors.shape[1]), at_probes.values[DRAW]).all():
        raise InputError("These figures lack a value at or beside the posterior's mode, so they cannot be calibrated.")
    claimed, actual = probes.variances(at_probes.values)
    stretch = np.sqrt(actual / claimed.where(claimed != 0))
    centre = centre_of(result)
    shift = (result.values - centre) * (xr.where(claimed == 0, 1.0, stretch) - 1)
    samples = None if result.samples is None else result.samples + shift.fillna(0.0)
    notes = [*result.notes, *probes.notes]
    if (unknown := int((claimed.isnull() & centre.notnull()).sum())) > 0:
        notes.append(f"{unknown} figures have no value at the posterior's mode, and keep the quasi-posterior's bands.")
    return replace(result, values=result.values + shift.fillna(0.0), samples=samples, notes=notes, _is_calibrated=True)
