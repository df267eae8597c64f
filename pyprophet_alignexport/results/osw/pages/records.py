"""Decode the numbers of many SQLite rows at once.

A row's record is a header, with a *serial type* for each column, and then the values. Serial type 0 is
NULL, 1 to 6 are big-endian integers, 7 is a double, 8 and 9 are the integers 0 and 1, and from 12 on come
blobs and text. Whatever is not plainly a number of the expected kind raises `Irregular`: SQLite itself
must then read the table.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]
Integers = NDArray[np.int64]
Numbers = NDArray[Any]
Test = Callable[[Numbers], NDArray[np.bool_]]

PADDING = 32  # What a buffer needs after its last page, for reads that run past a short value.
NULL_INTEGER = -(2**63)  # A NULL among doubles is NaN.

_DOUBLE = 7
_ONE = 9
_FIRST_BLOB = 12
_RESERVED = 1 << 20  # Wider than any record.
_WIDTHS = np.array([0, 1, 2, 3, 4, 6, 8, 8, 0, 0, _RESERVED, _RESERVED, *(i // 2 for i in range(116))])
_SHIFTS = np.minimum(64 - 8 * _WIDTHS[: _ONE + 1], 63)


class Irregular(Exception):
    """The table is damaged, or holds something that only SQLite can read."""


@dataclass(frozen=True)
class Records:
    """Rows, as the places in `data` at which their records start and end."""

    data: Bytes
    start: Integers
    end: Integers

    def select(self, is_real: Mapping[int, bool], key: int, test: Test | None) -> list[Numbers]:
        """Decode the columns at the positions in `is_real`, of the rows whose column `key` passes `test`."""
        data = self.data
        end = self.end
        size, serial_at = varint(data, self.start)
        value_at = header_end = self.start + size
        found: dict[int, tuple[Numbers, Integers]] = {}
        decoded: dict[int, Numbers] = {}
        last = max(is_real)
        for position in range(last + 1):
            serials, serial_at = varint(data, serial_at)
            if position in is_real:
                found[position] = serials, value_at
            value_at = value_at + _widths(serials)
            if position in (key, last) and ((serial_at > header_end).any() or (value_at > end).any()):
                raise Irregular("a row has fewer columns than its table")
            if position == last and ((serial_at == header_end) & (value_at < end)).any():
                raise Irregular("a row is longer than its columns")
            if position == key and test:
                keys = _decode(data, *found.pop(key), is_real[key])
                rows = np.flatnonzero(test(keys))
                decoded[key] = keys[rows]
                serial_at, value_at, header_end, end = (
                    x[rows] for x in (serial_at, value_at, header_end, end)
                )
                found = {earlier: (kinds[rows], at[rows]) for earlier, (kinds, at) in found.items()}
        decoded |= {position: _decode(data, *found[position], is_real[position]) for position in found}
        return [decoded[position] for position in is_real]


def varint(data: Bytes, at: Integers) -> tuple[Numbers, Integers]:
    """Return the lengths or serial types at `at`, and where each ends. A byte's top bit says more follow."""
    value: Numbers = data.take(at, mode="clip")
    at = at + 1
    if value.max(initial=0) < 128:
        return value, at
    more = value > 127
    value = (value & 127).astype(np.int64)
    for _ in range(2):  # Three bytes count past the largest page.
        byte = data.take(at, mode="clip")
        value = np.where(more, value << 7 | byte & 127, value)
        at += more
        more &= byte > 127
        if not more.any():
            return value, at
    raise Irregular("a value is longer than a page")


def skip_varint(data: Bytes, at: Integers) -> Integers:
    """Return where the numbers at `at` end. The ninth byte is always the last."""
    more = data.take(at) > 127
    at = at + 1
    for _ in range(8):
        if not more.any():
            break
        byte = data.take(at)
        at += more
        more &= byte > 127
    return at


def _widths(serials: Numbers) -> Integers:
    if serials.dtype == np.uint8:
        if len(serials) and serials.min() == serials.max():
            return _WIDTHS[serials[:1]]
        return _WIDTHS.take(serials)
    return np.where(serials < _FIRST_BLOB, _WIDTHS.take(serials, mode="clip"), (serials - _FIRST_BLOB) >> 1)


def _decode(data: Bytes, serials: Numbers, at: Integers, is_real: bool) -> Numbers:
    lowest = serials.min(initial=_ONE)
    highest = serials.max(initial=0)
    if highest > _ONE or (not is_real and highest >= _DOUBLE and (serials == _DOUBLE).any()):
        raise Irregular("a column holds a value of another type")
    if highest == 0:
        return np.full(len(at), np.nan if is_real else NULL_INTEGER)
    windows: Numbers = np.ndarray((len(data) - 7,), "V8", data, strides=(1,))
    words = windows[at].view(">i8").astype(np.int64)
    if lowest == highest == _DOUBLE:
        return words.view(np.float64)
    integers = words if lowest == highest == 6 else words >> _SHIFTS.take(serials)
    if highest > _DOUBLE:
        integers = np.where(serials > _DOUBLE, serials == _ONE, integers)
    if is_real:  # SQLite stores a whole double as an integer.
        return np.where(serials == _DOUBLE, words.view(np.float64), np.where(serials == 0, np.nan, integers))
    if lowest == 0:
        integers = np.where(serials == 0, 0, integers)
    if integers.min(initial=0) == NULL_INTEGER:
        raise Irregular("a column holds the integer that stands for NULL here")
    return np.where(serials == 0, NULL_INTEGER, integers) if lowest == 0 else integers
