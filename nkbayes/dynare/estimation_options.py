"""The options of `estimation`, as Dynare 6 means them."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from nkbayes.dynare.arithmetic import evaluate
from nkbayes.dynare.modfile import ModFile
from nkbayes.dynare.options import Command
from nkbayes.dynare.scanner import Statement
from nkbayes.dynare.source import Refusal

_OF_SAMPLE = {"datafile", "xls_sheet", "xls_range", "first_obs", "nobs", "prefilter", "loglinear", "logdata"}
_OF_OBJECTIVE = {"presample", "lik_init", "diffuse_filter", "kalman_algo", "conditional_likelihood", "endogenous_prior"}
APPLIED = _OF_SAMPLE | _OF_OBJECTIVE | {"order", "mode_file", "prior_trunc"}
REFUSED = {
    "dsge_var": "the likelihood here is the model's own",
    "heteroskedastic_filter": "the shocks' sizes cannot change by period",
    "harvey_scale_factor": "with lik_init=2 the states start with a variance of 10",
}
# These choose how Dynare computes the posterior, or what it shows of it.
_OF_NO_ACCOUNT = re.compile(
    r"(mh|mode|posterior|mcmc|load|filter|filtered|smooth(er|ed)|lyapunov|sylvester|dr|particle|resampling|proposal"
    r"|keep_kalman|irf|graph|consider|analytic_derivation|geweke|raftery_lewis|brooks_gelman|no|taper|emas)(_\w+)?"
    r"|\w+_(tol|sig|optimizer)|no(graph|display|diagnostic|print|moments|corr|decomposition|functions|constant)"
    r"|optim|tex|plot_priors|forecast|bayesian_irf|relative_irf|moments_varendo|sub_draws|cova_compute|ar|dirname"
    r"|conditional_variance_decomposition|contemporaneous_correlation|selected_variables_only|solve_algo|aim_solver"
    r"|fast_kalman_filter|use_univariate_filters_if_singularity_is_detected|rescale_prediction_error_covariance"
    r"|number_of_particles|distribution_approximation|cpf_weights|nonlinear_filter_initialization|pruning|lik_algo"
    r"|k_order_solver|huge_number|use_penalized_objective_for_hessian|additional_optimizer_steps|updated_covariance"
    r"|state_uncertainty|dsge_varlag|constant|print|qz_zero_threshold|optimizer"
)
_FILTER_STARTS = {1: "stationary", 2: "wide", 3: "diffuse"}
_DATA_SUFFIXES = (".m", ".mat", ".csv", ".xls", ".xlsx")
_DATE = re.compile(r"\d+(?:[ya]|[qm]\d+)", re.IGNORECASE)


class Sample(NamedTuple):
    """Which data, and what is done to them. A period is a row, counted from 1, or a date."""

    place: str  # of the command, for messages
    file: Path | None = None  # perhaps without its suffix
    sheet: str | None = None
    cells: str | None = None
    first: int | str = 1
    last: str | None = None
    length: int | None = None
    takes_logs: bool = False
    demeans: bool = False
    first_period: str | None = None  # of data that have no dates

    def found(self) -> list[Path]:
        """The files that its name may stand for."""
        if self.file is None:
            return []
        suffixes = [""] if self.file.suffix.lower() in _DATA_SUFFIXES else ["", *_DATA_SUFFIXES]
        return [path for suffix in suffixes if (path := Path(f"{self.file}{suffix}")).is_file()]


def command_of(file: ModFile) -> Command | None:
    """The first `estimation`."""
    return next((command for command in file.commands if command.keyword == "estimation"), None)


def _is_on(options: Mapping[str, str], name: str) -> bool:
    return options.get(name, "0").lower() not in ("0", "false")


def unquoted(options: Mapping[str, str], name: str) -> str | None:
    return options[name].strip("'\"") if name in options else None


def beside(file: ModFile, name: str) -> Path:
    """Dynare runs in the folder of the .mod file."""
    return Path(file.source.path).expanduser().parent / name.replace("\\", "/")


def number(file: ModFile, command: Command, name: str, default: float) -> float:
    if name not in command.options:
        return default
    if command.options[name].startswith("["):
        raise Refusal(f"{name} takes one number here: recursive and rolling estimation are not supported.")
    return evaluate(Statement(command.options[name], command.line).parse("expression"), file.values)


def _whole(file: ModFile, command: Command, name: str, default: int, least: int = 1) -> int:
    value = float(number(file, command, name, default))
    if not (value.is_integer() and value >= least):
        raise Refusal(f"{name} must be a whole number, at least {least}, not {command.options[name]}.")
    return int(value)


def sample_of(file: ModFile, estimation: Command) -> Sample:
    """From the command's own options or, if it names no file, from those of `data`."""
    command = estimation if "datafile" in estimation.options else file.estimation.data or estimation
    options, first = command.options, command.options.get("first_obs", "")
    with file.source.at(command.line):
        name = unquoted(options, "datafile") or unquoted(options, "file")
        return Sample(
            str(file.source.places[command.line]),
            beside(file, name) if name else None,
            unquoted(options, "xls_sheet"),
            unquoted(options, "xls_range"),
            first if _DATE.fullmatch(first) else _whole(file, command, "first_obs", 1),
            options.get("last_obs"),
            _whole(file, command, "nobs", 1) if "nobs" in options else None,
            _is_on(estimation.options, "loglinear") and not _is_on(estimation.options, "logdata"),
            _is_on(estimation.options, "prefilter"),
            file.estimation.first_period,
        )


def _filter_start(file: ModFile, command: Command) -> str:
    start = _whole(file, command, "lik_init", 1)
    if _is_on(command.options, "diffuse_filter") or _whole(file, command, "kalman_algo", 0, 0) > 2:
        if start == 2:
            raise Refusal("lik_init=2 contradicts the diffuse filter. Choose one.")
        start = 3
    if start not in _FILTER_STARTS:
        raise Refusal(f"lik_init={start} is not supported. Use 1, 2 or 3.")
    return "steady" if _is_on(command.options, "conditional_likelihood") else _FILTER_STARTS[start]


def objective_of(file: ModFile, command: Command) -> dict[str, Any]:
    """The arguments of `Objective` that give the ordinary posterior."""
    with file.source.at(command.line):
        return {
            "moments": "dynare" if _is_on(command.options, "endogenous_prior") else "none",
            "likelihood_weight": 1.0,
            "presample": _whole(file, command, "presample", 0, 0),
            "filter_start": _filter_start(file, command),
        }


def order_of(file: ModFile, command: Command) -> int:
    with file.source.at(command.line):
        return _whole(file, command, "order", 1)


def unmet(file: ModFile, command: Command) -> list[str]:
    """All that would change the posterior and is out of reach."""
    place, refused = file.source.places[command.line], [name for name in REFUSED if _is_on(command.options, name)]
    causes = [f"{place}: {name} is not supported: {REFUSED[name]}." for name in refused]
    return file.estimation.unmet + causes


def unknown_options(command: Command) -> list[str]:
    return [name for name in command.options if name not in {*APPLIED, *REFUSED} and not _OF_NO_ACCOUNT.fullmatch(name)]


def changes_to_data(command: Command) -> list[str]:
    """The options that cut or change the data."""
    idle = {"first_obs": "1"}
    names = ["first_obs", "nobs", "prefilter", *["loglinear"] * (not _is_on(command.options, "logdata"))]
    return [name for name in names if _is_on(command.options, name) and command.options[name] != idle.get(name)]
