"""The SQLite tables of one or more OSW files, read as if the files were merged."""

import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ...core.budget import thread_pool
from ...core.engine import Engine, Table
from ...core.errors import InputError
from ...core.paths import StrPath
from ..columns import REAL, Kind
from .scanner import as_declared, scan, stored_types
from .schema import COPIED_TABLES, LIBRARY_TABLES, SCHEMA, Among, Part
from .sqlite_file import SQLiteFile

if TYPE_CHECKING:
    from ...core.cluster import Cluster
    from .pages.picker import Pick, Picker

MIN_BYTES_TO_PICK = 20_000_000  # Smaller files are scanned sooner than NumPy is imported.
_PAGE_READER_SWITCH = "PYPROPHET_ALIGNEXPORT_PAGE_READER"


class Tables:
    """Tells what the files hold, and reads it by the fastest way. The library comes from the first file."""

    def __init__(
        self, paths: Sequence[Path], path: StrPath, engine: Engine, cluster: "Cluster | None" = None
    ) -> None:
        self.path = path
        self.engine = engine
        self._cluster = cluster
        self.files = [SQLiteFile(file, engine.scratch) for file in paths]
        is_large = sum(file.source.stat().st_size for file in self.files) >= MIN_BYTES_TO_PICK
        self._uses_pages = is_large and os.environ.get(_PAGE_READER_SWITCH) != "0"
        self._picker: Picker | None = None
        self._holders: dict[str, list[SQLiteFile]] = {}

    def files_with(self, table: str) -> list[SQLiteFile]:
        """Return the files to read `table` from: those that have it, less those that only repeat another's."""
        if table not in self._holders:
            files = [file for file in self.files if table in file.tables]
            if table in LIBRARY_TABLES:
                files = files[:1]
            elif table in COPIED_TABLES and len(files) > 1:
                files = self.without_copies(table, files)
            self._holders[table] = files
        return self._holders[table]

    def without_copies(self, table: str, files: Sequence[SQLiteFile]) -> list[SQLiteFile]:
        """Return `files`, less those whose `table` is stored just as that of an earlier one."""
        with thread_pool(self.engine.budget.threads) as pool:
            forms = pool.map(partial(self._stored_form, table), files)
            firsts: dict[Hashable, SQLiteFile] = {}
            for form, file in zip(forms, files, strict=True):
                firsts.setdefault(form, file)
        return list(firsts.values())

    def rows_checksum(self, file: SQLiteFile, table: str) -> int:
        """Return what is equal for tables that give us the same rows, in any order."""
        with self.engine.workspace():
            rows = scan(self.engine, [file], table, SCHEMA[table], "true")
            return self.engine.value(
                f"SELECT coalesce(sum(hash(row)), 0) FROM (SELECT DISTINCT * FROM {rows}) row"
            )

    def columns(self, table: str) -> list[str]:
        """Return the columns that `table` has in any file."""
        return list(dict.fromkeys(name for file in self.files_with(table) for name in file.tables[table]))

    def has_rows(self, table: str, condition: str = "1") -> bool:
        return any(file.has_rows(table, condition) for file in self.files_with(table))

    def require(self, table: str, *columns: str) -> None:
        """Raise `InputError` unless `table` exists, and has `columns` wherever it does."""
        for file in self.files_with(table) or self.files[:1]:
            require(file, table, columns)

    def kind(self, table: str, column: str) -> Kind:
        if column.startswith("VAR_"):
            return REAL
        if table.startswith("SCORE_") and column == "RUN_ID":
            # pandas writes RUN_ID as REAL when the global context's NULLs are among its values.
            declared = {file.tables[table].get(column) for file in self.files_with(table)}
            if declared & {"REAL", "FLOAT", "DOUBLE"}:
                return REAL
        return SCHEMA[table][column]

    def read(self, part: Part) -> Table:
        """Return `part`, and maybe a few more rows. Absent tables and columns read as empty."""
        kinds = self._kinds(part)
        files = self.files_with(part.table)
        if self._cluster is None or len(files) < 2:
            return self._read_here(files, part, kinds)
        shares = self._cluster.shares([file.path.absolute() for file in files])
        tasks = [partial(_read_share, share, part, kinds) for share in shares]
        features = part.rows.features if isinstance(part.rows, Among) else None
        return self._cluster.store(part.table, tasks, features, self.path)

    def read_one(self, file: SQLiteFile, part: Part) -> Table:
        """Like `read`, for one of the files."""
        return self._read_here([file], part, self._kinds(part))

    def divide(self, part: Part, count: int, folder: Path) -> Callable[[Engine, int], str] | None:
        """Divide `part`, whose first column is a feature's id, into `count` slices by that id modulo `count`.

        Return a function that gives SQL for one slice, or None if the page reader cannot read the table.
        """
        from ...core.scratch import Partitions

        kinds = self._kinds(part)
        key = part.columns[0]
        files = self.files_with(part.table)
        if self._cluster or not (pick := self._plan(files, part, kinds)):
            return None
        stored = stored_types(files[0], part.table, kinds)
        if stored.get(key) != "BIGINT":
            return None
        partitions = Partitions(folder, count)
        if not pick.stream_to(lambda rows: partitions.add(rows, rows[key] % count)):
            return None
        partitions.finish()

        def query(worker: Engine, number: int) -> str:
            arrays = worker.view_arrays(part.table, partitions.get(number) or pick.no_rows())
            return as_declared(kinds, stored, f"({pick.select(arrays)})")

        return query

    def _kinds(self, part: Part) -> dict[str, Kind]:
        names = [*(part.columns or SCHEMA[part.table]), *([part.rows.column] if part.rows else [])]
        return {name: self.kind(part.table, name) for name in names}

    def _read_here(self, files: Sequence[SQLiteFile], part: Part, kinds: Mapping[str, Kind]) -> Table:
        table = part.table
        pick = self._plan(files, part, kinds)
        if pick and (picked := pick.read()):
            return self.engine.view(table, as_declared(kinds, stored_types(files[0], table, kinds), picked))
        for file in files:
            self._check(file, table)
        return scan(self.engine, files, table, kinds, part.rows.sql if part.rows else "true")

    def _plan(self, files: Sequence[SQLiteFile], part: Part, kinds: Mapping[str, Kind]) -> "Pick | None":
        """Return the page reader's way to read `part`, if it has one."""
        stored = [stored_types(file, part.table, kinds) for file in files]
        is_uniform = bool(files and stored[0]) and all(types == stored[0] for types in stored)
        if not (self._uses_pages and is_uniform) or part.table in LIBRARY_TABLES:
            return None
        from .pages.picker import Picker

        self._picker = self._picker or Picker(self.engine)
        return self._picker.plan(files, part.table, stored[0], part.rows)

    def _check(self, file: SQLiteFile, table: str) -> None:
        """The scanner skips damaged rows in silence. SQLite's check is slow, so the page reader looks first."""
        if self._uses_pages:
            from .pages.tree import looks_sound

            with file.reading():
                if looks_sound(file.source, file.storage(table)[0]):
                    return
        file.check(table)

    def _stored_form(self, table: str, file: SQLiteFile) -> Hashable:
        """Return what is equal for tables that are stored alike. Where that cannot be told, it equals no other."""
        if table not in file.tables:
            return None
        columns = tuple(file.tables[table].items())
        if not self._uses_pages:
            return columns, hash(repr(file.rows(f"SELECT * FROM {table}")))
        from .pages.tree import checksum

        with file.reading():
            return columns, checksum(file.source, file.storage(table)[0]) or file.path


def require(file: SQLiteFile, table: str, columns: Iterable[str] = ()) -> None:
    """Raise `InputError` unless `file` has `table`, with `columns`."""
    if table not in file.tables:
        raise InputError(f"{file.path}: has no {table} table")
    for column in columns:
        if not file.has(table, column):
            raise InputError(f"{file.path}: its {table} table has no {column} column")


def _read_share(
    paths: Sequence[Path], part: Part, kinds: Mapping[str, Kind], engine: Engine, features: Table | None
) -> Table:
    """On a worker, whose engine has its own copy of the `features` that `part` names."""
    if isinstance(part.rows, Among) and features:
        part = part._replace(rows=Among(part.rows.column, features))
    tables = Tables(paths, paths[0], engine)
    return tables._read_here(tables.files, part, kinds)
