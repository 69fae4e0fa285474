"""What a model works out from its parameters before the steady state: branches, roots and requirements.

A condition is a formula that comes to 1 or 0. solvers/precomputation.py finds the values and their gradients.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from scipy.special import erfinv

from nkbayes.equations.declarations import Equations
from nkbayes.equations.definition import Definition, Root
from nkbayes.equations.expression import LEAVES, Expression, Formula, Graph

_OF_NUMBERS: dict[str, Callable[..., Formula]] = {"minimum": np.fmin, "maximum": np.fmax, "erfinv": erfinv}


def as_operand(graph: Graph, term: Formula) -> Formula:
    """A graph holds finite numbers only, so the others are written as operations that come to them."""
    if isinstance(term, Expression) or math.isfinite(term):
        return term
    return graph.apply("log", -1.0) if math.isnan(term) else math.copysign(1.0, term) * graph.apply("exp", 1e3)


def operation(name: str, *terms: Formula) -> Formula:
    """One of `lowering.PRECOMPUTED`, of formulas, numbers or arrays of numbers."""
    for term in terms:
        if isinstance(term, Expression):
            return term.graph.apply(name, *(as_operand(term.graph, operand) for operand in terms))
    return (_OF_NUMBERS.get(name) or getattr(np, name))(*terms) * np.float64(1)


def select(condition: Formula, if_so: Formula, if_not: Formula) -> Formula:
    """The branch that is not taken may be undefined. It has no part in the value or the gradient."""
    if not isinstance(condition, Expression):
        return if_so if condition else if_not
    graph = condition.graph
    if graph.position(as_operand(graph, if_so)) == graph.position(as_operand(graph, if_not)):
        return if_so
    return operation("select", condition, if_so, if_not)


def leaves_behind(formulas: Iterable[Formula]) -> set[tuple[str, str]]:
    """The kind and name of each parameter, variable, shock or unknown in these formulas of one model."""
    expressions = [formula for formula in formulas if isinstance(formula, Expression)]
    stack, seen, leaves = [expression.position for expression in expressions], set(), set()
    while stack:
        if (position := stack.pop()) not in seen:
            seen.add(position)
            kind, *operands = expressions[0].graph.nodes[position]
            if kind not in LEAVES:
                stack += operands
            elif kind != "number":
                leaves.add((kind, operands[0]))
    return leaves


class Precomputed:
    """Adds roots and requirements to a model. As members of `Equations` they would be part of the public interface."""

    def __init__(self, m: Equations) -> None:
        self._graph: Graph = m._graph  # noqa: SLF001
        self._model: Definition = m._model  # noqa: SLF001
        self._open: list[Root] = []
        self._unknowns = sum(len(root.guesses) for root in self._model.roots)

    def _position(self, term: Formula) -> int:
        return self._graph.position(as_operand(self._graph, term))

    def require(self, condition: Formula, failure: str) -> None:
        """Where the condition fails, the model has no steady state, and `failure` says why."""
        if failure in self._model.requirements:
            condition = condition * Expression(self._graph, self._model.requirements[failure])
        self._model.requirements[failure] = self._position(condition)

    @contextmanager
    def _block(self, name: str, far_end: Formula | None) -> Iterator[Root]:
        """Roots within a root's equations are solved along with it."""
        block = Root(name, {}, [], None if far_end is None else self._position(far_end))
        self._open.append(block)
        try:
            yield block
        finally:
            self._open.pop()
        if self._open:
            self._open[-1].guesses.update(block.guesses)
            self._open[-1].residuals.extend(block.residuals)
        else:
            self._model.roots.append(block)

    def root(
        self,
        name: str,
        residuals: Callable[[list[Formula]], Sequence[Formula]],
        guesses: Sequence[Formula],
        *,
        far_end: Formula | None = None,
        when: Formula = 1.0,
    ) -> list[Formula]:
        """The unknowns at which the residuals are zero. Unless `when` holds, they are not searched for."""
        names = [str(self._unknowns + k) for k in range(len(guesses))]
        self._unknowns += len(names)
        unknowns = [self._graph.node("unknown", key) for key in names]
        with self._block(name, None if far_end is None else select(when, far_end, 0.0)) as block:
            starts = (self._position(select(when, guess, 0.0)) for guess in guesses)
            block.guesses.update(zip(names, starts, strict=True))
            gaps = [self._position(select(when, gap, 0.0)) for gap in residuals(unknowns)]
            block.residuals.extend(gaps)
        return list(unknowns)

    def formulas(self) -> list[Formula]:
        """All that the roots and the requirements are made of."""
        positions = list(self._model.requirements.values())
        for root in self._model.roots:
            positions += [*root.guesses.values(), *root.residuals, *([] if root.far_end is None else [root.far_end])]
        return [Expression(self._graph, position) for position in positions]
