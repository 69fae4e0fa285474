"""One block of one chain that moves on the emulator, and asks the model only whether to stay where it lands.

With p the exact density and q the emulator's, a move from u to u′ is kept with probability
min(1, p(u′) q(u) / (p(u) q(u′))). Whatever q is, the draws are from p.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nkbayes.bayes.chain import first_point, kept_of
from nkbayes.bayes.emulator import Emulator, emulate, lessons_at
from nkbayes.bayes.priors import Problem
from nkbayes.bayes.proposals import Dynamics, move
from nkbayes.bayes.target import Target
from nkbayes.solvers.continuation import TOLERANCE
from nkbayes.tasks import Result

MOVES_PER_DRAW = 8  # most are refused, and a draw costs much more to store and analyse than to skip
# Some moves are short. The emulator errs alike at near points, so those free a chain from where it is too low.
SHORT_SHARE, SHORTEST, LONGEST_SHORT = 0.3, 0.02, 0.3
REMEMBERED = 120  # solutions, for warm starts. Moves go far, so it takes many to predict the next


def _reach(rng: np.random.Generator) -> float:
    return float(SHORTEST * (LONGEST_SHORT / SHORTEST) ** rng.random()) if rng.random() < SHORT_SHARE else 1.0


def _target(problem: Problem) -> Target:
    """With a hard boundary of determinacy, since a move beyond it is simply refused."""
    return Target(problem._replace(softness=0.0), TOLERANCE, REMEMBERED)


def study(problem: Problem, emulator: Emulator, places: np.ndarray, seed: Sequence[int]) -> Result:
    return lessons_at(_target(problem), emulator, places, np.random.default_rng(seed))


def scout(
    problem: Problem, emulator: Emulator, dynamics: Dynamics, power: float, count: int, seed: Sequence[int]
) -> Result:
    """Lessons at draws from the emulator's density raised to `power`, which below 1 is wider."""
    rng, places = np.random.default_rng(seed), [emulator.centre]
    for _ in range(count):
        places.append(move(emulator, dynamics, places[-1], 1.0, rng, power).scores)
    return lessons_at(_target(problem), emulator, places[1:], rng)


class Emulated(NamedTuple):
    """The `Sampler` that does so."""

    emulator: Emulator
    dynamics: Dynamics

    @property
    def block(self) -> int:
        return 50

    @property
    def gradients_per_step(self) -> int:
        return 1

    def run_block(self, problem: Problem, start: np.ndarray, draws: int, seed: Sequence[int]) -> Result:
        target, rng = _target(problem), np.random.default_rng(seed)
        point = first = first_point(target, start)
        excess = point.log_density - emulate(self.emulator, start)[0]
        rows: list[dict[str, Any]] = []
        for _ in range(draws):
            acceptance, diverging = 0.0, False
            for _ in range(MOVES_PER_DRAW):
                moved = move(self.emulator, self.dynamics, point.scores, _reach(rng), rng)
                diverging |= moved.diverging
                if moved.scores is point.scores:
                    continue
                proposal = target.value(moved.scores)
                proposed_excess = proposal.log_density - emulate(self.emulator, moved.scores)[0]
                chance = np.exp(min(proposed_excess - excess, 0.0))
                acceptance += chance / MOVES_PER_DRAW
                if rng.random() < chance:
                    point, excess = proposal, proposed_excess
            statistics = {
                "diverging": diverging,
                "energy": moved.kinetic - point.log_density,
                "acceptance_rate": acceptance,
                "n_steps": MOVES_PER_DRAW,
                "tree_depth": 0,
                "step_size": moved.step_size,
                "excess": excess,
            }
            rows.append(statistics | kept_of(target, point))
        columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        return columns | target.troubles() | {"ends": np.array([[first.log_density, point.log_density]])}
