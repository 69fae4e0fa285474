"""MATLAB's operators, on arrays of numbers or formulas."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from nkbayes.dynare.matlab.values import Cell, Value, affordable, each, elements, matrix, numeric, plain, wholes
from nkbayes.dynare.scalars import ARITHMETIC, COMPARISONS
from nkbayes.equations.expression import Expression, Formula
from nkbayes.equations.precomputed import select

Solver = Callable[[np.ndarray, np.ndarray], np.ndarray]  # A \ B


def logical(array: np.ndarray) -> np.ndarray:
    return array if array.dtype == object else array != 0


def nonzero(x: Formula) -> Formula:
    return COMPARISONS["!="](x, 0.0)


def both(first: Formula, second: Formula) -> Formula:
    """Of two conditions. One that is known now settles as much as it can."""
    return select(second, first, 0.0) if isinstance(first, Expression) else select(first, second, 0.0)


def either(first: Formula, second: Formula) -> Formula:
    return 1 - both(1 - first, 1 - second)


def truth(value: Value) -> Formula:
    """As `if` takes it: 1 or 0, or a formula that comes to one of them."""
    conditions = elements(each(nonzero, value))
    return reduce(both, conditions) if conditions else 0.0


def _connective(of_numbers: np.ufunc, of_formulas: Callable[..., Formula]) -> Callable[..., Formula]:
    return lambda a, b: (of_numbers if isinstance(a, np.ndarray) else of_formulas)(nonzero(a), nonzero(b))


_TESTS = {sign.replace("!", "~"): test for sign, test in COMPARISONS.items()}
_TESTS |= {"&": _connective(np.logical_and, both), "|": _connective(np.logical_or, either)}


def unary(sign: str, value: Value) -> Value:
    if sign == "'":
        return Cell(value.items.T, value.of_names) if isinstance(value, Cell) else value.T
    if sign == "~":
        return logical(each(lambda x: 1 - nonzero(x), value))
    return each(lambda x: -x, value) if sign == "-" else numeric(value)


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    affordable(len(left), right.shape[1])
    if object not in (left.dtype, right.dtype):
        return left @ right
    terms = (each(ARITHMETIC["*"], a[:, None], b[None]) for a, b in zip(left.T, right, strict=True))
    return reduce(lambda total, term: each(ARITHMETIC["+"], total, term), terms)


def binary(sign: str, left: Value, right: Value, solve: Solver) -> Value:
    if sign in _TESTS:
        return logical(each(_TESTS[sign], left, right))
    left, right = numeric(left), numeric(right)
    if sign == "*" and left.size != 1 and right.size != 1:
        return _product(left, right)
    if sign == "/" and right.size != 1:
        return solve(right.T, left.T).T
    if sign == "\\" and left.size != 1:
        return solve(left, right)
    if sign == "^" and (left.size != 1 or right.size != 1):
        power = wholes(right).item()
        base = solve(left, np.eye(len(left))) if power < 0 else left
        return reduce(_product, [base] * abs(power), np.eye(len(left)))
    if sign.endswith("\\"):
        return each(ARITHMETIC["/"], right, left)
    return each(ARITHMETIC[sign[-1]], left, right)


def span(first: Value, *rest: Value) -> np.ndarray:
    """first:last or first:step:last"""
    start, step, last = (plain(end).item() for end in (first, *(rest if len(rest) > 1 else (matrix(1), *rest))))
    (count,) = affordable(max(np.floor((last - start) / step + 1e-10) + 1, 0) if step else 0)
    return matrix(start + step * np.arange(count))
