"""Which moments the prior matches: the sets, and how users name them."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import combinations, starmap
from typing import Any

from nkbayes.core.model_moments import Combination, Moment, campbell_shiller_moments, series_in
from nkbayes.equations.definition import Definition
from nkbayes.equations.system import TREND
from nkbayes.solvers.yield_curve import HOLDING, longest_observed_yield, years_from_two
from nkbayes.support.errors import InputError, unknown


def _mean(name: str) -> dict[str, Moment]:
    return {f"mean({name})": Moment({(name, 0): 1.0})}


def _square(name: str) -> dict[str, Moment]:
    return {f"square({name})": Moment({(name, 0): 1.0}, {(name, 0): 1.0})}


def _product(first: str, second: str, lag: int = 0) -> dict[str, Moment]:
    """Of `first` with `second`, `lag` quarters earlier, uncentred."""
    if first == second and not lag:
        return _square(first)
    name = f"product({first}, {second}, {lag})" if lag else f"product({', '.join(sorted([first, second]))})"
    return {name: Moment({(first, lag): 1.0}, {(second, 0): 1.0}, window=lag)}


def _mean_of_sum(model: Definition, text: str) -> dict[str, Moment]:
    """From text such as "2 * yield_2y - yield_3m - yield_10y" or "x / 2 + y / 2"."""
    number, weights = r"\d+\.?\d*", Combination()
    for piece in re.split(r"(?<=.)(?=[+-])", text.strip()):
        parts = re.fullmatch(rf"([+-]?)\s*(?:({number})\s*\*)?\s*(.*?)\s*(?:/\s*({number}))?\s*", piece, re.DOTALL)
        assert parts is not None
        sign, factor, name, divisor = parts.groups()
        if name not in model.observables:
            raise unknown("observable", name, model.observables)
        if not float(divisor or 1):
            raise InputError(f"mean({text}) divides by zero.")
        weights[name, 0] = weights.get((name, 0), 0.0) + float(sign + (factor or "1")) / float(divisor or 1)
    return {f"mean({text})": Moment(weights)}


def _required(model: Definition) -> list[str]:
    return [name for name in model.observables if name not in model.optional]


def _means(model: Definition) -> dict[str, Moment]:
    return _joined(_mean(name) for name in _required(model) if model.observables[name].match_mean)


def _campbell_shiller(model: Definition) -> dict[str, Moment]:
    longest = longest_observed_yield(model)
    if longest < 2 * HOLDING:
        raise InputError("The 'CS' moments need a model that observes a yield of two years or more.")
    return campbell_shiller_moments(years_from_two(longest))


def _covariance(first: str, second: str, lag: int = 0) -> dict[str, Moment]:
    """Of `first` with `second`, `lag` quarters earlier."""
    if first == second:
        name = f"autocovariance({first}, {lag})" if lag else f"variance({first})"
    else:
        name = f"covariance({first}, {second}, {lag})" if lag else f"covariance({', '.join(sorted([first, second]))})"
    return {name: Moment({(first, lag): 1.0}, {(second, 0): 1.0}, centred=True, window=lag, as_observed=True)}


def _joined(parts: Iterable[dict[str, Moment]]) -> dict[str, Moment]:
    return {name: moment for part in parts for name, moment in part.items()}


def _variances(names: Sequence[str]) -> dict[str, Moment]:
    return _joined(_covariance(name, name) for name in names)


def _autocovariances(model: Definition, lags: int = 1) -> dict[str, Moment]:
    return _joined(_covariance(name, name, lag) for lag in range(1, lags + 1) for name in _required(model))


def _autoproducts(model: Definition, lags: int = 1) -> dict[str, Moment]:
    return _joined(_product(name, name, lag) for lag in range(1, lags + 1) for name in _required(model))


# Sets over all the observables or, in brackets after the set's name, over some of them.
OVER_OBSERVABLES: dict[str, Callable[[Sequence[str]], dict[str, Moment]]] = {
    "variances": _variances,
    "covariances": lambda names: _joined(starmap(_covariance, combinations(names, 2))),
    "products": lambda names: _joined(starmap(_product, combinations(names, 2))),
    "dynare": lambda names: {name: moment._replace(joint=True) for name, moment in _variances(names).items()},
}
OVER_LAGS = {"autocovariances": _autocovariances, "autoproducts": _autoproducts}
SETS: dict[str, Callable[[Definition], dict[str, Moment]]] = {
    "M": lambda model: _means(model) | _joined(map(_square, _required(model))),
    "CS": _campbell_shiller,
    "means": _means,
    **OVER_LAGS,
    "none": lambda model: {},
}
# By name: what makes the moment, how many observables it takes, and whether a lag may follow them.
SINGLES: dict[str, tuple[Callable[..., dict[str, Moment]], int, bool]] = {
    "mean": (_mean, 1, False),
    "square": (_square, 1, False),
    "variance": (lambda name: _covariance(name, name), 1, False),
    "covariance": (_covariance, 2, True),
    "product": (_product, 2, True),
    "autocovariance": (lambda name, lag=1: _covariance(name, name, lag), 1, True),
}


def default_moments(model: Definition) -> str:
    return "M+CS" if longest_observed_yield(model) >= 2 * HOLDING else "M"


def as_specification(moments: str | Sequence[str] | None) -> str:
    """One string, which is how a run records its moments."""
    if isinstance(moments, list | tuple) and all(isinstance(term, str) for term in moments):
        moments = "+".join(moments)
    if not isinstance(moments, str | None):
        raise InputError(f"Give moments by name, as in 'M+CS' or ['means', 'variance(x)'], not as {moments!r:.80}.")
    return (moments or "none").strip()


def chosen_moments(model: Definition, own: Mapping[str, Any], moments: str | Sequence[str] | None) -> str:
    """Likewise, but "default" stands for those in the model's `own` objective, or else the usual ones."""
    if as_specification(moments) == "default":
        moments = own.get("moments", default_moments(model))
    return as_specification(moments)


def _lag(text: str, term: str) -> int:
    if not re.fullmatch(r"[1-9]\d{0,2}", text):
        raise InputError(f"The lag in {term!r} must be a whole number of quarters, from 1 to 999.")
    return int(text)


def _term(model: Definition, term: str) -> dict[str, Moment]:
    if term in SETS:
        return SETS[term](model)
    if term in OVER_OBSERVABLES:
        return OVER_OBSERVABLES[term](_required(model))
    call = re.fullmatch(r"(\w+)\s*\((.*)\)", term)
    if not call or call[1] not in SINGLES | OVER_LAGS | OVER_OBSERVABLES:
        raise unknown("moment set", term, [*SETS, *OVER_OBSERVABLES, "M+CS", *(f"{kind}(...)" for kind in SINGLES)])
    if call[1] in OVER_LAGS:
        return OVER_LAGS[call[1]](model, _lag(call[2].strip(), term))
    arguments = [argument.strip() for argument in call[2].split(",")]
    if call[1] == "mean" and len(arguments) == 1 and arguments[0] not in model.observables:
        return _mean_of_sum(model, arguments[0])
    make, count, takes_lag = SINGLES.get(call[1]) or (
        lambda *names: OVER_OBSERVABLES[call[1]](names),
        len(arguments),
        False,
    )
    if not count <= len(arguments) <= count + takes_lag:
        form = ", ".join(["OBSERVABLE"] * count) + "[, LAG]" * takes_lag
        raise InputError(f"Write {call[1]}({form}), not {term!r}.")
    for name in arguments[:count]:
        if name not in model.observables:
            raise unknown("observable", name, model.observables)
    return make(*arguments[:count], *(_lag(text, term) for text in arguments[count:]))


def moments_named(model: Definition, specification: str | Sequence[str]) -> dict[str, Moment]:
    """From sets and single moments joined by +, such as "M+CS" or "means+autocovariance(inflation, 4)"."""
    terms = [term.strip() for term in re.split(r"\+(?![^(]*\))", as_specification(specification))]
    parts = [_term(model, term) for term in terms]
    joint = {name: moment for part in parts for name, moment in part.items() if moment.joint}
    for name in series_in(_joined(parts)):
        if TREND + name in model.roles:
            raise InputError(f"{name} has a trend, and so no moments. Match those of other series, or use 'none'.")
    return _joined(parts) | joint
