"""Reads the statements that set up an estimation."""

import math

from lark import Token

from nkbayes.dynare.modfile import ModFile
from nkbayes.dynare.priors import read_estimate, settle
from nkbayes.dynare.scanner import Scanner, Statement
from nkbayes.dynare.source import Refusal

_OF_DATA = ("datafile", "first_obs", "nobs", "presample", "prefilter", "logdata", "endogenous_prior")
_CAUSES = {
    "trends are not supported. Write the observables in stationary form": "observation_trends unit_root_vars",
    "edits to earlier statements are not supported. Make the change where they stand": "estimated_params_remove",
    "it changes the likelihood in a way that is not supported": "heteroskedastic_shocks filter_initial_state varexobs",
}
_REFUSED = {keyword: cause for cause, keywords in _CAUSES.items() for keyword in keywords.split()}


def _varobs(file: ModFile, scanner: Scanner, keyword: str, statement: Statement) -> None:
    for name in statement.parse("declaration").children:
        if isinstance(name, Token):
            if name in file.estimation.observed:
                raise Refusal(f"{name} is observed twice.", name.line)
            file.estimation.observed.append(file.require(name, "var"))


def _estimated_params(file: ModFile, scanner: Scanner, keyword: str, heading: Statement) -> None:
    if "overwrite" in heading.text.lower():
        file.estimation.estimated.clear()
    scanner.read_block(keyword, heading, lambda row: read_estimate(file, keyword, row.parse("estimate"), row.line))


def _skip(file: ModFile, scanner: Scanner, keyword: str, heading: Statement) -> None:
    if keyword != "data":
        list(scanner.block(keyword))
    file.source.skip("computing commands", heading.line, keyword)


_HANDLERS = {
    "varobs": _varobs,
    **{f"estimated_params{ending}": _estimated_params for ending in ("", "_init", "_bounds")},
    **dict.fromkeys(("irf_calibration", "moment_calibration", "data"), _skip),
}


def take_statement(file: ModFile, scanner: Scanner) -> bool:
    """Read the scanner's next statement if it is about estimation, and say whether it was."""
    word, mark = scanner.opening()
    keyword = word.lower()
    if word in file.kinds and mark == ".":
        raise Refusal(f"{word}.prior and the like are not supported. Use estimated_params.")
    if mark or word in file.kinds:
        return False
    if keyword in _REFUSED:
        raise Refusal(f"{word}: {_REFUSED[keyword]}.")
    if keyword in _HANDLERS:
        text, line = scanner.statement()
        _HANDLERS[keyword](file, scanner, keyword, Statement(text[len(word) :], line))
    return keyword in _HANDLERS


def finish(file: ModFile) -> None:
    """What can be settled only once the whole file is read."""
    for name, entry in file.estimation.estimated.items():
        with file.source.at(entry.line):
            settle(name, entry)
            if math.isinf(entry.initial):
                raise Refusal(f"the initial value of {name} must be finite.")
    lines = {entry.target: entry.line for entry in file.estimation.estimated.values()}
    for target, line in ({target: size.line for target, size in file.sizes.items()} | lines).items():
        if len(target) == 3 and any(file.kinds[name] == "var" for name in target[1:]):
            with file.source.at(line):
                raise Refusal("measurement errors cannot be correlated. Write them as shocks in the model block.")
    for keyword, options, line in file.commands:
        if "dsge_var" in options:
            with file.source.at(line):
                raise Refusal("the option dsge_var is not supported: the likelihood here is the model's own.")
        if of_data := [option for option in options if option in _OF_DATA]:
            file.source.notice(line, f"these options of {keyword} are not applied: {', '.join(of_data)}.")
