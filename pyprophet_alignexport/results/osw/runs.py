"""The RUN table, whose ids and names are stored in many ways."""

from pathlib import Path

from ...core.errors import InputError
from .sqlite_file import SQLiteFile


def read_runs(file: SQLiteFile) -> list[tuple[int, str | None]]:
    """Return the id and file name of each run."""
    file.check("RUN")
    filename = "CAST(FILENAME AS TEXT)" if file.has("RUN", "FILENAME") else "NULL"
    return [
        (_run_id(stored, file.path), name) for stored, name in file.rows(f"SELECT ID, {filename} FROM RUN")
    ]


def _run_id(stored: object, path: Path) -> int:
    if isinstance(stored, int) or (isinstance(stored, float) and abs(stored) <= 2**53):
        return int(stored)
    text = stored.decode("latin-1") if isinstance(stored, bytes) else str(stored)
    digits = text.strip("\0 ")
    if digits.removeprefix("-").isdecimal() and -(2**63) <= int(digits) < 2**63:
        return int(digits)
    if isinstance(stored, bytes) and len(stored) == 8:  # How Python's sqlite3 stores a NumPy integer.
        return int.from_bytes(stored, "little", signed=True)
    raise InputError(f"{path}: the run id {stored!r} is not a 64-bit integer")
