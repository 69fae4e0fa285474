"""MATLAB's words and signs. What a space or an apostrophe means depends on where it stands."""

import re
from collections.abc import Iterator
from typing import NamedTuple

OPENERS = ("if", "for", "parfor", "while", "switch", "try", "function")
CLOSERS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction")
KEYWORDS = {*OPENERS, *CLOSERS, "elseif", "else", "case", "otherwise", "catch", "return", "break", "continue"}

_NUMBER = r"(?:\d+(?:\.(?![*/\\^']|\.\.)\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?"
_BLOCK_COMMENT = re.compile(r"^[ \t]*[%#]\{[ \t]*\n.*?^[ \t]*[%#]\}[ \t]*$", re.MULTILINE | re.DOTALL)
_TOKEN = re.compile(
    r"(?P<space>[^\S\n]+|\.\.\..*\n?|[%#].*)"
    rf"|(?P<number>{_NUMBER})|(?P<name>[A-Za-z_]\w*)"
    r"""|(?P<text>'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*")"""
    r"|(?P<sign>\.[*/\\^']|[=~!<>]=|&&|\|\||[-+*/]=|.|\n)"
)
_TRANSPOSE = re.compile(r"(?P<sign>')")
_COMMAND_WORDS = re.compile(r"""[ \t]+(?P<words>(?:[\w'"]|-[A-Za-z]|\.{1,2}[/\\])(?:'[^'\n]*'|[^;,%\n])*)""")


class Token(NamedTuple):
    kind: str  # "number", "name", "text", "words" (after a command such as `load`), "stop", a keyword or a sign
    text: str
    line: int  # from 0
    spaced: bool  # whether a space comes before it


def tokens_in(text: str, depth: int = 0) -> Iterator[Token]:
    text = _BLOCK_COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text) + "\n"
    position = line = 0
    last, spaced, is_command = "\n", False, False
    while position < len(text):
        follows_value = not spaced and last in ("name", "number", "text", ")", "]", "}", "'", ".'")
        match = (
            (is_command and _COMMAND_WORDS.match(text, position))
            or (follows_value and _TRANSPOSE.match(text, position))
            or next(_TOKEN.finditer(text, position))
        )
        kind, word, position = str(match.lastgroup), match[0], match.end()
        is_command = False
        if kind != "space":
            if kind == "sign" or (word in KEYWORDS and last != "." and (not depth or word == "end")):
                kind = {"!": "~", "!=": "~="}.get(word, word)
            is_command = kind == "name" and not depth and last in ("\n", ";", ",")
            depth = max(depth + (kind in ("(", "[", "{")) - (kind in (")", "]", "}")), 0)
            yield Token(kind, word, line, spaced)
            last = kind
        spaced = kind == "space"
        line += word.count("\n")
    yield Token("stop", "", max(line - 1, 0), False)


def nesting(line: str, brackets: int, blocks: int) -> tuple[int, int]:
    """How many brackets, and how many loops and conditionals, are open after this line, given those before it."""
    for token in tokens_in(line, brackets):
        brackets = max(brackets + (token.kind in ("(", "[", "{")) - (token.kind in (")", "]", "}")), 0)
        if not brackets:
            blocks = max(blocks + (token.kind in OPENERS) - (token.kind in CLOSERS), 0)
    return brackets, blocks
