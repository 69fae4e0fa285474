"""What a run's report holds. `page` turns it into HTML."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nkbayes.analysis.labelled import Result
from nkbayes.analysis.results import Results
from nkbayes.bayes import compat
from nkbayes.comparison.sensitivity import sensitivity
from nkbayes.core.model import definition_of
from nkbayes.core.solution import default_series
from nkbayes.models.published import DATA, published
from nkbayes.objective.objective import options_of
from nkbayes.report import diagnostics
from nkbayes.report.page import Part, Section, encoded, labels_of, render
from nkbayes.runs.saved import parameter_draws, problem_of, record_of
from nkbayes.sampling import findings
from nkbayes.support.errors import InputError, SolutionError

SLOW_DRAWS = 12  # for the results that solve again, or simulate lifetimes
MOST_SERIES = 20  # beyond which a model's responses and moments are shown for its observables alone
SIGNIFICANT = "{:.4g}"

TABLES = {
    "moments": "Means and standard deviations",
    "campbell_shiller": "Campbell-Shiller slopes",
    "risk_adjusted_campbell_shiller": "Risk-adjusted Campbell-Shiller slopes",
    "inflation_news": "News to expected inflation and to yields",
    "shocks_off": "One shock switched off at a time",
    "spanning": "R² on the principal components of yields",
    "real_yields": "Real yields and risk premia",
    "equity_predictability": "Predictability of excess returns on equity",
}


def _text(values: pd.Series, form: str) -> pd.Series:
    def written(value: float) -> str:
        if not np.isfinite(value):
            return ""
        text = f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else form.format(value)
        return text.lstrip("-") if float(text) == 0 else text

    return values.map(written)


def _band(lower: pd.Series, upper: pd.Series, form: str) -> pd.Series:
    """Empty where its ends print alike."""
    low, high = _text(lower, form), _text(upper, form)
    return (low + " to " + high).where(low != high, "")


def _attempt(title: str, make: Callable[[str], Part]) -> Part:
    try:
        return make(title)
    except InputError as error:
        return Part(title, [f"Not shown. {error}"], lacking=True)
    except SolutionError as error:
        return Part(title, [f"Not shown, since no draw has a value ({error})."], lacking=True)


def _merged(parts: list[Part]) -> list[Part]:
    """Parts that lack the same thing say so once, after the others."""
    titles: dict[str, list[str]] = {}
    for part in parts:
        if part.lacking:
            titles.setdefault(part.notes[0], []).append(part.title)
    lacks = [Part("; ".join(each), [note], lacking=True) for note, each in titles.items()]
    return [part for part in parts if not part.lacking] + lacks


class Report:
    def __init__(self, posterior: compat.Posterior, draws: int, benchmarks: Any = None) -> None:
        self.posterior = posterior
        self.objective, self.priors = problem_of(posterior)
        self.model, self.options = self.objective.model, options_of(self.objective)
        self.results = Results(posterior, draws=draws, benchmarks=benchmarks)
        self.count = len(parameter_draws(posterior, draws))
        self.series = self.model.observables if len(default_series(definition_of(self.model))) > MOST_SERIES else None
        self.summary = compat.summary(posterior).loc[list(self.priors)]
        self.published = published(self.model.name, self.options["moments"], self.options["solver"])

    def html(self, announce: Callable[[str], None] = lambda stage: None) -> str:
        """`announce` hears of each section as it begins."""
        quasi = (
            "Bands cover 90% of the quasi-posterior, whose width depends on the objective's weights. "
            "They are not confidence intervals."
        )
        outline = {
            "Diagnostics": (self._diagnostics, ""),
            "Estimates": (self._estimates, quasi),
            "Fit": (self._fit, f"From here on, results and their bands are over {self.count} evenly spaced draws."),
            "Tables": (self._tables, self._about_published()),
            "Term premia": (self._term_premia, ""),
            "Impulse responses": (self._responses, "To one s.d. The fans cover both draws and states."),
            "Accuracy": (self._accuracy, ""),
        }
        sections = []
        for title, (contents, introduction) in outline.items():
            announce(title)
            parts = _merged([_attempt(*entry) for entry in contents()])
            sections.append(Section(title, parts, introduction))
        quarters = self.objective.data.index
        verdict = [line.removeprefix("- ") for line in findings.verdict(self.posterior).splitlines()]
        return render(f"{self.model.name}, {quarters[0]}–{quarters[-1]}", verdict, sections)

    def _about_published(self) -> str:
        if self.published is None:
            return "No figures are published for this model with these moments and this solver."
        return (
            f"The published figures are those of {self.published[0].source}, for this model, moments and "
            "solver. They are at its point estimate and on its data, so they need not lie inside the bands."
        )

    # The sections: each part's title, and what makes it

    def _diagnostics(self) -> Iterator[tuple[str, Callable[[str], Part]]]:
        yield "The run", self._settings
        yield "Convergence", self._convergence
        yield "Traces", lambda title: Part(title, image=encoded(diagnostics.trace_plot(self.posterior)))

    def _estimates(self) -> Iterator[tuple[str, Callable[[str], Part]]]:
        yield "Parameters", self._parameters
        plot = partial(diagnostics.prior_posterior_plot, self.posterior)
        yield "Priors and posteriors", lambda title: Part(title, image=encoded(plot()))
        yield "Sensitivity", self._sensitivity
        yield "Functions of the parameters", partial(self._table, "derived", {}, SIGNIFICANT)
        yield "The timing premium", partial(self._table, "timing_premium", {"draws": SLOW_DRAWS}, "{:.2f}")

    def _fit(self) -> Iterator[tuple[str, Callable[[str], Part]]]:
        yield "The data and the model", partial(self._plot, self.results.history)
        yield "Innovations", partial(self._plot, self.results.innovations)
        if definition_of(self.model).regimes:
            yield "Regimes", partial(self._plot, partial(self.results.regime_probabilities, smoothed=True))

    def _tables(self) -> Iterator[tuple[str, Callable[[str], Part]]]:
        options: dict[str, dict[str, Any]] = {
            "moments": {"series": self.series},
            "shocks_off": {"series": self.series, "draws": SLOW_DRAWS},
        }
        for method, title in TABLES.items():
            yield title, partial(self._table, method, options.get(method, {}), "{:.2f}")

    def _term_premia(self) -> Iterator[tuple[str, Callable[[str], Part]]]:
        yield "Through history", partial(self._plot, self.results.term_premium)
        yield "By cause", partial(self._plot, self.results.decomposition)
        yield "Each shock's share", partial(self._table, "shock_shares", {}, "{:.1f}")

    def _responses(self) -> Iterator[tuple[str, Callable[[str], Part]]]:
        for shock in self.model.shocks:
            responses = partial(self.results.impulse_responses, shock, self.series)
            yield f"Shock {shock}", partial(self._plot, responses)

    def _accuracy(self) -> Iterator[tuple[str, Callable[[str], Part]]]:
        yield "Euler errors", self._euler_errors

    # The parts

    def _settings(self, title: str) -> Part:
        objective, record = self.objective, record_of(self.posterior)
        sizes, sampler = compat.groups_of(self.posterior)["posterior"].sizes, record["sampler"]
        fixed = [f"{name} = {value:g}" for name, value in objective.parameters.items() if name not in self.priors]
        failures = [f"{reason} ({count})" for reason, count in sampler.get("failures", {}).items()]
        chosen = [f"{key} {sampler[key]}" for key in ("tune", "target_accept", "seed") if key in sampler]
        weights = self.options["weights"]
        lines = [
            f"Solver: {self.options['solver']}.",
            f"Moments: {self.options['moments']}, with shrinkage {objective.shrinkage:g} and "
            f"{weights if isinstance(weights, str) else 'given'} weights.",
            f"Likelihood: {len(objective.periods)} quarters, with weight {objective.likelihood_weight:.4g}.",
            f"Scale: {objective.scale:g}.",
            f"Fixed: {', '.join(fixed) or 'none'}.",
            f"Sampler: {', '.join([sampler.get('method', 'unknown'), *chosen])}.",
            f"Draws: {sizes['chain']} × {sizes['draw']}.",
            *[f"Points met without a value: {', '.join(failures)}."] * bool(failures),
            f"Versions: {', '.join(' '.join(pair) for pair in record['versions'].items())}.",
        ]
        return Part(title, facts=lines)

    def _sensitivity(self, title: str) -> Part:
        columns = {}
        for (change, factor), rows in sensitivity(self.posterior).groupby(["change", "factor"], sort=False):
            shifts = _text(rows["shift"].droplevel(["change", "factor"]), "{:.2f}")
            k = _text(rows["pareto_k"], "{:.2f}").iloc[0] + ("" if rows["reliable"].all() else " (unreliable)")
            label = f"λ × {factor}" if change == "shrinkage" else f"priors to the power {factor}"
            columns[label] = pd.concat([shifts, pd.Series({"Pareto k": k.strip()})])
        note = "How far each mean would move, in posterior s.d., by importance weights on these draws."
        return Part(title, [note], pd.DataFrame(columns))

    def _convergence(self, title: str) -> Part:
        summary = self.summary
        table = {
            "R-hat": _text(summary["r_hat"], "{:.3f}"),
            "bulk ESS": _text(summary["ess_bulk"], "{:.0f}"),
            "tail ESS": _text(summary["ess_tail"], "{:.0f}"),
            "Monte Carlo s.e. of the mean": _text(summary["mcse_mean"], "{:.2g}"),
        }
        note = (
            f"R-hat should be at most {findings.MOST_R_HAT}, and effective sample sizes (ESS) "
            f"at least {findings.LEAST_ESS}."
        )
        return Part(title, [note], pd.DataFrame(table))

    def _parameters(self, title: str) -> Part:
        summary = self.summary
        priors = [
            f"{entry.pop('distribution')}: " + ", ".join(f"{key} {value:g}" for key, value in entry.items())
            for entry in (dict(prior.entry) for prior in self.priors.values())
        ]
        table = pd.DataFrame({"mean": _text(summary["mean"], SIGNIFICANT), "s.d.": _text(summary["sd"], "{:.2g}")})
        table["90% band"] = _band(summary["5%"], summary["95%"], SIGNIFICANT)
        table["published (s.e.)"] = self._printed("parameters", table.index)
        table["prior"] = priors
        return Part(title, self._citation("parameters"), table.loc[:, (table != "").any()])

    def _plot(self, compute: Callable[[], Result], title: str) -> Part:
        result = compute()
        return Part(title, result.notes, image=encoded(result.plot()))

    def _table(self, method: str, options: dict[str, Any], form: str, title: str) -> Part:
        result: Result = getattr(self.results, method)(**options)
        numbers = result.table()
        table = pd.DataFrame({"model": _text(numbers["model"], form)})
        table["90% band"] = _band(numbers["lower"], numbers["upper"], form)
        table["published"] = self._printed(method, table.index)
        if "data" in numbers:
            table["data"] = _text(numbers["data"], form)
        if "data_lower" in numbers:
            table["data's 90% band"] = _band(numbers["data_lower"], numbers["data_upper"], form)
        table["published data"] = self._printed(method, table.index, DATA)

        notes = [f"In {result.units}."] if result.units else []
        notes += [f"Over {min(options['draws'], self.count)} draws."] if "draws" in options else []
        notes += ["The model's bands also cover the data's sampling error."] * (result.samples is not None)
        notes += [*result.notes, *self._citation(method)]
        if method == "shocks_off":  # with a row for each figure it would fill several screens
            cells = (table["model"] + "\n" + table["published"]).to_numpy()
            rows, columns = (table.index.unique(level) for level in (0, 1))
            notes += ["They stand below the model's."] * (table["published"] != "").any().item()
            return Part(title, notes, pd.DataFrame(cells.reshape(len(rows), -1), rows, columns))
        if table["published"].str.contains("(", regex=False).any() or "(" in "".join(table["published data"]):
            notes.append("In brackets are the paper's own bands.")
        if (table["model"] == "").all():
            raise InputError("These figures are undefined at every draw: the series do not vary.")
        return Part(title, notes, table.loc[:, (table != "").any()])

    def _printed(self, result: str, index: pd.Index, column: str | None = None) -> list[str]:
        figures = self.published[0].figures(result, column or self.published[1]) if self.published else {}
        legible = {labels: str(figure) for labels, figure in figures.items() if np.isfinite(figure.value)}
        return [legible.get(labels, "") for labels in labels_of(index)]

    def _citation(self, result: str) -> list[str]:
        if self.published is None or not self.published[0].figures(result, self.published[1]):
            return []
        paper = self.published[0]
        return [f"The published figures are from Table {paper.tables[result]} of {paper.source.partition(',')[0]}."]

    def _euler_errors(self, title: str) -> Part:
        point, where = diagnostics.best_draw(self.posterior)
        errors = self.model.solve(self.objective.parameters | point, solver=self.options["solver"]).euler_errors()
        note = (
            f"Base-10 logs of the equations' errors over simulated states, at {where}: -3 is an error of 0.1%. "
            "Undefined is the share of the states that have no finite error."
        )
        return Part(title, [note], errors.apply(_text, form="{:.2f}"))
