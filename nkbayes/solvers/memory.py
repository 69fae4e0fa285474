"""Before a solution is built: refusing one that would not fit in memory, and announcing one that will take long.

The figures are fitted to benchmarks/sizes.py, for a value with its gradient. They hold to within about a half.
"""

import os
import warnings
from math import comb

from nkbayes.equations.system import System
from nkbayes.solvers.perturbation.structure import linear_states
from nkbayes.support.errors import InputError

SHARE = 0.5  # of the machine's memory, since a fit has at least two processes
LONG = 10.0  # seconds
SECONDS_PER_PRODUCT = 4e-9  # for each multiplication in one product of the largest matrices


def _installed_memory() -> float:
    """In bytes. Windows has no `sysconf`, so there it is that of a typical laptop."""
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else 16e9


def _pruned_terms(system: System, order: int, shocks: int, linear: int) -> int:
    """How many monomials the pruned state has, with so many shocks as further variables.

    So many of the lagged states are `linear`, and stand in no product.
    """
    by_grade = [1, *(comb(system.x.numel() - linear + shocks + grade - 1, grade) for grade in range(1, order + 1))]
    for part in [*range(2, order + 1)] * (system.lagged - linear):
        for grade in range(part, order + 1):
            by_grade[grade] += by_grade[grade - part]
    return sum(by_grade) + order * linear


def _matrix_sides(system: System, order: int, linear: int) -> tuple[int, int]:
    """The pruned state's monomials, without and with the shocks."""
    return _pruned_terms(system, order, 0, linear), _pruned_terms(system, order, system.innovations.numel(), linear)


def bytes_for_moments(system: System, order: int, linear: int = 0) -> int:
    """Every matrix on the way is kept for the backward pass, with its adjoint."""
    plain, wide = _matrix_sides(system, order, linear)
    return 8 * (75 * plain**2 + 18 * plain * wide)


def refuse_large_perturbation(system: System, order: int, pruned: bool) -> None:
    linear = len(linear_states(system)) if order > 1 else 0
    if pruned:
        terms, wide = _matrix_sides(system, order, linear)
        needed, seconds = bytes_for_moments(system, order, linear), SECONDS_PER_PRODUCT * terms**2 * wide
    else:  # the largest arrays are the equations' monomials, some dozens for each variable, and their adjoints
        terms = comb(system.x.numel() - linear + order, order) + linear
        needed = 8 * terms * 750 * system.y.numel()
        seconds = 4e-9 * needed
    what = f"a perturbation of order {order} has {terms:,} terms"
    refuse_if_too_large(system, needed, what, "Use a lower order, or fewer lags and shocks.", seconds)


def refuse_if_too_large(system: System, needed: int, what: str, advice: str, seconds: float = 0.0) -> None:
    """It warns if the first solve fits, but its `seconds` are many."""
    size = f"{system.model.name} has {system.x.numel()} states, so {what}"
    size += f" and needs about {needed / 1e9:,.1f} GB of memory."
    if needed > (limit := SHARE * _installed_memory()):
        raise InputError(f"{size} The limit is {limit / 1e9:,.1f} GB, half of this machine's. {advice}")
    if seconds > LONG:
        warnings.warn(f"{size} The first solve may take {float(f'{seconds:.1g}'):,.0f} s.", stacklevel=2)
