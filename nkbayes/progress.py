"""Telling the user what is going on: a live bar on a terminal, and plain lines anywhere else."""

import sys
import threading
import time
from types import TracebackType

from rich.console import Console
from rich.progress import BarColumn, SpinnerColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bars

QUIET_SECONDS = 20  # between lines about the same stage


class Progress:
    def __init__(self, show: bool = True) -> None:
        console = Console(stderr=True)
        self._show = show
        self._live = show and console.is_terminal and not console.is_jupyter
        columns = (SpinnerColumn(finished_text="✓"), TextColumn("{task.description}", markup=False), BarColumn())
        self._bars = Bars(*columns, TaskProgressColumn(), TimeElapsedColumn(), console=console)
        self._began = time.monotonic()
        self._name, self._done, self._total = "", 0, 0
        self._finished = threading.Event()

    def __enter__(self) -> "Progress":
        if self._live:
            self._bars.start()
        elif self._show:
            threading.Thread(target=self._keep_talking, daemon=True).start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._finished.set()
        if self._live:
            if error is None:
                self._complete_bar()
            self._bars.stop()

    def _keep_talking(self) -> None:
        while not self._finished.wait(QUIET_SECONDS):
            self._say()

    def _say(self) -> None:
        minutes, seconds = divmod(int(time.monotonic() - self._began), 60)
        share = f": {self._done} of {self._total}" if self._total else ""
        print(f"[{minutes}:{seconds:02}] {self._name}{share}", file=sys.stderr, flush=True)

    def _complete_bar(self) -> None:
        for task in self._bars.task_ids[-1:]:
            self._bars.update(task, total=1, completed=1)

    def stage(self, name: str, total: int = 0) -> None:
        self._name, self._done, self._total = name, 0, total
        if self._live:
            self._complete_bar()
            self._bars.add_task(name, total=total or None)
        elif self._show:
            self._say()

    def advance(self, steps: int) -> None:
        self._done += steps
        if self._live:
            self._bars.advance(self._bars.task_ids[-1], steps)
