"""The parts of a report, all plain text and images, and the HTML page that shows them."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.resources import files

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from nkbayes.analysis.plots import png_of

DPI = 120


@dataclass
class Part:
    """A table, a plot or a list of facts. One that is `lacking` says why in its notes."""

    title: str
    notes: list[str] = field(default_factory=list)
    table: pd.DataFrame | None = None  # of text; a line break starts a cell's second, fainter line
    image: str | None = None  # a PNG, in base 64
    facts: list[str] = field(default_factory=list)
    lacking: bool = False


@dataclass
class Section:
    title: str
    parts: list[Part]
    introduction: str = ""


def encoded(figure: Figure) -> str:
    return base64.b64encode(png_of(figure, DPI)).decode()


def labels_of(index: pd.Index) -> list[tuple[str, ...]]:
    return [tuple(map(str, entry if isinstance(entry, tuple) else [entry])) for entry in index]


def _rows(table: pd.DataFrame) -> list[tuple[list[str], list[str]]]:
    """Labels and cells, without the outer labels that repeat those above."""
    labels = labels_of(table.index)
    shown = [
        ["" if row[: i + 1] == above[: i + 1] else label for i, label in enumerate(row)]
        for row, above in zip(labels, [(), *labels], strict=False)
    ]
    return list(zip(shown, table.to_numpy().tolist(), strict=True))


def render(title: str, verdict: str, sections: Sequence[Section], *, is_doubtful: bool = False) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(files("nkbayes.report").joinpath("page.html").read_text("utf-8"))
    return template.render(title=title, verdict=verdict, is_doubtful=is_doubtful, sections=sections, rows=_rows)
