"""Tracing a function of the parameters at its first point, and replaying it at every later one.

A trace owns all the arrays that it works in. It is lent to one user at a time, so threads need no lock, and it goes
back for reuse when that user drops it.
"""

import contextlib
import hashlib
import pickle
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property, lru_cache
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from nkbayes.numerics.autodiff import Array, Tracked, arrays_of, peek, source
from nkbayes.numerics.record import Retrace
from nkbayes.numerics.stages import Call, invoke, stage
from nkbayes.numerics.vectors import copy as copy_vector

Results = TypeVar("Results")


@stage
def _each_row(
    rows: np.ndarray, out: np.ndarray, done: np.ndarray, inputs: np.ndarray, replay: Call, results: np.ndarray
) -> int:
    for k in range(len(rows)):
        copy_vector(inputs, rows[k])
        if invoke(replay):
            return 1
        copy_vector(out[k], results)
        done[0] = k + 1
    return 0


class Trace(Generic[Results]):
    def __init__(self, function: Callable[..., Results], arguments: tuple[Any, ...], at: np.ndarray) -> None:
        self.parameters = source(at)
        self.record = self.parameters.block.record
        self.results = function(self.parameters, *arguments)

    def __del__(self) -> None:
        self.record.close()


class ByContent:
    """For an argument that never changes. A copy equals it, so a worker needs no new trace for each task's copy."""

    @cached_property
    def _digest(self) -> bytes:
        return hashlib.sha256(pickle.dumps(self)).digest()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_digest"}

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByContent) and self._digest == other._digest


class _Pool(NamedTuple):
    idle: list[Trace[Any]]
    owned: set[Trace[Any]]  # lent ones too, or the cycle collector could close one that a dying loan hands back


@lru_cache(maxsize=8)
def _pool(function: Callable[..., Any], arguments: tuple[Hashable, ...]) -> _Pool:
    return _Pool([], set())


class Loan(Generic[Results]):
    """function(parameters, *arguments), whose tracked results stay at these parameters until it is moved."""

    _trace: Trace[Results] | None = None

    def __init__(self, function: Callable[..., Results], *arguments: Hashable) -> None:
        self._function, self._arguments, self._pool = function, arguments, _pool(function, arguments)
        with contextlib.suppress(IndexError):
            self._trace = self._pool.idle.pop()

    @property
    def trace(self) -> Trace[Results]:
        assert self._trace is not None
        return self._trace

    def move_to(self, parameters: np.ndarray) -> Results:
        if self._trace is not None:
            try:
                self._trace.parameters.block.values[:] = parameters
                self._trace.record.replay()
                return self._trace.results
            except Retrace:
                self._pool.owned.discard(self._trace)
                self._trace = None
        self._trace = Trace(self._function, self._arguments, parameters)
        self._pool.owned.add(self._trace)
        return self._trace.results

    def along(self, rows: np.ndarray, vector: Callable[[Results], Array]) -> Iterator[np.ndarray]:
        """A vector of the results at each row of parameters, in one compiled call. The first row that fails raises."""
        while len(rows):
            results = vector(self.move_to(rows[0]))
            yield peek(results)
            if not len(rows := rows[1:]):
                return
            record, out, done = self.trace.record, np.zeros((len(rows), len(results))), np.zeros(1, np.int64)
            inputs, error = self.trace.parameters.block.values, None
            try:
                if _each_row(rows, out, done, inputs, record.replay_call, arrays_of(results)[0]):
                    error = record.last_error()
            except Exception as raised:  # in a Python stage. The rows before it still count
                error = raised
            yield from out[: done[0]]
            if error is not None and not isinstance(error, Retrace):
                raise error
            rows = rows[done[0] :]

    def __del__(self) -> None:
        if self._trace is not None:
            self._pool.idle.append(self._trace)


def _copy(value: Any, kept: set[type], twins: dict[int, Any]) -> Any:
    if (kind := type(value)) in kept:
        return value
    if kind is Tracked:
        return peek(value)
    if kind is list or isinstance(value, tuple):
        return getattr(kind, "_make", kind)([_copy(member, kept, twins) for member in value])
    if kind is dict:
        return {key: _copy(member, kept, twins) for key, member in value.items()}
    if not kind.__module__.startswith("nkbayes.") or not hasattr(value, "__dict__"):
        return value
    if id(value) not in twins:
        twins[id(value)] = twin = object.__new__(kind)
        vars(twin).update(_copy(vars(value), kept, twins))
    return twins[id(value)]


def frozen(value: Any, shared: tuple[type, ...]) -> Any:
    """A deep copy with plain arrays for tracked ones. Instances of the `shared` classes hold none, and are kept."""
    return _copy(value, {int, float, str, np.ndarray, *shared}, {})
