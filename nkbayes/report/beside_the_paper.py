"""A result as a table, with the published figures beside it where there are any."""

import numpy as np
import pandas as pd

from nkbayes.analysis.labelled import Result
from nkbayes.models.published import DATA, published
from nkbayes.objective.objective import Objective, options_of
from nkbayes.report.cells import as_band, as_text, band_heading
from nkbayes.report.page import Part, labels_of
from nkbayes.support.errors import InputError


class Publication:
    """What a paper prints for an objective's model, moments and solver. Results are named by their methods."""

    def __init__(self, objective: Objective) -> None:
        options = options_of(objective)
        found = published(objective.model.name, options["moments"], options["solver"])
        self._paper = found[0] if found else None
        self._variant = found[1] if found else ""

    def remark(self) -> str:
        if self._paper is None:
            return "No figures are published for this model with these moments and this solver."
        return (
            f"The published figures are those of {self._paper.source}, for this model, moments and "
            "solver. They are at its point estimate and on its data, so they need not lie inside the bands."
        )

    def printed(self, method: str, index: pd.Index, column: str | None = None) -> list[str]:
        figures = self._paper.figures(method, column or self._variant) if self._paper else {}
        legible = {labels: str(figure) for labels, figure in figures.items() if np.isfinite(figure.value)}
        return [legible.get(labels, "") for labels in labels_of(index)]

    def citation(self, method: str) -> list[str]:
        if (paper := self._paper) is None or not paper.figures(method, self._variant):
            return []
        return [f"The published figures are from Table {paper.tables[method]} of {paper.source.partition(',')[0]}."]

    def table(self, title: str, method: str, result: Result, form: str) -> Part:
        numbers = result.table()
        table = pd.DataFrame({"model": as_text(numbers["model"], form)})
        if (table["model"] == "").all():
            raise InputError("These figures are undefined at every draw: the series do not vary.")
        table[band_heading(result.intervals == "calibrated")] = as_band(numbers["lower"], numbers["upper"], form)
        if "data" in numbers:
            table["data"] = as_text(numbers["data"], form)
        if "data_lower" in numbers:
            table["data's 90% band"] = as_band(numbers["data_lower"], numbers["data_upper"], form)
        table["published"] = self.printed(method, table.index)
        table["published data"] = self.printed(method, table.index, DATA)

        notes = [f"In {result.units}."] if result.units else []
        notes += ["The model's bands also cover the data's sampling error."] * (result.samples is not None)
        notes += [*result.notes, *self.citation(method)]
        if "(" in "".join(table["published"] + table["published data"]):
            notes.append("In brackets are the paper's own bands.")
        return Part(title, notes, table.loc[:, (table != "").any()])

    def grid(self, title: str, method: str, result: Result, form: str) -> Part:
        """Medians by two labels, for a result that would fill several screens with a row for each figure."""
        medians = as_text(result.table()["model"], form)
        printed = self.printed(method, medians.index)
        rows, columns = (medians.index.unique(level) for level in (0, 1))
        cells = pd.DataFrame((medians + "\n" + printed).to_numpy().reshape(len(rows), -1), rows, columns)
        notes = [f"Medians over {result.values.sizes['draw']} draws.", *result.notes, *self.citation(method)]
        return Part(title, notes + ["They stand below the model's."] * any(printed), cells)
