"""Formulas at many points: what is computed once, what at each point, and in which order.

Exponentials and logarithms are long chains of dependent instructions, which are fast only side by side. So they are
gathered into batches, with the arithmetic that leads up to each batch before it. That arithmetic is cut into pieces,
since a compiler's time grows faster than the length of a function. Values pass between pieces in numbered slots.
"""

from itertools import groupby
from typing import NamedTuple

import casadi as ca

from nkbayes.numerics.scalar_code import FUNCTIONS, ScalarAssembler, ScalarCode, instructions_of

LONGEST_PIECE = 200
LOAD, STORE = -1, -2  # beside CasADi's operations
_ALIASES = {ca.OP_SQ: ca.OP_MUL, ca.OP_TWICE: ca.OP_ADD}


class Node(NamedTuple):
    """An operand n ≥ 0 is scalar register n, and ~n is node n. LOAD's are an array and a row; STORE's b is a row."""

    operation: int
    a: int
    b: int

    def sources(self) -> list[int]:
        operands = () if self.operation == LOAD else (self.a,) if self.operation == STORE else (self.a, self.b)
        return [~operand for operand in operands if operand < 0]


class Batch(NamedTuple):
    """exp or log, in place on neighbouring slots."""

    operation: int
    first: int
    length: int


class Piece(NamedTuple):
    nodes: list[int]
    reads: dict[int, int]  # the slots of the nodes that it takes from earlier pieces
    writes: list[tuple[int, int]]  # (node, slot)
    then: list[Batch]


class Schedule(NamedTuple):
    nodes: list[Node]
    pieces: list[Piece]
    slots: int


class _Graph:
    def __init__(self, shared: int) -> None:
        self.scalars = ScalarAssembler(shared)
        self.nodes: dict[Node, int] = {}

    def node(self, *fields: int) -> int:
        return ~self.nodes.setdefault(Node(*fields), len(self.nodes))

    def apply(self, operation: int, a: int, b: int) -> int:
        if a >= 0 and b >= 0:
            return self.scalars.apply(operation, a, b)
        if operation == ca.OP_DIV:  # which is slow, and derivatives divide by the same things many times
            return self.apply(ca.OP_MUL, a, self.apply(ca.OP_INV, b, b))
        if operation == ca.OP_INV:
            return self.node(ca.OP_DIV, self.scalars.one, a)
        operation = _ALIASES.get(operation, operation)
        if operation not in (ca.OP_ADD, ca.OP_MUL, ca.OP_SUB, ca.OP_NEG, *FUNCTIONS):
            raise KeyError(operation)
        return self.node(operation, *(sorted((a, b)) if operation in (ca.OP_ADD, ca.OP_MUL) else (a, b)))


def _graph_of(shared: ca.SX, by_point: list[ca.SX], outputs: ca.SX) -> tuple[ScalarCode, list[Node]]:
    graph, values = _Graph(shared.numel()), dict[int, int]()
    for operation, target, operands in instructions_of([shared, *by_point], outputs):
        if operation == ca.OP_CONST:
            values[target] = graph.scalars.constant(operands[0])
        elif operation == ca.OP_INPUT:
            values[target] = graph.node(LOAD, operands[0] - 1, operands[1]) if operands[0] else operands[1]
        elif operation == ca.OP_OUTPUT:
            graph.node(STORE, values[operands[0]], target)
        else:
            values[target] = graph.apply(operation, values[operands[0]], values[operands[-1]])
    return graph.scalars.code([]), list(graph.nodes)


def _phases(nodes: list[Node]) -> tuple[list[int], list[bool]]:
    """A batched node runs at the end of its phase, as early as it can. Any other runs as late as it can."""
    batched, ready = [node.operation in (ca.OP_EXP, ca.OP_LOG) for node in nodes], list[int]()
    for k, node in enumerate(nodes):
        ready.append(max((ready[source] for source in node.sources()), default=0) + batched[k])
    phases = [max(ready, default=0)] * len(nodes)
    for k in reversed(range(len(nodes))):
        if batched[k]:
            phases[k] = ready[k] - 1
        for source in nodes[k].sources():
            phases[source] = min(phases[source], phases[k])
    return phases, batched


def schedule(shared: ca.SX, by_point: list[ca.SX], outputs: ca.SX) -> tuple[ScalarCode, Schedule]:
    """For a dense column of `outputs`, a function of columns of symbols."""
    code, nodes = _graph_of(shared, by_point, outputs)
    phases, batched = _phases(nodes)
    groups: list[tuple[list[int], list[int]]] = []  # each piece's nodes, and those batched after it
    for _, members in groupby(sorted(range(len(nodes)), key=phases.__getitem__), phases.__getitem__):
        phase = [k for k in members if nodes[k].operation != LOAD]
        plain = [k for k in phase if not batched[k]]
        groups += [(plain[start : start + LONGEST_PIECE], []) for start in range(0, len(plain) or 1, LONGEST_PIECE)]
        groups[-1][1].extend(sorted((k for k in phase if batched[k]), key=lambda k: nodes[k].operation))

    needs = [
        {source for k in plain + later for source in nodes[k].sources() if nodes[source].operation != LOAD} - {*plain}
        for plain, later in groups
    ]
    last_reader = {source: number for number, sources in enumerate(needs) for source in sources}
    slot_of: dict[int, int] = {}
    pieces, free, slots = [], list[int](), 0
    for number, (plain, later) in enumerate(groups):
        piece = Piece(plain, {source: slot_of[source] for source in sorted(needs[number])}, [], [])
        for k in plain:
            if k in last_reader:
                slot_of[k], slots = (free.pop(), slots) if free else (slots, slots + 1)
                piece.writes.append((k, slot_of[k]))
        for operation, batch in groupby(later, lambda k: nodes[k].operation):
            first = slots
            for k in batch:
                slot_of[k], slots = slots, slots + 1
                piece.writes.append((~nodes[k].a, slot_of[k]))
            piece.then.append(Batch(operation, first, slots - first))
        free += [slot for source, slot in piece.reads.items() if last_reader[source] == number]
        pieces.append(piece)
    return code, Schedule(nodes, pieces, slots)
