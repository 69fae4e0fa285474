"""Work in small tasks that can run anywhere, and be kept on disk.

A task is a pure function whose result is a dictionary of arrays. A stream is a generator that yields
tasks and is sent their results. Run again on the same folder, a stream skips to where it stopped, and
comes out the same on any executor.
"""

import gc
import io
import os
import signal
import threading
import time
import zipfile
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import loky
import numpy as np

from nkbayes.numerics.threads import one_blas_thread
from nkbayes.support.storage import write_atomically

Arrays = dict[str, np.ndarray]
MOST_RESTARTS = 3
OBJECTS_BETWEEN_COLLECTIONS = 20_000


class Task(NamedTuple):
    name: str  # unique in its folder, and fit for a file name
    function: Callable[..., Arrays]
    arguments: tuple[Any, ...]
    work: int = 0  # what it counts for in the progress that is shown


Stream = Generator[Task, Arrays, Any]


class PickledOnce:
    """For an argument of many tasks that never changes, and is slow to pickle. A worker unpickles it once too."""

    @cached_property
    def _pickle(self) -> bytes:
        return cloudpickle.dumps((type(self), vars(self)))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._pickle,)


@lru_cache(maxsize=2)
def _unpickled(content: bytes) -> PickledOnce:
    kind, state = cloudpickle.loads(content)
    vars(found := object.__new__(kind)).update(state, _pickle=content)
    return found


def joined(parts: Sequence[Arrays]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def as_row(values: Mapping[str, Any]) -> Arrays:
    return {name: np.asarray(value)[None] for name, value in values.items()}


def rows_of(result: Arrays, chosen: Any) -> Arrays:
    return {name: np.ascontiguousarray(column[chosen]) for name, column in result.items()}


def alone(task: Task) -> Stream:
    return (yield task)


@contextmanager
def _fewer_collections() -> Iterator[None]:
    """A solve makes over a thousand objects and frees them all. Looking for cycles in them takes 15% of its time."""
    before = gc.get_threshold()
    if raised := 0 < before[0] < OBJECTS_BETWEEN_COLLECTIONS:  # not if another thread has done so
        gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        if raised:
            gc.set_threshold(*before)


def as_work(function: Callable[..., Any], *arguments: Any) -> Any:
    """A call, under the settings that suit many small solves."""
    with _fewer_collections(), one_blas_thread():  # one thread also makes its rounding the same everywhere
        return function(*arguments)


def _perform(task: Task) -> Arrays:
    # Arrays are laid out as a pickle or a file would give them back, since that too can change the rounding.
    return {key: np.asarray(value, order="C") for key, value in as_work(task.function, *task.arguments).items()}


class InProcess(Executor):
    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*arguments, **options))
        return future


def _end_with(parent: int) -> None:
    """A worker whose parent was killed, as by a notebook's restart, can otherwise wait for it for ever."""
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()


class Processes(Executor):
    """Local workers. Unlike the standard library's, they need no `__main__` guard, and are replaced if killed."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = self._start()

    def _start(self) -> Any:
        settings = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")
        settings["LOKY_MAX_MEMORY_LEAK_SIZE"] = "2e9"  # by default, importing PyMC counts as a leak
        # On Windows an orphan keeps its parent's number, so only the timeout can end it.
        return loky.ProcessPoolExecutor(self.count, timeout=60, initializer=_start_worker, env=settings)

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        try:
            return self._pool.submit(function, *arguments, **options)
        except BrokenExecutor:
            self._pool = self._start()
            return self._pool.submit(function, *arguments, **options)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._pool.shutdown(wait=wait, kill_workers=True)


@contextmanager
def workers(executor: Executor | None, cores: int | None, most: int) -> Iterator[Executor]:
    """The user's executor, or else one of our own for up to `most` streams."""
    if executor is not None:
        yield executor
        return
    count = min(cores or loky.cpu_count(), most)
    with Processes(count) if count > 1 else InProcess() as own:
        yield own


def capacity(executor: Executor) -> int:
    """How many tasks it runs at once. Executors have no common way to tell, so the last resort is our own CPUs."""
    if isinstance(executor, InProcess):
        return 1
    if isinstance(executor, Processes):
        return executor.count
    if hasattr(client := getattr(executor, "_client", None), "nthreads"):  # Dask's
        return max(sum(client.nthreads().values()), 1)  # type: ignore[union-attr]
    return getattr(executor, "_max_workers", None) or loky.cpu_count()


def _lost_its_worker(future: Future[Arrays]) -> bool:
    """Dask tries again by itself, but gives up on a task that was merely unlucky in its workers."""
    error = future.exception()
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"


class Runner:
    """With a `memory`, results are kept in it too. `advance` is told of each task's work, and whether it was kept."""

    def __init__(
        self,
        executor: Executor,
        folder: str | os.PathLike[str] | None = None,
        memory: dict[str, Arrays] | None = None,
        advance: Callable[[int, bool], None] | None = None,
    ) -> None:
        self.executor = executor
        self._folder = None if folder is None else Path(folder)
        self._memory, self._advance = memory, advance or (lambda work, kept: None)

    def _kept(self, task: Task) -> Arrays | None:
        if self._memory is not None and task.name in self._memory:
            return self._memory[task.name]
        if self._folder is None:
            return None
        try:
            with np.load(self._folder / f"{task.name}.npz") as file:
                return self._counted(task, dict(file), was_kept=True)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):  # absent or damaged: do it again
            return None

    def _counted(self, task: Task, result: Arrays, was_kept: bool) -> Arrays:
        self._advance(task.work, was_kept)
        if self._memory is not None:
            self._memory[task.name] = result
        return result

    def _keep(self, task: Task, result: Arrays) -> None:
        self._counted(task, result, was_kept=False)
        if self._folder is not None:
            content = io.BytesIO()
            np.savez(content, **result)  # type: ignore[arg-type]
            self._folder.mkdir(parents=True, exist_ok=True)
            write_atomically(self._folder / f"{task.name}.npz", content.getvalue())

    def run(self, streams: Sequence[Stream]) -> list[Any]:
        """What each stream returns."""
        returned: list[Any] = [None] * len(streams)
        pending: dict[Future[Arrays], tuple[int, Task, int]] = {}

        def advance(number: int, result: Any) -> None:
            try:
                task = streams[number].send(result)
                while (kept := self._kept(task)) is not None:
                    task = streams[number].send(kept)
            except StopIteration as end:
                returned[number] = end.value
            else:
                pending[self.executor.submit(_perform, task)] = (number, task, 0)
                keep_finished()

        saved: set[Future[Arrays]] = set()

        def keep_finished() -> None:
            for future, (_, task, _) in pending.items():
                if future not in saved and future.done() and not future.cancelled() and future.exception() is None:
                    self._keep(task, future.result())
                    saved.add(future)

        try:
            for number in range(len(streams)):
                advance(number, None)
            while pending:
                done = wait(pending, return_when=FIRST_COMPLETED).done
                keep_finished()
                for future in [future for future in pending if future in done]:
                    number, task, restarts = pending.pop(future)
                    saved.discard(future)
                    if future.cancelled():
                        raise ConnectionError(f"The executor dropped the task {task.name}: it may have been shut down")
                    if not _lost_its_worker(future):
                        advance(number, future.result())
                    elif restarts < MOST_RESTARTS:
                        pending[self.executor.submit(_perform, task)] = (number, task, restarts + 1)
                    else:
                        raise ChildProcessError(
                            f"Every worker given the task {task.name} died, maybe for lack of memory"
                        )
        finally:
            for future in pending:
                future.cancel()
        return returned

    def gather(self, tasks: Sequence[Task]) -> list[Arrays]:
        return self.run([alone(task) for task in tasks])

    def here(self, task: Task) -> Arrays:
        """A task that runs in this process, because it hands out work of its own. Only its result is kept."""
        if (result := self._kept(task)) is None:
            self._keep(task, result := _perform(task))
        return result
