"""Reads the statements that set up an estimation."""

import math
import re
from pathlib import Path
from typing import Any

from lark import Token

from nkbayes.dynare.estimation_options import APPLIED
from nkbayes.dynare.estimation_priors import PRIOR_STATEMENT, read_prior_statement
from nkbayes.dynare.modfile import ModFile
from nkbayes.dynare.options import Command, split_options
from nkbayes.dynare.priors import read_estimate, settle
from nkbayes.dynare.scanner import Scanner, Statement
from nkbayes.dynare.source import Refusal

_UNMET_BLOCKS = {
    "irf_calibration": "restrictions on the prior are not supported. Bound the parameters instead",
    "moment_calibration": "restrictions on the prior are not supported. Use the moment prior, or bounds",
    "heteroskedastic_shocks": "the shocks' sizes cannot change by period. Leave those periods empty in the data",
    "filter_initial_state": "the filter starts from the steady state. Use presample",
}
_EARLIER_COMMANDS = {
    "stoch_simul": {"loglinear"},
    "method_of_moments": set(),
    "calib_smoother": APPLIED,
}


def _is_over(file: ModFile) -> bool:
    """Whether this belongs to a later estimation than the one that is wanted."""
    return file.estimation.is_wanted and bool(file.commands)


def _varobs(file: ModFile, scanner: Scanner, keyword: str, statement: Statement) -> None:
    for name in statement.parse("declaration").children:
        if isinstance(name, Token):
            if name in file.estimation.observed:
                raise Refusal(f"{name} is observed twice.", name.line)
            file.estimation.observed.append(file.require(name, "var"))


def _estimated_params(file: ModFile, scanner: Scanner, keyword: str, heading: Statement) -> None:
    if _is_over(file):
        list(scanner.block(keyword))
        return
    if "overwrite" in heading.text.lower():
        file.estimation.estimated.clear()
    file.estimation.use_calibration |= "use_calibration" in heading.text.lower()
    scanner.read_block(keyword, heading, lambda row: read_estimate(file, keyword, row.parse("estimate"), row.line))


def _observation_trends(file: ModFile, scanner: Scanner, keyword: str, heading: Statement) -> None:
    def read(row: Statement) -> None:
        tree = row.parse("expression")
        if tree.data != "call" or len(tree.children) != 2:
            raise Refusal("expected VARIABLE (SLOPE).")
        name: Any = tree.children[0]
        if file.require(name, "var") in file.estimation.trends:
            raise Refusal(f"{name} has two trends.")
        file.estimation.trends[str(name)] = tree.children[1], row.line

    scanner.read_block(keyword, heading, read)


def _data(file: ModFile, scanner: Scanner, keyword: str, statement: Statement) -> None:
    if not _is_over(file):
        file.estimation.data = Command(keyword, split_options(statement)[0], statement.line)


def _set_time(file: ModFile, scanner: Scanner, keyword: str, statement: Statement) -> None:
    if not _is_over(file):
        file.estimation.first_period = statement.text.strip("() \t\n")


def _unit_root_vars(file: ModFile, scanner: Scanner, keyword: str, statement: Statement) -> None:
    file.estimation.inherited["diffuse_filter"] = ""  # which is all that it still means


def _unmet(file: ModFile, scanner: Scanner, keyword: str, heading: Statement) -> None:
    if keyword in _UNMET_BLOCKS:
        list(scanner.block(keyword))
    if not _is_over(file):
        cause = _UNMET_BLOCKS.get(keyword, "shocks cannot be observed. Set a variable equal to it, and observe that")
        file.estimation.unmet.append(f"{file.source.places[heading.line]}: {keyword}: {cause}.")


def _earlier_command(file: ModFile, scanner: Scanner, keyword: str, statement: Statement) -> None:
    """It fixes no value. But Dynare keeps its options, and some of them change the likelihood."""
    options = split_options(statement)[0]
    file.estimation.inherited |= {name: options[name] for name in _EARLIER_COMMANDS[keyword] if name in options}


_HANDLERS = {
    "varobs": _varobs,
    **{f"estimated_params{ending}": _estimated_params for ending in ("", "_init", "_bounds", "_remove")},
    "observation_trends": _observation_trends,
    "data": _data,
    "set_time": _set_time,
    "unit_root_vars": _unit_root_vars,
    **dict.fromkeys([*_UNMET_BLOCKS, "varexobs"], _unmet),
}
_AS_COMMAND = re.compile(r"data\s*\(\s*\w+\s*=(?!=)", re.IGNORECASE)  # and not as MATLAB's data(:, 1) = ...


def take_statement(file: ModFile, scanner: Scanner) -> bool:
    """Read the scanner's next statement if it is about estimation, and say whether it was."""
    word, mark = scanner.opening()
    keyword, is_ahead = word.lower(), all(command.keyword != "estimation" for command in file.commands)
    if (word in file.kinds and mark == ".") or scanner.looking_at(PRIOR_STATEMENT):
        statement = scanner.statement()
        if not _is_over(file):
            read_prior_statement(file, statement)
        return True
    handler = _HANDLERS.get(keyword)
    if keyword in _EARLIER_COMMANDS and file.estimation.is_wanted and is_ahead:
        handler = _earlier_command
    if handler is None or mark or word in file.kinds or (keyword == "data" and not scanner.looking_at(_AS_COMMAND)):
        return False
    text, line = scanner.statement()
    handler(file, scanner, keyword, Statement(text[len(word) :], line))
    return True


def finish(file: ModFile) -> None:
    """What can be settled only once the whole file is read."""
    setup = file.estimation
    for command in [command for command in file.commands if command.keyword == "estimation"][:1]:
        command.options.update(setup.inherited | command.options)
    for name, entry in setup.estimated.items():
        with file.source.at(entry.line):
            settle(name, entry)
            if math.isinf(entry.initial):
                raise Refusal(f"the initial value of {name} must be finite.")
    path = Path(file.source.path).expanduser()
    if (script := path.with_name(f"{path.stem}_prior_restrictions.m")).exists():
        setup.unmet.append(f"{script}: it changes the prior, and is never run. Put it in the priors, and remove it.")
