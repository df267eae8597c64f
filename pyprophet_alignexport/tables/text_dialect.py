"""Find a text table's separator, its first line and whether that is a header, from the top of the file."""

import csv
import io
import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from ..core.errors import InputError, OptionError
from .text_numbers import SPACE, decimal_marks, is_missing, is_number, is_word

logger = logging.getLogger(__name__)

# In order of preference: cells often hold commas, seldom semicolons, and hardly ever tabs.
_SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|"}
_SEPARATOR_NAMES = {**_SEPARATORS, "\\t": "\t", "space": " "}
_SAMPLE_ROWS = 200
_MAX_COLUMNS = 20_000

Row = tuple[int, list[str]]  # The line on which it starts, counted from 1, and its cells.


@dataclass(frozen=True)
class Dialect:
    """How a table lies in its file."""

    separator: str
    padded: bool  # Spaces follow the separators, and are no part of the cells.
    sample: list[Row]  # The table's first rows, from the header on if it has one.
    has_header: bool = True
    decimal_marks: frozenset[str] = frozenset()  # Those that the sample proves to be in use.

    @property
    def first_line(self) -> int:
        return self.sample[0][0]

    @property
    def first_cells(self) -> list[str]:
        return self.sample[0][1]


def header_key(name: str) -> str:
    """Return what two spellings of a header share: all but case, spaces, underscores and a leading #."""
    return re.sub(f"[{SPACE}_]", "", unicodedata.normalize("NFKC", name).casefold()).lstrip("#")


def filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip(SPACE)) for cell in cells)


def split_rows(
    path: Path, data: bytes, separator: str, padded: bool, *, strict: bool = True
) -> Iterator[Row]:
    """Yield the rows that are not empty. With `strict`, a misplaced quote is an error."""
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    reader = csv.reader(text, delimiter=separator, skipinitialspace=padded, strict=strict)
    line = 1
    try:
        for cells in reader:
            if "".join(cells).strip(SPACE):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(
                f"{path}: line {line} has a quote that is not closed at the end of its cell, "
                f"or a cell that is too long ({error})"
            ) from error


def find_dialect(path: Path, data: bytes, separator: str | None, expected: Sequence[str]) -> Dialect:
    hint = re.match(rb'"?sep=([ -~\t])"?[,;\t]*(?=[\r\n])', data, re.IGNORECASE)  # Excel's first line.
    if separator is not None:
        separators = [_separator(separator)]
    else:
        separators = [hint[1].decode()] if hint else list(_SEPARATORS.values())
    wanted = {header_key(name) for name in expected if not is_number(name)} - {""}

    candidates = []
    for candidate in separators:
        padded = candidate == " " or bool(re.search(re.escape(candidate).encode() + b' +"', data[:65536]))
        rows = list(islice(split_rows(path, data, candidate, padded, strict=False), bool(hint), _SAMPLE_ROWS))
        if any(len(cells) > _MAX_COLUMNS for _, cells in rows):
            raise InputError(f"{path}: has more than the limit of {_MAX_COLUMNS:,} columns")
        if rows:
            start, named = _start(rows, wanted)
            dialect = Dialect(candidate, padded, rows[start:])
            candidates.append((_merit(dialect, named), named, start, dialect))
    if not any(filled(re.split("[,;|]", "".join(found.first_cells))) for *_, found in candidates):
        raise InputError(f"{path}: is empty, or has no table in it")
    _, named, start, dialect = max(candidates, key=lambda found: found[0])

    if start:
        logger.info("%s: the table starts on line %d; the text above is skipped.", path, dialect.first_line)
    has_header = bool(named) or _has_header(path, dialect)
    marks = decimal_marks(cell for _, cells in dialect.sample[has_header:] for cell in cells)
    if (
        not marks
        and dialect.separator == ";"
        and not any("." in "".join(row) for _, row in dialect.sample[1:])
    ):
        marks = frozenset(",")  # Spreadsheets separate by semicolons where the comma is the decimal mark.
    return replace(dialect, has_header=has_header, decimal_marks=marks)


def _separator(name: str) -> str:
    separator = _SEPARATOR_NAMES.get(name.lower(), name)
    if len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0':
        raise OptionError(
            f"'{name}' is not a separator; give one character, or tab, comma, semicolon, pipe or space"
        )
    return separator


def _start(sample: list[Row], wanted: set[str]) -> tuple[int, int]:
    """Return the index of the table's first row, and how many of the `wanted` headers it holds."""
    lines, rows = zip(*sample, strict=True)
    named = [len(wanted & set(map(header_key, cells))) for cells in rows] if wanted else [0]
    if max(named):
        return named.index(max(named)), max(named)
    # Later rows win a tie: a title stands above the table.
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    fullest = max(map(filled, rows))
    start = next((i for i, cells in enumerate(rows) if not _is_title(cells, width, fullest)), 0)
    # A title with separators in it: of another width, and set off from a header by an empty line.
    if start + 1 < len(rows) and len(rows[start]) != width and lines[start + 1] > lines[start] + 1:
        start += all(map(is_word, rows[start + 1]))
    return start, 0


def _is_title(cells: list[str], width: int, fullest: int) -> bool:
    first = cells[0].strip(SPACE)
    if not is_word(first):
        return False
    if len(cells) == width and any(map(is_number, cells)):
        return False
    return filled(cells) * 2 <= fullest or (len(cells) != width and first.startswith("#"))


def _merit(dialect: Dialect, named: int) -> tuple[int, int, int]:
    """The right separator shows the expected headers, and gives the rows as many cells as the first."""
    width = len(dialect.first_cells)
    even = sum(len(cells) == width for _, cells in dialect.sample)
    split = sum(len(cells) > 1 for _, cells in dialect.sample)
    if width == 1:
        return named, 0, even
    # Tabs that split every row are the separator even if the rows are ragged.
    return named, split if dialect.separator == "\t" else even, 0


def _has_header(path: Path, dialect: Dialect) -> bool:
    """A first row without numbers is a header, and so is one with words on top of numbers."""
    first = dialect.first_cells
    below = [cells for _, cells in dialect.sample[1:]]
    if not any(map(is_number, first)):
        return True
    for i, cell in enumerate(first):
        column = [row[i] for row in below if i < len(row) and not is_missing(row[i])]
        if column and is_word(cell) and all(map(is_number, column)):
            logger.warning(
                "%s: line %d was taken as the header though it holds numbers, because '%s' is not one.",
                path,
                dialect.first_line,
                cell,
            )
            return True
    logger.info("%s has no header: line %d is data, and columns count from 1.", path, dialect.first_line)
    return False
