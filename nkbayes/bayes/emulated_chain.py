"""One block of one chain that moves on the emulator, and asks the model only whether to stay where it lands.

With p the exact density and q the emulator's, a move from u to u′ is kept with probability
min(1, p(u′) q(u) / (p(u) q(u′))). Whatever q is, the draws are from p.

A chain would stick where the excess, log p − log q, is high. So after each long move it makes short ones for a unit
of time, as a jump process whose rate rises with how hard the place is. For those it anchors the emulator's thin ridge
to the model's. The anchor is an auxiliary variable, drawn given u. Its density and the rate, at both ends, enter the
ratio. So a hard corner keeps its share of the draws, but is entered and left far more often.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nkbayes.bayes.chain import block_of, first_point, kept_of
from nkbayes.bayes.emulator import Emulator, emulate, hardness, parts_of, steep_errors
from nkbayes.bayes.priors import Problem
from nkbayes.bayes.proposals import Dynamics, Move, move
from nkbayes.bayes.target import Point, Target
from nkbayes.solvers.continuation import TOLERANCE
from nkbayes.solvers.warm_start import atlas_of
from nkbayes.tasks import Result

MOVES_PER_DRAW = 8  # long ones. Most are refused, and a draw costs much more to store and analyse than to skip
# Short moves for each long one: at the usual hardness, the rise in their log for each unit of it, and the most
USUAL_RATE, RISE, HIGHEST_RATE = 0.03, 1.9, 30.0
# Legs, and the reach of each. One leg from far out in a tail ends far out too, where it is seldom kept.
LONG_MOVES = ((1, 1.0), (2, 0.65))
SHORTEST, LONGEST_SHORT = 0.02, 0.25  # in typical lengths
BLUR = 0.5  # the s.d. of an anchor about the emulator's error


class _State(NamedTuple):
    point: Point
    excess: float  # over the usual
    errors: np.ndarray  # of the emulator, in the steep gaps
    log_rate: float  # of short moves


class _Step(NamedTuple):
    state: _State
    chance: float  # that it had of being a new one
    move: Move


class Emulated(NamedTuple):
    """The `Sampler` that does so."""

    emulator: Emulator
    dynamics: Dynamics
    usual_excess: float
    atlas: np.ndarray = atlas_of([])  # for warm starts
    highest_rate: float = HIGHEST_RATE

    @property
    def block(self) -> int:
        return 50

    @property
    def gradients_per_step(self) -> int:
        return 1

    def target(self, problem: Problem) -> Target:
        """With a hard boundary of determinacy, since a move beyond it is simply refused."""
        return Target(problem._replace(softness=0.0), TOLERANCE, self.atlas)

    def _state(self, target: Target, point: Point) -> _State:
        emulator, scores = self.emulator, point.scores
        excess = point.log_density - emulate(emulator, scores)[0] - self.usual_excess
        gaps = emulator.rotation @ parts_of(target, point)[0]
        log_rate = np.log(USUAL_RATE) + RISE * max(hardness(emulator, scores, gaps, excess), 0.0)
        return _State(point, excess, steep_errors(emulator, scores, gaps), min(log_rate, np.log(self.highest_rate)))

    def _step(self, target: Target, here: _State, short: bool, rng: np.random.Generator) -> _Step:
        emulator, (legs, reach) = self.emulator, LONG_MOVES[rng.integers(len(LONG_MOVES))]
        if short:
            blur = BLUR * rng.standard_normal(len(here.errors)) * (emulator.widening < 1)
            emulator = emulator._replace(anchor=here.errors + blur)
            legs, reach = 1, SHORTEST * (LONGEST_SHORT / SHORTEST) ** rng.random()

        def log_weight(state: _State) -> float:
            if not short:
                return state.excess
            excess = state.point.log_density - emulate(emulator, state.point.scores)[0]
            return float(excess - np.sum((emulator.anchor - state.errors) ** 2) / (2 * BLUR**2) + state.log_rate)

        moved = move(emulator, self.dynamics, here.point.scores, reach, rng, legs)
        if moved.scores is here.point.scores or (point := target.value(moved.scores)).terms is None:
            return _Step(here, 0.0, moved)
        there = self._state(target, point)
        chance = float(np.exp(min(log_weight(there) - log_weight(here), 0.0)))
        return _Step(there if rng.random() < chance else here, chance, moved)

    def _draw(self, target: Target, state: _State, rng: np.random.Generator) -> tuple[_State, dict[str, Any]]:
        """The next draw, and its statistics."""
        moves, chances = [], []
        for _ in range(MOVES_PER_DRAW):
            time = 0.0
            while time < 1:
                state, chance, moved = self._step(target, state, time > 0, rng)
                time += rng.exponential(np.exp(-state.log_rate))
                moves.append(moved)
                chances.append(chance)
        return state, {
            "diverging": any(each.diverging for each in moves),
            "energy": moved.kinetic - state.point.log_density,
            "acceptance_rate": np.mean(chances),
            "n_steps": len(moves),
            "tree_depth": 0,
            "step_size": moved.step_size,
            "excess": state.excess,
        }

    def run_block(self, problem: Problem, start: np.ndarray, draws: int, seed: Sequence[int]) -> Result:
        target, rng = self.target(problem), np.random.default_rng(seed)
        state = first = self._state(target, first_point(target, start))
        rows = []
        for _ in range(draws):
            state, statistics = self._draw(target, state, rng)
            rows.append(statistics | kept_of(target, state.point))
        return block_of(first.point, rows) | target.troubles()
