"""Which parameters the data and the moments can tell apart, at a point and over the prior."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nkbayes.analysis.identification_tables import Identification, Source, tables_of
from nkbayes.analysis.stand_in import observing, on_simulated_data
from nkbayes.bayes.priors import PriorSource, with_priors
from nkbayes.core.model import Model, definition_of
from nkbayes.equations.system import TREND
from nkbayes.numerics.collinearity import diagnose
from nkbayes.numerics.distributions import Prior
from nkbayes.objective.evaluator import Evaluator
from nkbayes.objective.information import Autocovariances, in_likelihood, in_moments
from nkbayes.objective.objective import Objective, evaluator_of, options_of
from nkbayes.support.errors import InputError, SolutionError, whole_number
from nkbayes.support.progress import Progress

PERIODS = 200
MISFIT = 3
Root = Callable[[np.ndarray], np.ndarray]


def _objective(subject: Any, observables: Any, periods: int | None, seed: int, options: dict[str, Any]) -> Objective:
    if isinstance(subject, Objective):
        if observables is not None or periods is not None:
            raise InputError("The observables and the number of periods can be chosen only without data.")
        objective = subject.replace(**options) if options else subject
    elif isinstance(subject, Model):
        model = subject if observables is None else observing(subject, observables)
        periods = whole_number("periods", PERIODS if periods is None else periods, 10)
        objective = on_simulated_data(model, periods, seed, options)
    else:
        raise InputError(f"Expected an nk.Objective or an nk.Model, not {type(subject).__name__}.")
    return objective


def _with_any_priors(objective: Objective, source: PriorSource) -> tuple[Objective, dict[str, Prior], list[str]]:
    """Without priors there is still a point to examine. The last result holds any notes."""
    if not objective.parameter_names and source is None:
        if not definition_of(objective.model).parameters:
            raise InputError(f"{objective.model.name} has no parameters.")
        note = "No parameter is marked as estimated, so all are examined, at the point alone."
        return objective.replace(estimate=list(objective.parameters)), {}, [note]
    try:
        return *with_priors(objective, source), []
    except InputError as error:
        if source is not None:
            raise
        return objective, {}, [f"Only the point is examined. {error}"]


def _without_a_filter(objective: Objective, evaluator: Evaluator, lags: int) -> tuple[dict[str, Root], list[str]]:
    """The sources that hold wherever the parameters are, whether or not the model fits the data there, and notes."""
    observed = [name for name in objective.model.observables if objective.data[name].notna().any()]
    sds = objective.model.solve(objective.parameters, solver=options_of(objective)["solver"]).sd(observed)
    roots, notes = dict[str, Root](), []
    if sds.notna().any():
        roots["autocovariances"] = Autocovariances(evaluator, tuple(sds.dropna().index), lags)
    if sds.isna().any():
        notes.append(f"The autocovariances leave out {', '.join(sds.index[sds.isna()])}, for a unit root.")
    if any(role.startswith(TREND) for role in evaluator.definition.roles):
        notes.append("The autocovariances leave out the observables' trends.")
    if evaluator.shrinkage and evaluator.moment_prior.names:
        roots["moments"] = partial(in_moments, evaluator)
    return roots, notes


def _with_the_likelihood(evaluator: Evaluator, theta: np.ndarray, roots: dict[str, np.ndarray]) -> list[str]:
    """Adds to `roots` where it can. Returns any notes."""
    if not evaluator.filters:
        return ["The likelihood is left out: with more observables than shocks and errors, it is singular."]
    if evaluator.periods <= len(theta):
        return [f"The likelihood is left out: {evaluator.periods} scores are too few for {len(theta)} parameters."]
    roots["likelihood"] = in_likelihood(evaluator, theta)
    if "moments" in roots and (weight := evaluator.weights[0]):
        roots["objective"] = np.vstack([np.sqrt(weight) * roots["likelihood"], roots["moments"]])
    return []


def _misfit(roots: dict[str, np.ndarray]) -> list[str]:
    scores, expected = (np.linalg.norm(roots[source], axis=0) for source in ("likelihood", "autocovariances"))
    note = (
        f"Most scores are over {MISFIT} times as large as the autocovariances imply. That is usually misfit, "
        "and then the strengths from the likelihood are too high."
    )
    return [note] if np.mean(scores > MISFIT * expected) > 0.5 else []


def identify(
    subject: Objective | Model,
    priors: PriorSource = None,
    *,
    draws: int = 50,
    lags: int = 3,
    observables: Sequence[str] | None = None,
    periods: int | None = None,
    seed: int = 1,
    progress: bool = False,
    **options: Any,
) -> Identification:
    """Which free parameters can be told apart, and how strongly, at the default parameters and over the prior.

    Args:
        subject: an objective, or a model without data. Then a sample simulated from the model stands in.
        priors: as for `sample`. If the model has none, only the point is examined.
        draws: from the prior. Zero examines the point alone.
        lags: of the observables' autocovariances.
        observables: without data, the series to observe in place of the model's own.
        periods: without data, the sample's length. By default 200.
        options: arguments of `Objective`, such as `parameters` for another point, `moments` or `estimate`.
    """
    draws, lags, seed = (whole_number(*each, 0) for each in (("draws", draws), ("lags", lags), ("seed", seed)))
    objective, chosen, notes = _with_any_priors(_objective(subject, observables, periods, seed, options), priors)
    evaluator, names = evaluator_of(objective), objective.parameter_names
    if lags >= evaluator.periods:
        raise InputError(f"lags must be fewer than the {evaluator.periods} periods, not {lags}.")
    theta = evaluator.parameters[evaluator.free]
    spreads = [(prior.from_normal(1.0) - prior.from_normal(-1.0)) / 2 for prior in chosen.values()]
    scale = np.array(spreads) if chosen else np.where(theta == 0, 1.0, np.abs(theta))

    with Progress(progress) as bar:
        bar.stage("Examining the point")
        anywhere, left_out = _without_a_filter(objective, evaluator, lags)
        roots = {source: root(theta) for source, root in anywhere.items()}
        notes += left_out + _with_the_likelihood(evaluator, theta, roots)
        if not roots:
            raise InputError(f"Nothing is left to examine. {' '.join(notes)}")
        if isinstance(subject, Objective) and "likelihood" in roots and not left_out:
            notes += _misfit(roots)
        sources = {source: Source(diagnose(root * scale), []) for source, root in roots.items()}

        rng, failures = np.random.default_rng(seed), Counter[str]()
        if draws := draws if chosen and anywhere else 0:
            bar.stage("Examining the prior", draws, "draws")
        for _ in range(draws):
            drawn = np.array([prior.from_normal(rng.standard_normal()) for prior in chosen.values()])
            try:
                roots = {source: root(drawn) for source, root in anywhere.items()}
            except SolutionError as error:
                failures[error.reason.value] += 1
            else:
                for source, root in roots.items():
                    sources[source].over_prior.append(diagnose(root * scale))
            bar.advance(1)

    if failures:
        reasons = ", ".join(f"{reason}: {count}" for reason, count in failures.most_common())
        notes.append(f"Of {draws} draws from the prior, {failures.total()} have no solution ({reasons}).")
    sample = f"{evaluator.periods} {'periods of data' if isinstance(subject, Objective) else 'simulated periods'}"
    point = pd.DataFrame({"value": theta, "scale": scale}, pd.Index(names, name="parameter"))
    return tables_of(f"Identification in {objective.model.name}, on {sample}", point, sources, bool(chosen), notes)
