"""Tell why DuckDB failed, and say it in words that a user can act on."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

import duckdb

from .errors import InputError, OutputError, ResourceError
from .paths import StrPath

if TYPE_CHECKING:
    import pyarrow

_FULL_DISK = ("No space left", "quota exceeded", "File too large", "max_temp_directory_size")


class Remedies(NamedTuple):
    """What an error advises when the job lacks memory, disk space or a temporary folder."""

    memory: str
    disk: str
    folder: str


RESOURCE_OPTIONS = Remedies("raise --memory_limit", "move --out or --temp_dir", "set --temp_dir")
# For the commands that have none of those options.
NO_RESOURCE_OPTIONS = Remedies(
    "give the job more memory", "move the output or the temporary folder (TMPDIR)", "set TMPDIR"
)


def is_resource_error(error: duckdb.Error) -> bool:
    """Tell whether the machine, and not the data, made a statement fail."""
    return isinstance(error, duckdb.InterruptException) or _is_disk_full(error) or is_out_of_memory(error)


def _is_disk_full(error: duckdb.Error) -> bool:
    return any(sign in str(error) for sign in _FULL_DISK)


def is_out_of_memory(error: duckdb.Error) -> bool:
    """DuckDB also calls it out of memory when it cannot spill any more."""
    signs = ("Out of Memory", "failed to pin block")
    is_memory = isinstance(error, duckdb.OutOfMemoryException) or any(sign in str(error) for sign in signs)
    return is_memory and not _is_disk_full(error)


def first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]


def fetched(batches: "pyarrow.RecordBatchReader") -> Iterator["pyarrow.RecordBatch"]:
    """Yield the batches of a DuckDB result. Arrow would turn its errors, such as too little memory, into OSError."""
    try:
        yield from batches
    except OSError as error:
        raise duckdb.IOException(str(error)) from error


@contextmanager
def reading(path: StrPath) -> Iterator[None]:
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
def plain_errors(con: duckdb.DuckDBPyConnection, memory: int, remedies: Remedies) -> Iterator[None]:
    """Turn the failures of a session that has `memory` bytes into our errors."""
    try:
        yield
    except duckdb.Error as error:
        if _is_disk_full(error):
            raise ResourceError(
                f"the disk is full; free some space, or {remedies.disk} ({first_line(error)})"
            ) from error
        if isinstance(error, duckdb.InterruptException):
            raise KeyboardInterrupt from error
        if is_out_of_memory(error):
            raise ResourceError(
                f"{memory / 1e6:,.0f} MB of memory is too little for this job; {remedies.memory}"
            ) from error
        if isinstance(error, duckdb.IOException):
            raise OutputError(first_line(error)) from error
        raise
    except RuntimeError as error:
        if str(error) == "Query interrupted":  # What DuckDB makes of a KeyboardInterrupt.
            con.interrupt()
            raise KeyboardInterrupt from error
        raise
