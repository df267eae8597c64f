"""Read cells of text as numbers, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

# White space, with the no-break and zero-width kinds that come with pasted text.
SPACE = " \t\r\n\v\f\xa0\u2002\u2003\u2007\u2009\u200b\u200e\u200f\u202f\u2060\u3000\ufeff"
MISSING = ("", "na", "n/a", "#n/a", "nan", "-nan", "<na>", "null", "none", "-", "\u2013", "\u2014")
_INFINITE = r"[+-]?inf(?:inity)?"
_FAILED_FORMULA = r"#(?:div/0|value|ref|num|null)!|#name\?"
_GAP = "[ '\xa0\u2009\u2019\u202f]"  # Between thousands, whatever the decimal mark.
_OTHER_MARK = {".": ",", ",": "."}


def _notation(mark: str) -> str:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:(?:[{_OTHER_MARK[mark]}][0-9]{{3}})+|(?:{_GAP}[0-9]{{3}})+))"
    return rf"^[+\-{chr(0x2212)}]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?$"


_NOTATIONS = {mark: _notation(mark) for mark in _OTHER_MARK}


class BadCell(Exception):
    """The cell in `row` cannot be read as a number, for the reason `cause`."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(row, cause)
        self.row = row
        self.cause = cause


def is_missing(cell: str) -> bool:
    return cell.strip(SPACE).lower() in MISSING


def is_number(cell: str) -> bool:
    return bool(_possible_marks(cell))


def is_word(cell: str) -> bool:
    """Whether `cell` could head a column of numbers, and could not stand in it."""
    stand_in = re.fullmatch(f"{_INFINITE}|{_FAILED_FORMULA}", cell.strip(SPACE), re.IGNORECASE)
    return not (stand_in or is_number(cell) or is_missing(cell))


def decimal_marks(cells: Iterable[str]) -> frozenset[str]:
    """Return the decimal marks that `cells` prove: ``0,5`` proves the comma, ``1,234`` nothing."""
    return frozenset(marks[0] for marks in map(_possible_marks, set(cells)) if len(marks) == 1)


def to_numbers(cells: pa.ChunkedArray, table_marks: frozenset[str]) -> NDArray[np.float64]:
    """Return a column as floats, with NaN for missing and infinite values.

    `table_marks`, the decimal marks of the whole table, settle a column of values such as ``1,234``.
    """
    numbers = _cast_plain(cells) if table_marks != {","} else None
    if numbers is None:
        numbers = _cast_any(cells, table_marks)
    values = np.array(numbers.to_numpy(), dtype=np.float64)
    values[np.isinf(values)] = np.nan
    return values


def _possible_marks(cell: str) -> list[str]:
    cell = cell.strip(SPACE)
    return [mark for mark, notation in _NOTATIONS.items() if re.match(notation, cell)]


def _cast_plain(cells: pa.ChunkedArray) -> pa.ChunkedArray | None:
    """The quick way, for numbers as programs write them. None means that the column needs more care."""
    if pc.min(pc.binary_length(cells)).as_py() in (0, 1, 2):
        cells = pc.if_else(pc.is_in(cells, pa.array(["", "NA"])), None, cells)
    try:
        pc.cast(cells[:100], pa.float64())  # A cast is slow to fail, so a few cells are tried first.
        return pc.cast(cells, pa.float64())
    except pa.ArrowInvalid:
        return None


def _cast_any(cells: pa.ChunkedArray, table_marks: frozenset[str]) -> pa.ChunkedArray:
    cells = pc.utf8_lower(pc.utf8_trim(cells, SPACE))
    absent = pc.or_(pc.is_in(cells, pa.array(MISSING)), pc.match_substring_regex(cells, f"^{_INFINITE}$"))
    cells = pc.if_else(absent, None, cells)
    mark = _column_mark(cells, table_marks)
    cells = pc.replace_substring_regex(cells, f"{_GAP}|[+{_OTHER_MARK[mark]}]", "")
    return pc.cast(pc.replace_substring(pc.replace_substring(cells, "\u2212", "-"), ",", "."), pa.float64())


def _column_mark(cells: pa.ChunkedArray, table_marks: frozenset[str]) -> str:
    point, comma = (pc.match_substring_regex(cells, notation) for notation in _NOTATIONS.values())
    if (row := _first(pc.or_(point, comma), False)) >= 0:
        raise BadCell(row, "is not a number")
    not_point = _first(point, False)
    not_comma = _first(comma, False)
    if not_point >= 0 and not_comma >= 0:
        earlier, row = sorted((not_point, not_comma))
        raise BadCell(row, f"has another decimal mark than '{cells[earlier]}' above it; use one of them")
    if not_point >= 0 or not_comma >= 0:
        return "," if not_point >= 0 else "."
    # Every value fits both notations: each mark in the column is followed by three digits.
    has = {mark: _first(pc.match_substring(cells, mark), True) for mark in _OTHER_MARK}
    if has[","] < 0 and (has["."] < 0 or table_marks != {","}):
        return "."
    if has["."] < 0 and table_marks == {","}:
        return ","
    raise BadCell(
        has[","] if has[","] >= 0 else has["."],
        "could hold a decimal mark or a thousands separator; use a decimal point, and no such separators",
    )


def _first(flags: pa.ChunkedArray, value: bool) -> int:
    return int(pc.index(flags, value).as_py())
