"""Perturbation's speed: the baseline at third order beside Dynare, and a medium-scale model."""

import tempfile
from pathlib import Path

from gradient import process_seconds
from measure import HERE, dynare_seconds, figure, heading, typical

import nkbayes as nk

MEDIUM_SCALE = f"""
model = nk.read_dynare({str(HERE / "medium_scale.mod")!r})
nk.Objective(model, model.solve().simulate(200, seed=1), moments="none").evaluate()
"""


def perturbation(mods: Path) -> None:
    heading("perturbation", "measured", "target")
    with tempfile.TemporaryDirectory() as cache:
        loading = process_seconds(MEDIUM_SCALE, cache)
    figure("Medium-scale model: import, read, compile, first gradient", f"{loading:.0f} s", "120 s", loading < 120)
    model = nk.read_dynare(HERE / "medium_scale.mod")
    objective = nk.Objective(model, model.solve().simulate(200, seed=1), moments="none")
    each = typical(lambda step: objective.evaluate({"h": 0.69 + step}), 30)
    figure("Its first-order value and gradient, 200 quarters", f"{1e3 * each:.1f} ms", "20 ms", each <= 0.02)

    baseline = nk.models.andreasen2024()
    ours = typical(lambda step: baseline.solve({"b": 0.653 + step}, solver="perturbation3").sd(), 20)
    figure("Baseline at third order, 40 bonds, with pruned moments", f"{1e3 * ours:.0f} ms")
    # `resol` is the steady state and the decision rules alone: no preprocessing, and no moments.
    solve = "[~, info] = resol(0, M_, options_, oo_); assert(~info(1) && options_.order == 3);"
    if theirs := dynare_seconds(mods / "andreasen2024.mod", "-DQUIET=1", solve):
        figure("Dynare's solve, without moments", f"{theirs:.1f} s")
        figure("Ratio", f"{theirs / ours:.0f}", "50", theirs / ours >= 50)
