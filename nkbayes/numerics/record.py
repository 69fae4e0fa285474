"""A computation as a list of calls on arrays that stay in place, to be run again, forward or backward."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nkbayes.numerics.simd import aligned_zeros
from nkbayes.numerics.stages import Call, floats_at, invoke, stage

Failure = Callable[..., BaseException]  # makes the error from a stage's status and its arguments


class Retrace(Exception):
    """The failure of a guard: what the record took for granted does not hold at this point."""


class Block:
    """The results of one step, flat, and their adjoints, unless no gradient passes through them."""

    __slots__ = ("bars", "record", "values")

    def __init__(self, record: "Record", values: np.ndarray, differentiable: bool) -> None:
        self.record, self.values = record, values
        self.bars = aligned_zeros(len(values)) if differentiable else None


def run(call: Call, failure: Failure | None = None) -> None:
    if status := call():
        raise _error(call, failure, status)


def _error(call: Call, failure: Failure | None, status: int) -> BaseException:
    return failure(status, *call.arguments) if failure else np.linalg.LinAlgError(f"a stage gave the status {status}")


@stage
def _forward(calls: np.ndarray, last: np.ndarray) -> int:
    for k in range(len(calls)):
        status = invoke(calls[k])
        if status:
            last[0], last[1] = k, status
            return status
    return 0


@stage
def _backward(calls: np.ndarray, steps: np.ndarray) -> int:
    """A step is its calls' range, and its results' adjoints. Those are left at zero, ready for the next pass."""
    failed = 0
    for first, end, address, count in steps:
        bars, start = floats_at(address, count), 0
        while start < count and bars[start] == 0.0:
            start += 1
        if start < count:  # or nothing that is asked for depends on this step
            for k in range(first, end):
                failed |= invoke(calls[k])
            for i in range(count):
                bars[i] = 0.0
    return failed


class _Step(NamedTuple):
    block: Block
    adjoint: Callable[[], Sequence[Call]]  # bound when first needed, since that compiles it


class Record:
    """Each call runs as it is added. One thread at a time may use a record."""

    def __init__(self) -> None:
        self._calls: list[tuple[Call, Failure | None]] = []
        self._steps: list[_Step] = []
        self._last = np.zeros(2, np.int64)
        self._replay: Call | None = None
        self._reverse: Call | None = None

    def add(self, call: Call, failure: Failure | None = None) -> None:
        run(call, failure)
        self._calls.append((call, failure))
        self._replay = None

    def add_adjoint(self, block: Block, adjoint: Callable[[], Sequence[Call]]) -> None:
        """Those calls add to the adjoints of all that `block` was computed from. They may use up its own."""
        if block.bars is not None:
            self._steps.append(_Step(block, adjoint))
            self._reverse = None

    @property
    def replay_call(self) -> Call:
        if self._replay is None:
            self._replay = _forward.bound(np.array([call.address for call, _ in self._calls], np.int64), self._last)
        return self._replay

    def replay(self) -> None:
        """Run it all again, on what the source holds now."""
        if self.replay_call():
            raise self.last_error()

    def last_error(self) -> BaseException:
        """Just after a replay has failed."""
        call, failure = self._calls[self._last[0]]
        return _error(call, failure, int(self._last[1]))

    def reverse(self) -> bool:
        """Carry the adjoints back to the source. False if a stage could not."""
        if self._reverse is None:
            self._adjoint_calls: list[Call] = []
            steps = np.zeros((len(self._steps), 4), np.int64)
            for row, (block, adjoint) in zip(steps, reversed(self._steps), strict=True):
                assert block.bars is not None
                row[0] = len(self._adjoint_calls)
                self._adjoint_calls += adjoint()
                row[1:] = len(self._adjoint_calls), block.bars.ctypes.data, len(block.bars)
            self._reverse = _backward.bound(np.array([call.address for call in self._adjoint_calls], np.int64), steps)
        return not self._reverse()

    def close(self) -> None:
        """Free its arrays now. They refer back to it, so they would wait for the cycle collector."""
        vars(self).clear()
