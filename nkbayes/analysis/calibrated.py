"""Calibrated bands: each figure's draws, stretched by the ratio of its sampling error to its posterior s.d.

It is `nk.sandwich`'s rule, for any function of the parameters. Both errors come from the figure's slopes at the mode,
which cost one more solution for each parameter. Moving the parameters' draws instead would throw them off the thin,
bent ridge on which the model fits, or even solves.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from nkbayes.analysis.labelled import DRAW, Result, centre_of
from nkbayes.bayes.priors import Problem
from nkbayes.frequentist.sandwich import correction_of
from nkbayes.objective.weights import NEWEY_WEST_LAGS
from nkbayes.sampling.frame import PriorFrame
from nkbayes.support.errors import InputError

STEP = 1e-4  # in posterior s.d.


class Probes(NamedTuple):
    points: list[dict[str, float]]  # the mode, and a step from it along each axis
    factors: np.ndarray  # by axis, the sampling variance over the posterior's
    notes: list[str]


def probes_of(problem: Problem, draws: pd.DataFrame) -> Probes:
    """Along axes that are uncorrelated both in the posterior and over samples."""
    correction, frame = correction_of(problem, draws, NEWEY_WEST_LAGS, calibrated=True), PriorFrame(problem)
    root = np.linalg.cholesky(correction.claimed)
    factors, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, correction.actual).T))
    points = [frame.parameters(correction.mode[None])[0]]
    for step in STEP * (root @ axes).T:
        forward, back = frame.parameters(correction.mode + np.array([step, -step]))
        terms = frame.evaluator.terms_or_none(forward)
        points.append(back if terms is None or terms.past_fold else forward)
    named = [dict(zip(frame.names, point.tolist(), strict=True)) for point in points]
    return Probes(named, np.maximum(factors, 0.0), correction.doubts)


def stretched(result: Result, at_probes: Result, probes: Probes) -> Result:
    """Any states or paths behind the bands move with their draw, and keep their own spread."""
    near = at_probes.values
    if near.sizes[DRAW] < len(probes.points):
        raise InputError("These figures lack a value at or beside the posterior's mode, so they cannot be calibrated.")
    squares = (near.isel({DRAW: slice(1, None)}) - near.isel({DRAW: 0}, drop=True)) ** 2
    claimed = squares.sum(DRAW, skipna=False)
    actual = (squares * xr.DataArray(probes.factors, dims=DRAW)).sum(DRAW, skipna=False)
    stretch = np.sqrt(actual / claimed.where(claimed != 0))
    centre = centre_of(result)
    shift = (result.values - centre) * (xr.where(claimed == 0, 1.0, stretch) - 1)
    samples = None if result.samples is None else result.samples + shift.fillna(0.0)
    notes = [*result.notes, *probes.notes]
    if (unknown := int((claimed.isnull() & centre.notnull()).sum())) > 0:
        notes.append(f"{unknown} figures have no value at the posterior's mode, and keep the quasi-posterior's bands.")
    return replace(result, values=result.values + shift.fillna(0.0), samples=samples, notes=notes, _is_calibrated=True)
