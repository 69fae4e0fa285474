"""`estimated_params`, with the meaning that Dynare gives each prior shape."""

import math
from collections.abc import Iterable
from typing import Any

from lark import Tree
from scipy.special import ndtri

from nkbayes.dynare.arithmetic import evaluate
from nkbayes.dynare.estimation_setup import Estimated
from nkbayes.dynare.modfile import ModFile
from nkbayes.dynare.source import Refusal
from nkbayes.numerics.distributions import Prior
from nkbayes.support.errors import InputError, unknown

SHAPES = {
    "normal_pdf": "normal",
    "beta_pdf": "beta",
    "gamma_pdf": "gamma",
    "inv_gamma_pdf": "inverse_gamma1",
    "inv_gamma1_pdf": "inverse_gamma1",
    "inv_gamma2_pdf": "inverse_gamma",
    "uniform_pdf": "uniform",
    "weibull_pdf": "weibull",
}
_NATURAL_BOUNDS = {"parameter": (-math.inf, math.inf), "stderr": (0.0, math.inf), "corr": (-1.0, 1.0)}


def _given(value: float, otherwise: float) -> float:
    return otherwise if math.isnan(value) else value


def _shape(field: Tree | None, file: ModFile) -> str | None:
    word = str(field.children[0]) if field is not None and field.data == "name" else ""
    if not word.lower().endswith("_pdf") or word in file.values:
        return None
    if word.lower() not in SHAPES:
        raise Refusal(str(unknown("prior shape", word, SHAPES)))
    return SHAPES[word.lower()]


def read_estimate(file: ModFile, block: str, statement: Tree, line: int) -> None:
    """One line of `estimated_params`, `estimated_params_init` or `estimated_params_bounds`."""
    subject, *fields = statement.children
    names: list[Any] = subject.children
    target = file.target(subject.data, *names)
    name = file.parameter_name(target)
    shapes = [_shape(field, file) for field in fields]
    numbers = [
        math.nan if field is None or shape else evaluate(field, file.values)
        for field, shape in zip(fields, shapes, strict=True)
    ]
    if block != "estimated_params":
        count = {"init": 1, "bounds": 2, "remove": 0}[block.rpartition("_")[2]]
        if name not in file.estimation.estimated or len(numbers) != count:
            raise Refusal(f"{block} takes a name from estimated_params, and {count} number(s).")
        if count == 0:
            del file.estimation.estimated[name]
        elif count == 1:
            file.estimation.estimated[name].initial = numbers[0]
        else:
            file.estimation.estimated[name].bounds = numbers[0], numbers[1]
        return

    at = next((k for k, shape in enumerate(shapes) if shape), len(shapes))
    before, after = numbers[:at], numbers[at + 1 :]
    if name in file.estimation.estimated:
        raise Refusal(f"{name} is estimated twice.")
    if len(before) not in (0, 1, 3) or (any(shapes) and not 2 <= len(after) <= 5):
        raise Refusal("expected NAME [, INITIAL [, LOWER, UPPER]] [, SHAPE, MEAN, SD [, THIRD [, FOURTH [, SCALE]]]].")
    initial, lower, upper, *_ = before + [math.nan] * 3
    shape = shapes[at] if any(shapes) else None
    file.estimation.estimated[name] = Estimated(
        target, line, initial, (lower, upper), shape, (*after, math.nan, math.nan)[:4]
    )


def _distribution(shape: str, mean: float, sd: float, third: float, fourth: float) -> dict[str, Any]:
    if shape == "uniform":
        if math.isnan(third) or math.isnan(fourth):
            return {"lower": mean - math.sqrt(3) * sd, "upper": mean + math.sqrt(3) * sd}
        if not (math.isnan(mean) and math.isnan(sd)):
            raise Refusal("a uniform prior takes its two ends, or its mean and s.d., but not both.")
        return {"lower": third, "upper": fourth}
    if shape == "normal":
        return {"mean": mean, "sd": sd, "lower": _given(third, -math.inf), "upper": _given(fourth, math.inf)}
    shift = _given(third, 0.0)
    stretch = _given(fourth, 1.0) - shift if shape == "beta" else 1.0
    return (
        {"mean": mean, "sd": sd} | ({"shift": shift} if shift else {}) | ({"stretch": stretch} if stretch != 1 else {})
    )


def settle(name: str, entry: Estimated) -> None:
    """Fill in the prior, as a priors file would give it, and its mean."""
    least, greatest = _NATURAL_BOUNDS[entry.target[0]]
    lower, upper = (
        max(_given(entry.bounds[0], least), least),
        min(_given(entry.bounds[1], greatest), greatest),
    )
    if entry.shape is None and not math.isfinite(upper - lower):
        return
    # Maximum likelihood between bounds is a flat prior.
    table = _distribution(entry.shape, *entry.hyperparameters) if entry.shape else {}
    if any(map(math.isnan, table.values())):
        raise Refusal(f"the prior of {name} needs a mean and a standard deviation.")
    table |= {"lower": max(table.get("lower", lower), lower), "upper": min(table.get("upper", upper), upper)}
    entry.prior_mean = table.get("mean", (table["lower"] + table["upper"]) / 2)
    entry.prior = {"distribution": entry.shape or "uniform"}
    entry.prior |= {key: value for key, value in table.items() if key == "sd" or math.isfinite(value)}
    try:
        Prior.parse(entry.prior, f"the prior of {name}")
    except InputError as error:
        raise Refusal(str(error)) from None


def truncate(entries: Iterable[Estimated], tail: float) -> None:
    """Cut so much probability from either end of each prior, as it is before any bounds."""
    if not 0 < tail < 0.5:
        raise Refusal(f"prior_trunc must be a probability below 0.5, not {tail:g}.")
    for entry in entries:
        if entry.shape and entry.prior:
            table = _distribution(entry.shape, *entry.hyperparameters)
            whole = Prior.parse({"distribution": entry.shape, **table}, "a prior")
            entry.prior["lower"] = max(entry.prior.get("lower", -math.inf), float(whole.from_normal(ndtri(tail))))
            entry.prior["upper"] = min(entry.prior.get("upper", math.inf), float(whole.from_normal(-ndtri(tail))))
