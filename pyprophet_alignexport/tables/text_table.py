"""The one reader for tables that users supply as text: designs, feature lists, retention-time maps.

Every cell is read as text, so ``001`` stays ``001``; `TextTable.numbers` converts a column on request.
Arrow parses regular files. Ragged ones, and line breaks in cells, go through the slower `csv` module,
which knows line numbers.
"""

import logging
import os
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from ..core.errors import InputError
from .text_bytes import read_utf8
from .text_dialect import Dialect, Row, filled, find_dialect, header_key, split_rows
from .text_numbers import SPACE, BadCell, decimal_marks, to_numbers

logger = logging.getLogger(__name__)

_LISTED_HEADERS = 60


class TextTable:
    """A table of text. Methods take a column by name (see `find`), or as an `int` index from 0.

    Attributes
    ----------
    headers
        Without surrounding spaces. A column that has none is ``column_1``, ``column_2``...
    cells
        An Arrow table of strings under those headers, exactly as in the file; an empty cell is ``""``.
    has_header
        Whether the file has a header line.
    """

    def __init__(self, path: Path, data: bytes, dialect: Dialect) -> None:
        self.path = path
        self.has_header = dialect.has_header
        self._data = data
        self._dialect = dialect
        columns = _parse_regular(data, dialect) or self._parse_irregular()
        names = [cell.strip(SPACE) for cell in dialect.first_cells] if self.has_header else []
        names += [""] * (len(columns) - len(names))
        while len(names) > 1 and not names[-1] and self.has_header and pc.all(_blank(columns[-1])).as_py():
            del names[-1], columns[-1]
        self.headers = [name or f"column_{i}" for i, name in enumerate(names, 1)]
        self.cells: pa.Table = _without_empty_rows(pa.Table.from_arrays(columns, names=self.headers))

    def __len__(self) -> int:
        return int(self.cells.num_rows)

    def find(self, name: str) -> int | None:
        """Return the index of the column that a user calls `name`, or None.

        The exact header is tried first, then one that differs only in letter case, spaces and
        underscores, then a column number counted from 1.
        """
        found = [i for i, header in enumerate(self.headers) if header == name]
        found = found or [i for i, text in enumerate(self.headers) if header_key(text) == header_key(name)]
        if len(found) > 1:
            places = " and ".join(f"{i + 1} ('{self.headers[i]}')" for i in found)
            raise InputError(f"{self.path}: '{name}' could be columns {places}; rename one")
        if not found and re.fullmatch("[0-9]{1,9}", name.strip()) and 0 < int(name) <= len(self.headers):
            return int(name) - 1
        return found[0] if found else None

    def index(self, column: str | int) -> int:
        """Like `find`, but a column that does not exist is an error that lists those that do."""
        found = column if isinstance(column, int) else self.find(column)
        if found is not None:
            return found
        numbered = f"it has no header, so give a column number from 1 to {len(self.headers)}"
        known = self.listed_headers() if self.has_header else numbered
        raise InputError(f"{self.path}: has no column '{column}'; {known}")

    def listed_headers(self) -> str:
        """Return the end of a message about a missing column: "its columns are 'a', 'b'"."""
        shown = ", ".join(f"'{text}'" for text in self.headers[:_LISTED_HEADERS])
        more = len(self.headers) - _LISTED_HEADERS
        return f"its columns are {shown} and {more:,} more" if more > 0 else f"its columns are {shown}"

    def text(self, column: str | int) -> list[str]:
        """Return a column's cells without surrounding spaces."""
        return [cell.strip(SPACE) for cell in self.cells.column(self.index(column)).to_pylist()]

    def numbers(self, column: str | int) -> NDArray[np.float64]:
        """Return a column as floats, NaN where missing or infinite. Any other text is an error."""
        index = self.index(column)
        cells = self.cells.column(index)
        try:
            values = to_numbers(cells, self._dialect.decimal_marks)
        except BadCell as bad:
            place = f"line {self.line(bad.row)}, column '{self.headers[index]}'"
            raise InputError(f"{self.path}: {place}: '{str(cells[bad.row])[:60]}' {bad.cause}") from bad
        if len(self._dialect.decimal_marks) > 1:
            self._warn_of_doubtful_points(index)
        return values

    def line(self, row: int) -> int:
        """Return the file's line (from 1) of `row` (from 0). It reads the text again: for messages only."""
        return next(islice(self._rows(strict=False), row, None))[0]

    def _warn_of_doubtful_points(self, index: int) -> None:
        """In a table with both decimal marks, a column of values such as ``15.000`` proves neither."""
        cells = self.cells.column(index)
        dotted = cells.filter(pc.match_substring(cells, "."))[:1000].to_pylist()
        if dotted and not decimal_marks(dotted):
            logger.warning(
                "%s has decimal points and decimal commas. The point in '%s', column '%s', was read as a "
                "decimal point; if it separates thousands, remove it.",
                self.path,
                dotted[0],
                self.headers[index],
            )

    def _rows(self, *, strict: bool) -> Iterator[Row]:
        dialect = self._dialect
        above = dialect.first_line - 1
        body = self._data[_line_start(self._data, above) :]
        # Blank lines stand in for the title, which need not be well formed.
        rows = split_rows(self.path, b"\n" * above + body, dialect.separator, dialect.padded, strict=strict)
        return islice(rows, self.has_header, None)

    def _parse_irregular(self) -> list[pa.ChunkedArray]:
        width = len(self._dialect.first_cells)
        rows = []
        short = []
        if not self.has_header and self._dialect.separator == "\t":
            width = max(len(cells) for _, cells in self._dialect.sample)
        needed = max(i for i, cell in enumerate(self._dialect.first_cells, 1) if filled([cell]))
        for line, cells in self._rows(strict=True):
            if filled(cells[width:]):
                raise InputError(
                    f"{self.path}: line {line} has {len(cells)} cells, but line {self._dialect.first_line} "
                    f"has {width}; give every column a header, and put quotes around a cell that holds "
                    f"the separator ({self._dialect.separator!r})"
                )
            if len(cells) < needed:
                short.append(line)
            rows.append(cells + [""] * (width - len(cells)))
        if short:
            logger.warning(
                "%s: %s row(s), the first on line %d, have fewer than %d cells; their last count as empty.",
                self.path,
                f"{len(short):,}",
                short[0],
                needed,
            )
        return [pa.chunked_array([[row[i] for row in rows]], pa.string()) for i in range(width)]


def read_text_table(
    path: str | os.PathLike[str],
    *,
    expected: Sequence[str] = (),
    separator: str | None = None,
    max_bytes: int | None = None,
) -> TextTable:
    """Read a table as people save it. docs/inputs.md lists the forms.

    Parameters
    ----------
    expected
        Headers that the caller will look for. The line that holds most of them is the header. None of
        them has to be there, and column numbers among them are ignored.
    separator
        One character, or ``tab``, ``comma``, ``semicolon``, ``pipe`` or ``space``. None detects it.
    max_bytes
        A file that is larger, once unzipped, is refused. None is the general limit, 2 GB.
    """
    path = Path(path)
    return parse_text_table(path, read_utf8(path, max_bytes), expected=expected, separator=separator)


def parse_text_table(
    path: Path, data: bytes, *, expected: Sequence[str] = (), separator: str | None = None
) -> TextTable:
    """Like `read_text_table`, for the `data` that `read_utf8` gave."""
    return TextTable(path, data, find_dialect(path, data, separator, expected))


def _line_start(data: bytes, lines_above: int) -> int:
    ends = [match.end() for match in islice(re.finditer(rb"\r\n?|\n|\Z", data), lines_above)]
    return ends[-1] if ends else 0


def _parse_regular(data: bytes, dialect: Dialect) -> list[pa.ChunkedArray] | None:
    """Return the columns, or None unless each line is one row of full width."""
    quoted = b'"' in data
    if dialect.padded or (quoted and data.count(b'"') % 2):
        return None
    names = [str(i) for i in range(len(dialect.first_cells))]
    # Arrow gets a copy: if one of its threads let go of Python's bytes as Python ends, the process would abort.
    copy = pa.allocate_buffer(len(data))
    pa.FixedSizeBufferWriter(copy).write(data)
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(copy[_line_start(data, dialect.first_line - 1) :]),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=dialect.separator, newlines_in_values=quoted),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    # Arrow lets a stray quote swallow the lines after it.
    if quoted and any(_has_line_break(chunk) for column in table.columns for chunk in column.chunks):
        return None
    return list(table.slice(int(dialect.has_header)).columns)


def _has_line_break(chunk: pa.StringArray) -> bool:
    text = chunk.buffers()[2].to_pybytes()
    return b"\n" in text or b"\r" in text


def _blank(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.invert(pc.cast(pc.binary_length(pc.utf8_ltrim(column, SPACE)), pa.bool_()))


def _without_empty_rows(table: pa.Table) -> pa.Table:
    empty = None
    for column in table.columns:
        empty = _blank(column) if empty is None else pc.and_(empty, _blank(column))
        if not pc.any(empty).as_py():
            return table
    return table.filter(pc.invert(empty))
