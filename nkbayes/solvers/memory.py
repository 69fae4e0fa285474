"""Refusing a solution that would not fit in memory, before any of it is built."""

import os
from math import comb

from nkbayes.equations.system import System
from nkbayes.support.errors import InputError


def _installed_memory() -> float:
    """In bytes. Windows has no `sysconf`, so there it is that of a typical laptop."""
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else 16e9


def pruned_terms(system: System, order: int, shocks: int = 0) -> int:
    """How many monomials the pruned state has, with so many shocks as further variables."""
    by_grade = [comb(system.x.numel() + shocks + grade - 1, grade) for grade in range(order + 1)]
    for part in [*range(2, order + 1)] * system.lagged:
        for grade in range(part, order + 1):
            by_grade[grade] += by_grade[grade - part]
    return sum(by_grade)


def bytes_for_moments(system: System, order: int) -> int:
    """Matrices on the pruned state's monomials, with and without the shocks."""
    plain, wide = pruned_terms(system, order), pruned_terms(system, order, system.innovations.numel())
    return 8 * (2 * wide**2 + 6 * wide * plain + 8 * plain**2)


def refuse_large_perturbation(system: System, order: int, pruned: bool) -> None:
    terms = pruned_terms(system, order) if pruned else comb(system.x.numel() + order, order)
    # Unpruned, the largest arrays are the equations' monomials, some dozens for each variable, and their adjoints.
    needed = bytes_for_moments(system, order) if pruned else 8 * terms * 300 * system.y.numel()
    what = f"a perturbation of order {order} has {terms:,} terms"
    refuse_if_too_large(system, needed, what, "Use a lower order, or fewer lags and shocks.")


def refuse_if_too_large(system: System, needed: int, what: str, advice: str) -> None:
    if needed > (installed := _installed_memory()):
        raise InputError(
            f"{system.model.name} has {system.x.numel()} states, so {what} and needs about {needed / 1e9:,.1f} GB "
            f"of memory. This machine has {installed / 1e9:,.1f} GB. {advice}"
        )
