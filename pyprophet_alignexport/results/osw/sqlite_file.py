"""Read an SQLite file without changing it, or anything beside it.

https://www.sqlite.org/fileformat.html lays out the headers.
"""

import logging
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path, PurePath
from typing import Any

from ...core.errors import InputError, ResourceError
from ..changes import unchanged
from .schema import SCHEMA

logger = logging.getLogger(__name__)

_LOCK_WAIT_SECONDS = 3
_HEADER_BYTES = 100
_LOG_HEADER_BYTES = 32
_FRAME_HEADER_BYTES = 24
_MOST_ROWS_ON_A_PAGE = 2_000


class SQLiteFile:
    """A snapshot of the committed data in `path`. It holds nothing open.

    SQLite is told that the file is immutable, so it takes no locks and puts no ``-shm`` or ``-wal`` file
    beside it. It then also overlooks any such files that are there. So if commits wait in a ``-wal`` file,
    or a journal has half a transaction to undo, a copy in `scratch` is brought up to date and read.

    Attributes
    ----------
    source
        The file to open: `path`, or its copy.
    in_wal_mode
        Whether opening `source` by its path, and not by its `uri`, would put files beside it.
    tables
        Declared column types by table and column, all in upper case. The tables are in the order of their making.
    """

    def __init__(self, path: Path, scratch: Path) -> None:
        self.path = path
        self._real = path.resolve()
        self._log = Path(f"{self._real}-wal")
        self._journal = Path(f"{self._real}-journal")
        with self.reading():
            with self._real.open("rb") as file:
                in_wal_mode = file.read(_HEADER_BYTES)[18:19] == b"\x02"
            needs_repair = holds_commits(self._log) if in_wal_mode else self._has_unfinished_journal()
            self.source = self._repaired_copy(scratch) if needs_repair else self._real
            self.in_wal_mode = in_wal_mode and not needs_repair
            _check_length(self.source, path)
        self._checked: set[str] = set()
        self.tables: dict[str, dict[str, str]] = {}
        self._storage: dict[str, tuple[int, dict[str, int]]] = {}
        self._read_schema()

    @property
    def uri(self) -> str:
        return f"{sqlite_uri(self.source)}?immutable=1"

    def connect(self) -> sqlite3.Connection:
        """Return a new connection, for the caller to close."""
        con = sqlite3.connect(self.uri, uri=True, isolation_level=None)
        con.text_factory = lambda data: data.decode(errors="replace")
        return con

    def rows(self, sql: str) -> list[tuple[Any, ...]]:
        with self.reading(), closing(self.connect()) as con:
            return con.execute(sql).fetchall()

    def has(self, table: str, column: str) -> bool:
        return column in self.tables.get(table, ())

    def has_rows(self, table: str, condition: str = "1") -> bool:
        """Tell whether a row of `table` meets `condition`."""
        if table not in self.tables:
            return False
        searches = [f"SELECT 1 FROM {table} WHERE ({condition})"]
        if self.storage(table)[0]:
            # Rows of a kind mostly lie together, so a look at a few places often saves the scan.
            places = ", ".join(f"(SELECT max(rowid) FROM {table}) * {i} / 4" for i in range(1, 5))
            searches.insert(0, f"{searches[0]} AND rowid IN ({places})")
        found = bool(self.rows(f"{' UNION ALL '.join(searches)} LIMIT 1"))
        if not found and table not in self._checked and self._is_short(table):
            # One damaged page may have held all such rows, and then nobody reads the table.
            self.check(table)
        return found

    def check(self, table: str) -> None:
        """Raise `InputError` if the pages of `table` are damaged. This reads all of them, once."""
        if table in self._checked:
            return
        # A view's rows may lie in any table.
        is_stored = self.rows(f"SELECT 1 FROM sqlite_master WHERE upper(name) = '{table}' AND rootpage")
        scope = table if is_stored else "1"
        verdict = self.rows(f"PRAGMA quick_check({scope})")[0][0]
        if verdict != "ok":
            fault = next(line for line in verdict.splitlines() if not line.startswith("***"))
            raise InputError(f"{self.path}: is damaged in its {table} table ({fault})")
        self._checked.add(table)

    def storage(self, table: str) -> tuple[int, dict[str, int]]:
        """Return the root page of `table`, and the place in a record of each column that is stored there.

        That leaves out an INTEGER PRIMARY KEY, which is the row's number. The root is 0 for a view, and for a
        table without row numbers or with generated columns.
        """
        return self._storage.get(table, (0, {}))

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

    def _read_schema(self) -> None:
        """A view that we never read is not looked into, since its tables may be gone."""
        columns = self.rows(f"""
            SELECT upper(t.name), t.rootpage * (t.sql NOT LIKE '%WITHOUT%ROWID%'),
                c.cid, c.name, upper(c.type), c.pk, c.hidden
            FROM sqlite_master t, pragma_table_xinfo(t.name) c
            WHERE t.type IN ('table', 'view') AND (t.rootpage OR upper(t.name) IN {("RUN", *SCHEMA)})""")
        with_generated_columns = {table for table, *_, generated in columns if generated}
        for table, root, place, name, declared, is_key, generated in columns:
            if not generated:
                self.tables.setdefault(table, {})[name.upper()] = declared
            if root and table not in with_generated_columns:
                _, places = self._storage.setdefault(table, (root, {}))
                if not (is_key and declared == "INTEGER"):
                    places[name.upper()] = place

    def _is_short(self, table: str) -> bool:
        return not self.rows(f"SELECT 1 FROM {table} LIMIT 1 OFFSET {_MOST_ROWS_ON_A_PAGE}")

    def _has_unfinished_journal(self) -> bool:
        try:
            uri = f"{sqlite_uri(self._real)}?mode=ro"
            with closing(sqlite3.connect(uri, uri=True, timeout=_LOCK_WAIT_SECONDS)) as con:
                con.execute("SELECT count(*) FROM sqlite_master")
        except sqlite3.OperationalError as error:
            if "locked" in str(error) or not _size(self._journal):
                raise
            return True
        return False

    def _repaired_copy(self, scratch: Path) -> Path:
        copy = Path(tempfile.mkdtemp(dir=scratch), "snapshot.sqlite")
        logger.info(
            "%s has changes waiting in a -wal or -journal file, so it is read from a copy.", self.path
        )
        try:
            with unchanged([self.path]):
                for suffix, part in (("", self._real), ("-wal", self._log), ("-journal", self._journal)):
                    if part.exists():
                        shutil.copyfile(part, f"{copy}{suffix}")
        except OSError as error:
            raise ResourceError(
                f"{self.path}: has a journal, so it is read from a copy, which failed "
                f"({error.strerror}); set --temp_dir to a folder with room for it"
            ) from error
        with closing(sqlite3.connect(copy)) as con:
            con.execute("PRAGMA journal_mode = DELETE")
        return copy


def sqlite_uri(path: PurePath) -> str:
    """Return the URI of an absolute `path`. SQLite refuses a host in it, so Windows' servers go into the path."""
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


def holds_commits(path: Path) -> bool:
    """Tell whether the ``-wal`` file `path` has a finished transaction, which the main file may lack.

    The log is a header and then frames, each with one page. A transaction's last frame states the size of
    the database. Frames that do not repeat the header's salt are left over from an earlier use.
    """
    try:
        log = path.open("rb", buffering=0)
    except FileNotFoundError:
        return False
    with log:
        header = log.read(_LOG_HEADER_BYTES)
        page_size = int.from_bytes(header[8:12], "big")
        salt = header[16:24]
        while len(frame := log.read(_FRAME_HEADER_BYTES)) == _FRAME_HEADER_BYTES and frame[8:16] == salt:
            if any(frame[4:8]):
                return True
            log.seek(page_size, 1)
    return False


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _check_length(source: Path, shown: Path) -> None:
    with source.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    page_size = int.from_bytes(header[16:18], "big")
    pages = int.from_bytes(header[28:32], "big") if header[24:28] == header[92:96] else 0
    if _size(source) < max(_HEADER_BYTES, pages * (65536 if page_size == 1 else page_size)):
        raise InputError(f"{shown}: is truncated: it is shorter than its header says")
