"""The only way that a value or a name gets into SQL text.

Literals serve in place of bound parameters because DuckDB takes none in views, and imports pandas
to inspect them.
"""

import math
import os
import re
from collections.abc import Iterable
from pathlib import Path

from .errors import OptionError

_UNDECODED = re.compile(r"[\ud800-\udfff]")  # How Python carries a path's bytes that are not UTF-8.


def literal(value: object) -> str:
    """Return `value` (None, a bool, a number, text or a path) as a DuckDB literal."""
    if value is None:
        return "NULL"
    if isinstance(value, bool | int):
        return f"({value})"
    if isinstance(value, float):
        return f"'{float(value)!r}'::DOUBLE" if not math.isnan(value) else "NULL::DOUBLE"
    text = os.fspath(value) if isinstance(value, os.PathLike) else str(value)
    if _UNDECODED.search(text):
        raise OptionError(f"{text!r}: is not valid UTF-8, which DuckDB needs; rename it")
    return "'" + text.replace("'", "''").replace("\0", "' || chr(0) || '") + "'"


def file_pattern(path: Path) -> str:
    """Return a literal for DuckDB's file readers that names `path` alone, whatever characters it holds."""
    return literal(re.sub(r"([*?\[])", r"[\1]", str(path.absolute())))


def parquet_rows(paths: Iterable[Path]) -> str:
    """Return what follows ``FROM`` for Parquet files of one schema."""
    return f"read_parquet([{', '.join(map(file_pattern, paths))}], hive_partitioning = false)"


def joined(items: str, separator: str) -> str:
    """Return SQL for a list of texts as one text. DuckDB's ``array_to_string`` would compute the list twice."""
    return f"list_aggr({items}, 'string_agg', {literal(separator)})"


def ordered(values: str) -> str:
    """Return SQL for a group's values as a sorted list. Its sum's last digit does not depend on the threads."""
    return f"list_sort(list({values}))"


def digits(number: str) -> str:
    """Return SQL for the shortest text that reads back as a DOUBLE, and empty text for NULL.

    The JSON writer is three times as fast as a cast, and differs only in when it uses an exponent.
    """
    plain = f"try_cast(({number}) * 4000 AS BIGINT) <> 0"  # From 1.25e-4 to 2.3e15; faster than comparing.
    return f"CASE WHEN {plain} THEN to_json({number})::VARCHAR ELSE concat({number}) END"


def identifier(name: str) -> str:
    """Return `name` quoted as a table or column name."""
    return '"' + name.replace('"', '""') + '"'


def identifiers(names: Iterable[str]) -> str:
    """Return `names` as a list of quoted columns."""
    return ", ".join(map(identifier, names))
