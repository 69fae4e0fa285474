"""The public front of the analyses. It checks what the user asks for; the modules beside it compute."""

import copy
import html
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from nkbayes.analysis import (
    equity,
    guidance,
    history,
    predictive,
    preferences,
    responses,
    stylised_facts,
    uncertainty,
    volatility,
)
from nkbayes.analysis.calibrated import Probes, probes_of, stretched
from nkbayes.analysis.draws import Draws
from nkbayes.analysis.labelled import Result
from nkbayes.bayes.compat import Posterior
from nkbayes.bayes.priors import PriorSource, Problem, with_priors
from nkbayes.core.economy import method_of
from nkbayes.core.model import Model, blueprint_of, definition_of
from nkbayes.core.solution import Names, as_names
from nkbayes.data.periods import span_of
from nkbayes.equations.definition import number_within
from nkbayes.frequentist.calibration import checked_calibrated
from nkbayes.objective.objective import Objective, options_of
from nkbayes.objective.sample import read_for
from nkbayes.runs.saved import load_run, parameter_draws, problem_of
from nkbayes.solvers.projection.recipe import Projection
from nkbayes.solvers.yield_curve import HOLDING, label, years_from_two
from nkbayes.support.errors import InputError, whole_number

Numbers = int | Sequence[int]
Method = TypeVar("Method", bound=Callable[..., Result])
LONGEST_GUIDANCE = 40  # quarters, each of which is one more state


def _whole_numbers(name: str, values: Numbers, least: int) -> list[int]:
    listed: list[Any] = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    return list(dict.fromkeys(whole_number(name, value, least) for value in listed or [values]))


def _benchmarks(source: Any, model: Model, objective: Objective | None) -> pd.DataFrame:
    series = read_for(definition_of(model), source)
    if objective is not None and (unit := series.index.name) != objective.periods.name:
        raise InputError(f"The benchmarks have a row for each {unit}, but the data for each {objective.periods.name}.")
    return series


def _banded(method: Method) -> Method:
    """The method, with its bands calibrated if the results' are to be."""

    @wraps(method)
    def with_bands(results: "Results", *arguments: Any, **options: Any) -> Result:
        result = method(results, *arguments, **options)
        return with_calibration(results, result, lambda probes: method(probes, *arguments, **options))

    return cast(Method, with_bands)


class Results:
    """Everything that a model implies, at a point or over a posterior.

    Each method returns a `Result`, with `values`, `table()` and `plot()`. `series` are any that
    `Solution` takes, and maturities are in quarters. `smoothed` estimates use all the data, not just those
    so far. `block` is the length of the bootstrap's blocks.

    Args:
        source: an `Objective`; a `Model`, for what needs no data; or a posterior or a run's folder.
        parameters: values in place of the defaults or, for a posterior, of the draws.
        draws: how many of a posterior's draws to use, evenly spaced.
        benchmarks: a DataFrame or file of more series, to set beside the model's of the same name.
        solver: in place of the source's own.
        seed: of all simulations and bootstraps.
        calibrated: for a posterior, stretch each figure's draws so that its bands follow its sampling error, in
            place of the quasi-posterior's spread.
    """

    def __init__(
        self,
        source: Any,
        parameters: Mapping[str, float] | None = None,
        *,
        draws: int = 100,
        benchmarks: Any = None,
        solver: str | Projection | None = None,
        seed: int = 0,
        calibrated: bool = False,
    ) -> None:
        count, seed = whole_number("draws", draws, 1), whole_number("seed", seed, 0)
        self._problem: Problem | None = None
        points: list[Any] = [{}]
        if not isinstance(source, Model | Objective):
            if not isinstance(source, str | os.PathLike) and not hasattr(source, "groups"):
                raise InputError(
                    f"Expected an Objective, a Model, a posterior or a folder, not {type(source).__name__}."
                )
            posterior = load_run(source)
            self._problem = problem_of(posterior)
            source, points = self._problem.objective, parameter_draws(posterior, count).to_dict("records")
        objective = source if isinstance(source, Objective) else None
        model = source if objective is None else objective.model
        solver = solver or (blueprint_of(model).solver if objective is None else options_of(objective)["solver"])
        method_of(solver)
        given = definition_of(model).checked(parameters)
        self._draws = Draws(
            model,
            solver,
            [source.parameters | point | given for point in points],
            self._problem is not None,
            objective,
            None if benchmarks is None else _benchmarks(benchmarks, model, objective),
            seed,
        )
        self._calibration: tuple[Results, Probes] | None = None
        if checked_calibrated(calibrated):
            if self._problem is None:
                raise InputError("Only a posterior has bands to calibrate. For a point estimate, use nk.estimate.")
            probes, beside = probes_of(self._problem, parameter_draws(posterior)), copy.copy(self)
            points = [source.parameters | point | given for point in probes.points]
            beside._draws = replace(self._draws, parameters=points, are_probes=True)  # noqa: SLF001
            self._calibration = beside, probes

    def _maturities(self, maturities: Numbers | None) -> list[int]:
        """For Campbell-Shiller regressions: by default the whole years from two."""
        years = years_from_two(self._draws.longest)
        return _whole_numbers("maturity", years if maturities is None else maturities, HOLDING + 1)

    def _one_series(self, series: str | None) -> str:
        if series is not None and not isinstance(series, str):
            raise InputError(f"Name one series, not {series!r}.")
        return label("term_premium", self._draws.longest) if series is None else series

    # Through history

    @_banded
    def states(self, *, smoothed: bool = False, state_uncertainty: bool = False) -> Result:
        """The estimated states. With `state_uncertainty`, bands also cover the filter's own uncertainty."""
        return history.states(self._draws, smoothed, state_uncertainty)

    @_banded
    def history(self, series: Names = None, *, smoothed: bool = False, state_uncertainty: bool = False) -> Result:
        """Series at the estimated states, beside the data. By default the fitted observables."""
        return history.series(self._draws, as_names(series, self._draws.model.observables), smoothed, state_uncertainty)

    @_banded
    def innovations(self, *, smoothed: bool = False) -> Result:
        """The standardised shocks that lead from each estimated state to the next."""
        return history.innovations(self._draws, smoothed)

    @_banded
    def measurement_errors(self, *, smoothed: bool = False) -> Result:
        """The data less the fitted observables."""
        return history.measurement_errors(self._draws, smoothed)

    @_banded
    def term_premium(
        self, maturities: Numbers | None = None, *, smoothed: bool = False, state_uncertainty: bool = False
    ) -> Result:
        """Yields less average expected short rates, by default at the longest observed maturity."""
        quarters = _whole_numbers("maturity", self._draws.longest if maturities is None else maturities, 1)
        names = [label("term_premium", k) for k in quarters]
        return history.series(self._draws, names, smoothed, state_uncertainty, "term premia", "percent a year")

    @_banded
    def regime_probabilities(self, *, smoothed: bool = False) -> Result:
        """By quarter, the chance that each of the model's regimes is in its volatile state."""
        return uncertainty.regime_probabilities(self._draws, smoothed)

    @_banded
    def decomposition(self, series: str | None = None, *, smoothed: bool = False) -> Result:
        """A series' history, by default the term premium's, as a "total" and parts that add up to it."""
        return history.decomposition(self._draws, self._one_series(series), smoothed)

    @_banded
    def shock_shares(self, series: str | None = None, *, smoothed: bool = False) -> Result:
        """Each shock's share in the mean absolute deviations of the shocks' components."""
        return history.shock_shares(self._draws, self._one_series(series), smoothed)

    @_banded
    def forecast(
        self,
        series: Names = None,
        *,
        periods: int = 20,
        origin: str | None = None,
        paths: int = 2000,
        measurement_errors: bool = False,
    ) -> Result:
        """Expected values and fans, given the data up to the quarter `origin`, by default the last."""
        periods, paths = whole_number("periods", periods, 1), whole_number("paths", paths, 1)
        names = as_names(series, self._draws.model.observables)
        return history.forecast(self._draws, names, periods, origin, paths, measurement_errors)

    @_banded
    def impulse_responses(
        self,
        shock: str,
        series: Names = None,
        *,
        periods: int = 20,
        size: float = 1.0,
        state: str | Mapping[str, float] | None = None,
        states: int = 1000,
        given: Mapping[str, tuple[float | None, float | None]] | None = None,
    ) -> Result:
        """Generalised responses to a shock of `size` standard deviations.

        By default they are averaged over the stationary distribution, with fans over that many `states`.
        Or give the `state` before the shock: a quarter of the data, or deviations by the states' names.
        Or average only over the states at which series are in `given` ranges, as in {"inflation": (4, None)}.
        `series` may also name "discount_factor" and the model's trending series.
        """
        names = as_names(series, responses.default_series(self._draws))
        periods, states = whole_number("periods", periods, 1), whole_number("states", states, 1)
        size, ranges = number_within("size", size), responses.ranges_in(given)
        return responses.responses(self._draws, shock, names, periods, size, state, states, ranges)

    @_banded
    def forward_guidance(
        self, shock: str, path: Sequence[float], series: Names = None, *, rate: str = "yield_3m", periods: int = 20
    ) -> Result:
        """Responses to announcing a `path` for a `rate`, which anticipated values of the `shock` then deliver.

        `path` holds the changes from this quarter on: [0, 0, 0, 0, -0.5] is a cut of 50 basis points in a year.
        """
        if isinstance(path, str | Mapping) or np.ndim(path) != 1 or not 0 < len(path) <= LONGEST_GUIDANCE:
            raise InputError(f"The path is a list of 1 to {LONGEST_GUIDANCE} changes in the rate, not {path!r:.80}.")
        changes = np.array([number_within("A change in the path", change) for change in path])
        names, periods = as_names(series, self._draws.series), whole_number("periods", periods, 1)
        return guidance.forward_guidance(self._draws, shock, changes, self._one_series(rate), names, periods)

    @_banded
    def variance_decomposition(
        self, series: Names = None, *, horizons: Numbers = (1, 4, 20, 40), origin: str | None = None
    ) -> Result:
        """The shares of shocks, regimes' switches and measurement errors in the variance of forecast errors.

        Only the solution's linear terms count. From a quarter of the data, `origin`, the unknown state has a share too.
        """
        names, horizons = as_names(series, self._draws.model.observables), _whole_numbers("horizon", horizons, 1)
        return uncertainty.variance_decomposition(self._draws, names, horizons, origin)

    # Moments and regressions

    @_banded
    def moments(self, series: Names = None, *, block: int = 60) -> Result:
        """Means and standard deviations."""
        return stylised_facts.moments(
            self._draws, as_names(series, self._draws.series), whole_number("block", block, 1)
        )

    @_banded
    def campbell_shiller(self, maturities: Numbers | None = None, *, block: int = 10) -> Result:
        """The slopes of `Solution.campbell_shiller`, beside the data's."""
        return stylised_facts.campbell_shiller(
            self._draws, self._maturities(maturities), whole_number("block", block, 1)
        )

    @_banded
    def risk_adjusted_campbell_shiller(
        self, maturities: Numbers | None = None, *, exact: bool = False, block: int = 10
    ) -> Result:
        """The slopes in the data, once the model's term premia are taken out. Correct premia give 1.

        The adjustment uses the one-quarter forward premium or, if `exact`, the one-year premium.
        """
        quarters, block = self._maturities(maturities), whole_number("block", block, 1)
        return stylised_facts.risk_adjusted_campbell_shiller(self._draws, quarters, exact, block)

    @_banded
    def inflation_news(self, maturities: Numbers = (4, 12, 20, 40)) -> Result:
        """The s.d. of quarterly news to expected inflation and to yields, and their variance ratio."""
        return stylised_facts.inflation_news(self._draws, _whole_numbers("maturity", maturities, 1))

    @_banded
    def shocks_off(self, series: Names = None, *, maturities: Numbers = (12, 20, 28, 40), draws: int = 20) -> Result:
        """Moments and Campbell-Shiller slopes when the model is solved again without each shock in turn.

        That takes a solution per shock, so at most `draws` of a posterior's draws are used.
        """
        quarters = self._maturities(maturities) if "discount_factor" in self._draws.definition.roles else []
        fewer = self._draws.thinned(whole_number("draws", draws, 1))
        return stylised_facts.shocks_off(fewer, as_names(series, self._draws.series), quarters)

    @_banded
    def spanning(self, series: Names = None, *, components: Numbers | None = None, block: int = 50) -> Result:
        """The R² of series, by default the other observables, on the yields' principal components."""
        names = None if series is None else as_names(series, [])
        counts = None if components is None else _whole_numbers("components", components, 1)
        return stylised_facts.spanning(self._draws, names, counts, whole_number("block", block, 1))

    @_banded
    def real_yields(self, maturities: Numbers = (12, 20, 28, 40), *, block: int = 20) -> Result:
        """Means and standard deviations of real yields, real term premia and inflation risk premia."""
        quarters = _whole_numbers("maturity", maturities, 1)
        return stylised_facts.real_yields(self._draws, quarters, whole_number("block", block, 1))

    # Risk and return

    @_banded
    def equity(self, *, smoothed: bool = False) -> Result:
        """The log price-dividend ratio and excess returns, at the estimated states."""
        return equity.history(self._draws, smoothed)

    @_banded
    def equity_predictability(self, horizons: Numbers = (4, 8, 12), *, samples: int = 400) -> Result:
        """Regressions of future excess returns on the yield spread and the price-dividend ratio.

        The model's are averages over simulated `samples` as long as the data, so they share its bias.
        """
        horizons, samples = _whole_numbers("horizon", horizons, 1), whole_number("samples", samples, 1)
        return equity.predictability(self._draws, horizons, samples)

    @_banded
    def volatility(self, series: Names = None, *, smoothed: bool = False) -> Result:
        """The s.d. of next quarter's value at each estimated state, beside an EGARCH's for the data."""
        return volatility.history(self._draws, as_names(series, self._draws.model.observables), smoothed)

    @_banded
    def volatility_regressions(self, maturity: int = 40) -> Result:
        """How a yield's conditional volatility moves with the yield curve, and predicts returns."""
        return volatility.regressions(self._draws, whole_number("maturity", maturity, HOLDING + 1))

    @_banded
    def sharpe_ratios(self, maturities: Numbers = (4, 12, 20, 40), *, states: int = 2000) -> Result:
        """The mean and s.d., over stationary `states`, of bonds' conditional Sharpe ratios."""
        quarters = _whole_numbers("maturity", maturities, 2)
        return volatility.sharpe_ratios(self._draws, quarters, whole_number("states", states, 1))

    @_banded
    def derived(self) -> Result:
        """The functions of the parameters that the model names, such as its IES and risk aversion."""
        return preferences.derived(self._draws)

    @_banded
    def timing_premium(self, *, paths: int = 5000, draws: int = 20) -> Result:
        """The share of lifetime consumption worth giving up to have all risk resolved next quarter.

        It is found by simulation, so at most `draws` of a posterior's draws are used.
        """
        fewer = self._draws.thinned(whole_number("draws", draws, 1))
        return preferences.timing_premium(fewer, whole_number("paths", paths, 4))

    # For ArviZ

    def posterior_predictive(self, *, datasets: int = 100) -> Posterior:
        """Simulated data sets, as many for each draw, with the real one. They are never calibrated."""
        free = self._draws.require_objective().parameter_names
        return predictive.predictive(self._draws, "posterior", free, whole_number("datasets", datasets, 1))

    def prior_predictive(self, priors: PriorSource = None, *, datasets: int = 100) -> Posterior:
        """A simulated data set for each draw from the priors that has a solution, with the real one."""
        problem = self._problem
        if problem is None or priors is not None:
            problem = with_priors(self._draws.require_objective(), priors)
        from_prior = predictive.from_prior(self._draws, problem, whole_number("datasets", datasets, 1))
        return predictive.predictive(from_prior, "prior", list(problem.priors), datasets)

    def __repr__(self) -> str:
        draws = self._draws
        where = f"over {len(draws.each)} posterior draws" if draws.is_posterior else "at a point"
        where += " with calibrated bands" * (self._calibration is not None)
        data = "without data" if draws.objective is None else f"on {span_of(draws.periods)}"
        return f"<Results of {draws.model.name} {where}, {data}>"

    def _repr_html_(self) -> str:
        methods = {name: method for name, method in vars(Results).items() if not name.startswith("_")}
        lines = (
            f"<li><code>{name}()</code> {html.escape(''.join((method.__doc__ or '').splitlines()[:1]))}</li>"
            for name, method in methods.items()
        )
        return f"<b>{html.escape(repr(self)[1:-1])}</b><ul>{''.join(lines)}</ul>"


def with_calibration(results: Results, result: Result, compute: Callable[[Results], Result]) -> Result:
    """A result over all the draws, calibrated if these `results` are to be. `compute` gives the same for others."""
    if (calibration := results._calibration) is None:  # noqa: SLF001
        return result
    beside, probes = calibration
    return stretched(result, compute(beside), probes)


def probes_behind(results: Results) -> Probes | None:
    """Their calibration, if they have one."""
    calibration = results._calibration  # noqa: SLF001
    return None if calibration is None else calibration[1]


def parts_of(results: Results, parts: int) -> list[Results]:
    """The results over some of the draws each, uncalibrated, for as many processes. `labelled.joined` unites them."""
    copies = [copy.copy(results) for _ in range(parts)]
    for number, each in enumerate(copies):
        each._draws, each._calibration = results._draws.part(number, parts), None  # noqa: SLF001
    return copies
