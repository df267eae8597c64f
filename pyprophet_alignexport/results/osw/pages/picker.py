"""Pick rows out of large SQLite tables, straight from the files' pages.

DuckDB's scanner has SQLite hand over every value of every row. Here only the column of the condition is
decoded for all rows, and the others for the rows that may meet it. No index is needed.
"""

import logging
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ....core.budget import thread_pool
from ....core.engine import Engine, Table
from ....core.progress import measured_by, timed
from ....core.sql import identifier
from ...relations import Equal, Under
from ..scanner import Stored
from ..schema import Among, Condition
from ..sqlite_file import SQLiteFile
from .records import NULL_INTEGER, Irregular, Numbers, Test
from .tree import Pages

logger = logging.getLogger(__name__)

_MAX_THREADS = 3  # More would only wait for Python's lock.
_MEMORY_SHARE = 1 / 40  # For a table's rows until they go to DuckDB, which can spill them, and for a filter.
_MAX_BYTES_HELD = 128 << 20
_SLOTS_PER_ID = 16
_MULTIPLIERS = (0x9E3779B97F4A7C15, 0xD1342543DE82EF95)  # Odd, and with well-mixed bits.


class Picker:
    """Plans the reading of tables into `engine`."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._filter: tuple[Table, _BloomFilter] | None = None

    def plan(
        self, files: Sequence[SQLiteFile], table: str, columns: Stored, rows: Condition | None
    ) -> "Pick | None":
        """Prepare to read `columns` of some `rows` and a few more, if all `files` store those as plain numbers."""
        key = rows.column if rows else next(iter(columns))
        if rows and columns.get(key) != ("DOUBLE" if isinstance(rows, Under) else "BIGINT"):
            return None
        trees = []
        for file in files:
            root, places = file.storage(table)
            if not all(kind in ("BIGINT", "DOUBLE") and name in places for name, kind in columns.items()):
                return None
            is_real = {places[name]: kind == "DOUBLE" for name, kind in columns.items()}
            trees.append(_Tree(file, root, is_real, places[key]))
        return Pick(table, list(columns), trees, self._test(rows), self._engine)

    def _test(self, rows: Condition | None) -> Test | None:
        if isinstance(rows, Among):
            if self._filter is None or self._filter[0] != rows.features:
                self._filter = rows.features, _BloomFilter(self._engine, rows.features)
            return self._filter[1].passes
        if isinstance(rows, Under):
            return lambda values: values < rows.limit
        if isinstance(rows, Equal):
            return lambda values: values == rows.value
        return None


class _BloomFilter:
    """A Bloom filter: it passes every feature_id of `table`, and a few other ids."""

    def __init__(self, engine: Engine, table: Table) -> None:
        count = engine.count(table)
        bits = int(min(_SLOTS_PER_ID * (count + 1), engine.budget.memory * _MEMORY_SHARE)).bit_length()
        self._shift = np.uint64(64 - bits)
        self._slots = np.zeros(1 << bits, np.bool_)
        for batch in engine.batches("feature_id", count):
            query = f"SELECT feature_id AS id FROM {table} WHERE feature_id IS NOT NULL AND {batch}"
            ids = engine.con.execute(query).fetchnumpy()["id"]
            for multiplier in _MULTIPLIERS:
                self._slots[self._hash(ids, multiplier)] = True

    def passes(self, ids: Numbers) -> NDArray[np.bool_]:
        first, second = _MULTIPLIERS
        passed = self._slots.take(self._hash(ids, first))
        rows = np.flatnonzero(passed)
        passed[rows] = self._slots.take(self._hash(ids.take(rows), second))
        return passed

    def _hash(self, ids: Numbers, multiplier: int) -> Numbers:
        slots = ids.view(np.uint64) * np.uint64(multiplier)
        slots >>= self._shift
        return slots.view(np.int64)


@dataclass(frozen=True, eq=False)
class _Tree:
    """A table in one file: its root page, and the places in a record of the columns and of the tested one."""

    file: SQLiteFile
    root: int
    is_real: dict[int, bool]
    key: int


class Pick:
    """The reading of one table. Threads take turns at its leaves, until they hold as many rows as they may."""

    def __init__(
        self, table: str, columns: Sequence[str], trees: Sequence[_Tree], test: Test | None, engine: Engine
    ) -> None:
        self._table = table
        self._columns = columns
        self._trees = trees
        self._test = test
        self._engine = engine
        self._is_real = list(trees[0].is_real.values())
        self._room = min(engine.budget.memory * _MEMORY_SHARE, _MAX_BYTES_HELD)
        self._lock = threading.Lock()
        self._leaves = self._walk()
        self._held: list[list[Numbers]] = []
        self._take: Callable[[dict[str, Numbers]], None] | None = None
        self._bytes = 0
        self._share_read = 0.0

    def read(self) -> Table | None:
        """Return the rows, or None if the table turns out to need SQLite."""
        engine = self._engine
        table = self._table
        with self._reading():
            if self._fill():
                return engine.view(table, self.select(engine.view_arrays(table, self._take_held())))
            return engine.store_parts(table, self._parts())
        return None

    def stream_to(self, take: Callable[[dict[str, Numbers]], None]) -> bool:
        """Give the rows to `take`, from several threads, in place of `read`. False if the table needs SQLite."""
        self._take = take
        with self._reading():
            return self._fill()
        return False

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Let the bar follow a block, which ends early if the table needs SQLite."""
        try:
            with timed(f"reading {self._table}"), measured_by(lambda: self._share_read, self._table):
                yield
        except Irregular as reason:
            logger.debug("SQLite reads %s, since %s.", self._table, reason)

    def _parts(self) -> Iterator[str]:
        """Yield SQL for the rows that are held, and then for each further roomful."""
        is_last = False
        while True:
            with self._engine.registered(self._take_held()) as arrays:
                yield self.select(arrays)
            if is_last:
                return
            is_last = self._fill()

    def _fill(self) -> bool:
        """Read with all threads until the room is full or the table ends. Tell whether it ended."""
        helpers = min(self._engine.budget.threads, _MAX_THREADS) - 1
        with thread_pool(max(helpers, 1)) as pool:
            others = [pool.submit(self._work) for _ in range(helpers)]
            self._work()
            for other in others:
                other.result()
        return self._bytes <= self._room

    def _work(self) -> None:
        try:
            batch = self._next_leaves()
            while batch:
                tree = batch[0]
                with tree.file.reading(), closing(Pages(tree.file.source)) as pages:
                    while batch and batch[0] is tree:
                        self._hold(pages.records(batch[1]).select(tree.is_real, tree.key, self._test))
                        batch = self._next_leaves()
        except BaseException:
            with self._lock:
                self._leaves.close()  # The other threads end after the pages that they have in hand.
            raise

    def _walk(self) -> Generator[tuple[_Tree, Numbers], None, None]:
        for done, tree in enumerate(self._trees):
            with tree.file.reading(), closing(Pages(tree.file.source)) as pages:
                size = tree.file.source.stat().st_size
                for leaves in pages.leaves(tree.root):
                    self._share_read = (done + int(leaves[0]) * pages.size / size) / len(self._trees)
                    yield tree, leaves

    def _next_leaves(self) -> tuple[_Tree, Numbers] | None:
        with self._lock:
            return None if self._bytes > self._room else next(self._leaves, None)

    def _hold(self, columns: list[Numbers]) -> None:
        if self._take:
            self._take(dict(zip(self._columns, columns, strict=True)))
            return
        with self._lock:
            self._held.append(columns)
            self._bytes += sum(column.nbytes for column in columns)

    def no_rows(self) -> dict[str, Numbers]:
        """Return empty columns."""
        kinds = (np.float64 if is_real else np.int64 for is_real in self._is_real)
        return {name: np.empty(0, kind) for name, kind in zip(self._columns, kinds, strict=True)}

    def _take_held(self) -> dict[str, Numbers]:
        parts = zip(self.no_rows().values(), *self._held, strict=True)
        self._held = []
        self._bytes = 0
        return {name: np.concatenate(part) for name, part in zip(self._columns, parts, strict=True)}

    def select(self, arrays: Table) -> str:
        """Return SQL for rows that were picked. DuckDB reads an array's NaN as NULL by itself."""
        columns = (
            name if is_real else f"nullif({name}, {NULL_INTEGER}) AS {name}"
            for name, is_real in zip(map(identifier, self._columns), self._is_real, strict=True)
        )
        return f"SELECT {', '.join(columns)} FROM {arrays}"
