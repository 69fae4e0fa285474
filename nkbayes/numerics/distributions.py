"""The prior distributions: how users describe each, and its quantiles and density."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from nkbayes.support.errors import InputError, unknown
from nkbayes.support.files import as_number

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
    power: int = 1  # of the variable, that has the PyMC distribution


def _beta_shapes(mean: float, sd: float) -> tuple[float, float]:
    total = mean * (1 - mean) / sd**2 - 1
    return mean * total, (1 - mean) * total


def _root(falling: Callable[[float], float]) -> float:
    """Where a decreasing function of a positive number is zero."""
    from scipy.optimize import brentq

    return math.exp(brentq(lambda log_x: falling(math.exp(log_x)), -60.0, 30.0, xtol=1e-14))


def _root_inverse_gamma_shapes(mean: float, sd: float) -> tuple[float, float]:
    """The shape a and the scale b of x², from E[x²] = b/(a − 1) and E[x] = √b Γ(a − ½)/Γ(a)."""
    if math.isinf(sd):
        return 1.0, mean**2 / math.pi
    square = mean**2 + sd**2
    excess = _root(lambda e: mean * special.poch(e + 0.5, 0.5) - math.sqrt(square * e))
    return 1 + excess, square * excess


def _weibull_shapes(mean: float, sd: float) -> tuple[float, float]:
    shape = _root(lambda k: math.lgamma(1 + 2 / k) - 2 * math.lgamma(1 + 1 / k) - math.log1p((sd / mean) ** 2))
    return shape, mean / special.gamma(1 + 1 / shape)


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
    # Dynare's usual prior for a standard deviation: the square is inverse gamma.
    "inverse_gamma1": Family(
        ("mean", "sd"),
        _root_inverse_gamma_shapes,
        ("InverseGamma", "alpha", "beta"),
        (0.0, np.inf),
        lambda shape, scale, x: special.gammaincc(shape, np.divide(scale, x * np.abs(x))),
        lambda shape, scale, x: special.gammainc(shape, np.divide(scale, x * np.abs(x))),
        lambda shape, scale, p: np.sqrt(scale / special.gammainccinv(shape, p)),
        lambda shape, scale, p: np.sqrt(scale / special.gammaincinv(shape, p)),
        lambda shape, scale, x: _gamma_log_density(shape, scale, 1 / (x * x)) - 3 * np.log(x) + math.log(2),
        power=2,
    ),
    "weibull": Family(
        ("mean", "sd"),
        _weibull_shapes,
        ("Weibull", "alpha", "beta"),
        (0.0, np.inf),
        lambda shape, scale, x: -np.expm1(-np.power(x / scale, shape)),
        lambda shape, scale, x: np.exp(-np.power(x / scale, shape)),
        lambda shape, scale, p: scale * (-np.log1p(-p)) ** (1 / shape),
        lambda shape, scale, p: scale * (-np.log(p)) ** (1 / shape),
        lambda shape, scale, x: np.log(shape / x) + shape * np.log(x / scale) - np.power(x / scale, shape),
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
    """One parameter's distribution: shift + stretch · (a member of the family), cut to (lower, upper).

    An entry's `mean` and `sd` are those after the shift and the stretch, and before the cut.
    """

    entry: dict[str, Any]  # as a priors file gives it
    natural: tuple[float, float]
    lower: float
    upper: float
    shift: float = 0.0
    stretch: float = 1.0

    @classmethod
    def parse(cls, entry: Mapping[str, Any], where: str) -> "Prior":
        kind = entry.get("distribution")
        if kind is None:
            raise InputError(f"{where} needs a `distribution` ({', '.join(FAMILIES)}), or a `fixed` value.")
        if not isinstance(kind, str) or kind.strip().lower() not in FAMILIES:
            raise InputError(f"{where}: {unknown('distribution', kind, FAMILIES)}")
        kind = kind.strip().lower()
        family = FAMILIES[kind]
        movable = family.keys == ("mean", "sd") and family.support[0] == 0
        allowed = dict.fromkeys((*family.keys, "lower", "upper", *("shift", "stretch") * movable))
        for key in entry.keys() - {"distribution", *allowed}:
            raise InputError(f"{where}, a {kind} prior: {unknown('key', key, allowed)}")
        if not all(key in entry for key in family.keys):
            raise InputError(f"{where}: a {kind} prior needs `{family.keys[0]}` and `{family.keys[1]}`.")
        numbers = {key: as_number(entry[key], f"{where}, `{key}`") for key in allowed if key in entry}
        first, second = (numbers[key] for key in family.keys)
        shift, stretch = numbers.get("shift", 0.0), numbers.get("stretch", 1.0)
        if not (math.isfinite(shift) and 0 < stretch < np.inf):
            raise InputError(f"{where}: `shift` must be finite, and `stretch` finite and positive.")
        low, high = (shift + stretch * end for end in family.support)
        _check(kind, first, second, (low, high), where)
        try:
            natural = family.natural((first - shift) / stretch, second / stretch)
        except (ValueError, ArithmeticError):
            raise InputError(f"{where}: no {kind} prior can be fitted to {first:g} and {second:g}.") from None
        lower, upper = max(numbers.get("lower", -np.inf), low), min(numbers.get("upper", np.inf), high)
        prior = cls({"distribution": kind, **numbers}, natural, lower, upper, shift, stretch)
        if not (lower < upper and prior.mass > 1e-9):
            raise InputError(f"{where}: the prior has no mass between {lower:g} and {upper:g}.")
        return prior

    @property
    def family(self) -> Family:
        return FAMILIES[self.entry["distribution"]]

    def standardised(self, value: Any) -> Any:
        return (value - self.shift) / self.stretch

    @cached_property
    def cut(self) -> tuple[float, float]:
        """The mass that the limits remove, below and above."""
        # Clipped, since rounding may move an end of the support outside it.
        lower, upper = np.clip(self.standardised(np.array([self.lower, self.upper])), *self.family.support)
        with np.errstate(divide="ignore"):
            return self.family.cdf(*self.natural, lower), self.family.survival(*self.natural, upper)

    @cached_property
    def mass(self) -> float:
        return 1.0 - sum(self.cut)

    def log_density(self, value: Any) -> Any:
        return self.family.log_density(*self.natural, self.standardised(value)) - math.log(self.mass * self.stretch)

    def from_normal(self, score: float) -> float:
        """The quantile at the probability that a standard normal lies below `score`."""
        tail = self.mass * 0.5 * math.erfc(abs(score) / math.sqrt(2))
        if score < 0:
            return self.shift + self.stretch * self.family.from_below(*self.natural, self.cut[0] + tail)
        return self.shift + self.stretch * self.family.from_above(*self.natural, self.cut[1] + tail)

    def to_normal(self, value: Any) -> Any:
        value = self.standardised(value)
        below = (self.family.cdf(*self.natural, value) - self.cut[0]) / self.mass
        above = (self.family.survival(*self.natural, value) - self.cut[1]) / self.mass
        return np.where(below < above, special.ndtri(below), -special.ndtri(above))


def _check(kind: str, first: float, second: float, support: tuple[float, float], where: str) -> None:
    family = FAMILIES[kind]
    low, high = support
    if not low < first < high:
        raise InputError(f"{where}: `{family.keys[0]}` is {first:g}, but must lie between {low:g} and {high:g}.")
    least, greatest = (first if kind == "uniform" else 0.0), np.inf
    if kind == "beta":
        greatest = math.sqrt((first - low) * (high - first))
    if not (least < second < greatest or (second == np.inf and kind.startswith("inverse_gamma"))):
        raise InputError(
            f"{where}: `{family.keys[1]}` is {second:g}, but must lie between {least:g} and {greatest:.4g}."
        )
