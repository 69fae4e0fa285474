"""Measure what docs/findings/performance.md reports, and print it as Markdown. Run it when nothing else runs."""

import argparse
from pathlib import Path

from dynare_estimation import USUAL_FILE
from fits import HARD, VARIANTS, Fits
from gradient import compiling, gradient
from perturbation import perturbation
from sizes import sizes

PARTS = [
    "compiling",
    "gradient",
    "perturbation",
    "sizes",
    "fits",
    "report",
    "variants",
    "hard",
    "own-model",
    "comparison",
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--runs", type=Path, default=Path("nkbayes-run-benchmarks"), help="where fits are kept")
    parser.add_argument(
        "--seeds", type=int, nargs="+", default=list(range(1, 11)), help="variants take two, and the rest one"
    )
    parser.add_argument("--rounds", type=int, default=7, help="of the gradient's timing")
    parser.add_argument("--names", nargs="+", choices=[*VARIANTS, *HARD], help="of the variants and the hard fits")
    parser.add_argument(
        "--patience", type=float, default=2.0, help="stop a fit at so many times its target. 0 only shows what is kept"
    )
    parser.add_argument(
        "--mods",
        type=Path,
        default=Path("."),
        help="a folder with the baseline for Dynare: andreasen2024.mod and andreasen2024_likelihood.mod",
    )
    parser.add_argument("--smets-wouters", type=Path, default=USUAL_FILE, help="its .mod file, beside its data")
    parser.add_argument("--release", type=Path, help="a checkout of an earlier release, to time beside this one")
    given = parser.parse_args()
    if "compiling" in given.only:
        compiling()
    if "gradient" in given.only:
        gradient(given.mods, given.smets_wouters, given.release, given.rounds)
    if "perturbation" in given.only:
        perturbation(given.mods)
    if "sizes" in given.only:
        sizes(given.runs)
    fits = Fits(given.runs, given.patience)
    if "fits" in given.only:
        fits.default(given.seeds)
    if "report" in given.only:
        fits.report(given.seeds[0])
    if "variants" in given.only:
        fits.variants(given.seeds[:2], given.names)
    if "hard" in given.only:
        fits.hard(given.seeds[0], given.names)
    if "own-model" in given.only:
        fits.own_model(given.seeds[0])
    if "comparison" in given.only:
        fits.comparison(given.seeds[0])
