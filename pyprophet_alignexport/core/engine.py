"""A DuckDB session that keeps to its resources, spills to a scratch folder and leaves nothing behind."""

import logging
import math
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb

from .errors import InputError, OptionError, OutputError, ResourceError
from .progress import timed
from .resources import Resources, allowed_cpus, allowed_memory, size_in_bytes
from .sql import literal

if TYPE_CHECKING:
    import pyarrow

logger = logging.getLogger(__name__)

ROW_GROUP = 122_880  # The rows that DuckDB gives a thread at once.
_DUCKDB_SHARE = 0.8  # Of the memory that it detects, DuckDB takes this share as its default limit.
_OUR_SHARE = 0.6  # Python, and buffers that DuckDB does not count, need the rest.
_BYTES_PER_THREAD = 120_000_000
_BYTES_PER_BATCH_ROW = 1_000
_MAX_BATCH_ROWS = 4_000_000
_SORT_COPIES = 2.5  # What sorting needs, as a multiple of its rows' size.
_WRITER_BYTES = 100_000_000  # Buffers that DuckDB does not count.
_FULL_DISK = ("No space left", "quota exceeded", "File too large", "max_temp_directory_size")


class Engine:
    """Runs the named steps of a job. `start` makes one.

    Attributes
    ----------
    con
        The in-memory DuckDB connection. Tables keep no row order: sort what you read.
    scratch
        A folder that is removed with the session.
    threads_lent
        Tells how many of the `threads` are at work outside DuckDB.
    """

    def __init__(self, con: duckdb.DuckDBPyConnection, scratch: Path, resources: Resources) -> None:
        self.con = con
        self.scratch = scratch
        threads, limit = self.rows("SELECT current_setting('threads'), current_setting('memory_limit')")[0]
        if resources.memory_limit:
            self.memory = size_in_bytes(resources.memory_limit)
        else:
            self.memory = int(_OUR_SHARE * allowed_memory(int(size_in_bytes(limit) / _DUCKDB_SHARE)))
        wanted = int(resources.threads or allowed_cpus(threads))
        self.threads = max(1, min(wanted, self.memory // _BYTES_PER_THREAD))
        self.threads_lent: Callable[[], int] = lambda: 0
        self._lent = 0

    def run(self, sql: str) -> None:
        self._share_threads()
        self.con.execute(sql)

    def rows(self, sql: str) -> list[tuple[Any, ...]]:
        return self.con.execute(sql).fetchall()

    def value(self, sql: str) -> Any:
        """Return the first cell of the result, or None if it has no rows."""
        rows = self.rows(sql)
        return rows[0][0] if rows else None

    def count(self, source: str) -> int:
        return int(self.value(f"SELECT count(*) FROM {source}"))

    def table(self, name: str, sql: str, *, append: bool = False) -> None:
        """Store the result of `sql` as the table `name`."""
        with timed(name):
            self.run(f"INSERT INTO {name} {sql}" if append else f"CREATE OR REPLACE TABLE {name} AS {sql}")

    def table_from_arrow(self, name: str, rows: "pyarrow.Table", *, append: bool = False) -> None:
        self.con.register("from_arrow", rows)
        self.table(name, "SELECT * FROM from_arrow", append=append)
        self.con.unregister("from_arrow")

    def batches(self, key: str, rows: int) -> list[str]:
        """Return conditions that split `rows` rows by `key` into parts that fit in memory."""
        count = math.ceil(rows / min(self.memory / _BYTES_PER_BATCH_ROW, _MAX_BATCH_ROWS))
        return [f"hash({key}) % {count} = {i}" for i in range(count)] if count > 1 else ["true"]

    def table_in_batches(self, name: str, query: Callable[[str], str], key: str, rows: int) -> None:
        """Like `table`, for lists and medians, which DuckDB cannot spill. `query` gets each condition."""
        for i, condition in enumerate(self.batches(key, rows)):
            self.table(name, query(condition), append=i > 0)

    def write_sorted(
        self, write: Callable[[int], None], rows: int, width: float, *, through_arrow: bool = False
    ) -> None:
        """Call `write`, which sorts `rows` rows of about `width` bytes, with a number of threads that fits.

        Each thread holds a row group, which cannot spill. If memory runs out even so, `write` starts again.
        Rows that go `through_arrow` need twice the buffers outside DuckDB.
        """
        self._share_threads()
        threads = usual = self.threads - self._lent
        room = self.memory - min(_WRITER_BYTES, self.memory // 5) * (2 if through_arrow else 1)
        rows_that_fit = room / (_SORT_COPIES * width)
        is_tight = rows > rows_that_fit / 2
        if is_tight:
            threads = max(1, min(usual, int(rows_that_fit / ROW_GROUP)))
            self.allow(threads, room)
        try:
            write(threads)
        except duckdb.Error as error:
            if not _is_out_of_memory(error):
                raise
            logger.debug("Writing ran out of memory, and starts again with one thread.")
            is_tight = True
            self.allow(1, self.memory)
            write(1)
        if is_tight:
            self.allow(usual, self.memory)

    def allow(self, threads: int, memory: int) -> None:
        """Setting the limit also hands freed memory back to the system."""
        self.con.execute(f"SET threads = {threads}; SET memory_limit = '{memory}B'")

    def _share_threads(self) -> None:
        """A thread of DuckDB's that has no task spins, and would take the core from one that has."""
        if (lent := self.threads_lent()) != self._lent:
            self._lent = lent
            self.con.execute(f"SET threads = {self.threads - lent}")


@contextmanager
def start(resources: Resources) -> Iterator[Engine]:
    """Open a session. Running out of memory or disk inside it raises `ResourceError`."""
    try:
        scratch = tempfile.TemporaryDirectory(prefix="alignexport-", dir=resources.temp_dir)
    except OSError as error:
        folder = resources.temp_dir or "the temporary folder"
        raise OptionError(f"{folder}: cannot be written ({error.strerror}); set --temp_dir") from error
    settings: dict[str, Any] = {
        # The one extension that is loaded comes from an installed package. Checking it costs 0.2 s.
        "allow_unsigned_extensions": True,
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "enable_external_file_cache": False,
        "preserve_insertion_order": False,
        "python_enable_replacements": False,
    }
    with scratch as folder, duckdb.connect(config=settings) as con:
        engine = Engine(con, Path(folder).absolute(), resources)
        with _plain_errors(engine):
            engine.run(f"""
                SET enable_progress_bar = false;
                SET temp_directory = {literal(engine.scratch / "spill")}""")
            engine.allow(engine.threads, engine.memory)
            yield engine


def is_resource_error(error: duckdb.Error) -> bool:
    """Tell whether the machine, and not the data, made a statement fail."""
    return isinstance(error, duckdb.InterruptException) or _is_disk_full(error) or _is_out_of_memory(error)


def _is_disk_full(error: duckdb.Error) -> bool:
    return any(sign in str(error) for sign in _FULL_DISK)


def _is_out_of_memory(error: duckdb.Error) -> bool:
    """DuckDB also calls it out of memory when it cannot spill any more."""
    signs = ("Out of Memory", "failed to pin block")
    is_memory = isinstance(error, duckdb.OutOfMemoryException) or any(sign in str(error) for sign in signs)
    return is_memory and not _is_disk_full(error)


def first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Blame `path` for a statement that fails on its data."""
    try:
        yield
    except (duckdb.ParserException, duckdb.BinderException, duckdb.CatalogException):
        raise
    except duckdb.Error as error:
        if is_resource_error(error):
            raise
        raise InputError(f"{path}: cannot be read ({first_line(error)})") from error


@contextmanager
def _plain_errors(engine: Engine) -> Iterator[None]:
    try:
        yield
    except duckdb.Error as error:
        if _is_disk_full(error):
            raise ResourceError(
                f"the disk is full; free some space, or move --out or --temp_dir ({first_line(error)})"
            ) from error
        if isinstance(error, duckdb.InterruptException):
            raise KeyboardInterrupt from error
        if _is_out_of_memory(error):
            raise ResourceError(
                f"{engine.memory / 1e6:,.0f} MB of memory is too little for this job; raise --memory_limit"
            ) from error
        if isinstance(error, duckdb.IOException):
            raise OutputError(first_line(error)) from error
        raise
    except RuntimeError as error:
        if str(error) == "Query interrupted":  # What DuckDB makes of a KeyboardInterrupt.
            engine.con.interrupt()
            raise KeyboardInterrupt from error
        raise
