"""Time whole processes, start-up included."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:7.2f} s ({self.cpu_seconds:5.1f} CPU) {self.megabytes:5.0f} MB"


def typical(costs: Sequence[Cost]) -> Cost:
    """Return the median times and the highest peak memory."""
    seconds, cpu_seconds, megabytes = zip(*map(astuple, costs), strict=True)
    return Cost(statistics.median(seconds), statistics.median(cpu_seconds), max(megabytes))


def in_turn(jobs: Sequence[Callable[[], Cost]], rounds: int) -> list[Cost]:
    """Run the jobs one after another, `rounds` times, so that a drift in speed touches them alike."""
    costs = [[job() for job in jobs] for _ in range(rounds)]
    return [typical(column) for column in zip(*costs, strict=True)]


def measure(module: str, *arguments: object, repeats: int = 1, checkout: Path = ROOT) -> Cost:
    """Run ``python -m module`` `repeats` times, with the code of `checkout`.

    Linux counts a child's peak from its parent's size at the fork, so call this from a small process.
    """
    command = [sys.executable, "-m", module, *map(str, arguments)]
    costs, environment = [], os.environ | {"PYTHONPATH": str(checkout.resolve())}
    for _ in range(repeats):
        with tempfile.TemporaryFile() as log:
            began = time.perf_counter()
            process = subprocess.Popen(command, cwd=checkout, env=environment, stdout=log, stderr=log)
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - began
            process.returncode = status
            if status:
                log.seek(0)
                raise SystemExit(f"{' '.join(command)} failed:\n{log.read().decode()[-2000:]}")
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
        costs.append(Cost(seconds, usage.ru_utime + usage.ru_stime, peak))
    return typical(costs)


def ours(*arguments: object, **options: int) -> Cost:
    return measure("pyprophet_alignexport", "export", *arguments, **options)


def set_page_cache(path: Path, *, holds: bool) -> None:
    """Put a file, or the files in a folder, into the page cache as far as they fit; or take them out."""
    for name in [path] if path.is_file() else path.rglob("*.parquet"):
        with name.open("rb") as file:
            while holds and file.read(1 << 24):
                pass
            if not holds:
                os.fsync(file.fileno())
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def cohort(folder: Path, layout: str, runs: int, precursors: int, *options: object) -> Path:
    """Return a simulated cohort, which is made once and kept in `folder`. `options` are the simulator's."""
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
            "--wide_osw",
            *options,
            "--out",
            path.parent,
        )
    return path
