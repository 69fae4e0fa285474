"""What a run's report holds, and in which order: first what the estimates are, and then how far to trust them."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

from nkbayes.analysis.results import Results, probes_behind
from nkbayes.bayes import compat
from nkbayes.core.model import definition_of
from nkbayes.core.solution import default_series
from nkbayes.data.periods import span_of
from nkbayes.report.about_the_run import AboutTheRun
from nkbayes.report.cells import SIGNIFICANT, as_band, band_heading
from nkbayes.report.computing import Computing, Request
from nkbayes.report.page import Part, Section, render
from nkbayes.runs.saved import parameter_draws
from nkbayes.runs.tasks import as_work, workers
from nkbayes.sampling.findings import problems_of
from nkbayes.support.errors import InputError, SolutionError

MOST_SERIES = 20  # beyond which a model's responses and moments are shown for its observables alone
DRAWS_PER_PROCESS = 50  # at least, to be worth starting one
# Simulations at each draw, fewer than `Results` takes unasked, since there are so many draws
LIFETIMES, SAMPLES = 500, 100
FEW_LIFETIMES = (
    f"The timing premium is simulated on the same {LIFETIMES} lifetimes at every draw, so its level can be off by "
    "several simulation s.e. For a figure to quote, call Results.timing_premium with more paths."
)
QUASI_POSTERIOR = (
    "Bands cover 90% of the quasi-posterior, whose width depends on the objective's weights. They are not confidence "
    "intervals: the option --calibrated gives bands that follow the sampling error."
)
CALIBRATED = (
    "Bands are calibrated 90% intervals: the quasi-posterior's draws, stretched to the sampling error that the fitted "
    "model implies. They take the model to be true, and can be too narrow for what the data say little about. "
    "The plots of priors and posteriors, and the diagnostics, show the draws as sampled."
)
SHOCKS_OFF_DRAWS = 20  # each takes a solve for every shock, and the table has no bands


class _Shown(NamedTuple):
    """A result over the draws."""

    request: Request
    form: str | None  # of its table, if it has one
    is_drawn: bool


def _table(method: str, form: str = "{:.2f}", *, is_drawn: bool = False, **options: Any) -> _Shown:
    return _Shown(Request(method, options), form, is_drawn)


def _plot(method: str, **options: Any) -> _Shown:
    return _Shown(Request(method, options), None, True)


Outline = dict[str, tuple[str, dict[str, _Shown | Callable[[str], Part]]]]  # each section's introduction and parts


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
    def __init__(
        self, posterior: compat.Posterior, draws: int, benchmarks: Any = None, calibrated: bool = False
    ) -> None:
        self._run, self._count = AboutTheRun(posterior), len(parameter_draws(posterior, draws))
        self._results = Results(posterior, draws=draws, benchmarks=benchmarks, calibrated=calibrated)
        self._calibrated = calibrated
        self._definition = definition_of(self._run.model)
        self._series = self._run.model.observables if len(default_series(self._definition)) > MOST_SERIES else None

    def _parameters(self, title: str) -> Part:
        part = self._run.parameters(title)
        if (probes := probes_behind(self._results)) is not None and part.table is not None:
            band = as_band(probes.intervals["corrected_lower"], probes.intervals["corrected_upper"], SIGNIFICANT)
            part.table = part.table.rename(columns={"90% band": "quasi-posterior's 90% band", "s.d.": "its s.d."})
            part.table.insert(1, band_heading(calibrated=True), band)
            part.notes += probes.notes
        return part

    def _shocks_off(self, title: str) -> Part:
        result = self._results.shocks_off(self._series, draws=SHOCKS_OFF_DRAWS)
        return self._run.publication.grid(title, "shocks_off", result, "{:.2f}")

    def _outline(self) -> Outline:
        run, series, regimes = self._run, self._series, bool(self._definition.regimes)
        return {
            "Estimates": (
                f"{CALIBRATED if self._calibrated else QUASI_POSTERIOR} "
                f"All but the parameters' are over {self._count} evenly spaced draws.",
                {"Parameters": self._parameters, "Priors and posteriors": run.priors_and_posteriors},
            ),
            "Term premium": (
                "",
                {
                    "Through history": _plot("term_premium"),
                    "By cause": _plot("decomposition"),
                    "Each shock's share": _table("shock_shares", "{:.1f}"),
                },
            ),
            "Fit to the moments": (
                run.publication.remark(),
                {
                    "Means and standard deviations": _table("moments", is_drawn=True, series=series),
                    "Campbell-Shiller slopes": _table("campbell_shiller", is_drawn=True),
                },
            ),
            "Diagnostics": (
                "",
                {
                    "Convergence": run.convergence,
                    "Traces": run.traces,
                    "Sensitivity": run.sensitivity,
                    "Euler errors": run.euler_errors,
                    "The run": run.settings,
                },
            ),
            "Fit through time": (
                "",
                {
                    "The data and the model": _plot("history"),
                    "Innovations": _plot("innovations"),
                    **({"Regimes": _plot("regime_probabilities", smoothed=True)} if regimes else {}),
                },
            ),
            "More results": (
                FEW_LIFETIMES if "utility" in self._definition.roles else "",
                {
                    "Functions of the parameters": _table("derived", SIGNIFICANT),
                    "The timing premium": _table("timing_premium", paths=LIFETIMES, draws=self._count),
                    "Risk-adjusted Campbell-Shiller slopes": _table("risk_adjusted_campbell_shiller"),
                    "News to expected inflation and to yields": _table("inflation_news"),
                    "One shock switched off at a time": self._shocks_off,
                    "R² on the principal components of yields": _table("spanning"),
                    "Real yields and risk premia": _table("real_yields"),
                    "Predictability of excess returns on equity": _table("equity_predictability", samples=SAMPLES),
                },
            ),
            "Impulse responses": (
                "To one s.d. The fans cover both draws and states.",
                {f"Shock {name}": _plot("impulse_responses", shock=name, series=series) for name in run.model.shocks},
            ),
        }

    def html(self, announce: Callable[[str], None] = lambda stage: None, cores: int | None = None) -> str:
        """`announce` hears of each stage as it begins."""
        outline, pictures = self._outline(), dict[str, Future[str]]()
        contents = {title: entry for _, parts in outline.values() for title, entry in parts.items()}
        shown = {title: entry for title, entry in contents.items() if isinstance(entry, _Shown)}

        def over_draws(title: str) -> Part:
            (request, form, is_drawn), result = shown[title], computing.result(title)
            part = (
                self._run.publication.table(title, request.method, result, form) if form else Part(title, result.notes)
            )
            if is_drawn:
                pictures[title] = computing.picture(result)
            return part

        announce(f"Solving the model at {self._count} draws")
        with workers(None, cores, -(-self._count // DRAWS_PER_PROCESS)) as pool:
            computing = Computing(self._results, self._count, {title: shown[title].request for title in shown}, pool)
            parts = {title: as_work(_attempt, title, make) for title, make in contents.items() if title not in shown}
            parts |= {title: _attempt(title, over_draws) for title in shown}
            announce("Plotting")
            for title, picture in pictures.items():
                parts[title].image = picture.result()
        sections = [
            Section(title, _merged([parts[name] for name in names]), lead) for title, (lead, names) in outline.items()
        ]
        run = self._run
        title = f"{run.model.name}, {span_of(run.objective.data.index)}"
        return render(title, run.verdict, sections, is_doubtful=bool(problems_of(run.posterior)))
