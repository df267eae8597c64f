"""Work on a cohort in blocks, so that memory does not grow with its size.

A block holds whole precursors, drawn at random, so the first few blocks are a sample of all. Their number
depends on the input alone, so that neither the threads nor the memory limit can change a result.
"""

import math
from collections import deque
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import TypeVar

import pyarrow as pa

from ..core.budget import thread_pool
from ..core.engine import Engine, Table
from ..core.progress import counted
from ..core.scratch import Partitions

Item = TypeVar("Item")

_FEATURES_PER_BLOCK = 100_000
_BYTES_PER_WORKER = 80_000_000


class Blocks:
    """The means to work on so many `features`, with a `folder` for what waits on disk."""

    def __init__(self, engine: Engine, features: int, folder: Path) -> None:
        self.engine = engine
        self.folder = folder
        self.count = math.ceil(features / _FEATURES_PER_BLOCK)
        self.workers = engine.budget.array_workers(_BYTES_PER_WORKER)

    def new_partitions(self) -> Partitions:
        """Return an empty table for rows that arrive in any order, with a part for each block."""
        return Partitions(self.folder, self.count)

    def map(self, step: Callable[[int], Item], blocks: Collection[int]) -> Iterator[Item]:
        """Yield `step(block)` for each of `blocks`, in order. Steps run side by side, and may not use the engine."""
        with thread_pool(self.workers) as pool:
            running: deque[Future[Item]] = deque()
            for block in counted(blocks):
                running.append(pool.submit(step, block))
                if len(running) > self.workers:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()

    def run(self, step: Callable[[int], None], blocks: Collection[int]) -> None:
        """Like `map`, for a step that returns nothing."""
        list(self.map(step, blocks))

    def table(self, name: str, step: Callable[[int], pa.Table | None], blocks: Collection[int]) -> Table:
        """Like `map`, but store the steps' rows, if they have any, in the engine."""
        return self.engine.store_parts(name, (part for part in self.map(step, blocks) if part is not None))
