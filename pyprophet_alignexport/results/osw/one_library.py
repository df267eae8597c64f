"""Check that several OSW files were searched with the same library."""

from contextlib import closing

from ...core.budget import thread_pool
from ...core.errors import InputError
from .scanner import scan
from .schema import LIBRARY_TABLES, SCHEMA
from .sqlite_file import SQLiteFile
from .tables import Tables


def check_one_library(tables: Tables) -> None:
    """Raise `InputError`, with the names of both, if a file's library is not that of the first file.

    OpenSWATH copies the library into each result, so mostly the bytes are the same, and no row need be read.
    """
    first, *others = tables.files

    def forms_in(file: SQLiteFile) -> dict[str, tuple[object, ...] | None]:
        return {table: _as_stored(tables, file, table) for table in LIBRARY_TABLES}

    with thread_pool(tables.engine.budget.threads) as pool:
        # A connection to SQLite serves only the thread that made it.
        found = pool.map(forms_in, tables.files) if tables.uses_pages else map(forms_in, tables.files)
        forms = dict(zip(tables.files, found, strict=True))
    for table in LIBRARY_TABLES:
        alike, rows = {forms[first][table]}, None
        for file in others:
            stored = forms[file][table]
            if stored is not None and stored in alike:
                continue
            rows = rows or _rows_hash(tables, first, table)
            if _rows_hash(tables, file, table) != rows:
                raise InputError(
                    f"{first.path} and {file.path} were searched with different libraries: their {table} "
                    "tables differ. Export them separately"
                )
            alike.add(stored)


def _as_stored(tables: Tables, file: SQLiteFile, table: str) -> tuple[object, ...] | None:
    """Return what is equal for tables that are stored alike, or None if that cannot be told quickly."""
    if table not in file.tables:
        return ()
    columns, (root, _) = tuple(file.tables[table].items()), file.storage(table)
    if not tables.uses_pages:
        return columns, hash(repr(file.rows(f"SELECT * FROM {table}")))

    from .pages.records import Irregular
    from .pages.tree import Pages

    with file.reading(), closing(Pages(file.source)) as pages:
        try:
            return columns, pages.checksum(root)
        except Irregular:
            return None


def _rows_hash(tables: Tables, file: SQLiteFile, table: str) -> tuple[object, ...]:
    """Return what is equal for tables that give us the same rows, in any order."""
    engine = tables.engine
    with engine.workspace():
        rows = scan(engine, [file], table, SCHEMA[table], "true")
        return engine.rows(f"SELECT count(*), sum(hash(row)) FROM (SELECT DISTINCT * FROM {rows}) row")[0]
