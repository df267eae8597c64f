"""Time whole processes, start-up included."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:7.2f} s {self.megabytes:6.0f} MB"


def measure(module: str, *arguments: object, repeats: int = 1, open_files: int | None = None) -> Cost:
    """Run ``python -m module``, and return the median time and the highest peak memory.

    Linux counts a child's peak from its parent's size at the fork, so call this from a small process.
    """
    command = [sys.executable, "-m", module, *map(str, arguments)]
    if open_files:
        command = ["sh", "-c", f'ulimit -n {open_files} && exec "$@"', "sh", *command]
    times, peaks = [], []
    for _ in range(repeats):
        with tempfile.TemporaryFile() as log:
            began = time.perf_counter()
            process = subprocess.Popen(command, cwd=ROOT, stdout=log, stderr=log)
            _, status, usage = os.wait4(process.pid, 0)
            times.append(time.perf_counter() - began)
            process.returncode = status
            if status:
                log.seek(0)
                raise SystemExit(f"{' '.join(command)} failed:\n{log.read().decode()[-2000:]}")
        peaks.append(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6)
    return Cost(statistics.median(times), max(peaks))


def ours(*arguments: object, **options: int) -> Cost:
    return measure("pyprophet_alignexport", "export", *arguments, **options)


def cohort(folder: Path, layout: str, runs: int, precursors: int) -> Path:
    """Return a simulated cohort, which is made once and kept in `folder`."""
    path = folder.resolve() / f"{runs}x{precursors}" / f"cohort.{layout}"
    if not path.exists():
        measure(
            "benchmarks.cohort",
            "--runs",
            runs,
            "--precursors",
            precursors,
            "--layout",
            layout,
            "--out",
            path.parent,
        )
    return path
