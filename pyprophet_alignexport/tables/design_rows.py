"""The rows of a design file: its columns under the names that people give them, and the run of each row.

SWATH2stats' form has Filename, Condition, BioReplicate and perhaps Run, a label. MSstats' has Run, which
then names the file, or Raw.file. An SDRF file has the same facts under other headers.
"""

import difflib
import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..core.errors import InputError
from ..core.runs import Run, RunFinder
from . import sdrf
from .spellings import is_unknown, loose_header, one_spelling
from .text_dialect import header_key
from .text_table import read_text_table

logger = logging.getLogger(__name__)

MAX_BYTES = 50_000_000  # A row of an SDRF file can pass 2,000 bytes.
MAX_ROWS = 20_000
_SHOWN = 5
_FILE_HEADERS = ("File.Name", "Raw.file", "Raw file name", "File", "R.FileName", "Spectra_Filepath")
_OTHER_HEADERS = {
    "Condition": ("R.Condition", "MSstats_Condition"),
    "BioReplicate": ("Biological replicate", "BioRep", "MSstats_BioReplicate"),
    "Sample": ("Sample name", "Sample ID"),
    "TechReplicate": ("Technical replicate", "TechRep"),
    "Fraction": ("R.Fraction", "Fraction ID", "Fraction identifier", "Fraction number"),
}


class DesignRows:
    """A design's table, with one row for each file. An SDRF's lines for the labels of one file are one row."""

    def __init__(self, path: Path, required: Sequence[str]) -> None:
        self.path = path
        expected = ("Filename", sdrf.RUN, "Run", *_FILE_HEADERS, "Condition", "BioReplicate", *required)
        self._table = table = read_text_table(path, expected=expected, max_bytes=MAX_BYTES)
        if len(table) > MAX_ROWS:
            raise InputError(f"{path}: has {len(table):,} rows, and a design takes at most {MAX_ROWS:,}")
        self.is_sdrf = table.find(sdrf.RUN) is not None
        self._run_column = self._find_run_column()
        lines_of_row = defaultdict(list)
        for line, name in enumerate(self._filled(self._run_column)):
            lines_of_row[name if self.is_sdrf else line].append(line)
        self._lines = list(lines_of_row.values())
        self._required = required
        for name in required:
            self.required(name)
        self._warn_of_misspelt_headers()

    def has_own(self, name: str) -> bool:
        """Tell whether a column is called `name`, and does not only stand for it as an SDRF's do."""
        return self._table.find(name) is not None

    def required(self, name: str) -> list[str]:
        """Return the cells of the column `name`. An SDRF's several factors are joined by ``_``."""
        columns = self._columns(name)
        if not columns and self.is_sdrf and name == "Condition":
            raise InputError(
                f"{self.path}: has no '{sdrf.FACTOR}...]' column to take the conditions from; "
                "add one, or a column 'Condition'"
            )
        if not columns and self.is_sdrf:
            name = sdrf.EQUIVALENTS.get(name, name)
        for index in columns or [self._table.index(name)]:
            self._filled(index)
        return self._by_row(self._cells(name))

    def optional(self, name: str) -> list[str]:
        """Like `required`, but cells may be empty. All are if the column is absent, or says nothing."""
        if name in self._required:
            return self.required(name)
        cells = self._cells(name)
        if all(not cell or is_unknown(cell) for cell in cells):
            return [""] * len(self._lines)
        return self._by_row(cells)

    def characteristics(self) -> list[dict[str, str]]:
        """Return what an SDRF says of each row's source, such as its individual and its age."""
        columns = {name: self._by_row(cells) for name, cells in sdrf.characteristics(self._table).items()}
        return [{name: cells[row] for name, cells in columns.items()} for row in range(len(self._lines))]

    def match(self, runs: Sequence[Run]) -> tuple[dict[int, int], list[str]]:
        """Return each run's row, by run id, and each row's own name for its run, which may be empty."""
        finder = RunFinder(runs)
        column = self._column_of_files(finder, runs)
        names = self._by_row(self._filled(column))
        row_of_run: dict[int, int] = {}
        unused = []
        for row, name in enumerate(names):
            fitting = finder.candidates(name)
            if len(fitting) > 1:
                raise InputError(
                    f"{self.path}: '{name}' fits several runs ({some([run.filename for run in fitting])}); "
                    f"give its folder too, or its run id ({some([str(run.id) for run in fitting])})"
                )
            if not fitting:
                unused.append(name)
            elif (earlier := row_of_run.setdefault(fitting[0].id, row)) != row:
                raise InputError(
                    f"{self.path}: the run {fitting[0].filename} is matched twice, "
                    f"by '{names[earlier]}' and '{name}'"
                )
        if missing := [run.filename for run in runs if run.id not in row_of_run]:
            hint = f"; these rows fit no run: {some(unused)}" if unused else ""
            raise InputError(f"{self.path}: has no row for the run(s) {some(missing)}{hint}")
        for name in self._required:
            self.check_agreement(name, row_of_run.values())
        if unused:
            logger.warning("%s: these rows fit no run, and are ignored: %s.", self.path, some(unused))
        if _are_counts(names) and all(names[row_of_run[run.id]] == str(run.id) for run in runs):
            logger.warning(
                "%s: the numbers in '%s' are taken for run ids, so that %s is %s. If they only count the "
                "runs, add a column 'Filename'.",
                self.path,
                self._table.headers[column],
                runs[0].id,
                runs[0].filename,
            )
        has_labels = self._table.find("Run") not in (None, column)
        return row_of_run, self.optional("Run") if has_labels else [""] * len(names)

    def check_agreement(self, name: str, rows: Iterable[int]) -> None:
        """An SDRF has a line for each label of a run. Those may stand if they say the same of `name`."""
        cells = self._cells(name)
        files = self._table.text(self._run_column)
        for first, *others in (self._lines[row] for row in rows):
            for other in others:
                if cells[other] != cells[first]:
                    raise InputError(
                        f"{self.path}: lines {self._table.line(first)} and {self._table.line(other)} give "
                        f"'{files[first]}' different samples, and a run can have only one; "
                        "if they are its labels, keep the row of the light one"
                    )

    def _find_run_column(self) -> int:
        table = self._table
        found = [table.find(name) for name in ("Filename", sdrf.RUN, "Run")]
        found += [self._find_loosely(_FILE_HEADERS), self._find_loosely(["Run", "Run name"])]
        for index in found:
            if index is not None:
                return index
        raise InputError(
            f"{self.path}: has no column that names the runs. Call it 'Filename', 'Run' or, in an SDRF file, "
            f"'{sdrf.RUN}'; {table.listed_headers() if table.has_header else 'it has no header line'}"
        )

    def _column_of_files(self, finder: RunFinder, runs: Sequence[Run]) -> int:
        """Where 'Run' only counts or labels the runs, another column may hold their files' names."""
        table = self._table
        names = table.text(self._run_column)
        if self._run_column != table.find("Run"):
            return self._run_column
        if not _are_counts(names) and any(map(finder.candidates, names)):
            return self._run_column
        if (index := self._find_loosely(_FILE_HEADERS)) is not None:
            return index
        for index in range(len(table.headers)):
            cells = [cell for cell in table.text(index) if cell and not cell.isdecimal()]
            if len({run.id for cell in cells for run in finder.candidates(cell)}) == len(runs):
                logger.info("%s: the runs are found by the names in '%s'.", self.path, table.headers[index])
                return index
        return self._run_column

    def _columns(self, name: str) -> list[int]:
        # Two columns of one name are an error only where the command needs it.
        twins = Counter(map(header_key, self._table.headers))[header_key(name)] > 1
        if twins and name not in self._required and name in _OTHER_HEADERS and name != "Fraction":
            return []
        if (index := self._table.find(name)) is not None:
            return [index]
        if self.is_sdrf and (columns := sdrf.columns(self._table, name)):
            return columns
        others = next((own for key, own in _OTHER_HEADERS.items() if header_key(key) == header_key(name)), ())
        index = self._find_loosely([name, *others])
        return [] if index is None else [index]

    def _find_loosely(self, names: Sequence[str]) -> int | None:
        headers = [loose_header(header) for header in self._table.headers]
        return next((headers.index(key) for key in map(loose_header, names) if key in headers), None)

    def _cells(self, name: str) -> list[str]:
        """Return a cell for each line of the table, and none if there is no such column."""
        parts = [self._table.text(index) for index in self._columns(name)]
        if self.is_sdrf:
            parts = [[sdrf.plain(cell) for cell in part] for part in parts]
        parts = [one_spelling(part, any_number=loose_header(name) == "fraction") for part in parts]
        return ["_".join(filter(None, cells)) for cells in zip(*parts, strict=True)]

    def _by_row(self, cells: list[str]) -> list[str]:
        return ["+".join(dict.fromkeys(cells[line] for line in lines)) for lines in self._lines]

    def _filled(self, index: int) -> list[str]:
        table = self._table
        cells = table.text(index)
        if "" in cells:
            raise InputError(f"{self.path}: line {table.line(cells.index(''))} has no {table.headers[index]}")
        return cells

    def _warn_of_misspelt_headers(self) -> None:
        read = {index for name in _OTHER_HEADERS for index in self._columns(name)}
        unread = {loose_header(text): text for i, text in enumerate(self._table.headers) if i not in read}
        for name in _OTHER_HEADERS:
            close = difflib.get_close_matches(loose_header(name), unread, n=1, cutoff=0.8)
            if close and not self._columns(name):
                logger.warning(
                    "%s: the column '%s' is not read as %s. If it is that, leave one column of that name.",
                    self.path,
                    unread[close[0]],
                    name,
                )


def some(names: Sequence[str]) -> str:
    """List the first few of `names`, and count the rest."""
    shown = ", ".join(names[:_SHOWN])
    more = len(names) - _SHOWN
    return f"{shown} and {more:,} more" if more > 0 else shown


def _are_counts(cells: Sequence[str]) -> bool:
    """Tell whether `cells` are small numbers, as those that count runs are. OpenSWATH's run ids are large."""
    return all(re.fullmatch(r"[0-9]{1,6}(\.0)?", cell) for cell in cells)
