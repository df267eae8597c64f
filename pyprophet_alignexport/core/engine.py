"""A DuckDB session and its tables. It spills to a scratch folder, and leaves nothing behind."""

import itertools
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb

from .budget import Budget
from .errors import OptionError
from .failures import RESOURCE_OPTIONS, Remedies, plain_errors
from .options import Resources
from .progress import counted, is_shown, measured_by, timed
from .signals import folder_until_exit
from .sql import identifier, identifiers, literal

if TYPE_CHECKING:
    import pyarrow

_SETTINGS = {
    # The one extension that is loaded comes from an installed package. Checking it costs 0.2 s.
    "allow_unsigned_extensions": True,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "enable_external_file_cache": False,
    "preserve_insertion_order": False,
    "python_enable_replacements": False,
}


@dataclass(frozen=True)
class Table:
    """Rows in an engine, under a name that the engine chose. Put it into SQL as it is: ``f"FROM {table}"``.

    Nothing changes a table once it is made. It keeps no row order: sort what you read.
    """

    name: str
    columns: tuple[str, ...] = ()  # Its columns, if the step that made it declared them.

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
    budget
        The threads and memory that the job may use.
    """

    def __init__(self, con: duckdb.DuckDBPyConnection, scratch: Path, budget: Budget) -> None:
        self.con = con
        self.scratch = scratch
        self.budget = budget
        self._numbers = itertools.count(1)
        self._kinds: dict[str, str] = {}  # TABLE or VIEW, for each name in use.

    def run(self, sql: str, label: str = "") -> None:
        """Run statements, and let the progress bar follow them."""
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

    def has_rows(self, source: Table | str) -> bool:
        """Like `count`, but it stops at the first row."""
        return bool(self.rows(f"SELECT 1 FROM {source} LIMIT 1"))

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
                    run = partial(self.run, f"{into} {part}", label)
                    self.budget.or_with_one_thread(run, run)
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
        count = self.budget.batch_count(rows)
        return [f"hash({key}) % {count} = {i}" for i in range(count)] if count > 1 else ["true"]

    def ranges(self, key: str, source: Table | str, width: int = 1) -> list[str]:
        """Like `batches`, for a `key` that numbers the rows of `source`, each of which counts as `width` rows.

        The parts follow each other in order. If `source` is stored in that order, each skips the others' rows.
        """
        rows = self.count(source)
        count = self.budget.batch_count(rows * width)
        if count <= 1:
            return ["true"]
        ends = self.rows(f"""
            SELECT min(key), max(key) FROM (
                SELECT {key} AS key, (sum(count(*)) OVER (ORDER BY {key}) - 1) * {count} // {rows} AS part
                FROM {source} GROUP BY {key})
            GROUP BY part ORDER BY part""")
        return [f"{key} BETWEEN {first} AND {last}" for first, last in ends]

    @contextmanager
    def keeping_order(self) -> Iterator[None]:
        """Let a table that is made inside the block be read, inside it, in the order of its rows."""
        self.con.execute("SET preserve_insertion_order = true")
        try:
            yield
        finally:
            self.con.execute("SET preserve_insertion_order = false")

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
        before = set(self._kinds)
        kept = list[Table]()
        yield kept
        before.update(table.name for table in kept)
        self._drop([name for name in self._kinds if name not in before])

    @contextmanager
    def for_another_thread(self) -> Iterator["Engine"]:
        """Give an engine that can run beside this one. It sees the stored tables, but not the viewed arrays."""
        with self.con.cursor() as con:
            yield Engine(con, self.scratch, self.budget)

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
    budget = Budget(resources)
    with ExitStack() as stack:
        try:
            scratch = stack.enter_context(folder_until_exit("alignexport-", resources.temp_dir))
        except OSError as error:
            folder = resources.temp_dir or "the temporary folder"
            raise OptionError(f"{folder}: cannot be written ({error.strerror}); {remedies.folder}") from error
        con = stack.enter_context(budget.connect(_SETTINGS))
        engine = Engine(con, scratch, budget)
        with plain_errors(con, budget.limit, remedies):
            engine.run(f"""
                SET enable_progress_bar = {literal(is_shown())};
                SET enable_progress_bar_print = false;
                SET temp_directory = {literal(scratch / "spill")}""")
            budget.keep_to_limit()
            yield engine
