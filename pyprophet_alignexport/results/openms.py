"""OpenMS's own ``.oswpq``: a library, and for each run a file of features and one of their fragments.

It has no genes or peptidoforms, and a small molecule's only name is its id in the library.

The writer of OpenMS 3.6.0 can put a neighbour's value into the MS1 intensities, the apex intensities and the
sub-scores. Whether it does depends on the compiler, and no file tells, so those columns are never read.
"""

import logging
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import compress
from pathlib import Path

from ..core.engine import Table
from ..core.errors import InputError
from ..core.failures import reading
from ..core.sql import literal
from . import openms_files, relations
from .columns import ID, INTEGER, REAL, TEXT
from .layout import Contents, Layout, Score, sorted_runs
from .openms_files import Bundle, files_in, parquet_files
from .parquet.files import ColumnMap, ParquetFiles
from .parquet.layout import ParquetLayout, SplitParquetLayout
from .parquet.rows import CONTEXT_COLUMNS
from .relations import Request, annotation, context_column

logger = logging.getLogger(__name__)

_NEVER_READ = ("", REAL)  # No file has a column of this name, so it reads as NULL.
_SCORES = {
    "d_score": ("SCORE", REAL),
    "rank": ("PEAK_GROUP_RANK", INTEGER),
    "qvalue": ("QVALUE", REAL),
    "pep": ("PEP", REAL),
}
_CONTEXTS = {pair: column.replace("_Q_VALUE", "_QVALUE") for pair, column in CONTEXT_COLUMNS.items()}
_FEATURES: ColumnMap = {
    **{name: (name.upper(), ID) for name in ("feature_id", "run_id", "precursor_id")},
    **{name: (name.upper(), REAL) for name in ("delta_rt", "norm_rt", "left_width", "right_width")},
    "rt": ("EXP_RT", REAL),
    "im": ("EXP_IM", REAL),
    "im_left": ("EXP_IM_LEFTWIDTH", REAL),
    "im_right": ("EXP_IM_RIGHTWIDTH", REAL),
    "intensity": ("MS2_AREA_INTENSITY", REAL),
    "ms1_pep": ("SCORE_MS1_PEP", REAL),
    **{context_column(*pair): (column, REAL) for pair, column in _CONTEXTS.items()},
}
_FRAGMENTS: ColumnMap = {
    "feature_id": ("FEATURE_ID", ID),
    "transition_id": ("TRANSITION_ID", ID),
    "area": ("AREA_INTENSITY", REAL),
    "apex": _NEVER_READ,
    "pep": ("SCORE_TRANSITION_PEP", REAL),
}
_PRECURSORS: ColumnMap = {
    "precursor_id": ("PRECURSOR_ID", ID),
    "charge": ("CHARGE", INTEGER),
    "mz": ("PRECURSOR_MZ", REAL),
    "library_rt": ("LIBRARY_RT", REAL),
    "decoy": ("DECOY", INTEGER),
    "sequence": ("UNMODIFIED_SEQUENCE", TEXT),
    "modified_sequence": ("MODIFIED_SEQUENCE", TEXT),
    "library_id": ("TRAML_ID", TEXT),
    "accessions": ("PROTEIN_ACCESSIONS", TEXT),
}
_TRANSITIONS: ColumnMap = {
    **{name: (name.upper(), ID) for name in ("transition_id", "precursor_id")},
    **{name: (name.upper(), INTEGER) for name in ("charge", "ordinal", "detecting", "quantifying", "decoy")},
    "type": ("TYPE", TEXT),
}
# No rows, with the columns of the genes and of the peptidoforms.
_ABSENT = """
    SELECT 0::BIGINT AS feature_id, 0::BIGINT AS precursor_id, '' AS name, '' AS sequence, '' AS modified_sequence,
        0::DOUBLE AS precursor_pep, 0::DOUBLE AS pep, 0::DOUBLE AS qvalue
    LIMIT 0"""


class OpenMSLayout(Layout):
    name = "OpenMS Parquet"

    @classmethod
    def files(cls, path: Path) -> list[Path]:
        return [*(files_in(path) if path.is_dir() else [path]), cls.alignment_path(path)]

    @classmethod
    def alignment_path(cls, path: Path) -> Path:
        """OpenMS stores no alignment. Ours lies where it would for PyProphet's folder or file."""
        return (SplitParquetLayout if path.is_dir() else ParquetLayout).alignment_path(path)

    @cached_property
    def contents(self) -> Contents:
        with reading(self.path):
            runs = sorted_runs([run for bundle in self._bundles for run in self._runs(bundle)], self.path)
            features = sum(map(self._count_features, self._bundles))
            scores = self._scores_by_run()
            compounds = not self.engine.has_rows(f"({self._precursors}) WHERE sequence IS NOT NULL")
        logger.warning(
            "%s: OpenMS 3.6.0 can write wrong MS1 intensities, apex intensities and sub-scores into this format, "
            "so those columns stay empty. Scores that were learned from them can differ from an OSW file's.",
            self.path,
        )
        subscores = tuple(name.lower() for name in self._feature_files.columns if name.startswith("VAR_"))
        contents = Contents(
            runs, features, {run: scores[run.id] for run in runs if run.id in scores}, subscores, compounds
        )
        if not contents.scores:
            logger.warning(
                "%s: is unscored, and `pyprophet score` cannot read this format. Score it with OpenMS's "
                "Percolator tool, or have OpenSWATH write OSW.",
                self.path,
            )
        return contents

    def library_entries(self) -> Table:
        members = {openms_files.PRECURSORS: _PRECURSORS, openms_files.TRANSITIONS: _TRANSITIONS}
        entries = (
            f"""SELECT 'their {member}' AS subject, coalesce(sum(hash(row)), 0) AS meaning,
                    {literal(bundle.path)} AS part
                FROM ({self._library(bundle, member, columns)}) row"""
            for member, columns in members.items()
            for bundle in self._bundles
        )
        return self.engine.store_parts("library_entries", entries)

    def global_qvalues(self, level: str) -> str:
        columns = {"subject": _FEATURES["precursor_id"], "qvalue": _FEATURES[context_column(level, "global")]}
        return self._feature_files.scan(columns)

    def _run_ids(self, path: Path) -> set[int]:
        with reading(path):
            return {run_id for run_id, _ in self._runs(self._bundles[self.paths.index(path)])}

    def _queries(self, requests: Sequence[Request], features: Table | None) -> Iterator[str]:
        for request in requests:
            relation = request.relation
            if relation in (relations.FEATURES, relations.RUN_SCORES):
                yield self._feature_rows(request.columns_read, features)
            elif relation is relations.GLOBAL_SCORES:
                yield f"SELECT DISTINCT * FROM ({self._feature_rows(request.columns_read, None)})"
            elif relation is relations.TRANSITIONS:
                yield f"""
                    SELECT * EXCLUDE (label), coalesce(label, transition_id::VARCHAR) AS annotation
                    FROM ({self._fragment_files.scan(_FRAGMENTS, features=features)})
                    LEFT JOIN (SELECT *, {annotation("transition_id")} AS label FROM ({self._transitions}))
                    USING (transition_id)"""
            elif relation is relations.PRECURSORS:
                yield self._precursors
            elif relation is relations.PROTEINS:
                names = f"SELECT precursor_id, unnest(string_split(accessions, ';')) AS name FROM ({self._precursors})"
                yield f"FROM ({names}) WHERE name <> ''"
            else:
                yield _ABSENT

    def _feature_rows(self, names: Sequence[str], features: Table | None) -> str:
        # As in an OSW file, small molecules go by their MS1 score if they have one.
        level = "MS1" if self.contents.compounds and "ms1" in self.contents.scores else "MS2"
        scores = {name: (f"SCORE_{level}_{column}", kind) for name, (column, kind) in _SCORES.items()}
        columns = {**_FEATURES, **scores}
        return self._feature_files.scan({n: columns.get(n, _NEVER_READ) for n in names}, features=features)

    @cached_property
    def _precursors(self) -> str:
        """OpenMS marks a target precursor as a decoy if it has IPF's decoy transitions. That is undone here."""
        return f"""
            SELECT precursor_id, nullif(charge, 0) AS charge, mz, library_rt, accessions,
                coalesce(decoy <> 0 AND is_marked_wrongly IS NOT true, false)::BIGINT AS decoy,
                nullif(sequence, '') AS sequence, nullif(modified_sequence, '') AS modified_sequence,
                if(nullif(sequence, '') IS NULL, coalesce(library_id, precursor_id::VARCHAR), NULL) AS compound_name,
                NULL::VARCHAR AS sum_formula, NULL::VARCHAR AS adducts
            FROM ({self._library(self._bundles[0], openms_files.PRECURSORS, _PRECURSORS)}) LEFT JOIN (
                SELECT precursor_id, max(decoy) = 1 AND max(decoy) FILTER (detecting = 1) = 0 AS is_marked_wrongly
                FROM ({self._transitions}) GROUP BY precursor_id) USING (precursor_id)"""

    @cached_property
    def _transitions(self) -> str:
        rows = self._library(self._bundles[0], openms_files.TRANSITIONS, _TRANSITIONS)
        return f"SELECT * REPLACE (nullif(charge, 0) AS charge) FROM ({rows})"

    @cached_property
    def _bundles(self) -> list[Bundle]:
        return [Bundle(path, self.engine.scratch) for path in self.paths]

    @cached_property
    def _feature_files(self) -> ParquetFiles:
        return self._files_of_runs("features.parquet", ["FEATURE_ID", "RUN_ID", "PRECURSOR_ID"])

    @cached_property
    def _fragment_files(self) -> ParquetFiles:
        return self._files_of_runs("feature_transition.parquet", ["FEATURE_ID", "TRANSITION_ID"])

    def _files_of_runs(self, name: str, required: Sequence[str]) -> ParquetFiles:
        return parquet_files([(b, b.of_each_run(name)) for b in self._bundles], required, self.engine)

    def _library(self, bundle: Bundle, member: str, columns: ColumnMap) -> str:
        """Return SQL for one of a bundle's small tables. The first of `columns` is its id."""
        key = next(iter(columns.values()))[0]
        return parquet_files([(bundle, [member])], [key], self.engine).scan(columns, key=key)

    def _runs(self, bundle: Bundle) -> list[tuple[int, str | None]]:
        columns = {"run_id": ("RUN_ID", ID), "filename": ("FILENAME", TEXT)}
        return self.engine.rows(self._library(bundle, openms_files.RUNS, columns))

    def _count_features(self, bundle: Bundle) -> int:
        folders = [file.parent for file in bundle.files(bundle.of_each_run("features.parquet"))]
        rows = self._feature_files.within(set(folders)).scan({"feature_id": _FEATURES["feature_id"]})
        count = self.engine.count(f"({rows})")
        promised = bundle.promised_features
        if promised is not None and count < promised:
            raise InputError(f"{bundle.path}: is incomplete: it has {count:,} of its {promised:,} features")
        return count

    def _scores_by_run(self) -> dict[int, set[Score]]:
        """Return the scores of each run that has features."""
        columns: dict[Score, str] = {"ms1": "SCORE_MS1_QVALUE", "ms2": "SCORE_MS2_QVALUE"}
        columns.update(_CONTEXTS.items())
        rows = self._feature_files.scan(
            {"run_id": ("RUN_ID", ID)} | {name: (name, REAL) for name in columns.values()}
        )
        counts = ", ".join(f"count({name})" for name in columns.values())
        scored = f"({self._fragment_files.scan(_FRAGMENTS)}) WHERE pep IS NOT NULL"
        everywhere: set[Score] = {"transition"} if self.engine.has_rows(scored) else set()
        return {
            run_id: everywhere | set(compress(columns, values))
            for run_id, *values in self.engine.rows(f"SELECT run_id, {counts} FROM ({rows}) GROUP BY run_id")
        }
