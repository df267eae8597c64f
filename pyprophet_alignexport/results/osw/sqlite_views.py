"""Present SQLite tables to DuckDB as views with known columns and types.

SQLite lets any value stand in any column. DuckDB's scanner trusts the declared type and stops at a value
that breaks it; its all-text mode would cut numbers to 15 digits. Such a table is copied to scratch with
its values converted, and the view is pointed at the copy.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import duckdb

from ...core.engine import Engine
from ...core.errors import AlignExportError, InputError
from ...core.sql import identifier, literal
from ..columns import MISSING_TEXT, REAL, TEXT, Kind, typed
from .sqlite_file import SQLiteFile
from .sqlite_subset import Condition, Subset

if TYPE_CHECKING:
    from .pages.picker import Picker

MIN_BYTES_TO_PICK = 20_000_000  # A smaller file is scanned sooner than NumPy is imported.

_MISMATCH = re.compile(r'Invalid type in column "([^"]+)"')
_AFFINITIES = {"BIGINT": "INTEGER", "DOUBLE": "REAL", "VARCHAR": "TEXT"}


class SQLiteViews:
    """Makes the view ``osw.<table>`` for each table in `schema`. Absent tables and columns read as empty."""

    def __init__(self, file: SQLiteFile, engine: Engine, schema: Mapping[str, Mapping[str, Kind]]) -> None:
        self._file, self._engine, self._schema = file, engine, schema
        self._defined: set[str] = set()
        self._converted: set[str] = set()
        self._subsets: dict[str, Subset] = {}
        self._picker: Picker | None = None
        engine.run(f"LOAD {literal(scanner_path())}; CREATE SCHEMA IF NOT EXISTS osw")

    def subset(self, table: str, rows: Condition, columns: Sequence[str] = ()) -> str:
        """Return a view of some `rows`, and maybe a few more. Columns besides `columns` may read as NULL."""
        stored = self._stored(table)
        wanted = {name: kind for name, kind in stored.items() if name in (rows.column, *(columns or stored))}
        subset = Subset(table, rows, wanted)
        known = (name for name, other in self._subsets.items() if other == subset)
        name = next(known, f"{table}__{len(self._subsets)}")
        self._subsets[name] = subset
        return f"osw.{name}"

    def prefetch(self, sql: str) -> None:
        """Begin to read the subsets that `sql` names, if a thread is free for it."""
        if self._file.source.stat().st_size < MIN_BYTES_TO_PICK:
            return
        if self._picker is None:
            from .pages.picker import Picker

            self._picker = Picker(self._file, self._engine)
        for view in _views_in(sql):
            if view in self._subsets:
                self._picker.start(view, self._subsets[view])

    def table(self, name: str, sql: str) -> None:
        """Store the result of `sql`, which may read the views, as the table `name`."""
        views = _views_in(sql)
        subsets = [view for view in views if view in self._subsets]
        scanned = {view for view in views if view in self._schema}
        with ExitStack() as stack:
            if subsets:
                self.prefetch(sql)
            for view in subsets:
                table, rows, stored = self._subsets[view]
                picked = self._picker and stack.enter_context(self._picker.result(view))
                if picked:
                    self._create_view(view, table, f"({picked})", stored)
                else:
                    scanned.add(table)
                    self._define(table)
                    self._engine.run(
                        f"CREATE OR REPLACE VIEW osw.{view} AS FROM osw.{table} WHERE {rows.sql}"
                    )
            self._store(name, sql, scanned)

    def close(self) -> None:
        if self._picker:
            self._picker.close()

    def _store(self, name: str, sql: str, scanned: set[str]) -> None:
        for table in scanned:
            self._define(table)
        while True:
            try:
                return self._engine.table(name, sql)
            except duckdb.Error as error:
                mismatch = _MISMATCH.search(str(error))
                if not mismatch:
                    raise
                column = mismatch[1].upper()
                suspects = [table for table in scanned - self._converted if column in self._stored(table)]
                if not suspects:
                    raise InputError(
                        f"{self._file.path}: its column {column} holds a value that is not a valid number"
                    ) from error
                for table in suspects:
                    self._convert(table)

    def _stored(self, table: str) -> dict[str, str | None]:
        declared = self._file.tables.get(table, {})
        return {name: _scanned_type(declared[name]) for name in self._schema[table] if name in declared}

    def _define(self, table: str) -> None:
        if table in self._defined:
            return
        stored = self._stored(table)
        if None in stored.values():
            self._convert(table)
        else:
            self._create_view(table, table, _scan(self._file.source, table), stored)
        self._defined.add(table)

    def _convert(self, table: str) -> None:
        kinds = {name: self._schema[table][name] for name in self._stored(table)}
        copy = self._engine.scratch / f"{table}.sqlite"
        columns = ", ".join(f"{identifier(name)} {_AFFINITIES[k.sql_type]}" for name, k in kinds.items())
        values = ", ".join(_converted(identifier(name), kind) for name, kind in kinds.items())
        with self._file.reading(), closing(self._file.connect()) as con:
            con.executescript(f"""
                ATTACH {literal(copy.as_uri())} AS copy;
                PRAGMA copy.journal_mode = OFF;
                PRAGMA copy.synchronous = OFF;
                CREATE TABLE copy.{table} ({columns});
                INSERT INTO copy.{table} SELECT {values} FROM main.{table}""")
        self._converted.add(table)
        self._create_view(table, table, _scan(copy, table), {name: k.sql_type for name, k in kinds.items()})

    def _create_view(self, view: str, table: str, source: str, stored: Mapping[str, str | None]) -> None:
        columns = ", ".join(
            f"{_read(name, stored.get(name), kind)} AS {identifier(name)}"
            for name, kind in self._schema[table].items()
        )
        rows = f"FROM {source}" if stored else "WHERE false"
        self._engine.run(f"CREATE OR REPLACE VIEW osw.{view} AS SELECT {columns} {rows}")


def _views_in(sql: str) -> list[str]:
    return list(dict.fromkeys(re.findall(r"\bosw\.(\w+)", sql)))


def _scan(file: Path, table: str) -> str:
    return f"sqlite_scan({literal(file)}, '{table}')"


def _read(name: str, stored: str | None, kind: Kind) -> str:
    # SQLite holds no NaN, so a real needs no cleaning.
    return identifier(name) if stored == kind.sql_type else typed(name, stored, kind)


def _converted(column: str, kind: Kind) -> str:
    """SQLite's SQL for a value that the copy's column will convert. A plain CAST would turn words into 0."""
    text = f"CAST({column} AS TEXT)"
    if kind is TEXT:
        return text
    # A whole float beyond 2^53 has lost digits. As text in brackets it fails the scan, as it should.
    lossy = "0" if kind is REAL else f"typeof({column}) = 'real' AND abs({column}) > {2**53}"
    return f"""CASE WHEN {lossy} THEN '(' || {text} || ')'
        WHEN typeof({column}) IN ('integer', 'real') THEN {column}
        WHEN lower(trim({text})) NOT IN {MISSING_TEXT} THEN {text} END"""


def _scanned_type(declared: str) -> str | None:
    """The type that the scanner gives a declared type, or None where it would not read values faithfully."""
    for words, scanned in ((["INT"], "BIGINT"), (["CHAR", "CLOB", "TEXT"], "VARCHAR")):
        if any(word in declared for word in words):
            return scanned
    return "DOUBLE" if any(word in declared for word in ("REAL", "FLOA", "DOUB")) else None


def scanner_path() -> Path:
    """Find the extension in its package, so that nothing is downloaded or written to the home folder."""
    package = find_spec("duckdb_extension_sqlite_scanner")
    for folder in (package and package.submodule_search_locations) or ():
        path = Path(folder, "extensions", f"v{duckdb.__version__}", "sqlite_scanner.duckdb_extension")
        if path.exists():
            return path
    raise AlignExportError(
        f"reading OSW files needs DuckDB's SQLite extension: pip install "
        f"duckdb-extension-sqlite-scanner=={duckdb.__version__}"
    )
