"""An experimental design: which sample each run is.

SWATH2stats' form has Filename, Condition, BioReplicate and perhaps Run, a label. MSstats' has Run, which
then names the file, Condition and BioReplicate. An SDRF file has the same facts under other headers.
"""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from ..core.errors import InputError
from ..core.runs import Run, RunFinder
from . import sdrf
from .text_table import read_text_table

logger = logging.getLogger(__name__)

MAX_BYTES = 50_000_000  # A row of an SDRF file can pass 2,000 bytes.
MAX_ROWS = 20_000
_RUN_COLUMNS = ("Filename", sdrf.RUN, "Run")  # The first that a file has names its runs.
_SHOWN = 5

Value = TypeVar("Value")


@dataclass(frozen=True)
class Sample:
    """A run's row. `label` is the design's own name for the run. What the design lacks is empty."""

    condition: str
    replicate: str
    label: str
    fraction: str = ""


class Design:
    """The samples of a design file, checked. `replicates` says whether BioReplicate is required."""

    def __init__(self, path: Path, *, replicates: bool) -> None:
        self.path = path
        self._rows = rows = _Rows(path, ("Condition", "BioReplicate"))
        blank = [""] * len(rows.names)
        self._samples = list(
            map(
                Sample,
                rows.required("Condition"),
                rows.required("BioReplicate") if replicates else blank,
                rows.optional("Run") if rows.run_column != "Run" else blank,
                rows.optional("Fraction"),
            )
        )

    def samples(self, runs: Sequence[Run]) -> dict[int, Sample]:
        """Return each run's sample by run id. Every run must fit exactly one row."""
        samples = self._rows.by_run(self._samples, runs)
        self._check_labels(samples)
        _warn_of_doubtful_groups(self.path, "Condition", [sample.condition for sample in samples.values()])
        return samples

    def _check_labels(self, samples: dict[int, Sample]) -> None:
        seen = set()
        for sample in samples.values():
            if sample.label and sample.label in seen:
                raise InputError(f"{self.path}: two files have the Run '{sample.label}'; each needs its own")
            seen.add(sample.label)


class DesignColumn:
    """The column `name` of a design file, which needs only that and its runs. No cell may be empty."""

    def __init__(self, path: Path, name: str) -> None:
        self.path, self.name = path, name
        self._rows = _Rows(path, (name,))
        self._cells = self._rows.required(name)

    def values(self, runs: Sequence[Run]) -> dict[int, str]:
        """Return each run's cell by run id. Every run must fit exactly one row."""
        values = self._rows.by_run(self._cells, runs)
        _warn_of_doubtful_groups(self.path, self.name, list(values.values()))
        return values


class _Rows:
    """A table with a row for each run, in any of the three forms. `expected` helps to find its header."""

    def __init__(self, path: Path, expected: Sequence[str]) -> None:
        self._path = path
        self._table = table = read_text_table(path, expected=(*_RUN_COLUMNS, *expected), max_bytes=MAX_BYTES)
        if len(table) > MAX_ROWS:
            raise InputError(f"{path}: has {len(table):,} rows, and a design takes at most {MAX_ROWS:,}")
        self._is_sdrf = table.find(sdrf.RUN) is not None
        self.run_column = next((name for name in _RUN_COLUMNS if table.find(name) is not None), "")
        if not self.run_column:
            raise InputError(
                f"{path}: has no column that names the runs. Call it 'Filename', 'Run' or, in an SDRF file, "
                f"'{sdrf.RUN}'; {table.listed_headers() if table.has_header else 'it has no header line'}"
            )
        self.names = self._filled(table.index(self.run_column))

    def required(self, name: str) -> list[str]:
        """Return the cells of the column `name`. An SDRF's several factors are joined by ``_``."""
        columns = self._columns(name)
        if not columns and self._is_sdrf and name == "Condition":
            raise InputError(
                f"{self._path}: has no '{sdrf.FACTOR}...]' column to take the conditions from; "
                "add one, or a column 'Condition'"
            )
        if not columns and self._is_sdrf:
            name = sdrf.EQUIVALENTS.get(name, name)
        parts = [self._filled(index) for index in columns or [self._table.index(name)]]
        return ["_".join(map(sdrf.plain, row) if self._is_sdrf else row) for row in zip(*parts, strict=True)]

    def optional(self, name: str) -> list[str]:
        """Like `required`, but the column may be absent or wholly empty."""
        cells = [cell for index in self._columns(name) for cell in self._table.text(index)]
        if all(not cell or sdrf.is_unknown(cell) for cell in cells):
            return [""] * len(self.names)
        return self.required(name)

    def by_run(self, values: Sequence[Value], runs: Sequence[Run]) -> dict[int, Value]:
        """Give each run, by id, the value of its row."""
        matched: dict[int, int] = {}
        unused = []
        for row, fitting in enumerate(map(RunFinder(runs).candidates, self.names)):
            name = self.names[row]
            if len(fitting) > 1:
                raise InputError(
                    f"{self._path}: '{name}' fits several runs ({_some([run.filename for run in fitting])}); "
                    f"give its folder too, or its run id ({_some([str(run.id) for run in fitting])})"
                )
            if not fitting:
                unused.append(name)
            elif (earlier := matched.setdefault(fitting[0].id, row)) != row:
                self._check_repeat(fitting[0], earlier, row, agree=values[earlier] == values[row])
        if missing := [run.filename for run in runs if run.id not in matched]:
            hint = f"; these rows fit no run: {_some(unused)}" if unused else ""
            raise InputError(f"{self._path}: has no row for the run(s) {_some(missing)}{hint}")
        if unused:
            logger.warning("%s: these rows fit no run, and are ignored: %s.", self._path, _some(unused))
        return {run_id: values[row] for run_id, row in matched.items()}

    def _check_repeat(self, run: Run, earlier: int, row: int, *, agree: bool) -> None:
        """An SDRF has a row for each label of a run. Those may stand if they say the same."""
        if not self._is_sdrf or self.names[earlier] != self.names[row]:
            raise InputError(
                f"{self._path}: the run {run.filename} is matched twice, "
                f"by '{self.names[earlier]}' and '{self.names[row]}'"
            )
        if not agree:
            raise InputError(
                f"{self._path}: lines {self._table.line(earlier)} and {self._table.line(row)} give "
                f"'{self.names[row]}' different samples, and a run can have only one; "
                "if they are its labels, keep the row of the light one"
            )

    def _columns(self, name: str) -> list[int]:
        if (index := self._table.find(name)) is not None:
            return [index]
        return sdrf.columns(self._table, name) if self._is_sdrf else []

    def _filled(self, index: int) -> list[str]:
        table, cells = self._table, self._table.text(index)
        if "" in cells:
            raise InputError(
                f"{self._path}: line {table.line(cells.index(''))} has no {table.headers[index]}"
            )
        return cells


def _warn_of_doubtful_groups(path: Path, column: str, cells: Sequence[str]) -> None:
    spellings = defaultdict(set)
    for cell in cells:
        spellings[cell.casefold()].add(cell)
    for alike in spellings.values():
        if len(alike) > 1:
            logger.warning(
                "%s: %s differ only in case, and count as different values of %s.",
                path,
                " and ".join(f"'{cell}'" for cell in sorted(alike)),
                column,
            )
    if unknown := [cell for cell in cells if sdrf.is_unknown(cell)]:
        logger.warning(
            "%s: %s run(s) have the %s '%s', and count as one group.", path, len(unknown), column, unknown[0]
        )


def _some(names: Sequence[str]) -> str:
    shown, more = ", ".join(names[:_SHOWN]), len(names) - _SHOWN
    return f"{shown} and {more:,} more" if more > 0 else shown
