"""The figures that papers print for the built-in models: a TOML file for each paper, in this folder.

A file names its `variants`, and has `blocks` of figures. A block belongs to a `result`: a method of
`Results`, or "parameters". Each of its `rows` has that result's labels, a bar, and a cell for each of the
`columns` (variants, or "data") or, if the last label runs `across`, for each pair of the two. A cell is a
number, with any standard error or band in brackets; "?" where it is illegible; or "-" where there is none.
"""

import tomllib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from itertools import product
from typing import Any, NamedTuple

DATA = "data"

Labels = tuple[str, ...]


class Printed(NamedTuple):
    """One figure, as text, since its number of digits matters."""

    number: str
    brackets: str = ""

    @property
    def value(self) -> float:
        return float("nan" if self.number == "?" else self.number)

    @property
    def decimals(self) -> int:
        return len(self.number.partition(".")[2])

    @property
    def half_digit(self) -> float:
        """The most by which rounding can have moved it."""
        return 0.5 * 10.0**-self.decimals

    def __str__(self) -> str:
        return f"{self.number} ({self.brackets.replace(',', ', ')})" if self.brackets else self.number


@dataclass(frozen=True)
class Paper:
    source: str
    variants: dict[str, dict[str, str]]  # each one's model, moments and solver
    tables: dict[str, int]  # by result
    _figures: dict[tuple[str, str], dict[Labels, Printed]]

    def figures(self, result: str, column: str) -> dict[Labels, Printed]:
        return self._figures.get((result, column), {})


def _paper(content: dict[str, Any]) -> Paper:
    figures: dict[tuple[str, str], dict[Labels, Printed]] = {}
    for block in content["blocks"]:
        endings = [(label,) for label in block.get("across", [])] or [()]
        for row in block["rows"].splitlines():
            labels, cells = row.split("|")
            for (column, ending), cell in zip(product(block["columns"], endings), cells.split(), strict=True):
                if cell != "-":
                    entries = figures.setdefault((block["result"], column), {})
                    entries[(*labels.strip().split(", "), *ending)] = Printed(*cell.rstrip(")").split("("))
    tables = {block["result"]: block["table"] for block in content["blocks"]}
    return Paper(content["source"], content["variants"], tables, figures)


@cache
def papers() -> dict[str, Paper]:
    return {
        path.name.removesuffix(".toml"): _paper(tomllib.loads(path.read_text(encoding="utf-8")))
        for path in files(__name__).iterdir()
        if path.name.endswith(".toml")
    }


def published(model: str, moments: str, solver: object) -> tuple[Paper, str] | None:
    """The paper that estimates this model in this way, if any does, and its name for the variant."""
    sets = {name.strip() for name in moments.split("+")}
    for paper in papers().values():
        for name, variant in paper.variants.items():
            if (variant["model"], set(variant["moments"].split("+")), variant["solver"]) == (model, sets, solver):
                return paper, name
    return None
