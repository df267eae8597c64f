"""Present SQLite tables to DuckDB as views with known columns and types.

SQLite lets any value stand in any column. DuckDB's scanner trusts the declared type and stops at a value
that breaks it; its all-text mode would cut numbers to 15 digits. Such a table is copied to scratch with
its values converted, and the view is pointed at the copy.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import duckdb

from ..engine import Engine
from ..errors import AlignExportError, InputError
from ..sql import identifier, literal
from . import sqlite_pick
from .base import among
from .columns import MISSING_TEXT, REAL, TEXT, Kind, typed
from .sqlite_file import SQLiteFile

_MISMATCH = re.compile(r'Invalid type in column "([^"]+)"')
_AFFINITIES = {"BIGINT": "INTEGER", "DOUBLE": "REAL", "VARCHAR": "TEXT"}


class _Subset(NamedTuple):
    table: str
    key: str
    only: str
    features: int
    columns: Sequence[str]


class SQLiteViews:
    """Makes the view ``osw.<table>`` for each table in `schema`. Absent tables and columns read as empty."""

    def __init__(self, file: SQLiteFile, engine: Engine, schema: Mapping[str, Mapping[str, Kind]]) -> None:
        self._file, self._engine, self._schema = file, engine, schema
        self._defined: set[str] = set()
        self._converted: set[str] = set()
        self._subsets: dict[str, _Subset] = {}
        engine.run(f"LOAD {literal(scanner_path())}; CREATE SCHEMA IF NOT EXISTS osw")

    def subset(self, table: str, key: str, only: str, features: int, columns: Sequence[str] = ()) -> str:
        """Return a view of the rows whose `key` is a feature_id of the table `only`.

        The file has `features` in all. If only some `columns` are needed, the others may read as NULL.
        """
        name = f"{table}__{len(self._subsets)}"
        self._subsets[name] = _Subset(table, key, only, features, columns)
        return f"osw.{name}"

    def table(self, name: str, sql: str) -> None:
        """Store the result of `sql`, which may read the views, as the table `name`."""
        views = set(re.findall(r"\bosw\.(\w+)", sql))
        subsets = {view: self._subsets[view] for view in views & self._subsets.keys()}
        used = (views & self._schema.keys()) | {subset.table for subset in subsets.values()}
        for table in used - self._defined:
            self._define(table)
        while True:
            copies = [copy for view, subset in subsets.items() for copy in self._define_subset(view, subset)]
            try:
                return self._engine.table(name, sql)
            except duckdb.Error as error:
                mismatch = _MISMATCH.search(str(error))
                if not mismatch:
                    raise
                column = mismatch[1].upper()
                suspects = [table for table in used - self._converted if column in self._stored(table)]
                if not suspects:
                    raise InputError(
                        f"{self._file.path}: its column {column} holds a value that is not a valid number"
                    ) from error
                for table in suspects:
                    self._convert(table)
            finally:
                for copy in copies:
                    copy.unlink()

    def _stored(self, table: str) -> dict[str, str | None]:
        declared = self._file.tables.get(table, {})
        return {name: _scanned_type(declared[name]) for name in self._schema[table] if name in declared}

    def _define(self, table: str) -> None:
        stored = self._stored(table)
        if None in stored.values():
            self._convert(table)
        else:
            self._create_view(table, table, [self._file.source], stored)

    def _define_subset(self, view: str, subset: _Subset) -> list[Path]:
        """Return the scratch files that the view reads."""
        table, key, only, features, wanted = subset
        stored = self._stored(table)
        share = self._engine.count(only) / max(features, 1)
        is_regular = table not in self._converted and stored.get(key) == "BIGINT"
        if not (is_regular and sqlite_pick.pays(self._file, table, key, share)):
            self._engine.run(
                f"CREATE OR REPLACE VIEW osw.{view} AS FROM osw.{table} WHERE {among(key, only)}"
            )
            return []
        stored = {name: kind for name, kind in stored.items() if name in (key, *wanted) or not wanted}
        columns = {name: _AFFINITIES[str(kind)] for name, kind in stored.items()}
        copies = sqlite_pick.pick(self._file, self._engine, table, key, columns, only, share)
        self._create_view(view, table, copies, stored)
        return copies

    def _convert(self, table: str) -> None:
        kinds = {name: self._schema[table][name] for name in self._stored(table)}
        copy = self._engine.scratch / f"{table}.sqlite"
        values = ", ".join(_converted(identifier(name), kind) for name, kind in kinds.items())
        with self._file.reading(), closing(self._file.connect()) as con:
            sqlite_pick.attach_copy(con, copy, table, {n: _AFFINITIES[k.sql_type] for n, k in kinds.items()})
            con.execute(f"INSERT INTO copy.{table} SELECT {values} FROM main.{table}")
        self._converted.add(table)
        self._create_view(table, table, [copy], {name: kind.sql_type for name, kind in kinds.items()})

    def _create_view(
        self, view: str, table: str, files: Sequence[Path], stored: Mapping[str, str | None]
    ) -> None:
        columns = ", ".join(
            f"{_read(name, stored.get(name), kind)} AS {identifier(name)}"
            for name, kind in self._schema[table].items()
        )
        scans = " UNION ALL ".join(f"FROM sqlite_scan({literal(file)}, '{table}')" for file in files)
        source = f"FROM ({scans})" if stored else "WHERE false"
        self._engine.run(f"CREATE OR REPLACE VIEW osw.{view} AS SELECT {columns} {source}")
        self._defined.add(view)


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
