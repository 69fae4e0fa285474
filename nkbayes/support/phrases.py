"""Pieces of messages that several layers write."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

_SPANS_TO_LIST = 6


def listed(periods: Iterable[Any]) -> str:
    """Sorted periods for a message: "1961Q2 to 1971Q2, 1980Q1"."""
    spans: list[list[Any]] = []
    for period in periods:
        if spans and period == spans[-1][-1] + 1:
            spans[-1][1:] = [period]
        else:
            spans.append([period])
    shown = ", ".join(" to ".join(map(str, span)) for span in spans[:_SPANS_TO_LIST])
    return shown + " and more" * (len(spans) > _SPANS_TO_LIST)


def first_few(entries: Sequence[str], most: int = 5) -> str:
    """A list for a message: "a, b and 3 more"."""
    return ", ".join(entries[:most]) + (f" and {len(entries) - most} more" if len(entries) > most else "")


def leading(names: Sequence[str], direction: np.ndarray, signed: bool = False) -> str:
    """The few parameters that make up most of a direction."""
    top = [i for i in np.argsort(-np.abs(direction))[:4] if abs(direction[i]) >= 0.4 * np.abs(direction).max()]
    return ", ".join((("higher " if direction[i] > 0 else "lower ") if signed else "") + names[i] for i in top)
