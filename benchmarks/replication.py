"""Write docs/reference/replication.md: the published figures of Andreasen (2024) beside ours.

The page's words are in replication.md.j2. They explain the figures on the paper's own definitions of the data.
"""

import argparse
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from measure import markdown
from replication_figures import (
    BASELINE,
    CORNERS,
    PAPER,
    PATHS,
    Figures,
    at_a_point,
    at_printed_parameters,
    printed_objective,
    unrounded,
)

import nkbayes as nk
from nkbayes.bayes import compat
from nkbayes.models.published import DATA, Labels, Printed, published
from nkbayes.objective.objective import options_of
from nkbayes.report.about_the_run import best_draw
from nkbayes.runs.saved import problem_of
from nkbayes.sampling import findings
from nkbayes.support.files import read_parameters

HERE = Path(__file__).resolve().parent
EQUAL, ROUNDING, BEYOND = "equal", "within rounding", "beyond rounding"
IN_THE_TEXT = {
    "term premium, mean": "1.51",
    "term premium, sd": "1.00",
    "term premium, correlation with ACM": "0.73",
    "term premium, percent due to d": "41",
    "term premium, percent due to n": "36",
    "term premium, percent due to a": "21",
    "labor, correlation with the data": "0.87",
    "wage, correlation with the data": "0.85",
    "consumption_growth, correlation with the data": "0.98",
    "inflation, correlation with the data": "0.98",
    "price_dividend, mean": "4.35",
    "price_dividend, sd in the sample": "0.39",
    "excess_return, sd in the sample": "23.9",
}
RULES = {"degree three (the default)": "monomial3", "degree five": "monomial5"}
# Where the default is furthest from the paper, and what no rule mends
HELD_OUT = {
    "real_yields": [("mean", "inflation_premium", maturity) for maturity in ("3y", "5y", "7y", "10y")],
    "shocks_off": [("mean yield_10y", "no mu"), ("sd yield_10y", "no mu"), ("slope 10y", "no n")],
    "text": [("term premium, mean",), ("term premium, correlation with ACM",)],
    "inflation_news": [("variance ratio", "10y")],
    "timing_premium": [("timing premium",)],
}


@dataclass
class Estimate:
    """One of our own, of one variant."""

    variant: str
    name: str
    parameters: dict[str, str]
    figures: Figures
    remark: str = ""


def printed_figures(result: str, column: str) -> dict[Labels, Printed]:
    if result == "text":
        return {(name,): Printed(number) for name, number in IN_THE_TEXT.items()} if column == BASELINE else {}
    return PAPER.figures(result, column)


def verdict(figure: Printed, row: dict[str, float], column: str = "model") -> str | None:
    """None where there is nothing to compare."""
    gap = abs(row.get(column, math.nan) - figure.value)
    if math.isnan(gap):
        return None
    if gap <= figure.half_digit:
        return EQUAL
    reached = column == "model" and row["least"] - figure.half_digit <= figure.value <= row["most"] + figure.half_digit
    return ROUNDING if reached else BEYOND


def written(figure: Printed, row: dict[str, float], *columns: str) -> str:
    """To the published figure's digits. Three columns are a value and its band."""
    decimals = 2 if figure.number == "?" else figure.decimals
    values = [row.get(column, math.nan) for column in columns]
    first, *band = ("–" if math.isnan(value) else f"{value:z.{decimals}f}" for value in values)
    return f"{first} ({', '.join(band)})" if band and figure.brackets and "–" not in band else first


def marked(figure: Printed, row: dict[str, float], column: str, *band: str) -> str:
    text = written(figure, row, column, *band)
    return f"**{text}**" if verdict(figure, row, column) == BEYOND else text


@dataclass
class Page:
    """Its methods make the template's tables."""

    printed: dict[str, Figures]  # by variant
    estimates: list[Estimate] = field(default_factory=list)

    def own(self, variant: str) -> list[Estimate]:
        return [estimate for estimate in self.estimates if estimate.variant == variant]

    def _cells(self, result: str, variant: str, labels: Labels) -> list[str]:
        """The published figure, ours at the printed parameters, and ours at our estimates."""
        figure = printed_figures(result, variant)[labels]
        row = self.printed[variant][result].get(labels, {})
        own = [written(figure, each.figures[result].get(labels, {}), "model") for each in self.own(variant)]
        return [str(figure), marked(figure, row, "model", "lower", "upper"), *own]

    def baseline(self, *results: str) -> str:
        def rows() -> Iterator[list[str]]:
            for result in results:
                for labels, figure in printed_figures(result, BASELINE).items():
                    cells, row = self._cells(result, BASELINE, labels), self.printed[BASELINE][result].get(labels, {})
                    reach = " to ".join(dict.fromkeys(written(figure, row, end) for end in ("least", "most")))
                    yield [", ".join(labels), *cells[:2], reach, *cells[2:]]

        header = ["", "published", "printed parameters", "rounding", *(each.name for each in self.own(BASELINE))]
        return markdown(header, rows())

    def variants(self, *results: str) -> str:
        others = [variant for variant in PAPER.variants if variant != BASELINE]
        rows = [
            [", ".join(labels), *(" / ".join(self._cells(result, variant, labels)) for variant in others)]
            for result in results
            for labels in printed_figures(result, BASELINE)
        ]
        return markdown(["", *others], rows)

    def shocks_off(self) -> str:
        labels = zip(*PAPER.figures("shocks_off", BASELINE), strict=True)
        statistics, shocks = (list(dict.fromkeys(each)) for each in labels)
        rows = [
            [name, *(" / ".join(self._cells("shocks_off", BASELINE, (name, shock))) for shock in shocks[1:])]
            for name in statistics
        ]
        return markdown(["", *shocks[1:]], rows)

    def data(self, result: str) -> str:
        ours = self.printed[BASELINE][result]
        rows = [
            [", ".join(labels), str(figure), marked(figure, ours[labels], "data", "data_lower", "data_upper")]
            for labels, figure in PAPER.figures(result, DATA).items()
        ]
        return markdown(["in the data", "published", "ours"], rows)

    def parameters(self, *variants: str) -> str:
        columns = {}
        for variant in variants:
            printed = PAPER.figures("parameters", variant)
            columns[f"{variant}, published"] = {name: str(figure) for (name,), figure in printed.items()}
            columns |= {f"{variant}, {each.name}": each.parameters for each in self.own(variant)}
        names = next(iter(columns.values()))
        return markdown(["", *columns], ([name, *(each.get(name, "–") for each in columns.values())] for name in names))

    def simulation_errors(self) -> str:
        errors = {name: each["timing_premium"][("simulation s.e.",)]["model"] for name, each in self.printed.items()}
        return ", ".join(f"{error:.2f} ({variant})" for variant, error in errors.items())

    def score(self) -> str:
        def cell(table: int, variant: str) -> str:
            counts = Counter(
                verdict(figure, self.printed[variant][result][labels])
                for result, number in PAPER.tables.items()
                if number == table and result != "parameters"
                for labels, figure in PAPER.figures(result, variant).items()
                if labels[-1] != "all"  # Table 5's first column repeats Tables 2 and 3
            )
            return " / ".join(str(counts[kind]) for kind in (EQUAL, ROUNDING, BEYOND)) if counts else ""

        tables = sorted(set(PAPER.tables.values()))
        return markdown(["", *PAPER.variants], ([f"Table {n}", *(cell(n, v) for v in PAPER.variants)] for n in tables))


def quadrature_tables(data: pd.DataFrame, benchmarks: Any) -> dict[str, str]:
    """By rule: how close a point that rounds to Table 1 comes to Tables 2 and 3, and what it gives in the others."""
    variants = [name for name, variant in PAPER.variants.items() if variant["solver"] == "projection"]
    fitted, baselines = [], []
    for label, rule in RULES.items():
        solver = nk.Projection(quadrature=rule)
        found = {variant: unrounded(printed_objective(variant, data), variant, solver) for variant in variants}
        fitted.append([label, *(f"{gap:.3f}" for _, gap in found.values())])
        objective = printed_objective(BASELINE, data).replace(solver=solver)
        baselines.append(at_a_point(objective, found[BASELINE][0], BASELINE, benchmarks))

    def mean_gap(result: str, ours: Figures) -> str:
        pairs = [each for each in PAPER.figures(result, BASELINE).items() if each[0][-1] != "all"]
        gaps = pd.Series([ours[result][labels]["model"] - figure.value for labels, figure in pairs])
        return f"{gaps.abs().mean():.3f}"

    rows = [
        [f"Table {number}, mean absolute gap", "", *(mean_gap(result, ours) for ours in baselines)]
        for result, number in PAPER.tables.items()
        if number > PAPER.tables["campbell_shiller"]
    ]
    for result, chosen in HELD_OUT.items():
        for labels in chosen:
            figure = printed_figures(result, BASELINE)[labels]
            cells = (written(figure, ours[result].get(labels, {}), "model") for ours in baselines)
            rows.append([", ".join(labels), str(figure), *cells])
    return {"fitted": markdown(["", *variants], fitted), "held_out": markdown(["", "published", *RULES], rows)}


def _quarterly(path: Path, columns: dict[str, str]) -> pd.DataFrame:
    """Each quarter's last values, from a CSV file with dates in its first column."""
    table = pd.read_csv(path, index_col=0, parse_dates=True)[list(columns)].rename(columns=columns).sort_index()
    return table.groupby(pd.DatetimeIndex(table.index).to_period("Q")).last()


def benchmarks_in(arguments: argparse.Namespace) -> pd.DataFrame | None:
    parts = []
    if arguments.acm:
        parts.append(_quarterly(arguments.acm, {"ACMTP10": "term_premium_10y"}))
    if arguments.tips:
        parts.append(_quarterly(arguments.tips, {f"TIPSY{n:02}": f"real_yield_{n}y" for n in (3, 5, 7, 10)}))
    if arguments.equity:
        parts.append(nk.read_data(arguments.equity))
    return pd.concat(parts, axis="columns", sort=True) if parts else None


def point_estimate(path: Path, benchmarks: Any) -> Estimate:
    point = read_parameters(path)
    figures = at_a_point(nk.Objective(nk.models.andreasen2024(), nk.load_us()), point, BASELINE, benchmarks)
    return Estimate(BASELINE, "point estimate", {name: f"{value:.4g}" for name, value in point.items()}, figures)


def posterior_estimate(folder: Path, benchmarks: Any) -> Estimate:
    posterior = nk.load_run(folder)
    objective = problem_of(posterior).objective
    match = published(objective.model.name, options_of(objective)["moments"], options_of(objective)["solver"])
    if match is None or match[0] is not PAPER:
        raise nk.InputError(f"{folder} is not a run of any of the paper's variants.")
    point, sd = best_draw(posterior)[0], compat.summary(posterior)["sd"]
    parameters = {name: f"{value:.4g} ({sd[name]:.2g})" for name, value in point.items()}
    sizes, quarters = compat.groups_of(posterior)["posterior"].sizes, objective.data.index
    remark = f"{sizes['chain']} × {sizes['draw']} draws on {quarters[0]}–{quarters[-1]}. "
    remark += findings.verdict(posterior).splitlines()[0]
    return Estimate(match[1], "best draw", parameters, at_a_point(objective, point, match[1], benchmarks), remark)


def render(page: Page, quadrature: dict[str, str], given: dict[str, Any]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(HERE),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    template = environment.get_template("replication.md.j2")
    return template.render(page=page, quadrature=quadrature, given=given, corners=CORNERS, paths=PATHS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, meaning in {
        "data": "the observables by the paper's definitions, 1961Q2-2019Q3 (by default the shipped data)",
        "acm": "the New York Fed's term premia: a CSV file of dates and ACMTP10",
        "tips": "the Federal Reserve Board's real yields: a CSV file of dates and TIPSY03 to TIPSY10",
        "equity": "quarterly price_dividend and excess_return",
        "estimate": "the parameters of nk.estimate for the baseline on the shipped data, as JSON",
    }.items():
        parser.add_argument(f"--{name}", type=Path, metavar="FILE", help=meaning)
    parser.add_argument("--runs", type=Path, nargs="+", default=[], metavar="DIR", help="of any of the variants")
    parser.add_argument("--out", type=Path, default=HERE.parent / "docs" / "reference" / "replication.md")
    arguments = parser.parse_args()

    data, benchmarks = nk.read_data(arguments.data) if arguments.data else nk.load_us(), benchmarks_in(arguments)
    estimates = [point_estimate(arguments.estimate, benchmarks)] if arguments.estimate else []
    estimates += [posterior_estimate(folder, benchmarks) for folder in arguments.runs]
    page = Page({variant: at_printed_parameters(variant, data, benchmarks) for variant in PAPER.variants}, estimates)
    arguments.out.write_text(render(page, quadrature_tables(data, benchmarks), vars(arguments)), encoding="utf-8")


if __name__ == "__main__":
    main()
