"""Measure what docs/performance.md reports, and print it as Markdown. Run it when nothing else runs."""

import argparse
from pathlib import Path

from fits import agreement, companions, fits, variants
from gradient import gradient
from perturbation import companion_gradients, perturbation

PARTS = ["gradient", "perturbation", "fits", "agreement", "variants", "companions"]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--runs", type=Path, default=Path("nkbayes-run-benchmarks"), help="where fits are kept")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--data", type=Path, help="the paper's data set, from `nkbayes data --download`, to fit too")
    parser.add_argument("--variant-draws", type=int, default=100, help="in each chain")
    parser.add_argument(
        "--mods",
        type=Path,
        default=Path("."),
        help="a folder with the baseline for Dynare: andreasen2024.mod and andreasen2024_likelihood.mod",
    )
    given = parser.parse_args()
    if "gradient" in given.only:
        gradient(given.mods)
    if "perturbation" in given.only:
        perturbation(given.mods)
        companion_gradients()
    if "fits" in given.only:
        fits(given.runs, given.seeds, given.data)
    if "agreement" in given.only:
        agreement(given.runs)
    if "variants" in given.only:
        variants(given.runs, given.variant_draws)
    if "companions" in given.only:
        companions(given.runs)
