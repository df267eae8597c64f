"""Hand the rows of a query to array code, in batches that fit in memory."""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Arrays, starts, take
from ...core.engine import Engine, Table
from ...core.progress import counted


def sorted_batches(engine: Engine, rows: Table, key: str) -> Iterator[Arrays]:
    """Yield `rows` sorted by their columns, of which the first is the `key` of `Engine.ranges`."""
    for part in counted(engine.ranges(key, rows) if engine.has_rows(rows) else []):
        yield fetch(engine, f"FROM {rows} WHERE {part} ORDER BY ALL")


def fetch(engine: Engine, query: str) -> Arrays:
    """Return the result of `query`, which must have no NULL."""
    rows = engine.con.execute(query).to_arrow_table()
    return {name: rows[name].to_numpy() for name in rows.column_names}


def by_key(arrays: Arrays, key: str) -> Iterator[tuple[int, Arrays]]:
    """Yield each value of `key`, by which `arrays` are sorted, and its rows."""
    firsts = np.flatnonzero(starts(arrays[key])).tolist()
    for first, end in zip(firsts, [*firsts[1:], None], strict=True):
        yield int(arrays[key][first]), take(arrays, slice(first, end))
