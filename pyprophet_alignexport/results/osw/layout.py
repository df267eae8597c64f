"""OSW: OpenSWATH's SQLite file.

Only RUN, FEATURE, PRECURSOR and an analyte mapping are certain. Other tables may be absent or empty, and
so may columns. Declared types are hints.
"""

import logging
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

from ...core.engine import Table
from ...core.errors import InputError
from ...core.sql import literal
from ..alignment import Alignment, UnusableAlignment
from ..layout import Contents, Layout, Score, Slices, sorted_runs
from ..relations import CONTEXTS, LEVELS, Equal, Request
from .links import osw_alignment
from .queries import Queries, subscore_columns
from .schema import LIBRARY_TABLES, REQUIRED, Part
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
            scored={file.path: _scores(file) for file in tables.files},
            subscores=(*subscore_columns(tables, "ms1"), *subscore_columns(tables, "ms2")),
            compounds=not has_peptides and tables.has_rows("PRECURSOR_COMPOUND_MAPPING"),
        )

    def library_entries(self) -> Table:
        """OpenSWATH copies the library into each result, so mostly the bytes are the same, and no row is read."""
        tables = self._tables
        entries = []
        for table in LIBRARY_TABLES:
            files = tables.without_copies(table, tables.files)
            if len(files) > 1:
                entries += [
                    (f"their {table} tables", tables.rows_checksum(file, table), file.path) for file in files
                ]
        types = {"subject": "VARCHAR", "meaning": "HUGEINT", "part": "VARCHAR"}
        return self.engine.store_values("library_entries", types, entries)

    def global_qvalues(self, level: str) -> str:
        table = f"SCORE_{level.upper()}"
        key = f"{level.upper()}_ID"
        scores = self._tables.read(Part(table, (key, "QVALUE"), Equal("CONTEXT", "global")))
        return f"SELECT {key} AS subject, QVALUE AS qvalue FROM {scores} WHERE {key} IS NOT NULL"

    def _run_ids(self, path: Path) -> set[int]:
        return {run_id for run_id, _ in self._runs[path]}

    def find_alignment(self) -> Alignment | UnusableAlignment | None:
        return osw_alignment(self._tables, len(self.contents.runs))

    def in_slices(self, request: Request, features: Table | None, folder: Path) -> Slices | None:
        # An odd count also spreads ids that are all even.
        count = self.contents.features // _FEATURES_PER_SLICE | 1
        if count == 1:
            return None
        return Queries(self._tables, self.contents, features).in_slices(request, count, folder)

    def _queries(self, requests: Sequence[Request], features: Table | None) -> Iterator[str]:
        return map(Queries(self._tables, self.contents, features).answer, requests)

    @cached_property
    def _tables(self) -> Tables:
        tables = Tables(self.paths, self.path, self.engine, self.cluster)
        for file in tables.files:
            _check_is_result(file)
        return tables

    @cached_property
    def _runs(self) -> dict[Path, list[tuple[int, str | None]]]:
        return {file.path: _read_runs(file) for file in self._tables.files}


def _read_runs(file: SQLiteFile) -> list[tuple[int, str | None]]:
    """Return the id and file name of each run, which are stored in many ways."""
    file.check("RUN")
    filename = "CAST(FILENAME AS TEXT)" if file.has("RUN", "FILENAME") else "NULL"
    return [
        (_run_id(stored, file.path), name) for stored, name in file.rows(f"SELECT ID, {filename} FROM RUN")
    ]


def _run_id(stored: object, path: Path) -> int:
    if isinstance(stored, int) or (isinstance(stored, float) and abs(stored) <= 2**53):
        return int(stored)
    text = stored.decode("latin-1") if isinstance(stored, bytes) else str(stored)
    digits = text.strip("\0 ")
    if digits.removeprefix("-").isdecimal() and -(2**63) <= int(digits) < 2**63:
        return int(digits)
    if isinstance(stored, bytes) and len(stored) == 8:  # How Python's sqlite3 stores a NumPy integer.
        return int.from_bytes(stored, "little", signed=True)
    raise InputError(f"{path}: the run id {stored!r} is not a 64-bit integer")


def _scores(file: SQLiteFile) -> set[Score]:
    scores: set[Score] = {level for level in _SCORED_LEVELS if file.has_rows(f"SCORE_{level.upper()}")}
    for level in LEVELS:
        table = f"SCORE_{level.upper()}"
        if file.has_rows(table):
            require(file, table, ["CONTEXT", "QVALUE"])
            for context in CONTEXTS:
                if file.has_rows(table, f"CAST(CONTEXT AS TEXT) = {literal(context)} AND QVALUE IS NOT NULL"):
                    scores.add((level, context))
    return scores


def _check_is_result(file: SQLiteFile) -> None:
    tables = file.tables
    if "FEATURE" not in tables and "CHROMATOGRAM" in tables:
        raise InputError(f"{file.path}: is an sqMass file of chromatograms, not OpenSWATH's results")
    if "FEATURE" not in tables and "RUN" not in tables and "PRECURSOR" in tables:
        raise InputError(f"{file.path}: is a PQP library, with no runs or features; give OpenSWATH's results")
    if "FEATURE" not in tables and "FEATURE_MS2_ALIGNMENT" in tables:
        raise InputError(f"{file.path}: holds only links; give it to --alignment, and the results to --in")
    if list(tables.get("SCORE_MS2", ())) == ["FEATURE_ID", "SCORE"]:
        raise InputError(
            f"{file.path}: holds only the scores that `pyprophet reduce` keeps (an .oswr file, or a merge of some), "
            "and no intensities; give the scored OSW files, after `pyprophet backpropagate`"
        )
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
