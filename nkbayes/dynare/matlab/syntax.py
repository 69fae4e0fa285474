"""MATLAB's statements as trees. One that does not parse is kept, to be named if anything needs it."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from nkbayes.dynare.matlab.tokens import CLOSERS, Token, tokens_in
from nkbayes.dynare.source import Place

Tree = tuple[Any, ...]  # an expression: its kind, and its parts

_LEVELS = (("||",), ("&&",), ("|",), ("&",), ("==", "~=", "<", "<=", ">", ">="), (":",), ("+", "-"))
_BINDING = {
    sign: level for level, signs in enumerate((*_LEVELS, ("*", "/", "\\", ".*", "./", ".\\"))) for sign in signs
}
_SEPARATORS = ("\n", ";", ",")
_ENDS_BODY = (*CLOSERS, "elseif", "else", "case", "otherwise", "catch", "function", "stop")


class Step(NamedTuple):
    """A statement. Its `bodies` are the statements within it, each list with the expression that heads it."""

    kind: str
    place: Place
    targets: list[Tree]
    value: Any = None
    bodies: tuple[tuple[Any, list["Step"]], ...] = ()


class Function(NamedTuple):
    inputs: list[str]
    outputs: list[str]
    body: list[Step]


class Program(NamedTuple):
    steps: list[Step]
    functions: dict[str, Function]


class _Unexpected(Exception):
    pass


class _Parser:
    def __init__(self, text: str, place_of: Callable[[int], Place]) -> None:
        self._tokens, self._at, self._place_of = list(tokens_in(text)), 0, place_of
        self._in_matrix = False
        self.functions: dict[str, Function] = {}

    @property
    def next(self) -> Token:
        return self._tokens[self._at]

    def take(self, *kinds: str) -> Token | None:
        if self.next.kind not in kinds:
            return None
        self._at += 1
        return self._tokens[self._at - 1]

    def need(self, *kinds: str) -> Token:
        if token := self.take(*kinds):
            return token
        raise _Unexpected

    def program(self) -> Program:
        steps = self._body()
        while self.next.kind != "stop":
            token = self.need(*_ENDS_BODY)
            if token.kind == "function":
                self._function()
            elif not self.functions:
                steps.append(Step("unread", self._place_of(token.line), [], f"`{token.text}` belongs to nothing"))
            steps += self._body()
        return Program(steps, self.functions)

    def _function(self) -> None:
        heading = []
        while not self.take("\n") and self.next.kind != "stop":
            heading.append(self.need(self.next.kind).text)
        outputs, _, call = " ".join(heading).partition(")")[0].rpartition("=")
        name, *inputs = re.findall(r"\w+|~", call) or [""]
        self.functions[name] = Function(inputs, re.findall(r"\w+", outputs), self._body())

    def _body(self) -> list[Step]:
        steps: list[Step] = []
        while True:
            while self.take(*_SEPARATORS):
                pass
            if self.next.kind in _ENDS_BODY:
                return steps
            start, self._in_matrix = self._at, False
            try:
                steps.append(self._statement(self._place_of(self.next.line)))
            except _Unexpected:
                steps.append(self._unread(start))

    def _unread(self, start: int) -> Step:
        found = {"\n": "the end of the line", "stop": "the end"}.get(self.next.kind, repr(self.next.text[:40]))
        line, self._at, depth = self.next.line, start, 0
        targets: list[Tree] = []
        names: list[Tree] = []
        while self.next.kind != "stop" and (depth > 0 or self.next.kind not in _SEPARATORS):
            token = self.need(self.next.kind)
            depth += (token.kind in ("(", "[", "{")) - (token.kind in (")", "]", "}"))
            if token.kind == "name" and (not names or self._tokens[start].kind == "["):
                names.append(("name", token.text))
            targets = targets or (names.copy() if token.kind.endswith("=") and not depth else [])
        return Step("unread", self._place_of(line), targets, f"{found} is not expected here")

    def _heading(self) -> Tree:
        """A condition, such that the block around it is still found if it does not parse."""
        start, self._in_matrix = self._at, False
        try:
            return self._expression()
        except _Unexpected:
            return ("unread", self._unread(start).value)

    def _statement(self, place: Place) -> Step:
        if token := self.take("return", "break", "continue"):
            return Step(token.kind, place, [])
        if token := self.take("if", "while", "for", "parfor", "switch", "try"):
            return self._compound(token.kind, place)
        if self.next.kind == "name" and self._tokens[self._at + 1].kind == "words":
            name, words = self.need("name").text, re.findall(r"'[^']*'|\S+", self.need("words").text)
            return Step("assign", place, [], ("index", ("name", name), [("text", word.strip("'")) for word in words]))
        value = self._expression()
        targets: list[Tree] = []
        if self.take("="):
            targets, value = value[1][0] if value[0] == "matrix" and value[1] else [value], self._expression()
        elif token := self.take("+=", "-=", "*=", "/="):
            targets, value = [value], ("chain", value, [(token.kind[0], self._expression())])
        if self.next.kind not in (*_SEPARATORS, *_ENDS_BODY):
            raise _Unexpected
        return Step("assign", place, targets, value)

    def _compound(self, kind: str, place: Place) -> Step:
        targets: list[Tree] = []
        bracketed = kind.endswith("for") and self.take("(")
        if kind.endswith("for"):
            kind, targets = "for", [("name", self.need("name").text)]
            self.need("=")
        heading = None if kind == "try" else self._heading()
        if bracketed:
            self.need(")")
        bodies = [(heading, self._body())]
        while token := self.take("elseif", "else", "case", "otherwise", "catch"):
            bodies.append((self._heading() if token.kind in ("elseif", "case") else None, self._body()))
        if not self.take(*CLOSERS):
            return Step("unfinished", place, [], f"this `{kind}` has no `end`")
        return Step(kind, place, targets, None, tuple(bodies))

    def _starts_element(self) -> bool:
        """In a matrix, [a -b] has two elements and [a - b] has one."""
        return self._in_matrix and self.next.spaced and not self._tokens[self._at + 1].spaced

    def _expression(self, least: int = 0) -> Tree:
        tree = self._signed(self._power)
        while (level := _BINDING.get(self.next.kind, -1)) >= least:
            rest = []  # a flat list, so that a long sum is not a deep tree
            while _BINDING.get(self.next.kind) == level:
                if self.next.kind in ("+", "-") and self._starts_element():
                    break
                rest.append((self.need(self.next.kind).kind, self._expression(level + 1)))
            if not rest:
                break
            tree = ("range", tree, *(part for _, part in rest)) if rest[0][0] == ":" else ("chain", tree, rest)
        return tree

    def _signed(self, operand: Callable[[], Tree]) -> Tree:
        token = self.take("-", "+", "~")
        if token is None or (token.kind == "~" and self.next.kind in (",", "]")):
            return ("ignored",) if token else operand()
        return ("unary", token.kind, self._signed(operand))

    def _power(self) -> Tree:
        tree = self._indexed()
        while token := self.take("^", ".^", "'", ".'"):
            is_power = "^" in token.kind
            tree = ("chain", tree, [(token.kind, self._signed(self._indexed))]) if is_power else ("unary", "'", tree)
        return tree

    def _indexed(self) -> Tree:
        tree = self._atom()
        while not (self._in_matrix and self.next.spaced) and (token := self.take("(", "{", ".")):
            if token.kind != ".":
                tree = ("index", tree, self._list(")")) if token.kind == "(" else ("braces", tree, self._list("}"))
            else:
                tree = ("field", tree, self._bracketed() if self.take("(") else ("text", self.need("name").text))
        return tree

    def _list(self, closer: str) -> list[Tree]:
        outer, self._in_matrix, items = self._in_matrix, False, []
        while not self.take(closer):
            items.append(("all",) if self.take(":") else self._expression())
            if self.next.kind != closer:
                self.need(",")
        self._in_matrix = outer
        return items

    def _bracketed(self) -> Tree:
        items = self._list(")")
        if len(items) != 1:
            raise _Unexpected
        return items[0]

    def _rows(self, closer: str) -> list[list[Tree]]:
        outer, self._in_matrix = self._in_matrix, True
        rows: list[list[Tree]] = [[]]
        while not self.take(closer):
            if self.take(";", "\n"):
                rows.append([])
            elif not self.take(","):
                rows[-1].append(self._expression())
        self._in_matrix = outer
        return [row for row in rows if row]

    def _atom(self) -> Tree:
        token = self.need("number", "name", "text", "end", "(", "[", "{", "@")
        match token.kind:
            case "number":
                return ("number", float(token.text.lower().replace("d", "e")))
            case "text":
                return ("text", token.text[1:-1].replace(token.text[0] * 2, token.text[0]))
            case "(":
                return self._bracketed()
            case "[" | "{":
                return ("matrix", self._rows("]")) if token.kind == "[" else ("cell", self._rows("}"))
            case "@" if self.take("("):
                return ("lambda", [item[-1] for item in self._list(")")], self._expression())
            case "@":
                return ("handle", self.need("name").text)
        return (token.kind, token.text)


def parse(text: str, place_of: Callable[[int], Place]) -> Program:
    """`place_of` gives the place of a line of the text, counted from 0."""
    return _Parser(text, place_of).program()
