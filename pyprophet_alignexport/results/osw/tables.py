"""The SQLite tables of one or more OSW files, read as if the files were merged."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ...core.engine import Engine, Table
from ...core.errors import InputError
from ...core.paths import StrPath
from ..columns import REAL, Kind
from .conditions import Among, Part
from .scanner import as_declared, scan, stored_types
from .schema import COPIED_TABLES, LIBRARY_TABLES, SCHEMA
from .sqlite_file import SQLiteFile

if TYPE_CHECKING:
    from ...core.cluster import Cluster
    from .pages.picker import Pick, Picker

MIN_BYTES_TO_PICK = 20_000_000  # Smaller files are scanned sooner than NumPy is imported.
_FILES_KEPT_OPEN = 32
_PAGE_READER_SWITCH = "PYPROPHET_ALIGNEXPORT_PAGE_READER"


class Tables:
    """Tells what the files hold, and reads it by the fastest way. The library comes from the first file."""

    def __init__(
        self, paths: Sequence[Path], path: StrPath, engine: Engine, cluster: "Cluster | None" = None
    ) -> None:
        self.path, self.engine, self._cluster = path, engine, cluster
        self.files = [SQLiteFile(file, engine.scratch) for file in paths]
        for file in self.files[:_FILES_KEPT_OPEN]:
            engine.at_exit.enter_context(file.kept_open())
        is_large = sum(file.source.stat().st_size for file in self.files) >= MIN_BYTES_TO_PICK
        self.uses_pages = is_large and os.environ.get(_PAGE_READER_SWITCH) != "0"
        self._picker: Picker | None = None
        self.compared: set[str] = set()  # The tables whose files were checked for agreement.
        self._holders: dict[str, list[SQLiteFile]] = {}

    def files_with(self, table: str) -> list[SQLiteFile]:
        """Return the files to read `table` from: those that have it, less those that only repeat another's."""
        if table not in self._holders:
            files = [file for file in self.files if table in file.tables]
            if table in LIBRARY_TABLES:
                files = files[:1]
            elif table in COPIED_TABLES and len(files) > 1:
                files = list({tuple(file.sample(table)): file for file in files}.values())
            self._holders[table] = files
        return self._holders[table]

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
        kinds, rows = self._kinds(part), part.rows
        if self._cluster is None or len(self.files_with(part.table)) < 2:
            return self._read_here(part, kinds)
        shares = self._cluster.shares([file.path.absolute() for file in self.files_with(part.table)])
        tasks = [partial(_read_share, share, part, kinds) for share in shares]
        return self._cluster.store(
            part.table, tasks, rows.features if isinstance(rows, Among) else None, self.path
        )

    def divide(self, part: Part, count: int, folder: Path) -> Callable[[Engine, int], str] | None:
        """Divide `part`, whose first column is a feature's id, into `count` slices by that id modulo `count`.

        Return a function that gives SQL for one slice, or None if the page reader cannot read the table.
        """
        from ...core.scratch import Partitions

        kinds, key = self._kinds(part), part.columns[0]
        if self._cluster or not (pick := self._plan(part, kinds)):
            return None
        stored = stored_types(self.files_with(part.table)[0], part.table, kinds)
        if stored.get(key) != "BIGINT":
            return None
        pile = Partitions(folder, count)
        if not pick.stream_to(lambda rows: pile.add(rows, rows[key] % count)):
            return None
        pile.finish()

        def query(worker: Engine, number: int) -> str:
            arrays = worker.view_arrays(part.table, pile.get(number) or pick.no_rows())
            return as_declared(kinds, stored, f"({pick.select(arrays)})")

        return query

    def _kinds(self, part: Part) -> dict[str, Kind]:
        names = [*(part.columns or SCHEMA[part.table]), *([part.rows.column] if part.rows else [])]
        return {name: self.kind(part.table, name) for name in names}

    def _read_here(self, part: Part, kinds: Mapping[str, Kind]) -> Table:
        table, files = part.table, self.files_with(part.table)
        pick = self._plan(part, kinds)
        if pick and (picked := pick.finish()):
            return self.engine.view(table, as_declared(kinds, stored_types(files[0], table, kinds), picked))
        for file in files:
            self._check(file, table)
        return scan(self.engine, files, table, kinds, part.rows.sql if part.rows else "true")

    def _plan(self, part: Part, kinds: Mapping[str, Kind]) -> "Pick | None":
        """Return the page reader's way to read `part`, if it has one."""
        files = self.files_with(part.table)
        stored = [stored_types(file, part.table, kinds) for file in files]
        is_uniform = bool(files and stored[0]) and all(types == stored[0] for types in stored)
        if not (self.uses_pages and is_uniform) or part.table in LIBRARY_TABLES:
            return None
        from .pages.picker import Picker

        self._picker = self._picker or Picker(self.engine)
        return self._picker.plan(files, part.table, stored[0], part.rows)

    def _check(self, file: SQLiteFile, table: str) -> None:
        """The scanner skips damaged rows in silence. SQLite's check is slow, so the page reader looks first."""
        if self.uses_pages:
            from .pages.soundness import looks_sound

            with file.reading():
                if looks_sound(file.source, file.storage(table)[0]):
                    return
        file.check(table)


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
    return Tables(paths, paths[0], engine)._read_here(part, kinds)
