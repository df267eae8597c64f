"""Read an SQLite table into DuckDB with its scanner extension.

SQLite lets any value stand in any column. The scanner trusts the declared type and stops at a value that
breaks it; its all-text mode would cut numbers to 15 digits. Such a table is read from a copy in which the
values are converted.

The extension is loaded from its package, so that nothing is downloaded or written to the home folder.
"""

import ctypes
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from weakref import WeakKeyDictionary

import duckdb

from ...core.engine import Engine, Table
from ...core.errors import AlignExportError, InputError
from ...core.progress import counted
from ...core.sql import identifier, literal
from ..columns import MISSING_TEXT, REAL, TEXT, Kind, typed
from .sqlite_file import SQLiteFile, sqlite_uri

_FILES_PER_QUERY = 25  # Each thread may hold all of them open.
_MISMATCH = re.compile(r'Invalid type in column "([^"]+)"')
_AFFINITIES = {"BIGINT": "INTEGER", "DOUBLE": "REAL", "VARCHAR": "TEXT"}
_PACKAGE = "duckdb-extension-sqlite-scanner"
_SQLITE_CONFIG_URI = 17
_takes_uris = WeakKeyDictionary[Engine, bool]()

# The type that DuckDB sees in each column that a file has, or None where it would not read values faithfully.
Stored = Mapping[str, str | None]


def scan(
    engine: Engine, files: Sequence[SQLiteFile], table: str, columns: Mapping[str, Kind], where: str
) -> Table:
    """Return `columns` of the rows that meet `where`, from `table` in all `files`. What they lack is empty."""
    takes_uris = _load_scanner(engine)

    def queries(convert_all: bool) -> Iterator[str]:
        for start in counted(range(0, max(len(files), 1), _FILES_PER_QUERY)):
            with ExitStack() as copies:
                scans = [
                    _scan_file(
                        file, table, columns, partial(_new_copy, engine, copies), convert_all, takes_uris
                    )
                    for file in files[start : start + _FILES_PER_QUERY]
                ]
                yield f"FROM ({' UNION ALL '.join(scans) or as_declared(columns, {}, '')}) WHERE {where}"

    try:
        return engine.store_parts(table, queries(convert_all=False))
    except duckdb.Error as error:
        if not _MISMATCH.search(str(error)):
            raise
    try:
        return engine.store_parts(table, queries(convert_all=True))
    except duckdb.Error as error:
        if not (mismatch := _MISMATCH.search(str(error))):
            raise
        if len(files) > 1:
            for file in files:  # To name the right file.
                scan(engine, [file], table, columns, where)
        raise InputError(
            f"{files[0].path}: its column {mismatch[1].upper()} holds a value that is not a valid number"
        ) from error


def stored_types(file: SQLiteFile, table: str, columns: Mapping[str, Kind]) -> Stored:
    declared = file.tables.get(table, {})
    return {name: _scanned_type(declared[name]) for name in columns if name in declared}


def as_declared(columns: Mapping[str, Kind], stored: Stored, source: Table | str) -> str:
    """Return SQL that reads `columns` from a `source` whose own types are `stored`."""

    def value(name: str, kind: Kind) -> str:
        # SQLite holds no NaN, so a real needs no cleaning.
        return identifier(name) if stored.get(name) == kind.sql_type else typed(name, stored.get(name), kind)

    values = ", ".join(f"{value(name, kind)} AS {identifier(name)}" for name, kind in columns.items())
    return f"SELECT {values} FROM {source}" if stored else f"SELECT {values} WHERE false"


def _scan_file(
    file: SQLiteFile,
    table: str,
    columns: Mapping[str, Kind],
    new_copy: Callable[[], Path],
    convert: bool,
    takes_uris: bool,
) -> str:
    """Return SQL for the table of one file, which is converted into a `new_copy` if it has to be."""
    stored = stored_types(file, table, columns)
    source = file.uri if takes_uris else str(file.source)
    would_leave_files = file.in_wal_mode and not takes_uris
    if stored and (convert or would_leave_files or None in stored.values()):
        kinds = {name: columns[name] for name in stored}
        copy = new_copy()
        _convert(file, table, kinds, copy)
        stored = {name: kind.sql_type for name, kind in kinds.items()}
        source = str(copy)
    return as_declared(columns, stored, f"sqlite_scan({literal(source)}, '{table}')")


def _new_copy(engine: Engine, copies: ExitStack) -> Path:
    return copies.enter_context(engine.temporary_folder()) / "copy.sqlite"


def _convert(file: SQLiteFile, table: str, kinds: Mapping[str, Kind], copy: Path) -> None:
    columns = ", ".join(f"{identifier(name)} {_AFFINITIES[k.sql_type]}" for name, k in kinds.items())
    values = ", ".join(_converted(identifier(name), kind) for name, kind in kinds.items())
    with file.reading(), closing(file.connect()) as con:
        con.executescript(f"""
            ATTACH {literal(sqlite_uri(copy))} AS copy;
            PRAGMA copy.journal_mode = OFF;
            PRAGMA copy.synchronous = OFF;
            CREATE TABLE copy.{table} ({columns});
            INSERT INTO copy.{table} SELECT {values} FROM main.{table}""")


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


def _load_scanner(engine: Engine) -> bool:
    """Load the scanner if `engine` lacks it, and tell whether it takes a URI in place of a path.

    Only a URI can make SQLite read a file in WAL mode without putting two more files beside it. The scanner
    has no option for that, but the SQLite inside it has one, which can be set until its first use.
    """
    if engine not in _takes_uris:
        _takes_uris[engine] = _load(engine)
    return _takes_uris[engine]


def _load(engine: Engine) -> bool:
    path = scanner_path()
    engine.run(f"LOAD {literal(path)}")
    with suppress(OSError, AttributeError):  # A build may hide the function. The trial below then fails.
        configure = ctypes.CDLL(str(path)).sqlite3_config
        configure.argtypes = [ctypes.c_int]  # Its further arguments are variadic.
        configure(_SQLITE_CONFIG_URI, 1)
    try:
        engine.rows("DESCRIBE FROM sqlite_scan('file::memory:', 'sqlite_master')")
    except duckdb.Error:
        return False
    return True


def scanner_path() -> Path:
    """Return the extension's file. Each release of it serves one release of DuckDB."""
    package = find_spec(_PACKAGE.replace("-", "_"))
    served = {
        path.parent.name.removeprefix("v"): path
        for folder in (package and package.submodule_search_locations) or ()
        for path in Path(folder).glob("extensions/v*/sqlite_scanner.duckdb_extension")
    }
    if duckdb.__version__ in served:
        return served[duckdb.__version__]
    if not served:
        raise AlignExportError(f"reading OSW files needs DuckDB's SQLite extension: pip install {_PACKAGE}")
    # The extension is released after DuckDB, so the one for the installed DuckDB may not exist.
    version = max(served)
    raise AlignExportError(
        f"reading OSW files needs the DuckDB that {_PACKAGE} was built for, which is {version}, "
        f"and not {duckdb.__version__}: pip install duckdb=={version}"
    )
