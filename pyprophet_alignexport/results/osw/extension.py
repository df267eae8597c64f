"""Load DuckDB's SQLite scanner from its package, so that nothing is downloaded or written to the home folder."""

import ctypes
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from weakref import WeakKeyDictionary

import duckdb

from ...core.engine import Engine
from ...core.errors import AlignExportError
from ...core.sql import literal

_PACKAGE = "duckdb-extension-sqlite-scanner"
_SQLITE_CONFIG_URI = 17
_takes_uris = WeakKeyDictionary[Engine, bool]()


def load_scanner(engine: Engine) -> bool:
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
