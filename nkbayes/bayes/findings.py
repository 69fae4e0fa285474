"""What a user should be told about a posterior, in words."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from nkbayes.bayes import compat
from nkbayes.bayes.runs import record_of
from nkbayes.tasks import Result

MOST_R_HAT, LEAST_ESS, MOST_DIVERGENT = 1.01, 400, 0.005
FLAT_VARIANCE = 0.75  # of a direction, as a share of its prior variance
STRAY_MODE = 2.5  # posterior s.d. from the draws' mean, in some parameter
FOLD_SHARE = 0.02  # of the trajectories
HIGH_EXCESS, HIDDEN_SHARE = 5.0, 0.02  # in log density, and of the draws


def _leading(names: Sequence[str], direction: np.ndarray, signed: bool = False) -> str:
    """The few parameters that make up most of a direction."""
    top = [i for i in np.argsort(-np.abs(direction))[:4] if abs(direction[i]) >= 0.4 * np.abs(direction).max()]
    return ", ".join((("higher " if direction[i] > 0 else "lower ") if signed else "") + names[i] for i in top)


def left_the_peak(mode: Result, scores: np.ndarray) -> np.ndarray | None:
    """In which direction the draws lie from the mode, if they are enough to tell and are far from it."""
    away = (scores.mean(axis=0) - mode["scores"]) / (scores.std(axis=0) + 1e-12)
    return away if len(scores) > 2 * len(away) + 10 and np.abs(away).max() > STRAY_MODE else None


def geometry_notes(
    names: Sequence[str], mode: Result, scores: np.ndarray, at_folds: np.ndarray, trajectories: int
) -> list[str]:
    """From the mode, the draws, and the points beyond a fold of the solver, all in normal scores."""
    notes = []
    if mode["at_edge"]:
        toward = _leading(names, mode["gradient"], signed=True)
        notes.append(
            f"The search for the mode ran into a fold of the solver, or another edge of its solutions, toward {toward}."
        )
    if mode.get("softness", 0.0):
        notes.append(
            f"The posterior lies near the boundary of determinacy, toward {_leading(names, mode['across'], True)}. "
            "It is cut off there."
        )
    if len(at_folds) > max(FOLD_SHARE * trajectories, 2):
        toward = _leading(
            names,
            np.median(at_folds - scores.mean(axis=0), axis=0) / (scores.std(axis=0) + 1e-12),
            signed=True,
        )
        notes.append(
            f"{len(at_folds) / trajectories:.0%} of the trajectories ran into a fold of the solver, toward {toward}. "
            "Beyond it the solution jumps to another minimum, or there is none."
        )
    curvatures, directions = np.linalg.eigh(mode["precision"])
    if curvatures[0] <= 0:
        notes.append(
            "The Hessian at the best point found is not positive definite, "
            f"along {_leading(names, directions[:, 0])}. Sampling went on from a repaired one."
        )
    if len(scores) > 10 * len(names):
        if (away := left_the_peak(mode, scores)) is not None:
            notes.append(
                f"The chains left the peak that the search for the mode found, toward {_leading(names, away, True)}. "
                "The posterior may have several peaks, and chains seldom cross between them."
            )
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


def emulator_notes(names: Sequence[str], scores: np.ndarray, excess: np.ndarray) -> list[str]:
    """`excess` is how much further than usual the emulator is below the model's log density at each draw."""
    hidden = excess > HIGH_EXCESS
    if hidden.mean() <= HIDDEN_SHARE:
        return []
    away = (scores[hidden].mean(axis=0) - np.median(scores, axis=0)) / (scores.std(axis=0) + 1e-12)
    toward = _leading(names, away, signed=True)
    return [
        f"At {hidden.mean():.0%} of the draws the emulator is far too low, toward {toward}. Chains seldom go there "
        "and are slow to leave, so that part's weight is uncertain. A larger `tune` helps, and NUTS is a check."
    ]


def warm_start_notes(chains: Sequence[Result]) -> list[str]:
    """Where two blocks meet, one point was solved both from a warm start and from zero risk."""
    gaps = np.concatenate([np.abs(chain["ends"][1:, 0] - chain["ends"][:-1, 1]) for chain in chains])
    differ = np.count_nonzero(gaps > 1e-3)
    if not differ:
        return []
    return [
        f"At {differ} of {len(gaps)} draws that were solved twice, a warm start and a solve from zero risk disagreed. "
        "The chains are beside a fold of the solver, where two solutions coexist, so treat the posterior with care."
    ]


def convergence_problems(summary: pd.DataFrame, divergent_share: float) -> list[str]:
    """Empty if the chains pass every check. A diagnostic that cannot be computed is a failure."""

    def listed(values: pd.Series, form: str) -> str:
        shown = [f"{name} ({value:{form}})" for name, value in values.iloc[:5].items()]
        return ", ".join(shown) + (f" and {len(values) - 5} more" if len(values) > 5 else "")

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


def verdict(posterior: compat.Posterior) -> str:
    """Whether the chains have converged, and the sampler's notes."""
    summary = compat.summary(posterior)
    statistics = compat.groups_of(posterior).get("sample_stats", xr.Dataset())
    divergent = float(statistics["diverging"].mean()) if "diverging" in statistics else 0.0
    problems = convergence_problems(summary, divergent)
    if convergence_problems(summary, 0.0):
        lines = ["The chains have NOT converged. Do not rely on this posterior yet: extend the run to more draws."]
    elif problems:
        lines = ["The chains pass R-hat and the effective sample sizes, but may have missed a corner of the posterior."]
    else:
        lines = [
            f"The chains have converged: R-hat is at most {summary['r_hat'].max():.3f}, "
            f"the effective sample size at least {summary[['ess_bulk', 'ess_tail']].min().min():.0f}, "
            f"and {divergent:.1%} of the trajectories diverged."
        ]
    notes = record_of(posterior)["sampler"].get("notes", [])
    return "\n".join(lines + [f"- {problem}" for problem in problems] + [f"Note: {note}" for note in notes])
