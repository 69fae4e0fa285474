"""Priors in Dynare's other syntax: `alpha.prior(shape=beta, ...)`, `std(e).prior(...)` and `alpha.options(...)`."""

import math
import re

from lark import Token

from nkbayes.dynare.arithmetic import evaluate
from nkbayes.dynare.estimation_setup import Estimated
from nkbayes.dynare.modfile import ModFile
from nkbayes.dynare.options import split_options
from nkbayes.dynare.priors import SHAPES
from nkbayes.dynare.scanner import Statement
from nkbayes.dynare.source import Refusal
from nkbayes.support.errors import unknown

PRIOR_STATEMENT = re.compile(r"((std|corr)\s*\([\w\s,]*\)|\[[\w\s,]*\])\s*\.\s*\w", re.IGNORECASE)

_PARTS = re.compile(
    r"(?:std\s*\((?P<stderr>\s*\w+\s*)\)|corr\s*\((?P<corr>\s*\w+\s*,\s*\w+\s*)\)|(?P<parameter>\w+))"
    r"\s*\.\s*(?P<what>prior|options)(?=\s*\()",
    re.IGNORECASE,
)
_OPTIONS = {
    "prior": ("shape", "mean", "stdev", "variance", "domain", "shift", "truncate"),
    "options": ("init", "bounds", "jscale"),
}


def read_prior_statement(file: ModFile, statement: Statement) -> None:
    parts = _PARTS.match(statement.text)
    if parts is None:
        raise Refusal("priors for subsamples, joint priors and copies of priors are not supported.")
    kind = next(kind for kind in ("stderr", "corr", "parameter") if parts[kind])
    target = file.target(kind, *(Token("NAME", name.strip(), line=statement.line) for name in parts[kind].split(",")))
    what, (options, _) = parts["what"].lower(), split_options(Statement(statement.text[parts.end() :], statement.line))
    for option in options.keys() - _OPTIONS[what]:
        raise Refusal(f"{option} is not supported here. What is: {', '.join(_OPTIONS[what])}.")

    def number(text: str | None) -> float:
        return math.nan if text is None else evaluate(Statement(text, statement.line).parse("expression"), file.values)

    def ends(option: str, otherwise: tuple[float, float]) -> tuple[float, float]:
        if option not in options:
            return otherwise
        texts = options[option].strip("[] \n").replace(",", " ").split()
        if len(texts) != 2:
            raise Refusal(f"{option} takes two numbers, as in [0, 1].")
        return number(texts[0]), number(texts[1])

    blank = Estimated(target, statement.line, math.nan, (math.nan, math.nan))
    entry = file.estimation.estimated.setdefault(file.parameter_name(target), blank)
    entry.bounds = ends("bounds", ends("truncate", entry.bounds))
    if what == "options":
        entry.initial = number(options["init"]) if "init" in options else entry.initial
        return
    shapes = {name.removesuffix("_pdf"): shape for name, shape in SHAPES.items()}
    if (shape := options.get("shape", "").lower()) not in shapes:
        raise Refusal(str(unknown("prior shape", shape, shapes)))
    variance = number(options.get("variance"))
    sd = math.sqrt(variance) if variance >= 0 else number(options.get("stdev"))
    entry.shape, entry.line = shapes[shape], statement.line
    entry.hyperparameters = (number(options.get("mean")), sd, *ends("domain", (number(options.get("shift")), math.nan)))
