"""What is out of reach, all of it in one message."""

from functools import cache

from lark import Tree

from nkbayes.dynare.keywords import CONSTRAINTS
from nkbayes.dynare.modfile import ModFile
from nkbayes.dynare.scalars import KINKED, OF_PARAMETERS
from nkbayes.dynare.source import Limit, Source
from nkbayes.dynare.timing import operator_of
from nkbayes.support.errors import InputError


def find_kinks(file: ModFile) -> None:
    """Note each function or comparison that is applied to the variables, and has no derivative that we can take."""
    waiting: set[str] = set()

    @cache
    def local_moves(name: str) -> bool:
        is_circular = name in waiting  # which is named when the equation is written
        waiting.add(name)
        return not is_circular and moves(file.locals[name])

    def moves(tree: Tree) -> bool:
        name = str(tree.children[0]) if tree.data in ("name", "call") else ""
        if name in file.kinds or name in file.locals:
            return local_moves(name) if name in file.locals else file.kinds[name] != "parameters"
        moving = [moves(part) for part in tree.children if isinstance(part, Tree)]
        if any(moving) and (tree.data == "comparison" or name.lower() in OF_PARAMETERS):
            word = tree.children[tree.data == "comparison"]
            is_kink = tree.data == "comparison" or name.lower() in KINKED
            cause = CONSTRAINTS if is_kink else "these functions can be applied to parameters only"
            file.source.limits.append(Limit(getattr(word, "line", 0), f"`{word}`", cause, True))
        return any(moving) and operator_of(tree) != "steady_state"

    for equation in file.equations:
        for side in equation.sides:
            moves(side)


def listed(source: Source) -> str:
    by_cause: dict[str, dict[str, None]] = {}
    for line, name, cause, _ in sorted(source.limits):
        by_cause.setdefault(cause, {})[f"{name} ({source.brief(line)})"] = None
    return "".join(f"\n- {', '.join(places)}: {cause}." for cause, places in by_cause.items())


def report(file: ModFile) -> None:
    """An error if the model cannot be had without them, or is not a stochastic one. Otherwise a notice."""
    source = file.source
    is_stochastic = file.sizes or file.estimation.estimated
    if any(limit.changes_model or not is_stochastic for limit in source.limits):
        raise InputError(f"{source.path} needs what is out of reach:{listed(source)}")
    if source.limits:
        source.notices.append(f"{source.path}: the model is read without what is out of reach:{listed(source)}")
