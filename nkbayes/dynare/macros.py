"""Dynare's macro directives. As in Dynare, they are expanded first, and so also inside comments."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from nkbayes.dynare.grammar import parse_macro
from nkbayes.dynare.macro_values import CHARACTERS_PER_STEP, Scope, as_text, from_python, truth
from nkbayes.dynare.source import Place, Refusal, Source
from nkbayes.support.errors import InputError
from nkbayes.support.files import FilePath, read_text

DEEPEST_INCLUDE = 20

_DIRECTIVE = re.compile(r"\s*@#\s*([A-Za-z]*)(.*)")
_BEFORE_COMMENT = re.compile(r'(?:"[^"]*"|(?!//|%|/\*).)*')
_SUBSTITUTION = re.compile(r"@\{([^{}]*)\}")
_CLOSERS = {"for": "endfor", "if": "endif", "ifdef": "endif", "ifndef": "endif"}


class _Line(NamedTuple):
    place: Place
    directive: str | None
    text: str
    branches: list[tuple["_Line", list["_Line"]]]  # of a loop or a conditional: each heading, and its body


def _lines(path: FilePath) -> Iterator[_Line]:
    numbered = enumerate(read_text(path).split("\n"), start=1)
    for number, text in numbered:
        place, match = Place(str(path), number), _DIRECTIVE.fullmatch(text)
        if match is None:
            yield _Line(place, None, text, [])
            continue
        parts = [_code(match[2])]
        while parts[-1].endswith("\\\\"):
            parts[-1:] = parts[-1][:-2], _code(next(numbered, (0, ""))[1])
        yield _Line(place, match[1].lower(), " ".join(parts), [])


def _code(text: str) -> str:
    return _BEFORE_COMMENT.findall(text)[0].strip()


def _nested(path: FilePath) -> list[_Line]:
    """The file's lines, with the bodies of loops and conditionals under their headings."""
    top: list[_Line] = []
    opened: list[_Line] = []
    for line in _lines(path):
        if line.directive in ("else", "elseif", "endif", "endfor"):
            closer = "endfor" if line.directive == "endfor" else "endif"
            if not opened or _CLOSERS[str(opened[-1].directive)] != closer:
                raise InputError(f"{line.place}: @#{line.directive} has no @#{closer[3:]} to belong to.")
            if line.directive == closer:
                opened.pop()
            else:
                opened[-1].branches.append((line, []))
            continue
        (opened[-1].branches[-1][1] if opened else top).append(line)
        if line.directive in _CLOSERS:
            line.branches.append((line, []))
            opened.append(line)
    for line in opened:
        raise InputError(f"{line.place}: @#{line.directive} has no @#{_CLOSERS[str(line.directive)]}.")
    return top


@contextmanager
def _at(line: _Line) -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        raise InputError(f"{line.place}: {refusal}") from None
    except RecursionError:
        raise InputError(f"{line.place}: a macro is nested too deeply, or calls itself without end.") from None


class _Expander:
    def __init__(self, path: FilePath, scope: Scope) -> None:
        self.source = Source(str(path))
        self.scope = scope
        self._folders = [Path(path).expanduser().parent]
        self._depth = 0
        self._parse, self._read = cache(parse_macro), cache(_nested)

    def run(self, lines: list[_Line]) -> None:
        for line in lines:
            with _at(line):
                self.scope.spend(1 + len(line.text) / CHARACTERS_PER_STEP)
                self._obey(line)

    def _value(self, text: str) -> Any:
        return self.scope.value(self._parse("expression", text))

    def _text(self, expression: str) -> str:
        return as_text(self.scope.paid_for(self._value(expression)))

    def _obey(self, line: _Line) -> None:
        match line.directive:
            case None:
                self.source.lines.append(_SUBSTITUTION.sub(lambda match: self._text(match[1]), line.text))
                self.source.places.append(line.place)
            case "define":
                self._define(line.text)
            case "if" | "ifdef" | "ifndef":
                self.run(next((body for heading, body in line.branches if self._holds(heading)), []))
            case "for":
                for _ in self.scope.turns(*self._parse("loop", line.text).children):
                    self.run(line.branches[0][1])
            case "include":
                self._include(self._text(line.text), Path(line.place.file).expanduser().parent)
            case "includepath":
                self._folders.append(self._folders[0] / self._text(line.text))
            case "error":
                raise Refusal(f"the file stops itself with {self._text(line.text)!r}.")
            case "echo":
                self.source.notices.append(f"{line.place}: says {self._text(line.text)!r}.")
            case "echomacrovars" | "line":
                pass
            case _:
                raise Refusal(f"@#{line.directive} is not a macro directive.")

    def _define(self, text: str) -> None:
        tree = self._parse("define", text)
        name, *rest = tree.children
        if tree.data == "function":
            self.scope.functions[str(name)] = rest[0].children, rest[1]
        else:
            self.scope.variables[str(name)] = self.scope.value(rest[0]) if rest else True

    def _holds(self, heading: _Line) -> bool:
        with _at(heading):
            if heading.directive in ("ifdef", "ifndef"):
                return self.scope.is_defined(heading.text) == (heading.directive == "ifdef")
            return heading.directive == "else" or truth(self._value(heading.text))

    def _include(self, name: str, beside: Path) -> None:
        if self._depth == DEEPEST_INCLUDE:
            raise Refusal(f"@#include is nested more than {DEEPEST_INCLUDE} deep. Does a file include itself?")
        candidates = [folder / name.replace("\\", "/") for folder in (*self._folders, beside)]
        self.scope.spend(len(candidates))
        found = next(filter(os.path.isfile, candidates), None)
        if found is None:
            raise Refusal(f"the included file {name[:200]!r} is not found.")
        self._depth += 1
        self.run(self._read(found))
        self._depth -= 1


def _defined_in_options(first: _Line) -> Iterator[_Line]:
    """A file's first line may hold Dynare's own options, as in `// --+ options: -DN=4 +--`."""
    for options in re.findall(r"^\s*//\s*--\+\s*options:(.*)\+--", first.text):
        for definition in re.findall(r"""(?<![^\s,])-D((?:"[^"]*"|\[[^]]*\]|[^\s,])+)""", options):
            yield _Line(first.place, "define", definition, [])


def expand(path: FilePath, defines: Mapping[str, Any]) -> Source:
    if not isinstance(defines, Mapping):
        raise InputError(f"Give `defines` by name, as in {{'N': 4}}, not as {type(defines).__name__}.")
    expander, lines = _Expander(path, Scope({})), _nested(path)
    expander.run([line for first in lines[:1] for line in _defined_in_options(first)])
    expander.scope.variables |= {name: from_python(value, name) for name, value in defines.items()}
    expander.run(lines)
    return expander.source
