"""Local worker processes."""

import contextlib
import os
import signal
import subprocess
import sys

import pytest

KILLED_AT_WORK = """
import os, signal, time
from nkbayes.runs.tasks import Processes

def work(parent):
    os.kill(parent, signal.SIGKILL)
    time.sleep(3600)

Processes(1).submit(work, os.getpid()).result()
"""


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_a_worker_ends_with_its_killed_parent():
    process = subprocess.Popen([sys.executable, "-c", KILLED_AT_WORK], stdout=subprocess.PIPE, start_new_session=True)
    try:
        process.communicate(timeout=120)  # the pipe stays open while the worker lives
    finally:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == -signal.SIGKILL
