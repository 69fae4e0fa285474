"""Cuts the source into statements. Where one ends depends on how it starts: MATLAB's end with the line."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import NamedTuple

from lark import Tree

from nkbayes.dynare.grammar import parse_statement
from nkbayes.dynare.source import Refusal, Source

# After a name or a bracket, an apostrophe is MATLAB's transpose.
QUOTED = r"""(?<![\w)\]}.'])'[^'\n]*'|"[^"\n]*"|\$[^$\n]*\$"""
_COMMENT = re.compile(rf"({QUOTED})|//.*|%.*|/\*(?s:.*?)(\*/|\Z)")
_SEMICOLON = re.compile(rf"{QUOTED}|(;)")
_GAP = re.compile(r"[\s;]*")
_OPENING = re.compile(r"([A-Za-z_]\w*)?\s*(=(?!=)|\.|)")
_LINE_END = re.compile(r"\.\.\..*\n|(\n)")


class Statement(NamedTuple):
    text: str
    line: int

    def parse(self, start: str) -> Tree:
        return parse_statement(start, self.text, self.line)


class Scanner:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._text = "\n".join(source.lines) + "\n"
        self._starts = list(accumulate((len(line) + 1 for line in source.lines[:-1]), initial=0))
        self._text = _COMMENT.sub(self._blank, self._text)
        self.position = 0

    def _blank(self, match: re.Match[str]) -> str:
        if match[2] == "":
            with self._source.at(self._line_at(match.start())):
                raise Refusal("this comment has no closing */.")
        return match[1] or re.sub(".", " ", match[0])

    def _line_at(self, position: int) -> int:
        return bisect_right(self._starts, position) - 1

    @property
    def line(self) -> int:
        return self._line_at(self.position)

    def more(self) -> bool:
        """Move to the next statement, if there is one."""
        self.position = next(_GAP.finditer(self._text, self.position)).end()
        return self.position < len(self._text)

    def opening(self) -> tuple[str, str]:
        """The next statement's first word, and the "=" or "." after it, if any."""
        match = next(_OPENING.finditer(self._text, self.position))
        return match[1] or "", match[2]

    def looking_at(self, pattern: re.Pattern[str]) -> bool:
        return bool(pattern.match(self._text, self.position))

    def _until(self, ending: re.Pattern[str]) -> Statement:
        for match in ending.finditer(self._text, self.position):
            if match[1]:
                statement = Statement(self._text[self.position : match.start()], self.line)
                self.position = match.end()
                return statement
        raise Refusal("this statement is not finished. Is a semicolon missing?", self.line)

    def statement(self) -> Statement:
        return self._until(_SEMICOLON)

    def matlab_line(self) -> Statement:
        return self._until(_LINE_END)

    def block(self, name: str, *, of_matlab: bool = False) -> Iterator[Statement]:
        """The statements up to `end;`."""
        while self.more():
            statement = self.matlab_line() if of_matlab else self.statement()
            if re.fullmatch(r"end\s*;\s*" if of_matlab else r"end\s*", statement.text, re.IGNORECASE):
                return
            yield statement
        raise Refusal(f"the {name} block has no `end;`.")

    def read_block(self, name: str, heading: Statement, read: Callable[[Statement], None]) -> None:
        """Hand each statement up to `end;` to `read`, and blame its line for any refusal."""
        if not re.fullmatch(r"\s*(\([^;]*\)\s*)?", heading.text) or re.search(r"\)\s*\S", heading.text):
            raise Refusal(f"a semicolon is missing after {name}.")
        for statement in self.block(name):
            with self._source.at(statement.line):
                read(statement)
