"""What a user should be told about a posterior, in words."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import rankdata

from nkbayes.bayes import compat
from nkbayes.runs.saved import record_of
from nkbayes.runs.tasks import Arrays, rows_of
from nkbayes.sampling.emulator import Emulator, excesses
from nkbayes.support.errors import Reason
from nkbayes.support.phrases import first_few, leading

MOST_R_HAT, LEAST_ESS, MOST_DIVERGENT = 1.01, 400, 0.005
FLAT_VARIANCE = 0.75  # of a direction, as a share of its prior variance
STRAY_MODE = 2.5  # posterior s.d. from the draws' mean, in some parameter
FOLD_SHARE, BOUNDARY_SHARE = 0.02, 0.01  # of the solves
HIGHER = 10.0  # in log density, of a lesson over the best draw
MOST_DRIFT = 4.0  # standard errors, between the earlier and the later draws of each walker
HIGH_EXCESS, HIDDEN_SHARE = 5.0, 0.02  # in log density, and of the draws
FAILED_CHECKS = "failed_checks"  # in the `sample_stats` of `EmulatorKernel`


def _toward(names: Sequence[str], scores: np.ndarray, place: np.ndarray) -> str:
    """In which direction a place lies from the draws."""
    return leading(names, (place - scores.mean(axis=0)) / (scores.std(axis=0) + 1e-12), signed=True)


def mode_notes(names: Sequence[str], mode: Arrays, scores: np.ndarray) -> list[str]:
    """For chains that started at a mode. All points are in normal scores."""
    notes = []
    if mode["at_edge"]:
        toward = leading(names, mode["gradient"], signed=True)
        notes.append(
            f"The search for the mode ran into a fold of the solver, or another edge of its solutions, toward {toward}."
        )
    if mode.get("softness", 0.0):
        notes.append(
            f"The posterior lies near the boundary of determinacy, toward {leading(names, mode['across'], True)}. "
            "It is cut off there."
        )
    curvatures, directions = np.linalg.eigh(mode["precision"])
    if curvatures[0] <= 0:
        notes.append(
            "The Hessian at the best point found is not positive definite, "
            f"along {leading(names, directions[:, 0])}. Sampling went on from a repaired one."
        )
    away = (scores.mean(axis=0) - mode["scores"]) / (scores.std(axis=0) + 1e-12)
    if len(scores) > 10 * len(names) and np.abs(away).max() > STRAY_MODE:
        notes.append(
            f"The chains left the peak that the search for the mode found, toward {leading(names, away, True)}. "
            "The posterior may have several peaks, and NUTS seldom crosses between them."
        )
    return notes


def geometry_notes(names: Sequence[str], draws: Arrays) -> list[str]:
    notes, scores, folds, solves = [], draws["scores"], draws["folds"].sum(), draws["n_steps"].sum()
    if folds > max(FOLD_SHARE * solves, 2):
        notes.append(
            f"{folds / solves:.0%} of the solves met a fold of the solver, "
            f"toward {_toward(names, scores, draws['fold_sum'].sum(axis=0) / folds)}. "
            "Beyond it the solution jumps to another minimum, or there is none."
        )
    if len(scores) > 10 * len(names):
        variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(scores.T)))
        flat = variances > FLAT_VARIANCE
        if flat.any():
            shares = (directions[:, flat] ** 2).sum(axis=1)
            involved = ", ".join(names[i] for i in np.argsort(-shares) if shares[i] >= min(0.4, shares.max()))
            notes.append(
                f"The objective is nearly flat in {flat.sum()} of {len(names)} directions, where the prior alone "
                f"sets the posterior's width. They involve {involved}."
            )
    return notes


def emulator_notes(names: Sequence[str], lessons: Arrays, draws: Arrays) -> list[str]:
    notes, scores, hidden = [], draws["scores"], draws["excess"] > HIGH_EXCESS
    if hidden.mean() > HIDDEN_SHARE:
        notes.append(
            f"At {hidden.mean():.0%} of the draws the emulator is far too low, toward "
            f"{_toward(names, scores, scores[hidden].mean(axis=0))}. Walkers seldom go there and are slow to leave, "
            "so that part's weight is uncertain. A larger `tune` helps."
        )
    if (rise := lessons["log_density"].max() - draws["log_density"].max()) > HIGHER:
        toward = _toward(names, scores, lessons["scores"][lessons["log_density"].argmax()])
        notes.append(
            f"There is a higher point than any draw, by {rise:.0f} log points, toward {toward}. Its peak looks too "
            "narrow to count, but that is judged from the curvature, which a cliff of the filter can spoil."
        )
    number = list(Reason).index(Reason.INDETERMINACY)
    beyond = lessons["scores"][lessons["failure"] == number]
    if len(beyond) and draws["failures"][:, number].sum() > BOUNDARY_SHARE * draws["n_steps"].sum():
        toward = _toward(names, scores, np.median(beyond[-50:], axis=0))
        notes.append(f"The posterior lies near the boundary of determinacy, toward {toward}. It is cut off there.")
    return notes


def population_problems(names: Sequence[str], emulator: Emulator, lessons: Arrays, draws: Arrays) -> list[str]:
    """What R-hat cannot see, because every population starts from the same emulator."""
    problems, scores = [], draws["scores"]
    excess = excesses(emulator, draws)
    plausible = rows_of(lessons, lessons["log_density"] > np.quantile(draws["log_density"], 0.1))
    hidden = excesses(emulator, plausible) > np.quantile(excess, 0.99) + HIGH_EXCESS
    if hidden.sum() > max(HIDDEN_SHARE * len(hidden), 2):
        toward = _toward(names, scores, plausible["scores"][hidden].mean(axis=0))
        problems.append(
            f"The emulator hides {hidden.mean():.0%} of the plausible points that it was trained on, toward {toward}."
        )
    # Walkers that have not yet reached the posterior all drift one way.
    walkers, ages = np.cumsum(np.diff(draws["age"], prepend=np.inf) <= 0) - 1, draws["age"] - draws["age"].max() / 2
    ranks = rankdata(np.column_stack([scores, excess]), axis=0)
    changes = np.array([np.bincount(walkers, np.sign(ages) * (column - column.mean())) for column in ranks.T])
    drifts = changes.sum(axis=1) / (np.sqrt((changes**2).sum(axis=1)) + 1e-300)
    if np.abs(drifts).max() > MOST_DRIFT:
        toward = leading([*names, "density than the emulator has"], drifts, signed=True)
        problems.append(f"The walkers are still drifting, toward {toward}.")
    return problems


def convergence_problems(summary: pd.DataFrame, divergent_share: float) -> list[str]:
    """Empty if the chains pass every check. A diagnostic that cannot be computed is a failure."""

    def listed(values: pd.Series, form: str) -> str:
        return first_few([f"{name} ({value:{form}})" for name, value in values.items()])

    problems = []
    r_hat = summary["r_hat"][~(summary["r_hat"] <= MOST_R_HAT)].sort_values(ascending=False)
    if r_hat.isna().all() and len(r_hat):
        problems.append("R-hat cannot be computed: it needs two or more chains that move.")
    elif len(r_hat):
        problems.append(f"R-hat is above {MOST_R_HAT} for {listed(r_hat, '.3f')}.")
    ess = summary[["ess_bulk", "ess_tail"]].min(axis=1, skipna=False)
    low = ess[~(ess >= LEAST_ESS)].sort_values()
    if len(low):
        problems.append(f"The effective sample size is below {LEAST_ESS} for {listed(low, '.0f')}.")
    if divergent_share >= MOST_DIVERGENT:
        problems.append(
            f"{divergent_share:.1%} of the trajectories diverged; a higher target acceptance rate lowers that."
        )
    return problems


def _divergent_share(posterior: compat.Posterior) -> float:
    statistics = compat.groups_of(posterior).get("sample_stats", xr.Dataset())
    return float(statistics["diverging"].mean()) if "diverging" in statistics else 0.0


def _unchecked(posterior: compat.Posterior) -> list[str]:
    """A user's `pm.Deterministic` may well be constant. A parameter of the objective that is so is stuck."""
    parameters = record_of(posterior)["priors"]
    return [name for name in compat.constants(posterior) if name not in parameters]


def _doubts(posterior: compat.Posterior) -> list[str]:
    """Of whether the chains have found the whole posterior, however well they mix."""
    doubts = record_of(posterior)["sampler"].get("doubts", [])
    if np.nansum(compat.groups_of(posterior).get("sample_stats", xr.Dataset()).get(FAILED_CHECKS, 0)):
        doubts.append("nk.EmulatorKernel failed a check beyond R-hat, and warned of it as it sampled.")
    return doubts


def _problems(posterior: compat.Posterior, summary: pd.DataFrame, divergent_share: float) -> list[str]:
    return convergence_problems(summary, divergent_share) + record_of(posterior)["sampler"].get("problems", [])


def problems_of(posterior: compat.Posterior) -> list[str]:
    """Every check that a run fails."""
    summary = compat.summary(posterior).drop(_unchecked(posterior))
    return _problems(posterior, summary, _divergent_share(posterior)) + _doubts(posterior)


def verdict(posterior: compat.Posterior) -> str:
    """Whether the chains have converged, the evidence, and the sampler's notes."""
    unchecked, doubts, divergent_share = _unchecked(posterior), _doubts(posterior), _divergent_share(posterior)
    summary, attributes = compat.summary(posterior).drop(unchecked), compat.groups_of(posterior)["posterior"].attrs
    problems = _problems(posterior, summary, divergent_share) + doubts
    notes = record_of(posterior)["sampler"].get("notes", [])
    if unchecked:
        notes.append(f"The same in every draw, and so not checked: {first_few(unchecked)}.")
    if not problems:
        lines = [
            f"The chains have converged: R-hat is at most {summary['r_hat'].max():.3f}, "
            f"the effective sample size at least {summary[['ess_bulk', 'ess_tail']].min().min():.0f}, "
            f"and {divergent_share:.1%} of the trajectories diverged."
        ]
    elif _problems(posterior, summary, divergent_share=0.0):
        advice = "." if doubts else " yet: extend the run to more draws."
        lines = [f"The chains have NOT converged. Do not rely on this posterior{advice}"]
    else:
        lines = ["The chains pass R-hat and the effective sample sizes, but may have missed a part of the posterior."]
    lines += [f"- {problem}" for problem in problems]
    if np.isfinite(evidence := attributes.get("log_evidence", np.nan)):
        error = attributes["log_evidence_error"]
        lines.append(f"The log evidence is {evidence:.2f}" + (f" ± {error:.2f}." if np.isfinite(error) else "."))
    return "\n".join(lines + [f"Note: {note}" for note in notes])
