"""Arrays that wait on disk between the steps of an alignment, block by block."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ..core.arrays import Columns, Ints
from ..core.errors import ResourceError


class Shelf:
    """A table that is written and read one block at a time."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._places: dict[int, dict[str, int]] = {}

    def put(self, block: int, columns: Columns) -> None:
        """Store a block's columns."""
        places = self._places[block] = {}
        with _writing(self._folder), (self._folder / str(block)).open("wb") as file:
            for name, values in columns.items():
                places[name] = file.tell()
                np.save(file, values, allow_pickle=False)

    def get(self, block: int, *names: str) -> Columns:
        """Return the columns with these names, or all. A block that was never put has none."""
        if block not in self._places:
            return {}
        columns = {}
        with (self._folder / str(block)).open("rb") as file:
            for name in names or self._places[block]:
                file.seek(self._places[block][name])
                columns[name] = np.load(file)
        return columns


class Pile:
    """A table whose rows arrive in any order, and are read one block at a time, in no fixed order.

    Parameters
    ----------
    batches
        Of numbers. Only columns of floats may hold NULL, which becomes NaN.
    block_of
        Gives the block of each row of a batch, from 0 to `blocks` - 1.

    Attributes
    ----------
    filled
        The columns that have any value.
    """

    def __init__(
        self,
        folder: Path,
        batches: Iterable[pa.RecordBatch],
        block_of: Callable[[Columns], Ints],
        blocks: int,
    ) -> None:
        self._path, self._record = folder / "rows", np.dtype([])
        self.filled: set[str] = set()
        edges, rows = [], 0  # For each batch: the row in the file at which each block's part begins.
        with _writing(folder), self._path.open("wb") as file:
            for batch in batches:
                columns = as_arrays(batch)
                self.filled.update(name for name in columns if batch[name].null_count < len(batch))
                # NumPy sorts short integers in linear time.
                block = block_of(columns).astype(np.min_scalar_type(blocks))
                self._record = np.dtype([(name, values.dtype) for name, values in columns.items()])
                records, order = np.empty(len(batch), self._record), np.argsort(block, kind="stable")
                for name, values in columns.items():
                    records[name] = values
                file.write(records.take(order).data)
                edges.append(rows + np.append(0, np.cumsum(np.bincount(block, minlength=blocks))))
                rows += len(batch)
        self._edges = np.array(edges, np.int64).reshape(-1, blocks + 1)

    def get(self, block: int) -> Columns:
        """Return a block's columns, or none if it has no rows."""
        parts = []
        with self._path.open("rb") as file:
            for start, end in (self._edges[:, block : block + 2] * self._record.itemsize).tolist():
                file.seek(start)
                parts.append(file.read(end - start))
        if not any(parts):
            return {}
        records: Any = np.frombuffer(b"".join(parts), self._record)
        return {name: np.ascontiguousarray(records[name]) for name in records.dtype.names}

    def discard(self) -> None:
        """Free the disk space."""
        self._path.unlink()


def as_arrays(rows: pa.Table | pa.RecordBatch) -> Columns:
    """Return Arrow's columns as NumPy's."""
    return {name: rows[name].to_numpy(zero_copy_only=False) for name in rows.schema.names}


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ResourceError(
            f"{folder}: cannot be written ({error.strerror or error}); free some space, or move --temp_dir"
        ) from error
