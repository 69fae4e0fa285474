"""One block of one chain that moves on the emulator, and asks the model only whether to stay where it lands.

With p the exact density and q the emulator's, a move from u to u′ is kept with probability
min(1, p(u′) q(u) / (p(u) q(u′))). Whatever q is, the draws are from p.

A chain would stick where the excess, log p − log q, is high. So it mostly makes short moves there, and for those it
anchors the emulator's thin ridge to the model's. The kind of move and the anchor are auxiliary variables, drawn
given u, and their densities at both ends enter the ratio.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from nkbayes.bayes.chain import first_point, kept_of
from nkbayes.bayes.emulator import Emulator, emulate, parts_of, steep_errors
from nkbayes.bayes.priors import Problem
from nkbayes.bayes.proposals import Dynamics, Move, move
from nkbayes.bayes.target import Point, Target
from nkbayes.solvers.continuation import TOLERANCE
from nkbayes.tasks import Result

MOVES_PER_DRAW = 8  # most are refused, and a draw costs much more to store and analyse than to skip
# The share of short moves where the emulator is right, and where its excess is well over SUSPECT above the usual
FEW, MANY, SUSPECT = 0.15, 0.85, 2.5
SHORTEST, LONGEST_SHORT = 0.02, 0.25  # in typical lengths
BLUR = 0.5  # the s.d. of an anchor about the emulator's error
REMEMBERED = 120  # solutions, for warm starts. Moves go far, so it takes many to predict the next


def target_for(problem: Problem) -> Target:
    """With a hard boundary of determinacy, since a move beyond it is simply refused."""
    return Target(problem._replace(softness=0.0), TOLERANCE, REMEMBERED)


class _State(NamedTuple):
    point: Point
    excess: float  # over the usual
    errors: np.ndarray  # of the emulator, in the steep gaps

    def chance_of(self, short: bool) -> float:
        share = FEW + (MANY - FEW) * float(expit(2 * (self.excess - SUSPECT)))
        return share if short else 1 - share


class Emulated(NamedTuple):
    """The `Sampler` that does so."""

    emulator: Emulator
    dynamics: Dynamics
    usual_excess: float

    @property
    def block(self) -> int:
        return 50

    @property
    def gradients_per_step(self) -> int:
        return 1

    def _state(self, target: Target, point: Point) -> _State:
        excess = point.log_density - emulate(self.emulator, point.scores)[0] - self.usual_excess
        gaps = self.emulator.rotation @ parts_of(target, point)[0]
        return _State(point, excess, steep_errors(self.emulator, point.scores, gaps))

    def _step(self, target: Target, here: _State, rng: np.random.Generator) -> tuple[_State, float, Move]:
        """The next state, the chance that it had of being a new one, and the move."""
        emulator, reach, short = self.emulator, 1.0, bool(rng.random() < here.chance_of(True))
        if short:
            blur = BLUR * rng.standard_normal(len(here.errors)) * (emulator.widening < 1)
            emulator = emulator._replace(anchor=here.errors + blur)
            reach = SHORTEST * (LONGEST_SHORT / SHORTEST) ** rng.random()

        def log_weight(state: _State) -> float:
            slack = np.sum((emulator.anchor - state.errors) ** 2) / (2 * BLUR**2) if short else 0.0
            excess = state.point.log_density - emulate(emulator, state.point.scores)[0]
            return float(excess - slack + np.log(state.chance_of(short)))

        moved = move(emulator, self.dynamics, here.point.scores, reach, rng)
        if moved.scores is here.point.scores or (point := target.value(moved.scores)).terms is None:
            return here, 0.0, moved
        there = self._state(target, point)
        chance = float(np.exp(min(log_weight(there) - log_weight(here), 0.0)))
        return there if rng.random() < chance else here, chance, moved

    def run_block(self, problem: Problem, start: np.ndarray, draws: int, seed: Sequence[int]) -> Result:
        target, rng = target_for(problem), np.random.default_rng(seed)
        state = first = self._state(target, first_point(target, start))
        rows: list[dict[str, Any]] = []
        for _ in range(draws):
            acceptance, diverging = 0.0, False
            for _ in range(MOVES_PER_DRAW):
                state, chance, moved = self._step(target, state, rng)
                acceptance, diverging = acceptance + chance / MOVES_PER_DRAW, diverging or moved.diverging
            statistics = {
                "diverging": diverging,
                "energy": moved.kinetic - state.point.log_density,
                "acceptance_rate": acceptance,
                "n_steps": MOVES_PER_DRAW,
                "tree_depth": 0,
                "step_size": moved.step_size,
                "excess": state.excess,
            }
            rows.append(statistics | kept_of(target, state.point))
        columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        return columns | target.troubles() | {"ends": np.array([[first.point.log_density, state.point.log_density]])}
