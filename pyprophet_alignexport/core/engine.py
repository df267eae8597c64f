"""A DuckDB session that keeps to its resources, spills to a scratch folder and leaves nothing behind."""

import itertools
import logging
import math
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import duckdb

from .errors import OptionError
from .failures import RESOURCE_OPTIONS, Remedies, is_out_of_memory, plain_errors
from .machine import allowed_cpus, allowed_memory
from .progress import counted, is_shown, measured_by, timed
from .resources import Resources, size_in_bytes
from .sql import identifier, identifiers, literal

if TYPE_CHECKING:
    from concurrent.futures import Future, ThreadPoolExecutor

    import pyarrow

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

ROW_GROUP = 122_880  # The rows that DuckDB gives a thread at once.
_OUR_SHARE = 0.6  # Python, and buffers that DuckDB does not count, need the rest.
_BYTES_PER_THREAD = 120_000_000
_BYTES_PER_BATCH_ROW = 1_000
_MAX_BATCH_ROWS = 4_000_000
_SORT_COPIES = 2.5  # What sorting needs, as a multiple of its rows' size.
_WRITER_BYTES = 100_000_000  # Buffers that DuckDB does not count.


@dataclass(frozen=True)
class Table:
    """Rows in an engine, under a name that the engine chose. Put it into SQL as it is: ``f"FROM {table}"``.

    Nothing changes a table once it is made. It keeps no row order: sort what you read.

    Attributes
    ----------
    columns
        Its columns, if the step that made it declared them.
    """

    name: str
    columns: tuple[str, ...] = ()

    def __str__(self) -> str:
        return self.name


class Engine:
    """Runs the steps of a job, and holds the tables that they make. `start` makes one.

    Wherever a method takes a `label`, that says what the rows are. It shows in the debug log and in the
    table's name, and need not be unique.

    Attributes
    ----------
    con
        The in-memory DuckDB connection.
    scratch
        A folder that is removed with the session.
    threads, memory
        What the job may use; memory in bytes.
    at_exit
        Takes whatever must be closed or stopped when the session ends.
    """

    def __init__(self, con: duckdb.DuckDBPyConnection, scratch: Path, threads: int, memory: int) -> None:
        self.con = con
        self.scratch = scratch
        self.threads, self.memory = threads, memory
        self.at_exit = ExitStack()
        self._threads_allowed, self._memory_allowed = threads, memory
        self._background: ThreadPoolExecutor | None = None
        self._last_background_work: Future[None] | None = None
        self._numbers = itertools.count(1)
        self._kinds: dict[str, str] = {}  # TABLE or VIEW, for each name in use.

    def run(self, sql: str, label: str = "") -> None:
        """Run statements, and let the progress bar follow them."""
        if self._last_background_work and self._last_background_work.done():
            self._last_background_work = None
            self.con.execute(f"SET threads = {self._threads_allowed}")
        with measured_by(lambda: max(self.con.query_progress(), 0) / 100, label):
            self.con.execute(sql)

    def rows(self, sql: str) -> list[tuple[Any, ...]]:
        return self.con.execute(sql).fetchall()

    def value(self, sql: str) -> Any:
        """Return the first cell of the result, or None if it has no rows."""
        rows = self.rows(sql)
        return rows[0][0] if rows else None

    def count(self, source: Table | str) -> int:
        """Count the rows of a table, or of whatever else may follow ``FROM``."""
        return int(self.value(f"SELECT count(*) FROM {source}"))

    def store(self, label: str, sql: str, columns: Sequence[str] = ()) -> Table:
        """Return the result of `sql` as a new table. If `columns` are declared, it has exactly those."""
        return Table(self.store_parts(label, [_select(columns, sql)]).name, tuple(columns))

    def view(self, label: str, sql: str, columns: Sequence[str] = ()) -> Table:
        """Like `store`, but the rows are worked out whenever they are read, from tables that must stay."""
        name = self._new_name(label, "VIEW")
        self.run(f"CREATE VIEW {name} AS {_select(columns, sql)}")
        return Table(name, tuple(columns))

    def store_parts(self, label: str, parts: Iterable["str | pyarrow.Table"]) -> Table:
        """Return the rows of one or more queries or Arrow tables, which have the same columns, as a table."""
        name = self._new_name(label, "TABLE")
        into = f"CREATE TABLE {name} AS"
        for part in parts:
            with timed(label):
                if isinstance(part, str):
                    self.run(f"{into} {part}", label)
                else:
                    with self.registered(part) as rows:
                        self.run(f"{into} FROM {rows}")
            into = f"INSERT INTO {name}"
        return Table(name)

    def store_values(self, label: str, types: Mapping[str, str], rows: Iterable[Sequence[object]]) -> Table:
        """Return a few `rows` of Python values as a table. `types` has each column's name and SQL type."""
        empty = ", ".join(f"NULL::{kind} AS {identifier(name)}" for name, kind in types.items())
        values = ", ".join(f"({', '.join(map(literal, row))})" for row in rows)
        return self.store_parts(label, [f"SELECT {empty} LIMIT 0", *([f"VALUES {values}"] if values else [])])

    def batches(self, key: str, rows: int) -> list[str]:
        """Return conditions that split `rows` rows by `key` into parts that fit in memory."""
        count = math.ceil(rows / min(self.memory / _BYTES_PER_BATCH_ROW, _MAX_BATCH_ROWS))
        return [f"hash({key}) % {count} = {i}" for i in range(count)] if count > 1 else ["true"]

    def store_in_batches(self, label: str, query: Callable[[str], str], key: str, rows: int) -> Table:
        """Like `store`, for lists and medians, which DuckDB cannot spill. `query` gets each of `batches`."""
        return self.store_parts(label, map(query, counted(self.batches(key, rows))))

    def view_arrays(self, label: str, rows: "pyarrow.Table | Mapping[str, Any]") -> Table:
        """Return an Arrow table or a dict of arrays as a table, without a copy. It cannot spill."""
        name = self._new_name(label, "VIEW")
        self.con.register(name, rows)
        return Table(name)

    @contextmanager
    def registered(self, rows: "pyarrow.Table | Mapping[str, Any]") -> Iterator[Table]:
        """Like `view_arrays`, for the length of a block."""
        table = self.view_arrays("registered", rows)
        yield table
        self.drop(table)

    def drop(self, *tables: Table) -> None:
        """Free tables that no step needs any more."""
        self._drop([table.name for table in tables])

    @contextmanager
    def workspace(self) -> Iterator[list[Table]]:
        """Drop the tables that are made inside the block, except those put into the list that it gives."""
        before, kept = set(self._kinds), list[Table]()
        yield kept
        before.update(table.name for table in kept)
        self._drop([name for name in self._kinds if name not in before])

    def write_sorted(
        self, write: Callable[[int], Result], rows: int, width: float, *, through_arrow: bool = False
    ) -> Result:
        """Call `write`, which sorts `rows` rows of about `width` bytes, with a number of threads that fits.

        Each thread holds a row group, which cannot spill. If memory runs out even so, `write` starts again.
        Rows that go `through_arrow` need twice the buffers outside DuckDB.
        """
        threads = self.threads
        room = self.memory - min(_WRITER_BYTES, self.memory // 5) * (2 if through_arrow else 1)
        rows_that_fit = room / (_SORT_COPIES * width)
        is_tight = rows > rows_that_fit / 2
        if is_tight:
            threads = max(1, min(threads, int(rows_that_fit / ROW_GROUP)))
            self.allow(threads, room)
        try:
            result = write(threads)
        except duckdb.Error as error:
            if not is_out_of_memory(error):
                raise
            logger.debug("Writing ran out of memory, and starts again with one thread.")
            is_tight = True
            self.allow(1, self.memory)
            result = write(1)
        if is_tight:
            self.allow(self.threads, self.memory)
        return result

    def allow(self, threads: int, memory: int) -> None:
        """Setting the limit also hands freed memory back to the system."""
        self._threads_allowed, self._memory_allowed = threads, memory
        self.con.execute(f"SET threads = {threads}; SET memory_limit = '{memory}B'")

    def return_memory(self) -> None:
        """Before a peak, hand what DuckDB has freed back to the system, if background work has added its arrays.

        Getting memory again takes time, so without those arrays it is better kept.
        """
        if self._background:
            self.con.execute(f"SET memory_limit = '{self._memory_allowed}B'")

    def in_background(self, work: Callable[[], None]) -> "Future[None]":
        """Queue `work`, which must not use the engine, for one of the job's threads.

        DuckDB does without that thread meanwhile, since one of its own that has no task spins, and takes the core.
        """
        from concurrent.futures import ThreadPoolExecutor

        self._background = self._background or self.at_exit.enter_context(ThreadPoolExecutor(1))
        if self._last_background_work is None:
            self.con.execute(f"SET threads = {max(self._threads_allowed - 1, 1)}")
        self._last_background_work = self._background.submit(work)
        return self._last_background_work

    @contextmanager
    def for_another_thread(self) -> Iterator["Engine"]:
        """Give an engine that can run beside this one. It sees the stored tables, but not the viewed arrays."""
        with self.con.cursor() as con:
            yield Engine(con, self.scratch, 1, self.memory)

    @contextmanager
    def leaving_threads_free(self, count: int) -> Iterator[None]:
        """Have DuckDB do with fewer threads of its own, while `count` others run beside the caller's."""
        self.con.execute(f"SET threads = {max(self._threads_allowed - count, 1)}")
        yield
        self.con.execute(f"SET threads = {self._threads_allowed}")

    @contextmanager
    def temporary_folder(self) -> Iterator[Path]:
        """Give an empty folder in `scratch`, for the length of a block."""
        with tempfile.TemporaryDirectory(dir=self.scratch) as folder:
            yield Path(folder)

    def _new_name(self, label: str, kind: str) -> str:
        name = f"{label}_{next(self._numbers)}"
        self._kinds[name] = kind
        return name

    def _drop(self, names: Sequence[str]) -> None:
        if names:
            self.con.execute("; ".join(f"DROP {self._kinds.pop(name)} IF EXISTS {name}" for name in names))


def _select(columns: Sequence[str], sql: str) -> str:
    return f"SELECT {identifiers(columns)} FROM ({sql})" if columns else sql


@contextmanager
def start(resources: Resources, remedies: Remedies = RESOURCE_OPTIONS) -> Iterator[Engine]:
    """Open a session. Running out of memory or disk inside it raises `ResourceError`."""
    limit = resources.memory_limit
    memory = size_in_bytes(limit) if limit else int(_OUR_SHARE * allowed_memory())
    threads = max(1, min(int(resources.threads or allowed_cpus()), memory // _BYTES_PER_THREAD))
    try:
        scratch = tempfile.TemporaryDirectory(prefix="alignexport-", dir=resources.temp_dir)
    except OSError as error:
        folder = resources.temp_dir or "the temporary folder"
        raise OptionError(f"{folder}: cannot be written ({error.strerror}); {remedies.folder}") from error
    settings: dict[str, Any] = {
        # The one extension that is loaded comes from an installed package. Checking it costs 0.2 s.
        "allow_unsigned_extensions": True,
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "enable_external_file_cache": False,
        "preserve_insertion_order": False,
        "python_enable_replacements": False,
        # Left to itself DuckDB takes these from SLURM, and cannot even start under `--mem=0`.
        "threads": threads,
        "memory_limit": f"{max(memory, _BYTES_PER_THREAD)}B",
    }
    with scratch as folder, duckdb.connect(config=settings) as con:
        engine = Engine(con, Path(folder).absolute(), threads, memory)
        with plain_errors(con, memory, remedies), engine.at_exit:
            engine.run(f"""
                SET enable_progress_bar = {literal(is_shown())};
                SET enable_progress_bar_print = false;
                SET temp_directory = {literal(engine.scratch / "spill")}""")
            engine.allow(engine.threads, engine.memory)
            yield engine
