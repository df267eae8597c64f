"""Work on a cohort in blocks, so that memory does not grow with its size.

A block holds whole precursors, drawn at random, so the first few blocks are a sample of all. Their number
depends on the input alone, so that neither the threads nor the memory limit can change a result.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import pyarrow as pa

from ..core.budget import ROW_GROUP, thread_pool
from ..core.engine import Engine
from ..core.progress import counted
from ..core.scratch import BlockStore, Partitions

Result = TypeVar("Result")

_FEATURES_PER_BLOCK = 100_000
_BYTES_PER_WORKER = 80_000_000


class Blocks:
    """Runs a step on each of `count` blocks. `in_blocks` makes one."""

    def __init__(self, engine: Engine, count: int, folder: Path) -> None:
        self.engine, self.count, self._folder = engine, count, folder
        self._workers = engine.budget.array_workers(_BYTES_PER_WORKER)

    def new_shelf(self) -> BlockStore:
        """Return an empty shelf."""
        return BlockStore(self._folder)

    def new_pile(self) -> Partitions:
        """Return an empty pile, with a part for each block."""
        return Partitions(self._folder, self.count)

    def map(self, step: Callable[[int], Result | None]) -> Iterator[Result]:
        """Yield each `step(block)` but None, in order. Steps run side by side, and may not use the engine."""
        with thread_pool(self._workers) as pool:
            running: deque[Future[Result | None]] = deque()
            for block in counted(range(self.count)):
                running.append(pool.submit(step, block))
                while len(running) > (self._workers if block < self.count - 1 else 0):
                    if (result := running.popleft().result()) is not None:
                        yield result


@contextmanager
def in_blocks(engine: Engine, features: int) -> Iterator[Blocks]:
    """Give the means to work on so many `features`, and clear the disk afterwards."""
    with engine.temporary_folder() as folder:
        yield Blocks(engine, math.ceil(features / _FEATURES_PER_BLOCK), folder)


def combined(parts: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Join the blocks' small tables into larger ones, since DuckDB takes each at a cost."""
    waiting: list[pa.Table] = []
    for part in parts:
        waiting.append(part)
        if sum(map(len, waiting)) >= ROW_GROUP:
            yield pa.concat_tables(waiting)
            waiting = []
    if waiting:
        yield pa.concat_tables(waiting)
