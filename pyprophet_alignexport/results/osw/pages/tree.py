"""Find a table's rows in the pages of an SQLite file, as https://www.sqlite.org/fileformat.html lays them out.

A table is a tree of pages. Interior pages list their children, and leaves hold a cell for each row.
"""

import zlib
from collections.abc import Iterator
from contextlib import closing
from io import FileIO
from pathlib import Path

import numpy as np

from .records import PADDING, Bytes, Integers, Irregular, Records, skip_varint, varint

_INTERIOR = 5
_LEAF = 13
_MAX_DEPTH = 20
_PARENTS_PER_READ = 64
_BYTES_PER_READ = 3 << 20
_MAX_GAP = 4  # Reading this many pages of other tables costs less than a seek.
_SMALLEST_HEADER = 2  # Its own length, and the type of one column.
_CELL_OVERHEAD = 35  # A record that leaves less than this of its page free continues on other pages.


class Pages:
    """An open file and a buffer, for one thread."""

    def __init__(self, path: Path) -> None:
        self._file = FileIO(path)
        header = self._file.read(21)
        size = int.from_bytes(header[16:18], "big")
        self.size = 65536 if size == 1 else size
        self._usable = self.size - header[20]
        self._count = path.stat().st_size // self.size
        self._buffer: Bytes = np.empty(0, np.uint8)

    def close(self) -> None:
        self._file.close()

    def leaves(self, root: int, batch: int | None = None) -> Iterator[Integers]:
        """Yield the page numbers of the leaves under `root`, sorted, in batches. By default, one is a good read."""
        seen = 0
        batch = batch or max(_BYTES_PER_READ // self.size, 1)
        for pages in self._descend(np.array([root]), 0):
            seen += len(pages)
            if seen > self._count:
                raise Irregular("its tree repeats pages")
            yield from (pages[start : start + batch] for start in range(0, len(pages), batch))

    def records(self, leaves: Integers) -> Records:
        """Return the rows of `leaves`, which are sorted. They are valid until the next call."""
        data, places = self.read(leaves)
        cells = self._cells(data, places, _LEAF, 8)
        length, after = varint(data, cells)
        start = skip_varint(data, after)  # The row number.
        end = start + length
        if length.max(initial=0) > self._usable - _CELL_OVERHEAD:
            raise Irregular("a row is longer than a page")
        if (cells ^ (end - 1)).max(initial=0) >= self.size:
            raise Irregular("a row ends outside its page")
        return Records(data, start, end)

    def _descend(self, siblings: Integers, depth: int) -> Iterator[Integers]:
        """All leaves are equally deep, so the first of the sorted `siblings` tells what they are."""
        if self.read(siblings[:1])[0][0] != _INTERIOR:
            yield siblings
            return
        if depth > _MAX_DEPTH:
            raise Irregular("its tree has a loop")
        for start in range(0, len(siblings), _PARENTS_PER_READ):
            data, places = self.read(siblings[start : start + _PARENTS_PER_READ])
            # A cell begins with its child's number. A page's last child is in its header.
            pointers = np.append(self._cells(data, places, _INTERIOR, 12), places * self.size + 8)
            children = data[pointers[:, None] + np.arange(4)].view(">u4").ravel().astype(np.int64)
            yield from self._descend(np.sort(children), depth + 1)

    def read(self, pages: Integers) -> tuple[Bytes, Integers]:
        """Return a buffer of pages, and the place in it of each of the sorted `pages`."""
        if pages[0] < 2 or pages[-1] > self._count:
            raise Irregular("its tree names a page that the file lacks")
        steps = np.diff(pages, prepend=-_MAX_GAP - 2)
        jumps = steps > _MAX_GAP + 1
        places = np.where(jumps, 1, steps).cumsum() - 1
        used = (int(places[-1]) + 1) * self.size
        if len(self._buffer) < used + PADDING:
            self._buffer = np.empty(len(pages) * (_MAX_GAP + 1) * self.size + PADDING, np.uint8)
        starts = (places[jumps] * self.size).tolist()
        memory = self._buffer.data
        for page, start, end in zip(pages[jumps].tolist(), starts, [*starts[1:], used], strict=True):
            self._file.seek((page - 1) * self.size)
            if self._file.readinto(memory[start:end]) != end - start:
                raise Irregular("a read fell short")
        return self._buffer[: used + PADDING], places

    def _cells(self, data: Bytes, places: Integers, kind: int, header: int) -> Integers:
        """Return where in `data` the cells of some pages begin. A page lists them after its header."""
        pages = data[:-PADDING].reshape(-1, self.size)
        counts = pages[places, 3].astype(np.int64) << 8 | pages[places, 4]
        most = int(counts.max())
        if (pages[places, 0] != kind).any() or header + 2 * most > self._usable:
            raise Irregular("a page is not a table's")
        listed = pages.view(">u2")[places, header // 2 : header // 2 + most]
        offsets = listed[np.arange(most) < counts[:, None]].astype(np.int64)
        if len(offsets) and (offsets.min() < header or offsets.max() >= self._usable):
            raise Irregular("a cell lies outside its page")
        offsets += np.repeat(places * self.size, counts)
        return offsets


def looks_sound(path: Path, root: int) -> bool:
    """Tell whether every row of the table at the page `root` lies within its page and has a header.

    A row that was overwritten with zeros has none. False is only a doubt, which very long rows raise too.
    """
    try:
        with closing(Pages(path)) as tree, closing(Pages(path)) as pages:
            for leaves in tree.leaves(root):
                records = pages.records(leaves)
                header = varint(records.data, records.start)[0]
                if ((header < _SMALLEST_HEADER) | (records.start + header > records.end)).any():
                    return False
    except Irregular:
        return False
    return True


def checksum(path: Path, root: int) -> int | None:
    """Return a checksum of the table at the page `root`, wherever in the file it lies. None if it is irregular."""
    total = 0
    try:
        with closing(Pages(path)) as pages:
            for leaves in list(pages.leaves(root)):
                data, places = pages.read(leaves)
                total = zlib.crc32(data[:-PADDING].reshape(-1, pages.size)[places].data, total)
    except Irregular:
        return None
    return total
