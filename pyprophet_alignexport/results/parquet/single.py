"""PyProphet's Parquet rows, and the layout that keeps them all in one file.

A feature has one wide row for each of its proteins and genes, and a transition one for each peptidoform
that it can tell. Library entries without a feature have a NULL FEATURE_ID.

From an OSW with IPF scores, PyProphet's converter writes the PRECURSOR_ID and MODIFIED_SEQUENCE of each
scored peptidoform, or NULL, in place of the feature's own. The transition rows still name its precursor.
"""

import copy
import logging
from abc import abstractmethod
from functools import cached_property
from pathlib import Path
from typing import Any, cast

from ...core.engine import Engine
from ...core.errors import InputError
from ...core.sql import identifier
from ..columns import ID, INTEGER, REAL, TEXT
from ..layout import BRIEF, CONTEXTS, FOCUS_ROWS, LEVELS, Alignment, Contents, Layout, annotation, sorted_runs
from .files import Columns, ParquetFiles
from .links import read_links

logger = logging.getLogger(__name__)

_KEY: Columns = {"feature_id": ("FEATURE_ID", ID)}
_SCORES: Columns = {
    "d_score": ("SCORE_MS2_SCORE", REAL),
    "rank": ("SCORE_MS2_PEAK_GROUP_RANK", INTEGER),
    "qvalue": ("SCORE_MS2_Q_VALUE", REAL),
    "pep": ("SCORE_MS2_PEP", REAL),
}
_FEATURES: Columns = {
    **_KEY,
    "run_id": ("RUN_ID", ID),
    "precursor_id": ("PRECURSOR_ID", ID),
    "rt": ("EXP_RT", REAL),
    "delta_rt": ("DELTA_RT", REAL),
    "norm_rt": ("NORM_RT", REAL),
    "left_width": ("LEFT_WIDTH", REAL),
    "right_width": ("RIGHT_WIDTH", REAL),
    "im": ("EXP_IM", REAL),
    "im_left": ("IM_LEFTWIDTH", REAL),
    "im_right": ("IM_RIGHTWIDTH", REAL),
    "intensity": ("FEATURE_MS2_AREA_INTENSITY", REAL),
    "ms1_area": ("FEATURE_MS1_AREA_INTENSITY", REAL),
    "ms1_apex": ("FEATURE_MS1_APEX_INTENSITY", REAL),
    "ms1_pep": ("SCORE_MS1_PEP", REAL),
}
_LIBRARY: Columns = {
    "charge": ("PRECURSOR_CHARGE", INTEGER),
    "mz": ("PRECURSOR_MZ", REAL),
    "library_rt": ("PRECURSOR_LIBRARY_RT", REAL),
    "decoy": ("PRECURSOR_DECOY", INTEGER),
    "sequence": ("UNMODIFIED_SEQUENCE", TEXT),
    "modified_sequence": ("MODIFIED_SEQUENCE", TEXT),
    "protein": ("PROTEIN_ACCESSION", TEXT),
    "gene": ("GENE_NAME", TEXT),
}
_IPF: Columns = {
    "ipf_precursor_pep": ("SCORE_IPF_PRECURSOR_PEAKGROUP_PEP", REAL),
    "ipf_pep": ("SCORE_IPF_PEP", REAL),
    "ipf_qvalue": ("SCORE_IPF_QVALUE", REAL),
}
_CONTEXTS = {
    (level, context): f"SCORE_{level}_{context}_Q_VALUE".upper().replace("-", "_")
    for level in LEVELS
    for context in CONTEXTS
}
_ROWS: Columns = {
    **_FEATURES,
    **_SCORES,
    **_LIBRARY,
    **_IPF,
    **{name: (name, REAL) for name in _CONTEXTS.values()},
}
_TRANSITIONS: Columns = {
    **_KEY,
    "transition_id": ("TRANSITION_ID", ID),
    "area": ("FEATURE_TRANSITION_AREA_INTENSITY", REAL),
    "apex": ("FEATURE_TRANSITION_APEX_INTENSITY", REAL),
    "type": ("TRANSITION_TYPE", TEXT),
    "ordinal": ("TRANSITION_ORDINAL", INTEGER),
    "charge": ("TRANSITION_CHARGE", INTEGER),
    "decoy": ("TRANSITION_DECOY", INTEGER),
    "detecting": ("TRANSITION_DETECTING", INTEGER),
    "pep": ("SCORE_TRANSITION_PEP", REAL),
}
_SCORE_COLUMNS = {"ms1": "SCORE_MS1_PEP", "ms2": "SCORE_MS2_Q_VALUE", "ipf": "SCORE_IPF_PEP"}


class ParquetRows(Layout):
    """The relations of both Parquet layouts."""

    def __init__(self, path: Path, engine: Engine, features: ParquetFiles, transitions: ParquetFiles) -> None:
        super().__init__(path, engine)
        features.require("FEATURE_ID", "RUN_ID", "PRECURSOR_ID")
        transitions.require("FEATURE_ID", "TRANSITION_ID")
        self._feature_files, self._transition_files = features, transitions
        self._is_feature = "TRANSITION_ID IS NULL" if features is transitions else "true"
        self._focus: str | None = None
        self._brief = False
        self._has_ipf_columns = "SCORE_IPF_PEP" in features.columns

    @classmethod
    @abstractmethod
    def alignment_path(cls, path: Path) -> Path:
        """Return where the alignment of the input `path` is looked for."""

    @cached_property
    def contents(self) -> Contents:
        names = [(run["run_id"], run[name]) for run in self._census for name in ("filename", "last_filename")]
        runs = sorted_runs(names, self.path)
        scores = {level for level, column in _SCORE_COLUMNS.items() if self._is_scored(column)}
        if "SCORE_TRANSITION_PEP" in self._transition_files.columns:
            self.load(
                "transition_score", f"SELECT 1 FROM ({self.transitions()}) WHERE pep IS NOT NULL LIMIT 1"
            )
            scores |= {"transition"} if self.engine.count("transition_score") else set()
        contexts = tuple(pair for pair, column in _CONTEXTS.items() if self._is_scored(column))
        for (level, context), column in _CONTEXTS.items():
            empty = column in self._feature_files.columns and (level, context) not in contexts
            if empty and runs and context == "global":
                logger.warning(
                    "%s: %s is empty, so --max_global_%s_qvalue cannot apply.", self.path, column, level
                )
        if "ipf" in scores:
            logger.warning(
                "%s: Parquet keeps IPF scores only for the peptidoforms that are in the library; "
                "an OSW file can give more.",
                self.path,
            )
        return Contents(runs, sum(run["features"] for run in self._census), frozenset(scores), contexts)

    def find_alignment(self) -> Alignment | None:
        path = self.alignment_path(self.path)
        return read_links(path, self.path, self.engine) if path.exists() or path.is_symlink() else None

    def focus(self, only: str, *, brief: bool = False) -> Layout:
        columns = {
            name: c for name, c in _ROWS.items() if not brief or name in BRIEF or name not in _FEATURES
        }
        self.load_per_run(FOCUS_ROWS, lambda part: cast(ParquetRows, part)._wide(columns, only), [only])
        focused = copy.copy(self)
        focused._focus, focused._brief = FOCUS_ROWS, brief
        return focused

    def scores(self) -> str:
        return (
            self._once(f"feature_id, {', '.join(_SCORES)}")
            if self._focus
            else self._scan({**_KEY, **_SCORES})
        )

    def features(self) -> str:
        return (
            self._once(", ".join(BRIEF if self._brief else _FEATURES))
            if self._focus
            else self._wide(_FEATURES)
        )

    def owners(self) -> str:
        return f"SELECT feature_id, run_id, precursor_id FROM {self._rows}"

    def feature_runs(self) -> str:
        return self._scan({**_KEY, "run_id": _FEATURES["run_id"]})

    def subscores(self) -> tuple[str, list[str]]:
        columns = {
            f"var_{level}_{column.removeprefix(prefix).lower()}": (column, REAL)
            for level, prefix in (("ms1", "FEATURE_MS1_VAR_"), ("ms2", "FEATURE_MS2_VAR_"))
            for column in self._feature_files.columns
            if column.startswith(prefix)
        }
        return self._scan({**_KEY, **columns}), list(columns)

    def precursors(self) -> str:
        rows = self._rows
        if self._has_ipf_columns:
            names = self._scan({name: _ROWS[name] for name in ("precursor_id", "modified_sequence")})
            rows = f"""(SELECT * EXCLUDE (modified_sequence) FROM {rows})
                LEFT JOIN (SELECT DISTINCT * FROM ({names})) USING (precursor_id)"""
        # Runs may lack a column, or store it at another precision. Any other difference gives two rows.
        reals = ", ".join(
            f"if(max({name}) - min({name}) < 1e-6 * abs(max({name})), min({name}), {{end}}({name})) AS {name}"
            for name in ("mz", "library_rt")
        )
        query = f"""
            SELECT precursor_id, {{end}}(charge) AS charge, {reals},
                coalesce({{end}}(decoy) <> 0, false)::BIGINT AS decoy, {{end}}(sequence) AS sequence,
                {{end}}(modified_sequence) AS modified_sequence, NULL::VARCHAR AS compound_name,
                NULL::VARCHAR AS sum_formula, NULL::VARCHAR AS adducts
            FROM entries GROUP BY precursor_id"""
        return f"""
            WITH entries AS MATERIALIZED (
                SELECT DISTINCT precursor_id, charge, mz, library_rt, decoy, sequence, modified_sequence FROM {rows})
            {query.format(end="min")} UNION {query.format(end="max")}"""

    def proteins(self) -> str:
        return f"SELECT precursor_id, protein AS name FROM {self._rows}"

    def genes(self) -> str:
        return f"SELECT precursor_id, gene AS name FROM {self._rows}"

    def context_scores(self, level: str) -> str:
        def scores(context: str) -> str:
            column = _CONTEXTS[level, context]
            # A global score that some runs lack comes from any feature of the others, in focus or not.
            patchy = context == "global" and not all(run[column] for run in self._census)
            rows = f"({self._wide(_ROWS)})" if patchy else self._rows
            return f"SELECT '{context}' AS context, run_id, precursor_id, {column} AS qvalue FROM {rows}"

        return " UNION ALL ".join(scores(c) for c in CONTEXTS if (level, c) in self.contents.contexts)

    def peptidoforms(self) -> str:
        return f"""
            SELECT feature_id, sequence, modified_sequence, ipf_precursor_pep AS precursor_pep, ipf_pep AS pep,
                ipf_qvalue AS qvalue
            FROM {self._rows} WHERE ipf_pep IS NOT NULL"""

    def transitions(self, only: str | None = None) -> str:
        rows = self._transition_files.scan(_TRANSITIONS, "TRANSITION_ID IS NOT NULL", only)
        return f"SELECT *, {annotation('transition_id')} AS annotation FROM ({rows})"

    @property
    def _rows(self) -> str:
        return self._focus or f"({self._wide(_ROWS)})"

    def _once(self, columns: str) -> str:
        """Joined to each other, the repeats of a feature with many proteins would multiply."""
        return f"SELECT DISTINCT {columns} FROM {self._rows}"

    def _scan(self, columns: Columns, only: str | None = None) -> str:
        return self._feature_files.scan(columns, self._is_feature, only)

    def _wide(self, columns: Columns, only: str | None = None) -> str:
        """Like `_scan`, with each feature's true precursor_id."""
        rows = self._scan(columns, only)
        if not self._has_ipf_columns:
            return rows
        owners = self._transition_files.scan(
            {**_KEY, "owner": ("PRECURSOR_ID", ID)}, "TRANSITION_ID IS NOT NULL", only
        )
        return f"""
            SELECT * EXCLUDE (owner) REPLACE (coalesce(owner, precursor_id) AS precursor_id)
            FROM ({rows}) LEFT JOIN (
                SELECT feature_id, min(owner) AS owner FROM ({owners}) GROUP BY ALL HAVING min(owner) = max(owner)
            ) USING (feature_id)"""

    @cached_property
    def _census(self) -> list[dict[str, Any]]:
        """For each run: its id, file name and number of features, and how many values each score has."""
        scores = [*_SCORE_COLUMNS.values(), *_CONTEXTS.values()]
        columns = {**_KEY, "run_id": ("RUN_ID", ID), "filename": ("FILENAME", TEXT)}
        columns |= {name: (name, REAL) for name in scores}
        self.load_per_run(
            "census",
            lambda part: (
                f"""
                SELECT run_id, min(filename), max(filename), count(DISTINCT feature_id),
                    {", ".join(f"count({identifier(name)})" for name in scores)}
                FROM ({cast(ParquetRows, part)._scan(columns)}) GROUP BY ALL"""
            ),
        )
        names = ["run_id", "filename", "last_filename", "features", *scores]
        census = [dict(zip(names, row, strict=True)) for row in self.engine.rows("FROM census ORDER BY ALL")]
        if any(run["run_id"] is None for run in census):
            raise InputError(f"{self.path}: has features without a RUN_ID")
        return census

    def _is_scored(self, column: str) -> bool:
        lacking = [run["filename"] for run in self._census if not run[column]]
        scored = len(lacking) < len(self._census)
        if scored and lacking and "GLOBAL" not in column:
            logger.warning(
                "%s: %s run(s) have no %s, though others do; the first is %s.",
                self.path,
                len(lacking),
                column,
                lacking[0],
            )
        return scored


class ParquetLayout(ParquetRows):
    """One file, in which a feature's own rows are those with a NULL TRANSITION_ID."""

    name = "Parquet"

    def __init__(self, path: Path, engine: Engine) -> None:
        files = ParquetFiles([path], engine)
        if "PRECURSOR_MZ" not in files.columns and "MODIFIED_SEQUENCE" not in files.columns:
            raise InputError(f"{path}: is a Parquet file, but not one of PyProphet's precursors and features")
        stacked = "TRANSITION_ID" in files.columns
        super().__init__(path, engine, files, files if stacked else ParquetFiles([], engine))

    @classmethod
    def files(cls, path: Path) -> list[Path]:
        return [path, cls.alignment_path(path)]

    @classmethod
    def alignment_path(cls, path: Path) -> Path:
        return path.with_name(f"{path.stem}_feature_alignment.parquet")
