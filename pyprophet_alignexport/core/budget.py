"""Share a job's threads and memory between DuckDB and our own arrays. No other module sets either."""

import atexit
import gc
import logging
import math
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import duckdb

from .failures import is_out_of_memory
from .machine import allowed_cpus, allowed_memory, ulimits
from .options import Resources, size_in_bytes

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

ROW_GROUP = 122_880  # The rows that DuckDB gives a thread at once.
_OUR_SHARE = 0.6  # Of the machine's memory. Python, and buffers that DuckDB does not count, need the rest.
_BYTES_PER_THREAD = 120_000_000
_BYTES_PER_BATCH_ROW = 1_000
_MAX_BATCH_ROWS = 4_000_000

_ARRAYS_SHARE = (
    0.55  # While we work on arrays. DuckDB has the rest, and overshoots that in a join that spills.
)
_LEAST_FOR_DUCKDB = 200_000_000  # With less, it cannot spill a join of wide rows.

_LIBRARY_BYTES = 300_000_000  # What aligning leaves loaded, such as SciPy.
_SELECTION_BYTES_PER_FEATURE = 60  # Of the input.
_OVERSHOOT_BYTES = 250_000_000  # What DuckDB takes beyond its limit in a join that spills.

_BATCH_ARRAYS_BYTES = 12_000_000
_NEGLIGIBLE_SHARE = 0.05  # Of the memory: arrays that need no room made for them.

_SORT_COPIES = 2.5  # What sorting needs, as a multiple of its rows' size.
_WRITER_BYTES = 100_000_000  # Buffers that DuckDB does not count.


class Budget:
    """What a job may use, and the DuckDB connection that keeps to it.

    Attributes
    ----------
    threads, duckdb_threads
        How many may work at once, and how many of those DuckDB has just now.
    limit
        The bytes that the job was given.
    memory
        The bytes that its data may take: `limit`, less what `leave_room_after_aligning` sets aside.
    """

    def __init__(self, resources: Resources) -> None:
        given = resources.memory_limit
        self.limit = size_in_bytes(given) if given else int(_OUR_SHARE * allowed_memory())
        self.memory = self.limit
        wanted_threads = int(resources.threads or allowed_cpus())
        self.threads = max(1, min(wanted_threads, self.limit // _BYTES_PER_THREAD))
        self.duckdb_threads = self.threads
        self._duckdb_memory = self.memory

    @contextmanager
    def connect(self, settings: Mapping[str, bool]) -> Iterator[duckdb.DuckDBPyConnection]:
        """Give an in-memory connection with `settings`. Call `keep_to_limit` first thing."""
        # Left to itself DuckDB takes these from SLURM, and cannot even start under `--mem=0`.
        enough_to_start = f"{max(self.memory, _BYTES_PER_THREAD)}B"
        config: dict[str, Any] = {**settings, "threads": self.threads, "memory_limit": enough_to_start}
        with duckdb.connect(config=config) as self._con:
            yield self._con

    def keep_to_limit(self) -> None:
        """Take back what `connect` gave beyond a very small limit."""
        if self.memory < _BYTES_PER_THREAD:
            self.hand_back()

    def hand_back(self, rows: float = math.inf) -> None:
        """Return freed memory to the system, before work on so many `rows`. Setting DuckDB's limit does that."""
        if rows > ROW_GROUP:  # A small export would spend a tenth of its time on it.
            self._con.execute(f"SET memory_limit = '{self._duckdb_memory}B'")

    def batch_count(self, rows: int) -> int:
        """Return into how many batches to split `rows` rows, for work that cannot spill."""
        return math.ceil(rows / min(self.memory / _BYTES_PER_BATCH_ROW, _MAX_BATCH_ROWS))

    def workers(self, bytes_each: float) -> int:
        """Return how many threads can work side by side, if each counts for `bytes_each` of the memory."""
        return max(1, min(self.threads, int(self.memory / bytes_each)))

    def array_workers(self, bytes_each: float) -> int:
        """Like `workers`, for threads whose arrays must fit in `room_for_arrays`."""
        return self.workers(bytes_each / _ARRAYS_SHARE)

    @contextmanager
    def room_for_arrays(self, rows: float = math.inf) -> Iterator[None]:
        """Keep part of the memory from DuckDB, for NumPy and Arrow to work on so many `rows`."""
        if rows * _BYTES_PER_BATCH_ROW < _NEGLIGIBLE_SHARE * self.memory:
            yield
            return
        for_duckdb = max(int((1 - _ARRAYS_SHARE) * self.memory), min(self.memory, _LEAST_FOR_DUCKDB))
        with self._duckdb_has_memory(for_duckdb):
            yield

    def leave_room_after_aligning(self, features: int) -> None:
        """Lower `memory`, so that an export of so many `features` takes no more than one without aligning."""
        self.memory -= min(_LIBRARY_BYTES, self.memory // 3)
        selection_spills = features * _SELECTION_BYTES_PER_FEATURE > self.memory
        if selection_spills and self.memory > 2 * _OVERSHOOT_BYTES:
            self.memory -= _OVERSHOOT_BYTES
        self._duckdb_memory = self.memory
        self.hand_back()

    def write_sorted(
        self, write: Callable[[], Result], rows: int, width: float, *, through_arrow: bool = False
    ) -> Result:
        """Call `write`, which sorts `rows` rows of about `width` bytes, with a number of threads that fits.

        Each thread holds a row group, which cannot spill. If memory runs out even so, `write` starts again.
        Rows that go `through_arrow` need twice the buffers outside DuckDB.
        """
        buffers = min(_WRITER_BYTES, self.memory // 5) * (2 if through_arrow else 1)
        room = self.memory - buffers
        rows_that_fit = room / (_SORT_COPIES * width)

        def first_try() -> Result:
            if rows <= rows_that_fit / 2:
                return write()
            with self.duckdb_has_threads(int(rows_that_fit / ROW_GROUP)), self._duckdb_has_memory(room):
                return write()

        return self.or_with_one_thread(first_try, write)

    def or_with_one_thread(self, work: Callable[[], Result], again: Callable[[], Result]) -> Result:
        """Call `work`, and if DuckDB runs out of memory, `again`. Each thread needs some that cannot spill."""
        try:
            return work()
        except duckdb.Error as error:
            if not is_out_of_memory(error):
                raise
        logger.debug("A step ran out of memory, and starts again with one thread.")
        with self.duckdb_has_threads(1):
            self.hand_back()
            return again()

    @contextmanager
    def duckdb_has_threads(self, count: int) -> Iterator[None]:
        """Let DuckDB have at most `count` threads, as while others work: one that has no task spins."""
        before = self.duckdb_threads
        self._set_threads(max(1, min(count, before)))
        try:
            yield
        finally:
            self._set_threads(before)

    @contextmanager
    def _duckdb_has_memory(self, size: int) -> Iterator[None]:
        before = self._duckdb_memory
        self._duckdb_memory = size
        try:
            self.hand_back()
            yield
        finally:
            self._duckdb_memory = before
            self.hand_back()

    def _set_threads(self, count: int) -> None:
        self.duckdb_threads = count
        self._con.execute(f"SET threads = {count}")


def prepare_process() -> None:
    """Set up the libraries of a process that is all ours, before they are loaded."""
    # OpenBLAS's idle threads would spin for most of a short job. The unit is log2 of clock ticks.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    # The collector's walks over the imported libraries, while loading and at the exit, are 6% of an aligned export.
    gc.set_threshold(50_000)
    # glibc keeps freed memory up to twice the largest block freed so far. Else each batch's arrays are paged in anew.
    bytes(_BATCH_ARRAYS_BYTES)
    atexit.register(_skip_the_last_collection)
    if ulimits():
        # Arrow's own pool reserves a gigabyte of addresses, which counts against such a limit though it is unused.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")


def _skip_the_last_collection() -> None:
    # pyopenms lists every object of its own that was not collected as a leak, on stderr.
    if "pyopenms" not in sys.modules:
        gc.freeze()


@contextmanager
def thread_pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """Give a pool of `threads`, a number that comes from a `Budget`. A failure cancels the work that waits."""
    pool = ThreadPoolExecutor(threads)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def one_native_thread() -> Iterator[None]:
    """Hold the BLAS and OpenMP that are loaded to one thread. Their sums round differently at each count."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield
