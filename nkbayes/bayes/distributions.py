"""The prior distributions: how users describe each, and its quantiles and density."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from nkbayes.errors import InputError, unknown
from nkbayes.files import as_number

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


class Family(NamedTuple):
    """Its functions take the two natural parameters first. Both tails are given, since 1 − p loses digits."""

    keys: tuple[str, str]
    natural: Callable[[float, float], tuple[float, float]]
    pymc: tuple[str, str, str]  # the class, and its names for the natural parameters
    support: tuple[float, float]
    cdf: Callable[..., Any]
    survival: Callable[..., Any]
    from_below: Callable[..., Any]
    from_above: Callable[..., Any]
    log_density: Callable[..., Any]


def _beta_shapes(mean: float, sd: float) -> tuple[float, float]:
    total = mean * (1 - mean) / sd**2 - 1
    return mean * total, (1 - mean) * total


def _normal_log_density(mean: float, sd: float, x: Any) -> Any:
    return -0.5 * ((x - mean) / sd) ** 2 - np.log(sd) - LOG_ROOT_2PI


def _gamma_log_density(shape: float, rate: float, x: Any) -> Any:
    return shape * np.log(rate * x) - np.log(x) - rate * x - special.gammaln(shape)


FAMILIES = {
    "normal": Family(
        ("mean", "sd"),
        lambda mean, sd: (mean, sd),
        ("Normal", "mu", "sigma"),
        (-np.inf, np.inf),
        lambda mean, sd, x: special.ndtr((x - mean) / sd),
        lambda mean, sd, x: special.ndtr((mean - x) / sd),
        lambda mean, sd, p: mean + sd * special.ndtri(p),
        lambda mean, sd, p: mean - sd * special.ndtri(p),
        _normal_log_density,
    ),
    "lognormal": Family(
        ("median", "log_sd"),
        lambda median, log_sd: (math.log(median), log_sd),
        ("LogNormal", "mu", "sigma"),
        (0.0, np.inf),
        lambda mean, sd, x: special.ndtr((np.log(x) - mean) / sd),
        lambda mean, sd, x: special.ndtr((mean - np.log(x)) / sd),
        lambda mean, sd, p: np.exp(mean + sd * special.ndtri(p)),
        lambda mean, sd, p: np.exp(mean - sd * special.ndtri(p)),
        lambda mean, sd, x: _normal_log_density(mean, sd, np.log(x)) - np.log(x),
    ),
    "beta": Family(
        ("mean", "sd"),
        _beta_shapes,
        ("Beta", "alpha", "beta"),
        (0.0, 1.0),
        special.betainc,
        special.betaincc,
        special.betaincinv,
        special.betainccinv,
        lambda a, b, x: (a - 1) * np.log(x) + (b - 1) * np.log1p(-x) - special.betaln(a, b),
    ),
    "gamma": Family(
        ("mean", "sd"),
        lambda mean, sd: ((mean / sd) ** 2, mean / sd**2),
        ("Gamma", "alpha", "beta"),
        (0.0, np.inf),
        lambda shape, rate, x: special.gammainc(shape, rate * x),
        lambda shape, rate, x: special.gammaincc(shape, rate * x),
        lambda shape, rate, p: special.gammaincinv(shape, p) / rate,
        lambda shape, rate, p: special.gammainccinv(shape, p) / rate,
        _gamma_log_density,
    ),
    "inverse_gamma": Family(
        ("mean", "sd"),
        lambda mean, sd: ((mean / sd) ** 2 + 2, mean * ((mean / sd) ** 2 + 1)),
        ("InverseGamma", "alpha", "beta"),
        (0.0, np.inf),
        lambda shape, scale, x: special.gammaincc(shape, np.divide(scale, x)),
        lambda shape, scale, x: special.gammainc(shape, np.divide(scale, x)),
        lambda shape, scale, p: scale / special.gammainccinv(shape, p),
        lambda shape, scale, p: scale / special.gammaincinv(shape, p),
        lambda shape, scale, x: _gamma_log_density(shape, scale, 1 / x) - 2 * np.log(x),
    ),
    "uniform": Family(
        ("lower", "upper"),
        lambda lower, upper: (lower, upper),
        ("Uniform", "lower", "upper"),
        (-np.inf, np.inf),
        lambda lower, upper, x: (x - lower) / (upper - lower),
        lambda lower, upper, x: (upper - x) / (upper - lower),
        lambda lower, upper, p: lower + p * (upper - lower),
        lambda lower, upper, p: upper - p * (upper - lower),
        lambda lower, upper, x: 0.0 * x - np.log(upper - lower),
    ),
}


@dataclass(frozen=True)
class Prior:
    """One parameter's distribution, cut to (lower, upper)."""

    entry: dict[str, Any]  # as a priors file gives it
    natural: tuple[float, float]
    lower: float
    upper: float

    @classmethod
    def parse(cls, entry: Mapping[str, Any], where: str) -> "Prior":
        kind = entry.get("distribution")
        if kind is None:
            raise InputError(f"{where} needs a `distribution` ({', '.join(FAMILIES)}), or a `fixed` value.")
        if not isinstance(kind, str) or kind.strip().lower() not in FAMILIES:
            raise InputError(f"{where}: {unknown('distribution', kind, FAMILIES)}")
        kind = kind.strip().lower()
        family = FAMILIES[kind]
        allowed = dict.fromkeys((*family.keys, "lower", "upper"))
        for key in entry.keys() - {"distribution", *allowed}:
            raise InputError(f"{where}, a {kind} prior: {unknown('key', key, allowed)}")
        if not all(key in entry for key in family.keys):
            raise InputError(f"{where}: a {kind} prior needs `{family.keys[0]}` and `{family.keys[1]}`.")
        numbers = {key: as_number(entry[key], f"{where}, `{key}`") for key in allowed if key in entry}
        _check(kind, *(numbers[key] for key in family.keys), where)
        lower = max(numbers.get("lower", -np.inf), family.support[0])
        upper = min(numbers.get("upper", np.inf), family.support[1])
        prior = cls({"distribution": kind, **numbers}, family.natural(*(numbers[key] for key in family.keys)), lower, upper)
        if not (lower < upper and prior.mass > 1e-9):
            raise InputError(f"{where}: the prior has no mass between {lower:g} and {upper:g}.")
        return prior

    @property
    def family(self) -> Family:
        return FAMILIES[self.entry["distribution"]]

    @cached_property
    def cut(self) -> tuple[float, float]:
        """The mass that the limits remove, below and above."""
        with np.errstate(divide="ignore"):
            return self.family.cdf(*self.natural, self.lower), self.family.survival(*self.natural, self.upper)

    @cached_property
    def mass(self) -> float:
        return 1.0 - sum(self.cut)

    def log_density(self, value: Any) -> Any:
        return self.family.log_density(*self.natural, value) - math.log(self.mass)

    def from_normal(self, score: float) -> float:
        """The quantile at the probability that a standard normal lies below `score`."""
        tail = self.mass * 0.5 * math.erfc(abs(score) / math.sqrt(2))
        if score < 0:
            return self.family.from_below(*self.natural, self.cut[0] + tail)
        return self.family.from_above(*self.natural, self.cut[1] + tail)

    def to_normal(self, value: Any) -> Any:
        below = (self.family.cdf(*self.natural, value) - self.cut[0]) / self.mass
        above = (self.family.survival(*self.natural, value) - self.cut[1]) / self.mass
        return np.where(below < above, special.ndtri(below), -special.ndtri(above))


def _check(kind: str, first: float, second: float, where: str) -> None:
    family = FAMILIES[kind]
    low, high = family.support
    if not low < first < high:
        raise InputError(f"{where}: `{family.keys[0]}` is {first:g}, but must lie between {low:g} and {high:g}.")
    least, greatest = (first if kind == "uniform" else 0.0), np.inf
    if kind == "beta":
        greatest = math.sqrt(first * (1 - first))
    if not least < second < greatest:
        raise InputError(f"{where}: `{family.keys[1]}` is {second:g}, but must lie between {least:g} and {greatest:.4g}.")
