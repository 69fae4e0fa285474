"""The two ways things go wrong: the input is bad, or the model has no solution at these parameters."""

import difflib
import numbers
from collections.abc import Iterable
from enum import StrEnum


class InputError(ValueError):
    """A mistake in what the user gave. The message names the cause."""


class Reason(StrEnum):
    """Why a parameter vector has no value."""

    OUT_OF_RANGE = "out of range"
    NO_STEADY_STATE = "no steady state"
    INDETERMINACY = "indeterminacy"
    NO_CONVERGENCE = "no convergence"
    UNSTABLE = "unstable"
    FILTER_FAILURE = "filter failure"


class SolutionError(ArithmeticError):
    """The model cannot be solved or filtered at these parameters. `reason` says why, in a word or two."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.reason}: {self.detail}"


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among the choices, with the nearest one that is."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if not by_folded:
        return InputError(f"Unknown {kind} {name!r}: there are none to choose from.")
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=0)[0]
    return InputError(
        f"Unknown {kind} {name!r}. Did you mean {by_folded[nearest]!r}? "
        f"The choices are: {', '.join(by_folded.values())}."
    )


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    return int(value)
