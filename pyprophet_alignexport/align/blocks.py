"""Work on a cohort in blocks, so that memory does not grow with its size.

A block holds whole precursors. Its size is fixed, so that neither the number of threads nor the memory limit
can change a result. Between the steps, each block's arrays wait in the scratch folder.
"""

import tempfile
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import duckdb
import numpy as np
import pyarrow as pa

from ..core.arrays import Columns, concatenate, starts, take
from ..core.engine import Engine
from ..core.errors import ResourceError
from ..core.progress import counted

Result = TypeVar("Result")

FEATURES_PER_BLOCK = 100_000
_BYTES_PER_WORKER = 100_000_000
_ARRAYS_SHARE = 0.35  # Of the memory limit. DuckDB has the rest.
_ROWS_PER_FETCH = 65_536


class Shelf:
    """One table's arrays on disk, by block."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def put(self, block: int, columns: Columns) -> None:
        arrays: dict[str, Any] = columns
        try:
            np.savez(self._folder / f"{block}.npz", **arrays)
        except OSError as error:
            raise ResourceError(
                f"{self._folder}: cannot be written ({error.strerror}); free some space, or move --temp_dir"
            ) from error

    def get(self, block: int, *names: str) -> Columns:
        """Return the columns with these names, or all. A block that was never put has none."""
        path = self._folder / f"{block}.npz"
        if not path.exists():
            return {}
        with np.load(path) as stored:
            return {name: stored[name] for name in names or stored.files}


class Blocks:
    """Runs a step on each of `count` blocks. `in_blocks` makes one."""

    def __init__(self, engine: Engine, count: int, folder: Path) -> None:
        self.engine, self.count, self._folder = engine, count, folder
        self._workers = max(1, min(engine.threads, int(_ARRAYS_SHARE * engine.memory / _BYTES_PER_WORKER)))

    def new_shelf(self) -> Shelf:
        return Shelf(Path(tempfile.mkdtemp(dir=self._folder)))

    def shelve(self, sql: str) -> Shelf:
        """Put the rows of `sql` on a new shelf. They have a column `block`, and are sorted by it."""
        shelf, parts, current = self.new_shelf(), list[Columns](), 0
        for rows in _stream(self.engine, sql):
            block = rows.pop("block")
            edges = np.flatnonzero(starts(block))
            for start, end in zip(edges, [*edges[1:], len(block)], strict=True):
                if parts and block[start] != current:
                    shelf.put(current, concatenate(parts))
                    parts = []
                current = int(block[start])
                parts.append(take(rows, slice(start, end)))
        if parts:
            shelf.put(current, concatenate(parts))
        return shelf

    def map(self, step: Callable[[int], Result]) -> Iterator[Result]:
        """Yield `step(block)` in the blocks' order. Steps run side by side, and may not use the engine."""
        with ThreadPoolExecutor(self._workers) as pool:
            running: deque[Future[Result]] = deque()
            for block in counted(range(self.count)):
                running.append(pool.submit(step, block))
                if len(running) > self._workers:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()


@contextmanager
def in_blocks(engine: Engine, count: int) -> Iterator[Blocks]:
    """Give the means to work on `count` blocks, and remove their shelves afterwards."""
    with tempfile.TemporaryDirectory(dir=engine.scratch) as folder:
        yield Blocks(engine, count, Path(folder))


@contextmanager
def room_for_arrays(engine: Engine) -> Iterator[None]:
    """Keep part of the memory limit from DuckDB."""
    memory = engine.memory
    threads = min(engine.threads, max(1, int(_ARRAYS_SHARE * memory / _BYTES_PER_WORKER)))
    engine.allow(threads, int((1 - _ARRAYS_SHARE) * memory))
    try:
        yield
    finally:
        engine.allow(engine.threads, memory)


def fetch(engine: Engine, sql: str) -> Columns:
    """Return a small result as arrays. Only columns of floats may hold NULL, which becomes NaN."""
    return _arrays(engine.con.execute(sql).to_arrow_table())


def record_batches(engine: Engine, sql: str) -> Iterator[pa.RecordBatch]:
    """Yield a large result in parts. The engine can run nothing else until the last has been taken."""
    reader = engine.con.execute(sql).to_arrow_reader(_ROWS_PER_FETCH)
    try:
        yield from reader
    except OSError as error:  # What Arrow makes of DuckDB's errors, such as running out of memory.
        raise duckdb.IOException(str(error)) from error


def _stream(engine: Engine, sql: str) -> Iterator[Columns]:
    return map(_arrays, record_batches(engine, sql))


def _arrays(rows: pa.Table | pa.RecordBatch) -> Columns:
    return {name: rows[name].to_numpy(zero_copy_only=False) for name in rows.schema.names}
