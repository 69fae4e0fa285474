"""Walkers, which move on the emulator and ask the model only whether to stay where they land.

With p the exact density and q the emulator's, a move from u to u′ is kept with probability
min(1, p(u′) q(u) / (p(u) q(u′))). Whatever q is, the draws are from p. On the way there, p is q^(1−β) p^β.

A walker would stick where the excess, log p − log q, is high. So after each long move it makes short ones for a unit
of time, as a jump process whose rate rises with the excess. For those it anchors the emulator's thin ridge to the
model's. The anchor is an auxiliary variable, drawn given u. Its density and the rate, at both ends, enter the ratio.
So a hard corner keeps its share of the draws, but is entered and left far more often.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from nkbayes.runs.tasks import Arrays, as_row, joined, rows_of
from nkbayes.sampling.emulator import Emulator, emulate, emulated_gaps, excesses
from nkbayes.sampling.frame import Frame
from nkbayes.sampling.moves import Move, glide, jump
from nkbayes.sampling.target import Target, troubles
from nkbayes.sampling.tempering import Population

# Short moves for each long one: at the usual excess, the rise in their log for each unit of it, and the most
USUAL_RATE, RISE, HIGHEST_RATE = 0.03, 1.5, 8.0
SHORTEST, LONGEST_SHORT = 0.03, 0.4  # in typical lengths
BLUR = 0.5  # the s.d. of an anchor about the emulator's error
STATE = ("scores", "gaps", "log_density")  # all that a walker needs of a solve

Solve = Callable[[np.ndarray], Arrays]


class _State(NamedTuple):
    solved: Arrays  # one row
    excess: float
    errors: np.ndarray  # of the emulator, in the steep gaps
    log_rate: float  # of short moves

    @property
    def scores(self) -> np.ndarray:
        return self.solved["scores"][0]


class _Offer(NamedTuple):
    glides: list[Move]
    log_weight: Callable[[_State], float]  # of either end, in the model's test


class _Step(NamedTuple):
    state: _State
    chance: float  # that it had of being a new one
    glides: list[Move]
    tried: Arrays | None


def usual_excess(emulator: Emulator, draws: Arrays) -> float:
    """On the rim of the pits, among the emulator's own draws."""
    return float(np.quantile(excesses(emulator, draws)[np.isfinite(draws["log_density"])], 0.8))


class Walk(NamedTuple):
    frame: Frame
    emulator: Emulator
    population: Population  # of the emulator's own draws, for its dynamics and for jumps
    usual_excess: float
    beta: float

    def _state(self, solved: Arrays) -> _State:
        emulator, scores, gaps = self.emulator, solved["scores"], solved["gaps"][0]
        excess = self.beta * float(solved["log_density"][0] - emulate(emulator, scores[0])[0] - self.usual_excess)
        steep, errors = emulator.steep @ gaps, emulator.steep @ (gaps - emulated_gaps(emulator, scores)[0])
        # Where the two ridges lie apart, the excess mostly tells which side of them a point is on: average across.
        hardness = excess + self.beta * float(steep @ errors)
        log_rate = min(np.log(USUAL_RATE) + RISE * max(hardness, 0.0), np.log(HIGHEST_RATE))
        return _State(solved, excess, self.beta * errors, log_rate)

    def _states(self, walkers: Arrays) -> list[_State]:
        return [self._state(rows_of(walkers, [k])) for k in range(len(walkers["scores"]))]

    def _offer(self, here: _State, short: bool, rng: np.random.Generator) -> _Offer:
        emulator, dynamics = self.emulator, self.population.dynamics
        if not short:  # the same both ways, so that the whole is reversible
            glides = [glide(emulator, dynamics, here.scores, 1.0, rng)]
            for _ in range(rng.integers(1, 3)):
                landed = jump(emulator, self.population.scores, glides[-1].scores, rng)
                glides.append(glide(emulator, dynamics, landed, 1.0, rng))
            return _Offer(glides, lambda state: state.excess)
        anchor = here.errors + BLUR * rng.standard_normal(len(here.errors))
        anchored = emulator._replace(anchor=anchor @ emulator.steep)

        def log_weight(state: _State) -> float:
            unanchoring = emulate(emulator, state.scores)[0] - emulate(anchored, state.scores)[0]
            return state.excess + unanchoring - np.sum((anchor - state.errors) ** 2) / (2 * BLUR**2) + state.log_rate

        reach = SHORTEST * (LONGEST_SHORT / SHORTEST) ** rng.random()
        return _Offer([glide(anchored, dynamics, here.scores, reach, rng)], log_weight)

    def _steps(self, solve: Solve, states: list[_State], short: bool, rng: np.random.Generator) -> list[_Step]:
        """One for each walker. They are solved in one batch, since a PyMC model's density costs by the call."""
        offers = [self._offer(here, short, rng) for here in states]
        steps = [_Step(here, 0.0, offer.glides, None) for here, offer in zip(states, offers, strict=True)]
        moved = [k for k, step in enumerate(steps) if (step.glides[-1].scores != step.state.scores).any()]
        solved = solve(np.array([steps[k].glides[-1].scores for k in moved])) if moved else {}
        for row, k in enumerate(moved):
            (glides, log_weight), tried, here, chance = offers[k], rows_of(solved, [row]), states[k], 0.0
            if np.isfinite(tried["log_density"][0]):
                there = self._state(tried)
                chance = float(np.exp(min(log_weight(there) - log_weight(here), 0.0)))
                here = there if rng.random() < chance else here
            steps[k] = _Step(here, chance, glides, tried)
        return steps

    def _draw(self, steps: list[_Step]) -> Arrays:
        state, tried = steps[-1].state, [step.tried for step in steps if step.tried is not None]
        statistics = {
            "diverging": any(each.diverging for step in steps for each in step.glides),
            "energy": steps[-1].glides[-1].kinetic - state.solved["log_density"][0],
            "acceptance_rate": np.mean([step.chance for step in steps]),
            "n_steps": len(steps),
            "tree_depth": 0,
            "step_size": self.population.dynamics.step_size,
            "excess": state.excess,
        }
        return state.solved | as_row(statistics | troubles(tried, len(state.scores)))

    def advance(self, walkers: Arrays, moves: int, seed: Sequence[int]) -> Arrays:
        """Each walker, a row of what `Target.solve` gives, after so many long moves."""
        solve, rng, states = Target(self.frame).solve, np.random.default_rng(seed), self._states(walkers)
        taken: list[list[_Step]] = [[] for _ in states]
        for _ in range(moves):
            times = np.zeros(len(states))
            while len(due := np.flatnonzero(times < 1)):
                for k, step in zip(due, self._steps(solve, [states[k] for k in due], bool(times[0]), rng), strict=True):
                    taken[k].append(step)
                    states[k] = step.state
                    times[k] += rng.exponential(np.exp(-step.state.log_rate))
        return joined([self._draw(steps) for steps in taken])

    def explore(self, walkers: Arrays, moves: int, seed: Sequence[int]) -> Arrays:
        """The lessons at the ends of so many short moves, and as `end_...` where each walker is then.

        With no regard to time, walkers come to be spread as the solves of a whole run would be.
        """
        rng, states, lessons = np.random.default_rng(seed), self._states(walkers), list[Arrays]()
        solve = partial(Target(self.frame).lessons, probing=self.emulator.probing, rng=rng)
        for _ in range(moves):
            steps = self._steps(solve, states, True, rng)
            states, lessons = [step.state for step in steps], lessons + [step.tried for step in steps if step.tried]
        ends = joined([{f"end_{name}": state.solved[name] for name in STATE} for state in states])
        return joined(lessons or [solve(walkers["scores"])]) | ends

    def refreshed(self, walkers: Arrays, draws: Arrays, rng: np.random.Generator) -> Arrays:
        """Each of the emulator's solved `draws` is offered to one of those that explore."""
        states = self._states(walkers)
        for number, new in enumerate(self._states(draws)):
            old = states[number % len(states)]
            if new.excess + new.log_rate > old.excess + old.log_rate - rng.exponential():
                states[number % len(states)] = new
        return joined([{name: state.solved[name] for name in STATE} for state in states])
