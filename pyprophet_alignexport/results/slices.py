"""Pass over very many rows once, in slices that threads read side by side.

A slice is small, so its joins fit in memory and in the processor's cache, however large the input is.
"""

import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
from numpy.typing import NDArray

from ..core.arrays import Arrays
from ..core.budget import thread_pool
from ..core.engine import Engine, Table
from ..core.failures import fetched, reading
from ..core.progress import counted
from ..core.sql import identifiers, literal, parquet_rows
from .layout import Layout, Slice
from .relations import Request

NULL_ID = -1
_ROWS_PER_BATCH = 65_536
_BYTES_PER_WORKER = 240_000_000  # Of the memory limit.
_COPY_OPTIONS = f"""
    FORMAT parquet, COMPRESSION uncompressed, DICTIONARY_SIZE_LIMIT 0, ROW_GROUP_SIZE {_ROWS_PER_BATCH // 2},
    PER_THREAD_OUTPUT, FILE_SIZE_BYTES '50MB'"""


def stream(
    layout: Layout,
    request: Request,
    take: Callable[[Arrays], None],
    *,
    features: Table | None = None,
) -> None:
    """Give the rows that `layout.read` would store to `take`, in batches. Rows may repeat.

    Parameters
    ----------
    request
        For columns of numbers. NULL becomes NaN among reals, and `NULL_ID` among integers.
    take
        Several threads may call it at once. It must not use the engine.
    features
        Only the rows of these features are wanted. It has their feature_id and run_id; its other columns are
        added to each row.
    """
    engine = layout.engine
    with reading(layout.path), engine.workspace(), engine.temporary_folder() as folder:
        _side_by_side(engine, _slices(layout, request, features, folder), take)


def _slices(layout: Layout, request: Request, features: Table | None, folder: Path) -> list[Slice]:
    """Return the slices, with just the rows and columns that were asked for."""
    engine = layout.engine
    columns = identifiers(request.columns)

    def wanted(rows: str, among: Table | str | None) -> str:
        if among is None:
            return f"SELECT {columns} FROM ({rows}) WHERE {request.condition}"
        return f"""
            SELECT {columns}, wanted.* EXCLUDE (feature_id, run_id)
            FROM (SELECT {identifiers(request.columns_read)} FROM ({rows}) WHERE {request.condition})
            JOIN {among} wanted USING (feature_id)"""

    if not (slices := layout.in_slices(request, features, folder)):
        # DuckDB fills files with all its threads, but a stream with one.
        with layout.unstored(request, features) as rows:
            engine.run(f"COPY ({wanted(rows, features)}) TO {literal(folder / 'rows')} ({_COPY_OPTIONS})")
        return [_constant(f"FROM {parquet_rows([file])}") for file in (folder / "rows").iterdir()]

    # In that order, a slice finds its features without a look at the others.
    placed = features and engine.store("sliced_features", f"{slices.place(features)} ORDER BY slice")

    def narrowed(number: int, rows: Slice) -> Slice:
        among = placed and f"(SELECT * EXCLUDE (slice) FROM {placed} WHERE slice = {number})"
        return lambda worker: wanted(rows(worker), among)

    return [narrowed(*item) for item in enumerate(slices.queries)]


def _constant(sql: str) -> Slice:
    return lambda _: sql


def _side_by_side(engine: Engine, slices: Sequence[Slice], take: Callable[[Arrays], None]) -> None:
    """Give the rows of all `slices` to `take`. If one fails, the others stop after the batch in hand."""
    budget = engine.budget
    workers = budget.workers(_BYTES_PER_WORKER)
    stopped = threading.Event()

    def read(rows: Slice) -> None:
        with engine.for_another_thread() as worker:
            for batch in fetched(worker.con.execute(rows(worker)).to_arrow_reader(_ROWS_PER_BATCH)):
                if stopped.is_set():
                    return
                take({name: _as_array(batch[name]) for name in batch.schema.names})

    with budget.duckdb_has_threads(budget.threads - workers + 1), thread_pool(workers) as pool:
        try:
            for running in counted([pool.submit(read, rows) for rows in slices]):
                running.result()
        finally:
            stopped.set()


def _as_array(column: pa.Array) -> NDArray[Any]:
    if column.null_count and pa.types.is_integer(column.type):
        column = column.fill_null(NULL_ID)
    return column.to_numpy(zero_copy_only=False)
