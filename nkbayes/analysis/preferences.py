"""Functions of the parameters, and the timing premium."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from nkbayes.analysis.declared import along, at_nodes
from nkbayes.analysis.draws import Draw, Draws
from nkbayes.analysis.labelled import Layout, Result
from nkbayes.core.economy import Economy
from nkbayes.equations.system import system_of
from nkbayes.solvers.yield_curve import role
from nkbayes.statespace.simulation import simulate_states
from nkbayes.support.errors import InputError, Reason, SolutionError

STRETCH = 20  # quarters simulated at a time
LONGEST = 20_000
NEGLIGIBLE = 1e-4  # the mean discount at which the simulation stops


def derived(draws: Draws) -> Result:
    names = list(draws.definition.derived)
    if not names:
        raise InputError("This needs functions of the parameters, such as the IES: name them with `m.derived(...)`.")
    layout = Layout("Functions of the parameters", own_scales=True)
    return draws.result(lambda draw: draw.solution.derived.to_numpy(), {"name": names}, layout)


def _lifetimes(economy: Economy, terms: list[str], paths: int, rng: np.random.Generator) -> np.ndarray:
    """(terms, paths): discounted sums from next period on, on antithetic paths from the steady state."""
    space = economy.space
    state, discount = np.zeros((len(space.transition), paths)), np.ones(paths)
    sums = np.zeros((len(terms), paths))
    for first in range(0, LONGEST, STRETCH):
        half = rng.standard_normal((STRETCH, space.impact.shape[1], paths // 2))
        shocks = np.dstack([half, -half])
        path = np.concatenate([state[None], simulate_states(space, state, shocks)])
        values = along(economy, ["utility_discount", *terms], path, shocks)
        discounts = np.cumprod(np.vstack([discount, values[:, 0]]), axis=0)
        sums += (discounts[:-1, None] * values[:, 1:])[0 if first else 1 :].sum(axis=0)
        state, discount = path[-1], discounts[-1]
        if not np.isfinite(sums).all():
            break
        if discount.mean() < NEGLIGIBLE:
            return sums
    raise SolutionError(Reason.UNSTABLE, "lifetime utility is not finite on some simulated paths")


def _timing_premium(draw: Draw, count: int, paths: int) -> np.ndarray:
    """The premium in percent, and its standard error from the simulation."""
    economy = draw.economy
    if economy.space.basis.order == 1:  # certainty equivalence: risk costs nothing, whenever it is resolved
        return np.zeros(2)
    terms, degrees = ([f"utility_{part}:{number}" for number in range(count)] for part in ("term", "degree"))
    steady, calm = np.zeros((len(economy.space.transition), 1)), np.zeros((1, economy.space.impact.shape[1]))

    def at_steady_state(names: list[str]) -> np.ndarray:
        return np.array([at_nodes(economy, name, steady, calm).item() for name in names])

    value, alpha = at_steady_state(["utility", "utility_alpha"])
    today, degree = at_steady_state(terms) / value, at_steady_state(degrees)
    lifetimes = _lifetimes(economy, terms, paths, draw.rng(common=True)) / value

    def gap(log_scale: float) -> float:
        """Utility over the solved value, less one, with consumption scaled and risk resolved at once."""
        scales = np.exp(degree * log_scale)
        log_mean = logsumexp((1 - alpha) * np.log(scales @ lifetimes)) - np.log(paths)
        return today @ scales + np.exp(log_mean / (1 - alpha)) - 1

    width = next((width for width in (0.05, 0.2, 1.0, 5.0) if gap(-width) * gap(width) < 0), None)
    if width is None:
        raise SolutionError(Reason.NO_CONVERGENCE, "no change in consumption offsets early resolution of risk")
    root = brentq(gap, -width, width)

    # The delta method, with a pair of antithetic paths as one observation
    scales = np.exp(degree * root)
    powers = ((scales @ lifetimes) ** (1 - alpha)).reshape(2, -1).mean(axis=0)
    noise = (1 - today @ scales) * powers.std() / powers.mean() / np.sqrt(len(powers)) / (1 - alpha)
    slope = (gap(root + 1e-6) - gap(root - 1e-6)) / 2e-6
    return 100 * np.array([-np.expm1(root), np.exp(root) * abs(noise / slope)])


def timing_premium(draws: Draws, paths: int) -> Result:
    role(system_of(draws.definition), "utility")
    count = sum(name.startswith("utility_term:") for name in draws.definition.roles)
    return draws.result(
        lambda draw: _timing_premium(draw, count, paths + paths % 2),
        {"statistic": ["timing premium", "simulation s.e."]},
        Layout("The timing premium", "percent of lifetime consumption"),
    )
