"""From the user's graph, with its leads and lags, to CasADi symbols for one period and the next."""

import operator
from collections.abc import Callable

import casadi as ca

from nkbayes.equations.definition import Definition
from nkbayes.equations.expression import LEAVES
from nkbayes.support.errors import InputError


def _root(square: ca.SX) -> ca.SX:
    # CasADi would turn the root of a square into an absolute value, which has no derivative at zero.
    return ca.sqrt(square + 1e-300 if square.is_op(ca.OP_SQ) else square)


_FUNCTIONS: dict[str, Callable[..., ca.SX]] = {
    "add": operator.add, "subtract": operator.sub, "multiply": operator.mul, "divide": operator.truediv,
    "power": operator.pow, "negative": operator.neg,
    "exp": ca.exp, "log": ca.log, "sqrt": _root, "sin": ca.sin, "cos": ca.cos, "erf": ca.erf,
}  # fmt: skip

# Operations on the parameters alone, which the solvers never see: to them each result is one more constant.
PRECOMPUTED: dict[str, Callable[..., ca.SX]] = {
    "select": ca.if_else, "less": ca.lt, "less_equal": ca.le, "equal": ca.eq,
    "absolute": ca.fabs, "sign": ca.sign, "floor": ca.floor, "ceil": ca.ceil,
    "minimum": lambda a, b: ca.if_else(b < a, b, a), "maximum": lambda a, b: ca.if_else(a < b, b, a),
    "arcsin": ca.asin, "arccos": ca.acos, "arctan": ca.atan, "erfinv": ca.erfinv,
}  # fmt: skip

Shift = int | None  # quarters from today, or None for the steady state


class Lowering:
    """Translates nodes, and collects the lagged states and expectations that it meets on the way.

    Symbols for variables are deviations from the steady state. What is precomputed gets a symbol too, unless
    it is `spelled_out`: then only the unknowns of roots do.
    """

    def __init__(self, model: Definition, *, spelled_out: bool = False) -> None:
        self.model = model
        self.precomputed: dict[int, ca.SX] = {}  # by node
        self._opaque = {"unknown"} if spelled_out else {"unknown", *PRECOMPUTED}
        self.parameters = {name: ca.SX.sym(name) for name in model.parameters}
        self.searched = {name: ca.SX.sym(name) for name, v in model.variables.items() if v.is_guess}
        self.today = {name: ca.SX.sym(name) for name in (*model.variables, *model.shocks)}
        self.next_variables = {name: ca.SX.sym(name) for name in model.variables}
        self.innovations = {name: ca.SX.sym(name) for name in model.shocks}
        self.lags: dict[tuple[str, int], ca.SX] = {}
        self.sample_means: dict[str, ca.SX] = {}
        self.expectations: list[tuple[ca.SX, ca.SX]] = []  # the symbol, and what it is the expectation of
        self._done: dict[tuple[int, Shift], ca.SX] = {}
        self._moves: list[bool] = []  # by node: whether it changes over time
        for kind, *operands in model.nodes:
            known = len(self._moves)  # only a shock with its announcements added refers to later nodes
            inherits = kind not in LEAVES and kind != "steady" and any(i >= known or self._moves[i] for i in operands)
            self._moves.append(kind in ("variable", "shock") or inherits)

    def constant(self, position: int, what: str) -> ca.SX:
        if self._moves[position]:
            raise InputError(
                f"{what} may depend on parameters and steady states only. To make a shock's size move, "
                "declare a shock with sd=1 and scale it in an equation."
            )
        return self(position, None)

    def __call__(self, position: int, shift: Shift = 0) -> ca.SX:
        # An explicit stack, because a long sum is a deep graph.
        root = (position, shift if self._moves[position] else None)
        stack, waiting = [root], set()
        while stack:
            key = stack[-1]
            if key in self._done:
                stack.pop()
                continue
            needed = [(i, at if self._moves[i] else None) for i, at in self._operands(*key)]
            missing = [operand for operand in needed if operand not in self._done]
            if missing and key in waiting:
                raise InputError("A steady state is defined in terms of itself.")
            if missing:
                waiting.add(key)
                stack.extend(missing)
            else:
                self._done[key] = self._build(*key, [self._done[operand] for operand in needed])
        return self._done[root]

    def _operands(self, position: int, shift: Shift) -> list[tuple[int, Shift]]:
        kind, *operands = self.model.nodes[position]
        if kind == "variable" and operands[0] not in self.searched:
            return [(self.model.variables[operands[0]].steady, None)]
        if kind == "shock" and shift == 1:
            shock = self.model.shocks[operands[0]]
            return [(shock.persistence, None), (shock.sd, None)]
        if kind in LEAVES or kind in self._opaque:
            return []
        if kind == "steady":
            shift = None
        elif kind in ("lead", "lag") and shift is not None:
            shift += 1 if kind == "lead" else -1
        return [(operand, shift) for operand in operands]

    def _build(self, position: int, shift: Shift, values: list[ca.SX]) -> ca.SX:
        kind, *operands = self.model.nodes[position]
        if kind == "number":
            return ca.SX(operands[0])
        if kind == "parameter":
            return self.parameters[operands[0]]
        if kind in self._opaque:
            if self._moves[position]:
                raise InputError(f"Equations must be smooth, so {kind} cannot be applied to their variables.")
            return self.precomputed.setdefault(position, ca.SX.sym(kind))
        if kind == "sample_mean":
            return self.sample_means.setdefault(operands[0], ca.SX.sym("mean"))
        if kind == "variable":
            return (values[0] if values else self.searched[operands[0]]) + self._deviation(operands[0], shift)
        if kind == "shock" and shift == 1:
            return values[0] * self.today[operands[0]] + values[1] * self.innovations[operands[0]]
        if kind == "shock":
            return self._deviation(operands[0], shift)
        if kind == "expect" and shift is not None:
            return self._expectation(values[0], shift)
        if kind in ("lead", "lag", "steady", "expect"):
            return values[0]
        if kind == "log" and values[0].is_op(ca.OP_EXP):
            return values[0].dep(0)  # so that the solvers see what is linear
        if kind == "power" and values[1].is_constant() and float(values[1]) == 0.5:
            return _root(values[0])
        if kind == "power" and shift is not None and not self._may_be_whole(operands[1], values[1]):
            # Every derivative of exp(b log a) reuses its value, where each of aᵇ would call pow again.
            return ca.exp(values[1] * ca.log(values[0]))
        return (_FUNCTIONS.get(kind) or PRECOMPUTED[kind])(*values)

    def _may_be_whole(self, position: int, exponent: ca.SX) -> bool:
        """Whether an exponent is whole, or a calibrated parameter: only then can the base be negative."""
        kind, name, *_ = self.model.nodes[position]
        return exponent.is_integer() or (kind == "parameter" and not self.model.parameters[name].estimate)

    def _deviation(self, name: str, shift: Shift) -> ca.SX:
        if shift is None:
            return ca.SX(0)
        if shift > 1:
            raise InputError(
                f"{name} appears {shift} periods ahead. Declare a variable for the expectation "
                "one period ahead, and lead that."
            )
        if shift >= 0:
            return self.next_variables[name] if shift else self.today[name]
        for lag in range(1, 1 - shift):
            self.lags.setdefault((name, lag), ca.SX.sym(name))
        return self.lags[name, -shift]

    def _expectation(self, integrand: ca.SX, shift: int) -> ca.SX:
        if shift != 0:
            raise InputError("An expectation cannot be led or lagged. Declare a variable equal to it, and use that.")
        if any(ca.depends_on(integrand, symbol) for symbol, _ in self.expectations):
            raise InputError("An expectation stands inside another. Move it out, or declare a variable equal to it.")
        self.expectations.append((ca.SX.sym("expectation"), integrand))
        return self.expectations[-1][0]
