"""Copy the rows of a few features out of a large SQLite table, through its index.

DuckDB's scanner reads every row. Where a table has an index on its feature ids, SQLite can look the wanted
rows up instead. They are then fetched in file order, which suits a disk, and go straight into scratch files
for DuckDB to scan. Only ids and row numbers pass through Python.
"""

import sqlite3
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from ..engine import Engine
from ..progress import timed
from ..sql import identifier, literal
from .sqlite_file import SQLiteFile

MIN_ROWS = 100_000  # A smaller table is scanned sooner than it is searched.
_MAX_SHARE = 0.25
_MAX_THREADS = 8
_IDS_PER_TASK = 10_000
_ROWS_PER_TASK = 20_000
_BYTES_PER_ROW = 200  # A round's row numbers take a tenth of the memory.


def pays(file: SQLiteFile, table: str, key: str, share: float) -> bool:
    """Tell whether looking up `share` of the keys is possible, misses nothing, and beats a scan."""
    indexed = file.rows(f"""
        SELECT 1 FROM sqlite_master entry, pragma_index_list(entry.name) list, pragma_index_info(list.name) info
        WHERE upper(entry.name) = '{table}' AND entry.sql NOT LIKE '%WITHOUT%ROWID%' AND NOT list.partial
            AND info.seqno = 0 AND upper(info.name) = '{key}'""")
    if share > _MAX_SHARE or not indexed or _rows_in(file, table) < MIN_ROWS or not _has_json(file):
        return False
    # Text and blobs sort after numbers. A lookup by number would miss them.
    return file.rows(f"SELECT typeof(max({key})) FROM {table}") == [("integer",)]


def pick(
    file: SQLiteFile,
    engine: Engine,
    table: str,
    key: str,
    columns: Mapping[str, str],
    only: str,
    share: float,
) -> list[Path]:
    """Copy the rows whose `key` is a feature_id of the table `only`, which is `share` of them.

    `columns` maps names to SQLite types. Each returned file has a table named `table`.
    """
    import numpy as np

    copies = [engine.scratch / f"{table}.{i}.sqlite" for i in range(min(engine.threads, _MAX_THREADS))]
    idle: SimpleQueue[sqlite3.Connection] = SimpleQueue()

    def run(sql: str, numbers: Any) -> Any:
        con = idle.get()
        try:
            return con.execute(sql, [str(numbers.tolist())]).fetchall()
        finally:
            idle.put(con)

    def find(ids: Any) -> Any:
        sql = (
            f"SELECT group_concat(t.rowid) FROM json_each(?) j CROSS JOIN main.{table} t ON t.{key} = j.value"
        )
        found = run(sql, ids)[0][0]
        return np.fromstring(found, dtype=np.int64, sep=",") if found else ids[:0]

    def fetch(rows: Any) -> None:
        values = ", ".join(f"t.{identifier(name)}" for name in columns)
        source = f"json_each(?) j CROSS JOIN main.{table} t ON t.rowid = j.value"
        run(f"INSERT INTO copy.{table} SELECT {values} FROM {source}", rows)

    with timed(f"lookup in {table}"), file.reading(), ExitStack() as stack:
        for copy in copies:
            con = stack.enter_context(closing(file.connect()))
            attach_copy(con, copy, table, columns)
            idle.put(con)
        pool = ThreadPoolExecutor(len(copies))
        stack.callback(pool.shutdown, cancel_futures=True)
        rounds = 1 + int(share * _rows_in(file, table) * _BYTES_PER_ROW / engine.memory)
        for i in range(rounds):
            query = f"SELECT DISTINCT feature_id FROM {only} WHERE hash(feature_id) % {rounds} = {i}"
            ids = np.sort(np.asarray(engine.con.execute(query).fetchnumpy()["feature_id"]))
            rows = np.sort(np.concatenate([ids[:0], *pool.map(find, _parts(ids, _IDS_PER_TASK))]))
            list(pool.map(fetch, _parts(rows, _ROWS_PER_TASK)))
    return copies


def attach_copy(con: sqlite3.Connection, copy: Path, table: str, columns: Mapping[str, str]) -> None:
    """Attach a new scratch file as ``copy``, with an empty `table` of `columns`."""
    copy.unlink(missing_ok=True)
    con.executescript(f"""
        ATTACH {literal(copy.as_uri())} AS copy;
        PRAGMA copy.journal_mode = OFF;
        PRAGMA copy.synchronous = OFF;
        CREATE TABLE copy.{table} ({", ".join(f"{identifier(name)} {kind}" for name, kind in columns.items())})""")


def _parts(numbers: Any, size: int) -> Iterator[Any]:
    return (numbers[start : start + size] for start in range(0, len(numbers), size))


def _rows_in(file: SQLiteFile, table: str) -> int:
    """An estimate that costs nothing. It is too high after deletions, or if ids serve as row numbers."""
    return min(int(file.rows(f"SELECT max(rowid) FROM {table}")[0][0] or 0), file.source.stat().st_size // 10)


def _has_json(file: SQLiteFile) -> bool:
    options = {option for (option,) in file.rows("PRAGMA compile_options")}
    return "ENABLE_JSON1" in options or (
        sqlite3.sqlite_version_info >= (3, 38) and "OMIT_JSON" not in options
    )
