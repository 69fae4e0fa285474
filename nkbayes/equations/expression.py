"""Formulas as the user writes them. Arithmetic on an `Expression` appends a node to its model's graph."""

import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from nkbayes.support.errors import InputError

# An operation and its operands. Leaves hold a number or a name; other nodes hold earlier nodes' positions.
Node = tuple[Any, ...]
LEAVES = ("number", "parameter", "variable", "shock", "sample_mean", "unknown")

_UFUNCS = ("add", "subtract", "multiply", "divide", "power", "negative", "exp", "log", "sqrt", "sin", "cos", "erf")


class Graph:
    """The nodes of one model, each stored once."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._positions: dict[Node, int] = {}

    def node(self, *node: Any) -> "Expression":
        if node not in self._positions:
            self._positions[node] = len(self.nodes)
            self.nodes.append(node)
        return Expression(self, self._positions[node])

    def position(self, term: "Formula") -> int:
        if isinstance(term, Expression):
            if term.graph is not self:
                raise InputError("This expression belongs to another model.")
            return term.position
        if isinstance(term, numbers.Real) and not isinstance(term, bool) and np.isfinite(float(term)):
            return self.node("number", float(term)).position
        raise InputError(f"Expected a finite number or an expression of the model, not {term!r}.")

    def apply(self, operation: str, *terms: "Formula") -> "Expression":
        return self.node(operation, *(self.position(term) for term in terms))


def _operator(name: str, reflected: bool = False) -> Callable[["Expression", "Formula"], "Expression"]:
    def method(self: "Expression", other: "Formula") -> "Expression":
        return self.graph.apply(name, other, self) if reflected else self.graph.apply(name, self, other)

    return method


class Expression:
    """A formula in a model's symbols. It takes + − * / **, and NumPy's exp, log, sqrt, sin and cos."""

    def __init__(self, graph: Graph, position: int) -> None:
        self.graph = graph
        self.position = position

    __add__, __radd__ = _operator("add"), _operator("add", reflected=True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", reflected=True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", reflected=True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", reflected=True)
    __pow__, __rpow__ = _operator("power"), _operator("power", reflected=True)

    def __neg__(self) -> "Expression":
        return self.graph.apply("negative", self)

    def __pos__(self) -> "Expression":
        return self

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *terms: "Formula", **options: Any) -> "Expression":
        if ufunc.__name__ not in _UFUNCS or method != "__call__" or options:
            raise InputError(
                f"Equations cannot use {ufunc.__name__}. "
                "They must be smooth: + - * / **, exp, log, sqrt, sin, cos, erf."
            )
        return self.graph.apply(ufunc.__name__, *terms)

    def _has_no_value(self, *_: object) -> NoReturn:
        raise InputError(
            "An expression has no value while the equations are being written, so it cannot be compared, "
            "tested with `if`, or passed to `math`. Use NumPy's exp and log, and give an equation as its two sides."
        )

    __bool__ = __float__ = __lt__ = __le__ = __gt__ = __ge__ = __eq__ = _has_no_value
    __hash__ = object.__hash__


Formula = Any  # an Expression or a number; NumPy's annotations cannot express that its functions return either
