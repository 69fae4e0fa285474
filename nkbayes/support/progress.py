"""Telling the user what is going on: a live bar on a terminal, and plain lines anywhere else."""

import sys
import threading
import time
from types import TracebackType

from rich.console import Console
from rich.progress import BarColumn, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bars

QUIET_SECONDS = 20  # between lines about the same stage


def _clock(seconds: float) -> str:
    return "{}:{:02}".format(*divmod(int(seconds), 60))


class Progress:
    def __init__(self, show: bool = True) -> None:
        console = Console(stderr=True)
        self._show = show
        self._live = show and console.is_terminal and not console.is_jupyter
        columns = (SpinnerColumn(finished_text="✓"), TextColumn("{task.description}", markup=False), BarColumn())
        self._bars = Bars(*columns, TextColumn("{task.fields[status]}"), TimeElapsedColumn(), console=console)
        self._began = time.monotonic()
        self._name, self._unit, self._done, self._total = "", "", 0.0, 0.0
        self._stage_began, self._done_now = self._began, 0.0  # work from an earlier sitting tells nothing of the pace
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

    def _status(self) -> str:
        if not self._total:
            return ""
        status = f"{self._done:,.0f} of {max(self._total, self._done):,.0f} {self._unit}".rstrip()
        if self._done_now and self._done < self._total:
            left = (time.monotonic() - self._stage_began) * (self._total - self._done) / self._done_now
            status += f", about {_clock(left)} left"
        return status

    def _say(self) -> None:
        line = ": ".join(filter(None, (self._name, self._status())))
        print(f"[{_clock(time.monotonic() - self._began)}] {line}", file=sys.stderr, flush=True)

    def _complete_bar(self) -> None:
        for task in self._bars.task_ids[-1:]:
            self._bars.update(task, total=1, completed=1, status="")

    def stage(self, name: str, total: float = 0, unit: str = "") -> None:
        self._name, self._unit, self._done, self._total = name, unit, 0, total
        self._stage_began, self._done_now = time.monotonic(), 0
        if self._live:
            self._complete_bar()
            self._bars.add_task(name, total=total or None, status="")
        elif self._show:
            self._say()

    def expect(self, more: int) -> None:
        """A better guess of how much of this stage is still to do."""
        self._total = self._done + more
        self.advance(0)

    def add(self, more: float) -> None:
        """Work that this stage did not expect or, if negative, that it is spared."""
        self._total += more
        self.advance(0)

    def advance(self, steps: float, was_kept: bool = False) -> None:
        self._done += steps
        self._done_now += 0 if was_kept else steps
        for task in self._bars.task_ids[-1:]:
            self._bars.update(task, completed=self._done, total=self._total or None, status=self._status())
