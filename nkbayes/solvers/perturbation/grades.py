"""How the terms of one grade in a perturbation move from one period to the next.

If P holds the coefficients on that grade's monomials, the same grade of E[P(x′)] is P T, for a T that depends on the
first-order solution x′ = h x + σu alone. Every higher order, bond price and forecast is a linear problem in T.

The pure terms, which have no σ, move by substituting h x. They also feed the few terms that have, through the variance
of u, and those never feed back.
"""

from functools import cache

import numpy as np

from nkbayes.numerics.autodiff import Array, assemble, concatenate, solve
from nkbayes.numerics.polynomials import Basis
from nkbayes.numerics.stein import stein
from nkbayes.numerics.substitution import carry, substituted, tensor_of

FEW_TERMS = 60  # up to which T as a matrix costs less than tensors do


class _Positions:
    """Within the grade. Shocks are symmetric, so of the cubic terms with σ only σ² x occur."""

    def __init__(self, basis: Basis, grade: int, white: tuple[int, ...]) -> None:
        sigma, terms = len(basis.grades) - 1, basis.terms[basis.of_grade(grade)]
        self.size = len(terms)
        self.states = [v for v in range(sigma) if grade == 1 or v not in basis.linear]
        self.moving = [k for k, v in enumerate(self.states) if v not in white] or [0]
        self.pure = [m for m, term in enumerate(terms) if sigma not in term]
        self.risky = [m for m, term in enumerate(terms) if sigma in term and (grade < 3 or term.count(sigma) == 2)]
        # Rows of: a pure term with a square, that variable, the other factor, and in how many ways it has the square
        found = {
            (k, term[1], self.states.index(term[0] + term[2] - term[1]), 3 if term[0] == term[2] else 1)
            for k, term in enumerate(terms[m] for m in self.pure)
            if grade == 3 and len(set(term)) < 3
        }
        self.squares = np.array(sorted(found)).T


_positions = cache(_Positions)


class Grade:
    def __init__(self, basis: Basis, grade: int, white: tuple[int, ...], law: Array, expected: Array) -> None:
        """`expected` is T itself below the third grade. There it is the variances of u, which are independent."""
        self._at, self._grade = _positions(basis, grade, white), grade
        at = self._at
        self._h = h = law[np.ix_(at.states, at.states)]
        if grade < 3:
            self._fed, self._within = (expected[np.ix_(rows, at.risky)] for rows in (at.pure, at.risky))
        else:
            term, squared, other, ways = at.squares
            self._fed, self._within = assemble((len(at.pure), len(h)), ((term, other), expected[squared] * ways)) @ h, h

    def _joined(self, pure: Array, risky: Array) -> Array:
        at = self._at
        return assemble((len(pure), at.size), (np.s_[:, at.pure], pure), (np.s_[:, at.risky], risky))

    def _substituted(self, pure: Array) -> Array:
        return substituted(pure, self._h, self._grade, self._at.moving)

    def ahead(self, rows: Array) -> Array:
        """P T."""
        pure, risky = rows[:, self._at.pure], rows[:, self._at.risky]
        return self._joined(self._substituted(pure), pure @ self._fed + risky @ self._within)

    def solved_ahead(self, feedback: Array, constant: Array) -> Array:
        """X T, for the X in X = feedback · X T + constant."""
        at, pure = self._at, constant[:, self._at.pure]
        tensor = tensor_of(len(self._h), self._grade, tuple(at.moving))
        moving = tensor.terms[tensor.firsts]  # the terms without a white shock
        if len(moving) <= FEW_TERMS:
            moves = self._substituted(np.eye(len(at.pure))[moving])
            pure_ahead = stein(feedback, moves[:, moving], pure[:, moving]) @ moves
        else:
            solved = stein(feedback, self._h[np.ix_(at.moving, at.moving)], tensor.spread(pure), self._grade)
            pure_ahead = self._substituted(assemble(pure.shape, (np.s_[:, moving], tensor.gathered(solved))))
        fed = (pure + feedback @ pure_ahead) @ self._fed
        risky = self._solve_risky(feedback, constant[:, at.risky] + feedback @ fed)
        return self._joined(pure_ahead, fed + risky @ self._within)

    def _solve_risky(self, feedback: Array, constant: Array) -> Array:
        if self._grade == 3:
            return stein(feedback, self._within, constant)
        # The last monomial, σ², is its own expected value. Apart from it the rest converge fast, and more widely.
        rest = stein(feedback, self._within[:-1, :-1], constant[:, :-1])
        last = solve(np.eye(len(rest)) - feedback, constant[:, -1] + feedback @ (rest @ self._within[:-1, -1]))
        return concatenate([rest, last.reshape(-1, 1)], axis=1)

    def carry(self, sources: Array) -> Array:
        """The rows x[k] = x[k − 1] T + sources[k]."""
        at = self._at
        pure = carry(sources[:, at.pure], self._h, self._grade, at.moving)
        fed = concatenate([np.zeros((1, len(at.risky))), pure[:-1] @ self._fed])
        return self._joined(pure, carry(sources[:, at.risky] + fed, self._within))
