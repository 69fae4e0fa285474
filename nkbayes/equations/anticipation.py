"""Anticipated shocks for any model, after Laséen and Svensson (2011)."""

from dataclasses import replace

from nkbayes.equations.definition import Definition, Variable
from nkbayes.equations.expression import Node


def with_anticipation(model: Definition, shock: str, quarters: int) -> tuple[Definition, list[str]]:
    """The model with a queue of states, whose k-th is added to the shock k quarters on; and their names.

    Nothing ever enters the queue, so the rest of the solution is as it was.
    """
    nodes, variables, equations = list(model.nodes), dict(model.variables), dict(model.equations)

    def add(*node: object) -> int:
        nodes.append(node)
        return len(nodes) - 1

    names = [f"{shock}, announced {k} ahead" for k in range(quarters)]
    zero = behind = add("number", 0.0)
    for name in reversed(names):
        variable = add("variable", name)
        variables[name], equations[name] = Variable(zero, is_guess=False), add("subtract", variable, behind)
        behind = add("lag", variable)
    surprise: Node = ("shock", shock)
    nodes[model.nodes.index(surprise)] = ("add", add(*surprise), behind)
    return replace(model, nodes=nodes, variables=variables, equations=equations), [f"{name}(-1)" for name in names]
