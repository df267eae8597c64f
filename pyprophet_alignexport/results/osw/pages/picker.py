"""Pick a few rows out of large SQLite tables, straight from the file's pages.

DuckDB's scanner has SQLite hand over every value of every row. Here only the column of the condition is
decoded for all rows, and the others for the rows that may meet it. No index is needed. Tables are read in
the order in which they are asked for, by threads of their own, while the session does other work.
"""

import logging
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager

import numpy as np
from numpy.typing import NDArray

from ....core.engine import Engine
from ....core.progress import timed
from ....core.sql import identifier
from ..sqlite_file import SQLiteFile
from ..sqlite_subset import Among, Condition, FeatureSet, Subset, Under
from .records import NULL_INTEGER, Irregular, Numbers, Test
from .tree import Pages

logger = logging.getLogger(__name__)

_MAX_THREADS = 3  # More would only wait for Python's lock.
_BYTES_PER_READ = 3 << 20
_MEMORY_SHARE = 1 / 40  # For a table's rows until they go to DuckDB, which can spill them, and for a sieve.
_MAX_BYTES_HELD = 64 << 20
_SLOTS_PER_ID = 16
_MULTIPLIERS = (0x9E3779B97F4A7C15, 0xD1342543DE82EF95)  # Odd, and with well-mixed bits.


class Picker:
    """`start` a subset under a name, and take its `result` once."""

    def __init__(self, file: SQLiteFile, engine: Engine) -> None:
        self._file, self._engine = file, engine
        self._helpers = min(engine.threads - 1, _MAX_THREADS)
        self._pool = ThreadPoolExecutor(max(self._helpers, 1))
        self._picks: dict[str, tuple[_Pick, list[Future[None]]]] = {}
        engine.threads_lent = self._threads_at_work
        self._sieve: tuple[FeatureSet, _Sieve] | None = None

    def start(self, name: str, subset: Subset) -> None:
        """Do nothing if it has started, or if its columns are not plain numbers."""
        table, rows, columns = subset
        if name in self._picks or table not in self._file.tables:
            return
        root, places = self._file.storage(table)
        plain = all(kind in ("BIGINT", "DOUBLE") and column in places for column, kind in columns.items())
        if plain and columns.get(rows.column) == ("DOUBLE" if isinstance(rows, Under) else "BIGINT"):
            pick = _Pick(name, subset, root, places, self._test(rows), self._file, self._engine)
            self._picks[name] = pick, [self._pool.submit(pick.work) for _ in range(self._helpers)]

    @contextmanager
    def result(self, name: str) -> Iterator[str | None]:
        """Give a query for the subset's rows and a few more, or None if SQLite must read them."""
        if name not in self._picks:
            yield None
            return
        pick, helpers = self._picks[name]
        try:
            with timed(f"reading {pick.table}"):
                pick.work()
                for helper in helpers:
                    if not helper.cancel():
                        helper.result()
        finally:
            pick.stop()
        del self._picks[name]
        with pick.rows() as query:
            yield query

    def close(self) -> None:
        for pick, _ in self._picks.values():
            pick.stop()
        self._pool.shutdown(cancel_futures=True)

    def _threads_at_work(self) -> int:
        unfinished = sum(not helper.done() for _, helpers in self._picks.values() for helper in helpers)
        return min(unfinished, self._helpers)

    def _test(self, rows: Condition) -> Test:
        if isinstance(rows, Among):
            if self._sieve is None or self._sieve[0] is not rows.features:
                self._sieve = rows.features, _Sieve(self._engine, rows.features.table)
            return self._sieve[1].passes
        if isinstance(rows, Under):
            return lambda values: values < rows.limit
        return lambda values: values == rows.value


class _Sieve:
    """A Bloom filter: it passes every feature_id of `table`, and a few other ids."""

    def __init__(self, engine: Engine, table: str) -> None:
        count = engine.count(table)
        bits = int(min(_SLOTS_PER_ID * (count + 1), engine.memory * _MEMORY_SHARE)).bit_length()
        self._shift, self._slots = np.uint64(64 - bits), np.zeros(1 << bits, np.bool_)
        for batch in engine.batches("feature_id", count):
            query = f"SELECT feature_id FROM {table} WHERE feature_id IS NOT NULL AND {batch}"
            ids = np.asarray(engine.con.execute(query).fetchnumpy()["feature_id"], np.int64)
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


class _Pick:
    """The reading of one subset. Any number of threads may `work` on it."""

    def __init__(
        self,
        name: str,
        subset: Subset,
        root: int,
        places: dict[str, int],
        test: Test,
        file: SQLiteFile,
        engine: Engine,
    ) -> None:
        self.table = subset.table
        self._store, self._test, self._file, self._engine = f"picked_{name}", test, file, engine
        self._names = list(subset.columns)
        self._is_real = {places[column]: kind == "DOUBLE" for column, kind in subset.columns.items()}
        self._key = places[subset.rows.column]
        self._cursor = engine.con.cursor()
        self._lock = threading.Lock()
        self._leaves = self._walk(root)
        self._held: list[list[Numbers]] = []
        self._bytes = 0
        self._is_stored = self._is_irregular = False

    def work(self) -> None:
        try:
            with self._file.reading(), closing(Pages(self._file.source)) as pages:
                while (leaves := self._next_leaves()) is not None:
                    self._add(pages.records(leaves).select(self._is_real, self._key, self._test))
        except Irregular as reason:
            logger.debug("SQLite reads %s, since %s.", self.table, reason)
            self._is_irregular = True
        finally:
            self.stop()

    def stop(self) -> None:
        with self._lock:
            self._leaves.close()

    @contextmanager
    def rows(self) -> Iterator[str | None]:
        """Give a query for the rows, once all work has ended."""
        self._cursor.close()
        con, held = self._engine.con, f"held_{self._store}"
        if self._is_irregular:
            yield None
        else:
            con.register(held, self._take_held())
            yield self._select(held) + f" UNION ALL FROM {self._store}" * self._is_stored
            con.unregister(held)
        if self._is_stored:
            con.execute(f"DROP TABLE {self._store}")

    def _walk(self, root: int) -> Generator[Numbers, None, None]:
        with closing(Pages(self._file.source)) as pages:
            yield from pages.leaves(root, max(_BYTES_PER_READ // pages.size, 1))

    def _next_leaves(self) -> Numbers | None:
        with self._lock:
            return next(self._leaves, None)

    def _add(self, columns: list[Numbers]) -> None:
        with self._lock:
            self._held.append(columns)
            self._bytes += sum(column.nbytes for column in columns)
            if self._bytes > min(self._engine.memory * _MEMORY_SHARE, _MAX_BYTES_HELD):
                self._cursor.register("held", self._take_held())
                into = f"INSERT INTO {self._store}" if self._is_stored else f"CREATE TABLE {self._store} AS"
                self._cursor.execute(f"{into} {self._select('held')}")
                self._cursor.unregister("held")
                self._is_stored = True

    def _take_held(self) -> dict[str, Numbers]:
        empty = [np.empty(0, np.float64 if is_real else np.int64) for is_real in self._is_real.values()]
        parts, self._held, self._bytes = zip(empty, *self._held, strict=True), [], 0
        return {name: np.concatenate(part) for name, part in zip(self._names, parts, strict=True)}

    def _select(self, arrays: str) -> str:
        """DuckDB reads an array's NaN as NULL by itself."""
        columns = (
            name if is_real else f"nullif({name}, {NULL_INTEGER}) AS {name}"
            for name, is_real in zip(map(identifier, self._names), self._is_real.values(), strict=True)
        )
        return f"SELECT {', '.join(columns)} FROM {arrays}"
