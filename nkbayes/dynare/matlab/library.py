"""The MATLAB functions that need nothing but their arguments. One with several results returns a tuple."""

import math
from collections.abc import Callable
from functools import partial, reduce

import numpy as np
from scipy import linalg

from nkbayes.dynare.matlab.operators import both, either, logical, nonzero
from nkbayes.dynare.matlab.texts import TEXTS
from nkbayes.dynare.matlab.values import (
    EMPTY,
    Value,
    affordable,
    column,
    each,
    elements,
    joined,
    matrix,
    numeric,
    plain,
    shape_of,
    wholes,
)
from nkbayes.dynare.scalars import ARITHMETIC, COMPARISONS, FUNCTIONS, OF_NUMBERS
from nkbayes.equations.expression import Formula

# They print, draw, save or keep house. Their arguments are not even read.
WITHOUT_EFFECT = set(
    """
    disp display fprintf printf skipline warning format clc close more pause tic toc diary dbstop beep mkdir
    figure subplot plot bar hist histogram title xlabel ylabel legend axis xlim ylim grid hold box print saveas drawnow
    set_dynare_seed rng pkg echo dyntable
    """.split()  # noqa: SIM905
)


def _shape(*sizes: Value) -> tuple[int, ...]:
    lengths = [max(n, 0) for size in sizes for n in wholes(size).flat] or [1]
    return affordable(*(lengths * 2 if len(lengths) == 1 else lengths))


def _filled(number: float) -> Callable[..., Value]:
    return lambda *sizes: matrix(np.full(_shape(*sizes), number))


def _axis(array: np.ndarray, dimension: Value = None) -> int:
    return int(len(array) == 1) if dimension is None else wholes(dimension).item() - 1


def _folded(pair: Callable[..., Formula], start: float, value: Value, dimension: Value = None) -> np.ndarray:
    array = numeric(value) if math.prod(shape_of(value)) else np.zeros((0, 1))
    axis = _axis(array, dimension)
    lines = [array[:, [k]] if axis == 0 else array[[k]] for k in range(array.shape[1 - axis])]
    results = column([reduce(pair, elements(line), np.float64(start)) for line in lines])
    return results if axis else results.T


_sum = partial(_folded, ARITHMETIC["+"], 0.0)


def _mean(value: Value, dimension: Value = None) -> np.ndarray:
    return each(lambda total: total / value.shape[_axis(value, dimension)], _sum(value, dimension))


def _extreme(name: str, start: float, value: Value, other: Value = EMPTY, dimension: Value = None) -> np.ndarray:
    pair = FUNCTIONS[name][0]
    return each(pair, value, other) if other.size else _folded(pair, start, value, dimension)


def _norm(vector: np.ndarray, order: Value = None) -> np.ndarray:
    power, sizes = 2.0 if order is None else plain(order).item(), each(FUNCTIONS["abs"][0], vector)
    if min(vector.shape) > 1:
        return matrix(np.linalg.norm(plain(vector), power))
    if math.isinf(power):
        return _extreme("max", 0.0, sizes)
    return each(lambda total: total ** (1 / power), _sum(each(lambda x: x**power, sizes)))


def _is_number(x: Formula) -> Formula:
    """Not NaN, which also stands for a complex number."""
    return COMPARISONS["<"](0.0, COMPARISONS["<"](x, 1.0) + COMPARISONS["<"](0.0, x))


def _is_infinite(x: Formula) -> Formula:
    return COMPARISONS["=="](FUNCTIONS["abs"][0](x), math.inf)


def _test(condition: Callable[[Formula], Formula]) -> Callable[[Value], Value]:
    return lambda value: logical(each(condition, value))


def _reshaped(value: np.ndarray, *sizes: Value) -> np.ndarray:
    return matrix(value.reshape([n for size in sizes for n in (wholes(size).flat if size.size else [-1])], order="F"))


def _repeated(value: np.ndarray, *sizes: Value) -> np.ndarray:
    affordable(value.size, *_shape(*sizes))
    return matrix(np.tile(value, _shape(*sizes)))


def _kronecker(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    affordable(first.size, second.size)
    return matrix(np.kron(plain(first), plain(second)))


def _diagonal(value: np.ndarray) -> np.ndarray:
    if min(value.shape) > 1:
        return column(np.diag(value).tolist())
    affordable(value.size, value.size)
    return matrix(np.diag(value.ravel()))


def _detrended(value: np.ndarray, degree: Value = None) -> np.ndarray:
    series = plain(value.T if len(value) == 1 else value)
    degree = 1 if degree is None else {"constant": 0, "linear": 1}[degree] if isinstance(degree, str) else degree
    trends = np.vander(np.linspace(-1, 1, len(series)), min(wholes(matrix(degree)).item(), len(series)) + 1)
    return (series - trends @ (np.linalg.pinv(trends) @ series)).reshape(value.shape)


def _found(value: np.ndarray) -> np.ndarray:
    positions = column((np.flatnonzero(plain(value).ravel("F")) + 1).tolist())
    return positions.T if len(value) == 1 else positions


def _elementwise(name: str) -> Callable[..., Value]:
    function, counts = FUNCTIONS[name]

    def apply(*arguments: Value) -> Value:
        if len(arguments) not in counts:
            raise TypeError
        return each(function, *(map(plain, arguments) if name in OF_NUMBERS else arguments))

    return apply


def _constant(value: Value) -> Callable[..., Value]:
    return lambda *_: value


LIBRARY: dict[str, Callable[..., Value]] = {
    **{name: _elementwise(name) for name in FUNCTIONS},
    **{name: partial(each, ARITHMETIC[sign]) for name, sign in (("power", "^"), ("times", "*"), ("plus", "+"))},
    "nthroot": partial(each, lambda x, n: FUNCTIONS["sign"][0](x) * FUNCTIONS["abs"][0](x) ** (1 / n)),
    "log1p": partial(each, lambda x: np.log(1 + x)),
    "expm1": partial(each, lambda x: np.exp(x) - 1),
    **dict.fromkeys(("real", "double", "full", "sparse"), numeric),
    "imag": partial(each, lambda x: 1 - _is_number(x)),
    "isreal": lambda value: logical(column([reduce(both, elements(each(_is_number, value)), 1.0)])),
    "isnan": _test(lambda x: 1 - _is_number(x)),
    "isinf": _test(_is_infinite),
    "isfinite": _test(lambda x: _is_number(x) - _is_infinite(x)),
    "logical": _test(nonzero),
    # Constants and shapes
    "pi": lambda: matrix(math.pi),
    "eps": lambda: matrix(np.finfo(float).eps),
    **{name: _filled(math.nan) for name in ("NaN", "nan")},
    **{name: _filled(math.inf) for name in ("Inf", "inf")},
    **{name: _filled(number) for name, number in (("zeros", 0), ("ones", 1), ("false", False), ("true", True))},
    "eye": lambda *sizes: np.eye(_shape(*sizes)[0], _shape(*sizes)[1]),
    "linspace": lambda a, b, n: matrix(np.linspace(plain(a).item(), plain(b).item(), wholes(n).item())),
    "size": lambda value, along=None: matrix(
        shape_of(value) if along is None else shape_of(value)[_axis(EMPTY, along)]
    ),
    "rows": lambda value: matrix(shape_of(value)[0]),
    "columns": lambda value: matrix(shape_of(value)[1]),
    "numel": lambda value: matrix(math.prod(shape_of(value))),
    "length": lambda value: matrix(max(shape_of(value)) if min(shape_of(value)) else 0),
    "isempty": lambda value: matrix(not min(shape_of(value))),
    "reshape": _reshaped,
    "repmat": _repeated,
    "horzcat": lambda *parts: joined(list(parts), 1),
    "vertcat": lambda *parts: joined(list(parts), 0),
    "transpose": lambda value: value.T,
    "flipud": lambda value: value[::-1],
    "diag": _diagonal,
    "find": _found,
    # Along a dimension
    "sum": _sum,
    "prod": partial(_folded, ARITHMETIC["*"], 1.0),
    "mean": _mean,
    "max": partial(_extreme, "max", -math.inf),
    "min": partial(_extreme, "min", math.inf),
    "any": lambda value, *along: logical(_folded(either, 0.0, each(nonzero, value), *along)),
    "all": lambda value, *along: logical(_folded(both, 1.0, each(nonzero, value), *along)),
    "norm": _norm,
    "demean": lambda value: each(ARITHMETIC["-"], value, _mean(value)),
    "nanmean": lambda value: np.nanmean(plain(value), _axis(value), keepdims=True),
    "std": lambda value: np.std(plain(value), _axis(value), ddof=1, keepdims=True),
    "diff": lambda value: matrix(np.diff(numeric(value), axis=_axis(value))),
    "cumsum": lambda value: matrix(np.cumsum(numeric(value), _axis(value))),
    "detrend": _detrended,
    # Matrices of plain numbers
    "chol": lambda value, half="upper": linalg.cholesky(plain(value), lower=half == "lower"),
    "det": lambda value: matrix(np.linalg.det(plain(value))),
    "kron": _kronecker,
    **TEXTS,
    # Every root is found to the last digits, so the options of solvers, and who provides them, do not matter.
    **dict.fromkeys(("optimset", "optimoptions"), _constant({})),
    **dict.fromkeys(
        ("isoctave", "matlab_ver_less_than", "octave_ver_less_than", "verLessThan"), _constant(matrix(False))
    ),
    **dict.fromkeys(("user_has_matlab_license", "user_has_octave_forge_package", "license"), _constant(matrix(True))),
    **dict.fromkeys(("tic", "toc"), _constant(matrix(math.nan))),
    "filesep": _constant("/"),
    "genpath": str,
    "fullfile": lambda *parts: "/".join(parts),
}
