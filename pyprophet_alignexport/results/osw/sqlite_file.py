"""Read an SQLite file without changing it, or anything beside it."""

import logging
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from ...core.errors import InputError, ResourceError

logger = logging.getLogger(__name__)

_LOCK_WAIT_SECONDS = 3
_HEADER_BYTES = 100
_SAMPLES = 32


class SQLiteFile:
    """A snapshot of the committed data in `path`. It holds nothing open, and can be pickled.

    Opening a file in WAL mode would put ``-shm`` and ``-wal`` files beside it, and DuckDB's scanner cannot
    be told not to. Such a file, and one with a half-done transaction to undo, is read from a copy in
    `scratch`.

    Attributes
    ----------
    source
        The file to open: `path`, or its copy.
    tables
        Declared column types by table and column, all in upper case.
    """

    def __init__(self, path: Path, scratch: Path) -> None:
        self.path = path
        self._real = path.resolve()
        self._log, self._journal = (Path(f"{self._real}-{suffix}") for suffix in ("wal", "journal"))
        with self.reading():
            needs_repair = self._needs_repair()
            self._stamp = self._read_stamp()
            self.source = self._repaired_copy(scratch) if needs_repair else self._real
            _check_length(self.source, path)
        self.tables: dict[str, dict[str, str]] = {}
        for table, column, declared in self.rows("""
                SELECT t.name, c.name, c.type FROM sqlite_master t, pragma_table_info(t.name) c
                WHERE t.type IN ('table', 'view')"""):
            self.tables.setdefault(table.upper(), {})[column.upper()] = declared.upper()

    @property
    def con(self) -> sqlite3.Connection:
        return self.connect()

    def connect(self) -> sqlite3.Connection:
        """Return a new connection, for the caller to close."""
        con = sqlite3.connect(f"{self.source.as_uri()}?immutable=1", uri=True, isolation_level=None)
        con.text_factory = lambda data: data.decode(errors="replace")
        return con

    def rows(self, sql: str) -> list[tuple[Any, ...]]:
        with self.reading(), closing(self.connect()) as con:
            return con.execute(sql).fetchall()

    def has(self, table: str, column: str) -> bool:
        return column in self.tables.get(table, ())

    def has_rows(self, table: str, condition: str = "1") -> bool:
        return table in self.tables and bool(self.rows(f"SELECT 1 FROM {table} WHERE {condition} LIMIT 1"))

    def samples_rows(self, table: str, condition: str) -> bool:
        """Tell whether one of a few evenly spaced rows, the last included, meets `condition`."""
        if not self.storage(table)[0]:
            return False
        last = self.rows(f"SELECT max(rowid) FROM {table}")[0][0] or 0
        numbers = ", ".join(str(last * (i + 1) // _SAMPLES) for i in range(_SAMPLES))
        return self.has_rows(table, f"rowid IN ({numbers}) AND {condition}")

    def storage(self, table: str) -> tuple[int, dict[str, int]]:
        """Return the root page of `table`, and the place in a record of each column that is stored there.

        That leaves out an INTEGER PRIMARY KEY, which is the row's number. The root is 0 for a view, and for a
        table without row numbers or with generated columns.
        """
        root = self.rows(f"""
            SELECT rootpage FROM sqlite_master
            WHERE upper(name) = '{table}' AND type = 'table' AND rootpage AND sql NOT LIKE '%WITHOUT%ROWID%'""")
        columns = self.rows(f"PRAGMA table_xinfo({table})")
        if not root or any(generated for *_, generated in columns):
            return 0, {}
        return root[0][0], {
            name.upper(): place
            for place, name, declared, _, _, is_key, _ in columns
            if not (is_key and declared.upper() == "INTEGER")
        }

    def check_unchanged(self) -> None:
        with self.reading():
            if self._read_stamp() != self._stamp:
                raise InputError(f"{self.path}: another process wrote to it while it was read; try again")

    @contextmanager
    def reading(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            if "locked" in str(error):
                raise InputError(
                    f"{self.path}: is locked by another process that is writing to it; try again later"
                ) from error
            if "disk is full" in str(error):
                raise ResourceError("the disk is full; free some space, or move --temp_dir") from error
            raise InputError(f"{self.path}: is damaged or truncated ({error})") from error
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read ({error.strerror})") from error

    def _needs_repair(self) -> bool:
        with self._real.open("rb") as file:
            in_wal_mode = file.read(_HEADER_BYTES)[18:19] == b"\x02"
        if in_wal_mode:
            return True
        try:
            uri = f"{self._real.as_uri()}?mode=ro"
            with closing(sqlite3.connect(uri, uri=True, timeout=_LOCK_WAIT_SECONDS)) as con:
                con.execute("SELECT count(*) FROM sqlite_master")
        except sqlite3.OperationalError as error:
            if "locked" in str(error) or not _size(self._journal):
                raise
            return True
        return False

    def _repaired_copy(self, scratch: Path) -> Path:
        copy = Path(tempfile.mkdtemp(dir=scratch), "snapshot.sqlite")
        logger.info("%s is in WAL mode or has an unfinished journal, so it is read from a copy.", self.path)
        try:
            for suffix, part in (("", self._real), ("-wal", self._log), ("-journal", self._journal)):
                if part.exists():
                    shutil.copyfile(part, f"{copy}{suffix}")
        except OSError as error:
            raise ResourceError(
                f"{self.path}: has a journal, so it is read from a copy, which failed "
                f"({error.strerror}); set --temp_dir to a folder with room for it"
            ) from error
        self.check_unchanged()
        with closing(sqlite3.connect(copy)) as con:
            con.execute("PRAGMA journal_mode = DELETE")
        return copy

    def _read_stamp(self) -> tuple[int, int]:
        status = self._real.stat()
        return status.st_size, status.st_mtime_ns


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _check_length(source: Path, shown: Path) -> None:
    with source.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    page_size = int.from_bytes(header[16:18], "big")
    pages = int.from_bytes(header[28:32], "big") if header[24:28] == header[92:96] else 0
    if _size(source) < max(_HEADER_BYTES, pages * (65536 if page_size == 1 else page_size)):
        raise InputError(f"{shown}: is truncated: it is shorter than its header says")
