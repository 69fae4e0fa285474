"""Timers, Dynare, and the table rows that the benchmarks print."""

import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from statistics import median

HERE = Path(__file__).resolve().parent
COMPANIONS = ("afvrr2016", "kliem-meyer-gohde2019", "amisano-tristani2019")


def typical(run: Callable[[float], object], repeats: int) -> float:
    """The median CPU time of a call. Each gets another small number, so that no result can be reused."""
    times = []
    for k in range(repeats + 1):
        start = time.process_time()
        run(1e-5 * k)
        times.append(time.process_time() - start)
    return median(times[1:])


def dynare_seconds(
    mod: Path, options: str, statement: str, *, setup: str = "", files: Mapping[str, str] | None = None
) -> float | None:
    """The least CPU time of a statement after `dynare mod options`. None without Dynare or the file."""
    if not (mod.is_file() and shutil.which("octave")):
        return None
    script = f"""
        addpath('/usr/lib/dynare/matlab'); dynare {mod.stem} nolog noclearall {options}
        {setup}
        for k = 1:3
          start = cputime; {statement}
          printf('seconds %g\\n', cputime - start);
        end
    """
    with tempfile.TemporaryDirectory() as scratch:
        for each in mod.parent.glob("*.mod"):  # one may include another
            shutil.copy(each, scratch)
        for name, text in (files or {}).items():
            Path(scratch, name).write_text(text)
        command = ["octave", "--no-gui", "-q", "--eval", script]
        output = subprocess.run(command, cwd=scratch, capture_output=True, text=True, check=True).stdout
    return min(map(float, re.findall(r"^seconds (\S+)", output, re.MULTILINE)))


def heading(*columns: str) -> None:
    print(f"\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|")


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def figure(what: str, result: str, target: str = "", met: bool = True) -> None:
    row(what, result, target and f"{target}: {'met' if met else '**missed**'}")


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    rule = ["---", *["--:"] * (len(header) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
