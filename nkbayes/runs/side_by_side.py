"""Several jobs that each wait on an executor, run at once so that together they keep it busy."""

import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Executor, Future
from typing import Any, TypeVar

from nkbayes.runs.tasks import InProcess

T = TypeVar("T")


class _Gate(Executor):
    """Once it is shut, each job ends at its next task. The executor behind it stays open."""

    def __init__(self, executor: Executor) -> None:
        self._executor, self._lock, self._is_shut = executor, threading.Lock(), False

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        with self._lock:
            if self._is_shut:
                raise CancelledError
            return self._executor.submit(function, *arguments, **options)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._lock:
            self._is_shut = True


def side_by_side(jobs: Sequence[Callable[[Executor], T]], executor: Executor) -> list[T]:
    """What each job returns. The first error, or Ctrl-C, stops them all."""
    if isinstance(executor, InProcess):
        return [job(executor) for job in jobs]
    outcomes: queue.Queue[tuple[int, Any, BaseException | None]] = queue.Queue()

    def work(number: int, gate: Executor) -> None:
        try:
            outcomes.put((number, jobs[number](gate), None))
        except BaseException as error:
            outcomes.put((number, None, error))

    results = {}
    with _Gate(executor) as gate:
        for number in range(len(jobs)):  # daemons, so that one waiting for a lost cluster cannot hold up the exit
            threading.Thread(target=work, args=(number, gate), daemon=True).start()
        for _ in jobs:
            number, results[number], error = outcomes.get()
            if error is not None:
                raise error
    return [results[number] for number in range(len(jobs))]
