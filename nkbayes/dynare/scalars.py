"""Operations on numbers and on formulas, as Dynare, its macros and MATLAB all know them."""

import math
import operator
from collections.abc import Callable

import numpy as np
from scipy import special

from nkbayes.equations.expression import Expression, Formula
from nkbayes.equations.precomputed import as_operand, operation

# By name: the function, and the numbers of arguments that it takes.
Functions = dict[str, tuple[Callable[..., Formula], tuple[int, ...]]]


def _arithmetic(function: Callable[[Formula, Formula], Formula]) -> Callable[[Formula, Formula], Formula]:
    def with_any_number(left: Formula, right: Formula) -> Formula:
        for formula, other in ((left, right), (right, left)):
            if isinstance(formula, Expression) and not isinstance(other, Expression):
                if math.isnan(other):
                    return other
                return function(as_operand(formula.graph, left), as_operand(formula.graph, right))
        return function(left, right)

    return with_any_number


_SIGNS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": operator.pow}
ARITHMETIC = {sign: _arithmetic(function) for sign, function in _SIGNS.items()}
COMPARISONS: dict[str, Callable[[Formula, Formula], Formula]] = {
    "==": lambda a, b: operation("equal", a, b),
    "!=": lambda a, b: 1 - operation("equal", a, b),
    "<": lambda a, b: operation("less", a, b),
    ">": lambda a, b: operation("less", b, a),
    "<=": lambda a, b: operation("less_equal", a, b),
    ">=": lambda a, b: operation("less_equal", b, a),
}


def _normal_cdf(x: Formula, mean: Formula = 0.0, sd: Formula = 1.0) -> Formula:
    score = (x - mean) / sd
    return (1 + special.erf(score / math.sqrt(2))) / 2 if isinstance(score, Expression) else special.ndtr(score)


def _normal_pdf(x: Formula, mean: Formula = 0.0, sd: Formula = 1.0) -> Formula:
    return np.exp(-(((x - mean) / sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi))


def _normal_quantile(p: Formula, mean: Formula = 0.0, sd: Formula = 1.0) -> Formula:
    return mean + sd * math.sqrt(2) * operation("erfinv", 2 * p - 1)


def _either(of_numbers: Callable[..., Formula], of_formulas: Callable[..., Formula]) -> Callable[..., Formula]:
    """Where NumPy's own is exact, as in log10(1000), and a formula can only be close."""
    return lambda x: (of_formulas if isinstance(x, Expression) else of_numbers)(x)


def _precomputed(name: str) -> Callable[..., Formula]:
    return lambda *terms: operation(name, *terms)


def _truncated(x: Formula) -> Formula:
    return operation("sign", x) * operation("floor", operation("absolute", x))


SMOOTH: Functions = {
    "exp": (np.exp, (1,)),
    "log": (np.log, (1,)),
    "ln": (np.log, (1,)),
    "log10": (_either(np.log10, lambda x: np.log(x) / math.log(10)), (1,)),
    "log2": (_either(np.log2, lambda x: np.log(x) / math.log(2)), (1,)),
    "sqrt": (np.sqrt, (1,)),
    "cbrt": (_either(np.cbrt, lambda x: x ** (1 / 3)), (1,)),
    "sin": (np.sin, (1,)),
    "cos": (np.cos, (1,)),
    "tan": (lambda x: np.sin(x) / np.cos(x), (1,)),
    "sinh": (lambda x: (np.exp(x) - np.exp(-x)) / 2, (1,)),
    "cosh": (lambda x: (np.exp(x) + np.exp(-x)) / 2, (1,)),
    "tanh": (lambda x: 1 - 2 / (np.exp(2 * x) + 1), (1,)),
    "asinh": (_either(np.arcsinh, lambda x: np.log(x + np.sqrt(x**2 + 1))), (1,)),
    "acosh": (lambda x: np.log(x + np.sqrt(x**2 - 1)), (1,)),
    "atanh": (lambda x: np.log((1 + x) / (1 - x)) / 2, (1,)),
    "erf": (special.erf, (1,)),
    "erfc": (_either(special.erfc, lambda x: 1 - special.erf(x)), (1,)),
    "normcdf": (_normal_cdf, (1, 3)),
    "normpdf": (_normal_pdf, (1, 3)),
    "logncdf": (lambda x, *moments: _normal_cdf(np.log(x), *moments), (1, 3)),
    "lognpdf": (lambda x, *moments: _normal_pdf(np.log(x), *moments) / x, (1, 3)),
}
KINKED = ("abs", "sign", "min", "max")
OF_PARAMETERS: Functions = {
    "abs": (_precomputed("absolute"), (1,)),
    "min": (_precomputed("minimum"), (2,)),
    "max": (_precomputed("maximum"), (2,)),
    **{name: (_precomputed(name), (1,)) for name in ("sign", "floor", "ceil", "erfinv")},
    **{f"a{name}": (_precomputed(f"arc{name}"), (1,)) for name in ("sin", "cos", "tan")},
    "norminv": (_normal_quantile, (1, 3)),
    "logninv": (lambda *arguments: np.exp(_normal_quantile(*arguments)), (1, 3)),
    "trunc": (_truncated, (1,)),
    "fix": (_truncated, (1,)),
    "round": (lambda x: _truncated(x + operation("sign", x) / 2), (1,)),
    "mod": (lambda x, y: x - y * operation("floor", x / y), (2,)),
    "rem": (lambda x, y: x - y * _truncated(x / y), (2,)),
}
OF_NUMBERS: Functions = {
    "gamma": (special.gamma, (1,)),
    "lgamma": (special.gammaln, (1,)),
    "gammaln": (special.gammaln, (1,)),
    "factorial": (lambda n: special.gamma(n + 1), (1,)),
}
FUNCTIONS = SMOOTH | OF_PARAMETERS | OF_NUMBERS
