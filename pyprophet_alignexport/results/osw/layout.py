"""OSW: OpenSWATH's SQLite file.

Only RUN, FEATURE, PRECURSOR and an analyte mapping are certain. Other tables may be absent or empty, and
so may columns. Declared types are hints.
"""

import logging
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from ...core.engine import Table
from ...core.errors import InputError
from ...core.sql import literal
from ..alignment import Alignment, UnusableAlignment
from ..layout import Contents, Layout, Slices, sorted_runs
from ..relations import CONTEXTS, LEVELS, Request
from .links import osw_alignment
from .queries import Queries, subscore_columns
from .runs import read_runs
from .schema import REQUIRED
from .sqlite_file import SQLiteFile
from .tables import Tables, require

logger = logging.getLogger(__name__)

_SCORED_LEVELS = ("ms1", "ms2", "transition", "ipf")
_FEATURES_PER_SLICE = 200_000


class OSWLayout(Layout):
    name = "OSW"

    @classmethod
    def files(cls, path: Path) -> list[Path]:
        return [path]

    @cached_property
    def contents(self) -> Contents:
        tables = self._tables
        _warn_of_what_is_missing(tables)
        has_peptides = tables.has_rows("PRECURSOR_PEPTIDE_MAPPING")
        return Contents(
            runs=sorted_runs([run for runs in self._runs.values() for run in runs], self.path),
            features=sum(file.rows("SELECT count(*) FROM FEATURE")[0][0] for file in tables.files),
            scores=frozenset(level for level in _SCORED_LEVELS if self._is_scored(f"SCORE_{level.upper()}")),
            contexts=tuple((level, c) for level in LEVELS for c in CONTEXTS if self._has_context(level, c)),
            subscores=(*subscore_columns(tables, "ms1"), *subscore_columns(tables, "ms2")),
            compounds=not has_peptides and tables.has_rows("PRECURSOR_COMPOUND_MAPPING"),
        )

    def run_ids(self, path: Path) -> set[int]:
        return {run_id for run_id, _ in self._runs[path]}

    def find_alignment(self) -> Alignment | UnusableAlignment | None:
        return osw_alignment(self._tables, len(self.contents.runs))

    def in_slices(self, request: Request, features: Table | None, folder: Path) -> Slices | None:
        # An odd count also spreads ids that are all even.
        count = self.contents.features // _FEATURES_PER_SLICE | 1
        if count == 1:
            return None
        return Queries(self._tables, self.contents, features).in_slices(request, count, folder)

    def _queries(self, requests: Sequence[Request], features: Table | None) -> list[str]:
        return Queries(self._tables, self.contents, features).answer(requests)

    @cached_property
    def _tables(self) -> Tables:
        tables = Tables(self.paths, self.path, self.engine, self.cluster)
        for file in tables.files:
            _check_is_result(file)
        if len(tables.files) > 1:
            from .one_library import check_one_library

            check_one_library(tables)
        return tables

    @cached_property
    def _runs(self) -> dict[Path, list[tuple[int, str | None]]]:
        return {file.path: read_runs(file) for file in self._tables.files}

    def _is_scored(self, table: str) -> bool:
        lacking = [file.path for file in self._tables.files if not file.has_rows(table)]
        is_scored = len(lacking) < len(self.paths)
        if is_scored and lacking:
            logger.warning(
                "%s file(s) have no %s, though others do; the first is %s.", len(lacking), table, lacking[0]
            )
        return is_scored

    def _has_context(self, level: str, context: str) -> bool:
        table = f"SCORE_{level.upper()}"
        if not self._tables.has_rows(table):
            return False
        self._tables.require(table, "CONTEXT", "QVALUE")
        scored = f"CAST(CONTEXT AS TEXT) = {literal(context)} AND QVALUE IS NOT NULL"
        # Each context is a block of rows, so a look at a few places mostly saves the scan.
        files = self._tables.files_with(table)
        return any(file.samples_rows(table, scored) or file.has_rows(table, scored) for file in files)


def _check_is_result(file: SQLiteFile) -> None:
    tables = file.tables
    if "FEATURE" not in tables and "CHROMATOGRAM" in tables:
        raise InputError(f"{file.path}: is an sqMass file of chromatograms, not OpenSWATH's results")
    if "FEATURE" not in tables and "RUN" not in tables and "PRECURSOR" in tables:
        raise InputError(f"{file.path}: is a PQP library, with no runs or features; give OpenSWATH's results")
    if "FEATURE" not in tables and "FEATURE_MS2_ALIGNMENT" in tables:
        raise InputError(f"{file.path}: holds only links; give it to --alignment, and the results to --in")
    for table, columns in REQUIRED.items():
        require(file, table, columns)
    if "PRECURSOR_COMPOUND_MAPPING" not in tables:
        require(file, "PRECURSOR_PEPTIDE_MAPPING")


def _warn_of_what_is_missing(tables: Tables) -> None:
    if tables.has_rows("GLYCOPEPTIDE") or tables.has_rows("PRECURSOR_GLYCOPEPTIDE_MAPPING"):
        logger.warning(
            "%s: holds glycopeptides, whose glycans are ignored here, so the glycoforms of a peptide are "
            "averaged as one. `pyprophet export glyco` keeps them apart.",
            tables.path,
        )
    lacking = [(file.path, cause) for file in tables.files if (cause := _why_no_intensities(file))]
    if lacking:
        others = f" So it is with {len(lacking) - 1} more file(s)." if len(lacking) > 1 else ""
        logger.warning("%s: %s, so its features have no intensities.%s", *lacking[0], others)


def _why_no_intensities(file: SQLiteFile) -> str | None:
    if "FEATURE_MS2" not in file.tables:
        cause = "has no FEATURE_MS2 table, as `pyprophet filter` leaves it"
    elif not file.has("FEATURE_MS2", "AREA_INTENSITY"):
        cause = "its FEATURE_MS2 table has no AREA_INTENSITY column"
    elif not file.has_rows("FEATURE_MS2", "CAST(AREA_INTENSITY AS REAL) <> 0"):
        cause = "its FEATURE_MS2 table has no values in AREA_INTENSITY"
    else:
        return None
    return cause if file.has_rows("FEATURE") else None
