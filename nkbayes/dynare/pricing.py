"""What a .mod file cannot say, and an option can: its discount factor, and the yields that are observed."""

from collections.abc import Mapping

from lark import Tree

from nkbayes.dynare.modfile import ModFile
from nkbayes.dynare.scanner import Statement
from nkbayes.dynare.source import Refusal
from nkbayes.dynare.timing import Timing
from nkbayes.dynare.trends import without_trends
from nkbayes.equations.declarations import Equations
from nkbayes.equations.definition import number_within
from nkbayes.equations.expression import Formula
from nkbayes.solvers.yield_curve import parse
from nkbayes.support.errors import InputError


def _as_realised(file: ModFile, m: Equations, timing: Timing, tree: Tree) -> Formula:
    """Of a discount factor with no lead. A file defines it as today's, or else as the expectation of tomorrow's."""
    sides = [equation.sides for equation in file.equations if len(equation.sides) == 2]
    definitions = [pair[1 - k] for pair in sides for k in (0, 1) if pair[k] == tree]
    horizons = [max(timing.horizon(definition), 0) for definition in definitions]
    if set(horizons) == {0}:
        return m.lead(timing.value(tree))
    if horizons != [1]:
        raise Refusal("it must run from this period to the next, so write next period's variables with (+1).")
    return timing.value(definitions[0])


def _to_next_period(file: ModFile, m: Equations, timing: Timing, name: str, text: str) -> Formula:
    tree = Statement(text.strip().removesuffix(";"), 0).parse("expression")
    tree = without_trends(file, tree)
    formula, horizon = timing.value(tree), timing.horizon(tree)
    if horizon > 1:
        raise Refusal("it must run from this period to the next, so it can have no lead beyond (+1).")
    if horizon:
        return formula
    return m.lead(formula) if name == "inflation" else _as_realised(file, m, timing, tree)


def write_pricing(file: ModFile, m: Equations, timing: Timing) -> None:
    pricing = file.estimation.pricing
    if pricing.discount_factor is None and (pricing.inflation or pricing.observe):
        raise InputError("Inflation and observed yields serve the yield curve, so name the discount factor too.")
    for declare, name in ((m.discount_factor, "discount_factor"), (m.inflation, "inflation")):
        if (text := getattr(pricing, name)) is not None:
            try:
                declare(_to_next_period(file, m, timing, name, str(text)))
            except Refusal as refusal:
                raise InputError(f"The {name.replace('_', ' ')} {text!r} of {file.source.path}: {refusal}") from None
    if not isinstance(pricing.observe, Mapping | None):
        raise InputError("Give the observed yields with the s.d. of their errors, as in {'yield_10y': 0.2}.")
    for name, sd in (pricing.observe or {}).items():
        if name in file.kinds:
            raise InputError(f"{name} is declared in {file.source.path}. Observe it with varobs, or rename it there.")
        if parse(name) is None:
            raise InputError(f"{name!r} is not a series of the yield curve, such as yield_3m or yield_10y.")
        size = number_within(f"The s.d. of the error in {name}", sd, "[0, inf)")
        m.observe(name, error_sd=m.parameter(f"stderr_{name}", size, "[0, inf)", estimate=False) if size else 0.0)
