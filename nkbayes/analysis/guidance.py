"""Forward guidance: a path for a rate, announced today, and delivered by shocks that everyone sees coming."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import root

from nkbayes.analysis.draws import Draw, Draws
from nkbayes.analysis.labelled import HORIZON, Layout, Result
from nkbayes.core.economy import method_of
from nkbayes.equations.anticipation import with_anticipation
from nkbayes.equations.system import system_of
from nkbayes.solvers.projection.recipe import Projection
from nkbayes.statespace.responses import expected_ahead
from nkbayes.support.errors import InputError, unknown


def forward_guidance(
    draws: Draws, shock: str, path: np.ndarray, rate: str, names: Sequence[str], periods: int
) -> Result:
    ordinary = [name for name in draws.model.shocks if name not in draws.definition.regimes]
    if shock not in ordinary:
        raise unknown("shock", shock, ordinary)
    if isinstance(method_of(draws.solver), Projection):
        raise InputError(
            "A projection's grid leaves out announcements, which never happen in the model. "
            "Give nk.Results solver='risk-adjusted', or a perturbation."
        )
    definition, announcements = with_anticipation(draws.definition, shock, len(path))
    states = [system_of(definition).state_names.index(name) for name in announcements]

    def compute(draw: Draw) -> np.ndarray:
        moments, basis = draw.economy.moments, draw.economy.space.basis
        usual = moments.state_mean

        def change(news: np.ndarray) -> np.ndarray:
            both = np.column_stack([usual, usual])
            both[states, 0] += news
            return basis.at(both) @ [1.0, -1.0]

        ahead = expected_ahead(moments, draw.rows([rate]), len(path))[:, 0]
        news = root(lambda news: ahead @ change(news) - path, np.zeros(len(path)), options={"xtol": 1e-12}).x
        if not np.abs(ahead @ change(news) - path).max() <= 1e-8 * np.abs(path).max():
            raise InputError(f"No announced values of the shock {shock!r} give {rate} this path.")
        return (expected_ahead(moments, draw.rows(names), periods) @ change(news)).T

    layout = Layout(f"Responses to an announced path of {rate}")
    return draws.of(definition).result(compute, {"series": names, HORIZON: range(periods)}, layout)
