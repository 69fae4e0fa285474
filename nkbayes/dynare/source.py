"""A file's text after macro expansion, which remembers where each line was written."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from nkbayes.support.errors import InputError


class Place(NamedTuple):
    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"

    @property
    def portable(self) -> str:
        """Without the folder, for what a model keeps: it is the same model wherever its files lie."""
        return f"{os.path.basename(self.file)}, line {self.line}"


class Refusal(Exception):
    """A cause that does not know its file yet, and perhaps not its line. `Source.at` adds them."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


class Limit(NamedTuple):
    """Something out of reach. Unless it `changes_model`, the model can be had without it."""

    line: int
    name: str
    cause: str
    changes_model: bool


@dataclass
class Source:
    """Everywhere below, a `line` is a position in these lists."""

    path: str
    lines: list[str] = field(default_factory=list)
    places: list[Place] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    skipped: dict[str, list[str]] = field(default_factory=dict)  # by what they are, the places
    limits: list[Limit] = field(default_factory=list)

    @contextmanager
    def at(self, line: int) -> Iterator[None]:
        """Blame this line for a refusal that names no other."""
        try:
            yield
        except Refusal as refusal:
            place = self.places[line if refusal.line is None else refusal.line]
            raise InputError(f"{place}: {refusal}") from None

    def notice(self, line: int, text: str) -> None:
        self.notices.append(f"{self.places[line]}: {text}")

    def skip(self, what: str, line: int | Place, name: str = "") -> None:
        place = self.brief(line)
        self.skipped.setdefault(what, []).append(f"{name} ({place})" if name else place)

    def brief(self, line: int | Place) -> str:
        """The place, without the file's name unless it is an included one."""
        place = line if isinstance(line, Place) else self.places[line]
        return f"line {place.line}" if place.file == self.path else str(place)
