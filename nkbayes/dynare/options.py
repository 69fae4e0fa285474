"""A command's options, as in `stoch_simul(order=2, irf=0) y c`."""

import re
from typing import NamedTuple

from nkbayes.dynare.scanner import Statement
from nkbayes.dynare.source import Refusal

_PIECE = re.compile(r"""'[^'\n]*'|"[^"\n]*"|.""", re.DOTALL)


class Command(NamedTuple):
    keyword: str
    options: dict[str, str]  # by name in lower case, the value as written, or "" for a flag
    line: int


def split_options(statement: Statement) -> tuple[dict[str, str], Statement]:
    """The options in the brackets that open the statement, if any do, and what follows them."""
    text = statement.text
    if not text.lstrip().startswith("("):
        return {}, statement
    items, depth = [""], 0
    for piece in _PIECE.finditer(text, text.index("(") + 1):
        depth += (piece[0] in "([{") - (piece[0] in ")]}")
        if depth < 0:
            pairs = (item.partition("=") for item in items if item.strip())
            rest = Statement(text[piece.end() :], statement.line + text.count("\n", 0, piece.end()))
            return {name.strip().lower(): value.strip() for name, _, value in pairs}, rest
        if piece[0] == "," and not depth:
            items.append("")
        else:
            items[-1] += piece[0]
    raise Refusal("the bracket before these options is not closed.")
