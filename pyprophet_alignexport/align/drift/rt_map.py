"""Retention-time maps from `align-ms1`, which place runs that have too few confident features."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...calibration.curve import Curve
from ...core.arrays import Floats
from ...core.errors import InputError, OptionError
from ...core.paths import StrPath
from ...core.runs import Run, RunFinder
from ...tables.text_table import read_text_table

_COLUMNS = ("query_rt", "calibrated_rt")
_MAX_BYTES = 200_000_000
_ROUNDING = 0.5  # Seconds by which a map may step back: a spreadsheet may have cut its digits.


@dataclass(frozen=True)
class RTMap:
    """Times in the run `source` and the same moments in the run `target`; runs go by position."""

    path: Path
    source: int
    target: int
    source_rt: Floats
    target_rt: Floats

    def __call__(self, rt: Floats) -> Floats:
        """Beyond its ends the map keeps its overall slope."""
        slope = np.ptp(self.target_rt) / np.ptp(self.source_rt)
        return Curve(self.source_rt, self.target_rt, (slope, slope))(rt)

    @property
    def key(self) -> tuple[Path, frozenset[int]]:
        """The same for a map and its reverse."""
        return self.path, frozenset((self.source, self.target))

    def reversed(self) -> "RTMap":
        return RTMap(self.path, self.target, self.source, self.target_rt, self.source_rt)


def read_rt_map(query: str, reference: str, path: StrPath, runs: tuple[Run, ...]) -> RTMap:
    source = _position(query, runs)
    target = _position(reference, runs)
    if source == target:
        raise OptionError(f"--rt_map: {query!r} and {reference!r} are the same run")
    table = read_text_table(path, expected=_COLUMNS, max_bytes=_MAX_BYTES)
    given, mapped = map(table.numbers, _COLUMNS)
    rows = np.flatnonzero(~np.isnan(given + mapped))
    rows = rows[np.lexsort((mapped[rows], given[rows]))]
    given = given[rows]
    mapped = mapped[rows]
    highest = np.maximum.accumulate(mapped)
    for row in rows[highest - mapped > _ROUNDING][:1]:
        raise InputError(f"{path}: line {table.line(int(row))}: calibrated_rt falls while query_rt rises")
    if len(rows) < 2 or not np.ptp(given) or not np.ptp(highest):
        raise InputError(f"{path}: needs two or more rows with different query_rt and calibrated_rt")
    return RTMap(Path(path), source, target, given, highest)


def _position(name: str, runs: tuple[Run, ...]) -> int:
    found = RunFinder(runs).candidates(name)
    if len(found) == 1:
        return runs.index(found[0])
    shown = found or runs
    names = ", ".join(f"{run.filename} (id {run.id})" for run in shown[:5])
    if len(shown) > 5:
        names += ", ..."
    cause = "fits several runs:" if found else "is not a run; the runs are"
    raise OptionError(f"--rt_map: {name!r} {cause} {names}")
