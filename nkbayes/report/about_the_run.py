"""The parts of a report that come from the run itself: its estimates, settings and diagnostics."""

from contextlib import suppress

import pandas as pd
import xarray as xr

from nkbayes.bayes import compat
from nkbayes.comparison.sensitivity import sensitivity
from nkbayes.core.model import definition_of
from nkbayes.core.reach import has_pricing, in_a_line
from nkbayes.objective.objective import options_of
from nkbayes.report import plots
from nkbayes.report.beside_the_paper import Publication
from nkbayes.report.cells import SIGNIFICANT, as_band, as_text
from nkbayes.report.page import Part, encoded
from nkbayes.runs.saved import parameter_draws, problem_of, record_of
from nkbayes.sampling import findings
from nkbayes.support.errors import SolutionError

TAIL = 1.6448536269514722  # the normal score of a 90% band's end
REACH_DRAWS = 50


def best_draw(posterior: compat.Posterior) -> tuple[dict[str, float], str]:
    """A point to stand for the posterior, and what it is. A draw, since a curved posterior's mean can lie off it."""
    density = compat.groups_of(posterior).get("sample_stats", xr.Dataset()).get("lp")
    best = -1 if density is None else int(density.transpose("chain", "draw").to_numpy().argmax())
    where = "the last draw" if density is None else "the draw of highest posterior density"
    return {str(name): value for name, value in parameter_draws(posterior).iloc[best].items()}, where


def reach_lines(posterior: compat.Posterior) -> list[str]:
    """One on how far pricing takes the states, or none for a model without bonds."""
    objective, tables = problem_of(posterior).objective, []
    if has_pricing(definition_of(objective.model)):
        for _, draw in parameter_draws(posterior, REACH_DRAWS).iterrows():
            with suppress(SolutionError):
                point = objective.parameters | {str(name): value for name, value in draw.items()}
                tables.append(objective.model.solve(point, solver=options_of(objective)["solver"]).reach())
    return [in_a_line(tables)] if tables else []


class AboutTheRun:
    """Each method makes the part of a given title."""

    def __init__(self, posterior: compat.Posterior) -> None:
        self.posterior = posterior
        self.objective, self.priors = problem_of(posterior)
        self.model, self.options = self.objective.model, options_of(self.objective)
        self.summary = compat.summary(posterior).loc[list(self.priors)]
        self.publication = Publication(self.objective)
        self.verdict, *self._findings = (line.removeprefix("- ") for line in findings.verdict(posterior).splitlines())

    def parameters(self, title: str) -> Part:
        summary = self.summary
        ends = (
            pd.Series({name: prior.from_normal(end) for name, prior in self.priors.items()}) for end in (-TAIL, TAIL)
        )
        table = pd.DataFrame({"mean": as_text(summary["mean"], SIGNIFICANT)})
        table["90% band"] = as_band(summary["5%"], summary["95%"], SIGNIFICANT)
        table["prior's 90% band"] = as_band(next(ends), next(ends), SIGNIFICANT)
        table["s.d."] = as_text(summary["sd"], "{:.2g}")
        table["published (s.e.)"] = self.publication.printed("parameters", table.index)
        table["prior"] = [
            f"{entry.pop('distribution')}: " + ", ".join(f"{key} {value:g}" for key, value in entry.items())
            for entry in (dict(prior.entry) for prior in self.priors.values())
        ]
        return Part(title, self.publication.citation("parameters"), table.loc[:, (table != "").any()])

    def priors_and_posteriors(self, title: str) -> Part:
        return Part(title, image=encoded(plots.prior_posterior_plot(self.posterior)))

    def traces(self, title: str) -> Part:
        return Part(title, image=encoded(plots.trace_plot(self.posterior)))

    def settings(self, title: str) -> Part:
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
            f"Likelihood: {len(objective.periods)} {objective.periods.name}s, "
            f"with weight {objective.likelihood_weight:.4g}.",
            f"Scale: {objective.scale:g}.",
            *([f"Reach of pricing: capped at {cap:g} s.d."] if (cap := self.options["max_reach"]) else []),
            f"Fixed: {', '.join(fixed) or 'none'}.",
            f"Sampler: {', '.join([sampler.get('method', 'unknown'), *chosen])}.",
            f"Draws: {sizes['chain']} × {sizes['draw']}.",
            *[f"Points met without a value: {', '.join(failures)}."] * bool(failures),
            f"Versions: {', '.join(' '.join(pair) for pair in record['versions'].items())}.",
        ]
        return Part(title, facts=lines)

    def sensitivity(self, title: str) -> Part:
        columns = {}
        for (change, factor), rows in sensitivity(self.posterior).groupby(["change", "factor"], sort=False):
            shifts = as_text(rows["shift"].droplevel(["change", "factor"]), "{:.2f}")
            k = as_text(rows["pareto_k"], "{:.2f}").iloc[0] + ("" if rows["reliable"].all() else " (unreliable)")
            label = f"λ × {factor}" if change == "shrinkage" else f"priors to the power {factor}"
            columns[label] = pd.concat([shifts, pd.Series({"Pareto k": k.strip()})])
        note = "How far each mean would move, in posterior s.d., by importance weights on these draws."
        return Part(title, [note], pd.DataFrame(columns))

    def convergence(self, title: str) -> Part:
        summary = self.summary
        table = {
            "R-hat": as_text(summary["r_hat"], "{:.3f}"),
            "bulk ESS": as_text(summary["ess_bulk"], "{:.0f}"),
            "tail ESS": as_text(summary["ess_tail"], "{:.0f}"),
            "Monte Carlo s.e. of the mean": as_text(summary["mcse_mean"], "{:.2g}"),
        }
        note = (
            f"R-hat should be at most {findings.MOST_R_HAT}, and effective sample sizes (ESS) "
            f"at least {findings.LEAST_ESS}."
        )
        return Part(title, [note], pd.DataFrame(table), facts=self._findings)

    def euler_errors(self, title: str) -> Part:
        point, where = best_draw(self.posterior)
        errors = self.model.solve(self.objective.parameters | point, solver=self.options["solver"]).euler_errors()
        note = (
            f"Base-10 logs of the equations' errors over simulated states, at {where}: -3 is an error of 0.1%. "
            "Undefined is the share of the states that have no finite error."
        )
        return Part(title, [note], errors.apply(as_text, form="{:.2f}"), facts=reach_lines(self.posterior))
