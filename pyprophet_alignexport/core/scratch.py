"""Arrays that wait on disk, so that memory does not grow with the input. Threads may share them."""

import math
import pickle
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .arrays import Arrays
from .errors import ResourceError

Item = TypeVar("Item")

_BYTES_PER_WRITE = 8 << 20
_BYTES_PER_PART = 128 << 10  # With few parts, smaller writes are sorted in the processor's cache.


class BlockStore(Generic[Item]):
    """A value for each of some blocks, which waits in a private folder under `parent`. Threads may share it."""

    def __init__(self, parent: Path) -> None:
        self._folder = new_folder(parent)
        self._blocks: set[int] = set()

    @property
    def blocks(self) -> list[int]:
        """Those that have a value, in order."""
        return sorted(self._blocks)

    def put(self, block: int, value: Item) -> None:
        with writing(self._folder), (self._folder / str(block)).open("wb") as file:
            pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
        self._blocks.add(block)

    def get(self, block: int) -> Item:
        with (self._folder / str(block)).open("rb") as file:
            return pickle.load(file)

    def pop(self, block: int) -> Item:
        """Return a block's value, and free its disk space."""
        value = self.get(block)
        self._blocks.remove(block)
        (self._folder / str(block)).unlink()
        return value


class _Write(NamedTuple):
    """Records in the file, sorted by part: their first byte, and the record at which each part begins."""

    start: int
    edges: NDArray[np.int32]


class Partitions:
    """A table whose rows arrive in any order, and are read one of its `parts` at a time, in no fixed order.

    Call `add` for all rows, and then `finish`. The rows lie in a folder under `parent`. Result files have
    many empty columns, so a column takes no room where it has only NaN.
    """

    def __init__(self, parent: Path, parts: int) -> None:
        self._path = new_folder(parent) / "rows"
        self._parts = parts
        self._lock = threading.Lock()
        self._types: dict[str, np.dtype[Any]] = {}
        # Both are by the type of their records. What waits is records, and the part of each.
        self._waiting: dict[np.dtype[Any], list[tuple[NDArray[Any], NDArray[Any]]]] = {}
        self._writes: dict[np.dtype[Any], list[_Write]] = {}
        self._bytes_waiting = 0

    @property
    def filled(self) -> set[str]:
        """The columns that have any value."""
        return {name for record in self._writes for name in record.names or ()}

    def add(self, rows: Arrays, part: NDArray[Any]) -> None:
        """Take some `rows`, each with the number of its `part`. All have the same columns, one of them integers."""
        if not len(part):
            return
        filled = {name: values for name, values in rows.items() if not _is_empty(values)}
        records = np.empty(len(part), [(name, values.dtype) for name, values in filled.items()])
        for name, values in filled.items():
            records[name] = values
        # NumPy moves plain bytes faster than records, and sorts short integers in linear time.
        batch = records.view(f"V{records.itemsize}"), part.astype(np.min_scalar_type(self._parts))
        with self._lock:
            self._types = {name: values.dtype for name, values in rows.items()}
            self._waiting.setdefault(records.dtype, []).append(batch)
            self._bytes_waiting += records.nbytes
        if self._bytes_waiting >= min(_BYTES_PER_WRITE, self._parts * _BYTES_PER_PART):
            self.finish()

    def finish(self) -> None:
        """Write the rows that are still in memory."""
        with self._lock:
            waiting = self._waiting
            self._waiting = {}
            self._bytes_waiting = 0
        for record, batches in waiting.items():
            records, part = map(np.concatenate, zip(*batches, strict=True))
            records = records.take(np.argsort(part, kind="stable"))
            edges = np.append(0, np.cumsum(np.bincount(part, minlength=self._parts))).astype(np.int32)
            with self._lock, writing(self._path.parent), self._path.open("ab") as file:
                self._writes.setdefault(record, []).append(_Write(file.tell(), edges))
                file.write(records.view(np.uint8).data)

    def get(self, part: int) -> Arrays:
        """Return a part's columns, or none if it has no rows."""
        found = [self._read(record, part) for record in self._writes]
        if not sum(map(len, found)):
            return {}
        return {
            name: np.concatenate(
                [
                    rows[name] if name in rows.dtype.names else np.full(len(rows), np.nan, kind)
                    for rows in found
                ]
            )
            for name, kind in self._types.items()
        }

    def discard(self) -> None:
        """Free the disk space."""
        self._writes = {}
        self._path.unlink(missing_ok=True)

    def _read(self, record: np.dtype[Any], part: int) -> Any:
        size = record.itemsize
        pieces = [(start, *edges[part : part + 2].tolist()) for start, edges in self._writes[record]]
        records = np.empty(sum(end - first for _, first, end in pieces), record)
        room = records.view(np.uint8).data
        with self._path.open("rb") as file:
            for start, first, end in pieces:
                file.seek(start + first * size)
                room = room[file.readinto(room[: (end - first) * size]) :]
        return records


def _is_empty(values: NDArray[Any]) -> bool:
    return bool(math.isnan(values[0]) and np.isnan(values).all())


def new_folder(parent: Path) -> Path:
    """Return an empty folder in `parent`."""
    with writing(parent):
        return Path(tempfile.mkdtemp(dir=parent))


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Say plainly that the scratch `folder` is full."""
    try:
        yield
    except OSError as error:
        raise ResourceError(
            f"{folder}: cannot be written ({error.strerror or error}); free some space, or move --temp_dir"
        ) from error
