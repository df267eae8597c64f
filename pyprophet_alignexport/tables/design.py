"""An experimental design: which sample each run is.

SWATH2stats' form has Filename, Condition, BioReplicate and perhaps Run, a label. MSstats' has Run, which
then names the file, Condition and BioReplicate.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..core.errors import InputError
from ..core.runs import Run, RunFinder
from .text_table import TextTable, read_text_table

logger = logging.getLogger(__name__)

MAX_BYTES = 10_000_000
MAX_ROWS = 20_000
_SHOWN = 5


@dataclass(frozen=True)
class Sample:
    """`label` is the design's own name for the run, or empty."""

    condition: str
    replicate: str
    label: str


class Design:
    """The rows of a design file, checked. `replicates` says whether BioReplicate is required."""

    def __init__(self, path: Path, *, replicates: bool) -> None:
        self.path = path
        table = read_text_table(
            path, expected=("Filename", "Run", "Condition", "BioReplicate"), max_bytes=MAX_BYTES
        )
        if len(table) > MAX_ROWS:
            raise InputError(f"{path}: has {len(table):,} rows, and a design takes at most {MAX_ROWS:,}")
        has_filename = table.find("Filename") is not None
        self._names = _filled(table, "Filename" if has_filename else "Run")
        blank = [""] * len(table)
        labels = _filled(table, "Run") if has_filename and table.find("Run") is not None else blank
        replicate = _filled(table, "BioReplicate") if replicates else blank
        self._samples = list(map(Sample, _filled(table, "Condition"), replicate, labels))

    def samples(self, runs: Sequence[Run]) -> dict[int, Sample]:
        """Return each run's sample by run id. Every run must fit exactly one row."""
        matched: dict[int, int] = {}
        unused = []
        for row, fitting in enumerate(map(RunFinder(runs).candidates, self._names)):
            name = self._names[row]
            if len(fitting) > 1:
                raise InputError(
                    f"{self.path}: '{name}' fits several runs ({_some([run.filename for run in fitting])}); "
                    f"give its folder too, or its run id ({_some([str(run.id) for run in fitting])})"
                )
            if not fitting:
                unused.append(name)
            elif (earlier := matched.setdefault(fitting[0].id, row)) != row:
                raise InputError(
                    f"{self.path}: the run {fitting[0].filename} is matched twice, "
                    f"by '{self._names[earlier]}' and '{name}'"
                )
        if missing := [run.filename for run in runs if run.id not in matched]:
            hint = f"; these rows fit no run: {_some(unused)}" if unused else ""
            raise InputError(f"{self.path}: has no row for the run(s) {_some(missing)}{hint}")
        if unused:
            logger.warning("%s: these rows fit no run, and are ignored: %s.", self.path, _some(unused))
        samples = {run_id: self._samples[row] for run_id, row in matched.items()}
        self._check_labels(samples)
        return samples

    def _check_labels(self, samples: dict[int, Sample]) -> None:
        seen = set()
        for sample in samples.values():
            if sample.label and sample.label in seen:
                raise InputError(f"{self.path}: two files have the Run '{sample.label}'; each needs its own")
            seen.add(sample.label)


def _filled(table: TextTable, column: str) -> list[str]:
    cells = table.text(column)
    if "" in cells:
        raise InputError(f"{table.path}: line {table.line(cells.index(''))} has no {column}")
    return cells


def _some(names: Sequence[str]) -> str:
    more = len(names) - _SHOWN
    return ", ".join(names[:_SHOWN]) + f" and {more:,} more" * (more > 0)
