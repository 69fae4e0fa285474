"""What every solver returns."""

from collections.abc import Callable
from typing import Protocol

import casadi as ca

from nkbayes.equations.system import Motion, System
from nkbayes.numerics.autodiff import Array
from nkbayes.numerics.polynomials import Basis, basis_of

# Builds the log of a one-period discount factor from a system. It doubles as the key of its derivatives.
LogKernel = Callable[[System], ca.SX]


def policy_basis(states: int, order: int, linear: frozenset[int] = frozenset()) -> Basis:
    """Monomials in the states and, last, the scale σ of risk. σ is 1, but counts as small for pruning."""
    return basis_of((1,) * (states + 1), order, linear=linear)


class Priced(Protocol):
    """A solved model, as the yield curve needs it. Functions of the states are rows, which can be added and scaled."""

    system: System

    def series(self, names: tuple[str, ...]) -> Array:
        """Series of the system."""

    def log_prices(self, log_kernel: LogKernel | Array, maturity: int, start: Array | None = None) -> Array:
        """b(k) = log E[exp(log_kernel + b(k−1)′)] for k = 1, ..., maturity, from b(0) = `start`, or else 0.

        A kernel that is known a period ahead can be given as a row.
        """

    def expected(self, row: Array, periods: int) -> Array:
        """The row's expected values 0, 1, ..., periods − 1 periods ahead."""


class Approximation(Priced, Protocol):
    """One whose rows are coefficients on `basis`."""

    constants: Array
    motion: Motion
    basis: Basis

    @property
    def policy(self) -> Array:
        """The variables, as deviations from the steady state."""

    def prices_of_risk(self, log_kernel: LogKernel) -> Array:
        """By shock, E[log_kernel · ε′]: the mean of its innovation under the measure that the kernel prices by."""
