"""Time and peak memory of the value with its gradient, against the number of states. Each size has its own process.

python benchmarks/sizes.py [--runs DIR] [--patience SECONDS]
"""

import argparse
import json
import resource
import subprocess
import sys
import time
from pathlib import Path

from measure import heading, row, typical
from numpy import exp, log

import nkbayes as nk

SIZES = {
    "perturbation1": (5, 10, 20, 50, 100),
    "perturbation2": (5, 10, 20, 50, 100),
    "perturbation3": (5, 10, 15, 30, 100),
    "projection": (3, 4, 5, 6, 7, 8, 9),
}
PATIENCE = 45.0  # seconds for one size
MOST_SHOCKS, PERIODS = 7, 200


def sectors(states: int) -> nk.Model:
    """A growth model with a bond. Up to half the states are shocks, and each other one is a sector's capital."""
    shocks = min(states // 2, MOST_SHOCKS)
    count = states - shocks

    def write(m: nk.Equations) -> None:
        beta, gamma, delta = m.parameter("beta", 0.99), m.parameter("gamma", 2.0), m.parameter("delta", 0.025)
        alpha, phi, sigma = m.parameter("alpha", 0.33), m.parameter("phi", 4.0), m.parameter("sigma", 0.005)
        z = [m.shock(f"z{j}", persistence=m.parameter(f"rho{j}", 0.9 - 0.05 * j), sd=sigma) for j in range(shocks)]
        steady = log((1 / beta - 1 + delta) / alpha) / (alpha - 1)
        c = m.variable("c", steady=log(exp(alpha * steady) - delta * exp(steady)))
        discount = beta * exp(-gamma * (m.lead(c) - c))
        output = investment = 0.0
        for i in range(count):
            k, cost = m.variable(f"k{i}", steady=steady), phi * (1 + i / count)
            y, growth = exp(z[i % shocks] + alpha * m.lag(k)), exp(k - m.lag(k))
            payoff = alpha * y / exp(m.lag(k)) + 1 - delta + cost / 2 * (growth**2 - 1)
            m.equation(f"Euler {i}", m.expect(discount * m.lead(payoff)), 1 + cost * (growth - 1))
            output += y / count
            investment += exp(m.lag(k)) * (growth - 1 + delta + cost / 2 * (growth - 1) ** 2) / count
        m.equation("resources", exp(c) + investment, output)
        m.discount_factor(discount)
        m.observe("consumption", 100 * c, error_sd=0.1)
        m.observe("output", 100 * log(output), error_sd=0.1)
        m.observe("yield_10y", error_sd=0.1)

    return nk.Model(write, name="sectors")


def _measure(solver: str, states: int) -> dict[str, float | str]:
    model = sectors(states)
    data = model.solve(solver="perturbation1").simulate(PERIODS, model.observables, seed=1, measurement_errors=True)
    objective, start = nk.Objective(model, data, moments="M", solver=solver), time.process_time()
    try:
        objective.evaluate()
    except nk.InputError as refusal:
        return {"first": time.process_time() - start, "refusal": str(refusal)}
    first = time.process_time() - start
    each = typical(lambda step: objective.evaluate({"phi": 4.01 + step}), 1 if first > 4 else 7)
    unit = 1 if sys.platform == "darwin" else 1024
    return {"first": first, "each": each, "bytes": unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss}


def _in_a_new_process(solver: str, states: int, patience: float | None) -> dict[str, float | str]:
    command = [sys.executable, __file__, "--one", solver, str(states)]
    try:
        return json.loads(subprocess.run(command, stdout=subprocess.PIPE, timeout=patience, check=True).stdout)
    except subprocess.TimeoutExpired:
        return {"stopped": patience}


def sizes(folder: Path, patience: float = PATIENCE) -> None:
    """Each result is kept in `folder`. A size that was stopped is tried again only with more patience."""
    folder.mkdir(parents=True, exist_ok=True)
    heading("solver", "states", "first call", "each later one", "peak memory")
    for solver, counts in SIZES.items():
        for states in counts:
            kept = folder / f"sizes-{solver}-{states}.json"
            found = json.loads(kept.read_text()) if kept.exists() else {"stopped": 0}
            if found.get("stopped", patience) < patience:
                if states == counts[0]:  # so that the kernels are compiled, as they are after any first use
                    _in_a_new_process(solver, states, None)
                kept.write_text(json.dumps(found := _in_a_new_process(solver, states, patience)))
            if "stopped" in found:
                cells = f"stopped at {found['stopped']:g} s", "", ""
            elif "refusal" in found:
                cells = f"refused in {found['first']:.1f} s", "", ""
            else:
                cells = f"{found['first']:.1f} s", f"{1e3 * found['each']:,.1f} ms", f"{found['bytes'] / 1e9:.2f} GB"
            row(f"`{solver}`", str(states), *cells)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=Path, default=Path("nkbayes-run-benchmarks"), help="where results are kept")
    parser.add_argument("--patience", type=float, default=PATIENCE, help="stop a size after so many seconds")
    parser.add_argument("--one", nargs=2, metavar=("SOLVER", "STATES"), help="measure just this, and print JSON")
    given = parser.parse_args()
    if given.one:
        print(json.dumps(_measure(given.one[0], int(given.one[1]))))
    else:
        sizes(given.runs, given.patience)
